"""What can be checked of the manual without running it. test_install.py runs its examples."""

import re
import shlex
import subprocess
import tomllib

import pytest

import modeshift
from modeshift.cli import main
from modeshift.cli.arguments import build_parser
from modeshift.config.loading import load_config

from support.environment import ROOT, program
from support.manual import PAGES, examples, lines_not_printed, page_name, prose

each_page = pytest.mark.parametrize("page", PAGES, ids=page_name)


def command_lines(page):
    """The arguments of each `modeshift` command in the page's shell examples."""
    for example in examples(page, "sh"):
        for line in example.code.replace("\\\n", " ").splitlines():
            if command := re.search(r"(?:^|[|&;] |bin/|=\S+ )modeshift (.*)", line.strip()):
                yield shlex.split(re.split(r" (?:2?>|[<|&;])", command[1])[0], comments=True)


@each_page
def test_commands_parse_and_their_example_configurations_load(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for arguments in command_lines(page):
        if {"--help", "--version"} & set(arguments):
            continue
        config = str(getattr(build_parser().parse_args(arguments), "config", None))
        if config.startswith("examples/"):  # Any other file is the reader's own.
            load_config(config).specs()


def test_a_command_is_found_across_lines_and_before_a_redirection():
    found = list(command_lines(ROOT / "docs/guides/operator.md"))
    assert found[0] == ["serve", "--config", "service.toml"]
    assert any(line[0] == "replay" and line[-1] == "start_time" for line in found)


@each_page
def test_configurations_load(page):
    before = ""
    for example in examples(page, "toml"):
        try:
            load_config(tomllib.loads(example.code))
            before = example.code
        except modeshift.ConfigError:  # It may add to the example before it.
            load_config(tomllib.loads(before + example.code))


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
            assert anchor in anchors, f"{path}#{anchor}"


def test_the_python_reference_has_every_public_name():
    listed = re.findall(r"^::: modeshift\.(\w+)", prose(ROOT / "docs/python-reference.md"), re.M)
    assert sorted(listed) == sorted(modeshift.__all__)


@pytest.mark.parametrize(("uv", "installer"), [("", "-m pip install"), ("uv", '"uv" pip install')])
def test_the_readmes_commands_install_the_pins_and_then_run(uv, installer):
    (commands,) = examples(ROOT / "README.md", "sh")
    lines = commands.code.splitlines()
    for line, last in zip(lines, ["modeshift demo", "pytest"], strict=True):
        make, target = shlex.split(line, comments=True)
        dry_run = [program(make), "--dry-run", "--always-make", target, f"UV={uv}"]
        plan = subprocess.check_output(dry_run, cwd=ROOT, text=True)
        assert re.search(f"{installer} .*--constraint constraints.txt(?s:.*)bin/{last}", plan)


def test_shown_output_may_differ_in_its_figures_alone():
    shown = '...\nwalk  0.81\n{"mode":"walk",...,"labels_seen":1}\n'
    answer = '{"mode":"walk","ask":true,"labels_seen":1}'
    assert not lines_not_printed(shown, f"first\nwalk 0.7\n{answer}")
    assert lines_not_printed(shown, f"{answer}\nwalk 0.7")
    assert lines_not_printed(shown, f"drive 0.7\n{answer}") == ["walk  0.81"]
    assert lines_not_printed(shown, f"walk 0.7\n{answer.replace('1', '2')}")


def test_a_simulated_survey_joins_and_replaces_no_file(tmp_path, capsys):
    simulate = ["datasets", "simulate", "--trips", "40", "--to", str(tmp_path / "new")]
    assert main(simulate) == 0
    trips, persons = tmp_path / "new/trips.csv", tmp_path / "new/persons.csv"
    survey = list(modeshift.read_survey(trips, target="mode", join=[persons], weight="weight"))
    assert len(survey) == 40
    assert all("age" in trip.features and trip.weight for trip in survey)

    trips.unlink()
    persons.write_text("mine")
    assert main(simulate) == 1
    assert "persons.csv is already there" in capsys.readouterr().err
    assert (persons.read_text(), trips.exists()) == ("mine", False)
