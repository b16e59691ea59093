"""JSON Lines: flat objects, or trips as `/observe` takes them."""

import json
import re
from collections.abc import Iterator
from typing import Any

from ensemble.errors import SurveyError
from ensemble.trips.values import code_text, name_key
from modeshift.survey.decoding import find_encoding, read_lines
from modeshift.survey.raw import RawBatch, RawTable
from modeshift.survey.settings import SurveySettings
from modeshift.survey.source import Source
from modeshift.survey.stored import as_columns
from modeshift.wording import quoted

_PLACES = ("start_place", "end_place")
_PLACE_PARTS = {f"{place}.{part}" for place in _PLACES for part in ("lat", "lon", "zone")}
_ENVELOPE = {"trip_id", "traveller_id", "time", "mode", "weight", "available", *_PLACE_PARTS}
_ESCAPED_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")

_Key = tuple[bool, str]
"""Whether a name stands inside "features", and its `name_key`."""


class JsonLinesTable(RawTable):
    """The columns are the keys of all lines, in the order in which they first occur."""

    line_word = "line"

    def __init__(self, source: Source, settings: SurveySettings) -> None:
        super().__init__(source.name)
        self._source = source
        self._encoding = settings.encoding or find_encoding(source, self.note)
        self._decoder = json.JSONDecoder(object_pairs_hook=_Object)
        self._places: dict[_Key, int] = {}
        self._find_columns()

    def batches(self) -> Iterator[RawBatch]:
        rows = ((line, size, self._row(line, members)) for line, size, members in self._objects())
        return self._gather(rows, as_columns)

    def _find_columns(self) -> None:
        spellings: dict[_Key, str] = {}
        plain: set[_Key] = set()
        nested: set[_Key] = set()
        for _, _, members in self._objects():
            for inside, name, value in members:
                key = inside, name_key(name)
                if key not in spellings:
                    spellings[key] = name.strip()
                    self.header.append(name)
                    self.rows_per_batch()  # refuses too many columns
                if value is not None:
                    (nested if isinstance(value, list) else plain).add(key)
        observed = any(inside or name in _PLACE_PARTS for inside, name in spellings)
        has_features = any(inside for inside, _ in spellings)
        envelope = _ENVELOPE if has_features else _ENVELOPE - {"weight", "available"}
        columns: dict[str, int] = {}
        self.header = []
        for key, name in spellings.items():
            if key in nested and key not in plain:
                self._note_nested(name)
                continue
            if observed and not key[0] and key[1] in envelope:
                name = f"trip.{name}" if (True, key[1]) in spellings else name
                self.envelope[key[1]] = name
            self._places[key] = columns.setdefault(name_key(name), len(columns))
            if len(columns) > len(self.header):
                self.header.append(name)

    def _row(self, line: int, members: list[tuple[bool, str, Any]]) -> list[object]:
        row: list[object] = [None] * len(self.header)
        for inside, name, value in members:
            if (place := self._places.get((inside, name_key(name)))) is None:
                continue
            if row[place] is not None:
                raise SurveyError(
                    f"{self.name}, line {line}: two keys are named {quoted(name)}; rename one"
                )
            if isinstance(value, list):  # among plain values, where it is reported as a stray
                value = "{...}" if isinstance(value, _Object) else "[...]"
            row[place] = value
        return row

    def _objects(self) -> Iterator[tuple[int, int, list[tuple[bool, str, Any]]]]:
        """Each line's number, length and members, with "features" and places spread out."""
        for line, text in enumerate(read_lines(self._source, self._encoding), start=1):
            if not text.strip():
                continue
            members: list[tuple[bool, str, Any]] = []
            parsed = self._parse(line, text)
            is_request = any(
                name_key(k) == "features" and isinstance(v, _Object) for k, v in parsed
            )
            for name, value in parsed:
                if name_key(name) == "features" and isinstance(value, _Object):
                    members += [(True, *member) for member in value]
                elif name_key(name) == "available" and is_request and value is not None:
                    members.append((False, name, self._modes(line, value)))
                elif name in _PLACES and _is_place(value):
                    members += [(False, f"{name}.{part}", cell) for part, cell in value]
                elif value is not None or name not in _PLACES:
                    members.append((False, name, value))
            yield line, len(text), members

    def _modes(self, line: int, modes: object) -> str:
        if type(modes) is not list or not all(isinstance(m, str | int | float) for m in modes):
            raise SurveyError(f'{self.name}, line {line}: "available" must be a list of modes')
        return json.dumps(list(map(code_text, modes)))

    def _parse(self, line: int, text: str) -> "_Object":
        place = f"{self.name}, line {line}"
        try:
            parsed = self._decoder.decode(text)
            if _ESCAPED_SURROGATE.search(text):
                json.dumps(parsed, ensure_ascii=False).encode()
        except json.JSONDecodeError as error:
            raise SurveyError(
                f"{place}, character {min(error.pos + 1, len(text))}: not valid JSON; "
                "write one whole object a line"
            ) from None
        except UnicodeError:
            raise SurveyError(f"{place}: text that is not valid Unicode; correct it") from None
        except (ValueError, RecursionError):
            raise SurveyError(
                f"{place}: a number too long, or nesting too deep, to read; correct it"
            ) from None
        if not isinstance(parsed, _Object):
            raise SurveyError(f"{place}: not a JSON object; write one object a line")
        return parsed


class _Object(list[tuple[str, Any]]):
    """An object's members. A dict would drop one of two that share a name."""


def _is_place(value: object) -> bool:
    return isinstance(value, _Object) and dict(value).keys() in ({"lat", "lon"}, {"zone"})
