"""Files whose modes are in people's own words, and targets that hold no modes."""

import random
import tomllib

import pytest

from ensemble.trips.settings import SchemaSettings
from modeshift import SurveyError, SurveyTrip, evaluate, read_survey
from modeshift.cli import main
from modeshift.guessing.guess import guess_survey
from modeshift.guessing.toml_text import as_toml
from modeshift.survey.settings import SurveySettings

RANDOM = random.Random(0)
TYPED = [f"own words {n}" if n % 7 == 0 else RANDOM.choice(["car", "bus"]) for n in range(570)]


@pytest.fixture
def file_of(tmp_path):
    def write(labels, name="mode"):
        kms = [at % 11 + 20 * (label == "e-scooter") for at, label in enumerate(labels)]
        rows = "".join(f"{km},{label}\n" for km, label in zip(kms, labels, strict=True))
        (tmp_path / "trips.csv").write_text(f"km,{name}\n{rows}")
        return tmp_path / "trips.csv"

    return write


def test_init_and_the_reader_take_own_words(file_of, capsys):
    path = file_of([*TYPED, "not_a_trip", *["e-scooter"] * 29], "mode_confirm")
    assert main(["init", str(path)]) == 0
    config = tomllib.loads(capsys.readouterr().out)
    assert config["schema"] == {"not_trips": ["not_a_trip"], "features": {"km": "number"}}
    survey = read_survey(path, config)
    assert len(survey) == 599
    assert "85 different labels, 82 of them used once" in survey.notes[1]
    assert survey.learnt_modes()[-2:] == ("other", "e-scooter")
    assert evaluate(path, config, preset="paper-onb")["per_mode"]["e-scooter"]["predicted"] > 0


@pytest.mark.parametrize("declared", [[], ["car", "bus"]])
def test_aliases_apply_and_rows_that_are_no_trip_are_counted(file_of, declared):
    labels = ["Drove", "bus", "GPS error", "car", "gps error"]
    schema = {"modes": declared, "aliases": {"drove": "car"}, "not_trips": ["gps error"]}
    survey = read_survey(file_of(labels), {"schema": schema})
    assert [(trip.row, trip.mode) for trip in survey] == [(1, "car"), (2, "bus"), (4, "car")]
    assert survey.notes[0].endswith("skipped 2 rows labelled as no trip, first at line 4")
    given = [SurveyTrip(row, {"km": 1.0}, label) for row, label in enumerate(labels)]
    scores = evaluate(given, {"schema": schema}, preset="paper-onb")["per_mode"]
    assert {mode: each["trips"] for mode, each in scores.items()} == {"car": 2, "bus": 1}


def test_a_guess_keeps_given_aliases_and_not_trips(file_of):
    path = file_of(["Drove alone", "bus", "GPS error", "car"])
    given = SchemaSettings(aliases={"drove alone": "car", "lrt": "tram"}, not_trips=["gps error"])
    config = tomllib.loads(as_toml(guess_survey(path, SurveySettings(), given)))
    assert config["schema"]["modes"] == ["bus", "car", "tram"]
    assert read_survey(path, config).modes == {"car": 2, "bus": 1}


ZONES = [f"zone {n}" for n in range(300)]
WRONG = {
    "id": ([f"t{n}" for n in range(600)], "an id or free text"),
    "distance": ([round(RANDOM.expovariate(1), 2) for _ in range(600)], "they are numbers"),
    "text": ([f"went to {n}" if n % 3 else "nothing" for n in range(600)], "free text"),
    "zones": (RANDOM.choices(ZONES, k=3000), "like zones"),
    "busy zones": (RANDOM.choices(ZONES, [1 / n for n in range(1, 301)], k=3000), "like zones"),
}


@pytest.mark.parametrize(("labels", "cause"), WRONG.values(), ids=WRONG)
def test_a_wrong_target_is_refused_with_its_cause(file_of, labels, cause, capsys):
    path = file_of(labels)
    with pytest.raises(SurveyError, match=f"column 'mode'.*{cause}.*check --target"):
        read_survey(path)
    assert main(["init", str(path), "--target", "mode"]) == 1
    assert cause in capsys.readouterr().err
