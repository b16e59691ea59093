"""Whatever the service accepts can be restored, and can be taken back without a trace."""

import json
from datetime import date, timedelta
from itertools import count

import pytest
import redis
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from modeshift import Ensemble, TripError
from modeshift.cli import main
from service.models import rebuilder
from service.store.embedded import embedded_redis

from support.environment import eventually, write_config
from support.services import ThreadService
from support.store_dump import dump

REFITS = {"tests": ["performance"], "window": 10, "first_fit": 4, "comparison": 5}
CONFIG = {
    "preset": "paper-wv-online",
    "ensemble": {
        "cache_trips": 20,
        "habits": True,
        "members": [
            {"name": "tree", "learner": "tree", "strategy": REFITS},
            {"name": "olr", "learner": "online-logistic"},
        ],
    },
    "labels": {"shares_by": ["purpose"]},
    "service": {"max_models": 1000},
}
NAMES = (f"m{number}" for number in count())
HERE, THERE = {"lat": 51.5, "lon": -0.1}, {"lat": 51.6, "lon": -0.2}
GROWS = "\ufdfa" * 200  # Eighteen times as long under NFKC.


def ordinary(number, **changes):
    return {
        "trip_id": f"t{number}",
        "traveller_id": f"p{number % 3}",
        "features": {"km": number % 7, "purpose": ("work", "shop")[number % 2]},
        "time": f"2026-03-{1 + number % 4:02}T08:15",
        "start_place": HERE,
        "end_place": THERE,
        "weight": 4000.7 + 131.3 * (number % 11),
        "mode": ("walk", "bus", "car")[number % 7 // 3],
    } | changes


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with embedded_redis(tmp_path_factory.mktemp("odd")) as url:
        yield url


@pytest.fixture(scope="module")
def service(store):
    with pytest.MonkeyPatch.context() as patch, ThreadService(store, CONFIG) as running:
        patch.setattr(rebuilder, "_SHORTEST_PAUSE", 0)
        patch.setattr(rebuilder, "_PAUSE_PER_REBUILD", 0)
        yield running


@pytest.fixture(scope="module")
def restored(store, service, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    options = "--config", write_config(folder, CONFIG), "--redis", store

    def restore(name):
        copy = next(NAMES)
        for command, model in (("export", name), ("import", copy)):
            assert main(list(map(str, [command, folder / name, "--model", model, *options]))) == 0
        return service.client(copy)

    return restore


def settled(client):
    def is_settled():
        now = client.status()
        return now["ready"] and not now["rebuild"] and now["labels_seen"] == now["labels_accepted"]

    eventually(is_settled, 30)
    return client


def all_shares(client):
    return client.shares(every="day", by="purpose")


def send(client, trip, *, predicted=False):
    if not predicted:
        client.observe([trip])
        return
    client.predict(**{name: value for name, value in trip.items() if name != "mode"})
    client.label(trip["trip_id"], trip["mode"], wait=True)


words = st.sampled_from(
    [GROWS, "ß" * 200, "a\0b", 'q"\\/\x7f\n', "1.0", "\uff43ar.", "other", "\u200b"]
)
numbers = st.sampled_from([2**63 - 1, -1e20, 1e20, 5e-324, 0, -0.0, 1 / 3])
places = st.sampled_from([HERE, {"lat": -90, "lon": 180}, {"zone": "Z 1"}, None])
odd_trips = st.fixed_dictionaries(
    {
        "features": st.dictionaries(
            st.sampled_from(["km", "purpose", "new", GROWS]), numbers | words | st.booleans()
        ),
        "mode": words | st.just("car"),
        "weight": st.sampled_from([1e12, 0, 1e-300, 5000.3, 1, None]),
        "time": st.sampled_from(
            ["9000-01-01T10:00", "0001-01-01", "1980-01-06", "2026-03-02", "25:10", -1e20, 1e20]
        ),
        "start_place": places,
        "end_place": places,
    }
)
SPOILERS = [
    ordinary(0, features={"km": 2**63 - 1}, end_place=HERE),
    ordinary(0, mode=GROWS),
    ordinary(0, weight=1e12),
]


@settings(max_examples=4, phases=[Phase.explicit, Phase.generate])
@given(
    odd=st.lists(odd_trips, min_size=2, max_size=6), predicted=st.booleans(), erases=st.booleans()
)
@example(odd=SPOILERS, predicted=False, erases=False)
@example(odd=SPOILERS, predicted=True, erases=True)
def test_odd_trips_restore_and_can_be_taken_back(service, restored, odd, predicted, erases):
    name = next(NAMES)
    client, clean = service.client(name), service.client(next(NAMES))
    for each in (client, clean):
        each.observe([ordinary(number) for number in range(12)])
        send(each, ordinary(12), predicted=True)
    odd = [trip | {"trip_id": f"odd{at}", "traveller_id": "odd"} for at, trip in enumerate(odd)]
    for trip in odd:
        send(client, trip, predicted=predicted)
    for each in (client, clean):
        each.observe([ordinary(number) for number in range(13, 20)])

    copy = settled(restored(name))
    assert client.status()["entries_set_aside"] == 0
    assert all_shares(copy) == all_shares(client)
    for trip in (ordinary(20), odd[0] | {"trip_id": "again"}):
        asked = {key: value for key, value in trip.items() if key != "mode"}
        answers = [each.predict(**asked | {"traveller_id": "odd"}) for each in (client, copy)]
        assert answers[0] == answers[1]
        for each in (client, copy):
            each.label(trip["trip_id"], "car")

    for each in (client, copy):
        if erases:
            each.erase("odd")
        else:
            ids = ["t20", "again", *(trip["trip_id"] for trip in odd)]
            each.retract(trip_ids=ids, withdraw=True)
        assert all_shares(settled(each)) == all_shares(clean)
    for model in set(service.registry.models) - {"default"}:  # Or they slow the next example.
        service.http.delete(f"/models/{model}").raise_for_status()


def test_a_saved_model_holds_the_same_odd_trips(tmp_path):
    model = Ensemble(CONFIG)
    for at, trip in enumerate([*SPOILERS, ordinary(1)]):
        model.learn(**trip | {"trip_id": f"odd{at}"})
    with pytest.raises(TripError, match="traveller_id: holds text that is not valid Unicode"):
        model.predict({}, traveller_id="\ud800")
    model.save(tmp_path / "odd.model")
    assert all_shares(Ensemble.load(tmp_path / "odd.model")) == all_shares(model)


def scattered(first, days):
    return [
        {"trip_id": f"s{n}", "features": {"purpose": "work"}, "time": str(first + timedelta(2 * n))}
        for n in range(days)
    ]


def test_days_from_wrong_clocks_displace_no_real_ones(service, monkeypatch):
    monkeypatch.setattr("service.store.shares.MOST_TABLES", 100)
    client = service.client(next(NAMES))
    client.observe([ordinary(number) for number in range(12)])
    real = {"since": "2026-03-01", "until": "2026-03-04", "every": "day", "by": "purpose"}
    before = client.shares(**real)
    client.predict_batch(scattered(date(2100, 1, 1), 300))
    assert client.shares(**real) == before
    assert client.shares()["trips"] == 312  # They count on the day on which they came.

    past = [
        trip | {"traveller_id": "old", "trip_id": f"old{n}"}
        for n, trip in enumerate(scattered(date(1980, 1, 1), 300))
    ]
    client.predict_batch(past)
    assert client.shares(**real) == before
    assert 0 < client.shares(until="2000-01-01")["trips"] < 300
    client.erase("old")
    client.retract(trip_ids=["t0"])
    assert settled(client).shares(**real)["trips"] == 11
    assert client.shares()["trips"] == 311


def test_in_memory_the_earliest_days_go_and_are_not_counted_again(monkeypatch):
    monkeypatch.setattr("ensemble.labels.share_sums.MOST_TABLES", 6)
    model = Ensemble(CONFIG)
    for trip in scattered(date(2020, 1, 1), 5):
        model.learn(**trip, mode="walk")
    model.learn({}, "car", time="2020-01-01")
    model.retract(trip_ids=["s0"])
    days = [(part["period"], part["trips"]) for part in model.shares(every="day")["parts"]]
    assert days == [("2020-01-05", 1), ("2020-01-07", 1), ("2020-01-09", 1)]


def test_a_pooled_category_is_taken_back_from_the_pool(monkeypatch):
    monkeypatch.setattr("ensemble.labels.share_sums.MOST_CELLS", 4)
    model = Ensemble(CONFIG)
    for purpose in "abc":
        model.learn({"purpose": purpose}, "walk", trip_id=purpose)

    def groups():
        return {part["group"]: part["trips"] for part in model.shares(by="purpose")["parts"]}

    assert groups() == {"a": 1, "b": 1, "other": 1}
    model.retract(trip_ids=["a"])  # The table has room again.
    model.retract(trip_ids=["c"])
    assert groups() == {"b": 1}


@pytest.mark.parametrize(("year", "trips"), [(2999, 40), (2000, 6)])
def test_a_wrong_clock_does_not_date_the_timeline(service, year, trips):
    name = next(NAMES)
    wrong = [ordinary(n, time=f"{year}-01-01T08:00") for n in range(50 - trips, 50)]
    service.client(name).observe(
        [ordinary(n, time="2026-03-09") for n in range(50 - trips)] + wrong
    )
    (point,) = service.http.get(f"/models/{name}/timeline").json()["timeline"]
    assert point["date"] == "2026-03-09"


def test_the_timeline_follows_a_survey_that_resumes_after_years(service):
    name = next(NAMES)
    trips = [ordinary(n, time=f"{2015 if n < 20 else 2020}-03-09") for n in range(50)]
    service.client(name).observe(trips)
    (point,) = service.http.get(f"/models/{name}/timeline").json()["timeline"]
    assert point["date"] == "2020-03-09"


def test_an_erasure_leaves_nothing_in_the_sums_or_of_trimmed_trips(tmp_path):
    secret = {"traveller_id": "ann", "features": {"purpose": "clinic"}, "time": "2026-02-14"}
    limits = {"log_retention": 1, "checkpoint_seconds": 0.1}
    with embedded_redis(tmp_path) as url, ThreadService(url, CONFIG, **limits) as service:
        client, raw = service.client(), redis.from_url(url)
        client.observe([ordinary(0, traveller_id="ann", trip_id="anns-first")])
        client.observe([ordinary(number) for number in range(1, 300)])
        eventually(lambda: not raw.xrange("modeshift:{default}:log", "1-0", "1-0"))
        for number in range(300, 306):
            send(client, ordinary(number, **secret, trip_id=f"anns-{number}"), predicted=True)
        client.erase("ann")
        assert main(["export", str(tmp_path / "export"), "--redis", url]) == 0
        settled(client)
        names = [key["key"] for key in json.loads(dump(raw))["keys"]]
        sums = [raw.hgetall(name) for name in names if ":shares:" in name]
    for held in (f"{names} {sums}", (tmp_path / "export").read_text()):
        assert "work" in held
        assert [word for word in ("clinic", "2026-02-14", "anns-") if word in held] == []


def test_long_modes_that_begin_alike_stay_apart(service):
    modes = [f"Car or van (private vehicle) as {role}" for role in ("driver", "passenger")]
    for model in (Ensemble(CONFIG), service.client(next(NAMES))):
        for number, mode in enumerate(modes[:1] + 2 * modes[1:]):
            trip = ordinary(number, traveller_id="ann", time=f"2026-03-0{number + 1}T08:00")
            del trip["mode"]
            model.predict(**trip)
            model.label(f"t{number}", mode, **{} if isinstance(model, Ensemble) else {"wait": True})
        own, everyone = model.predict(**trip | {"trip_id": "next"}, explain=True).evidence
        assert own.startswith("2 of this traveller's 3 trips")
        assert own.endswith(modes[1].lower())
        assert everyone.startswith("67%")


def test_a_long_list_of_available_modes_is_not_read_to_its_end():
    modes = iter(range(10_000))
    with pytest.raises(TripError, match="must list 1 to 128 modes"):
        Ensemble(CONFIG).predict({}, available=modes)
    assert next(modes) < 200
