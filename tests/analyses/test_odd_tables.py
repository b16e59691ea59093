import json

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import modeshift
from modeshift.reports import findings
from modeshift.reports.public_page import public_page

ROWS = st.fixed_dictionaries(
    {
        "person": st.sampled_from(["a", "b", "c", None]),
        "time": st.sampled_from(["2026-02-01", "2026-03-09", "2026-04-01", None]),
        "km": st.sampled_from([0, 2.5, 40, None]),
        "side": st.sampled_from(["north", "south", None]),
        "w": st.sampled_from([0, 1, 0.001, 1e9]),
        "mode": st.sampled_from(["walk", "car", None]),
    }
)
SHARES = {
    "distance": "km",
    "co2": {"car": 100},
    "every": "month",
    "by": "side",
    "min_travellers": 0,
}


def require_ordered(result):
    for part in (result, *result["parts"]):
        for its in part["shares"].values():
            ends = [
                its[name]
                for name in ("population_low", "low", "estimate", "high", "population_high")
            ]
            assert [0, *ends, 1] == sorted([0, *ends, 1])
    json.dumps(result, allow_nan=False)


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.lists(ROWS, min_size=2, max_size=14), st.sampled_from(["trips", "km", "co2"]))
@pytest.mark.slow
def test_any_small_table_gets_finite_figures_or_a_clear_error(rows, measure):
    options = {"traveller": "person", "time": "time", "weight": "w", "measure": measure, **SHARES}
    config = {"preset": "default", "labels": {"shares_by": ["side"]}}
    model = modeshift.Ensemble(config | {"shares": {"distance": "km", "co2": {"car": 100}}})
    for row in rows:
        trip = {"traveller_id": row["person"], "time": row["time"], "weight": row["w"]}
        prediction = model.predict({"km": row["km"], "side": row["side"]}, **trip)
        if row["mode"]:
            model.label(prediction.trip_id, row["mode"])
    require_ordered(model.shares(measure=measure, every="month", by="side"))
    try:
        require_ordered(result := modeshift.shares(pd.DataFrame(rows), **options))
        assert "<table>" in public_page(findings.of_shares(result, "side"))
        result = modeshift.compare(pd.DataFrame(rows), split="2026-03-01", **options)
    except modeshift.ModeshiftError:
        return
    json.dumps(result, allow_nan=False)
    assert "<table>" in public_page(findings.of_comparison(result, "side"))
