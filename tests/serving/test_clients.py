import asyncio
import inspect
import pydoc
import subprocess
import sys

import httpx
import numpy as np
import pandas as pd
import polars as pl
import pytest

from modeshift import ConfigError, ServiceError, TripError
from modeshift.client import AsyncClient, Client
from modeshift.datasets.city import simulate_city

from support.services import Service
from support.trips import QUICK, answers, bodies

CITY = list(simulate_city(60))
TRIPS = bodies(CITY)
COLUMNS = {name: [trip.features.get(name) for trip in CITY] for name in CITY[0].features}
COLUMNS |= {"choice": [trip.mode for trip in CITY]}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    config = {**QUICK, "service": {"max_batch": 25, "max_body_bytes": 4000}}
    with Service(tmp_path_factory.mktemp("service"), config=config) as running:
        yield running


def test_the_async_client_answers_as_the_other_does(service):
    async def use():
        async with AsyncClient(service.url, model="awaited") as client:
            await client.observe(TRIPS[:8])
            asked = [client.predict(t["features"], trip_id=t["trip_id"]) for t in TRIPS[8:12]]
            predictions = await asyncio.gather(*asked)
            # The blocking client works inside a running loop too, as in a notebook.
            with service.client("awaited") as blocking:
                assert predictions[0] == blocking.predict(TRIPS[8]["features"], trip_id="t9")
            assert await client.label("t9", "walk", wait=True) == "accepted"
            assert len(await client.predict_frame(pd.DataFrame(COLUMNS), target="choice")) == 60
            with pytest.raises(ServiceError, match="already labelled"):
                await client.predict({}, trip_id="t9")
        return client

    assert asyncio.run(use())._http.is_closed


def test_the_async_client_retries_with_the_same_id():
    sent = []

    def answer(request):
        sent.append(request.content)
        return httpx.Response(503, json={"detail": "not now"})

    client = AsyncClient(retries=1)
    client._http._transport = httpx.MockTransport(answer)
    with pytest.raises(ServiceError, match="not now"):
        asyncio.run(client.predict({"km": 1}))
    assert sent == [sent[0]] * 2


def test_both_clients_have_each_call_with_its_help():
    calls = {name for name in dir(Client) if not name.startswith("_")} - {"close"}
    assert calls == {name for name in dir(AsyncClient) if not name.startswith("_")} - {"aclose"}
    for kind in (Client, AsyncClient):
        page = pydoc.plain(pydoc.render_doc(kind))
        for name in calls:
            method = getattr(kind, name)
            assert inspect.iscoroutinefunction(method) == (kind is AsyncClient)
            assert f"{name}(" in page
            assert method.__doc__.splitlines()[0] in page


def test_importing_the_clients_loads_no_table_library():
    code = "import sys, modeshift.client; sys.exit(len({'pandas', 'pyarrow'} & {*sys.modules}))"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_numpy_and_pandas_values_are_taken_anywhere(service):
    client = service.client("scalars")
    features = {np.str_("km"): np.float32(0.1), np.int64(7): pd.NA, "rain": np.True_}
    features |= {"day": np.datetime64("2026-03-02T08:15", "ns"), "left": np.datetime64("NaT")}
    first = client.predict(
        pd.Series(features),
        trip_id=np.int64(1),
        traveller_id=np.float64(17),
        time=pd.Timestamp("2026-03-02 08:15", tz="Europe/Amsterdam"),
        start_place=pd.Series({"lat": 52.1, "lon": 5.1}, dtype="float32"),
        end_place={"lat": np.nan, "lon": pd.NA},
        available=np.array([3, 4]),
        weight=np.longdouble(2),
        ask_share=np.float32(1),
    )
    assert first.trip_id == "1"
    assert client.label(np.float64(1), np.int8(3), source=pd.NA, wait=True) == "accepted"
    status = client.status()
    kinds = {"km": "number", "day": "date", "time.hour": "number"}
    assert (status["modes"], status["features"].items() >= kinds.items()) == (["3"], True)
    assert not {"7", "left"} & status["features"].keys()
    gaps = dict.fromkeys(["trip_id", "traveller_id", "start_place", "available"], pd.NA)
    assert client.predict_batch([{"features": {}, "time": pd.NaT, **gaps}])[0].mode == "3"
    assert client.shares(since=pd.Timestamp("2026-03-02 08:00"), until=pd.NaT)["labelled"] == 1
    assert client.retract(trip_ids=np.array([1.0]), dry_run=np.True_)["retracted"] == 1
    assert client.erase(np.int64(17))
    with pytest.raises(TripError, match=r"^features\.km: must be finite"):
        client.predict({"km": np.float32("inf")})


@pytest.mark.parametrize("library", [pd, pl])
def test_a_frame_goes_in_batches_that_the_service_accepts(service, library):
    frame, client = library.DataFrame(COLUMNS), service.client(library.__name__)
    assert len(client.observe(frame, target="choice")) == 60 == client.status()["labels_seen"]
    one_by_one = [client.predict(trip.features) for trip in CITY[-3:]]
    assert answers(client.predict_batch(frame, target="choice")[-3:]) == answers(one_by_one)
    predicted = client.predict_frame(frame.tail(3), target="choice")
    assert type(predicted) is type(frame)
    assert list(predicted["p_walk"]) == [each.probabilities["walk"] for each in one_by_one]
    with pytest.raises(ConfigError, match="target= says how to read a frame"):
        client.observe(TRIPS, target="choice")


def test_a_refusal_names_the_row_of_the_frame(service):
    frame = pd.DataFrame({"why": ["work"] * 40 + ["x" * 2000], "mode": "walk"})
    with pytest.raises(ServiceError, match=r"^row 41 of the frame: features\.why.*first 40 trips"):
        service.client().observe(frame, {"schema": {"max_text": 3000}}, target="mode")


def test_answers_name_what_was_left_out_and_give_reasons(service):
    client = service.client("left")
    for km in range(20):
        client.observe([{"features": {"km": km % 2 * 9 + km / 20}, "mode": "ab"[km % 2]}])
    trip, causes = {"features": {"km": "far"}}, {"km": "not a number"}
    assert client.predict(**trip).left_out == causes
    assert client.predict_batch([trip])[0].left_out == causes
    assert client.predict_tour([trip])[0].left_out == causes
    assert client.observe([{**trip, "mode": "a"}])[0].left_out == causes
    usable = service.http.post("/models/left/predict", json={"features": {"km": 1}}).json()
    assert not {"left_out", "reasons"} & usable.keys()
    assert client.predict({"km": 9.5}, explain=True).reasons[0]["text"] == "For b: km is 9.5"


def test_answers_name_what_the_model_usually_gets_and_did_not(service):
    client = service.client("usual")
    places = {"start_place": {"zone": "a"}, "end_place": {"zone": "b"}}
    whole = {"features": {"km": 1, "age": 30}, "traveller_id": "ann", **places}
    client.observe([{**whole, "mode": "ab"[at % 2]} for at in range(10)])
    trip = {"features": {"age": 30}, "start_place": {"zone": "a"}}
    names = ["km", "traveller_id", "end_place"]
    assert client.predict(**trip).missing == names
    assert [each.missing for each in client.predict_batch([trip, whole])] == [names, []]
    assert [each.missing for each in client.predict_tour([trip, trip])] == [names, names]
    assert [each.missing for each in client.predict_tour([whole, whole])] == [[], []]
    for route in ("predict", "try"):
        path = f"/models/usual/{route}"
        assert service.http.post(path, json=trip).json()["missing"] == names
        assert "missing" not in service.http.post(path, json=whole).json()
