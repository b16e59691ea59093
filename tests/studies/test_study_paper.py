import json

import pytest

from modeshift import evaluate
from modeshift.cli import main
from modeshift.studies.paper import mean_ranks, paper_methods


@pytest.mark.slow
def test_the_study_gives_what_evaluate_gives_and_resumes(city_files, tmp_path, capsys):
    survey, config = city_files
    command = ["study", "paper", survey, "--config", config, "--work-dir", tmp_path, "--json"]
    command += ["--presets", "paper-wv-online,paper-ds-online,paper-dt-s2", "--small", "--jobs", 1]

    def study():
        assert main(list(map(str, command))) == 0
        output = capsys.readouterr()
        return json.loads(output.out), output.err

    first, progress = study()
    assert "7 steps" in progress  # Four members, and three methods.
    for result in first["results"]:
        options = {"ignore": "traveller,time", "target": "mode"}
        alone = evaluate(survey, preset=f"{result['method']}-small", **options)
        for figure in ("macro_f1", "accuracy", "kappa", "drift_detections", "replacements"):
            assert result[figure] == pytest.approx(alone[figure], abs=1e-12)
    assert sorted(first["mean_rank"].values()) == [1, 2, 3]

    next(tmp_path.glob("*.json")).unlink()
    again, progress = study()
    assert "1 step " in progress
    assert again["mean_rank"] == first["mean_rank"]


def test_the_study_says_what_the_reader_skipped(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "s.csv").write_text("km,mode\n1,walk\n2,\n9,car\n")
    options = ["--presets", "paper-onb", "--jobs", "1", "--work-dir", str(tmp_path)]
    assert main(["study", "paper", *options, "--small", "~/s.csv"]) == 0
    output = capsys.readouterr()
    assert "skipped 1 row with no mode" in output.err
    assert "mean rank" not in output.out  # One file's table is in that order already.
    (tmp_path / "t.csv").write_text("km,mode\n1,walk\n9,car\n")
    assert main(["study", "paper", *options, "~/s.csv", "~/t.csv"]) == 0
    assert "mean rank" in capsys.readouterr().out


def test_mean_ranks_share_ties():
    scores = {"x": {"a": 0.5, "b": 0.5, "c": 0.1}, "y": {"a": 0.1, "b": 0.3, "c": 0.2}}
    results = [
        {"stream": stream, "method": method, "macro_f1": f1}
        for stream, methods in scores.items()
        for method, f1 in methods.items()
    ]
    assert list(mean_ranks(results).items()) == [("b", 1.25), ("a", 2.25), ("c", 2.5)]
    assert len(paper_methods()) == 38
