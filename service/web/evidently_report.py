"""Evidently's HTML report on the two windows of an alarm, made in a process of its own."""

import asyncio
import logging
import time
import warnings
from dataclasses import dataclass
from typing import Any
from weakref import ref

import numpy as np
import orjson

from drift.columns import load_evidently
from ensemble.errors import ServiceError, describe
from ensemble.host.workers.local import WorkerPool
from ensemble.scores.events import AlarmEvent, EarlierWindow, MovedColumn
from ensemble.trips.schema import Schema
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.validation import HISTORY_PREFIX
from ensemble.trips.values import code_key, name_key
from service.models.model import ServedModel

logger = logging.getLogger(__name__)

_OTHER_COLUMNS = 12
_KEPT, _KEPT_SECONDS = 4, 300
_MOST_SECONDS = 180
_BLOCK = 500
_MODE_COLUMN = "mode (label)"
# Evidently writes names into a <script> as they are, and its charts read tags in them.
_NO_MARKUP = str.maketrans("<>", "\N{FULLWIDTH LESS-THAN SIGN}\N{FULLWIDTH GREATER-THAN SIGN}")


@dataclass(frozen=True)
class _Windows:
    """The reference window, then the current one. Predicted trips have no modes."""

    features: list[dict[str, Any]]
    modes: list[str]
    split: int
    """Where the current one begins."""


_Key = tuple[ref[ServedModel], int, int]


class AlarmReports:
    """Makes one report at a time, and keeps the latest for a few minutes."""

    def __init__(self) -> None:
        self._making = asyncio.Lock()
        self._kept: dict[_Key, tuple[float, str]] = {}

    async def html(self, model: ServedModel, event_id: int) -> str:
        alarm = _find_alarm(model, event_id)
        # A rebuild numbers its events anew, and no report may show the trips that it removed.
        # Nor may it show those of a deleted model that had the same name.
        key = ref(model), event_id, (await model.log.counts())["removals_done"]
        if (html := self._recall(key)) is not None:
            return html
        try:
            async with asyncio.timeout(_MOST_SECONDS), self._making:
                if (html := self._recall(key)) is None:
                    html = await _make(model, alarm)
                    self._kept[key] = time.monotonic(), html
                return html
        except TimeoutError:
            detail = f"the report was not ready in {_MOST_SECONDS} seconds; ask again"
            raise ServiceError(503, detail, retry_after=30) from None

    def _recall(self, key: _Key) -> str | None:
        oldest = time.monotonic() - _KEPT_SECONDS
        self._kept = {k: kept for k, kept in list(self._kept.items())[-_KEPT:] if kept[0] > oldest}
        return self._kept[key][1] if key in self._kept else None


def _find_alarm(model: ServedModel, event_id: int) -> AlarmEvent:
    events = model.engine.ledger.events
    for event in events:
        if event["id"] == event_id and event["type"] == "alarm":
            return event
    if events and 0 < event_id < events[0]["id"]:
        raise ServiceError(410, f"event {event_id} is no longer kept; choose a later alarm")
    detail = f"no alarm has the id {event_id}; /drift?type=alarm lists them"
    raise ServiceError(404, detail, field="id")


async def _read_windows(model: ServedModel, alarm: AlarmEvent) -> _Windows:
    """In blocks, so that requests are answered in between."""
    later: EarlierWindow = {"trips": alarm["window"], "end": alarm["end"]}
    later["position"] = alarm.get("position", alarm["end"])
    if "earlier" in alarm:
        spans = [alarm["earlier"], later]
    elif "reference" in alarm:  # An older release's windows are of one size.
        spans = [{**later, "position": alarm["reference"]["position"]}, later]
    else:
        spans = [{**later, "trips": 2 * alarm["window"]}]
    size = sum(span["trips"] for span in spans)
    windows = _Windows([], [], size - alarm["window"])
    for span in spans:
        if alarm["source"] == "predicted":
            for after in range(span["end"] - span["trips"], span["end"], _BLOCK):
                count = min(_BLOCK, span["end"] - after)
                trips = await model.trips.predicted(after + count, count)
                windows.features.extend(orjson.loads(trip)["features"] for trip in trips)
        else:
            entries = await model.log.labels_until(span["position"], span["trips"])
            windows.features.extend(entry.trip["features"] for entry in entries)
            windows.modes.extend(entry.mode for entry in entries)
    if len(windows.features) < size:
        detail = f"the trips of alarm {alarm['id']} are no longer kept; choose a later alarm"
        raise ServiceError(410, detail)
    return windows


