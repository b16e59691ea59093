"""A traveller's past journeys, as features of the next one.

Each *view* weighs the journeys by how like this one they are in some respect, and by how recent.
Its mode shares are shrunk towards those of a wider view, so that one trip makes nothing certain.
"""

from functools import lru_cache
from math import isnan

import numpy as np
from numpy.typing import NDArray

from ensemble.trips.places import Journey
from ensemble.trips.short_names import MODE_BYTES, cut_short, short_name, text_of
from ensemble.trips.validation import HISTORY_PREFIX
from ensemble.trips.values import Value

MOST_JOURNEYS = 300
RECORD = np.dtype(
    [
        ("order", "<f8"),
        ("time", "<f8"),
        ("ends", "<f4", (2, 3)),
        ("km", "<f4"),
        ("hour", "<f4"),
        ("weekday", "<f4"),
        ("mode", f"S{MODE_BYTES}"),
    ]
)
"""One labelled journey. It is a stored format, which the store's `journeys.lua` edits too."""
Journeys = NDArray[np.void]

# In the traveller's own trips: of all their journeys, and of those between the same places.
_HALF_LIFE, _HALF_LIFE_BETWEEN = 60, 3
_NEAR_KM, _NEAR_SHARE = 0.08, 0.15
_LIKE_DISTANCE, _LIKE_HOUR, _DAY_SECONDS = 0.35, 1.5, 86_400
# The journeys for which the wider view counts.
_PRIOR = 0.7
_MOST_MODES = 8
# Each view, after the wider one towards which it is shrunk.
VIEWS = {
    "usual": None,
    "at_this_time": "usual",
    "this_far": "usual",
    "today": "this_far",
    "from_here": "this_far",
    "to_there": "this_far",
    "way_back": "this_far",
    "between": "this_far",
    "after_that_mode": "this_far",
}
_WIDER = [list(VIEWS).index(wider or "usual") for wider in VIEWS.values()]
# The weight of each journey of a full history, oldest first.
_RECENCY = 0.5 ** (np.arange(MOST_JOURNEYS - 1, -1, -1) / _HALF_LIFE)


def record(order: int, journey: Journey, mode: str = "") -> bytes:
    start, end, km, time, hour, weekday = journey
    fields = order, time, (start, end), km, hour, weekday, short_name(mode).encode()
    return np.array(fields, RECORD).tobytes()


def as_journeys(stored: bytes) -> Journeys:
    return np.frombuffer(stored, RECORD)


def with_journey(stored: bytes, order: int, journey: Journey, mode: str) -> bytes:
    return (_renamed(stored, mode) + record(order, journey, mode))[
        -MOST_JOURNEYS * RECORD.itemsize :
    ]


def with_mode(stored: bytes, order: int, mode: str | None) -> bytes:
    """With another mode for one journey, or with None, without that journey."""
    journeys = as_journeys(_renamed(stored, mode or "")).copy()
    if mode is None:
        return bytes(journeys[journeys["order"] != order].tobytes())
    journeys["mode"][journeys["order"] == order] = short_name(mode).encode()
    return journeys.tobytes()


def journey_of(stored: bytes, order: int | None) -> Journey | None:
    journeys = as_journeys(stored)
    for _, time, (start, end), km, hour, weekday, _ in journeys[
        journeys["order"] == order
    ].tolist():
        return Journey(tuple(start.tolist()), tuple(end.tolist()), km, time, hour, weekday)
    return None


def _renamed(stored: bytes, mode: str) -> bytes:
    """Journeys of format 2 take their mode's short name, once the mode is seen in full."""
    if len(cut := cut_short(mode)) < MODE_BYTES:
        return stored
    journeys = as_journeys(stored).copy()
    journeys["mode"][journeys["mode"] == cut] = short_name(mode).encode()
    return journeys.tobytes()


def earlier(now: Journey, journeys: Journeys) -> Journeys:
    """Oldest first: by the trips' own times where all have one, else by the order of prediction."""
    times = journeys["time"]
    if (is_later := times > now.time).any():
        journeys = journeys.compress(~is_later)
        times = journeys["time"]
    key = journeys["order"] if np.isnan(times).any() else times
    if (key[1:] > key[:-1]).all():
        return journeys
    # `take` copies whole records, where indexing copies them field by field.
    return journeys.take(np.lexsort((journeys["order"], key)))


def gaps(now: Journey, journeys: Journeys) -> NDArray[np.float32]:
    """Squared kilometres from this journey's start and end (first index) to theirs (second)."""
    ends = np.ascontiguousarray(journeys["ends"].transpose(2, 1, 0))
    apart = ends[:, None] - np.array([now.start, now.end], np.float32).T[:, :, None, None]
    squared: NDArray[np.float32] = (apart * apart).sum(axis=0)
    return squared


