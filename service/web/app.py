"""The FastAPI application."""

from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi

from ensemble.host.settings import MODEL_NAME
from service.models.registry import ModelRegistry
from service.web.access import suggest_no_other_models
from service.web.dashboard import dashboard_routes, site_routes, trial_routes
from service.web.day_routes import day_routes, read_day_model
from service.web.direct import DirectRoutes
from service.web.evidently_report import AlarmReports
from service.web.guard import Guard
from service.web.metrics import NAMED, Stopwatch, metrics_routes, process_metrics
from service.web.probes import probes
from service.web.problems import MEDIA_TYPE, answer_errors_with_problems
from service.web.redirects import redirect_relatively
from service.web.routes import model_routes, reading_routes, trip_routes
from service.web.schemas import Problem


def create_app(registry: ModelRegistry) -> FastAPI:
    app = FastAPI(title="modeshift", version=version("modeshift"), docs_url=None, redoc_url=None)
    app.state.registry = registry
    app.state.day_model = read_day_model(registry.settings.day_model)
    app.state.reports = AlarmReports()
    app.state.process_metrics = process_metrics()
    answer_errors_with_problems(app)
    suggest_no_other_models(app)
    redirect_relatively(app)
    routers = [reading_routes, metrics_routes, dashboard_routes]
    if registry.settings.role != "learner":
        # Routes are tried in order, and the busiest should be the first.
        routers = [trip_routes, day_routes, trial_routes, *routers]
        app.add_middleware(DirectRoutes)
    # The one that is added last sees a request first.
    app.add_middleware(Guard, settings=registry.settings)
    app.add_middleware(Stopwatch, collectors=app.state.process_metrics)
    for prefix in ("", NAMED):
        for router in routers:
            app.include_router(router, prefix=prefix)
    app.include_router(model_routes)
    app.include_router(probes)
    app.include_router(site_routes)
    app.openapi = lambda: _describe(app)  # type: ignore[method-assign]
    return app


def _describe(app: FastAPI) -> dict[str, Any]:
    """FastAPI's document, with our errors in place of its own, and the model's name."""
    document = get_openapi(title=app.title, version=app.version, routes=app.routes)
    document["servers"] = [{"url": "."}]  # Beside the document, also under a proxy's prefix.
    schemas = document["components"]["schemas"]
    schemas["Problem"] = Problem.model_json_schema()
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{"key": []}, {}]
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    name = {"type": "string", "pattern": f"^{MODEL_NAME.pattern}$"}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            operation["responses"]["default"] = {"description": "A problem", "content": content}
            if path.startswith(NAMED):
                parameter = {"name": "name", "in": "path", "required": True, "schema": name}
                operation["parameters"] = [parameter, *operation.get("parameters", [])]
    return document
