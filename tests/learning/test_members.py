"""One suite for every registered learner."""

import copy
import pickle
import random

import pytest

from ensemble.learners import BATCH_LEARNERS, ONLINE_LEARNERS
from modeshift import Ensemble

STRATEGY = {"tests": ["performance"], "drop": 0.01, "window": 80, "first_fit": 80, "comparison": 20}
SMALL = {"forest": {"n_estimators": 10}, "lightgbm": {"num_iterations": 20}}
CHOICE = {
    "coefficients": {"KM": {"walk": "km"}, "WORK": {"walk": {"when": {"purpose": "work"}}}},
    "latent": {"starts": 1},
}
SLOW = {"latent-class": pytest.mark.slow}

pytestmark = pytest.mark.parametrize(
    "learner",
    [pytest.param(name, marks=SLOW.get(name, ())) for name in [*ONLINE_LEARNERS, *BATCH_LEARNERS]],
)


def alone(learner, seed=0):
    member = {"name": "only", "learner": learner, "options": SMALL.get(learner, {})}
    if learner in BATCH_LEARNERS:
        member["strategy"] = STRATEGY
    return Ensemble(
        {
            "preset": "paper-ds-online",
            "ensemble": {"members": [member], "seed": seed},
            "choice": CHOICE,
        }
    )


def trips(count, seed=0, far="drive"):
    draw = random.Random(seed)
    for _ in range(count):
        km = draw.uniform(0, 10)
        features = {"km": km, "purpose": draw.choice(["work", "shop", "gym"]), "age": draw.random()}
        del features[draw.choice(["purpose", "age"])]
        yield features, "walk" if km < 5 else far


def trips_of_widths(phases, seed):
    """Behaviour changes with each phase, so that forests start new trees on its trips."""
    draw = random.Random(seed)
    for phase, (width, count) in enumerate(phases):
        for _ in range(count):
            km = draw.uniform(0, 10)
            features = [("km", km), *((f"km by route {i}", km + draw.random()) for i in range(8))]
            yield dict(features[:width]), ["walk", "drive"][(km > 5) ^ phase % 2]


def teach(model, labelled):
    for features, mode in labelled:
        model.learn(features, mode)
    return model


def opinions(model):
    return [model.predict(features).probabilities for features, _ in trips(20, seed=9)]


def failures(model):
    return model.status()["members"][0]["last_failure"]


def test_it_learns_from_trips_with_missing_features(learner):
    model = teach(alone(learner), trips(400))
    assert [model.predict({"km": km}).mode for km in (0.5, 9.5)] == ["walk", "drive"]
    assert sum(model.predict({}).probabilities.values()) == pytest.approx(1)
    assert failures(model) is None


def test_it_takes_up_a_new_mode(learner):
    model = teach(teach(alone(learner), trips(160)), trips(700, seed=1, far="train"))
    assert model.predict({"km": 9.5, "age": 0.5}).mode == "train"


def test_it_uses_a_feature_that_its_first_trips_lacked(learner):
    early = [({"noise": 1.0 * (row % 3)}, ["walk", "drive"][row % 2]) for row in range(5)]
    model = teach(teach(alone(learner), early), trips(400))
    assert [model.predict({"km": km}).mode for km in (0.5, 9.5)] == ["walk", "drive"]


def test_a_restored_copy_goes_on_exactly_as_the_original(learner):
    original = teach(alone(learner), trips(170))
    restored = pickle.loads(pickle.dumps(original))
    for model in (original, restored):
        teach(model, trips(200, seed=1, far="train"))
    assert opinions(restored) == opinions(original)


def test_it_is_seeded_and_predicting_changes_nothing(learner):
    left_alone, questioned = alone(learner), alone(learner)
    for features, mode in trips(200):
        questioned.predict({"km": 1e6, "purpose": "new", "unheard of": 1})
        questioned.learn(copy.copy(features), mode)
        left_alone.learn(features, mode)
    assert opinions(questioned) == opinions(left_alone)


def test_extreme_and_conflicting_values_do_not_break_it(learner):
    odd = [{"km": 1e20}, {"km": -1e20}, {"km": 5e-324}, {"km": "far"}, {"purpose": 3}, {}]
    model = teach(alone(learner), trips(40))
    teach(model, [(features, "walk") for features in odd])
    teach(model, trips(150, seed=1))
    for features in odd:
        assert sum(model.predict(features).probabilities.values()) == pytest.approx(1)
    assert failures(model) is None


@pytest.mark.parametrize("features", [{}, {"km": 1.0}, {"purpose": "work"}])
@pytest.mark.parametrize("modes", [["walk"], ["walk", "walk", "drive"]])
def test_it_copes_with_nothing_to_learn_from(learner, features, modes):
    model = teach(alone(learner), [(features, modes[row % len(modes)]) for row in range(100)])
    assert model.predict(features).mode == "walk"
    assert failures(model) is None


@pytest.mark.parametrize(
    "phases",
    [[(9, 200), (1, 120), (9, 60)], [(9, 200), (0, 30), (2, 120)], [(0, 10), (1, 90), (9, 120)]],
    ids=["many, one, many", "many, none, two", "none, one, many"],
)
def test_it_never_fails_however_few_features_a_trip_has(learner, phases):
    for seed in range(3 if learner in ONLINE_LEARNERS else 1):
        assert failures(teach(alone(learner, seed), trips_of_widths(phases, seed))) is None
