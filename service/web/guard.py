"""What a request must pass before any route sees it: key, origin, type and size."""

import hmac
from hashlib import sha256
from urllib.parse import urlsplit

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.errors import ServiceError
from service.settings import ServiceSettings, is_loopback
from service.web.problems import problem

# These hold no data. The dashboard's page asks for a key before it fetches any.
_OPEN_PATHS = {"/", "/healthz", "/readyz", "/docs", "/openapi.json"}
_ONE_TRIP_BYTES = 2 << 20


class Guard:
    def __init__(self, app: ASGIApp, settings: ServiceSettings) -> None:
        self._app = app
        self._settings = settings
        kinds = {"app": settings.app_keys, "read": settings.read_keys, "admin": settings.admin_keys}
        # Digests are all of one length, so comparing them tells nothing of a key's.
        self._keys = [
            (sha256(key.get_secret_value().encode()).digest(), kind)
            for kind, keys in kinds.items()
            for key in keys
        ]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers: dict[bytes, bytes] = dict(scope["headers"])
        try:
            if self._keys:
                self._check_key(scope["method"], scope["path"], headers)
            else:
                self._check_origin(scope["method"], headers)
            if scope["method"] == "POST":
                receive = self._bounded_json(scope["path"], headers, receive)
        except ServiceError as error:
            await problem(error)(scope, receive, send)
        else:
            await self._app(scope, receive, send)

    def _check_key(self, method: str, path: str, headers: dict[bytes, bytes]) -> None:
        if method == "GET" and _is_open(path):
            return
        scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
        digest = sha256(key.strip()).digest()
        held = {kind for known, kind in self._keys if hmac.compare_digest(known, digest)}
        if scheme.lower() != b"bearer" or not held:
            raise ServiceError(401, "send a valid key, as `Authorization: Bearer KEY`")
        if (needed := _kind_needed(method, path)) not in held and "admin" not in held:
            raise ServiceError(403, f"this route needs one of the {needed} keys")

    def _check_origin(self, method: str, headers: dict[bytes, bytes]) -> None:
        """Without keys, any page in the operator's browser could otherwise call the service."""
        host = headers.get(b"host", b"").decode("latin-1")
        # A page can point its own name at loopback, and is then of the same origin.
        if host and not self._settings.insecure and not is_loopback(_hostname(host)):
            raise ServiceError(403, "with no keys, only localhost is served; set API keys")
        origin = headers.get(b"origin")
        if method != "GET" and origin and origin.decode("latin-1").partition("://")[2] != host:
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


def _is_open(path: str) -> bool:
    is_named_dashboard = path.startswith("/models/") and path.rstrip("/").count("/") == 2
    return path in _OPEN_PATHS or path.startswith("/static/") or is_named_dashboard


def _kind_needed(method: str, path: str) -> str:
    if method in ("GET", "HEAD") or (method == "POST" and path.endswith("/try")):
        return "read"
    # Not `endswith`: the router also matches a path that has a line break after it.
    return "app" if method == "POST" and "/labels/retract" not in path else "admin"


def _hostname(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _too_large(most: int) -> ServiceError:
    return ServiceError(413, f"body: over {most} bytes; send fewer trips at once", field="body")
