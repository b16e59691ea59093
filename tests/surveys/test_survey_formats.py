"""JSON Lines, xlsx, SPSS and Stata."""

import gzip
import io
import json
import sys
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pandas as pd
import pyreadstat
import pytest

from ensemble.errors import SurveyError
from ensemble.trips.settings import SchemaSettings
from modeshift.datasets.city import simulate_city
from modeshift.survey import raw, source, table
from modeshift.survey.reader import open_survey
from modeshift.survey.settings import SurveySettings

from support.survey_files import CLEAN, predictions, zipped

HEADER = CLEAN.splitlines()[0].split(",")
ROWS = [
    [1.5, "Zürich", True, "01", time(7, 5), date(2024, 3, 1), "car"],
    [1200.25, "Genève", False, "12", time(17, 30), date(2024, 3, 25), "walk"],
    [None, "Bern", True, "07", time(0, 10), date(2024, 4, 2), "car"],
]
MODES = {1: "car", 2: "walk"}


@pytest.fixture
def survey(tmp_path):
    def survey(content, schema=(), **settings):
        path = tmp_path / "trips"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_survey(path, SurveySettings(**settings), SchemaSettings(**dict(schema)))

    return survey


@pytest.fixture
def saved(tmp_path):
    def saved(program, columns, labels=None, **options):
        write = pyreadstat.write_sav if program == "SPSS" else pyreadstat.write_dta
        path = tmp_path / "saved"
        write(pd.DataFrame(columns), path, variable_value_labels=labels, **options)
        return path.read_bytes()

    return saved


def values(survey, name="x"):
    return [trip.features.get(name) for trip in survey]


def lines(*objects):
    return "".join(json.dumps(each, default=str) + "\n" for each in objects)


def workbook(formats=(), **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell, shown in dict(formats).items():
            sheet[cell].number_format = shown
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def column(*cells, formats=()):
    return workbook(formats, trips=[["x", "mode"], *([cell, "car"] for cell in cells)])


def with_sheet_edited(content, old, new):
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as before, zipfile.ZipFile(buffer, "w") as after:
        for name in before.namelist():
            part = before.read(name)
            if name.endswith("sheet2.xml"):
                assert old in part
                part = part.replace(old, new)
            after.writestr(name, part)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zipped])
@pytest.mark.parametrize("form", ["JSON Lines", "xlsx", "SPSS", "Stata"])
def test_each_format_predicts_as_the_clean_file(survey, saved, monkeypatch, form, pack):
    monkeypatch.setattr(table, "KEPT_BYTES", 0)
    if form == "JSON Lines":
        content = lines(*(dict(zip(HEADER, row, strict=True)) for row in ROWS)).encode("utf-16")
    elif form == "xlsx":
        content = workbook(trips=[["Travel survey"], ["Wave", 2], [], HEADER, [" "], *ROWS])
    else:
        columns = dict(zip(HEADER, zip(*ROWS, strict=True), strict=True))
        columns |= {"licence": [1, 2, 1], "mode": [1, 2, 1]}
        content = saved(form, columns, {"licence": {1: "Yes", 2: "No"}, "mode": MODES})
    trips = list(survey(pack(content)))
    clean = list(survey(CLEAN))
    assert trips == clean
    assert predictions(trips) == predictions(clean)


def test_observe_bodies_are_read_as_the_service_reads_them(survey):
    trips = list(simulate_city(50))
    bodies = [
        {"trip_id": f"t{trip.row}", "traveller_id": trip.traveller_id, "time": trip.time}
        | {"features": trip.features, "mode": trip.mode}
        for trip in trips
    ]
    assert list(survey(lines(*bodies))) == trips


def test_a_feature_may_share_a_name_with_a_part_of_the_request(survey):
    body = {"features": {"time": 12, "choice": "a"}, "time": "1:00", "mode": 1, "available": [1]}
    [trip] = opened = survey(lines(body))
    assert (trip.features, trip.time, trip.mode) == ({"time": 12, "choice": "a"}, 3600, "1")
    assert (trip.available, opened.notes) == (("1",), [])


def test_keys_and_types_may_change_from_line_to_line(survey, monkeypatch):
    monkeypatch.setattr(raw, "BATCH_CELLS", 1)
    monkeypatch.setattr(raw, "FEWEST_BATCH_ROWS", 200)
    early = [{"x": 1.234, "at": "8:00", "mode": "car"}] * 200
    late = [{"Mode": "bus", "X": [1], "y": "0,5", "at": 3}, {"x": 1.234, "mode": "car"}, {}]
    opened = survey(lines(*early) + "\n" + lines(*late))
    assert [trip.features for trip in opened][199:] == [
        {"x": 1.234, "at": "08:00"},
        {"y": 0.5},
        {"x": 1.234},
    ]
    skipped, nested, number = opened.notes
    assert "skipped 1 row with no mode, first at line 204" in skipped
    assert "line 202, column 'x': '[...]' is not a number" in nested
    assert "line 202, column 'at': '3' is not a clock time" in number


