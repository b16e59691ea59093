"""Opens a survey as one table: each file by its content, then joined, then a row a trip."""

import re
from collections.abc import Collection, Sequence

from ensemble.errors import SurveyError
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.values import name_key
from modeshift.survey.delimited import DelimitedTable
from modeshift.survey.joining import join_all
from modeshift.survey.json_lines import JsonLinesTable
from modeshift.survey.long_format import LongTable
from modeshift.survey.parquet import ParquetTable
from modeshift.survey.raw import RawTable
from modeshift.survey.settings import SurveySettings
from modeshift.survey.source import ZIP_START, Source
from modeshift.survey.statistical import StatisticalTable

_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office document",
    b"%PDF": "a PDF document",
}
# Before release 13, a Stata file began with its version, its byte order and a 1.
_STATA = re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01")
_JSON_OBJECT = re.compile(rb'\s*\{\s*["}]')
_JSON_ARRAY = re.compile(rb"\s*\[\s*\{")
_MARKS_AND_PADDING = b"\0\xef\xbb\xbf\xfe\xff"


def open_raw(
    source: Source,
    settings: SurveySettings,
    schema: SchemaSettings | None = None,
    joined: Sequence[Source] | None = None,
    *,
    labelled: bool = True,
) -> RawTable:
    """`joined` is `sources_to_join(settings)`, for a caller who has them already."""
    raw, _ = open_joined(source, settings, schema, joined)
    if not settings.long:
        return raw
    schema = schema or SchemaSettings()
    return LongTable(raw, settings, schema, _expected(settings, schema), labelled=labelled)


def sources_to_join(settings: SurveySettings) -> list[Source]:
    return [Source(join.file, f"joined frame {at + 1}") for at, join in enumerate(settings.join)]


def open_joined(
    source: Source,
    settings: SurveySettings,
    schema: SchemaSettings | None = None,
    joined: Sequence[Source] | None = None,
) -> tuple[RawTable, dict[int, list[str]]]:
    """The trips with their tables, and the keys that were used, as `join_all` gives them."""
    trips, tables = open_file(source, settings, schema), []
    for join, its in zip(settings.join, joined or sources_to_join(settings), strict=True):
        encoding = join.encoding or settings.encoding
        dialect = SurveySettings(sheet=join.sheet, encoding=encoding, separator=join.separator)
        tables.append((open_file(its, dialect, schema), join.keys))
    return join_all(trips, tables, settings.traveller, _expected(settings, schema))


def _expected(settings: SurveySettings, schema: SchemaSettings | None) -> Collection[str]:
    named = *(schema.features if schema else ()), *settings.ignore, *settings.trip_columns()
    return dict.fromkeys(map(name_key, named))


def open_file(
    source: Source, settings: SurveySettings, schema: SchemaSettings | None = None
) -> RawTable:
    start = source.start
    if start.startswith(b"PAR1\x15"):  # The fifth byte rules out a column named PAR1.
        return ParquetTable(source)
    if start.startswith(ZIP_START):
        from modeshift.survey.workbook import WorkbookTable  # openpyxl is slow to import

        return WorkbookTable(source, settings)
    if start.startswith((b"$FL2", b"$FL3")):
        return StatisticalTable(source, "SPSS", settings, schema or SchemaSettings())
    if _STATA.match(start):
        return StatisticalTable(source, "Stata", settings, schema or SchemaSettings())
    for magic, description in _UNREADABLE.items():
        if start.startswith(magic):
            raise SurveyError(f"{source.name}: this is {description}; save it as CSV or xlsx")
    text = start.translate(None, _MARKS_AND_PADDING)  # ASCII, from any Unicode encoding
    if _JSON_OBJECT.match(text):
        return JsonLinesTable(source, settings)
    if _JSON_ARRAY.match(text):
        raise SurveyError(
            f"{source.name}: this is a JSON array; write one object a line, as jq -c '.[]' does"
        )
    return DelimitedTable(source, settings)
