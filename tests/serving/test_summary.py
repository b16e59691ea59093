"""The stored summary: its format, and what becomes of a damaged one."""

import json
from dataclasses import asdict

import pytest
import redis

from ensemble.log.summary import UnusableSummary, ledger_of, read_summary, write_summary
from ensemble.trips.schema import Schema
from ensemble.trips.settings import SchemaSettings
from modeshift import Event
from modeshift.cli import main
from modeshift.datasets.city import simulate_city
from service.store.embedded import embedded_redis

from support.redis_servers import key
from support.result_types import typed
from support.services import ThreadService
from support.store_dump import FORMAT_1_EXPORT
from support.trips import bodies

SUMMARY = json.loads(FORMAT_1_EXPORT.read_text().partition("\n")[0])["summary"]


def with_ledger(**changes):
    return json.dumps({**SUMMARY, "ledger": {**SUMMARY["ledger"], **changes}}).encode()


def test_format_1_is_written_as_it_was_read():
    summary, schema = read_summary(with_ledger()), Schema(SchemaSettings())
    schema.adopt(summary["schema"])
    written = json.loads(write_summary(schema, ledger_of(summary)))
    assert written == SUMMARY
    # A field that is added to the ledger has to be stored too.
    added = {"edits": 3, "day": "2026-03-01", "weighted": SUMMARY["ledger"]["scores"]}
    added |= {"entries_set_aside": 1, "by_traveller": {"known": SUMMARY["ledger"]["scores"]}}
    edited = ledger_of(read_summary(with_ledger(**added)))
    assert json.loads(write_summary(schema, edited))["ledger"] == asdict(edited)


def test_fields_and_events_that_were_added_later_do_no_harm():
    events = [{"id": 1, "type": "new", "at": 3, "detail": [1]}]
    ledger = ledger_of(read_summary(with_ledger(added=1, events=events)))
    assert (ledger.labels, ledger.events) == (SUMMARY["ledger"]["labels"], events)


@pytest.mark.parametrize(
    ("text", "place"),
    [
        (b"", "its text"),
        (b"\xff[", "its text"),
        (with_ledger().replace(b'"events_ever"', b'"all_events"'), "ledger.events_ever"),
        (with_ledger(labels="many"), "ledger.labels"),
        (with_ledger(events=[{}]), "ledger.events.0.id"),
        (with_ledger(scores={**SUMMARY["ledger"]["scores"], "bins": []}), "ledger.scores.bins"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_is_named(text, place):
    with pytest.raises(UnusableSummary, match=f"{place}: "):
        read_summary(text)


@pytest.mark.parametrize(
    ("damaged", "cause", "lost"),
    [
        (b"{", "cannot be read", "snapshot"),
        (with_ledger(labels=None), "ledger.labels", "nothing"),
        (with_ledger(labels=1000), "ahead of the log", "snapshot"),
    ],
    ids=["cut", "beside a sound snapshot", "ahead"],
)
def test_a_damaged_summary_is_kept_and_reported_once(tmp_path, caplog, damaged, cause, lost):
    with embedded_redis(tmp_path) as url, redis.from_url(url) as store:
        with ThreadService(url) as service:
            service.client().observe(bodies(simulate_city(20)))
            scores = service.client().status()["scores"]
        store.set(key("summary"), damaged)
        store.delete(key(lost))
        for _ in range(2):
            with ThreadService(url) as service:
                (event,) = typed(list[Event], service.client().drift())
                assert service.client().status()["scores"] == scores
        assert (event["type"], event["member"]) == ("failure", "summary")
        assert cause in event["cause"]
        assert caplog.text.count(event["cause"]) == 1
        assert store.get(key("set-aside:summary")) == damaged
        assert read_summary(store.get(key("summary")))["ledger"]["labels"] == 20


def test_an_export_says_that_it_lacks_a_damaged_summary(tmp_path, caplog):
    export = tmp_path / "log.jsonl"
    with embedded_redis(tmp_path) as url, redis.from_url(url) as store:
        assert main(["import", str(FORMAT_1_EXPORT), "--redis", url]) == 0
        store.set(key("summary"), b"{")
        assert main(["export", str(export), "--log-only", "--redis", url]) == 0
    header, *entries = map(json.loads, export.read_text().splitlines())
    assert (header["summary"], len(entries)) == (None, 40)
    assert "the export lacks scores and events" in caplog.text
