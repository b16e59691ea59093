"""Requests to a service, kept as data, so that another version can be sent the same."""


def send(http, request, key=None):
    """`request` is a method, a path and perhaps a body."""
    method, path, *body = request
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    return http.request(method, path, json=body[0] if body else None, headers=headers)


def answer(http, request):
    """The status, and the body without an error's wording."""
    response = send(http, request)
    body = response.json()
    return {"code": response.status_code, "body": body if response.is_success else {}}


def differences(pinned, now, path=""):
    """Where `now` lacks or contradicts a value of `pinned`. An object may have gained keys."""
    if isinstance(pinned, dict) and isinstance(now, dict):
        for name, value in pinned.items():
            if name in now:
                yield from differences(value, now[name], f"{path}.{name}")
            else:
                yield f"{path}.{name} is gone"
    elif isinstance(pinned, list) and isinstance(now, list):
        if len(pinned) != len(now):
            yield f"{path} had {len(pinned)} items, and has {len(now)}"
        for place, (old, new) in enumerate(zip(pinned, now, strict=False)):
            yield from differences(old, new, f"{path}.{place}")
    elif isinstance(pinned, float) and isinstance(now, int | float):
        # Votes are rounded to six decimals, and another processor may round the other way.
        if not abs(pinned - now) <= 1e-5:
            yield f"{path} was {pinned!r}, and is {now!r}"
    elif ".evidence." in path and isinstance(now, str) and now.startswith(pinned):
        return  # Format 2 cut the name of a long mode short.
    elif path.endswith(".exact") and now is True:
        return  # Format 2 had no checkpoints, so no retraction from a trimmed log was exact.
    elif pinned != now:
        yield f"{path} was {pinned!r}, and is {now!r}"


def require_same(pinned, now, name):
    found = list(differences(pinned, now, name))
    assert not found, "\n".join(found[:20])