def near_km(now: Journey) -> float:
    return _NEAR_KM + (0 if isnan(now.km) else _NEAR_SHARE * now.km)


def journey_features(now: Journey, stored: bytes) -> dict[str, Value]:
    if not len(journeys := earlier(now, as_journeys(stored))):
        return {}
    squared = gaps(now, journeys)
    modes = journeys["mode"].tolist()
    # Newest first, so that the modes which are left out are those not taken for longest.
    numbers = {name: number for number, name in enumerate(dict.fromkeys(reversed(modes)))}
    codes = np.fromiter(map(numbers.__getitem__, modes), np.intp, len(modes))
    names = tuple(numbers)[:_MOST_MODES]
    taken = codes == np.arange(len(names))[:, None]
    weights = _weights(now, journeys, codes, squared)
    # Not a matrix product, since BLAS may sum in another order on another number of threads.
    sums = np.einsum("vj,mj->vm", weights, taken.astype(np.float64))
    totals = sums.sum(axis=1).tolist()
    usual, *narrower = sums.tolist()
    shares = [[weight / max(totals[0], 1e-9) for weight in usual]]
    for row, total, wider in zip(narrower, totals[1:], _WIDER[1:], strict=True):
        pairs = zip(row, shares[wider], strict=True)
        shares.append([(weight + _PRIOR * share) / (total + _PRIOR) for weight, share in pairs])
    *of_views, of_last_ends = _feature_names(names)
    values: dict[str, Value] = {}
    for keys, total, row in zip(of_views, totals, np.array(shares).round(3).tolist(), strict=True):
        if total == total:
            values.update(zip(keys, (round(total, 2), *row), strict=True))
    if len(modes) > 1:
        values[f"{HISTORY_PREFIX}second_last_mode"] = text_of(modes[-2])
    if not isnan(last_km := float(journeys["km"][-1])):
        values[f"{HISTORY_PREFIX}last_km"] = round(last_km, 2)
    # A bicycle or a car is where the last trip by that mode ended.
    left = np.sqrt(squared[0, 1, len(modes) - 1 - taken[:, ::-1].argmax(axis=1)]).tolist()
    for key, km in zip(of_last_ends, (left[0], *left), strict=True):
        if km == km:
            values[key] = round(min(km, 100), 2)
    return values


@lru_cache(maxsize=256)
def _feature_names(modes: tuple[bytes, ...]) -> list[list[str]]:
    """For each view and then for the last ends: the name for all modes, and that for each."""
    endings = ["", *(f".{text_of(mode)}" for mode in modes)]
    return [[HISTORY_PREFIX + kind + end for end in endings] for kind in (*VIEWS, "km_from_last")]


def _weights(
    now: Journey, journeys: Journeys, modes: NDArray[np.intp], squared: NDArray[np.float32]
) -> NDArray[np.float64]:
    """One row a view. It is NaN where this journey lacks what the view needs."""
    count = len(journeys)
    near = np.exp(np.maximum(squared / (-2 * near_km(now) ** 2), -60))
    far = 1.0
    if not isnan(now.km):
        far = np.exp(
            np.log((journeys["km"] + 0.1) / (now.km + 0.1)) ** 2 / (-2 * _LIKE_DISTANCE**2)
        )
    hours = np.abs(journeys["hour"] - now.hour) if not isnan(now.hour) else np.zeros(count)
    like_day = np.where((journeys["weekday"] > 4) == (now.weekday > 4), 1, 0.2)
    weights = np.empty((len(VIEWS), count))
    weights[0] = 1
    weights[1] = like_day * np.exp(np.minimum(hours, 24 - hours) ** 2 / (-2 * _LIKE_HOUR**2))
    weights[2] = far
    weights[3] = far * np.exp((journeys["time"] - now.time) / _DAY_SECONDS)
    weights[4] = far * np.fmax(near[0, 0], near[0, 1])
    weights[5] = far * np.fmax(near[1, 1], near[1, 0])
    weights[6] = near[0, 1] * near[1, 0]
    weights[7] = near[0, 0] * near[1, 1] + weights[6]
    weights[8, 0], weights[8, 1:] = 0, modes[:-1] == modes[-1]
    weights[8] *= far
    weights[weights != weights] = 0
    # A habit between two places fades with each trip between them, however long ago that was.
    weights[7] *= 0.5 ** ((weights[7].sum() - weights[7].cumsum()) / _HALF_LIFE_BETWEEN)
    weights *= _RECENCY[-count:]
    both = now.start[0] + now.end[0]
    needs = 0, now.weekday, 0, now.time, now.start[0], now.end[0], both, both, 0
    if isnan(sum(needs)):
        weights[np.isnan(needs)] = np.nan
    return weights
