"""Units, and times as numbers, in files."""

import pytest

from ensemble.errors import SurveyError
from ensemble.trips.settings import SchemaSettings
from modeshift.guessing.guess import guess_survey
from modeshift.survey.reader import open_survey
from modeshift.survey.settings import SurveySettings


@pytest.fixture
def file_of(tmp_path):
    def write(name, cells):
        path = tmp_path / "trips.csv"
        rows = (f'"{cell}",{at % 7},{("car", "bus")[at % 2]}\n' for at, cell in enumerate(cells))
        path.write_text(f"{name},other,mode\n" + "".join(rows), encoding="utf-8")
        return path

    return write


def values(survey, name):
    return [trip.features.get(name) for trip in survey]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["4.99 km", "12km", "0"], [4.99, 12, 0]),
        (["12 min", "1 minute", "3\u00a0Mins."], [12, 1, 3]),
        (["35%", "2.5 %"], [35, 2.5]),
        (["km 4,5", "km 1.200,5"], [4.5, 1200.5]),
        (["-3 °C", "4 °C"], [-3, 4]),
        (["5A", "M25", "Year 7", "5M"], ["5A", "M25", "Year 7", "5M"]),
    ],
)
def test_a_column_with_one_unit_is_numbers(file_of, cells, expected):
    assert values(open_survey(file_of("x", cells)), "x") == expected


def test_mixed_units_are_named_with_their_line(file_of):
    path = file_of("x", [f"{at}.5 km" for at in range(40)] + ["3 mi"])
    message = "line 42, column 'x': '3 mi' has another unit than '0.5 km'"
    assert message in open_survey(path).notes[0]
    assert message in guess_survey(path, SurveySettings()).notes[0]
    with pytest.raises(SurveyError, match=message):
        open_survey(path, schema=SchemaSettings(features={"x": "number"}))


def test_init_keeps_a_column_with_a_unit(file_of):
    path = file_of("distance", [f"{at * 37 % 101}.5 km" for at in range(80)])
    assert guess_survey(path, SurveySettings()).features["distance"].value == "number"


@pytest.mark.parametrize(
    ("name", "cell", "expected", "assumed"),
    [
        ("start_ts", "1711350360", "2024-03-25T07:06:00+00:00", ": seconds since 1970"),
        ("start_ts", "1711350360000", "2024-03-25T07:06:00+00:00", "milliseconds"),
        ("timestamp", "1711350360000000", "2024-03-25T07:06:00+00:00", "microseconds"),
        ("StartedAt", "1711350360000000000", "2024-03-25T07:06:00+00:00", "nanoseconds"),
        ("date", "45354", "2024-03-03", "a spreadsheet's date"),
        ("date", "45354,35", "2024-03-03T08:24:00", "a spreadsheet's date"),
        ("start_time", "45354.35", "2024-03-03T08:24:00", "a spreadsheet's date"),
        ("departure", "0.35", "08:24", "a fraction of a day"),
    ],
)
def test_numbers_that_count_time_are_times(file_of, name, cell, expected, assumed):
    survey = open_survey(file_of(name, [cell, cell]))
    assert values(survey, name) == [expected] * 2
    (note,) = survey.notes
    assert assumed in note


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("income", 45354),
        ("income_to_date", 45354),
        ("trip_id", 1711350360),
        ("start_zone", 1711350360),
        ("start_time", 45354),
        ("travel_time", 0.35),
        ("date", 20240303),
        ("timestamp", 20240303081500),
    ],
)
def test_other_numbers_stay_numbers(file_of, name, cell):
    survey = open_survey(file_of(name, [cell, cell]))
    assert (values(survey, name), survey.notes) == ([cell] * 2, [])


def test_a_declared_kind_has_the_last_word(file_of):
    for name, kind, expected in (("date", "number", 45354), ("x", "date", "2024-03-03")):
        schema = SchemaSettings(features={name: kind})
        assert values(open_survey(file_of(name, [45354]), schema=schema), name) == [expected]


def test_a_number_that_is_no_date_among_dates_is_noted(file_of):
    survey = open_survey(file_of("date", [45354, -1]))
    assert values(survey, "date") == ["2024-03-03", None]
    assert "line 3, column 'date': '-1' is no such time" in survey.notes[1]


def test_milliseconds_give_the_time_and_the_order(file_of):
    path = file_of("x", [1711370820000, 1711350360000])
    trips = list(open_survey(path, SurveySettings(time="x", order_by=["x"])))
    assert [trip.time for trip in trips] == [1711350360, 1711370820]
    assert trips[0].local_time is None


def test_init_takes_milliseconds_for_a_date(file_of):
    path = file_of("start_ts", [1711350360000 + at * 9_000_000 for at in range(60)])
    guess = guess_survey(path, SurveySettings())
    assert (guess.time.value, guess.features["start_ts"].value) == ("start_ts", "date")


def test_spellings_of_a_mode_are_one(tmp_path):
    path = tmp_path / "trips.csv"
    path.write_text(
        "km,mode\n1,car\n2,car.\n3,\uff43\uff41\uff52\n4,on foot\n5,on\u00a0 foot\n", "utf-8"
    )
    assert open_survey(path).modes == {"car": 3, "on foot": 2}
