"""`modeshift init`, the leak warning and the example configurations."""

import io
import json
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from modeshift import read_survey
from modeshift.cli import main
from modeshift.config.loading import load_config
from modeshift.guessing.guess import guess_survey
from modeshift.guessing.leaks import leak_warnings
from modeshift.guessing.sample import Sample
from modeshift.guessing.toml_text import as_toml
from modeshift.survey.settings import SurveySettings

from support.environment import ROOT, real_survey
from support.trips import QUICK

ROWS = 600
STEP = np.arange(ROWS)


@pytest.fixture
def init(capsys):
    def run_init(path, *options):
        code = main(["init", str(path), *options])
        shown = capsys.readouterr()
        assert code == 0, shown.err
        return tomllib.loads(shown.out), shown.out

    return run_init


@pytest.fixture
def trips():
    """Strong predictors that are honest, and a mode."""
    random = np.random.default_rng(0)
    km = random.lognormal(1, 1, ROWS).round(2)
    has_car = random.random(ROWS) < 0.6
    drives = has_car & (random.random(ROWS) < 0.92)
    mode = np.where(km < 0.8, "walk", np.where(drives, "car", "bus"))
    car_minutes = np.where(has_car, km * 2, np.nan)
    columns = {"km": km, "has_car": has_car, "car_minutes": car_minutes, "mode": mode}
    return pd.DataFrame(columns)


@pytest.fixture
def write(tmp_path):
    def write_survey(frame, **options):
        frame.to_csv(tmp_path / "survey.csv", index=False, **options)
        return tmp_path / "survey.csv"

    return write_survey


REAL = {
    "london.csv.gz": {
        "target": "travel_mode",
        "traveller": ["household_id", "person_n"],
        "time": "start_time_linear",
        "order_by": ["travel_year", "travel_month", "travel_date", "start_time_linear"],
        "ignore": ["trip_id", "trip_n", "survey_year", "travel_year"],
    },
    "nhts2022.csv.gz": {
        "target": "trptrans",
        "traveller": ["houseid", "personid"],
        "time": "strttime",
        "ignore": ["tdaydate", "seq_tripid", "vehtype", "drvr_flg"],
    },
    "optima.dat": {
        "target": "Choice",
        "traveller": ["ID"],
        "weight": "Weight",
        "ignore": ["Weight"],
    },
    "swissmetro.dat": {"target": "CHOICE", "traveller": ["ID"]},
}
UNKNOWN_MODES = {"optima.dat": ["-1"], "swissmetro.dat": ["0"]}


@pytest.mark.parametrize("name", REAL)
def test_init_then_evaluate_with_no_edit(name, init, tmp_path, capsys):
    config, text = init(path := real_survey(name))
    assert config["survey"] == REAL[name]
    assert config["schema"].get("missing_modes") == UNKNOWN_MODES.get(name)
    (tmp_path / "c.toml").write_text(text)
    options = ["--config", str(tmp_path / "c.toml"), "--preset", "paper-arf", "--limit", "500"]
    assert main(["evaluate", str(path), *options, "--json"]) == 0
    shown = capsys.readouterr()
    assert json.loads(shown.out)["trips"] == 500
    assert "gives the mode away" not in shown.err


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("london.csv.gz", 81_086),
        ("nhts2022.csv.gz", 31_074),
        ("optima.dat", 2_265 - 359),
        ("swissmetro.dat", 10_728 - 9),
    ],
)
def test_the_examples_read_their_surveys_and_leak_nothing(name, size):
    example = ROOT / "examples" / f"{name.partition('.')[0]}.toml"
    survey = read_survey(real_survey(name), example)
    assert len(survey) == size
    assert set(survey.modes) == set(load_config(example).schema_.modes)
    assert leak_warnings(survey) == []


def test_the_leaks_of_the_nhts_are_warned_of():
    vehicle, driver = leak_warnings(read_survey(real_survey("nhts2022.csv.gz"), target="trptrans"))
    assert "--ignore 'vehtype'" in vehicle
    assert "--ignore 'drvr_flg'" in driver


def test_the_same_configuration_serves(city_files, init, start):
    config, _ = init(city_files[0])
    assert (config["survey"]["traveller"], config["survey"]["time"]) == (["traveller"], "time")
    assert config["schema"]["features"]["time"] == "date"
    trip = next(iter(read_survey(city_files[0], config)))
    http = start(config={**config, **QUICK}).http
    body = {"features": trip.features, "traveller_id": trip.traveller_id, "time": trip.time}
    assert http.post("/observe", json={"trips": [{**body, "mode": trip.mode}]}).status_code == 200
    assert http.post("/predict", json=body).json()["mode"] == trip.mode


