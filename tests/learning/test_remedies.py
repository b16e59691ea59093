import os
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from ensemble.errors import ConfigError
from ensemble.learners.remedies import REMEDIES, neighbours
from ensemble.learners.remedies.by_group import evened
from ensemble.learners.remedies.class_weights import weighted
from ensemble.learners.remedies.groups import Grouping
from ensemble.learners.remedies.remedied import folds_of
from ensemble.learners.remedies.separation import Separation, overlapping
from ensemble.learners.remedies.settings import RemedySettings
from ensemble.learners.remedies.smotenc import with_synthetic
from ensemble.learners.remedies.undersampling import undersampled
from ensemble.learners.sklearn_models import Logistic, Tree
from ensemble.members.retraining.fitted import FittedModel
from ensemble.members.settings import LearnerSettings
from ensemble.trips.schema import Column
from ensemble.trips.training_set import TrainingSet
from modeshift.config.loading import load_config

from support.environment import ROOT
from support.trips import OFTEN

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

MODES = ("car", "bus", "bike", "ferry")
CAR, BUS, BIKE, FERRY = range(4)
KM, CARS, REGION = Column("km", None), Column("cars", None), Column("region", ("n", "s", "w"))
FEW_TREES = {"num_iterations": 10, "learning_rate": 0.3, "min_data_in_leaf": 3}


def trips_of(values, labels, columns=(KM,)):
    values = np.array(values, np.float32).reshape(len(labels), -1)
    nobody = np.zeros(len(labels), np.int64)
    return TrainingSet(values, np.array(labels, np.int16), columns, MODES, nobody)


def on_a_line(**places):
    labels = [MODES.index(mode) for mode, own in places.items() for _ in own]
    return trips_of([km for own in places.values() for km in own], labels)


def town(size, seed=0):
    """Few cycle, and mostly on short trips in the north. A tenth of the cells are missing."""
    random = np.random.default_rng(seed)
    km, cars = random.gamma(2, 2, size), random.integers(0, 3, size)
    region = random.choice(3, size, p=[0.6, 0.3, 0.1])
    utility = np.column_stack([1 + cars, 0.2 * km, 1.5 - 0.4 * km - (region > 0)])
    values = np.column_stack([km, cars, region])
    values[random.random(values.shape) < 0.1] = np.nan
    labels = (utility + random.gumbel(size=utility.shape)).argmax(axis=1)
    return trips_of(values, labels, (KM, CARS, REGION))


def fitted(method, trips, learner="lightgbm", **settings):
    remedy = {"method": method} | ({"group": "region"} if "group" in method else {})
    options = FEW_TREES if learner == "lightgbm" else {}
    return FittedModel(
        LearnerSettings(learner=learner, options=options, remedy=remedy, **settings), trips, 1
    )


def totals(trips):
    return np.bincount(trips.labels, trips.weights).round(3).tolist()


@pytest.mark.parametrize(
    ("k", "dropped"),
    [
        (1, [9]),  # 9 is nearest to the bike at 10, but 13 is nearer to 15.
        (2, [7, 9, 13]),  # 7 has 9, then 10. 15 has 13, then 19.
        (3, [7, 9, 13, 15, 19]),  # 19 has 15, 13 and 10; 3 has 1, 0 and 7, and stays.
    ],
)
def test_undersampling_drops_cars_with_a_bike_among_their_nearest(k, dropped):
    cars = [0, 1, 3, 7, 9, 13, 15, 19]
    kept = undersampled(on_a_line(car=cars, bike=[10]), k, seed=0)
    assert kept.values.ravel().tolist() == [km for km in cars if km not in dropped] + [10]


def test_undersampling_drops_from_every_larger_mode_but_never_a_whole_one():
    trips = on_a_line(car=[0, 1, 2, 3, 9], bus=[12, 20, 21], bike=[10])
    assert undersampled(trips, 1, 0).values.ravel().tolist() == [0, 1, 2, 3, 20, 21, 10]
    trips = on_a_line(car=[0, 1, 2, 3, 4], bus=[19, 22], bike=[20])
    assert undersampled(trips, 1, 0).counts.tolist() == [5, 2, 1, 0]