def test_long_ids_keep_their_digits(survey):
    ids = [2**70 + 1, 2**60 + 1]
    opened = survey(lines(*({"p": p, "x": float("nan"), "mode": 1} for p in ids)), traveller="p")
    assert [(trip.traveller_id, trip.features) for trip in opened] == [(str(p), {}) for p in ids]


@pytest.mark.parametrize(
    ("cells", "shown", "expected"),
    [
        ([1.234, "2,5", "NA"], "General", [1.234, 2.5, None]),
        ([1.5, "few", "many"], "General", ["1.5", "few", "many"]),
        ([7, 12], "000", ["007", "012"]),
        ([0.33333330, 25.5 / 24], "h:mm", ["08:00", "25:30"]),
        ([timedelta(hours=25, minutes=10)], "[h]:mm", ["25:10"]),
        ([datetime(2024, 3, 1, 8, 30), "25/3/24"], "d/m/yy", ["2024-03-01T08:30:00", "2024-03-25"]),
    ],
)
def test_workbook_cells_are_read_as_they_are_meant(survey, cells, shown, expected):
    formats = {f"A{row + 2}": shown for row in range(len(cells))}
    assert values(survey(column(*cells, formats=formats))) == expected


def test_a_sheet_that_understates_its_size_loses_no_row(survey):
    assert values(survey(with_sheet_edited(column(1, 2, 3), b"A1:B4", b"A1:A2"))) == [1, 2, 3]


def test_faults_in_a_sheet_are_noted_by_row(survey):
    rows = [["Survey"], ["x", "mode"], ["#DIV/0!", "car"], *[[1, "car"]] * 250, [1, "car", "sic"]]
    title, beyond, stray = survey(workbook(trips=rows)).notes
    assert "sheet 'trips', row 2: taken as the header, below 1 title row" in title
    assert "first at row 254: cells beyond the header" in beyond
    assert "row 3, column 'x': '#DIV/0!' is not a number" in stray


def test_the_sheet_is_the_one_with_the_modes_or_the_one_named(survey):
    sheets = {"codes": [["name", "meaning"], ["x", "km"]], "spring": [["x", "mode"], [1, "car"]]}
    opened = survey(workbook(**sheets))
    assert values(opened) == [1]
    assert "read sheet 'spring', not 'codes'" in opened.notes[0]
    both = workbook(**sheets, autumn=[["x", "mode"], [2, "car"]])
    assert values(survey(both, sheet="Autumn")) == [2]
    with pytest.raises(SurveyError, match=r"\('spring', 'autumn'\); name one with --sheet"):
        survey(both)
    with pytest.raises(SurveyError, match="the nearest is 'autumn'"):
        survey(both, sheet="autum")


def test_a_workbook_has_the_limit_on_unpacked_size(survey, monkeypatch):
    monkeypatch.setattr(source, "ALWAYS_UNPACKED_BYTES", 1000)
    monkeypatch.setattr(source, "MAX_PACKING_RATIO", 2)
    with pytest.raises(SurveyError, match="unpacks to over 2 times"):
        survey(column(*range(500)))


@pytest.mark.parametrize("program", ["SPSS", "Stata"])
def test_partly_labelled_numbers_stay_numbers(survey, saved, program):
    columns = {"x": [30, 99, 41, 52], "why": [1, 2, 3, 4], "mode": [1, 2, 0, 3]}
    labels = {"x": {99: "refused"}, "why": {1: "work", 2: "shop", 3: "gym"}}
    content = saved(program, columns, labels | {"mode": {0: "unknown", **MODES}})
    opened = survey(content)
    assert values(opened) == [30, 99, 41, 52]
    assert values(opened, "why") == ["work", "shop", "gym", "4"]
    assert list(opened.modes) == ["car", "walk", "unknown", "3"]
    assert "column 'x': only some values have labels (99 is 'refused')" in opened.notes[0]
    for missing, no_mode in [(99, 0), ("Refused", "unknown")]:
        opened = survey(content, {"missing": [missing], "missing_modes": [no_mode]})
        assert values(opened) == [30, None, 52]
        assert not any("labels" in note for note in opened.notes)
    opened = survey(content, {"features": {"why": "number"}, "modes": [0, 1, 2, 3]})
    assert (values(opened, "why"), list(opened.modes)) == ([1, 2, 3, 4], ["1", "2", "0", "3"])


