import numpy as np
import pytest

from modeshift.cli import main

from support.choice_studies import CHOICE, arguments, printed, survey
from support.environment import ROOT, real_survey


def test_swissmetro_gives_the_figures_that_biogeme_publishes(capsys):
    path, config = real_survey("swissmetro.dat"), ROOT / "examples/swissmetro.toml"
    study = printed(capsys, ["study", "choice", str(path), "--config", str(config), "--json"])
    assert study["trips"] == 6768
    assert study["log_likelihood"] == pytest.approx(-5331.252, abs=5e-4)
    assert study["coefficients"]["B_COST"]["value"] == pytest.approx(-1.0838, abs=5e-5)
    assert study["coefficients"]["B_COST"]["robust_error"] == pytest.approx(0.0682, abs=5e-5)


def test_the_tables_count_what_is_left_out_and_keep_text_harmless(tmp_path, capsys):
    frame = survey(-0.5).assign(wave=np.tile([1, 1, 2, 3], 300))
    frame.loc[0, "bus_time"] = None
    choice = {**CHOICE, "constants": {"\a[red]": "car"}, "rows": {"wave": [1, 2]}}
    schema = {"features": {"bus_time": "number"}}
    text = printed(capsys, arguments(tmp_path, "choice", frame, choice=choice, schema=schema))
    last_cells = dict(line.rsplit(maxsplit=1) for line in text.splitlines() if " " in line.strip())
    assert last_cells["trips"] == "899"
    assert last_cells["left out: outside choice.rows"] == "300"
    assert last_cells["left out: a value is missing"] == "1"
    assert "value of time, EUR/h" in text
    assert r"\x07[red]" in text


def test_bic_finds_two_classes_and_each_traveller_gets_theirs(tmp_path, capsys):
    is_thrifty = np.arange(150) % 3 == 0
    frame = survey(np.where(is_thrifty, -3, -0.1), 150, each=16).sample(frac=1, random_state=0)
    choice = {**CHOICE, "latent": {"classes": [1, 2], "starts": 2}}
    command = arguments(tmp_path, "choice", frame[frame.person > 0], choice=choice)
    study = printed(capsys, [*command, "--json"])
    one, two = study["tried"]
    assert two["bic"] == study["bic"] < one["bic"]
    assert study["log_likelihood"] > study["logit"]["log_likelihood"]
    right = [(p["class"] == 2) == is_thrifty[int(p["traveller"])] for p in study["posteriors"]]
    assert len(right) == 149
    assert np.mean(right) > 0.9
    (chosen,) = (line for line in printed(capsys, command).splitlines() if "chosen" in line)
    assert chosen.split()[0] == "2"


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        (None, "pass --config with a [choice] table"),
        ({"coefficients": {"T": {"bus": "bus_tim"}}}, "the nearest is 'bus_time'"),
        ({"constants": {"A": "car", "B": "bus"}}, "cannot determine A, B"),
    ],
)
def test_a_wrong_model_gets_one_line(tmp_path, capsys, choice, message):
    assert main(arguments(tmp_path, "choice", survey(-1, 20), choice=choice)) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.parametrize(("study", "files"), [("choice", 1), ("transfer", 2)])
def test_a_stray_mode_with_no_utility_is_named(tmp_path, capsys, study, files):
    frame = survey(-1, 50)
    frame.loc[:4, "mode"] = "Bicycle"
    assert main(arguments(tmp_path, study, *[frame] * files)) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert f"'Bicycle' ({5 * files} trips)" in line

    choice = {**CHOICE, "constants": {"CAR": "car", "BUS": "BUS"}}  # Now it is the reference.
    assert main(arguments(tmp_path, study, *[frame] * files, choice=choice)) == 0
    assert not capsys.readouterr().err

    frame.loc[:1, "mode"] = "Skates"
    assert main(arguments(tmp_path, study, *[frame] * files)) == 2
    assert "'Skates', 'Bicycle' have no utility (2 and 3 trips)" in capsys.readouterr().err
