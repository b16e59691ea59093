"""The /metrics route, and the timing of requests."""

from time import perf_counter

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import (
    CollectorRegistry,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.web.access import sees_all, visible
from service.web.collector import scrape_models
from service.web.routes import model_of

NAMED = "/models/{name}"
_MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)

metrics_routes = APIRouter(tags=["Monitoring"])


@metrics_routes.get("/metrics", response_class=PlainTextResponse)
async def metrics(request: Request) -> Response:
    """Prometheus text: of one named model, or at `/metrics` of every model and this process.

    A key for one model gets that model alone, since the process's figures count all requests.
    """
    collectors = CollectorRegistry()
    if "name" in request.path_params:
        models = [await model_of(request)]
    else:
        served = request.app.state.registry.models
        models = [served[name] for name in visible(request, served)]
        if sees_all(request):
            collectors.register(request.app.state.process_metrics)
    if models:  # A key's model may not exist yet, which must not read as Redis being down.
        collectors.register(await scrape_models(models))
    return Response(generate_latest(collectors), media_type=_MEDIA_TYPE)


def process_metrics() -> CollectorRegistry:
    disable_created_metrics()  # type: ignore[no-untyped-call]
    collectors = CollectorRegistry()
    ProcessCollector(registry=collectors)
    return collectors


class Stopwatch:
    """Times requests by their route's template. A path is the caller's text, and has no bound."""

    def __init__(self, app: ASGIApp, collectors: CollectorRegistry) -> None:
        self._app = app
        self._histogram = Histogram(
            "modeshift_request_seconds",
            "Time to answer a request.",
            ["route", "status"],
            buckets=_SECONDS,
            registry=collectors,
        )
        self._series: dict[tuple[str, int], Histogram] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        status = 500

        async def noting_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        began = perf_counter()
        try:
            await self._app(scope, receive, noting_status)
        finally:
            route = getattr(scope.get("route"), "path", "other")
            if (series := self._series.get((route, status))) is None:
                series = self._histogram.labels(route.removeprefix(NAMED) or NAMED, status)
                self._series[route, status] = series
            series.observe(perf_counter() - began)
