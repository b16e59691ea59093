"""A member with corrections, on streams whose true probabilities are known."""

import pickle

import numpy as np
import pytest

from drift.groups import GroupSearch
from drift.ranges import Ranges
from ensemble.errors import ConfigError
from ensemble.members.retraining.shadow import Shadow
from ensemble.members.retraining.tasks import Fit
from ensemble.model.presets import preset
from ensemble.numerics.softmax import softmax
from modeshift import SurveyTrip
from modeshift.config.loading import load_config
from modeshift.evaluation.streams import OfflineStream

MODES = ("walk", "bus", "car", "scooter")
CHANGE = 4000
MEMBER = preset("default").members[0].model_dump() | {"options": {"num_iterations": 25}}
MEMBER["options"] |= {"num_leaves": 4, "learning_rate": 0.3, "lambda_l2": 10}


def stream(change, length=CHANGE + 1500, seed=0):
    """`change` gives what is added to a trip's utilities from trip `CHANGE` on."""
    draw = np.random.default_rng(seed)
    km, age, noise = draw.uniform(0, 10, length), draw.uniform(18, 80, length), draw.random(length)
    utilities = np.column_stack([2.5 - 0.8 * km, 0 * km, 0.02 * age - 0.5, 0 * km - 50])
    for row in range(CHANGE, length):
        utilities[row] += change(km[row], age[row], row - CHANGE)
    taken = (utilities + draw.gumbel(size=utilities.shape)).argmax(axis=1)
    trips = [
        SurveyTrip(row, {"km": km[row].item(), "age": age[row].item(), "x": x}, MODES[taken[row]])
        for row, x in enumerate(noise.tolist())
    ]
    return trips, softmax(utilities)


def new_stream():
    return OfflineStream(load_config({"ensemble": {"members": [MEMBER], "lag": 100}}).spec(), None)


@pytest.fixture(scope="module")
def before_the_change():
    offline = new_stream()
    list(offline.run(stream(lambda *_: 0)[0][:CHANGE], 0))
    return pickle.dumps(offline)


def follow(saved, change):
    """After the change: the two voters' probabilities, the true ones, and the events."""
    offline, (trips, truth) = pickle.loads(saved), stream(change)
    votes = np.zeros((len(trips) - CHANGE, 2, len(MODES)))
    for place, (_, ballot) in enumerate(offline.run(trips[CHANGE:], 0)):
        votes[place][:, [MODES.index(mode) for mode in ballot.modes]] = ballot.votes
    assert not any(member["failures"] for member in offline.status()["members"])
    return votes[:, 0], votes[:, 1], truth[CHANGE:], offline.events()


def regret(truth, votes):
    return (truth * np.log((truth + 1e-9) / (votes + 1e-9))).sum(axis=1).mean()


def detections(events):
    return [event["at"] for event in events if event["type"] == "detection"]


def test_a_calm_stream_raises_no_detection_and_is_still_refitted(before_the_change):
    corrected, plain, truth, events = follow(before_the_change, lambda *_: 0)
    assert detections(events) == []
    assert max(e["trained_on"] for e in events if e["type"] == "promotion") > 2500
    assert regret(truth, corrected) < regret(truth, plain) + 0.003


def test_a_change_in_one_group_is_detected_refitted_and_followed(before_the_change):
    def young_stop_driving(km, age, _):
        return [0, 0, -4 * (age < 40), 0]

    corrected, plain, truth, events = follow(before_the_change, young_stop_driving)
    first = next(event for event in events if event["type"] == "detection")
    assert CHANGE < first["at"] < CHANGE + 700
    assert [(test["kind"], test["test"]) for test in first["tests"]] == [("concept", "t-test")]
    trials = [e["at"] for e in events if e["type"] in ("promotion", "rejection")]
    assert any(first["at"] < at < first["at"] + 300 for at in trials)
    assert regret(truth[700:], corrected[700:]) < min(regret(truth[700:], plain[700:]) / 3, 0.05)


@pytest.mark.parametrize(("lead", "tries"), [(0.01, 3), (-0.01, 2)])
def test_an_era_whose_model_has_no_prospect_is_given_up(
    monkeypatch, before_the_change, lead, tries
):
    """It is tried at 1, 3 and 9 times its first length, unless it trails."""
    offline, eras, run = pickle.loads(before_the_change), [], Fit.run
    monkeypatch.setattr(Fit, "run", lambda fit, trips: eras.append(fit.era) or run(fit, trips))
    monkeypatch.setattr(Shadow, "lead", lead)
    offline._engine.members[0].refit_since(3650)
    list(offline.run(stream(lambda *_: 0, 7600)[0][CHANGE:], 0))
    assert eras.count(3650) == tries


