import runpy
from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from drift.alarms import AlarmSettings, find_drifts
from modeshift.config.loading import load_config
from modeshift.datasets.city import Change, simulate_city
from modeshift.evaluation.prequential import score
from modeshift.evaluation.streams import OfflineStream

from support.environment import ROOT, eventually, real_survey
from support.trips import QUICK


def alarms_on(trips, **settings):
    config = {"preset": "paper-dt-b1", "alarms": settings}
    result = score(OfflineStream(load_config(config).spec(), None), trips)
    assert result["drift_alarms"] == len(result["alarms"])
    return result["alarms"]


def edited_from(row, edit, count=1000):
    return [
        replace(trip, features={**trip.features, **edit(trip.features)}) if trip.row > row else trip
        for trip in simulate_city(count)
    ]


@pytest.mark.slow
def test_the_citys_changes_raise_alarms_and_its_calm_stretches_none():
    changes = [Change(10_000, "fares"), Change(17_500, "habits")]
    fares, habits = alarms_on(simulate_city(25_000, changes=changes))
    assert (fares["at"], habits["at"]) == (12_500, 20_000)
    fare = fares["columns"][0]
    assert (fare["column"], fare["measure"], fare["direction"]) == ("transit_fare", "mean", "up")
    assert fare["after"] / fare["before"] == pytest.approx(1.4, abs=0.05)
    assert [(c["column"], c["kind"]) for c in habits["columns"]] == [("mode", "target")]


@pytest.mark.parametrize(
    ("edit", "text"),
    [
        (lambda f: {"age": None}, "age is missing in 100% of trips, from 0%"),
        (lambda f: {"age": "old"}, "age is missing in 100% of trips, from 0%"),
        (lambda f: {"purpose": "Gym"}, "purpose is Gym in 100% of trips, from 0%"),
        (lambda f: {"distance_km": f["distance_km"] * 1000}, "distance_km averages"),
        (lambda f: {"rain": 1.0}, "rain is missing in 0% of trips, from 100%"),
    ],
)
def test_an_alarm_speaks_in_the_surveys_words(edit, text):
    (alarm,) = alarms_on(edited_from(500, edit), window=500, block=20)
    assert alarm["text"].startswith(text)
    assert len(alarm["columns"]) == 1


def test_seasonal_columns_and_a_dates_calendar_raise_none():
    trips = [
        replace(t, features={**t.features, "light": 1.0 + (t.row > 500), "day": day})
        for t in simulate_city(1000)
        for day in [f"2024-0{1 + (t.row > 500)}-01"]
    ]
    assert alarms_on(trips, window=500, block=20, seasonal=["Light"]) == []
    assert [c["column"] for c in alarms_on(trips, window=500, block=20)[0]["columns"]] == ["light"]


def test_a_sure_but_tiny_change_is_under_the_floor():
    reference = np.resize([0.0, 1.0], (5000, 1))
    current = reference.copy()
    current[::50] = 1  # From 50% to 52%, in every block.
    assert find_drifts(reference, current, [False], AlarmSettings()) == []
    assert find_drifts(reference, current, [False], AlarmSettings(min_effect=0))


def test_a_rare_value_must_move_by_two_points():
    def drifts(every):
        current = (np.arange(5000) % every == 0)[:, None] * 1.0
        return find_drifts(np.zeros((5000, 1)), current, [True], AlarmSettings())

    assert (len(drifts(every=100)), len(drifts(every=40))) == (0, 1)


def test_a_travellers_trips_count_together_wherever_they_fall():
    draw, alarms = np.random.default_rng(0), np.zeros(2)
    for _ in range(10):
        people = np.r_[draw.integers(1, 100, 1000), draw.integers(80, 180, 1000)]
        windows = np.split(draw.normal(size=(180, 5))[people], 2)
        for at, known in enumerate([None, people]):
            alarms[at] += bool(find_drifts(*windows, [False] * 5, AlarmSettings(), None, known))
    assert alarms.tolist() == [10, 0]


def test_a_lone_travellers_broken_field_shows():
    windows = np.ones((500, 1)), np.full((300, 1), np.nan)
    assert find_drifts(*windows, [False], AlarmSettings(), None, np.full(800, 7))


def test_likeness_within_households_is_allowed_for():
    draw = np.random.default_rng(0)
    windows = [np.repeat(draw.normal(size=(50, 10)), 20, axis=0) for _ in range(21)]

    def alarms(block):
        settings = AlarmSettings(block=block)
        pairs = zip(windows[:-1], windows[1:], strict=True)  # noqa: RUF007
        return sum(bool(find_drifts(*pair, [False] * 10, settings)) for pair in pairs)

    assert alarms(block=5) > 15
    assert alarms(block=40) <= 1


@pytest.mark.slow
def test_false_alarms_come_at_the_level_that_was_set():
    draw, settings = np.random.default_rng(0), AlarmSettings(block=10, min_effect=0)

    def window():
        """Households of five trips."""
        return np.repeat(draw.normal(size=(40, 3)), 5, axis=0) + draw.normal(size=(200, 3))

    # On a busy machine, BLAS's threads take far longer than these small products.
    with threadpool_limits(1):
        alarms = sum(
            bool(find_drifts(window(), window(), [False] * 3, settings)) for _ in range(2000)
        )
    # At 1%, the count has a mean of 20 and a standard deviation of 4.4.
    assert 10 <= alarms <= 30


@pytest.mark.slow
def test_london_by_the_clock_raises_few_alarms_and_names_a_fare_rise(monkeypatch):
    real_survey("london.csv.gz")
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    benchmark = runpy.run_path(str(ROOT / "benchmarks/alarms.py"))
    trips = benchmark["deal"](benchmark["read_london"](), "clock", 8000, True, 100_000, seed=0)
    assert len(benchmark["alarms_on"](trips)) <= 1
    assert benchmark["windows_to_name_a_fare_rise"](trips, 75_000) == 1


@pytest.mark.slow
def test_a_broken_field_raises_an_alarm_before_any_label(start):
    config = {**QUICK, "alarms": {"window": 150, "block": 10}}
    service = start(config=config)
    client = service.client()
    for trip in edited_from(150, lambda f: {"age": None}, count=300):
        client.predict(trip.features)
    (alarm,) = eventually(client.drift)
    assert (alarm["source"], alarm["text"]) == (
        "predicted",
        "age is missing in 100% of trips, from 0%",
    )
    service.stop()
    status = start(config=config).client().status()
    assert (status["prediction_alarms"], status["drift_alarms"], status["labels_seen"]) == (1, 0, 0)
