"""The reference pages keep up with the code."""

from argparse import _SubParsersAction

import pytest

from drift.alarms import AlarmSettings
from drift.strategies import Strategy
from ensemble.host.settings import ServiceSettings
from ensemble.labels.settings import LabelSettings, ShareSettings
from ensemble.members.settings import EnsembleSettings, MemberSettings
from ensemble.trips.settings import SchemaSettings
from modeshift.cli.arguments import build_parser
from modeshift.survey.settings import JoinSettings, SurveySettings

from support import fields_page
from support.environment import ROOT


def test_the_fields_page_says_what_the_types_say():
    assert fields_page.PAGE.read_text() == fields_page.page(), "run tests/support/fields_page.py"


@pytest.mark.parametrize(
    ("heading", "table"),
    [
        ("Survey", SurveySettings),
        ("Joined tables", JoinSettings),
        ("Schema", SchemaSettings),
        ("Labels", LabelSettings),
        ("Shares", ShareSettings),
        ("Alarms", AlarmSettings),
        ("Ensemble", EnsembleSettings),
        ("Members", MemberSettings),
        ("Strategies", Strategy),
        ("Service", ServiceSettings),
    ],
)
def test_each_configuration_key_has_a_row(heading, table):
    page = (ROOT / "docs/configuration.md").read_text()
    section = page.split(f"# {heading}\n")[1].split("\n#")[0]
    keys = "".join(line.split("|")[1] for line in section.splitlines() if line.startswith("|"))
    assert [key for key in table.__pydantic_fields__ if f"`{key}`" not in keys] == []


def commands(parser, words=()):
    groups = [action for action in parser._actions if isinstance(action, _SubParsersAction)]
    if not groups:
        yield " ".join(words)
    for group in groups:
        for name, command in group.choices.items():
            yield from commands(command, (*words, name))


def test_each_command_has_a_row():
    page = (ROOT / "docs/commands.md").read_text()
    assert [name for name in commands(build_parser()) if f"\n| `{name}" not in page] == []
