"""Tells a file's format by its content."""

from ensemble.errors import SurveyError
from modeshift.survey.delimited import DelimitedTable
from modeshift.survey.parquet import ParquetTable
from modeshift.survey.raw import RawTable
from modeshift.survey.settings import SurveySettings
from modeshift.survey.source import Source

_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"$FL2": "an SPSS file",
    b"$FL3": "an SPSS file",
    b"<stata_dta>": "a Stata file",
    b'{"': "JSON",
    b"%PDF": "a PDF document",
}


def open_raw(source: Source, settings: SurveySettings) -> RawTable:
    if source.start.startswith(b"PAR1\x15"):  # The fifth byte rules out a column named PAR1.
        return ParquetTable(source)
    for magic, description in _UNREADABLE.items():
        if source.start.startswith(magic):
            raise SurveyError(f"{source.name}: this is {description}; save it as CSV or Parquet")
    return DelimitedTable(source, settings)
