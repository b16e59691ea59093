"""Excel workbooks (xlsx)."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from typing import Any

import openpyxl

from ensemble.errors import SurveyError, suggest
from ensemble.trips.values import name_key
from modeshift.survey.dialect import SAMPLE_ROWS, find_header
from modeshift.survey.raw import RawBatch, RawTable, Row
from modeshift.survey.roles import could_be_target
from modeshift.survey.settings import SurveySettings
from modeshift.survey.source import Source
from modeshift.survey.stored import as_columns, as_text
from modeshift.wording import counted, listed, quoted

_PADDED = re.compile(r"00+")
_SHOWS_A_DATE = re.compile(r"[dy]", re.IGNORECASE)
_DAY_ZERO = datetime(1899, 12, 31)
_LAST_ROW = 2**20


@dataclass(frozen=True)
class _Sheet:
    title: str
    header: list[str]
    header_row: int
    title_rows: int


class WorkbookTable(RawTable):
    """One sheet, streamed. A formula is read as the result that was saved with it."""

    def __init__(self, source: Source, settings: SurveySettings) -> None:
        super().__init__(source.name)
        self._source = source  # Its temporary copy lasts as long as it does.
        self._path = source.unpacked_path()
        with self._explained(), zipfile.ZipFile(self._path) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise SurveyError(
                    f"{self.name}: a document or archive that is not an xlsx workbook; "
                    f"unpack it, or save it as xlsx or CSV"
                )
            source.refuse_size(sum(part.file_size for part in archive.infolist()))
        with self._open() as book, self._explained():
            self._sheet = sheet = self._choose(book, settings)
        self.header = sheet.header
        self.header_place = f"{self.name}, sheet {quoted(sheet.title)}, row {sheet.header_row}"
        self._note_titles(sheet.title_rows)

    def batches(self) -> Iterator[RawBatch]:
        with self._open() as book:
            batches = self._gather(self._fitted_rows(book), as_columns)
            while True:
                with self._explained():
                    if (batch := next(batches, None)) is None:
                        return
                yield batch

    def _fitted_rows(self, book: Any) -> Iterator[Row]:
        width, overlong = len(self.header), 0
        for number, cells in _rows(book[self._sheet.title], self._sheet.header_row + 1):
            if len(cells) > width:
                overlong = overlong or number
            yield number, 0, cells[:width] + [None] * (width - len(cells))
        if overlong:
            self.note(f"{self.name}, first at row {overlong}: cells beyond the header are left out")

    def _choose(self, book: Any, settings: SurveySettings) -> _Sheet:
        """The named sheet, or the only table, or the only table with a column for the mode."""
        if settings.sheet:
            pages = [p for p in book.worksheets if name_key(p.title) == name_key(settings.sheet)]
            if not pages:
                raise SurveyError(
                    f"{self.name}: --sheet names {quoted(settings.sheet)}, but no sheet has that "
                    f"name{suggest(settings.sheet, [page.title for page in book.worksheets])}"
                )
        else:
            pages = [page for page in book.worksheets if page.sheet_state == "visible"]
        tables = [table for page in pages if (table := _as_table(page))]
        if not tables:
            raise SurveyError(
                f"{self.name}: found no header that names two or more columns in "
                f"{listed([page.title for page in pages])}; add one, or check --sheet"
            )
        likely = [t for t in tables if any(could_be_target(name, settings) for name in t.header)]
        chosen, *rivals = likely or tables
        if rivals:
            raise SurveyError(
                f"{self.name}: {counted(len(rivals) + 1, 'sheet')} could hold the trips "
                f"({listed([table.title for table in (chosen, *rivals)])}); name one with --sheet"
            )
        if others := [table.title for table in tables if table is not chosen]:
            self.notes.append(
                f"{self.name}: read sheet {quoted(chosen.title)}, not {listed(others)}; "
                "to read another, set --sheet"
            )
        return chosen

    @contextmanager
    def _open(self) -> Iterator[Any]:
        with self._explained():
            file = self._path.open("rb")  # Given a path, openpyxl would go by its ending.
        with file:
            with self._explained():
                book = openpyxl.load_workbook(
                    file, read_only=True, data_only=True, keep_links=False
                )
            with closing(book):
                yield book

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions
                yield
        except SurveyError:
            raise
        except Exception:  # openpyxl has no error of its own for a damaged part
            raise SurveyError(
                f"{self.name}: the workbook is damaged or cut short; save it again, or as CSV"
            ) from None


def _as_table(page: Any) -> _Sheet | None:
    sample = list(islice(_rows(page, 1), SAMPLE_ROWS))
    width = max((len(cells) for _, cells in sample), default=0)
    texts = [[*map(as_text, cells), *[""] * (width - len(cells))] for _, cells in sample]
    place = find_header(texts)
    return None if place is None else _Sheet(page.title, texts[place], sample[place][0], place)


def _rows(page: Any, first: int) -> Iterator[tuple[int, list[object]]]:
    """The rows that are not blank, with their numbers and without trailing empty cells."""
    page.reset_dimensions()  # Some programs state a wrong size, which would cut rows off.
    for number, row in enumerate(page.iter_rows(min_row=first), start=first):
        if number > _LAST_ROW and not row:
            raise ValueError("a row number that no sheet has")
        cells = list(map(_value, row))
        while cells and cells[-1] is None:
            cells.pop()
        if cells:
            yield number, cells


def _value(cell: Any) -> object:
    value = cell.value
    if isinstance(value, str):
        return value.strip() or None
    if type(value) is int and value >= 0 and _PADDED.fullmatch(shown := cell.number_format):
        return str(value).zfill(len(shown))  # a code, shown as 007
    past_midnight = isinstance(value, datetime) and 0 < (value - _DAY_ZERO).days < 3
    if past_midnight and not _SHOWS_A_DATE.search(cell.number_format):
        return value - _DAY_ZERO  # 25:10 is stored as 1:10 on the first day of 1900
    return value