async def _make(model: ServedModel, alarm: AlarmEvent) -> str:
    windows = await _read_windows(model, alarm)
    known = model.spec.schema, model.engine.schema.to_plain()
    # Not the leader's workers: a report must not hold up a fit, nor Evidently stay in memory.
    worker = WorkerPool(1)
    try:
        return await asyncio.wrap_future(worker.submit(_render, windows, alarm["columns"], *known))
    except Exception as error:
        logger.warning("no report on alarm %s of %s: %s", alarm["id"], model.name, describe(error))
        raise ServiceError(500, "Evidently could not make this report; see the log") from None
    finally:
        await asyncio.to_thread(worker.shutdown)


def _render(
    windows: _Windows, moved: list[MovedColumn], declared: SchemaSettings, known: dict[str, Any]
) -> str:
    load_evidently()
    import pandas as pd
    from evidently import DataDefinition, Dataset, Report
    from evidently.presets import DataDriftPreset

    schema = Schema(declared)
    schema.adopt(known)
    columns = {
        name.translate(_NO_MARKUP): values
        for name, values in _columns(windows, moved, schema).items()
    }
    table = pd.DataFrame(columns)
    definition = DataDefinition(
        numerical_columns=[name for name in columns if columns[name].dtype != object],
        categorical_columns=[name for name in columns if columns[name].dtype == object],
    )
    reference, current = (
        Dataset.from_pandas(part.reset_index(drop=True), data_definition=definition)
        for part in (table[: windows.split], table[windows.split :])
    )
    # One column is enough for its headline, as for an alarm. Its table has the highest scores
    # first, so they must be distances: p-values would put what moved on the last page.
    preset = DataDriftPreset(drift_share=0.01, num_method="wasserstein", cat_method="jensenshannon")
    with warnings.catch_warnings():
        # Constant columns and new categories make its tests divide by zero.
        warnings.simplefilter("ignore", RuntimeWarning)
        report = Report([preset]).run(current, reference)
        return str(report.get_html_str(as_iframe=False))


def _columns(windows: _Windows, moved: list[MovedColumn], schema: Schema) -> dict[str, Any]:
    """The columns that the alarm names, and the first of the others."""
    for features in windows.features:
        if schema.encode(features)[1]:
            schema.grow(features)
    table = np.array([schema.encode(each)[0] for each in windows.features], dtype=np.float32)
    measures = {name_key(c["column"]): c["measure"] for c in moved if c["kind"] == "feature"}
    named, others = [], []
    for feature in schema.features:
        if name_key(schema.columns[feature.column]) in measures:
            named.append(feature)
        elif not feature.name.startswith(HISTORY_PREFIX):
            others.append(feature)

    columns: dict[str, Any] = {}
    for feature in named + others[:_OTHER_COLUMNS]:
        name, values = schema.columns[feature.column], table[:, feature.column]
        missing = np.isnan(values)
        if feature.kind == "category":
            columns[name] = _texts(
                [*feature.categories, "(missing)"], np.where(missing, -1, values)
            )
            continue
        # Evidently leaves missing numbers out, and raises on a window that has no others.
        emptied = any(part.all() for part in np.split(missing, [windows.split]))
        if emptied or measures.get(name_key(name)) == "missing":
            columns[f"{name} (given or missing)"] = _texts(["given", "missing"], missing)
        if not emptied:
            columns[name] = values.astype(np.float64)
    if windows.modes:
        spellings = {code_key(mode): mode for mode in (*windows.modes, *schema.modes)}
        modes = [spellings[code_key(mode)] for mode in windows.modes]
        columns[_MODE_COLUMN] = _texts(modes, np.arange(len(modes)))
    return columns


def _texts(names: list[str], codes: Any) -> Any:
    return np.array([name.translate(_NO_MARKUP) for name in names], dtype=object)[codes.astype(int)]
