"""Shares by traveller, kilometre and local day, and a service's trips as a table."""

import pandas as pd
import pytest

import modeshift
from ensemble.labels.share_sums import BY_TRAVELLER
from modeshift import Client, Ensemble, ServiceError
from modeshift.cli import main
from service.store.embedded import embedded_redis

from support.environment import eventually
from support.panels import panel
from support.services import ThreadService

CONFIG = {
    "ensemble": {"members": [{"name": "bayes", "learner": "online-naive-bayes"}], "tastes": True},
    "labels": {"shares_by": ["side"]},
    "shares": {"time_zone": "America/Chicago", "distance": "km", "co2": {"car": 200, "bus": 50}},
}
FRAME = panel(40, 15)[0].sort_values("time", ignore_index=True)
LABELS = FRAME.person.str[1:].astype(int) % 3 == 0


@pytest.fixture
def service(tmp_path):
    keys = {"admin_keys": ["a" * 32], "read_keys": ["r" * 32]}
    with embedded_redis(tmp_path) as store, ThreadService(store, CONFIG, **keys) as running:
        yield running


def send(model, frame, **waiting):
    for at, trip in frame.iterrows():
        features = {"km": trip.km, "side": trip.side}
        model.predict(features, trip_id=f"={at}", traveller_id=trip.person, time=trip.time)
        if LABELS[at]:
            model.label(f"={at}", trip["mode"], **waiting)
    return model


def test_the_interval_counts_travellers_and_an_erasure_takes_back_all():
    model = send(Ensemble(CONFIG), FRAME)
    result, true = model.shares(by="side"), FRAME["mode"].value_counts(normalize=True)
    assert (result["travellers"], result["labelling_travellers"]) == (40, 14)
    assert [part["travellers"] for part in result["parts"]] == [20, 20]
    for mode, its in result["shares"].items():
        assert (
            its["population_low"] <= its["low"] < true[mode] < its["high"] <= its["population_high"]
        )
        by_trip = 2 * 1.96 * (true[mode] * (1 - true[mode]) * (1 / 210 - 1 / 600)) ** 0.5
        assert its["high"] - its["low"] > 1.3 * by_trip
    few = send(Ensemble(CONFIG), FRAME[:12])
    for person in FRAME[:12].person.unique():
        few.erase(person)
    assert not few._sums


def test_the_service_agrees_with_python_and_writes_its_trips(service, tmp_path, monkeypatch):
    client, some = service.client(key="a" * 32), FRAME[:150]
    models = send(Ensemble(CONFIG), some), send(client, some, wait=True)
    for measure in ("trips", "km", "co2"):
        ours, theirs = (model.shares(measure=measure, every="month") for model in models)
        assert ours == theirs
    assert ours["notes"][-1].endswith("factor: walk.")
    assert sum(
        s["amount"] for s in client.shares(measure="km")["shares"].values()
    ) == pytest.approx(some.km.sum(), rel=0.05)

    first = LABELS.idxmax()
    client.label(f"={first}", "boat", correct=True)
    client.erase("p1")
    with pytest.raises(ServiceError, match="admin"):
        Client(service.url, key="r" * 32).trips()
    monkeypatch.setenv("MODESHIFT_KEY", "a" * 32)
    eventually(lambda: client.status()["rebuild"] is None)
    for name, read, start in (("t.csv", pd.read_csv, "'="), ("t.parquet", pd.read_parquet, "=")):
        assert main(["trips", "--url", service.url, "--output", str(tmp_path / name)]) == 0
        table = read(tmp_path / name).set_index("trip_id")
        assert len(table) == (some.person != "p1").sum()
        assert table["mode"][f"{start}{first}"] == "boat"
        assert table.predicted.notna().sum() > 100
        ours, theirs = modeshift.shares(tmp_path / name, every="week"), client.shares(every="week")
        for count in ("trips", "labelled", "travellers", "labelling_travellers"):
            assert ours[count] == theirs[count]


@pytest.mark.parametrize(
    ("time", "day"),
    [
        ("2026-01-10T05:30Z", "2026-01-09"),
        ("2026-07-10T05:30Z", "2026-07-10"),
        ("2026-01-10T00:30", "2026-01-10"),
        ("2026-01-10", "2026-01-10"),
        (1768023000, "2026-01-09"),
    ],
)
def test_days_are_local_and_follow_daylight_saving(time, day):
    model = Ensemble(CONFIG)
    model.learn({"km": 1}, "walk", time=time)
    frame = pd.DataFrame({"time": [time], "km": 1, "mode": "walk"})
    of_file = modeshift.shares(frame, CONFIG, time="time", every="day", min_travellers=1)
    assert model.shares(every="day")["parts"][0]["period"] == of_file["parts"][0]["period"] == day


def test_a_crowded_day_takes_bounded_room_and_still_counts_its_travellers(monkeypatch):
    monkeypatch.setattr("ensemble.labels.share_sums.MOST_TRAVELLERS", 50)
    model = Ensemble(CONFIG)
    for person in range(3000):
        model.predict({"side": person % 2}, traveller_id=person)
    assert max(len(cells) for t, cells in model._sums.items() if t.kind == BY_TRAVELLER) < 1000
    result = model.shares(by="side")
    assert result["travellers"] == pytest.approx(3000, rel=0.12)
    assert [part["travellers"] for part in result["parts"]] == pytest.approx([1500] * 2, rel=0.15)
