"""What a program may hand to the public functions."""

from math import nan

import numpy as np
import pytest

from modeshift import Ensemble, SurveyError, SurveyTrip, TripError, evaluate, read_survey


def test_nan_is_missing():
    model = Ensemble(preset="paper-onb")
    for km in (0.4, 9.0, np.float32("nan"), 0.7, 12.0):
        model.learn({"km": km}, "walk" if km < 1 else "drive", time=nan, traveller_id=nan)
    assert model.predict({"km": nan}).probabilities == model.predict({}).probabilities
    assert evaluate([SurveyTrip(1, {"km": nan}, "walk")], preset="paper-onb")["trips"] == 1


@pytest.mark.parametrize(("modes", "spelling"), [([], "walk"), (["WALK"], "WALK")])
def test_trips_may_spell_a_mode_in_several_ways(modes, spelling):
    trips = [SurveyTrip(row, {"km": 1.0}, mode) for row, mode in enumerate(["walk", "Walk "] * 2)]
    result = evaluate(trips, {"schema": {"modes": modes}}, preset="paper-onb")
    assert list(result["per_mode"]) == [spelling]
    assert result["accuracy"] == result["baselines"]["last_label"]["accuracy"] == 0.75


def test_a_bad_mode_is_refused_with_its_row():
    with pytest.raises(TripError, match="row 7, mode"):
        evaluate([SurveyTrip(7, {}, "")], preset="paper-onb")


@pytest.mark.parametrize("function", [evaluate, read_survey])
@pytest.mark.parametrize("table", [[{"mode": "walk"}], None])
def test_what_is_neither_a_file_nor_a_frame_gets_a_clear_error(function, table):
    with pytest.raises(SurveyError, match="pandas or Polars frame"):
        function(table, {"preset": "paper-onb"})
