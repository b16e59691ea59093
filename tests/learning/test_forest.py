"""Our adaptive random forest is River's, except where River's fails."""

import pickle
import random

import pytest
from river.forest import ARFClassifier

from ensemble.learners.river_models import adaptive_random_forest


def trips(count, keys, *, flipped=False):
    draw = random.Random(count)
    for _ in range(count):
        km = draw.random()
        yield {key: km + draw.random() / 10 for key in keys}, int((km > 0.5) != flipped)


def test_it_predicts_as_rivers_while_new_trees_have_inputs_enough():
    ours, rivers = adaptive_random_forest(0), ARFClassifier(leaf_prediction="mc", seed=0)
    for x, y in [*trips(200, range(9)), *trips(200, [7, 2, 4], flipped=True)]:
        ours.learn_one(x, y)
        rivers.learn_one(x, y)
        assert ours.predict_proba_one(x) == rivers.predict_proba_one(x)
    assert rivers.n_drifts_detected()


def test_trees_that_start_on_one_input_learn_from_it():
    ours, rivers = adaptive_random_forest(0), ARFClassifier(leaf_prediction="mc", seed=0)

    def teach(model):
        for x, y in [*trips(200, range(9)), *trips(300, [5], flipped=True)]:
            model.learn_one(x, y)

    with pytest.raises(ValueError, match="max_features"):
        teach(rivers)
    teach(ours)
    for model in (ours, pickle.loads(pickle.dumps(ours))):
        assert [model.predict_one({5: km}) for km in (0.1, 0.9)] == [1, 0]
