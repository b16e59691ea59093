"""Writes docs/fields.md from the `About` texts of the result types. Run it after changing one."""

from pathlib import Path
from typing import Annotated, Literal, NotRequired, get_args, get_origin

from typing_extensions import get_type_hints, is_typeddict

from ensemble.scores.results import ServiceStatus
from ensemble.scores.shares import Shares
from modeshift.analyses.results import Comparison
from modeshift.evaluation.result import Evaluation

PAGE = Path(__file__).parents[2] / "docs/fields.md"

_OPENING = """\
# Fields of the answers

<!-- Written by `python tests/support/fields_page.py`. To change a text, change its type. -->

This page lists the fields of [Shares](#shares) and of a [Comparison](#comparison), and every field
that these two commands return:

```sh
curl http://127.0.0.1:8000/status
modeshift evaluate trips.csv --target mode --json
```

The first gives a [ServiceStatus](#servicestatus), as does `Client.status` in Python.
`Ensemble.status` gives the same without the service's own fields, which are those from `model` on.
The second gives an [Evaluation](#evaluation), as does `modeshift.evaluate`. The other tables
describe their parts, and the [glossary](glossary.md) explains the terms.
"""
_NAMES = {int: "integer", float: "number", str: "string", bool: "boolean", type(None): "null"}


def page():
    kinds, sections = [ServiceStatus, Evaluation, Shares, Comparison], [_OPENING]
    for kind in kinds:  # Grows as the tables name further types.
        hints = get_type_hints(kind, include_extras=True)
        rows = "".join(_row(name, hint, kinds) for name, hint in hints.items())
        summary = kind.__doc__.partition("\n")[0]
        head = "| Field | Type | Meaning |\n|---|---|---|"
        sections.append(f"## {kind.__name__}\n\n{summary}\n\n{head}\n{rows}")
    return "\n".join(sections)


def _row(name, hint, kinds):
    is_optional = get_origin(hint) is NotRequired
    kind, about = get_args(get_args(hint)[0] if is_optional else hint)
    words = _in_words(kind, kinds) + (", or absent" if is_optional else "")
    return f"| `{name}` | {words} | {about.text} |\n"


def _in_words(kind, kinds):
    if is_typeddict(kind):
        if kind not in kinds:
            kinds.append(kind)
        return f"[{kind.__name__}](#{kind.__name__.lower()})"
    origin, parts = get_origin(kind), get_args(kind)
    if origin is None:
        return _NAMES[kind]
    if origin is Literal:
        return " or ".join(f"`{value}`" for value in parts)
    if origin is Annotated:
        return _in_words(parts[0], kinds)
    if origin is list:
        return f"list of {_in_words(parts[0], kinds)}"
    if origin is dict:
        return f"object of {_in_words(parts[1], kinds)}"
    return " or ".join(_in_words(part, kinds) for part in parts)


if __name__ == "__main__":
    PAGE.write_text(page())
