"""A refit that an evaluation begins early changes none of its results."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from ensemble.members.retraining.tasks import Fit
from ensemble.model.presets import preset
from modeshift.config.loading import load_config
from modeshift.datasets.city import Change, simulate_city
from modeshift.evaluation import early_fits, streams
from modeshift.evaluation.streams import OfflineStream

MAIN = preset("default").members[0].model_dump() | {"options": {"num_iterations": 5}}
MAIN["strategy"] |= {"first_fit": 300, "growth": 0.5, "comparison": 10, "window": 100}
MEMBERS = [MAIN, {"name": "olr", "learner": "online-logistic"}]
CITY = list(simulate_city(1000))
STREAMS = {
    "calm": CITY,
    "a new mode": list(simulate_city(1000, changes=[Change(350, "new-mode")])),
    "a new feature": CITY[:350] + [replace(t, features=t.features | {"x": 1}) for t in CITY[350:]],
}


@pytest.mark.parametrize(
    ("name", "delay", "cache_trips"),
    [("calm", 0, 100_000), ("calm", 130, 400), ("a new mode", 0, 900), ("a new feature", 0, 900)],
)
def test_results_are_those_of_fits_that_begin_when_due(monkeypatch, name, delay, cache_trips):
    monkeypatch.setattr(streams, "WorkerPool", lambda workers, _: ThreadPoolExecutor(workers))
    monkeypatch.setattr(streams, "cpu_count", lambda: 2)
    monkeypatch.setattr(streams, "BLOCK_TRIPS", 50)
    monkeypatch.setattr(early_fits, "_LABELS_BETWEEN_LOOKS", 10)
    config = {"ensemble": {"members": MEMBERS, "cache_trips": cache_trips}}
    ballots, fits = [], []

    class Workers(ThreadPoolExecutor):
        def submit(self, perform, task, *inputs):
            if isinstance(task, Fit):
                fits.append((task, len(ballots) - delay < task.stop))
            return super().submit(perform, task, *inputs)

    def run(workers, into):
        stream = OfflineStream(load_config(config).spec(), workers)
        for _, ballot in stream.run(STREAMS[name], delay):
            into.append(ballot.to_plain())
        return into, stream.status()

    with Workers(1) as workers:
        assert run(workers, ballots) == run(None, [])
    assert any(was_early for _, was_early in fits)
    assert len({fit for fit, _ in fits}) == len(fits)
