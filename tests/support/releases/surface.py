"""Comparing two records of the public surface.

An entry may be added, unless it is `required` by something that was there before. Of an entry's
attributes, `has`, `takes` and `choices` may grow, `gives` may shrink, `begins` may grow at its
end, a limit may loosen, and `required` may go. Any other must stay as it was.
"""

from typing import Any, NamedTuple


class Deliberate(NamedTuple):
    entry: str
    attribute: str
    was: Any
    now: Any
    why: str


def breaks(pinned, today, deliberate=()):
    allowed = [change[:4] for change in deliberate]
    for name, old in pinned.items():
        if name not in today:
            if _parent(name) in today or _parent(name) not in pinned:
                yield f"{name} is gone"
            continue
        for attribute in {**old, **today[name]}:
            was, now = old.get(attribute), today[name].get(attribute)
            if (
                not _holds(attribute, old, today[name])
                and (name, attribute, was, now) not in allowed
            ):
                yield f"{name}: {attribute} was {was!r}, and is {now!r}"
    for name, new in today.items():
        if name not in pinned and new.get("required") and _parent(name) in pinned:
            yield f"{name} is new, and required"


def _parent(name):
    return name.rpartition(" > ")[0]


def _holds(attribute, old, new):
    was, now = old.get(attribute), new.get(attribute)
    if attribute == "required":
        return bool(was or not now)
    if attribute in ("choices", "pattern") or attribute.startswith(("at least", "at most")):
        if now is None:
            return True
        if was is None:
            return "gives" in new  # An answer is described better; a request is restricted.
    if attribute not in old:
        return True
    if attribute not in new:
        return False
    if attribute == "takes":
        wider = {"integer": "number", "int": "float"}
        return "any" in now or all(kind in now or wider.get(kind) in now for kind in was)
    if attribute in ("has", "choices"):
        return all(item in now for item in was)
    if attribute == "gives":
        # A value that was only ever seen as null has no known type. One that had a type keeps one.
        return not was or "any" in was or (bool(now) and set(now) <= set(was))
    if attribute == "values":  # Of a command's argument: one, or now one or more.
        return was == now or (was, now) == (None, "+")
    if attribute == "begins":
        return now[: len(was)] == was
    if attribute.startswith("at least"):
        return now <= was
    if attribute.startswith("at most"):
        return now >= was
    return was == now
