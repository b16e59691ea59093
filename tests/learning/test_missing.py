"""A trip that leaves out what the earlier ones had."""

import pickle
import random
from collections import Counter
from functools import cache
from itertools import islice
from math import log
from statistics import mean, median

import numpy as np
import pytest

from ensemble.learners import BATCH_LEARNERS, ONLINE_LEARNERS
from modeshift import Ensemble, read_survey

from support.environment import real_survey

ONCE = {"tests": [], "first_fit": 300}
SMALL = {"forest": {"n_estimators": 10}, "lightgbm": {"num_iterations": 30}}
CHOICE = {
    "coefficients": {"KM": {"walk": "km"}, "WORK": {"walk": {"when": {"purpose": "work"}}}},
    "latent": {"starts": 1},
}
SLOW = {"latent-class": pytest.mark.slow}
HOME = {"lat": 51.5, "lon": -0.1}


def alone(learner="lightgbm", *, schema=None, habits=False, **member):
    member |= {"name": "only", "learner": learner, "options": SMALL.get(learner, {})}
    if learner in BATCH_LEARNERS:
        member["strategy"] = ONCE
    ensemble = {"members": [member], "habits": habits}
    config = {"preset": "paper-ds-online", "ensemble": ensemble, "choice": CHOICE}
    return Ensemble({**config, "schema": schema or {}})


def trips(count, seed=0):
    """Most are long and driven, so a distance of 0 misleads."""
    draw = random.Random(seed)
    for _ in range(count):
        km, purpose = draw.uniform(0, 10), draw.choice(["work", "work", "work", "shop", "gym"])
        mode = "walk" if km + draw.gauss(0, 1) < (2 if purpose == "work" else 4) else "drive"
        yield {"km": km, "purpose": purpose, "age": draw.uniform(18, 80)}, mode


def placed(count, seed=0):
    for at, (features, mode) in enumerate(trips(count, seed)):
        end = {"lat": HOME["lat"] + features["km"] / 111, "lon": HOME["lon"]}
        yield {"traveller_id": f"p{at % 5}", "start_place": HOME, "end_place": end}, mode


def teach(model, labelled):
    for features, mode in labelled:
        model.learn(features, mode)
    return model


def without(given, *names):
    return {name: value for name, value in given.items() if name not in names}


def log_loss(predictions, modes):
    pairs = zip(predictions, modes, strict=True)
    return mean(-log(max(each.probabilities[mode], 1e-3)) for each, mode in pairs)


def excess_loss(model, learnt, tried, name):
    """Of leaving a feature out, over putting in its median or its commonest value."""
    values = [features[name] for features, _ in learnt]
    usual = Counter(values).most_common()[0][0] if isinstance(values[0], str) else median(values)
    left_out, put_in = (
        log_loss([model.predict({**f, name: value}) for f, _ in tried], [m for _, m in tried])
        for value in (None, usual)
    )
    return left_out - put_in


@cache
def boosted():
    return teach(alone(corrections=True), trips(320))


@cache
def with_places():
    model = alone(habits=True)
    for request, mode in placed(320):
        model.learn({}, mode, **request)
    return model


@pytest.mark.parametrize(
    "learner",
    [pytest.param(name, marks=SLOW.get(name, ())) for name in [*ONLINE_LEARNERS, *BATCH_LEARNERS]],
)
def test_no_learner_takes_a_left_out_number_for_0(learner):
    learnt, tried = list(trips(310)), list(trips(60, seed=1))
    model = teach(alone(learner), learnt)
    assert model.predict({"purpose": "work", "age": 40}).mode == "drive"
    if learner in BATCH_LEARNERS:
        assert max(excess_loss(model, learnt, tried, name) for name in ("km", "purpose")) <= 0.03


@pytest.mark.slow
def test_london_without_any_one_feature():
    names = "distance", "car_ownership", "purpose", "age", "driving_license", "cost_transit"
    order = ["travel_year", "travel_month", "travel_date", "start_time_linear"]
    survey = read_survey(real_survey("london.csv.gz"), target="travel_mode", order_by=order)
    labelled = [({n: trip.features[n] for n in names}, trip.mode) for trip in islice(survey, 3300)]
    learnt, tried = labelled[:3000], labelled[3000:]
    model = teach(Ensemble(), learnt)
    assert max(excess_loss(model, learnt, tried, name) for name in names) <= 0.03