def separated(trips, k):
    def fit(part):
        settings = LearnerSettings(learner="tree")
        model = FittedModel(settings, part, 0)
        model._width = len(part.modes)
        parts.append(sorted(part.values.ravel().tolist()))
        return model

    parts = []
    return Separation(trips, RemedySettings(method="separation", k=k), 0, fit), parts[1:]


def test_binary_separation_leaves_only_the_majority_outside():
    trips = on_a_line(car=[0, 1, 2, 8, 14, 30, 31], bike=[10, 11])
    # 10 has 11 and then 8; 11 has 10 and then 8 or 14, which tie, so k = 3 takes both.
    assert trips.values[overlapping(trips, 1, 0)].ravel().tolist() == [10, 11]
    model, (outside, inside) = separated(trips, k=3)
    assert (outside, inside) == ([0, 1, 2, 30, 31], [8, 10, 11, 14])
    routed, _ = model.routed_and_mixed(np.float32([[-5], [8], [10.5], [14], [99]]))
    assert routed.argmax(axis=1).tolist() == [CAR, CAR, BIKE, CAR, CAR]


def test_multiclass_separation_has_a_model_for_each_region():
    trips = on_a_line(car=[0, 1, 2, 3, 9], bus=[12, 20, 21], bike=[10])
    model, (outside, inside) = separated(trips, k=2)
    assert (outside, inside) == ([0, 1, 2, 3, 20, 21], [9, 10, 12])
    answers = model.probabilities(np.float32([[1], [9], [10], [12], [25]]))
    assert answers.tolist() == np.eye(4)[[CAR, CAR, BIKE, BUS, BUS]].tolist()


def test_separation_routes_by_the_likelier_region_but_serves_the_mixture():
    class Shares:
        def __init__(self, part):
            self.probabilities = lambda values: part.counts[None] / len(part.labels)

    trips = on_a_line(car=[0, 1, 2, 3, 9], bus=[12, 20, 21], bike=[10])
    model = Separation(trips, RemedySettings(method="separation", k=2), 0, Shares)
    routed, mixed = model.routed_and_mixed(np.float32([[10]]))
    assert routed[0] == pytest.approx([4 / 6, 2 / 6, 0, 0])
    assert mixed[0] == pytest.approx([5 / 9, 3 / 9, 1 / 9, 0])


def test_class_weights_raise_each_smaller_mode_to_the_ratio():
    trips = on_a_line(car=range(10), bus=range(6), bike=[1, 2])
    assert totals(weighted(trips, 0.5)) == pytest.approx(np.array([10, 6, 5]) * 18 / 21, abs=1e-3)


def test_synthetic_trips_lie_between_neighbours_of_their_own_mode():
    bikes = [[1.5, 0, 0], [2.5, 1, 0], [50.5, 2, 2], [51.5, 3, 2]]
    cars = [[20, 9, 1]] * 200
    trips = trips_of(cars + bikes, [CAR] * 200 + [BIKE] * 4, (KM, CARS, REGION))
    grown = with_synthetic(trips, ratio=0.5, k=1, seed=0)
    assert grown.counts.tolist() == [200, 0, 100, 0]
    assert np.array_equal(grown.values[:204], trips.values)
    km, owned, region = grown.values[204:].T
    assert (np.abs(km - np.where(region == 0, 2, 51)) <= 0.5).all()
    assert len(set(km)) > 90
    assert set(zip(region, owned, strict=True)) == {(0, 0), (0, 1), (2, 2), (2, 3)}


def test_synthetic_trips_lack_what_their_neighbours_lack():
    bikes = [[1.5, np.nan, np.nan], [2.5, np.nan, np.nan], [50.5, 2, 2], [51.5, 2, 2]]
    trips = trips_of([[20, 9, 1]] * 50 + bikes, [CAR] * 50 + [BIKE] * 4, (KM, CARS, REGION))
    made = with_synthetic(trips, ratio=1, k=1, seed=0).values[54:]
    assert np.isnan(made[made[:, 0] < 9, 1:]).all()
    assert (made[made[:, 0] > 9, 1:] == 2).all()


def test_weights_make_up_for_trips_that_there_is_no_room_to_make():
    trips = on_a_line(car=range(100), bus=range(5), bike=range(5), ferry=range(5))
    grown = with_synthetic(trips, ratio=1, k=5, seed=0)
    assert len(grown.labels) <= 2 * 115 + 3
    assert totals(grown) == [100] * 4


