"""A model that an earlier release saved opens whole. No pinned file is ever written again."""

import json
from contextlib import nullcontext
from pathlib import Path

import pytest

from modeshift import Ensemble

from support.releases.asking import InProcess, Served, require_answers
from support.releases.folders import LATER, file_of, read_json
from support.saved_models import own_cache  # noqa: F401
from support.services import Service

each_release = pytest.mark.parametrize("release", LATER, ids=lambda folder: folder.name)
each_kind = pytest.mark.parametrize("kind", ["stable", "trimmed", "stock"])


def test_it_answers_and_learns_as_it_did():
    path = Path(__file__).parent / "saved" / "format-1.model"
    model, pinned = Ensemble.load(path), json.loads(path.with_suffix(".json").read_text())
    assert model.status()["labels_seen"] == pinned["labels_seen"]
    assert model.status()["scores"]["accuracy"] == pytest.approx(pinned["accuracy"])
    shares = {mode: its["estimate"] for mode, its in model.shares()["shares"].items()}
    assert shares == pytest.approx(pinned["shares"])
    model.label("waiting", "walk")
    model.label("t3", "walk", correct=True)
    for later in pinned["later"]:
        prediction = model.predict(**later["trip"])
        assert prediction.probabilities == pytest.approx(later["probabilities"], abs=1e-5)
        model.label(prediction.trip_id, later["mode"])


def answers_of(release, kind, part="stages"):
    return read_json(file_of(release, "answers.json"))["saved"][kind][part]


def warning_for(kind):
    return pytest.warns(UserWarning, match="log") if kind == "trimmed" else nullcontext()


@each_release
@each_kind
def test_it_goes_on_learning_correcting_retracting_and_erasing(release, kind):
    with warning_for(kind):
        model = Ensemble.load(release / f"{kind}.model")
    expected = answers_of(release, kind, "expected_accuracy")
    assert model.status()["expected_accuracy"] == pytest.approx(expected, abs=1e-5)
    require_answers((InProcess(model), answers_of(release, kind)))


@each_release
def test_it_loses_nothing_when_it_is_saved_again(release, tmp_path, monkeypatch):
    Ensemble.load(release / "stable.model").save(tmp_path / "again.model")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "with no snapshot"))
    model = Ensemble.load(tmp_path / "again.model")
    require_answers((InProcess(model), answers_of(release, "stable")))


@pytest.mark.slow
@each_release
@each_kind
def test_a_service_starts_from_it_and_answers_alike(release, kind, tmp_path):
    with Service(tmp_path, "--from", release / f"{kind}.model", config={}) as service:
        require_answers((Served(service.http, "default"), answers_of(release, kind)))
