"""The routes that a load balancer asks. They need no key."""

from fastapi import APIRouter, Request

from ensemble.errors import ServiceError
from service.models.registry import ModelRegistry
from service.store.faults import REDIS_FAULTS, cause_of
from service.store.health import check_writable

probes = APIRouter(tags=["Probes"])


@probes.head("/healthz", include_in_schema=False)
@probes.get("/healthz")
async def healthz() -> dict[str, str]:
    """The process is alive."""
    return {"status": "ok"}


@probes.head("/readyz", include_in_schema=False)
@probes.get("/readyz")
async def readyz(request: Request) -> dict[str, str]:
    """Redis takes writes, and every model is loaded and has caught up with its log."""
    registry: ModelRegistry = request.app.state.registry
    try:
        await check_writable([model.keys for model in registry.models.values()])
    except REDIS_FAULTS as error:
        raise ServiceError(503, cause_of(error), retry_after=1) from None
    for model in registry.models.values():
        if model.not_ready:
            detail = f"model {model.name!r}: {model.not_ready}"
            if registry.settings.has_keys:  # The reason, too, can hold a model's name.
                detail = "a model is not ready; `state` in its /status says why"
            raise ServiceError(503, detail, retry_after=1)
    return {"status": "ready"}