def test_group_oversampling_copies_the_trips_of_a_modes_small_groups():
    regions = [0] * 30 + [0] * 12 + [1] * 3 + [2]
    values = np.column_stack([np.arange(46), regions])
    trips = trips_of(values, [CAR] * 30 + [BIKE] * 16, (KM, REGION))
    grown = evened(trips, 1, "Region", seed=0)
    assert np.bincount(grown.values[grown.labels == BIKE, 1].astype(int)).tolist() == [12, 9, 9]
    assert grown.counts[CAR] == 30
    assert {tuple(row) for row in grown.values} == {tuple(row) for row in trips.values}


def test_a_measure_is_grouped_in_fifths_and_an_unseen_code_with_the_missing():
    grouping = Grouping(on_a_line(car=range(101)), "km")
    found = [grouping.names[at] for at in grouping(np.float32([[-1], [21], [999], [np.nan]]))]
    assert found == ["up to 20", "over 20 to 40", "over 80", "(missing)"]
    assert Grouping(on_a_line(car=[3, 7]), "km")(np.float32([[7], [5], [9]])).tolist() == [2, 0, 0]


@pytest.mark.parametrize("method", REMEDIES)
def test_shares_are_right_again_after_every_remedy(method):
    trips, fresh = town(3000), town(6000, seed=1)
    raw, calibrated = fitted(method, trips).raw_and_calibrated(fresh.values)
    shares = trips.counts[:3] / 3000
    if method != "separation":  # It resamples nothing.
        assert np.abs(raw.mean(axis=0) - shares).max() > 0.02
    assert calibrated.mean(axis=0) == pytest.approx(shares, abs=0.008)
    assert np.log(calibrated[np.arange(6000), fresh.labels]).mean() > shares @ np.log(shares) + 0.05


def test_group_oversampling_keeps_each_groups_shares():
    trips, fresh = town(3000), town(6000, seed=1)
    raw, calibrated = fitted("group-oversampling", trips).raw_and_calibrated(fresh.values)
    share = (trips.labels[trips.values[:, 2] == 2] == BIKE).mean()
    assert raw[fresh.values[:, 2] == 2, BIKE].mean() > share + 0.1
    assert calibrated[fresh.values[:, 2] == 2, BIKE].mean() == pytest.approx(share, abs=0.01)


def awkward_windows():
    trips = town(90)

    def only(*columns):
        named = tuple(trips.columns[at]._replace(name="region") for at in columns)
        return replace(trips, values=trips.values[:, columns], columns=named)

    labels, sparse = trips.labels.copy(), trips.values.copy()
    labels[labels == BIKE] = CAR
    labels[[5, 50, 70]] = BIKE, BIKE, FERRY
    sparse[1:] = np.nan
    return {
        "numbers alone": only(0, 1),
        "categories alone": only(2),
        "fewer trips than k": replace(trips, labels=labels),
        "nearly all missing": replace(trips, values=sparse),
        "all alike": replace(trips, values=np.ones_like(sparse)),
        "one traveller": replace(trips, travellers=np.ones(90, np.int64)),
        "two trips": replace(trips, labels=labels).rows(np.array([5, 70])),
    }


@pytest.mark.parametrize("method", REMEDIES)
def test_every_remedy_copes_with_awkward_windows(method):
    for name, trips in awkward_windows().items():
        before = trips.values.copy()
        probabilities = fitted(method, trips, "tree").probabilities(trips.values)
        assert probabilities.sum(axis=1) == pytest.approx(1), name
        assert (probabilities[:, np.unique(trips.labels)] > 0).all(), name
        assert np.array_equal(trips.values, before, equal_nan=True), name


@pytest.mark.parametrize("method", REMEDIES)
def test_the_same_trips_give_the_same_model_whatever_the_travellers_codes(method):
    trips, people = town(300), np.arange(300) // 3 + 1
    one, other = (
        fitted(method, replace(trips, travellers=codes), "logistic")
        for codes in (people, people * 7919 % 1009)
    )
    together = one.probabilities(trips.values)
    assert np.array_equal(together, pickle.loads(pickle.dumps(other)).probabilities(trips.values))
    assert one.probabilities(trips.values[7:8]) == pytest.approx(together[7:8], abs=1e-12)


