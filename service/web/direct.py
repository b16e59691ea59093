"""A short way to /predict and /label, which FastAPI's routing and dependencies would slow.

It calls the routes' own functions, and takes only a valid body with no query. Any other request
goes on to FastAPI untouched, so each refusal has one source.
"""

import re
from collections.abc import Awaitable, Callable
from typing import NamedTuple

import orjson
from fastapi import Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel
from starlette._utils import get_route_path
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.web.routes import label, predict, trip_routes
from service.web.schemas import LabelRequest, TripRequest

_PATH = re.compile(r"(?:/models/(?P<name>[^/]+))?(?P<route>/predict|/label)")


class _Target(NamedTuple):
    route: APIRoute
    body: type[BaseModel]


class DirectRoutes:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        bodies: dict[Callable[..., Awaitable[Response]], type[BaseModel]] = {
            predict: TripRequest,
            label: LabelRequest,
        }
        self._targets = {
            route.path: _Target(route, bodies[route.endpoint])
            for route in trip_routes.routes
            if isinstance(route, APIRoute) and route.endpoint in bodies
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_plain = scope["method"] == "POST" and not scope["query_string"]
        if not (is_plain and (path := _PATH.fullmatch(get_route_path(scope)))):
            return await self._app(scope, receive, send)
        route, body_type = self._targets[path["route"]]
        scope["route"] = route
        request = Request(scope)
        response: Response | None = None
        try:
            messages = await _whole_body(receive)
            if (body := _parsed(messages, body_type)) is not None:
                scope["path_params"] = {"name": path["name"]} if path["name"] else {}
                response = await route.endpoint(request, body)
        except Exception as error:
            response = await _answer_to(error, request)
        if response is None:
            return await self._app(scope, _again(messages, receive), send)
        return await response(scope, receive, send)


async def _whole_body(receive: Receive) -> list[Message]:
    messages = [await receive()]
    while messages[-1].get("more_body"):
        messages.append(await receive())
    return messages


def _parsed(messages: list[Message], body_type: type[BaseModel]) -> BaseModel | None:
    if messages[-1]["type"] != "http.request":  # The caller has gone.
        return None
    try:
        document = orjson.loads(b"".join([each.get("body", b"") for each in messages]))
        # Not a body with `trips`, whose length FastAPI's way checks before pydantic sees it.
        is_one = isinstance(document, dict) and "trips" not in document
        return body_type.model_validate(document) if is_one else None
    except ValueError:  # Both orjson's error and pydantic's.
        return None


def _again(messages: list[Message], receive: Receive) -> Receive:
    unread = iter(messages)

    async def receive_again() -> Message:
        return next(unread, None) or await receive()

    return receive_again


async def _answer_to(error: Exception, request: Request) -> Response:
    """By the application's handlers. An unforeseen error is raised on, so that it is logged."""
    handlers = request.app.exception_handlers
    for kind in type(error).__mro__:
        if kind in handlers and kind is not Exception:
            response: Response = await handlers[kind](request, error)
            return response
    raise error
