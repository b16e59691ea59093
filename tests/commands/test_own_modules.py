"""A user's own module may have the name of one of our packages."""

import os
import subprocess
import sys

import pytest

from support.environment import run

PROGRAM = """
import asyncio, sys
import service
from modeshift import *

url, survey, config = sys.argv[1:]
async def status():
    async with AsyncClient(url) as client:
        return await client.status()

with Client(url) as client:
    client.label(client.predict({"km": 1}).trip_id, "walk", wait=True)
assert asyncio.run(status())["labels_seen"] == 1
model = Ensemble(config)
for trip in list(read_survey(survey, config))[:5]:
    model.label(model.predict(trip.features).trip_id, trip.mode)
model.save("saved.model")
assert Ensemble.load("saved.model").status()["labels_seen"] == 5
assert evaluate(survey, config, limit=100)["trips"] == 100
assert service.OWNER == "the user"
"""


def python(folder, code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    environment = os.environ | {"XDG_CACHE_HOME": str(folder)}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def own(folder, name):
    """A module that shows if it is run."""
    (folder / f"{name}.py").write_text("raise SystemExit('it was run')")
    return f"{folder / name}.py hides modeshift's own package '{name}'; rename it"


def assert_says(outcome, sentence):
    assert outcome.returncode == 1
    (line,) = outcome.stderr.splitlines()
    assert line.startswith(f"modeshift: {sentence}")


@pytest.mark.slow
def test_the_library_works_beside_a_service_package(service, city_files, tmp_path):
    (tmp_path / "service").mkdir()
    (tmp_path / "service/__init__.py").write_text("OWNER = 'the user'")
    outcome = python(tmp_path, PROGRAM, service.url, *city_files)
    assert outcome.returncode == 0, outcome.stderr


@pytest.mark.parametrize(
    ("name", "command"),
    [("service", "serve"), ("service", "export -"), ("drift", "init a"), ("ensemble", "serve")],
)
def test_a_command_says_what_hides_a_package(tmp_path, name, command):
    sentence = own(tmp_path, name)
    assert_says(run(*command.split(), cwd=tmp_path), sentence)


@pytest.mark.slow
def test_the_demo_says_what_hides_the_service(tmp_path):
    sentence = own(tmp_path, "service")
    path = os.pathsep.join([str(tmp_path), *sys.path])
    assert_says(run("demo", "--port", 0, env={"PYTHONPATH": path}), sentence)


@pytest.mark.parametrize(("name", "wanted"), [("ensemble", "Client"), ("drift", "Ensemble")])
def test_an_import_says_what_hides_a_package(tmp_path, name, wanted):
    sentence = own(tmp_path, name)
    outcome = python(tmp_path, f"from modeshift import {wanted}")
    assert outcome.stderr.splitlines()[-1].startswith(f"ImportError: {sentence}")


def test_a_name_either_loads_beside_a_drift_module_or_says_why_not(tmp_path):
    own(tmp_path, "drift")
    code = (
        "import contextlib, modeshift\n"
        "for name in modeshift.__all__:\n"
        "    with contextlib.suppress(ImportError):\n"
        "        getattr(modeshift, name)\n"
        "        print(name)"
    )
    outcome = python(tmp_path, code)
    assert not outcome.stderr
    assert {"Client", "AsyncClient"} <= set(outcome.stdout.split())
