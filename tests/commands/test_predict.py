"""Predicting a file or a frame that has no modes."""

import csv
import io

import pandas as pd
import pytest

from modeshift import Ensemble, SurveyError, read_survey
from modeshift.cli import main
from modeshift.datasets.city import simulate_city
from service.store.embedded import embedded_redis

from support.environment import write_config
from support.saved_models import own_cache  # noqa: F401
from support.services import ThreadService
from support.survey_files import write_csv
from support.trips import QUICK

SURVEY = {"target": "mode", "traveller": ["traveller"], "time": "time", "ignore": ["time"]}
CONFIG = {**QUICK, "survey": SURVEY}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("predict")
    write_csv(simulate_city(80), folder / "old.csv")
    pd.read_csv(folder / "old.csv").tail(12).drop(columns="mode").to_csv(
        folder / "new.csv", index=False
    )
    model = Ensemble(CONFIG)
    for trip in read_survey(folder / "old.csv", CONFIG):
        mode = trip.mode.replace("walk", "=walk")
        model.learn(trip.features, mode, traveller_id=trip.traveller_id, time=trip.time)
    model.save(folder / "model")
    return folder


@pytest.fixture(scope="module")
def expected(folder):
    model = Ensemble.load(folder / "model")
    return [
        model.predict(trip.features, traveller_id=trip.traveller_id, time=trip.time)
        for trip in list(read_survey(folder / "old.csv", CONFIG))[-12:]
    ]


def predict(capsys, *arguments):
    code, printed = main(["predict", *map(str, arguments)]), capsys.readouterr()
    return code, list(csv.DictReader(io.StringIO(printed.out))), printed.err


def test_a_file_gets_the_models_answers(folder, expected, capsys):
    before = (folder / "model").read_bytes()
    code, rows, said = predict(capsys, folder / "new.csv", "--model", folder / "model")
    assert code == 0
    assert "lacks" not in said
    assert list(rows[0])[:3] == ["row", "predicted", "p_=walk"]
    assert [row["row"] for row in rows] == [str(number) for number in range(1, 13)]
    for row, prediction in zip(rows, expected, strict=True):
        assert row["predicted"] == prediction.mode.replace("=", "'=")
        shares = {mode: float(row[f"p_{mode}"]) for mode in prediction.probabilities}
        assert shares == pytest.approx(prediction.probabilities, abs=1e-9)
    assert (folder / "model").read_bytes() == before


def test_what_a_file_lacks_is_named(folder, tmp_path, capsys):
    trips = pd.read_csv(folder / "new.csv").drop(columns=["traveller", "distance_km"])
    trips.to_csv(file := tmp_path / "few.csv", index=False)
    model = "--model", folder / "model"
    code, _, said = predict(capsys, file, *model, "--output", tmp_path / "out.csv")
    assert (code, len(pd.read_csv(tmp_path / "out.csv"))) == (0, 12)
    assert "1 feature that the model knows, and is predicted without: 'distance_km'" in said
    assert "has no 'traveller'" in said
    assert predict(capsys, file, *model, "--traveller", "person")[0] == 1
    assert "the model itself" in predict(capsys, file, *model, "--output", folder / "model")[2]


def test_a_service_predicts_a_file_and_counts_it_once(folder, tmp_path, capsys):
    with embedded_redis(tmp_path) as store, ThreadService(store) as service:
        client = service.client()
        client.observe(read_survey(folder / "old.csv", CONFIG))
        arguments = "--url", service.url, "--config", write_config(tmp_path, CONFIG)
        first, again = (predict(capsys, folder / "new.csv", *arguments) for _ in range(2))
        assert first == again
        assert (client.status()["labels_seen"], client.shares()["trips"]) == (80, 92)
        trip = list(read_survey(folder / "old.csv", CONFIG))[-1]
        alone = client.predict(trip.features, traveller_id=trip.traveller_id, time=trip.time)
        assert float(first[1][-1]["p_walk"]) == pytest.approx(alone.probabilities["walk"], abs=1e-9)


def test_a_pandas_frame_keeps_its_index_and_leaves_no_trace(folder, expected, tmp_path):
    model = Ensemble.load(folder / "model")
    model.save(tmp_path / "before")
    trips = pd.read_csv(folder / "new.csv").set_axis(list("aabcdefghijk"))
    answers = model.predict_frame(trips)
    assert answers.index.equals(trips.index)
    assert answers["predicted"].tolist() == [prediction.mode for prediction in expected]
    assert answers["p_=walk"].tolist() == [each.probabilities["=walk"] for each in expected]
    model.save(tmp_path / "after")
    assert (tmp_path / "before").read_bytes() == (tmp_path / "after").read_bytes()