def test_a_travellers_trips_share_a_fold():
    travellers = np.random.default_rng(0).integers(1, 500, 3000)
    folds = folds_of(travellers)
    assert len(set(zip(travellers, folds, strict=True))) == len(set(travellers))
    assert np.bincount(folds).min() > 800


def test_a_large_window_finds_nearly_the_same_neighbours(monkeypatch):
    trips = trips_of(np.random.default_rng(0).normal(size=(2000, 2)), [CAR] * 2000, (KM, CARS))
    exact = neighbours.nearest(trips, 3, 0)
    monkeypatch.setattr(neighbours, "_MOST_COMPARED", 500)
    assert 0.9 < (neighbours.nearest(trips, 3, 0) == exact).mean() < 1


def test_without_a_remedy_the_learner_is_fitted_as_it_is():
    trips = replace(town(200), modes=MODES[:3])
    model = FittedModel(LearnerSettings(learner="tree"), trips, 1)
    alone = Tree(trips, 1, {}).probabilities(trips.values)
    assert np.array_equal(model.probabilities(trips.values), alone)


def test_the_group_survives_screening_and_must_exist():
    trips = town(600)
    model = fitted("group-oversampling", trips, screen=1)
    north, west = model.raw_and_calibrated(np.float32([[2, 1, 0], [2, 1, 2]]))[0]
    assert north[BIKE] != west[BIKE]
    with pytest.raises(ConfigError, match="'region' is no feature; the nearest is 'regio'"):
        fitted("group-oversampling", replace(trips, columns=(KM, CARS, Column("regio", None))))


@pytest.mark.parametrize(
    ("learner", "remedy", "message"),
    [
        ("tree", {"method": "smote"}, "the nearest is 'smotenc'"),
        ("tree", {"method": "smotenc", "ratio": 50}, "ratio: .* less than or equal to 1"),
        ("tree", {"method": "separation", "ratio": 0.5}, "takes k; remove ratio"),
        ("tree", {"method": "group-oversampling"}, "needs a feature"),
        ("hat", {"method": "smotenc"}, "learns online"),
        ("logistic", {"method": "separation"}, "cannot take .* class-weights, smotenc"),
    ],
)
def test_a_wrong_remedy_is_a_configuration_error(learner, remedy, message, monkeypatch):
    monkeypatch.setattr(Logistic, "refused_remedies", ("separation",), raising=False)
    member = {"name": "a", "learner": learner, "remedy": remedy}
    member |= {} if learner == "hat" else {"strategy": OFTEN}
    with pytest.raises(ConfigError, match=message):
        load_config({"ensemble": {"members": [member]}})


def test_the_group_is_checked_against_a_declared_schema():
    def load(group, features):
        remedy = {"method": "group-oversampling", "group": group}
        member = {"name": "a", "learner": "tree", "strategy": OFTEN, "remedy": remedy}
        return load_config({"schema": {"features": features}, "ensemble": {"members": [member]}})

    declared = {"region": "category", "day": "date"}
    for group in ("Region", "day (weekday)", "history.last_mode"):
        load(group, declared)
    load("regoin", {})
    for group, nearest in (("regoin", "'region'"), ("day", "'day [(]")):
        with pytest.raises(ConfigError, match=f"a.remedy.group: .* the nearest is {nearest}"):
            load(group, declared)


def test_importing_the_settings_loads_no_learning_library():
    code = "import sys, ensemble.members.settings; sys.exit('sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.slow
def test_another_process_fits_the_same_models():
    code = (
        "import sys, learning.test_remedies as t; trips = t.town(900)\n"
        "for method in t.REMEDIES:\n"
        "    sys.stdout.buffer.write(t.fitted(method, trips).probabilities(trips.values).tobytes())"
    )
    environment = {**os.environ, "PYTHONHASHSEED": "7", "OMP_NUM_THREADS": "2"}
    theirs = subprocess.check_output(
        [sys.executable, "-c", code], cwd=ROOT / "tests", env=environment
    )
    trips = town(900)
    assert theirs == b"".join(
        fitted(m, trips).probabilities(trips.values).tobytes() for m in REMEDIES
    )
