"""Errors as RFC 9457 problem documents that name the field and the fix."""

import asyncio
import json
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from redis.exceptions import OutOfMemoryError
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ensemble.errors import ServiceError, TripError
from service.models.predictor import UnansweredBatch
from service.store.faults import REDIS_FAULTS, cause_of

MEDIA_TYPE = "application/problem+json"
_LONGEST_FIELD = 300


def problem(error: ServiceError, **extensions: object) -> Response:
    status = error.status or 500
    body = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": error.detail,
        "field": error.field,
        **extensions,
    }
    headers = {} if error.retry_after is None else {"Retry-After": str(error.retry_after)}
    if status == HTTPStatus.UNAUTHORIZED:
        headers["WWW-Authenticate"] = "Bearer"
    # The standard library escapes what is not ASCII, so any text of the caller's can be quoted.
    return Response(json.dumps(body), status, headers, MEDIA_TYPE)


def answer_errors_with_problems(app: FastAPI) -> None:
    for kind in (ServiceError, TripError, RequestValidationError, HTTPException, *REDIS_FAULTS):
        app.add_exception_handler(kind, _handle)
    app.add_exception_handler(UnansweredBatch, _give_trip_ids)
    app.add_exception_handler(Exception, _admit_fault)


def answering_when_cancelled(app: ASGIApp) -> ASGIApp:
    """As it stops, uvicorn cancels the requests that are left, and would give each a bare 500."""

    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        has_begun = False

        async def noting(message: Message) -> None:
            nonlocal has_begun
            has_begun = True
            await send(message)

        try:
            await app(scope, receive, noting)
        except asyncio.CancelledError as error:
            if has_begun:
                raise
            await problem(_as_service_error(error))(scope, receive, send)

    return answer


async def _give_trip_ids(request: Request, error: Exception) -> Response:
    assert isinstance(error, UnansweredBatch)
    cause = _as_service_error(error.cause)
    detail = f"{cause.detail} (give the trips the ids in trip_ids, so that none is learnt twice)"
    refusal = ServiceError(cause.status, detail, retry_after=cause.retry_after)
    return problem(refusal, trip_ids=error.trip_ids)


async def _admit_fault(request: Request, error: Exception) -> Response:
    """Starlette raises the error again after this, and uvicorn logs it."""
    return problem(ServiceError(500, "modeshift failed on this request; its log says where"))


async def _handle(request: Request, error: Exception) -> Response:
    response = problem(_as_service_error(error))
    if isinstance(error, HTTPException):
        response.headers.update(error.headers or {})
    return response


def _as_service_error(error: BaseException) -> ServiceError:
    match error:
        case ServiceError():
            return error
        case TripError():
            return ServiceError(422, str(error), field=error.field)
        case RequestValidationError():
            return _invalid(error.errors()[0])
        case HTTPException() if isinstance(error.__cause__, ServiceError):
            return error.__cause__  # Raised while FastAPI was reading the body.
        case HTTPException():
            return ServiceError(error.status_code, f"{error.detail}; /docs lists the routes")
        case asyncio.CancelledError():
            return ServiceError(503, "modeshift is stopping; send the request again", retry_after=1)
        case OutOfMemoryError():
            detail = "Redis is full, and nothing was stored; raise its maxmemory"
            return ServiceError(503, detail, retry_after=10)
    return ServiceError(503, f"{cause_of(error)}; send the request again", retry_after=1)


def _invalid(fault: dict[str, Any]) -> ServiceError:
    if fault["type"] == "json_invalid":
        detail = f"body: not JSON at character {fault['loc'][-1]} ({fault['ctx']['error']})"
        return ServiceError(422, detail, field="body")
    field = (".".join(map(str, fault["loc"][1:])) or "body")[:_LONGEST_FIELD]
    message = {"extra_forbidden": "no such field; leave it out", "missing": "is required"}.get(
        fault["type"], fault["msg"]
    )
    return ServiceError(422, f"{field}: {message}", field=field)
