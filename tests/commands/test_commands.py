import csv
import json
import socket
import subprocess
import sys

import pytest

import modeshift
from modeshift.cli import main

from support.environment import real_survey, run, write_config
from support.trips import QUICK


def predictions_of(tmp_path, hash_seed, *command):
    path = tmp_path / f"{hash_seed}.csv"
    done = run(*command, "--predictions", path, "--json", env={"PYTHONHASHSEED": str(hash_seed)})
    assert done.returncode == 0, done.stderr
    return path.read_text(), json.loads(done.stdout)


@pytest.mark.slow
def test_evaluate_and_both_replays_agree_across_processes_and_hash_seeds(tmp_path, city_files):
    survey, config = city_files
    commands = [["evaluate"], ["replay"], ["replay", "--one-by-one"]]
    (offline, result), *others = (
        predictions_of(tmp_path, seed, *command, survey, "--config", config)
        for seed, command in enumerate(commands, 1)
    )
    assert offline.splitlines()[0] == (
        "row,actual,predicted,p_cycle,p_drive,p_scooter,p_transit,p_walk"
    )
    assert result["trips"] == len(offline.splitlines()) - 1 == 600
    assert result["replacements"] > 0
    for predictions, other in others:
        assert predictions == offline
        assert {**other, "seconds": 0} == {**result, "seconds": 0}


@pytest.mark.slow
def test_late_labels_give_the_same_predictions_over_http(tmp_path, city_files):
    options = (city_files[0], "--config", city_files[1], "--label-delay", 25, "--limit", 250)
    offline, _ = predictions_of(tmp_path, 1, "evaluate", *options)
    assert predictions_of(tmp_path, 2, "replay", *options)[0] == offline
    rows = list(csv.DictReader(offline.splitlines()))
    assert [bool(row["predicted"]) for row in rows[25:27]] == [False, True]


@pytest.mark.slow
def test_the_papers_method_runs_over_http_on_london_with_its_text_columns():
    done = run(
        *("replay", real_survey("london.csv.gz"), "--preset", "paper-ds-lgbm", "--json"),
        *("--target", "travel_mode", "--limit", 8000),
        *("--ignore", "trip_id,trip_n,survey_year,travel_year,household_id,person_n"),
        *("--order-by", "travel_year,travel_month,travel_date,start_time_linear"),
    )
    result = json.loads(done.stdout)
    assert set(result["per_mode"]) == {"walk", "cycle", "pt", "drive"}
    assert result["macro_f1"] > 0.5
    assert result["drift_detections"] == 2
    assert not any(member["failures"] for member in result["members"])


def test_users_text_stays_text_in_the_table_and_the_predictions(tmp_path, capsys):
    (tmp_path / "s.csv").write_text("km,mode\n" + "1,=1+1\n9,[red]car\n" * 3)
    arguments = [tmp_path / "s.csv", "--preset", "paper-onb", "--predictions", tmp_path / "p.csv"]
    assert main(["evaluate", *map(str, arguments)]) == 0
    shown = capsys.readouterr().out
    assert "[red]car" in shown
    assert "Worst gap among modes with 30 trips or more" in shown
    assert (tmp_path / "p.csv").read_text().splitlines()[2].startswith("2,[red]car,'=1+1,")