CODES = {"car": 10, "bus": 20, "walk": 30}
LEAKS = {
    "copy": lambda t: t["mode"].str.upper(),
    "recoding": lambda t: t["mode"].map(CODES),
    "finer recoding": lambda t: t["mode"].map(CODES) + STEP % 4,
    "recoding with slips": lambda t: t["mode"].map(CODES).mask(STEP % 40 == 0, 10),
    "recoding with noise": lambda t: t["mode"].map(CODES) + np.sin(STEP),
    "flag": lambda t: t["mode"] == "walk",
    "missing for some modes": lambda t: t["km"].where(t["mode"] != "walk"),
    "zero for some modes": lambda t: t["km"].where(t["mode"] == "bus", 0),
    "coded as not asked": lambda t: t["km"].where(t["mode"] == "car", -1 - STEP % 2 * 8),
    "asked of one mode": lambda t: t["km"].where((t["mode"] == "car") & (STEP % 2 == 0)),
}


@pytest.mark.parametrize("leak", LEAKS)
def test_a_leak_is_left_out_and_warned_of(leak, trips, write, init):
    path = write(trips.assign(extra=LEAKS[leak]))
    config, text = init(path)
    assert list(config["schema"]["features"]) == ["km", "has_car", "car_minutes"]
    assert '"extra",  # gives the mode away' in text
    (warning,) = leak_warnings(read_survey(path))
    assert "--ignore 'extra'" in warning
    assert leak_warnings(read_survey(path, config)) == []


def test_a_long_file_sorted_by_mode_is_sampled_all_over(trips, write, init):
    long = pd.concat([trips.assign(extra=LEAKS["flag"])] * 40).sort_values("mode")
    long.iloc[-1, long.columns.get_loc("mode")] = "ferry"
    path = write(long)
    config, _ = init(path)
    assert config["survey"]["ignore"] == ["extra"]
    assert config["schema"]["modes"] == ["bus", "car", "ferry", "walk"]
    assert len(Sample(path, SurveySettings())) < len(long)
    assert len(leak_warnings(read_survey(path))) == 1


def test_a_measure_that_settles_the_mode_is_no_leak(trips, write):
    trips["mode"] = pd.cut(trips["km"], [0, 1, 5, 1000], labels=["walk", "bus", "car"])
    assert leak_warnings(read_survey(write(trips))) == []


@pytest.mark.parametrize(
    "names",
    [
        "HOUSEID PERSONID TDTRPNUM STRTTIME WTTRDFIN WHYTO TRPTRANS",
        "H_ID P_ID W_ID W_SZ W_GEW zweck hvm",
        "SAMPN PERNO PLANO DEP_TIME EXPFAC TPURP MODE",
        "HHID OPID VerplID VertrekTijd FactorV MotiefV KHvm",
        "Household_No Person_No Trip_No Departure_Time Trip_Weight Purpose Main_Mode",
    ],
)
def test_the_names_of_other_surveys(names, trips, write, init):
    house, person, trip, start, weight, purpose, mode = names.split()
    columns = {
        house: 1000 + STEP // 6,
        person: STEP // 3 % 2 + 1,
        trip: STEP % 3 + 1,
        start: [f"{730 + 400 * (step % 3) + step % 20:04}" for step in STEP],
        weight: 1.5 + STEP // 6,
        purpose: STEP % 7 + 1,
        "household": STEP // 6 % 5 + 1,
        "usual_mode": STEP // 3 % 4,
        mode: trips["mode"].map(CODES),
    }
    config, _ = init(write(pd.DataFrame(columns), sep=";"))
    roles = {"target": mode, "traveller": [house, person], "time": start, "ignore": [trip, weight]}
    assert config["survey"] == {**roles, "weight": weight}
    kinds = {start: "number", purpose: "category", "household": "number", "usual_mode": "category"}
    assert config["schema"]["features"] == kinds


