import random
from dataclasses import replace

import numpy as np
import pytest
from sklearn import metrics

from ensemble.scores.rolling import Rolling
from ensemble.scores.scores import Scores
from ensemble.trips.cache import Cache
from ensemble.voting.combiners import Switching, Voting
from modeshift import Ensemble
from modeshift.config.loading import load_config
from modeshift.datasets.city import Change, simulate_city
from modeshift.evaluation.streams import OfflineStream

from support.trips import QUICK, answers, bodies, in_process

CITY = list(simulate_city(450, changes=[Change(200, "habits"), Change(300, "new-mode")]))
FEATURE_DRIFT = {"tests": ["feature"], "window": 100, "first_fit": 100, "comparison": 50}


def with_members(*members, **settings):
    return Ensemble({"preset": "paper-ds-online", "ensemble": {"members": members, **settings}})


def tree(**strategy):
    return {"name": "tree", "learner": "tree", "strategy": {**FEATURE_DRIFT, **strategy}}


def teach(model, count, *, short, noise=0.0):
    """`season` always drifts, so every check retrains. It says nothing of the mode."""
    draw = random.Random(model.status()["labels_seen"])
    first = model.status()["labels_seen"]
    for row in range(first, first + count):
        km = draw.uniform(0, 10)
        mode = (
            short if (km < 5) != (draw.random() < noise) else {"walk": "drive"}.get(short, "walk")
        )
        model.learn({"km": km, "season": row // 100}, mode)
    return model.status()["members"][0]


def offline(trips, config=QUICK, delay=0):
    stream = OfflineStream(load_config(config).spec(), None)
    return answers(ballot for _, ballot in stream.run(trips, delay))


def test_a_better_shadow_is_promoted_after_its_comparison_and_not_before():
    model = with_members(tree(train_on="window"))
    teach(model, 100, short="walk")
    member = teach(model, 149, short="drive")
    assert (member["detections"], member["shadow"]["compared"]) == (1, 49)
    assert model.predict({"km": 1}).mode == "walk"
    member = teach(model, 1, short="drive")
    assert (member["replacements"], member["rejections"], member["shadow"]) == (1, 0, None)
    assert model.predict({"km": 1}).mode == "drive"


def test_a_worse_shadow_is_dropped():
    model = with_members(tree(train_on="window"))
    teach(model, 100, short="walk")
    teach(model, 100, short="drive")
    member = teach(model, 50, short="walk")
    assert (member["replacements"], member["rejections"], member["shadow"]) == (0, 1, None)
    assert model.predict({"km": 1}).mode == "walk"


@pytest.mark.parametrize(("train_on", "trips"), [("window", 100), ("since-replacement", 150)])
def test_the_retraining_window(train_on, trips):
    model = with_members(tree(train_on=train_on))
    teach(model, 100, short="walk")
    assert teach(model, 200, short="drive")["replacements"] == 1  # At label 250.
    teach(model, 50, short="drive")
    member = teach(model, 100, short="walk")
    assert (member["replacements"], member["trained_on"]) == (2, trips)


def test_a_batch_member_votes_for_the_majority_until_its_first_fit():
    model = with_members(tree(first_fit=5))
    assert model.predict({}).mode is None
    for km, mode in [(1, "walk"), (9, "drive"), (8, "drive"), (7, "drive")]:
        model.learn({"km": km}, mode)
    assert model.predict({"km": 1}).probabilities == {"walk": 0.25, "drive": 0.75}
    model.learn({"km": 2}, "walk")
    assert model.predict({"km": 1}).mode == "walk"


def test_a_baseline_is_never_retrained():
    model = with_members(tree(tests=[]))
    teach(model, 100, short="walk")
    member = teach(model, 400, short="drive")
    assert (member["fits"], member["detections"]) == (1, 0)


def test_a_fit_takes_effect_its_lag_later():
    model = with_members(tree(), lag=4)
    assert teach(model, 103, short="walk")["trained_on"] == 0
    assert teach(model, 1, short="walk")["trained_on"] == 100


def test_a_member_that_fails_is_reported_and_the_stream_goes_on():
    broken_fit = {**tree(), "options": {"max_depth": -1}}
    broken_vote = {"name": "arf", "learner": "arf", "options": {"lambda_value": "much"}}
    model = with_members(broken_fit, broken_vote, {"name": "onb", "learner": "online-naive-bayes"})
    teach(model, 300, short="walk")
    first, second, _ = model.status()["members"]
    assert "max_depth" in first["last_failure"]
    assert second["failures"] == 300
    prediction = model.predict({"km": 1}, explain=True)
    assert prediction.mode == "walk"
    assert (prediction.members[1]["mode"], prediction.members[1]["weight"]) == (None, 0)


def test_an_overgrown_forest_starts_afresh():
    model = with_members({"name": "arf", "learner": "arf", "max_nodes": 10})
    assert teach(model, 2500, short="walk")["trained_on"] <= 2000
    assert model.predict({"km": 1}).mode == "walk"


def test_members_are_scored_on_the_votes_they_cast():
    model = with_members(tree(first_fit=4), score_window=1)
    model.learn({"km": 9}, "drive")
    early = model.predict({"km": 1})
    for km in (1, 2, 1.5):
        model.learn({"km": km}, "walk")
    assert (early.mode, model.predict({"km": 1}).mode) == ("drive", "walk")
    model.label(early.trip_id, "walk")
    assert model.status()["members"][0]["rolling_f1"] == 0


def test_switching_follows_the_best_voter_and_voting_the_weightier_side():
    recent = Rolling(3, window=10)
    for actual, picks in [(0, [0, 0, 0]), (1, [1, 1, 1]), (1, [1, 0, 0])]:
        recent.add(actual, picks)
    votes = np.array([[0.9, 0.1], [0.4, 0.6], [0.4, 0.6]])
    assert Switching(recent).combine(votes, [True] * 3)[1].argmax() == 0
    assert Switching(recent).weights([False, True, True]) == [0, 1, 0]
    assert Voting(recent).combine(votes, [True] * 3)[1] == pytest.approx([3 / 7, 4 / 7])


def test_an_unavailable_mode_has_no_chance():
    model = Ensemble(QUICK)
    in_process(model, bodies(CITY[:100]))
    prediction = model.predict(CITY[0].features, available=["Cycle", "transit", "ferry"])
    assert prediction.mode in ("cycle", "transit")
    assert prediction.probabilities["drive"] == prediction.probabilities["walk"] == 0
    assert sum(prediction.probabilities.values()) == pytest.approx(1)
    assert model.predict({}, available=["ferry"]).mode is None


@pytest.mark.parametrize("config", [QUICK, {"preset": "default"}], ids=["quick", "default"])
class TestHonesty:
    def test_blocks_predict_as_single_trips_do(self, config):
        assert offline(CITY, config) == in_process(Ensemble(config), bodies(CITY))

    @pytest.mark.parametrize(("changed", "delay"), [(0, 0), (29, 0), (179, 0), (179, 40)])
    def test_a_label_changes_no_prediction_up_to_its_own_trip(self, config, changed, delay):
        trips = CITY[:260]
        other = [*trips[:changed], replace(trips[changed], mode="ferry"), *trips[changed + 1 :]]
        before, after = offline(trips, config, delay), offline(other, config, delay)
        known_from = changed + delay + 1
        assert before[:known_from] == after[:known_from]
        assert before[known_from] != after[known_from]


def test_scores_agree_with_scikit_learn():
    draw = np.random.default_rng(0)
    actual, shares = draw.choice(list("abc"), 300), draw.dirichlet([3, 2, 2], 300)
    predicted = [None, *np.array(list("abc"))[shares.argmax(axis=1)][1:]]
    scores = Scores()
    for mode, pick, row in zip(actual, predicted, shares, strict=True):
        scores.add(mode, pick, dict(zip("abc", row, strict=True)))
    picks, summary = [pick or "none" for pick in predicted], scores.summary()
    f1 = metrics.f1_score(actual, picks, labels=list("abc"), average="macro")
    assert summary["macro_f1"] == pytest.approx(f1)
    assert summary["accuracy"] == pytest.approx(metrics.accuracy_score(actual, picks))
    assert summary["kappa"] == pytest.approx(metrics.cohen_kappa_score(actual, picks))
    assert summary["log_loss"] == pytest.approx(metrics.log_loss(actual, shares))


def test_trips_with_no_prediction_do_not_dilute_the_predicted_shares():
    scores = Scores()
    scores.add("walk", None, {})
    scores.add("walk", "walk", {"walk": 1.0})
    assert scores.per_mode()["walk"]["expected_share"] == 1


def test_the_cache_is_bounded_and_fills_young_columns_with_missing():
    cache = Cache(max_trips=1000, max_cells=10**6)
    for trip in range(3000):
        cache.append([float(trip)] + [1.0] * (trip >= 2500), trip % 7)
        cache.release(needed_from=cache.count)
    assert cache.oldest == 2000
    np.testing.assert_equal(cache.values(2499, 2501, 2), [[2499, np.nan], [2500, 1]])
    assert cache.labels(2000, 3000).tolist() == [trip % 7 for trip in range(2000, 3000)]
    with pytest.raises(IndexError):
        cache.labels(1000, 1001)


def test_a_mode_past_the_limit_is_pooled():
    model = Ensemble({**QUICK, "schema": {"max_modes": 2}})
    for mode in "abc":
        model.learn({}, mode)
    assert list(model.predict({}).probabilities) == ["a", "b", "other"]
    assert model.status()["labels_seen"] == 3