def test_a_new_mode_is_predicted_within_a_few_hundred_of_its_labels(before_the_change):
    corrected, _, truth, _ = follow(before_the_change, lambda km, *_: [0, 0, 0, 53 * (km < 3)])
    assert truth[:700, 3].sum() < 200
    likeliest = truth[700:].argmax(axis=1) == 3
    assert (corrected[700:][likeliest].argmax(axis=1) == 3).mean() > 0.7
    assert corrected[700:, 3].mean() == pytest.approx(truth[700:, 3].mean(), abs=0.03)


def test_a_closed_line_is_dropped_within_a_few_hundred_labels(before_the_change):
    corrected, plain, _, _ = follow(before_the_change, lambda *_: [0, -50, 0, 0])
    assert plain[200:300, 1].mean() > 0.2
    assert corrected[200:300, 1].mean() < 0.05
    assert 1 not in corrected[200:].argmax(axis=1)


def test_a_regime_that_returns_is_followed_sooner(before_the_change):
    def on_off_on(km, age, since):
        return np.multiply([0, 0, -3 * (age < 50), 0], since // 600 != 1)

    corrected, _, truth, _ = follow(before_the_change, on_off_on)
    first, again = (regret(truth[at : at + 300], corrected[at : at + 300]) for at in (0, 1200))
    assert again < 0.7 * first


def test_a_snapshot_at_any_point_of_a_change_goes_on_the_same(before_the_change):
    trips = stream(lambda *_: [3, 0, -3, 0])[0][CHANGE : CHANGE + 700]
    whole = [b.probabilities for _, b in pickle.loads(before_the_change).run(trips, 0)]
    saved, pieces = before_the_change, []
    for start in range(0, len(trips), 33):
        offline = pickle.loads(saved)
        pieces += [b.probabilities for _, b in offline.run(trips[start : start + 33], 0)]
        saved = pickle.dumps(offline)
    assert detections(offline.events())
    assert pieces == whole


def test_the_smallest_cache_does_not_fail_it():
    member = MEMBER | {"strategy": MEMBER["strategy"] | {"tests": (), "first_fit": 5}}
    config = load_config({"ensemble": {"members": [member], "cache_trips": 20}})
    offline = OfflineStream(config.spec(), None)
    list(offline.run(stream(lambda *_: 0)[0][:700], 0))
    assert [member["last_failure"] for member in offline.status()["members"]] == [None, None]


@pytest.mark.parametrize(
    ("member", "message"),
    [
        ({"learner": "hat", "corrections": True}, "need a batch learner"),
        ({"learner": "tree", "strategy": {"tests": ["concept"]}}, "corrections = true"),
        (MEMBER | {"strategy": {"tests": ["concept"], "window": 50}}, "window of 100 or more"),
    ],
)
def test_settings_that_cannot_work_are_refused(member, message):
    with pytest.raises(ConfigError, match=message):
        load_config({"ensemble": {"members": [{"name": "m", **member}]}}).spec()


def test_the_group_search_finds_two_ranges_and_leaves_missing_values_out():
    draw = np.random.default_rng(0)
    values = np.column_stack([draw.random((3000, 2)), draw.integers(0, 4, 3000)])
    values[::10, 0] = np.nan
    inside = (values[:, 0] <= 0.4) & (values[:, 2] == 2)
    errors = (0.4 * inside + draw.normal(0, 0.3, 3000))[:, None]
    search = GroupSearch(values, [False, False, True], errors, np.full((3000, 1), 0.09))
    numbers, category = next(group for group in search.groups(0, 2) if len(group) == 2)
    assert numbers == (0, -np.inf, pytest.approx(0.4, abs=0.04))
    assert category == (2, 1.5, 2.5)


def test_a_range_sums_just_the_trips_that_lie_in_it():
    draw = np.random.default_rng(0)
    values = np.column_stack([draw.random(200), draw.integers(0, 3, (200, 2))])
    values[draw.random(values.shape) < 0.2] = np.nan
    ranges, terms = Ranges(values, [False, False, True]), draw.normal(size=(200, 2))
    assert {ranges.range(number).column for number in range(len(ranges))} == {0, 1, 2}
    for number, sums in enumerate(ranges.sums(terms)):
        column, low, high = ranges.range(number)
        inside = (values[:, column] > low) & (values[:, column] <= high)
        assert sums == pytest.approx(terms[inside].sum(axis=0))
        if column < 2:
            beyond = ranges.inside([ranges.opposite(number)])
            assert (beyond == (~inside & ~np.isnan(values[:, column]))).all()
