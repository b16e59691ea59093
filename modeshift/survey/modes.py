"""The target column: one spelling a mode, and a count of the rows that have none."""

import unicodedata

import numpy as np
import pyarrow as pa

from ensemble.data.settings import SchemaSettings
from ensemble.data.values import code_key
from ensemble.errors import SurveyError, suggest
from modeshift.survey.column_types import ColumnType
from modeshift.survey.conversion import convert, map_distinct
from modeshift.survey.profile import Missing
from modeshift.survey.raw import RawBatch, RawTable, place_of
from modeshift.wording import counted, quoted


class ModeTally:
    """Counts and checks the modes during the first pass."""

    def __init__(self, raw: RawTable, column: str, position: int, schema: SchemaSettings) -> None:
        self.counts: dict[str, int] = {}
        self._raw = raw
        self._column = column
        self._position = position
        self._schema = schema
        self._missing = Missing(schema.missing + schema.missing_modes)
        self._spellings = {code_key(mode): mode for mode in schema.modes}
        self._lookalikes: list[str] = []
        self._skipped = 0
        self._first_skipped = 0

    def add(self, batch: RawBatch) -> None:
        codes = convert(batch.columns[self._position], ColumnType("category"), self._missing)
        encoded = codes.dictionary_encode(null_encoding="encode")
        _, firsts, counts = np.unique(
            encoded.indices.to_numpy(), return_index=True, return_counts=True
        )
        for first, count in sorted(zip(firsts.tolist(), counts.tolist(), strict=True)):
            code, line = codes[first].as_py(), int(batch.lines[first])
            if code is None:
                self._skipped += count
                self._first_skipped = self._first_skipped or line
            else:
                mode = self._spellings.get(code_key(code)) or self._admit(code, line)
                self.counts[mode] = self.counts.get(mode, 0) + count

    def respell(self, codes: pa.Array) -> pa.Array:
        """Null where the code is no mode."""
        return map_distinct(codes, lambda code: self._spellings.get(code_key(code)), pa.string())

    def notes(self) -> list[str]:
        if not self._skipped:
            return self._lookalikes
        return [
            f"{self._raw.name}, column {quoted(self._column)}: skipped "
            f"{counted(self._skipped, 'row')} with no mode, "
            f"first at {self._raw.line_word} {self._first_skipped}",
            *self._lookalikes,
        ]

    def _admit(self, code: str, line: int) -> str:
        schema = self._schema
        cell = f"{place_of(self._raw, line, self._column)}: {quoted(code)}"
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
        if len(self._spellings) >= schema.max_modes:
            raise SurveyError(
                f"{cell} makes more than {schema.max_modes} modes; "
                "check --target, or raise schema.max_modes"
            )
        letters = _letters(code)
        self._lookalikes += [
            f"{cell} and {quoted(mode)} are read as two modes; if they are one, spell them alike"
            for mode in self._spellings.values()
            if any(map(str.isalpha, letters)) and _letters(mode) == letters
        ][:1]
        self._spellings[code_key(code)] = code
        return code


def _letters(code: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFD", code_key(code))))
