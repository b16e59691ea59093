"""Roles of columns, notes and refusals."""

import gzip
import random
import subprocess
import sys
from pathlib import Path

import pytest
from pydantic import ValidationError

from ensemble.errors import SurveyError
from ensemble.trips.settings import SchemaSettings
from modeshift.datasets.city import simulate_city
from modeshift.survey import source, table
from modeshift.survey.reader import open_survey
from modeshift.survey.settings import SurveySettings

from support.environment import real_survey
from support.survey_files import write_csv


@pytest.fixture
def survey(tmp_path):
    def survey(content, schema=(), **settings):
        path = tmp_path / "trips.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_survey(path, SurveySettings(**settings), SchemaSettings(**dict(schema)))

    return survey


def values(survey, name="x"):
    return [trip.features.get(name) for trip in survey]


def column(*cells):
    return "x\tmode\n" + "".join(f"{cell}\tcar\n" for cell in cells)


def test_the_simulated_city_survives_a_file(tmp_path):
    trips = list(simulate_city(500))
    write_csv(trips, tmp_path / "city.csv")
    settings = SurveySettings(traveller="traveller", time="time", ignore="time")
    opened = open_survey(tmp_path / "city.csv", settings)
    assert list(opened) == list(opened) == trips
    assert opened.notes == []


def test_rows_with_no_mode_are_skipped_aloud_and_keep_their_place(survey):
    opened = survey("x,mode\n1,1\n\n2,\n3,-1.0\n-1,1.0\n5,2\n", {"missing": [-1]})
    assert [(trip.row, trip.mode) for trip in opened] == [(1, "1"), (4, "1"), (5, "2")]
    assert values(opened) == [1, None, 5]
    assert (len(opened), opened.modes) == (3, {"1": 2, "2": 1})
    [note] = opened.notes
    assert "skipped 2 rows with no mode, first at line 4" in note


def test_a_missing_mode_code_is_a_value_in_other_columns(survey):
    opened = survey("x,mode\n0,1\n1,0.0\n2,2\n", {"missing_modes": [0], "modes": [1, 2]})
    assert [(trip.features["x"], trip.mode) for trip in opened] == [(0, "1"), (2, "2")]
    [note] = opened.notes
    assert "skipped 1 row with no mode, first at line 3" in note


@pytest.mark.parametrize("code", ["\uff19\uff19", "refuse\u0301"])
def test_a_missing_code_may_have_wide_digits_or_a_separate_accent(survey, code):
    opened = survey(f"x,mode\n{code},car\n2,{code}\n3,bus\n", {"missing": [code]})
    assert (list(opened.modes), values(opened)) == (["car", "bus"], [None, 3])


def test_yes_and_no_among_other_answers_are_plain_categories(survey):
    opened = survey(column("yes", "no", "maybe"))
    assert (values(opened), opened.notes) == (["yes", "no", "maybe"], [])


def test_an_accent_written_in_two_ways_makes_one_mode(survey):
    opened = survey("x,mode\n1,v\u00e9lo\n2,ve\u0301lo\n3,1\n4,-1\n")
    assert [trip.mode for trip in opened] == ["vélo", "vélo", "1", "-1"]
    assert opened.notes == []


def test_a_declared_schema_gives_names_kinds_and_spellings(survey):
    schema = {"features": {"Zone": "category", "n": "number"}, "modes": ["Car", "Walk"]}
    [trip] = opened = survey("N,other,zone,mode\n07,a,12.0,car\n", schema)
    assert (trip.features, trip.mode) == ({"Zone": "12", "n": 7.0}, "Car")
    assert opened.columns == schema["features"]


def test_travellers_with_several_columns_stay_apart(survey):
    opened = survey("h,p,x,mode\n1,2.0,0,a\na/b,c,0,a\na,b/c,0,a\n1,,0,a\n", traveller="H,P")
    assert [trip.traveller_id for trip in opened] == ["1/2", r"a\/b/c", r"a/b\/c", None]
    assert list(opened.columns) == ["x"]


@pytest.mark.parametrize(
    "cells",
    [
        ("10", "9", "", "9"),
        ("100", "09", "", "09"),
        ("1:00 pm", "9:00", "", "09:00"),
        ("1/2/2024", "13/1/2024", "", "13/1/2024"),
        ("B", "a", "", "A"),
    ],
)
def test_sorting_is_by_meaning_and_stable_with_missing_last(survey, cells):
    assert [trip.row for trip in survey(column(*cells), order_by="x")] == [2, 4, 1, 3]


