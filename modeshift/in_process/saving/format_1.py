"""A saved model of format 1, as the lines of an export. Whoever reads those checks them."""

from base64 import b64decode
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import orjson

from ensemble.log.export import as_line
from ensemble.log.records import NEVER, PlainJourney, id_hash_of, plain_journeys

_Plain = dict[str, Any]


def export_lines(header: _Plain, lines_of: Callable[[str], Iterable[bytes]]) -> Iterator[bytes]:
    first, last = header["trimmed"] + 1, header["position"]
    span = {"first": first, "last": last, "edits_before": header["edits_trimmed"], "taken_ms": 0}
    yield as_line({"modeshift": "label-log", "format": 2, **span, "summary": header["summary"]})
    yield from lines_of("log.jsonl")
    count = 0
    for part, convert in _PARTS.items():
        for line in lines_of(part):
            count += 1
            yield as_line({**convert(orjson.loads(line)), "expires_ms": NEVER})
    end = {"record": "end", "records": count, "learnt": last, "counters": {}, "origin": None}
    yield as_line(end | {"order": header["last_order"], "confidence": header["confidence"]})


def _traveller(old: _Plain) -> _Plain:
    names = {"id_hash": id_hash_of(old["traveller"]), "pseudonym": old["traveller"]}
    journeys = _journeys(old["journeys"])
    return {"record": "traveller", **names, "history": old["trips"], "journeys": journeys}


def _pending(old: _Plain) -> _Plain:
    place = old["place"] or {}
    journey = next(iter(_journeys(place.get("journey", ""))), None)
    return {"record": "pending", **old["entry"], **place, "journey": journey, "predicted_ms": 0}


def _journeys(text: str) -> list[PlainJourney]:
    return plain_journeys(b64decode(text, validate=True))


_PARTS: dict[str, Callable[[_Plain], _Plain]] = {
    "travellers.jsonl": _traveller,
    "pending.jsonl": _pending,
    "marks.jsonl": lambda old: {"record": "mark", **old},
    "shares.jsonl": lambda old: {"record": "shares", **old, "sums": old["cells"], "changed_ms": 0},
}
