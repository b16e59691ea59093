"""`init` and the studies take aliases and pool rare modes, as a model does."""

import tomllib

import pytest

from modeshift.cli import main
from modeshift.config.loading import load_config
from modeshift.studies.opening import open_for_study
from modeshift.studies.recordings import combine, record, solo

from support.environment import write_config

ALIASES = {"schema": {"aliases": {"drove_alone": "car"}}}


def survey(folder, modes):
    rows = [f"{at * 7 % 11},{mode}" for at, mode in enumerate(modes)]
    (file := folder / "trips.csv").write_text("\n".join(["km,mode", *rows]))
    return str(file)


def test_init_and_a_study_are_given_aliases(tmp_path, capsys):
    file = survey(tmp_path, ["car", "walk", "drove_alone"] * 20)
    assert main(["init", file, "--config", str(write_config(tmp_path, ALIASES))]) == 0
    schema = tomllib.loads(capsys.readouterr().out)["schema"]
    assert (sorted(schema["modes"]), schema["aliases"]) == (["car", "walk"], {"drove_alone": "car"})
    opened = open_for_study(file, load_config(ALIASES), print)
    assert {trip.mode for trip in opened.trips} == {"car", "walk"}


@pytest.mark.parametrize("max_modes", [2, 64])
def test_recorded_votes_score_as_the_model_does_when_words_are_pooled(tmp_path, max_modes):
    modes = [mode for at in range(30) for mode in (*["car", "walk"] * 3, f"word {at}")]
    file = survey(tmp_path, [*modes, *["tram", "car"] * 8])
    tables = {"survey": {"target": "mode"}, "schema": {"max_modes": max_modes}}
    config = load_config(tables, preset="paper-onb")
    ensemble = config.spec().ensemble
    recording = record(file, config, solo(ensemble, ensemble.members[0]), None)
    combined = combine(ensemble, [recording])
    for figure in ("macro_f1", "accuracy"):
        assert combined[figure] == pytest.approx(recording.outcome[figure])
