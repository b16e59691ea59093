import pickle

import numpy as np
import pytest

from drift.alarms import AlarmSettings
from ensemble.monitoring.labelled import LabelledAlarms
from ensemble.monitoring.like_windows import like_pair
from ensemble.trips.cache import Answer
from modeshift.config.loading import load_config

from support.environment import eventually
from support.trips import QUICK

MONDAY, DAY, DAILY, WINDOW = 1_736_121_600, 86_400, 400, 200
ALARMS = {"window": WINDOW, "block": 5, "shifts": False}


def times_of(days):
    """In the order of the clock, heaped at half hours."""
    hours = np.random.default_rng(0).triangular(5, 9, 23, (days, DAILY))
    return (MONDAY + DAY * np.arange(days)[:, None] + np.sort(hours * 2).round() * 1800).ravel()


def pair_of(times, **options):
    return like_pair(times, len(times), WINDOW, **options)


def trips_of(days, fare):
    """Their features follow the hour and the weekend. `fare` gives each day's mean."""
    draw = np.random.default_rng(0)
    for time in times_of(days).tolist():
        day, hour = divmod((time - MONDAY) / 3600, 24)
        km = draw.normal(hour + 20 * (day % 7 > 4))
        yield {"features": {"km": km, "fare": draw.normal(fare(day))}, "time": time}


def alarms_on(trips):
    """The monitor alone, and through a snapshot while each check is under way."""
    context = load_config(QUICK).spec().new_engine().context
    monitor = LabelledAlarms(context, AlarmSettings(**ALARMS))
    context.schema.grow({"km": 1.0, "fare": 1.0})
    for at, trip in enumerate(trips, 1):
        values, _ = context.schema.encode(trip["features"])
        context.ledger.labels = at
        context.cache.append(values, context.add_mode("walk"), None, Answer(at, time=trip["time"]))
        monitor.learn()
        if context.scheduler.is_overdue:
            context, monitor = pickle.loads(pickle.dumps((context, monitor)))
            context.scheduler.deliver()
    return context.ledger.events


@pytest.mark.parametrize(("days", "apart"), [(2, 1), (5, 1), (8, 7), (13, 7), (22, 7)])
def test_a_window_is_paired_with_its_hours_a_week_or_a_like_day_before(days, apart):
    pair = pair_of(times_of(days))
    assert pair.days == apart
    assert pair.earlier.start == pytest.approx(pair.later.start - apart * DAILY, abs=30)


@pytest.mark.parametrize("days", [1, 6, 7])
def test_the_first_day_and_the_first_weekend_have_no_like(days):
    assert not pair_of(times_of(days)).is_alike


def test_the_furthest_week_can_be_asked_for():
    assert pair_of(times_of(23), furthest=True).days == 21


def test_wrong_clocks_and_missing_times_are_borne():
    times = times_of(9)
    times[5::150] += 90 * DAY
    times[6::150] -= 90 * DAY
    times[::10] = 0
    assert pair_of(times).days == 7


@pytest.mark.parametrize(
    "written", [lambda t: t % DAY, lambda t: t % DAY / 3600, lambda t: t // DAY * DAY]
)
def test_a_time_of_day_or_a_date_alone_will_do(written):
    assert pair_of(written(times_of(9))).days == 7


@pytest.mark.parametrize(
    "times",
    [np.zeros(999), np.arange(999.0), MONDAY + 60 * np.arange(999.0), times_of(200)[::40]],
    ids=["none", "a count", "even ticks", "weeks a window"],
)
def test_without_a_cycle_the_window_before_will_do(times):
    pair = pair_of(times)
    assert (pair.earlier.stop, pair.weights, pair.is_alike) == (pair.later.start, None, True)


def test_a_day_that_is_not_over_is_matched_by_its_share():
    times = np.random.default_rng(0).permuted(times_of(9).reshape(9, -1), axis=1).ravel()[:-350]
    pair = pair_of(times)
    is_tuesday = times[pair.earlier] >= MONDAY + DAY
    share = np.average(is_tuesday, weights=pair.weights[:-WINDOW])
    assert is_tuesday.mean() > 0.5
    assert share == pytest.approx(50 / WINDOW, abs=0.05)


def test_the_cycles_raise_no_alarm_and_a_lasting_change_raises_one():
    (alarm,) = alarms_on(trips_of(18, lambda day: 5 + 2 * (day >= 9)))
    assert (alarm["end"], alarm["earlier"]["days"]) == (9 * DAILY + WINDOW, 7)
    assert alarm["earlier"]["position"] == pytest.approx(2 * DAILY + WINDOW, abs=30)
    assert alarm["text"].startswith("fare averages")
    assert alarm["text"].endswith("against the same hours 7 days earlier")


def test_a_slow_change_is_measured_from_the_furthest_like_week():
    alarm, *_ = alarms_on(trips_of(43, lambda day: 5 + day / 80))
    assert alarm["text"].startswith("Gradually since 2025-01")
    assert alarm["earlier"]["days"] in range(14, 43, 7)


def test_a_broken_field_shows_on_the_first_day():
    trips = list(trips_of(1, lambda day: 5))
    for trip in trips[WINDOW:]:
        del trip["features"]["fare"]
    (alarm,) = alarms_on(trips)
    assert alarm["text"] == "fare is missing in 100% of trips, from 0%"


@pytest.mark.slow
def test_predicted_trips_are_compared_by_like_hours_too(start):
    service = start(config={**QUICK, "alarms": ALARMS})
    trips = list(trips_of(3, lambda day: 5 + 2 * (day >= 2)))
    for first in range(0, len(trips), WINDOW):
        body = {"trips": trips[first : first + WINDOW]}
        service.http.post("/predict/batch", json=body).raise_for_status()
    (alarm,) = eventually(service.client().drift)
    assert ([each["column"] for each in alarm["columns"]], alarm["earlier"]["days"]) == (
        ["fare"],
        1,
    )
    assert service.http.get(f"/drift/{alarm['id']}/report").status_code == 200
