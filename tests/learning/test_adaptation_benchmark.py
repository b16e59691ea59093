"""The streams and scores of `make bench BENCH=adaptation`."""

from importlib import import_module

import numpy as np
import pytest

from modeshift.config.loading import load_config
from modeshift.datasets.city import MODES
from modeshift.evaluation.streams import OfflineStream

from support.environment import ROOT

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(ROOT / "benchmarks")
    bases, command, scoring, streams = (
        import_module(f"adaptation.{name}") for name in ("bases", "command", "scoring", "streams")
    )

CITY = bases.city(2300, seed=0)
STREAMS = {change: streams.make_stream(CITY, change, 300, seed=0) for change in streams.CHANGES}


@pytest.mark.parametrize("change", STREAMS)
def test_a_change_moves_only_later_choices_and_they_follow_its_truth(change):
    stream, calm = STREAMS[change], STREAMS["calm"]
    assert stream.before == calm.before
    assert [trip.features for trip in stream.after] == [trip.features for trip in calm.after]
    shares = [np.mean([trip.mode == mode for trip in stream.after]) for mode in MODES]
    assert shares == pytest.approx(stream.truth.mean(axis=0), abs=0.02)
    assert not scoring.regret(stream.truth, stream.truth).any()
    assert (scoring.regret(stream.truth, stream.old_truth).mean() > 0.01) == (change != "calm")


def test_regret_is_the_divergence_and_a_probability_of_zero_is_clipped():
    truth = np.array([[0.5, 0.5]] * 2)
    regrets = scoring.regret(truth, np.array([[0.8, 0.2], [1.0, 0.0]]))
    assert regrets == pytest.approx([np.log(0.5 / 0.4), np.log(0.5 * 1.001 / 0.001**0.5)])


@pytest.mark.parametrize("change", ["new-mode", "closed-line"])
def test_labels_are_counted_until_the_picks_follow(change):
    stream = STREAMS[change]
    old, new = ([MODES[i] for i in p.argmax(axis=1)] for p in (stream.old_truth, stream.truth))
    assert scoring.labels_to_follow(change, stream, old) is None
    assert scoring.labels_to_follow(change, stream, new) < 300
    assert 1000 < scoring.labels_to_follow(change, stream, old[:1000] + new[1000:]) < 1300


def test_sharing_the_first_trips_gives_what_a_whole_run_would():
    spec, base = load_config(None, preset="default").spec(), bases.city(400, seed=0)
    short = {change: streams.make_stream(base, change, 250, 0) for change in ("sudden", "new-mode")}
    stream = short["new-mode"]
    whole = list(OfflineStream(spec, None).run(stream.before + stream.after, 0))[250:]
    predicted = [[ballot.probabilities.get(mode, 0) for mode in MODES] for _, ballot in whole]
    shared = dict(scoring.run_method(spec, short))["new-mode"]
    assert shared.regret == scoring.regret(stream.truth, np.array(predicted)).tolist()


def test_a_method_that_is_run_later_joins_the_table(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(command, "BEFORE", 100)
    monkeypatch.setattr(command, "AFTER", 100)
    options = ["--bases", "city", "--changes", "group", "--out", str(tmp_path), "--methods"]
    command.main([*options, "paper-hat"])
    (row, _) = [line for line in capsys.readouterr().out.splitlines() if "`paper-hat`" in line]
    command.main([*options, "paper-arf"])
    table = capsys.readouterr().out
    assert row in table
    assert "`paper-arf`" in table
