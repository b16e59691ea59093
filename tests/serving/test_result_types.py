"""Real results have exactly the fields that their types and OpenAPI declare."""

import pytest
from pydantic import ValidationError

from modeshift import Ensemble, Evaluation, Event, ServiceStatus, Status, TimelinePoint, evaluate
from modeshift.datasets.city import Change, simulate_city
from service.store.embedded import embedded_redis

from support.choices import CHOICE, DEARER, MODES, NAMES, TRUE, simulate
from support.result_types import typed
from support.services import ThreadService
from support.trips import OFTEN, bodies

TRIPS = list(simulate_city(400, changes=[Change(150, "habits"), Change(200, "new-mode")]))


def config(member, **tables):
    ensemble = {"lag": 5, "members": [{"name": "only", **member}]}
    return {"preset": "paper-wv-online", "ensemble": ensemble, **tables}


EVENTFUL = config({"learner": "tree", "strategy": OFTEN}, alarms={"window": 100, "level": 0.5})


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    with embedded_redis(folder) as url, ThreadService(url, EVENTFUL) as service:
        yield service


def kinds(events):
    return {event["type"] for event in typed(list[Event], events)}


def test_the_replies_of_a_service(running):
    client, trips, shadows = running.client(), bodies(TRIPS), []
    assert typed(ServiceStatus, client.status())["imbalance"] == {}
    for start in range(0, len(trips), 15):
        client.observe(trips[start : start + 15])
        shadows += typed(ServiceStatus, client.status())["shadows"]
    assert shadows
    assert typed(list[TimelinePoint], client.timeline())
    assert kinds(client.drift()) >= {"alarm", "detection", "first-fit", "promotion"}


@pytest.mark.parametrize("change", [{"more": 1}, {"trips": "0"}])
def test_the_check_reaches_inner_fields(running, change):
    status = running.client().status()
    with pytest.raises(ValidationError):
        typed(ServiceStatus, {**status, "rolling": {**status["rolling"], **change}})


def test_the_result_of_evaluate():
    result = typed(Evaluation, evaluate(TRIPS, {**EVENTFUL, "service": {"workers": 1}}))
    assert result["alarms"]


def test_a_logit_and_its_change_of_behaviour():
    strategy = {"tests": ["transfer"], "window": 300, "first_fit": 300}
    model = Ensemble(config({"learner": "logit", "strategy": strategy}, choice=CHOICE))
    for trips in simulate(TRUE, 300), simulate(DEARER * [-3, 1, 1, 2], 320, seed=1):
        for values, label in zip(trips.values.tolist(), trips.labels, strict=True):
            model.learn(dict(zip(NAMES, values, strict=True)), MODES[label])
    assert typed(Status, model.status())["members"][0]["values_of_time"]
    assert "behaviour" in kinds(model._engine.ledger.events)


def test_openapi_describes_every_field(running):
    document = running.http.get("/openapi.json").json()
    described = set()

    def check(schema):
        if name := schema.get("$ref", "").rpartition("/")[2]:
            described.add(name)
            schema = document["components"]["schemas"][name]
            for field, inner in schema.get("properties", {}).items():
                assert inner.get("description"), f"{name}.{field}"
                check(inner)
        else:
            assert schema.keys() & {"type", "anyOf"}
        assert schema.get("additionalProperties") is not True
        inside = [schema.get("items"), schema.get("additionalProperties"), *schema.get("anyOf", ())]
        for inner in filter(None, inside):
            check(inner)

    for path in ("/status", "/drift", "/timeline"):
        reply = document["paths"][path]["get"]["responses"]["200"]
        check(reply["content"]["application/json"]["schema"])
    assert described >= {"ModeScores", "MovedColumn", "CoefficientChange", "TimelinePoint"}
