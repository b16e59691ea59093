"""Amounts that are written with their currency or their unit."""

import pytest

from modeshift import SurveyError, read_survey

DECLARED = {"schema": {"features": {"fare": "number"}}}


def fares(folder, cells, config=None):
    path = folder / "s.csv"
    path.write_text("fare;mode\n" + "".join(f"{cell};bus\n" for cell in cells), encoding="utf-8")
    survey = read_survey(path, config)
    return [trip.features.get("fare") for trip in survey], survey.notes


@pytest.mark.parametrize("config", [None, DECLARED])
@pytest.mark.parametrize(
    "cells",
    [
        ["€ 2,50", "€ 1.200,00", "€ -3", "0", "n/a"],
        ["2,50\u00a0€", "1 200€", "-3 €", "0 €", ""],
        ["$2.50", "$1,200", "-$3", "$0", ""],
        ["CHF 2.50", "CHF 1'200", "-3 CHF", "CHF 00", ""],
    ],
)
def test_one_currency_is_a_number(tmp_path, cells, config):
    assert fares(tmp_path, cells, config) == ([2.5, 1200, -3, 0, None], [])


def test_two_currencies_are_never_merged(tmp_path):
    cells = ["€2", "€3", "£2"]
    values, (note,) = fares(tmp_path, cells)
    assert values == cells
    assert "line 4, column 'fare': '£2' has another currency sign than '€2'" in note
    with pytest.raises(SurveyError, match="another currency sign"):
        fares(tmp_path, cells, DECLARED)


def test_bands_of_money_stay_categories(tmp_path):
    cells = ["$10 to $19", "$20+", "under $10", "€0-5"]
    assert fares(tmp_path, cells) == (cells, [])


@pytest.mark.parametrize("cells", [["9.5 furlongs", "12.25 furlongs"], ["5 pts", "40 pts"]])
def test_an_unknown_unit_in_the_cells_is_reported(tmp_path, cells):
    values, (note,) = fares(tmp_path, cells)
    assert values == cells
    assert f"line 2, column 'fare': {cells[0]!r} has a unit" in note


@pytest.mark.parametrize("cells", [["1st", "21st"], ["1 car", "2 or more"], ["0-5 km", "5-10 km"]])
def test_other_text_that_begins_with_a_digit_is_not(tmp_path, cells):
    assert fares(tmp_path, cells) == (cells, [])