def test_spss_missing_values_times_and_codes(survey, saved):
    content = saved(
        "SPSS",
        {"x": [30, 98, 1], "leaves": [90600, -1, 0], "zone": [7, 12, 1], "mode": [1, 2, 9]},
        {"x": {98: "refused"}, "mode": {**MODES, 9: "no answer"}},
        missing_ranges={"x": [{"lo": 97, "hi": 99}], "leaves": [-1], "mode": [9]},
        variable_format={"leaves": "TIME5", "zone": "N3"},
        compress=True,
    )
    opened = survey(content)
    assert [trip.features for trip in opened] == [
        {"x": 30, "leaves": "25:10", "zone": "007"},
        {"zone": "012"},
    ]
    [note] = opened.notes
    assert "skipped 1 row with no mode, first at row 3" in note


def test_stata_missing_values_and_date_formats(survey, saved):
    content = saved(
        "Stata",
        {"x": [30, "a", 1], "day": [23436, 1e15, 0], "mode": [1, 2, 1]},
        {"x": {"a": "refused"}},
        missing_user_values={"x": ["a"]},
        variable_format={"day": "%tdDD/NN/CCYY"},
    )
    opened = survey(content)
    assert values(opened) == [30, None, 1]
    assert values(opened, "day") == ["2024-03-01", None, "1960-01-01"]
    assert "row 2, column 'day'" in opened.notes[0]


@pytest.mark.parametrize("version", [114, 118])
def test_stata_files_that_pandas_wrote(survey, version):
    buffer = io.BytesIO()
    frame = pd.DataFrame({"x": [0.1], "mode": ["car"]})
    frame.astype({"x": "float32", "mode": "category"}).to_stata(buffer, version=version)
    [trip] = survey(buffer.getvalue(), ignore="index")
    assert (trip.features, trip.mode) == ({"x": 0.1}, "car")


@pytest.mark.parametrize("size", [400, 401])
@pytest.mark.parametrize(
    ("program", "options"),
    [("SPSS", {}), ("SPSS", {"row_compress": True}), ("SPSS", {"compress": True}), ("Stata", {})],
)
def test_long_files_are_read_in_parts(survey, saved, monkeypatch, program, options, size):
    monkeypatch.setattr(raw, "BATCH_CELLS", 1)
    monkeypatch.setattr(raw, "FEWEST_BATCH_ROWS", 200)
    content = saved(program, {"x": range(size), "mode": 1}, {"mode": MODES}, **options)
    assert values(survey(content)) == list(range(size))
    with pytest.raises(SurveyError, match=f"the {program} file cannot be read"):
        survey(content[: len(content) * 3 // 4])


def test_the_stats_extra_is_named_when_it_is_absent(survey, saved, monkeypatch):
    content = saved("SPSS", {"x": [1], "mode": [1]})
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(SurveyError, match="pip install pyreadstat"):
        survey(content)


REFUSALS = {
    "line 2, character 9: not valid JSON": '{"x": 1}\n{"x": 1,}\n',
    "one whole object a line": '{\n  "x": 1\n}\n',
    "line 2: not a JSON object": '{"x": 1}\n[1]\n',
    "a JSON array": '[{"x": 1}]',
    "line 1: two keys are named 'X'": '{"x": 1, "X": 2, "mode": 1}',
    "not valid Unicode": r'{"x": "\ud800", "mode": 1}',
    "nesting too deep": '{"x": ' + "[" * 100_000,
    "the limit is 20,000": lines(dict.fromkeys(range(20_001), 1)),
    "found no header": workbook(trips=[[1, 2], [3, 4]]),
    "a header but no rows": column(),
    "archive is damaged": column(1)[:-100],
    "workbook is damaged": with_sheet_edited(column(1), b"</sheetData>", b""),
    "save it again": with_sheet_edited(column(1), b'<row r="2"', b'<row r="99999999999"'),
    "not an xlsx workbook": zipped(zipped(CLEAN)),
    "an old or password-protected": b"\xd0\xcf\x11\xe0\xa1\xb1",
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals_are_one_line_that_names_the_file(survey, message):
    with pytest.raises(SurveyError, match=r"^[^\n]*trips[^\n]*$") as refusal:
        survey(REFUSALS[message])
    assert message in str(refusal.value)
