"""What the first release told apart by a full stop or took for a category, it still does."""

import asyncio
import json

import redis

from ensemble.trips.settings import SchemaSettings
from modeshift.cli import main
from modeshift.survey.reader import open_survey
from service.store.embedded import embedded_redis

from support.redis_servers import key
from support.releases.folders import FIRST, export_of, read_text
from support.services import ThreadService


def test_a_log_of_format_1_keeps_its_modes_categories_and_marks(tmp_path):
    header, *entries = map(json.loads, read_text(export_of(FIRST, "other")).splitlines())
    schema = header["summary"]["schema"]
    respelt = {"walk": "car.", "work": "home.", "shop": "0.5 km"}
    text = "\n".join(map(json.dumps, [header, *entries]))
    for old, new in respelt.items():
        text = text.replace(f'"{old}"', f'"{new}"')
    (export := tmp_path / "export.jsonl").write_text(text)
    walked = next(entry for entry in entries if entry["mode"] == "walk")
    with embedded_redis(tmp_path / "store") as url:
        assert main(["import", str(export), "--redis", url]) == 0
        redis.from_url(url).hset(key(f"trip:{walked['trip_id']}"), "mode", "car.")  # As it marked.
        with ThreadService(url) as service:
            client = service.client()
            again = {"trip_id": walked["trip_id"], "mode": "car."}
            assert client.label(**again) == "duplicate"
            client.observe([{**again, "features": {"km": 1}}])
            status = client.status()
            model = asyncio.run(service.registry.model("default"))
            features = model.engine.schema.to_plain()["features"]
    assert status["labels_accepted"] == len(entries)
    assert status["modes"] == [respelt.get(mode, mode) for mode in schema["modes"]]
    assert features[1]["categories"] == ["home.", "home", "0.5 km"]


def test_a_file_keeps_two_spellings_that_are_both_declared(tmp_path):
    (path := tmp_path / "trips.csv").write_text("km,mode\n1,car\n2,car.\n3,Car\n")
    survey = open_survey(path, schema=SchemaSettings(modes=["car", "car."]))
    assert survey.modes == {"car": 2, "car.": 1}
