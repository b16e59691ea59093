import csv
import json
from dataclasses import replace
from datetime import timedelta

import pytest

from modeshift import ConfigError, SurveyTrip, evaluate
from modeshift.cli import main
from modeshift.config.loading import load_config
from modeshift.evaluation.prequential import score
from modeshift.evaluation.streams import OfflineStream

from support.trips import QUICK

HOURLY = [SurveyTrip(row, {"km": row % 3}, "xyz"[row % 3], time=3600.0 * row) for row in range(60)]


@pytest.fixture
def both(service, tmp_path, capsys):
    """Runs evaluate and replay, which must agree. Gives the result and the predictions."""

    def run(model, *options):
        runs = []
        for command in (["evaluate"], ["replay", "--url", f"{service.url}/models/{model}"]):
            written = tmp_path / f"{command[0]}.csv"
            assert main([*command, *map(str, options), "--json", f"--predictions={written}"]) == 0
            result = json.loads(capsys.readouterr().out)
            compared = "labelled", "shares", "confusion", "baselines", "macro_f1", "trips"
            rows = list(csv.DictReader(written.read_text().splitlines()))
            runs.append(({key: result[key] for key in compared}, rows))
        assert runs[0] == runs[1]
        return runs[0]

    return run


@pytest.mark.parametrize("delay", ["0", pytest.param("20m", marks=pytest.mark.slow)])
def test_evaluate_and_replay_ask_for_the_same_labels(both, service, city_files, delay):
    survey, config = city_files
    options = "--limit=250", "--ask-share=0.4", f"--label-delay={delay}"
    result, rows = both(f"asking-{delay}", survey, "--config", config, *options)
    assert len(rows) == result["trips"] == 250
    assert 75 < result["labelled"] < 125
    assert service.client(f"asking-{delay}").status()["labels_seen"] == result["labelled"]
    assert all(its["low"] < its["high"] for its in result["shares"].values())
    in_python = evaluate(survey, config, limit=250, ask_share=0.4, label_delay=delay)
    assert {key: in_python[key] for key in result} == result


@pytest.mark.parametrize("share", [1, pytest.param(0.6, marks=pytest.mark.slow)])
def test_a_pooled_word_is_scored_as_it_was_learnt(both, city_files, tmp_path, share):
    modes = [mode for word in range(40) for mode in (f"word {word}", "car", "walk")]
    (tmp_path / "s.csv").write_text("km,mode\n" + "".join(f"{len(m)},{m}\n" for m in modes))
    (tmp_path / "c.toml").write_text(city_files[1].read_text().partition("[survey]")[0])
    options = f"--config={tmp_path / 'c.toml'}", f"--report={tmp_path / 'r.html'}"
    result, rows = both(f"pooled-{int(share)}", tmp_path / "s.csv", *options, "--ask-share", share)
    assert rows[-3]["actual"] == "other"
    assert result["confusion"]["other"]["other"] > 0
    assert sum(float(p) for name, p in rows[-1].items() if name[:2] == "p_") == pytest.approx(1)
    assert ("Estimated mode shares" in (tmp_path / "r.html").read_text()) == (share < 1)


def test_the_configured_share_counts_and_the_terminal_shows_the_shares(tmp_path, capsys):
    (tmp_path / "s.csv").write_text("km,mode\n" + "1,walk\n9,car\n8,car\n7,car\n" * 20)
    (tmp_path / "c.toml").write_text('preset = "paper-onb"\n[labels]\nask_share = 0.5\n')
    assert main(["evaluate", str(tmp_path / "s.csv"), f"--config={tmp_path / 'c.toml'}"]) == 0
    headline, table = capsys.readouterr().out.split("true share")
    assert "of them labelled" in headline
    assert next(line for line in table.splitlines() if "car" in line).split()[1] == "0.750"


def test_with_every_label_the_shares_are_the_true_ones():
    result = evaluate(HOURLY[:4], preset="paper-onb")
    assert result["labelled"] == 4
    assert list(result["shares"]["x"].values()) == [0.5, 0.5, 0.5, 0, 1]


def test_baselines_see_only_the_labels_that_were_asked_for():
    stream = OfflineStream(load_config(QUICK, labels={"ask_share": 0.3}).spec(), None)
    given, right = [None], []

    def watch(outcome):
        right.append(outcome[0].mode == given[-1])
        given.extend([outcome[0].mode] * stream.was_asked)

    result = score(stream, HOURLY, watchers=[watch])
    assert result["baselines"]["last_label"]["accuracy"] == pytest.approx(sum(right) / 60)
    assert sum(right) > 0


@pytest.mark.parametrize("delay", ["3h", "150m", timedelta(hours=3)])
def test_on_hourly_trips_three_hours_are_two_trips(delay):
    trips = [replace(trip, traveller_id=str(trip.row % 2)) for trip in HOURLY]
    timed, counted = (evaluate(trips, preset="paper-onb", label_delay=d) for d in (delay, 2))
    for key in ("log_loss", "confusion", "baselines"):
        assert timed[key] == counted[key]
    assert timed["baselines"]["last_label"]["accuracy"] == 57 / 60


@pytest.mark.parametrize(
    ("trips", "options", "message"),
    [
        ([SurveyTrip(1, {"km": 1}, "x")], {"label_delay": "1h"}, "row 1 has no time"),
        (HOURLY[::-1], {"label_delay": "2h"}, "row 57 goes back in time by 2h"),
        (HOURLY, {"label_delay": "7d"}, "span less than the label delay of 7d"),
        (HOURLY, {"label_delay": "soon"}, "such as 30m, 12h or 7d"),
        (HOURLY, {"label_delay": -1}, "0 or more"),
        (HOURLY, {"ask_share": 0}, "ask_share"),
    ],
)
def test_what_cannot_be_done_is_refused(trips, options, message):
    with pytest.raises(ConfigError, match=message):
        evaluate(trips, preset="paper-onb", **options)


@pytest.mark.parametrize("flag", ["--ask-share=20", "--ask-share=nan", "--label-delay=3y"])
def test_a_wrong_flag_is_named(flag, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["evaluate", "trips.csv", flag])
    assert flag.partition("=")[0] in capsys.readouterr().err
