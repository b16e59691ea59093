import os
from contextlib import ExitStack

import pytest
from hypothesis import settings

from modeshift.datasets.city import Change, simulate_city
from service.store.embedded import embedded_redis

from support.environment import write_config
from support.services import Service, ThreadService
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
        # Each process that a test starts would otherwise set up a thread for every core.
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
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
    """One for a module, on a thread. A test that learns takes a model name of its own."""
    with (
        embedded_redis(tmp_path_factory.mktemp("service")) as store,
        ThreadService(store, max_models=100) as running,
    ):
        yield running


@pytest.fixture(scope="session")
def city_files(tmp_path_factory):
    """A simulated survey in which much happens, and a configuration for it."""
    folder = tmp_path_factory.mktemp("city")
    changes = [Change(250, "habits"), Change(350, "new-mode")]
    write_csv(simulate_city(600, changes=changes), folder / "city.csv")
    survey = {"target": "mode", "traveller": ["traveller"], "time": "time", "ignore": ["time"]}
    return folder / "city.csv", write_config(folder, {**QUICK, "survey": survey})
