"""The lowest versions that pyproject.toml allows do work."""

import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from support.environment import ROOT, needs

TESTS = (
    *("drift", "ensemble", "service", "modeshift"),  # Their doctests, which import every module.
    "tests/serving/test_api.py::test_observe_answers_as_the_library_does_and_learns_no_trip_twice",
    "tests/serving/test_api.py::test_probes_and_the_openapi_document",
    "tests/serving/test_outages.py::test_a_refusal_of_writes_shows_and_passes",
    "tests/surveys/test_survey_formats.py",
)


def floors():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    for requirement in project["dependencies"] + extras["stats"] + extras["dask"]:
        yield re.match(r"([\w-]+).*?>=([\d.]+)", requirement).groups()


@pytest.mark.slow
def test_serving_and_surveys_on_the_lowest_versions(tmp_path):
    path = os.pathsep.join([*os.get_exec_path(), str(ROOT / ".programs/uv/bin")])
    uv = needs(shutil.which("uv", path=path), "uv on the PATH")
    python = tmp_path / "env/bin/python"
    # Named exactly, so that a floor which another library rules out is an error.
    lowest = [f"{name}=={version}" for name, version in floors()]
    tools = "hypothesis", "psutil", "pytest", "pytest-timeout"
    for command in (
        [uv, "venv", "--quiet", "--python", sys.executable, tmp_path / "env"],
        [uv, "pip", "install", "--quiet", "--python", python, "--editable", ".", *lowest, *tools],
        [python, "-m", "pytest", "-q", "--tb=short", "--basetemp", tmp_path / "tests", *TESTS],
    ):
        subprocess.run(command, cwd=ROOT, check=True)
