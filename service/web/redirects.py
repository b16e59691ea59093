"""Redirects for a slash too many or too few.

They are relative, since only the caller knows the scheme, host and prefix of a proxy between.
"""

from urllib.parse import quote

from fastapi import FastAPI
from fastapi.responses import RedirectResponse
from starlette.routing import Match
from starlette.types import Receive, Scope, Send


def redirect_relatively(app: FastAPI) -> None:
    """In place of the router's own redirects, which are absolute."""

    async def unmatched(scope: Scope, receive: Receive, send: Send) -> None:
        bare = {**scope, "path": scope["path"].rstrip("/")}
        if bare["path"] != scope["path"] and any(
            route.matches(bare)[0] != Match.NONE for route in app.routes
        ):
            slashes = len(scope["path"]) - len(bare["path"])
            target = "../" * slashes + _last_segment(bare)
            await _redirect(scope, target)(scope, receive, send)
        else:
            await app.router.not_found(scope, receive, send)

    app.router.redirect_slashes = False
    app.router.default = unmatched


def add_slash(scope: Scope) -> RedirectResponse:
    return _redirect(scope, f"./{_last_segment(scope)}/")


def _last_segment(scope: Scope) -> str:
    return quote(str(scope["path"]).rpartition("/")[2], safe="")


def _redirect(scope: Scope, target: str) -> RedirectResponse:
    query = scope["query_string"].decode("latin-1")
    return RedirectResponse(f"{target}?{query}" if query else target)