@pytest.mark.parametrize(
    ("arguments", "config", "message"),
    [
        (["evaluate", "absent.csv"], "", "absent.csv"),
        (["evaluate", "empty.csv"], "", "empty"),
        (["evaluate", "s.csv", "--target", "mod"], "", "nearest is 'mode'"),
        (["evaluate", "s.csv", "--preset", "paper-ds-lgb"], "", "nearest is 'paper-ds-lgbm'"),
        (["serve", "--port", "70000"], "", "modeshift: service.port"),
        (["evaluate", "s.csv", "--predictions", "s.csv"], "", "the survey itself"),
        (["evaluate", "~/s.csv", "--report", "s.csv"], "", "the survey itself"),
        (["evaluate", "s.csv", "--predictions", "c.toml"], "", "is the configuration"),
        (["study", "imbalance", "s.csv", "--report", "c.toml"], "", "is the configuration"),
        (["evaluate", "s.csv", "--predictions", "p", "--report", "./p"], "", "two outputs"),
        (["evaluate", "s.csv", "--predictions", "no/p.csv"], "", "cannot write"),
        (["evaluate", "s.csv"], "[survey", "c.toml is not valid TOML"),
        (["evaluate", "s.csv"], "[survey]\ntargt = 'a'", "survey.targt: no such key; the nearest"),
        (["evaluate", "s.csv"], "[ensemble]\nlag = -1", "c.toml: ensemble.lag"),
        (["evaluate", "s.csv"], "[models.a.ensemble]\nlag = -1", "in [models.a], ensemble.lag"),
        (["evaluate", "s.csv"], "[models.a.schema]\nmode = []", "nearest is 'modes'"),
        (["serve"], "[[ensemble.members]]\nname='a'\nlearner='tree'", "add a strategy"),
        (["serve", "--role", "api"], "", "--redis"),
        (["import", "nope.gz"], "", "cannot use nope.gz: No such file"),
        (["study", "paper"], "", "at least one survey"),
        (["study", "car-following", "s.csv"], "", "s.csv lacks 'event', 'step', 'spacing_m'"),
        (
            ["serve", "--port", "0", "--redis", "redis://:hush@127.0.0.1:{free}"],
            "",
            "at redis://127",
        ),
        (["replay", "s.csv", "--url", "http://127.0.0.1:{free}"], "", "cannot reach"),
    ],
)
def test_a_mistake_gets_one_clear_line(tmp_path, monkeypatch, capsys, arguments, config, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr("modeshift.cli.serve.start_logging", lambda: None)
    for name, text in {"s.csv": "km,mode\n1,walk\n", "empty.csv": "", "c.toml": config}.items():
        (tmp_path / name).write_text(text)
    with socket.socket() as deaf:  # It holds its port, so no other test can come to listen there.
        deaf.bind(("127.0.0.1", 0))
        arguments = [word.format(free=deaf.getsockname()[1]) for word in arguments]
        assert main([*arguments, "--config", "c.toml"]) != 0
    output = capsys.readouterr()
    assert (output.out, output.err.count("\n")) == ("", 1)
    assert message in output.err


@pytest.mark.parametrize(
    ("group", "listed"), [([], "serve"), (["study"], "tours"), (["datasets"], "fetch")]
)
def test_with_no_command_the_help_lists_them(capsys, group, listed):
    assert main(group) == 0
    assert listed in capsys.readouterr().out


def test_the_variables_of_a_kubernetes_service_are_no_settings(monkeypatch):
    from modeshift.cli.arguments import build_parser
    from modeshift.cli.options import configure

    for name in ("PORT", "PORT_8000_TCP", "REDIS_PORT", "DASK"):
        monkeypatch.setenv(f"MODESHIFT_{name}", "tcp://127.0.0.1:1")
    monkeypatch.setenv("MODESHIFT_SERVICE_HOST", "127.0.0.2")
    monkeypatch.setenv("MODESHIFT_SERVICE_PORT", "1")
    settings = configure(build_parser().parse_args(["serve"])).service
    assert (settings.host, settings.port, settings.dask) == ("127.0.0.1", 8000, "tcp://127.0.0.1:1")


def test_the_demo_refuses_a_port_that_cannot_be(capsys):
    assert main(["demo", "--port", "70000"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "65535" in line


def test_a_flag_beats_a_variable_which_beats_the_file(tmp_path, monkeypatch):
    from modeshift.cli.arguments import build_parser
    from modeshift.cli.options import configure

    service = {"port": 1, "max_batch": 1, "max_models": 1, "redis": "redis://127.0.0.1:1"}
    monkeypatch.setenv(
        "MODESHIFT_CONFIG", str(write_config(tmp_path, {**QUICK, "service": service}))
    )
    monkeypatch.setenv("MODESHIFT_PORT", "2")
    monkeypatch.setenv("MODESHIFT_MAX_BATCH", "2")
    options = build_parser().parse_args(["serve", "--port", "3", "--data-dir", "here"])
    settings = configure(options).service
    assert (settings.port, settings.max_batch, settings.max_models) == (3, 2, 1)
    assert settings.redis is None


@pytest.mark.parametrize(
    ("program", "absent"),
    [
        ("import modeshift.cli", ["numpy", "pydantic", "httpx"]),
        ("from modeshift import Client", ["numpy", "river", "redis"]),
        ("import service.server", ["evidently"]),
    ],
)
def test_slow_libraries_are_loaded_only_where_they_are_used(program, absent):
    script = f"{program}; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert program.split()[1] in loaded
    assert not set(absent) & set(loaded)


def test_the_public_names_are_these():
    assert {name: getattr(modeshift, name).__name__ for name in modeshift.__all__} == {
        name: name
        for name in (
            *("Client", "Ensemble", "Prediction", "SurveyTrip", "evaluate", "read_survey"),
            *("ModeshiftError", "ConfigError", "ServiceError", "SurveyError", "TripError"),
            *("Evaluation", "Event", "ServiceStatus", "Status", "TimelinePoint"),
            *("Retraction", "Shares", "AsyncClient", "RiverClassifier"),
            *("shares", "compare", "Comparison"),
        )
    }
