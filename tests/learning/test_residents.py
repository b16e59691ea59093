"""The demo's city: lasting travellers with places."""

from collections import defaultdict
from datetime import datetime
from math import dist

import pytest

from modeshift.datasets.city import Change
from modeshift.datasets.residents import simulate_residents


@pytest.fixture(scope="module")
def trips():
    return list(simulate_residents(3000, residents=40, changes=[Change(1500, "young-drivers")]))


def is_same_place(one, other):
    return dist(one.values(), other.values()) < 0.004


def test_a_short_run_is_the_start_of_a_long_one(trips):
    assert list(simulate_residents(200, residents=40)) == trips[:200]
    assert list(simulate_residents(200, residents=40, seed=1)) != trips[:200]


def test_trips_come_in_time_order_across_the_change_to_summer_time(trips):
    times = [datetime.fromisoformat(trip.local_time).timestamp() for trip in trips]
    assert times == sorted(times) == [trip.time for trip in trips]
    assert (trips[0].local_time[-6:], trips[-1].local_time[-6:]) == ("+01:00", "+02:00")


def test_people_and_their_vehicles_go_on_from_where_they_were(trips):
    ends = defaultdict(dict)
    for trip in trips:
        for mover in {"person", trip.mode} & {"person", "cycle", "drive"}:
            assert is_same_place(
                ends[trip.traveller_id].get(mover, trip.start_place), trip.start_place
            )
            ends[trip.traveller_id][mover] = trip.end_place
    assert all(any(vehicle in each for each in ends.values()) for vehicle in ("cycle", "drive"))


def test_only_the_young_stop_driving_and_only_on_short_trips(trips):
    def who_drives(some):
        driven = (trip.features for trip in some if trip.mode == "drive")
        return {(each["age"] < 35, each["distance_km"] < 5) for each in driven}

    assert who_drives(trips[:1500]) - who_drives(trips[1500:]) == {(True, True)}
