"""A model that an earlier release saved opens whole. No file in `saved/` is ever written again."""

import json
from pathlib import Path

import pytest

from modeshift import Ensemble
from modeshift.in_process.saving.reading import FORMAT

from support.saved_models import own_cache  # noqa: F401


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_it_answers_and_learns_as_it_did(version):
    path = Path(__file__).parent / "saved" / f"format-{version}.model"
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
