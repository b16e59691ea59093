"""The built-in dashboard: its page, its files, and the routes that are there for its sake."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Request, Response
from fastapi import Path as InPath
from fastapi.responses import HTMLResponse
from starlette.staticfiles import StaticFiles

from ensemble.errors import ServiceError
from ensemble.history.evidence import evidence
from ensemble.model.explaining.reasons import reasons
from ensemble.model.status import explain
from ensemble.trips.validation import HISTORY_PREFIX
from service.web.access import READING, visible
from service.web.redirects import add_slash
from service.web.routes import QuickRoute, addressee, model_of, reply
from service.web.schemas import PredictionReply, TripRequest

_STATIC = Path(__file__).with_name("static")

_HEADERS = {"X-Content-Type-Options": "nosniff", "Referrer-Policy": "no-referrer"}
_NOTHING_ELSE = "default-src 'none'; base-uri 'none'; form-action 'none'"
_PAGE_HEADERS = _HEADERS | {
    "Cache-Control": "no-cache",
    # Plotly writes its own style sheets, and probes for image formats.
    "Content-Security-Policy": f"{_NOTHING_ELSE}; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-src 'self'; "
    "frame-ancestors 'none'",
}
# A report's scripts are inline. It runs with no origin, so with no way to the key, and no network.
_REPORT_HEADERS = _HEADERS | {
    "Cache-Control": "no-store",
    "Content-Security-Policy": f"sandbox allow-scripts; {_NOTHING_ELSE}; frame-ancestors 'self'; "
    "script-src 'unsafe-inline'; style-src 'unsafe-inline'; font-src data:; img-src data:",
}

site_routes = APIRouter(tags=["Monitoring"])
dashboard_routes = APIRouter(tags=["Monitoring"])
trial_routes = APIRouter(route_class=QuickRoute, tags=["Trips"])


def _in_package(package: str, path: str) -> Path:
    """Found without importing the package, which can take seconds."""
    spec = find_spec(package)
    assert spec is not None
    return Path(str(spec.origin)).parent / path


# No script comes from another site: it could read the key that the dashboard keeps.
_FILES = {
    path.name: path
    for path in (
        *_STATIC.iterdir(),
        _in_package("plotly", "package_data/plotly.min.js"),
        _in_package("fastapi_offline", "static/swagger-ui-bundle.js"),
        _in_package("fastapi_offline", "static/swagger-ui.css"),
    )
}


@site_routes.api_route("/docs", methods=[*READING], include_in_schema=False)
async def docs(request: Request) -> Response:
    return await static(request, "docs.html")


@site_routes.api_route("/static/{file}", methods=[*READING], include_in_schema=False)
async def static(request: Request, file: str) -> Response:
    if (path := _FILES.get(file)) is None:
        raise ServiceError(404, "the dashboard has no such file; load its page again")
    response = StaticFiles().file_response(path, path.stat(), request.scope)
    response.headers.update(_REPORT_HEADERS if file == "report.html" else _PAGE_HEADERS)
    return response


@site_routes.get("/models")
async def models(request: Request) -> dict[str, list[str]]:
    """The names of the models that the key may read."""
    return {"models": sorted(visible(request, request.app.state.registry.models))}


@site_routes.api_route("/models/{name}", methods=[*READING], include_in_schema=False)
async def to_page(request: Request) -> Response:
    """The page's links are relative, so its address must end in a slash."""
    return add_slash(request.scope)


@dashboard_routes.api_route("/", methods=[*READING], include_in_schema=False)
async def page(request: Request) -> Response:
    """Needs no key, so it is the same for every name. Its links hold behind a proxy's prefix."""
    html = _FILES["index.html"].read_text(encoding="utf-8")
    if "name" in request.path_params:
        html = html.replace('"static/', '"../../static/')
    return HTMLResponse(html, headers=_PAGE_HEADERS)


@dashboard_routes.get("/features", response_model=dict[str, Any])
async def features(request: Request) -> Response:
    """The features that a trip may have: each one's name, kind and categories."""
    known = (await model_of(request)).engine.schema.to_plain()["features"]
    return reply({"features": [f for f in known if not f["name"].startswith(HISTORY_PREFIX)]})


@dashboard_routes.get("/drift/{id}/report", response_class=HTMLResponse)
async def report(request: Request, event_id: Annotated[int, InPath(alias="id")]) -> Response:
    """Evidently's report on an alarm's two windows. It takes some seconds to make."""
    html = await request.app.state.reports.html(await model_of(request), event_id)
    return HTMLResponse(html, headers=_REPORT_HEADERS)


@trial_routes.post("/try", response_model=PredictionReply)
async def try_trip(request: Request, trip: TripRequest) -> Response:
    """As `/predict?explain=true`, but it stores nothing and reads no traveller's history."""
    registry, name = addressee(request)
    validated = trip.checked(registry.validator(name))
    model = await registry.model(name)
    await model.until_loaded()
    engine = model.engine
    tried = engine.areas.recall(validated.trip)
    if validated.traveller_id:  # So that it is not named as missing.
        tried = {**tried, "traveller": validated.traveller_id}
    (row,) = engine.prepare([tried])
    ballot = engine.predict(row)
    return reply(
        {
            "trip_id": validated.trip_id,
            **ballot.answer(),
            "members": explain(engine, ballot, validated.trip),
            "evidence": evidence(validated.trip, None, b"", engine.areas, engine.schema.modes),
            "reasons": reasons(engine, ballot, row),
            "ask": False,
            **model.left_out(validated.trip),
            **model.missing(row),
        }
    )
