"""Which key opens which route, of which model."""

import hmac
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from hashlib import sha256

from fastapi import FastAPI, Request, Response
from pydantic import SecretStr

from ensemble.errors import ServiceError
from ensemble.host.settings import DEFAULT_MODEL, ServiceSettings
from service.web.problems import problem

READING = ("GET", "HEAD")
VISIBLE = "modeshift.visible_models"
"""In a request's scope: the models that its key may see, or None for all."""

# These hold no data. The dashboard's page asks for a key before it fetches any.
_OPEN = re.compile(r"/|/(healthz|readyz|docs|openapi\.json|static/[^/]+|models/[^/]+)/?")
# These show a key the models that it may read; see `visible`.
_LISTINGS = ("/models", "/metrics")
# As the router reads it: the path is already decoded, and `..` is a name like any other.
_NAMED = re.compile(r"/models/([^/]+)(.*)", re.DOTALL)


class OtherModel(ServiceError):
    """Made from the key alone, so it is the same whether or not the other model exists."""

    def __init__(self, own: list[str]) -> None:
        routes = " and ".join(f"/models/{name}/" for name in own)
        super().__init__(403, f"this key only opens the routes under {routes}")
        self.own = own


@dataclass
class _Rights:
    """A key's kinds. The settings let it have one of these two, and never both."""

    everywhere: set[str] = field(default_factory=set)
    by_model: dict[str, set[str]] = field(default_factory=dict)


class KeyCheck:
    def __init__(self, settings: ServiceSettings) -> None:
        # Digests are all of one length, so comparing them tells nothing of a key's.
        self._rights: dict[bytes, _Rights] = {}
        for kind, keys in settings.service_keys.items():
            for key in keys:
                self._rights_of(key).everywhere.add(kind)
        for kind, models in settings.model_keys.items():
            for name, keys in models.items():
                for key in keys:
                    self._rights_of(key).by_model.setdefault(name, set()).add(kind)

    def admit(self, method: str, path: str, authorization: bytes) -> set[str] | None:
        """Raises a refusal, or gives the models that the request may see: None for all."""
        if method in READING and _OPEN.fullmatch(path):
            return set()
        rights = self._identify(authorization)
        name, route = named.groups() if (named := _NAMED.match(path)) else (DEFAULT_MODEL, path)
        needed = _kind_needed(method, route)
        enough = {needed, "admin"}
        if rights.everywhere & enough:
            return None
        opened = {model for model, kinds in rights.by_model.items() if kinds & enough}
        is_listing = method in READING and path in _LISTINGS
        if name in opened or (is_listing and opened):
            return opened
        if rights.by_model and name not in rights.by_model and not is_listing:
            raise OtherModel(sorted(rights.by_model))
        raise ServiceError(403, f"this route needs one of the {needed} keys")

    def _rights_of(self, key: SecretStr) -> _Rights:
        return self._rights.setdefault(sha256(key.get_secret_value().encode()).digest(), _Rights())

    def _identify(self, authorization: bytes) -> _Rights:
        scheme, _, key = authorization.partition(b" ")
        digest = sha256(key.strip()).digest()
        held = [each for known, each in self._rights.items() if hmac.compare_digest(known, digest)]
        if scheme.lower() != b"bearer" or not held:
            raise ServiceError(401, "send a valid key, as `Authorization: Bearer KEY`")
        return held[0]


def sees_all(request: Request) -> bool:
    return request.scope[VISIBLE] is None


def visible(request: Request, names: Iterable[str]) -> list[str]:
    return [name for name in names if sees_all(request) or name in request.scope[VISIBLE]]


def suggest_no_other_models(app: FastAPI) -> None:
    """A key's own model may not exist yet, and the usual 404 would offer the names that do."""

    async def handle(request: Request, error: Exception) -> Response:
        assert isinstance(error, ServiceError)
        if (error.status, error.field) == (404, "name") and not sees_all(request):
            name = request.path_params.get("name", DEFAULT_MODEL)
            error = ServiceError(404, f"no model is named {name!r}", field="name")
        return problem(error)

    app.add_exception_handler(ServiceError, handle)


def _kind_needed(method: str, route: str) -> str:
    if route.startswith("/trips"):
        return "admin"
    if method in READING or (method, route) == ("POST", "/try"):
        return "read"
    # Not `==`: older routers also match a path that has a line break after it.
    return "app" if method == "POST" and not route.startswith("/labels/retract") else "admin"
