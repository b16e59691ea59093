"""What a request must pass before any route sees it: key, origin, type and size."""

from functools import lru_cache
from urllib.parse import urlsplit

from starlette._utils import get_route_path
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ensemble.errors import ServiceError
from ensemble.host.settings import ServiceSettings, is_loopback
from service.web.access import READING, VISIBLE, KeyCheck, OtherModel
from service.web.problems import problem

_ONE_TRIP_BYTES = 2 << 20


class Guard:
    def __init__(self, app: ASGIApp, settings: ServiceSettings) -> None:
        self._app = app
        self._settings = settings
        self._keys = KeyCheck(settings) if settings.has_keys else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers: dict[bytes, bytes] = dict(scope["headers"])
        # The router's own reading of the path, so that the two cannot differ over a root path.
        method, path = scope["method"], get_route_path(scope)
        try:
            if self._keys:
                scope[VISIBLE] = self._keys.admit(method, path, headers.get(b"authorization", b""))
            else:
                self._check_origin(method, headers)
                scope[VISIBLE] = None
            if method == "POST":
                receive = self._bounded_json(path, headers, receive)
        except OtherModel as error:
            await problem(error, models=error.own)(scope, receive, send)
        except ServiceError as error:
            await problem(error)(scope, receive, send)
        else:
            await self._app(scope, receive, send)

    def _check_origin(self, method: str, headers: dict[bytes, bytes]) -> None:
        """Without keys, any page in the operator's browser could otherwise call the service."""
        host = headers.get(b"host", b"").decode("latin-1")
        # A page can point its own name at loopback, and is then of the same origin.
        if host and not self._settings.insecure and not _names_loopback(host):
            raise ServiceError(403, "with no keys, only localhost is served; set API keys")
        # A proxy may rewrite Host. This header is the browser's own word, which no page can set.
        if method in READING or headers.get(b"sec-fetch-site") == b"same-origin":
            return
        origin = headers.get(b"origin")
        if origin and origin.decode("latin-1").partition("://")[2] != host:
            raise ServiceError(403, "with no keys, pages of other sites are refused; set API keys")

    def _bounded_json(self, path: str, headers: dict[bytes, bytes], receive: Receive) -> Receive:
        most = self._settings.max_body_bytes
        if not path.endswith(("/observe", "/predict/batch")):
            most = min(most, _ONE_TRIP_BYTES)
        if float(headers.get(b"content-length", 0)) > most:  # `int` refuses very long numbers.
            raise _too_large(most)
        media_type = headers.get(b"content-type", b"").partition(b";")[0].strip().lower()
        if media_type != b"application/json":
            detail = "Content-Type: must be application/json"
            raise ServiceError(415, detail, field="Content-Type")
        if b"transfer-encoding" not in headers:
            return receive
        received = 0

        async def counting() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > most:
                raise _too_large(most)
            return message

        return counting


@lru_cache(maxsize=16)
def _names_loopback(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
    except ValueError:
        name = ""
    return is_loopback(name)


def _too_large(most: int) -> ServiceError:
    return ServiceError(413, f"body: over {most} bytes; send fewer trips at once", field="body")
