"""The trips that a model holds, as the rows of a table."""

import asyncio
from datetime import UTC, datetime
from typing import Any

import orjson

from ensemble.labels.trip_table import DAY, LABEL_WEIGHT, OWN_COLUMNS, PREDICTED, STRAIGHT_KM
from ensemble.log.entries import Entry, retracted_by
from ensemble.trips.places import DISTANCE
from ensemble.trips.trip import day_of, time_of
from ensemble.trips.values import name_key
from service.store.backup_export import export_lines
from service.store.connection import ModelKeys

_LINES_A_TURN = 200


async def trips_table(keys: ModelKeys) -> list[dict[str, Any]]:
    """As of one moment, with corrections, retractions and erasures carried out."""
    labelled: dict[int, dict[str, Any]] = {}
    pending, lines = [], 0
    async for line in export_lines(keys, whole=True):
        if (lines := lines + 1) % _LINES_A_TURN == 0:
            await asyncio.sleep(0)
        if (plain := orjson.loads(line)).get("record") == "pending":
            fields = {
                name: plain.get(name, {}) for name in ("trip_id", "trip", "ballot", "details")
            }
            pending.append(_row(Entry(0, **fields)))
        elif "record" not in plain and "position" in plain:
            _take(Entry(**plain), labelled)
    return [*labelled.values(), *pending]


def _take(entry: Entry, rows: dict[int, dict[str, Any]]) -> None:
    if entry.kind == "label":
        rows[entry.position] = _row(entry)
    elif entry.kind == "correction" and entry.details["corrects"] in rows:
        rows[entry.details["corrects"]]["mode"] = entry.mode
    for position in retracted_by(entry):
        rows.pop(position, None)


def _row(entry: Entry) -> dict[str, Any]:
    trip, counted, request = entry.trip, entry.counted, entry.request
    day = day_of(time_of(trip))
    row = {
        "trip_id": entry.trip_id,
        "traveller_id": entry.traveller,
        DAY: counted["day"] or None if counted else day and day.isoformat(),
        "time": datetime.fromtimestamp(trip["time"], UTC).isoformat() if day else None,
        "mode": entry.mode or None,
        PREDICTED: entry.ballot["mode"] if entry.ballot else None,
        "weight": trip.get("weight", 1.0),
        LABEL_WEIGHT: request.weight * request.asked if entry.mode else None,
        STRAIGHT_KM: trip.get("derived", {}).get(DISTANCE),
    }
    for name, value in trip["features"].items():
        while name_key(name) in OWN_COLUMNS or name in row:
            name = f"feature_{name}"
        row[name] = value
    return row
