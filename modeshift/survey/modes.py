"""The target column: one spelling a mode, and a count of the rows that have none."""

import unicodedata

import numpy as np
import pyarrow as pa

from ensemble.errors import SurveyError, suggest
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.values import POOLED, code_key
from modeshift.survey.column_types import AS_CODES
from modeshift.survey.conversion import convert
from modeshift.survey.findings import Findings
from modeshift.survey.profile import Missing
from modeshift.survey.raw import RawBatch, RawTable
from modeshift.survey.stored import map_distinct
from modeshift.survey.wrong_target import MANY_WORDS, are_own_words, why_not_modes
from modeshift.wording import counted, quoted

NO_MODE = "with no mode"

_MOST_LOOKALIKES = 10


class ModeTally:
    """Counts and checks the modes during the first pass."""

    def __init__(self, raw: RawTable, column: str, position: int, schema: SchemaSettings) -> None:
        self.counts: dict[str, int] = {}
        self._raw = raw
        self._column = column
        self._place = raw.place(column)
        self._position = position
        self._schema = schema
        self._missing = Missing(schema.missing + schema.missing_modes)
        self._key = schema.label_spellings().key
        self._spellings = {self._key(mode): mode for mode in schema.modes}
        self._aliases = {self._key(alias): mode for alias, mode in schema.aliases.items()}
        self._not_trips = {self._key(label) for label in schema.not_trips}
        self._by_letters: dict[str, str] = {}
        self._lookalikes: list[str] = []
        self._skipped: Findings[str] = Findings()

    def add(self, batch: RawBatch) -> None:
        codes = convert(batch.columns[self._position], AS_CODES, self._missing)
        encoded = codes.dictionary_encode(null_encoding="encode")
        _, firsts, counts = np.unique(
            encoded.indices.to_numpy(), return_index=True, return_counts=True
        )
        for first, count in sorted(zip(firsts.tolist(), counts.tolist(), strict=True)):
            code, line = codes[first].as_py(), int(batch.lines[first])
            if code is None or self.is_no_trip(code):
                reason = NO_MODE if code is None else "labelled as no trip"
                self._skipped.record(reason, line, count)
            else:
                mode = self._spelling(code) or self._admit(self._unaliased(code), line)
                self.counts[mode] = self.counts.get(mode, 0) + count
        if len(self.counts) > MANY_WORDS:
            self.check()

    def check(self) -> None:
        """Refuse a column whose values cannot be modes."""
        if reason := why_not_modes(self.counts, self._schema.max_modes):
            raise SurveyError(f"{self._place}: {reason}")

    def is_no_trip(self, code: str) -> bool:
        return self._key(code) in self._not_trips

    def respell(self, codes: pa.Array) -> pa.Array:
        """Null where the code is no mode."""
        return map_distinct(codes, self._spelling, pa.string())

    def notes(self) -> list[str]:
        notes = [
            f"{self._place}: skipped {counted(self._skipped.counts[reason], 'row')} {reason}, "
            f"first at {self._raw.line_word} {line}"
            for reason, (line, _) in self._skipped.firsts.items()
        ]
        if are_own_words(self.counts, self._schema.max_modes) and not self._schema.modes:
            one_offs = sum(count == 1 for count in self.counts.values())
            notes.append(
                f"{self._place}: {len(self.counts):,} different labels, {one_offs:,} of them "
                f"used once; rare ones are learnt together as {quoted(POOLED)}"
            )
        return notes + self._lookalikes

    def _unaliased(self, code: str) -> str:
        return self._aliases.get(self._key(code), code)

    def _spelling(self, code: str) -> str | None:
        return self._spellings.get(self._key(self._unaliased(code)))

    def _admit(self, code: str, line: int) -> str:
        schema = self._schema
        cell = f"{self._raw.place(self._column, line=line)}: {quoted(code)}"
        if schema.modes:
            raise SurveyError(
                f"{cell} is not a declared mode; add it to schema.modes or schema.missing_modes"
                + suggest(code, schema.modes)
            )
        if len(code) > schema.max_text:
            raise SurveyError(
                f"{cell} is longer than {schema.max_text:,} characters; "
                "check --target, or raise schema.max_text"
            )
        letters = _letters(code)
        alike = self._by_letters.setdefault(letters, code)
        is_word = any(map(str.isalpha, letters))
        if alike != code and is_word and len(self._lookalikes) < _MOST_LOOKALIKES:
            self._lookalikes.append(
                f"{cell} and {quoted(alike)} are read as two modes; "
                "if they are one, spell them alike"
            )
        self._spellings[self._key(code)] = code
        return code


def _letters(code: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFD", code_key(code))))
