"""The short cuts for trips with many features and for costly fits."""

from array import array

import numpy as np
import pytest

from drift.concept import compare_gains, may_have_risen
from ensemble.errors import TripError
from ensemble.learners.boosting import Boosting
from ensemble.members.adjustments.models import AdjustedModel, TermInputs
from ensemble.members.adjustments.terms import Term, Terms
from ensemble.members.retraining.scheduler import Scheduler
from ensemble.trips.rows import Block
from ensemble.trips.schema import Column, Schema
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.training_set import TrainingSet
from ensemble.trips.validation import TripValidator
from modeshift import SurveyTrip
from modeshift.config.loading import load_config
from modeshift.evaluation.streams import OfflineStream
from modeshift.survey.given_trips import without_nan

NUMBERS = {f"x{at}": float(at) for at in range(300)}
WIDE = {"why": "work", **NUMBERS, "day": "2024-03-31T08:30"}


@pytest.mark.parametrize(
    ("odd", "is_quick"),
    [
        ({}, True),
        ({"x7": -1.0}, True),
        ({"why": "gym"}, True),
        ({"x7": "far"}, False),
        ({"x7": True}, False),
        ({"new": 1.0}, False),
        ({"X7": 70.0}, False),
    ],
)
@pytest.mark.parametrize("comes_first", [False, True])
def test_a_run_of_wide_trips_is_encoded_as_each_is_alone(odd, is_quick, comes_first):
    schema = Schema(SchemaSettings(missing=("-1",)))
    schema.grow(WIDE)
    trip = odd | WIDE | odd if comes_first else WIDE | odd
    trips = [WIDE, WIDE, NUMBERS, NUMBERS, trip, trip]
    together = list(schema.encode_many(trips))
    for (row, is_novel), each in zip(together, trips, strict=True):
        np.testing.assert_equal((list(row), is_novel), schema.encode(each))
    assert isinstance(together[-1][0], array) == is_quick


def test_names_that_have_passed_before_are_checked_as_they_were_then():
    validator = TripValidator(SchemaSettings())
    sent = {**WIDE, "why": " work ", "x1": None, "x2": 2, "x3": np.float32(3), "x4": True}
    first, again = (validator.trip(sent)["features"] for _ in range(2))
    assert repr(first) == repr(again)
    assert (again["why"], repr(again["x2"]), "x1" in again) == ("work", "2.0", False)
    for bad in (float("nan"), float("inf"), -1e21, [1]):
        with pytest.raises(TripError, match=r"features\.x9"):
            validator.trip({**WIDE, "x9": bad})


@pytest.mark.parametrize("other", [1.0, "work", None, 10**400, float("inf")])
@pytest.mark.parametrize("nan", [float("nan"), np.float32("nan")])
def test_nan_is_missing_whatever_stands_beside_it(other, nan):
    assert without_nan({"a": other, "b": nan}) == {"a": other, "b": None}


def test_corrections_of_one_model_share_its_predictions_of_a_block():
    class Counted:
        rows = 0

        def probabilities(self, values):
            self.rows += len(values)
            return np.column_stack([values[:, 0], 1 - values[:, 0]])

    schema, model = Schema(SchemaSettings()), Counted()
    schema.grow({"share": 0.5})
    rows = Block(schema, [{"features": {"share": at / 8}} for at in range(1, 8)]).rows()
    inputs = TermInputs(model, Terms([Term(0), Term(1)], 2))
    rows[0].probabilities(inputs)
    doubled = rows[3].probabilities(AdjustedModel(inputs, np.log([2.0, 1.0])))
    assert (doubled.tolist(), model.rows) == (pytest.approx([2 / 3, 1 / 3]), 7)


@pytest.mark.parametrize(
    ("rows", "bag_above", "share"), [(8000, 12, None), (8000, 2.43, 0.45), (5000, 1, None)]
)
def test_only_a_costly_fit_on_many_trips_draws_a_share_of_them(rows, bag_above, share):
    draw = np.random.default_rng(0)
    values, labels = draw.random((rows, 4), np.float32), draw.integers(3, size=rows, dtype=np.int16)
    columns = tuple(Column(name, None) for name in "wxyz")
    trips = TrainingSet(values, labels, columns, tuple("abc"), np.zeros(rows, np.int64))
    plain = {"bagging_fraction": share, "bagging_freq": 1} if share else {}
    ours, expected = (
        Boosting(trips, 1, {"num_iterations": 2, **options}).probabilities(values[:20])
        for options in ({"bag_above": bag_above}, plain)
    )
    np.testing.assert_array_equal(ours, expected)


def test_a_member_with_many_modes_and_columns_refits_less_often(monkeypatch):
    begin, stops = Scheduler.begin, []

    def noted(scheduler, task, *rest, **lag):
        stops.append(task.stop)
        begin(scheduler, task, *rest, **lag)

    def trips_before_the_first_refit(modes, columns):
        strategy = {"tests": ["concept"], "train_on": "cache", "first_fit": 120, "growth": 0.25}
        member = {"name": "tree", "learner": "tree", "corrections": True, "strategy": strategy}
        stream = OfflineStream(load_config({"ensemble": {"members": [member]}}).spec(), None)
        features = dict(list(NUMBERS.items())[:columns])
        stops.clear()
        list(stream.run([SurveyTrip(at, features, f"m{at % modes}") for at in range(165)], 0))
        return stops[1] - stops[0]

    monkeypatch.setattr(Scheduler, "begin", noted)
    assert [trips_before_the_first_refit(*size) for size in ((2, 5), (4, 150), (12, 200))] == [
        20,
        20,
        40,
    ]


def test_the_quick_look_at_the_gains_hides_no_detection():
    draw, outcomes = np.random.default_rng(0), set()
    for rise in np.linspace(-1, 3, 120):
        windows = draw.normal(size=draw.integers(5, 100)), rise + draw.normal(size=10)
        outcomes.add((may_have_risen(*windows, 0.001), compare_gains(*windows, 0.001).drifted))
    assert outcomes - {(True, False)} == {(False, False), (True, True)}
