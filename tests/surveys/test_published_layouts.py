"""Joined tables, long files, weights and frames give the trips that one plain file would."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import polars as pl
import pytest

from ensemble.trips.settings import SchemaSettings
from modeshift import ConfigError, SurveyError, evaluate, read_survey
from modeshift.guessing.guess import guess_survey
from modeshift.guessing.layout import guess_layout
from modeshift.guessing.toml_text import as_toml
from modeshift.survey.reader import open_unlabelled
from modeshift.survey.settings import SurveySettings

TRIPS = "person_id,km,mode\n01,1.5,walk\n2,9,car\n01,2,bus\n"
PEOPLE = "PERSON_ID;hh_id;age\n1.0;7;30\n2;8;40\n"
HOUSEHOLDS = '{"HHID": "007", "cars": 0}\n{"HHID": "8", "cars": 2}\n'
JOINED = "person_id,km,hh_id,age,cars,mode\n01,1.5,7,30,0,walk\n2,9,8,40,2,car\n01,2,7,30,0,bus\n"
LONG = (
    "case,alt,choice,time,fare,income\n"
    "1,walk,{no},50,,20\n2,car,{yes},8,,35\n1,bus,{yes},15,2,20\n2,walk,{no},70,,35\n"
    "2,bus,{no},20,3,35\n"
)
MARKED = LONG.format(yes=1, no=0)


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(text, name="trips.csv"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
        return name

    return write


def init(*files, **given):
    return tomllib.loads(as_toml(guess_survey(*guess_layout(files, SurveySettings(**given)))))


def test_households_are_reached_through_people_however_keys_are_spelt(file):
    tables = [file(HOUSEHOLDS, "h.jsonl"), file(PEOPLE, "p.csv")]
    survey = read_survey(file(TRIPS), join=tables)
    assert list(survey) == list(read_survey(file(JOINED, "one.csv")))
    assert survey.notes == []


def test_init_finds_the_trips_and_writes_the_keys(file):
    config = init(file(HOUSEHOLDS, "h.jsonl"), file(TRIPS), file(PEOPLE, "p.csv"))
    assert config["survey"]["join"] == [
        {"file": "p.csv", "keys": ["person_id"]},
        {"file": "h.jsonl", "keys": ["hh_id=HHID"]},
    ]
    assert [trip.features["cars"] for trip in read_survey("trips.csv", config)] == [0, 2, 0]


@pytest.mark.parametrize("place", ["survey/p.csv", "p.csv"])
def test_a_joined_file_is_found_beside_the_configuration_or_here(file, place):
    file(PEOPLE, place)
    config = file('[[survey.join]]\nfile = "p.csv"\n', "survey/a.toml")
    assert "age" in read_survey(file(TRIPS), config).columns


def test_trips_with_no_match_are_reported_and_kept(file):
    survey = read_survey(file(TRIPS + "3,4,car\n,5,car\n"), join=file(PEOPLE + ";9;50\n", "p.csv"))
    assert [trip.features.get("age") for trip in survey] == [30, 40, 30, None, None]
    assert "2 trips with no match in p.csv, first at line 5 ('person_id' = '3')" in survey.notes[0]


@pytest.mark.parametrize("key", ["9,000,013", "9.000.013", "9 000 013", "09000013.0"])
def test_a_key_that_a_spreadsheet_formatted_still_matches(file, key):
    people = file(f"person_id;age\n{key};30\n", "p.csv")
    (trip,) = read_survey(file("person_id,mode\n9000013,car\n"), join=people)
    assert trip.features["age"] == 30


def test_a_repeated_column_is_kept_twice_only_if_it_differs(file):
    trips = file("person_id,age,size,mode\n1,30,1,car\n2,40,2,bus\n")
    people = pd.DataFrame({"person_id": [1, 2], "age": [30.0, 40.0], "size": [1, 5]})
    last = list(read_survey(trips, join=people))[-1]
    assert last.features == {"person_id": 2, "age": 40, "size": 2, "size#2": 5}


@pytest.mark.parametrize(
    ("people", "message"),
    [
        (PEOPLE + "001;9;50\n", "lines 2 and 4: both have 'PERSON_ID' = '1', so the join would"),
        ("id,age\n1,30\n2,40\n", "shares no id column"),
        ("person_id,age\n8,30\n", "no row has a match"),
    ],
)
def test_a_wrong_join_is_refused(file, people, message):
    with pytest.raises(SurveyError, match=message):
        read_survey(file(TRIPS), join=[file(people, "p.csv")])


def test_the_digest_follows_a_joined_file_s_content_and_not_its_name(file):
    tables = file(PEOPLE, "a.csv"), file(PEOPLE, "b.csv"), file(PEOPLE + "3;9;1\n", "c.csv")
    a, b, c = (read_survey(file(TRIPS), join=table).digest for table in tables)
    assert a == b != c


@pytest.mark.parametrize(
    "text",
    [
        MARKED,
        LONG.format(yes="TRUE", no="FALSE"),
        LONG.format(yes="yes", no="no"),
        LONG.format(yes="1", no=""),
        "case,alt,choice,time,fare,income\n1,walk,bus,50,,20\n1,bus,bus,15,2,20\n"
        "2,car,car,8,,35\n2,walk,car,70,,35\n2,bus,car,20,3,35\n",
    ],
)
def test_a_long_file_is_one_trip_for_each_case(file, text):
    first, second = read_survey(file(text), long="case,alt")
    assert first.features == {"time_bus": 15, "time_walk": 50, "fare_bus": 2, "income": 20}
    assert (first.row, first.mode, first.available) == (1, "bus", ("bus", "walk"))
    assert (second.row, second.mode, second.available) == (2, "car", ("bus", "car", "walk"))
    config = init("trips.csv")
    assert (config["survey"]["long"], config["survey"]["target"]) == (["case", "alt"], "choice")
    assert config["schema"]["modes"] == ["bus", "car"]


def test_a_long_file_equals_the_wide_one_that_states_availability(file):
    wide = "av_1,av_2,tt_1,tt_2,choice\n1,0,5,0,1\n1,1,6,7,2\n"
    long = "id,alt,av,tt,choice\n1,1,1,5,1\n1,2,0,0,0\n2,1,1,6,0\n2,2,1,7,1\n"
    trips = list(read_survey(file(long), long="id,alt"))
    assert trips == list(read_survey(file(wide), available="1=av_1,2=av_2"))
    assert [trip.available for trip in trips] == [("1",), ("1", "2")]
    with pytest.raises(SurveyError, match="no column for the mode '1'"):
        read_survey("trips.csv", available={2: "av_2"})
    closed = read_survey(file(wide + "1,0,5,0,2\n"), available="1=av_1,2=av_2")
    assert "line 4: the chosen mode is not available" in closed.notes[0]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,car,1,9,,20", "lines 4 and 7: case '1' has two chosen rows"),
        ("1,bus,0,9,,20", "lines 4 and 7: case '1' has 'bus' twice"),
        ("1,car,perhaps,9,,20", "line 7, column 'choice': 'perhaps' does not mark a choice"),
        (",car,0,9,,20", "line 7, column 'case': the cell is blank"),
    ],
)
def test_a_faulty_case_is_named(file, row, message):
    with pytest.raises(SurveyError, match=message):
        read_survey(file(f"{MARKED}{row}\n"), long="case,alt")


def test_declared_features_keep_the_wide_file_s_names(file):
    features = dict.fromkeys(["TRAIN_TT", "CAR_TT", "co.2"], "number")
    config = {"schema": {"features": features, "aliases": {"TRAIN": 1, "CAR": 2}}}
    (trip,) = read_survey(file("id,alt,TT,CO,choice\n1,1,5,,0\n1,2,7,3,1\n"), config, long="id,alt")
    assert (trip.features, trip.mode) == ({"TRAIN_TT": 5, "CAR_TT": 7, "co.2": 3}, "2")


def test_a_slip_in_an_alternative_s_spelling_makes_no_new_mode(file):
    text = MARKED + "3,walk,1,9,,20\n"
    expected = list(read_survey(file(text), long="case,alt"))
    assert list(read_survey(file(text.replace("walk", "Walk.", 1)), long="case,alt")) == expected


def test_a_case_with_no_chosen_row_is_skipped_with_a_note(file):
    survey = read_survey(file(MARKED + "3,car,0,9,,20\n"), long="case,alt")
    assert len(survey) == 2
    assert any("case '3' has no chosen row" in note for note in survey.notes)


def test_a_value_in_the_chosen_row_alone_does_not_show_which_that_is(file):
    text = "case,alt,choice,km\n1,a,1,5\n1,b,0,\n2,a,0,\n2,b,1,7\n"
    assert [t.features for t in read_survey(file(text), long="case,alt")] == [{"km": 5}, {"km": 7}]


def test_a_long_file_read_as_wide_gets_a_warning(file):
    with pytest.warns(UserWarning, match="give --long case,alt --target choice"):
        evaluate(file(MARKED), preset="paper-onb")
    with pytest.raises(ConfigError, match="CASE,ALTERNATIVE"):
        read_survey("trips.csv", long="case")


def test_a_few_new_cases_get_the_columns_that_the_model_knows(file):
    schema = SchemaSettings(features=dict.fromkeys(["time_bus", "time_car", "time_walk"], "number"))
    settings = SurveySettings(long="case,alt", target="choice")
    (trip,) = open_unlabelled(file("case,alt,time\n9,bus,5\n9,walk,5\n"), settings, schema)
    assert (trip.features, trip.available) == ({"time_bus": 5, "time_walk": 5}, ("bus", "walk"))


def test_unlabelled_rows_keep_their_order_and_the_model_s_kinds(file):
    settings = SurveySettings(order_by="day", ignore="id", weight="w")
    text = "zone,mode\n7,car\n3,\n"
    survey = open_unlabelled(file(text), settings, SchemaSettings(), {"zone": "category"})
    assert len(survey) == 2
    assert [(t.features, t.mode) for t in survey] == [({"zone": "7"}, ""), ({"zone": "3"}, "")]


def test_weighted_shares_match_a_calculation_by_hand(file):
    text = "km;w;mode\n1;1,5;walk\n9;6;car\n8;2,5;car\n3;;walk\n"
    result = evaluate(file(text), preset="paper-onb", weight="W")
    assert result["weighted"]["shares"] == pytest.approx({"walk": 0.15, "car": 0.85})
    survey = read_survey("trips.csv", weight="w")
    assert list(survey.columns) == ["km"]
    assert "line 5, column 'w': the weight is missing" in survey.notes[0]


@pytest.mark.parametrize("weight", ["-2", "heavy", "inf"])
def test_a_bad_weight_is_named(file, weight):
    with pytest.raises(SurveyError, match=f"line 3, column 'w': '{weight}' is not a weight"):
        read_survey(file(f"km,w,mode\n1,1,walk\n2,{weight},car\n"), weight="w")


def test_a_request_s_weight_and_open_modes_are_read_from_json_lines(file):
    full = {"features": {"weight": 70}, "mode": "car", "weight": 2.5, "available": ["car", 2]}
    text = json.dumps(full) + '\n{"features": {"weight": 80}, "mode": "bus"}\n'
    assert [(t.features, t.weight, t.available) for t in read_survey(file(text))] == [
        ({"weight": 70}, 2.5, ("car", "2")),
        ({"weight": 80}, None, None),
    ]


@pytest.mark.parametrize(
    ("columns", "weight", "features"),
    [
        ("WTHHFIN WTPERFIN WTTRDFIN1 WTTRDFIN5D2 WTTRDFIN", "WTTRDFIN", ""),
        ("hh_weight person_weight repwgt12 vehicle_weight", "person_weight", "vehicle_weight"),
        ("expansion_factor body_weight", "expansion_factor", "body_weight"),
        ("Gewicht", "Gewicht", ""),
        ("height weight", None, "height weight"),
    ],
)
def test_init_picks_the_trip_s_weight_and_keeps_all_out(file, columns, weight, features):
    cells = {name: [70.5, 82.5, 70.5, 64.0] for name in ["km", *columns.split()]}
    config = init(file(pd.DataFrame({**cells, "mode": list("aabb")}).to_csv(index=False)))
    assert config["survey"].get("weight") == weight
    assert list(config["schema"]["features"]) == ["km", *features.split()]


def test_frames_give_the_trips_of_their_file(file):
    frame = pd.DataFrame(
        {
            "purpose": pd.Categorical(["work", None]),
            "cars": pd.array([None, 2], "Int64"),
            "licence": pd.array([True, None], "boolean"),
            "start": pd.date_range("2024-03-30 08:00", periods=2, tz="Europe/Paris"),
            7: pd.array([0.1, 2], "float32"),
            "mode": pd.array(["car", "bus"], "string"),
        },
        index=pd.Index(["a", "b"], name="who"),
    )
    roles = {"traveller": "who", "time": "start"}
    expected = list(read_survey(file(frame.to_csv()), **roles))
    polars = pl.from_pandas(frame.reset_index().rename(columns=str))
    for given in (frame, polars, polars.lazy()):
        assert list(read_survey(given, **roles)) == expected


def test_a_pandas_column_may_mix_types():
    frame = pd.DataFrame({"km": [1.5, "2", None], "band": pd.cut([1, 2, 9], [0, 5, 10])})
    trips = list(read_survey(frame.assign(mode=["a", 1, "a"])))
    assert [trip.features.get("km") for trip in trips] == [1.5, 2, None]
    assert (trips[1].mode, trips[2].features) == ("1", {"band": "(5, 10]"})


def test_asking_whether_something_is_a_frame_imports_no_library():
    code = (
        "import sys; from modeshift.survey.frames import is_frame; "
        "sys.exit(is_frame([]) or 'pandas' in sys.modules or 'polars' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
