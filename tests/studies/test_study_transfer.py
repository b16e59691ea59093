import pandas as pd
import pytest

from modeshift.cli import main

from support.choice_studies import arguments, printed, survey
from support.environment import ROOT, real_survey

BEFORE, AFTER = survey(-0.7), survey(-1.4, seed=1)


def test_a_doubled_cost_coefficient_is_found_and_named(tmp_path, capsys):
    command = arguments(tmp_path, "transfer", BEFORE, AFTER.rename(columns=str.upper))
    study = printed(capsys, [*command, "--json"])
    assert [n for n, each in study["differences"].items() if each["p_value"] < 0.01] == ["COST"]
    for test in (study["transferability_test"], study["stability_test"], study["joint"]["test"]):
        assert test["p_value"] < 0.01
    fits = [study[key]["log_likelihood"] for key in ("bayesian", "combined", "target")]
    assert study["transferred_log_likelihood"] < fits[0] < fits[1] < fits[2]
    row = next(line for line in printed(capsys, command).splitlines() if line.startswith("COST"))
    cost = study["differences"]["COST"]
    shown = [float(cell) for cell in row.split()[1:6:2]]
    assert shown == pytest.approx([cost["source"], cost["target"], cost["t"]], abs=1e-4)


def test_a_survey_transfers_to_itself(tmp_path, capsys):
    study = printed(capsys, [*arguments(tmp_path, "transfer", BEFORE, BEFORE[::-1]), "--json"])
    assert study["transferability_test"]["statistic"] == pytest.approx(0, abs=1e-4)
    assert study["joint"]["scale"]["value"] == pytest.approx(1, abs=1e-3)


def test_a_split_by_an_ignored_column_is_the_same_as_two_files(tmp_path, capsys):
    apart = printed(capsys, [*arguments(tmp_path, "transfer", BEFORE, AFTER), "--json"])
    # These waves are equal in single precision.
    waves = [AFTER.assign(wave=20240102), BEFORE.assign(wave=20240101), AFTER.assign(wave=None)]
    roles = {"traveller": ["person"], "ignore": ["wave"]}
    command = arguments(tmp_path, "transfer", pd.concat(waves), survey=roles)
    split = printed(capsys, [*command, "--split", "Wave=20240101,20240102", "--json"])
    assert split["source"]["name"] == "Wave=20240101"
    assert split["differences"]["COST"] == pytest.approx(apart["differences"]["COST"])


@pytest.mark.parametrize(
    ("frames", "split", "message"),
    [
        ([BEFORE], None, "give two files"),
        ([BEFORE, AFTER], "wave=1,2", "give two files"),
        ([BEFORE], "wave=1,1", "two different values"),
        ([BEFORE], "wave", "two different values"),
        ([BEFORE], "wave=1,2", "has no feature 'wave'"),
        ([BEFORE.assign(wave=1)], "wave=1,2", "no trip has wave = '2'"),
        ([BEFORE, AFTER.drop(columns="car_cost")], None, "1.csv has no feature 'car_cost'"),
        ([BEFORE, AFTER.assign(mode="car")], None, "1.csv: the model"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, capsys, frames, split, message):
    command = arguments(tmp_path, "transfer", *(frame[:100] for frame in frames))
    assert main(command + (["--split", split] if split else [])) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.slow
def test_londons_first_year_differs_from_its_third_but_not_in_cost(capsys):
    path, config = real_survey("london.csv.gz"), ROOT / "examples/london-logit.toml"
    options = ["--config", str(config), "--split", "survey_year=1,3", "--json"]
    study = printed(capsys, ["study", "transfer", str(path), *options])
    assert study["stability_test"]["p_value"] < 0.01
    assert study["differences"]["B_COST"]["p_value"] > 0.05
