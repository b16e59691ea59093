"""Each short cut gives what its library would."""

import pickle
from math import isnan

import numpy as np
import pytest
from lightgbm import LGBMClassifier
from river.forest import ARFClassifier
from river.linear_model import SoftmaxRegression
from river.naive_bayes import GaussianNB
from river.optim import SGD
from river.preprocessing import StandardScaler
from sklearn.ensemble import RandomForestClassifier

from ensemble.learners.boosting import Boosting
from ensemble.learners.online_logistic import OnlineLogistic
from ensemble.learners.river_models import adaptive_random_forest, naive_bayes
from ensemble.learners.sklearn_models import Forest
from ensemble.trips.schema import Column
from ensemble.trips.training_set import TrainingSet

DRAW = np.random.default_rng(0)
VALUES = DRAW.normal(size=(400, 4)).astype(np.float32)
LABELS = (VALUES[:, :3] + DRAW.normal(size=(400, 3))).argmax(axis=1).astype(np.int16)
VALUES[DRAW.random(VALUES.shape) < 0.1] = np.nan
COLUMNS = tuple(Column(name, None) for name in "wxyz")
TRIPS = TrainingSet(VALUES[:300], LABELS[:300], COLUMNS, tuple("abc"), np.zeros(300, np.int64))


@pytest.mark.parametrize("trees", [1, 2, 21])
def test_the_forest(trees):
    library = RandomForestClassifier(trees, random_state=1).fit(TRIPS.values, TRIPS.labels)
    ours = pickle.loads(pickle.dumps(Forest(TRIPS, 1, {"n_estimators": trees})))
    many = np.tile(VALUES, (70, 1))
    np.testing.assert_array_equal(ours.probabilities(many), library.predict_proba(many))
    np.testing.assert_array_equal(
        ours.probabilities(VALUES[-1:]), library.predict_proba(VALUES[-1:])
    )


@pytest.mark.parametrize("options", [{}, {"feature_fraction": 0.5}])
def test_the_booster(options):
    library = LGBMClassifier(random_state=1, n_jobs=1, verbosity=-1, force_row_wise=True, **options)
    library.fit(TRIPS.values, TRIPS.labels)
    ours = Boosting(TRIPS, 1, options)
    np.testing.assert_allclose(ours.probabilities(VALUES), library.predict_proba(VALUES), atol=1e-9)


@pytest.mark.parametrize(
    ("ours", "library"),
    [
        (OnlineLogistic(1), StandardScaler() | SoftmaxRegression()),
        (OnlineLogistic(1, l2=0.5), StandardScaler() | SoftmaxRegression(l2=0.5)),
        (OnlineLogistic(1, learning_rate=0.1), StandardScaler() | SoftmaxRegression(SGD(0.1))),
        (naive_bayes(1), GaussianNB()),
    ],
)
def test_an_online_learner(ours, library):
    for count, (row, label) in enumerate(zip(VALUES.tolist(), LABELS.tolist(), strict=True)):
        # Values go missing, one is constant, and a feature and a mode come late.
        trip = {key: value for key, value in enumerate([*row, 3.0]) if not isnan(value)}
        if count > 200:
            trip[9], label = 1e12 * (count % 3), 7 if count % 9 == 0 else label
        expected = library.predict_proba_one(trip)
        assert ours.predict_proba_one(trip) == pytest.approx(expected, abs=1e-12)
        for model in (ours, library):
            model.learn_one(trip, label)


@pytest.mark.parametrize("options", [{}, {"disable_weighted_vote": True, "lambda_value": 1}])
def test_the_adaptive_forest(options):
    ours = adaptive_random_forest(1, n_models=3, **options)
    library = ARFClassifier(3, max_depth=60, leaf_prediction="mc", seed=1, **options)
    for count, row in enumerate(np.random.default_rng(1).normal(size=(3000, 4)).tolist()):
        # The rule turns round twice, so that trees are replaced.
        trip, label = dict(enumerate(row)), ((row[0] > 0) + count // 1000) % 3
        if count:
            assert ours.predict_proba_one(trip) == library.predict_proba_one(trip)
        for model in (ours, library):
            model.learn_one(trip, label)
    assert library.n_drifts_detected()