def test_empty_rows_and_empty_frames_are_answered(folder):
    model, trips = Ensemble.load(folder / "model"), pd.read_csv(folder / "new.csv")
    answers = model.predict_frame(trips.reindex([0, 99, 1]))
    assert answers.index.tolist() == [0, 99, 1]
    assert answers["predicted"].notna().all()
    assert model.predict_frame(trips.head(0)).shape == (0, answers.shape[1])
    with pytest.warns(UserWarning, match="distance_km"):
        model.predict_frame(trips.drop(columns="distance_km"))
    with pytest.raises(SurveyError, match="not a pandas or Polars frame"):
        model.predict_frame([{"distance_km": 1}])


def test_a_polars_frame_gives_a_polars_frame(folder, expected):
    polars = pytest.importorskip("polars")
    answers = Ensemble.load(folder / "model").predict_frame(polars.read_csv(folder / "new.csv"))
    assert isinstance(answers, polars.DataFrame)
    assert answers["p_=walk"].to_list() == [each.probabilities["=walk"] for each in expected]


def test_evaluate_saves_and_refuses_a_wrong_path_first(folder, tmp_path, capsys):
    online = ["evaluate", str(folder / "old.csv"), "--preset", "paper-wv-online", "--limit", "30"]
    assert main([*online, "--save", str(tmp_path / "no" / "model")]) == 2
    assert main([*online, "--save", str(folder / "old.csv")]) == 2
    assert not capsys.readouterr().out
    assert main([*online, "--save", str(tmp_path / "model")]) == 0
    assert Ensemble.load(tmp_path / "model").status()["labels_seen"] == 30


def learnt(path, survey):
    model = Ensemble({**QUICK, "survey": survey})
    for trip in read_survey(path, **survey):
        model.learn(trip.features, trip.mode, available=trip.available)
    return model


def test_joined_tables_are_asked_for_again(tmp_path, capsys):
    people = pd.DataFrame({"person_id": range(10), "age": range(20, 70, 5)})
    people.to_csv(persons := tmp_path / "persons.csv", index=False)
    trips = pd.DataFrame({"person_id": [*range(10)] * 4, "km": range(40), "mode": ["a", "b"] * 20})
    trips.to_csv(file := tmp_path / "trips.csv", index=False)
    survey = {"join": [persons], "traveller": "person_id"}
    learnt(file, survey).save(model := tmp_path / "model")
    code, rows, said = predict(capsys, file, "--model", model)
    assert (code, len(rows)) == (0, 40)
    assert "joined tables" in said
    assert "'age'" in said
    code, rows, said = predict(capsys, file, "--model", model, "--join", persons)
    assert (code, len(rows)) == (0, 40)
    assert "lacks" not in said


def test_a_long_frame_gets_a_row_for_each_case(tmp_path, capsys):
    rows = [
        {"case": case, "alt": alt, "cost": case % 5 + at, "chosen": int(at == case % 2)}
        for case in range(40)
        for at, alt in enumerate(("bus", "car"))
    ]
    model = learnt(pd.DataFrame(rows), {"long": "case,alt", "target": "chosen"})
    new = pd.DataFrame(rows[:5], index=list("abcde")).drop(columns="chosen")
    answers = model.predict_frame(new)
    assert answers.index.tolist() == ["a", "c", "e"]
    assert answers["p_bus"]["e"] == 1
    model.save(tmp_path / "model")
    new.to_csv(tmp_path / "new.csv", index=False)
    printed = predict(capsys, tmp_path / "new.csv", "--model", tmp_path / "model")[1]
    assert [row["predicted"] for row in printed] == answers["predicted"].tolist()


def test_a_saved_sheet_does_not_bar_other_files(folder, tmp_path, capsys):
    model = Ensemble({**QUICK, "survey": {**SURVEY, "sheet": "Trips"}})
    model.learn({"distance_km": 1}, "walk")
    model.save(tmp_path / "model")
    assert predict(capsys, folder / "new.csv", "--model", tmp_path / "model")[0] == 0
    assert len(model.predict_frame(pd.read_csv(folder / "new.csv"))) == 12
