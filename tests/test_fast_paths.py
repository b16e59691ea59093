"""Each short cut gives exactly what its library would."""

import numpy as np
from lightgbm import LGBMClassifier
from river import linear_model, preprocessing
from sklearn.ensemble import RandomForestClassifier

from ensemble.learners.boosting import Boosting
from ensemble.learners.river_models import logistic
from ensemble.learners.sklearn_models import Forest
from ensemble.schema import Column
from ensemble.training import TrainingSet

DRAW = np.random.default_rng(0)
VALUES = DRAW.normal(size=(400, 4)).astype(np.float32)
LABELS = (VALUES[:, :3] + DRAW.normal(size=(400, 3))).argmax(axis=1).astype(np.int16)
VALUES[DRAW.random(VALUES.shape) < 0.1] = np.nan
COLUMNS = tuple(Column(name, None) for name in "wxyz")
TRIPS = TrainingSet(VALUES[:300], LABELS[:300], COLUMNS, tuple("abc"), np.zeros(300, np.int64))


def test_the_forest():
    library = RandomForestClassifier(20, random_state=1).fit(TRIPS.values, TRIPS.labels)
    ours = Forest(TRIPS, 1, {"n_estimators": 20})
    np.testing.assert_array_equal(ours.probabilities(VALUES), library.predict_proba(VALUES))
    np.testing.assert_array_equal(
        ours.probabilities(VALUES[-1:]), library.predict_proba(VALUES[-1:])
    )


def test_the_booster():
    library = LGBMClassifier(random_state=1, n_jobs=1, verbosity=-1).fit(TRIPS.values, TRIPS.labels)
    ours = Boosting(TRIPS, 1, {})
    np.testing.assert_allclose(ours.probabilities(VALUES), library.predict_proba(VALUES), atol=1e-9)


def test_the_online_logistic():
    ours, library = logistic(1), preprocessing.StandardScaler() | linear_model.SoftmaxRegression()
    for row, label in zip(np.nan_to_num(VALUES).tolist(), LABELS.tolist(), strict=True):
        trip = dict(enumerate(row))
        assert ours.predict_proba_one(trip) == library.predict_proba_one(trip)
        for model in (ours, library):
            model.learn_one(trip, label)