def test_a_clock_is_no_time_for_travellers_with_several_days(trips, write, init):
    days = [f"2024-03-{step % 6 + 20}" for step in STEP]
    clocks = [f"{7 + step % 6}:00" for step in STEP]
    config, _ = init(write(trips.assign(user=STEP // 6, date=days, start=clocks)))
    assert config["survey"] == {
        "target": "mode",
        "traveller": ["user"],
        "order_by": ["date", "start"],
    }


def test_a_duration_named_time_is_a_feature(trips, write, init):
    config, _ = init(write(trips.assign(person=STEP // 6, time=trips["km"] * 3)))
    assert config["survey"] == {"target": "mode", "traveller": ["person"]}


def test_unnamed_identifiers_and_a_mode_known_by_its_words(trips, write, init):
    extra = {"a": STEP + 5, "b": [f"x{step * 7919 % 1000}" for step in STEP], "class": STEP % 2}
    config, _ = init(write(trips.rename(columns={"mode": "how"}).assign(**extra)))
    assert config["survey"] == {"target": "how", "ignore": ["a", "b"]}


def test_a_code_is_missing_only_if_it_is_real_nowhere(trips, write, init):
    trips["income"] = np.choose(STEP % 5, [-9, -1, 999, 1, 2])
    assert init(write(trips))[0]["schema"]["missing"] == ["-1", "-9", "999"]
    config, text = init(write(trips.assign(celsius=STEP % 23 - 4)))
    assert config["schema"]["missing"] == ["-9", "999"]
    assert "'celsius'" in text


@pytest.mark.parametrize(
    ("codes", "unknown"),
    [
        ([0] * 8 + [1, 2] * 96, None),
        ([0] + [1, 2] * 99, ["0"]),
        ([-1, 1], None),
        ([-8, 1, 2, 97, 99], ["-8", "99"]),
        (["Car", "car", "Bus", "Don't know"], ["Don't know"]),
    ],
)
def test_codes_that_are_no_mode(codes, unknown, trips, write, init):
    path = write(trips.assign(mode=np.resize(codes, ROWS)))
    config, _ = init(path)
    assert config["schema"].get("missing_modes") == unknown
    assert set(read_survey(path, config).modes) == set(config["schema"]["modes"])


def test_options_win_and_are_carried_over(trips, write, init):
    path = write(trips.assign(person=STEP // 3, who=STEP // 2, day="1/2/2024"), sep=";")
    options = "--target HAS_CAR --traveller who --time km --order-by km --ignore car_minutes"
    config, _ = init(path, *options.split(), "--date-order", "day-first", "--separator", ";")
    assert config["survey"] == {
        "target": "has_car",
        "traveller": ["who"],
        "time": "km",
        "order_by": ["km"],
        "ignore": ["car_minutes", "person"],
        "date_order": "day-first",
        "separator": ";",
    }
    assert read_survey(path, config).columns == {"km": "number", "mode": "category", "day": "date"}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,b\n1,2\n2,1\n", [], "name it with --target"),
        ("mode,km\ncar,2\n", ["--target", "mdoe"], "the nearest is 'mode'"),
        ("mode,km\n,2\n", ["--target", "mode"], "no row has a mode"),
        ("mode,km\n" + "".join(f"m{n},1\n" for n in range(70)), ["--target", "mode"], "64 modes"),
        ("mode,trip_id\ncar,1\nbus,2\n", [], "no column is left"),
        ("mode,day\ncar,1/2/2024\nbus,2/3/2024\n", [], "--date-order"),
        ("mode,to\ncar,home\nbus,work\n", ["--time", "to"], "not a time"),
        ("mode,km\n", [], "no rows"),
    ],
)
def test_what_cannot_work_is_refused_in_one_line(text, options, message, tmp_path, capsys):
    (tmp_path / "s.csv").write_text(text)
    assert main(["init", str(tmp_path / "s.csv"), *options]) == 1
    shown = capsys.readouterr()
    (line,) = shown.err.splitlines()
    assert message in line
    assert not shown.out


def test_standard_input(init, monkeypatch):
    survey = io.BytesIO("mode,Größe\nvélo,2\nbus,3\n".encode())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(survey))
    assert init("-")[0]["schema"] == {"modes": ["bus", "vélo"], "features": {"Größe": "number"}}


AWKWARD = st.text(st.sampled_from("a.\"'\\#[]=, \n\t\x1b\x7f\x9b\u2028é😀"), max_size=6)


@settings(max_examples=25)
@given(AWKWARD, AWKWARD, AWKWARD)
def test_any_name_or_mode_survives_as_toml(tmp_path_factory, feature, empty, mode):
    feature, empty, mode = f"f{feature}x", f"e{empty}x", f"m{mode}x"
    path = tmp_path_factory.getbasetemp() / "awkward.parquet"
    pd.DataFrame({feature: [1, 2], empty: [np.nan] * 2, "mode": [mode, "car"]}).to_parquet(path)
    text = as_toml(guess_survey(path, SurveySettings()))
    assert text.replace("\n", "").isprintable()
    survey = read_survey(path, config := tomllib.loads(text))
    assert config["survey"]["ignore"] == [empty]
    assert (list(survey.columns), list(survey.modes)) == ([feature], [mode, "car"])


def test_postcodes_are_codes_and_a_very_rare_mode_is_flagged(init, trips, tmp_path):
    names = ["Postcode", "home_zip", "PLZ", "zipcode"]
    trips = trips.assign(**dict.fromkeys(names, 1011 + STEP % 5))
    trips.loc[:2, "mode"] = "Bicycle"
    trips.to_csv(tmp_path / "s.csv", index=False)
    config, text = init(tmp_path / "s.csv")
    assert {config["schema"]["features"][name] for name in names} == {"category"}
    assert '"Bicycle",  # 3 trips; very rare' in text
    assert text.count("; very rare") == 1
    assert "missing_modes" in text
