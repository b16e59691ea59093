"""Tells a file's format by its content."""

import re

from ensemble.data.settings import SchemaSettings
from ensemble.errors import SurveyError
from modeshift.survey.delimited import DelimitedTable
from modeshift.survey.json_lines import JsonLinesTable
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
