import asyncio
import pickle
from types import SimpleNamespace

import numpy as np
import pytest

from ensemble.errors import ServiceError
from ensemble.log.entries import Entry
from modeshift.config.loading import load_config
from service.web.evidently_report import _read_windows

WINDOW = 200
CONFIG = {
    "ensemble": {
        "cache_trips": 1000,
        "members": [{"name": "bayes", "learner": "online-naive-bayes"}],
    },
    "alarms": {"window": WINDOW, "block": 5, "shifts": False},
}


def learnt(means, *, restart=False):
    """One mean distance a window."""
    engine, draw = load_config(CONFIG).spec().new_engine(), np.random.default_rng(0)
    for mean in means:
        trips = [{"features": {"km": km}} for km in draw.normal(mean, 1, WINDOW).tolist()]
        for at, row in enumerate(engine.prepare(trips)):
            engine.learn(row, "walk" if at % 2 else "drive", engine.predict(row))
            if restart and at == WINDOW - 1:
                engine = pickle.loads(pickle.dumps(engine))
            engine.settle()
    return [event for event in engine.ledger.events if event["type"] in ("alarm", "failure")]


RISE = [*[10] * 5, *np.linspace(10, 10.6, 8), *[10.6] * 6]


def test_a_slow_change_is_raised_once_with_its_total():
    (alarm,) = learnt(RISE)
    (km,) = alarm["columns"]
    assert alarm["reference"] == {"end": WINDOW, "position": WINDOW}
    assert alarm["text"].startswith("Gradually since label 200: km averages")
    assert km["after"] - km["before"] == pytest.approx(
        RISE[alarm["end"] // WINDOW - 1] - 10, abs=0.25
    )
    assert learnt(RISE, restart=True) == [alarm]


def test_a_sudden_change_is_not_raised_again_as_a_slow_one():
    # A chance alarm between two later windows does not span the change.
    (alarm,) = [a for a in learnt([10] * 3 + [12] * 5) if a["columns"][0]["before"] < 11]
    assert alarm["end"] == 4 * WINDOW
    assert "reference" not in alarm


def test_the_report_reads_the_reference_period_or_refuses():
    def read(first, **more):
        async def labels_until(last, count):
            kept = range(max(last - count + 1, first), last + 1)
            return [Entry(at, mode="walk", trip={"features": {"at": at}}) for at in kept]

        model = SimpleNamespace(log=SimpleNamespace(labels_until=labels_until))
        alarm = {"id": 1, "source": "labelled", "window": 2, "end": 10, "position": 10} | more
        return asyncio.run(_read_windows(model, {**alarm, "reference": {"end": 2, "position": 2}}))

    assert [each["at"] for each in read(first=1).features] == [1, 2, 9, 10]
    uneven = read(first=1, earlier={"trips": 3, "end": 5, "position": 5})
    assert ([each["at"] for each in uneven.features], uneven.split) == ([3, 4, 5, 9, 10], 3)
    with pytest.raises(ServiceError, match="no longer kept"):
        read(first=2)
