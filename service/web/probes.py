"""The routes that a load balancer asks."""

from fastapi import APIRouter, Request

from service.errors import ServiceError
from service.models.registry import ModelRegistry
from service.settings import DEFAULT_MODEL

probes = APIRouter(tags=["Probes"])


@probes.get("/healthz")
async def healthz() -> dict[str, str]:
    """The process is alive."""
    return {"status": "ok"}


@probes.get("/readyz")
async def readyz(request: Request) -> dict[str, str]:
    """Redis answers, and every model is loaded and has caught up with its log."""
    registry: ModelRegistry = request.app.state.registry
    await registry.models[DEFAULT_MODEL].log.counts()
    for model in registry.models.values():
        if model.not_ready:
            raise ServiceError(503, f"model {model.name!r}: {model.not_ready}", retry_after=1)
    return {"status": "ready"}
