"""The Grafana dashboard, as Grafana's own Foundation SDK reads it."""

import json
from itertools import product

import pytest
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.cog.runtime import panelcfg_config
from grafana_foundation_sdk.models import prometheus
from grafana_foundation_sdk.models.dashboard import Dashboard, Panel

from support.environment import ROOT


@pytest.fixture
def board():
    register_default_plugins()
    return json.loads((ROOT / "deploy/grafana/dashboards/modeshift.json").read_text())


def leaves(value, path=()):
    if not isinstance(value, dict | list):
        return {(path, value)}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {leaf for key, item in items for leaf in leaves(item, (*path, key))}


def unknown_settings(board):
    """The SDK drops what Grafana's schema does not have."""
    return leaves(board) - leaves(json.loads(JSONEncoder().encode(Dashboard.from_json(board))))


def test_grafanas_schema_has_every_setting(board):
    assert unknown_settings(board) == set()
    board["panels"][0]["options"]["reduceOption"] = "misspelt"
    assert len(unknown_settings(board)) == 1


def test_every_panel_is_of_a_known_type_and_asks_prometheus(board):
    panels = [panel for panel in Dashboard.from_json(board).panels if isinstance(panel, Panel)]
    assert [panel.title for panel in panels if not panelcfg_config(panel.type_val)] == []
    assert {type(target) for panel in panels for target in panel.targets} == {prometheus.Dataquery}


def test_each_panel_has_its_own_id_and_place(board):
    ids = [panel["id"] for panel in board["panels"]]
    cells = [
        cell
        for at in (panel["gridPos"] for panel in board["panels"])
        for cell in product(range(at["x"], at["x"] + at["w"]), range(at["y"], at["y"] + at["h"]))
    ]
    assert (len(set(ids)), len(set(cells))) == (len(ids), len(cells))
