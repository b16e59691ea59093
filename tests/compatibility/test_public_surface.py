"""A program that was written against a pinned release keeps working."""

from importlib import import_module

import pytest

import modeshift
from service.store.embedded import embedded_redis

from support.releases import observed, record
from support.releases.folders import PINNED, file_of, read_json
from support.releases.requests import send
from support.releases.surface import Deliberate, breaks
from support.services import ThreadService

# The changes that are meant, each with the entry, attribute and values that its failure names, and
# the reason why no user's program is harmed.
DELIBERATE: list[Deliberate] = [
    Deliberate(
        "configuration > service > label_window_hours",
        "default",
        48,
        336,
        "Every label that was accepted still is, and later ones are too.",
    ),
    *(
        Deliberate(
            f"configuration > {table} > keep_days",
            "default",
            30,
            180,
            "Travellers come back for months. The upgrade notes say how to keep 30.",
        )
        for table in ("travellers", "models > * > travellers")
    ),
    *(
        Deliberate("file > export", "format", earlier, 3, "Every later release imports it.")
        for earlier in (1, 2)
    ),
]

each_release = pytest.mark.parametrize("release", PINNED, ids=lambda folder: folder.name)


def require_kept(pinned, today):
    assert pinned
    found = list(breaks(pinned, today, DELIBERATE))
    assert not found, "\n".join(found)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("surface")
    with embedded_redis(folder) as store, ThreadService(store, observed.CONFIG) as live:
        document = send(live.http, ("GET", "/openapi.json"), observed.KEYS["admin"]).json()
        return record.of_service(folder, live.http, live.url, store), document


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    return record.of_studies(tmp_path_factory.mktemp("studies"))


def test_the_releases_are_pinned():
    assert {"1d9241f", "5871d75"} <= {folder.name for folder in PINNED}


@each_release
def test_public_names_stay_in_their_modules(release):
    for name, module in read_json(file_of(release, "modules.json")).items():
        assert getattr(import_module(module), name) is getattr(modeshift, name)


@each_release
def test_signatures_flags_keys_presets_and_variables(release, tmp_path):
    require_kept(read_json(file_of(release, "code.json")), record.of_code(tmp_path))


@each_release
def test_answers_metrics_and_results(release, served):
    require_kept(read_json(file_of(release, "service.json")), served[0])


@each_release
def test_openapi(release, served):
    pinned = read_json(file_of(release, "openapi.json"))
    require_kept(record.of_openapi(pinned), record.of_openapi(served[1]))


@pytest.mark.slow
@each_release
def test_the_json_of_studies(release, studies):
    require_kept(read_json(file_of(release, "studies.json")), studies)