def test_a_gap_is_filled_from_the_trips_that_are_most_alike():
    model = teach(alone(), (({"km": f["km"], "minutes": 3 * f["km"]}, m) for f, m in trips(310)))
    assert [model.predict({"minutes": minutes}).mode for minutes in (1, 28)] == ["walk", "drive"]


def test_a_value_that_was_often_missing_stays_missing_and_is_not_named():
    labelled = (({**f, "fare": None if m == "walk" else f["age"]}, m) for f, m in trips(310))
    prediction = teach(alone(), labelled).predict({"km": 3.0, "purpose": "work", "age": 30})
    assert prediction.probabilities["walk"] > 0.9
    assert prediction.missing == []


def test_a_complete_trip_is_not_filled_though_its_category_or_its_traveller_is_new():
    request, _ = next(placed(1))
    features = {"km": 3.0, "purpose": "unheard of", "age": 30}
    assert boosted().predict(features).missing == []
    assert with_places().predict(**{**request, "traveller_id": "new"}).missing == []
    engine = boosted()._engine
    (row,) = engine.prepare([{"features": features}])
    model = engine.members[0].model
    plain = model.probabilities(np.array([row.values], np.float32))[0]
    assert row.probabilities(model).tolist() == plain.tolist()


def test_a_block_with_gaps_is_predicted_as_its_trips_are_alone_and_changes_nothing():
    engine = teach(Ensemble(), trips(150))._engine
    gaps = [(), ("km",), ("purpose",), ("km", "age"), ("km", "age", "purpose"), ()]
    pairs = zip(trips(6, seed=1), gaps, strict=True)
    given = [{"features": without(features, *names)} for (features, _), names in pairs]
    before = pickle.dumps(engine.members[0].model)
    together = engine.predict_block(engine.prepare(given))
    for trip, ballot in zip(given, together, strict=True):
        assert engine.predict(engine.prepare([trip])[0]).to_plain() == ballot.to_plain()
    assert pickle.dumps(engine.members[0].model) == before


@pytest.mark.parametrize(
    "lacking", [("start_place", "end_place"), ("end_place",), ("traveller_id",)], ids=" ".join
)
def test_without_places_or_the_traveller_no_member_does_much_worse_than_the_shares(lacking):
    requests, modes = zip(*placed(60, seed=1), strict=True)
    answers = [with_places().predict(**without(r, *lacking), explain=True) for r in requests]
    assert {tuple(answer.missing) for answer in answers} == {lacking}
    of_shares = mean(-log(modes.count(mode) / len(modes)) for mode in modes)
    for votes in zip(*(answer.members for answer in answers), strict=True):
        if votes[0]["mode"] is not None:
            chances = (vote["probabilities"][mode] for vote, mode in zip(votes, modes, strict=True))
            assert mean(-log(max(chance, 1e-3)) for chance in chances) < of_shares + 0.25


def test_a_zone_in_place_of_a_point_is_no_distance_of_0():
    zones = {"start_place": {"zone": "a"}, "end_place": {"zone": "b"}}
    members = with_places().predict(**zones, explain=True).members
    assert [member["mode"] for member in members] == ["drive", "drive"]


def test_the_answer_names_features_as_their_user_does():
    model = alone("online-logistic", schema={"missing": [-9]})
    usual = {"Km": 1.0, "day": "2024-03-01T08:00", "purpose": "work", "age": 30.0}
    places = {"start_place": HOME, "end_place": {"lat": 51.6, "lon": -0.1}, "time": usual["day"]}
    for at in range(30):
        model.learn({**usual, "fare": 2.0 if at % 2 else None}, "walk", **places)
    assert model.predict({**without(usual, "Km"), "KM ": "2"}, **places).missing == []
    unusable = {"Km": "far", "purpose": "", "age": -9}
    assert model.predict(unusable, **places).missing == ["age", "day", "Km", "purpose"]
    assert model.predict(usual).missing == ["start_place", "end_place"]


@pytest.mark.parametrize("learner", ["lightgbm", "tree"])
def test_a_value_that_was_filled_in_is_no_reason(learner):
    model = teach(alone(learner), trips(310))
    prediction = model.predict({"purpose": "shop", "age": 30}, explain=True)
    assert {reason["feature"] for reason in prediction.reasons} in ({"purpose"}, {"purpose", "age"})