def test_time_is_in_seconds(survey):
    assert [trip.time for trip in survey(column("1:00", ""), time="x")] == [3600, None]
    assert [trip.time for trip in survey(column("1970-01-02"), time="x")] == [86400]


@pytest.mark.parametrize(
    ("content", "expected", "note"),
    [
        (column(1, "oops", 3), [1, None, 3], "line 3, column 'x': 'oops' is not a number"),
        (column(1, "1e21", "-inf"), [1, None, None], "line 3, column 'x': '1e21' is too large"),
        (column("8:00", "8:75"), ["08:00", None], "'8:75' is not a clock time"),
        (column("8:00", "am", "pm"), ["8:00", "am", "pm"], "'8:00' stands among other text"),
        (column(1, "n.k.", "n.k."), ["1", "n.k.", "n.k."], "outnumber the numbers"),
        (column("", "NA"), [None, None], "every cell is missing"),
        ("mode,x\ncar,1\ncar\n", [1, None], "line 3: 1 row with fewer cells"),
        ('x,mode\n"a,car\nb",car\n', ["a,car\nb"], "line 2: 1 row with a line break"),
        ("x,mode\n1,walk\n2,Walk!\n", [1, 2], "line 3, column 'mode': 'Walk!' and 'walk' are"),
        ("x,trip_date,mode\n45352,45352,car\n", [45352], "a spreadsheet's date, 2024-03-01"),
        (",x,mode\n0,1,car\n", [1], "column 1: left out, since it has no name"),
    ],
)
def test_doubts_are_noted(survey, content, expected, note):
    opened = survey(content)
    assert values(opened) == expected
    [noted] = opened.notes
    assert note in noted


def test_missing_codes_are_found_among_many_numbers(survey):
    opened = survey(column(*range(100), "-1,0", "refused", "0,5"), {"missing": [-1, 9, "Refused"]})
    assert values(opened) == [*range(9), None, *range(10, 100), None, None, 0.5]
    assert opened.notes == []


def test_ambiguity_is_settled_by_options_or_other_columns(survey):
    assert values(survey(column("1,234"), decimal=",")) == [1.234]
    assert values(survey(column("1,234"), decimal=".")) == [1234]
    assert values(survey("x;y;mode\n1.234;0,5;car\n")) == [1234]
    assert values(survey("x,mode\n1.234,car\n")) == [1.234]
    assert values(survey(column("1/2/2024"), date_order="month-first")) == ["2024-01-02"]
    assert values(survey("x,y,mode\n1/2/2024,13/2/2024,car\n")) == ["2024-02-01"]
    assert values(survey("x,y,mode\n1,1/2/2024,car\n", ignore="y")) == [1]
    assert values(survey("x,X,mode\n1,2,car\n", ignore="x#2")) == [1]
    assert values(survey("x:mode\n1:car\n", separator=":")) == [1]
    assert values(survey(column("Zürich").encode("cp850"), encoding="cp850")) == ["Zürich"]


REFUSALS = [
    ("", {}, "the file is empty"),
    ("\n \n", {}, "the file is empty"),
    ("x,mode\n", {}, "line 1: a header but no rows"),
    ("1,2,3\n4,5,6\n", {}, "found no header"),
    ("x,mode\n1,\n", {}, "no row has a mode"),
    ("mode,choice\n1,2\n", {}, "--target (candidates: 'mode', 'choice')"),
    (column(1), {"target": "mdoe"}, "the nearest is 'mode'"),
    (column(1), {"ignore": "x"}, "no column is left"),
    (column("soon"), {"time": "x"}, "line 2, column 'x': text such as 'soon' is not a time"),
    (column(1, "1,234"), {}, "line 3, column 'x': '1,234' may have decimals or thousands"),
    ("x;mode\n1.234;car\n", {}, "--decimal"),
    (column(1.5, "2,5", 3.5), {}, "line 3, column 'x': '2,5' has another decimal mark"),
    (column(1.5), {"decimal": ","}, "than --decimal gives"),
    (column("1/2/2024"), {}, "--date-order"),
    (column("13/2/2024", "2/13/2024"), {}, "line 3, column 'x': '2/13/2024' has another date"),
    ("x,X,mode\n1,2,car\n", {}, "--ignore 'X#2'"),
    ("x,mode\n1,5,car\n2,5,car\n", {}, "line 2, column 3: 3 cells under a header of 2"),
    ('x,mode\n1,car\n"2,car\n3,car\n', {}, "line 3: a quote is never closed"),
    (column(1, "a" * 200_000), {}, "line 3: a cell is longer than 131,072"),
    (column("a" * 1001), {}, "line 2, column 'x': 1,001 characters"),
    (column("é", "è").encode() + b"\xff\tcar\n", {}, "line 4: this is not utf-8 text"),
    (column("a", "b\0"), {}, "line 3: holds a NUL character"),
    (column(1), {"encoding": "utf-16"}, "--encoding"),
    (random.Random(0).randbytes(5000), {}, "--encoding"),
    (gzip.compress(column(*range(999)).encode())[:-20], {}, "damaged or cut short"),
    (b"PAR1\x15\x04 and no more", {}, "Parquet file is damaged"),
    (b"$FL2@(#) SPSS DATA FILE", {}, "the SPSS file cannot be read"),
    (column(1), {"schema": {"modes": ["bus", "walk"]}}, "schema.modes or schema.missing_modes"),
    (column(1), {"schema": {"modes": ["cart", "bus"]}}, "line 2, column 'mode': 'car' is not a"),
    ("x,y,mode\n1,2,a\n", {"schema": {"max_features": 1}}, "schema.max_features"),
    (column(1), {"schema": {"features": {"xx": "number"}}}, "the nearest is 'x'"),
    (column(1), {"schema": {"features": {"x": "date"}}}, "'1' is not a date"),
    (column(1), {"schema": {"features": {"mode": "category"}}}, "cannot also be a feature"),
]


