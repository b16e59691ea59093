import os
from contextlib import ExitStack

import pytest
from hypothesis import settings

from modeshift.datasets.city import Change, simulate_city

from support.environment import write_config
from support.services import Service
from support.survey_files import write_csv
from support.trips import QUICK

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_environment(tmp_path_factory):
    """No test reads the developer's settings, or writes to their state folder."""
    with pytest.MonkeyPatch.context() as patch:
        for name in os.environ.keys() - {"MODESHIFT_DATA", "MODESHIFT_EMBEDDED_SERVER"}:
            if name.startswith("MODESHIFT_"):
                patch.delenv(name)
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture
def start(tmp_path):
    """Starts real services, and stops them after the test."""
    with ExitStack() as running:

        def start_service(*arguments, config=QUICK, **options):
            return running.enter_context(Service(tmp_path, *arguments, config=config, **options))

        yield start_service


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """One service for a module. Each test that learns takes a model name of its own."""
    config = {**QUICK, "service": {"max_models": 100}}
    with Service(tmp_path_factory.mktemp("service"), config=config) as running:
        yield running


@pytest.fixture(scope="session")
def city_files(tmp_path_factory):
    """A simulated survey in which much happens, and a configuration for it."""
    folder = tmp_path_factory.mktemp("city")
    changes = [Change(250, "habits"), Change(350, "new-mode")]
    write_csv(simulate_city(600, changes=changes), folder / "city.csv")
    survey = {"target": "mode", "traveller": ["traveller"], "time": "time", "ignore": ["time"]}
    return folder / "city.csv", write_config(folder, {**QUICK, "survey": survey})