@pytest.mark.parametrize(("content", "options", "message"), REFUSALS, ids=[r[2] for r in REFUSALS])
def test_refusals_are_one_line_that_names_the_file(survey, content, options, message):
    with pytest.raises(SurveyError, match=r"^[^\n]*trips\.csv[^\n]*$") as refusal:
        survey(content, **options)
    assert message in str(refusal.value)


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    with pytest.raises(SurveyError, match="no such file"):
        open_survey(tmp_path / "absent.csv")
    with pytest.raises(SurveyError, match="directory"):
        open_survey(tmp_path)


def test_unpacking_is_limited(survey, monkeypatch):
    monkeypatch.setattr(source, "ALWAYS_UNPACKED_BYTES", 1000)
    with pytest.raises(SurveyError, match="unpacks to over 200 times"):
        survey(gzip.compress(column(*[1] * 100_000).encode()))


def test_a_file_that_changes_between_passes_is_refused(survey, monkeypatch):
    monkeypatch.setattr(table, "KEPT_BYTES", 0)
    opened = survey(column(1))
    Path(opened.name).write_text(column(1, 2))
    with pytest.raises(SurveyError, match="changed while it was read"):
        list(opened)


def test_five_thousand_features(survey):
    header = ",".join(f"x{place}" for place in range(5000))
    [trip] = survey(f"{header},mode\n{'1,' * 5000}car\n")
    assert len(trip.features) == 5000


def test_the_digest_follows_the_content_and_the_settings(survey):
    digest = survey(column(1, 2)).digest
    assert survey(column(1, 2), {"max_text": 50}).digest == digest
    assert survey(column(1, 3)).digest != digest
    assert survey(column(1, 2), order_by="x").digest != digest
    assert survey(column(1, 2), {"missing": [2]}).digest != digest
    assert survey(column(1, 2), {"missing_modes": [2]}).digest != digest


@pytest.mark.parametrize("wrong", [{"encoding": "klingon"}, {"encoding": "hex"}, {"separator": ""}])
def test_wrong_settings_are_refused(wrong):
    with pytest.raises(ValidationError, match=next(iter(wrong))):
        SurveySettings(**wrong)


def test_settings_import_no_table_library():
    script = "import sys, modeshift.survey.settings; print({'pandas', 'pyarrow'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("name", "settings", "missing", "trips", "modes", "kinds"),
    [
        ("london.csv.gz", {}, [], 81_086, 4, {"purpose": "category", "distance": "number"}),
        ("paper-optima.parquet", {}, [], 2265, 4, {"TimePT": "number"}),
        ("nhts2022.csv.gz", {"target": "trptrans"}, [], 31_074, 20, {"strttime": "clock"}),
        ("optima.dat", {}, [-1], 1906, 3, {"CostPT": "number"}),
        ("swissmetro.dat", {}, [0], 10_719, 3, {"TRAIN_TT": "number"}),
    ],
)
def test_real_surveys(name, settings, missing, trips, modes, kinds):
    path = real_survey(name)
    opened = open_survey(path, SurveySettings(**settings), SchemaSettings(missing_modes=missing))
    assert sum(1 for _ in opened) == len(opened) == trips
    assert len(opened.modes) == modes
    assert kinds.items() <= opened.columns.items()
    assert len(opened.notes) == len(missing)
