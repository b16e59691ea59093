"""A member that reads what earlier trips between like places did, and nothing else.

It is a conditional logit: each kind of evidence has one coefficient for all modes. So it learns
from a few hundred trips what trees need thousands for, and serves a rare mode as well as a common
one. Newton steps that slowly forget fit it online.
"""

from math import log

import numpy as np

from ensemble.history.areas import AREA_PREFIX, AREA_VIEWS
from ensemble.history.journeys import VIEWS
from ensemble.members.base import MemberContext, Vote
from ensemble.members.retraining.donors import most_rare_gaps
from ensemble.members.settings import HABITS
from ensemble.numerics.softmax import Array, softmax
from ensemble.numerics.threads import one_thread
from ensemble.scores.results import MemberState
from ensemble.trips.places import DISTANCE, PER_KM
from ensemble.trips.rows import Row
from ensemble.trips.trip import Trip
from ensemble.trips.validation import HISTORY_PREFIX

_LABELS_PER_STEP = 20
_MEMORY = 10_000
_LONGEST_STEP = 1.0
# As if this many trips had vouched for the present coefficients.
_INERTIA = 0.5
# Added to a share under a logarithm, so that a mode which was never taken is not ruled out.
_FLOOR = 0.02
_SAME_PLACE_KM, _SAME_OUTING_SECONDS = 0.2, 3600

# Where the effect of the log of the distance may bend: at about 1, 4.5 and 55 km.
_BENDS = 0, 1.5, 4

# Of a trip's numbers by the kilometre, such as its pace, the first few that are ever given.
_RATIOS, _RATIOS_AVERAGED = 2, 1000
_ALIKE = 0.1

_SHARES = [HISTORY_PREFIX + view for view in VIEWS] + [AREA_PREFIX + view for view in AREA_VIEWS]
# These count more sharply, and by how many trips they rest on.
_MAIN = [list(VIEWS).index(view) for view in ("usual", "this_far", "today", "between")]
_NEAREST = ["km_from_last.", "unlikeness.", "unlikeness."]
# The feature, or the start of the features' names, behind each input with a common coefficient.
_SOURCES = [f"{name}." for name in _SHARES + 2 * [_SHARES[view] for view in _MAIN]] + [
    HISTORY_PREFIX + name for name in _NEAREST + 2 * ["last_mode", "second_last_mode"]
]
_COMMON_INPUTS = len(_SOURCES)
_OWN_INPUTS = 6 + len(_BENDS) + 2 * _RATIOS


class HabitMember:
    name = HABITS

    def __init__(self, context: MemberContext) -> None:
        self._context = context
        self._keys: list[str] = []
        self._names: list[str] = []
        self._coefficients = np.zeros(_COMMON_INPUTS)
        self._curvature = np.zeros((_COMMON_INPUTS, _COMMON_INPUTS))
        self._batch: list[tuple[Array, Array, int]] = []
        self._learnt = 0
        self._usual_ratios: dict[str, float] = {}
        self._distances, self._mean_far = 0, 0.0

    def vote(self, row: Row) -> Vote:
        if "cells" not in row.trip or self._learnt < _LABELS_PER_STEP:
            return []
        common, own = self._inputs(row.trip)
        by_mode = self._coefficients[_COMMON_INPUTS:].reshape(-1, _OWN_INPUTS)
        shared = self._coefficients[:_COMMON_INPUTS, None]
        return softmax((common * shared).sum(axis=0) + (own * by_mode).sum(axis=1))

    def contributions(self, row: Row) -> tuple[list[str], Array]:
        """The kinds of evidence, and what each adds to each mode's log-odds."""
        common, _ = self._inputs(row.trip)
        return _SOURCES, common * self._coefficients[:_COMMON_INPUTS, None]

    def learn(self, row: Row, actual: int, pick: int) -> None:
        if "cells" not in row.trip:
            return
        if len(self._keys) < len(self._context.schema.modes):
            self._add_modes()
        self._batch.append((*self._inputs(row.trip), actual))
        self._learnt += 1
        if DISTANCE in row.trip["derived"]:
            self._distances += 1
            self._mean_far += (self._far(row.trip) - self._mean_far) / self._distances
        for name, ratio in _ratios(row.trip).items():
            if name in self._usual_ratios or len(self._usual_ratios) < _RATIOS:
                usual = self._usual_ratios.get(name, ratio)
                self._usual_ratios[name] = usual + (ratio - usual) / min(
                    self._learnt, _RATIOS_AVERAGED
                )
        if len(self._batch) == _LABELS_PER_STEP:
            self._step()

    def status(self) -> MemberState:
        return {"kind": "online", "learner": HABITS, "trained_on": self._learnt, "shadow": None}

    def _add_modes(self) -> None:
        if self._batch:
            self._step()
        self._keys = list(map(self._context.schema.cut_names.of, self._context.schema.modes))
        prefixes = *_SHARES, f"{HISTORY_PREFIX}unlikeness", f"{HISTORY_PREFIX}km_from_last"
        self._names = [f"{prefix}.{key}" for prefix in prefixes for key in self._keys]
        more = _COMMON_INPUTS + _OWN_INPUTS * len(self._keys) - len(self._coefficients)
        self._coefficients = np.pad(self._coefficients, (0, more))
        self._curvature = np.pad(self._curvature, (0, more))

    def _inputs(self, trip: Trip) -> tuple[Array, Array]:
        """Those with common coefficients, one column a mode; and the others, one row a mode."""
        known = self._context.schema.cut_names.in_features(
            trip["derived"] | trip.get("history", {})
        )

        def number(name: str, missing: float) -> float:
            return value if isinstance(value := known.get(name), float) else missing

        table = np.array(list(map(known.get, self._names)), float).reshape(-1, len(self._keys))
        shares = np.fmax(table[:-2], 0)
        unlikeness = np.fmin(table[-2], 1)
        is_at_hand = np.fmax(np.exp(table[-1] / -_SAME_PLACE_KM), 0)
        logs = np.log(shares + _FLOOR)
        doubts = np.array([[1 / (1 + number(_SHARES[view], 0))] for view in _MAIN])
        goes_on = number(f"{HISTORY_PREFIX}since_last", np.inf) < _SAME_OUTING_SECONDS
        before = (known.get(f"{HISTORY_PREFIX}{name}_mode") for name in ("last", "second_last"))
        repeats = np.array([[mode == key for key in self._keys] for mode in before], float)
        nearest = [is_at_hand, unlikeness, np.exp(unlikeness / -_ALIKE)]
        common = logs, shares[_MAIN], logs[_MAIN] * doubts, nearest, repeats, repeats * goes_on
        own = np.empty((len(self._keys), _OWN_INPUTS))
        moved = number(f"{HISTORY_PREFIX}km_from_last", np.inf) / _SAME_PLACE_KM
        far = self._far(trip)
        bends = (max(far - bend, 0) for bend in _BENDS)
        own[:, :-1] = 1, np.exp(-moved), goes_on, far, *bends, *self._unusual(trip)
        own[:, -1] = is_at_hand
        return np.concatenate(common), own

    def _far(self, trip: Trip) -> float:
        """The log of the distance. Without one, the mean, unless it has learnt what that means."""
        if isinstance(km := trip["derived"].get(DISTANCE), float):
            return log(km + 0.1)
        is_rare = self._learnt - self._distances <= most_rare_gaps(self._learnt)
        return self._mean_far if is_rare else 0.0

    def _unusual(self, trip: Trip) -> list[float]:
        """How far each ratio is from its usual value, with and without the sign."""
        ratios = _ratios(trip)
        gaps = [ratios.get(name, usual) - usual for name, usual in self._usual_ratios.items()]
        gaps += [0.0] * (_RATIOS - len(gaps))
        return [*gaps, *map(abs, gaps), abs(gaps[0] - gaps[1])]

    def _step(self) -> None:
        common, own, taken = map(np.array, zip(*self._batch, strict=True))
        self._batch = []
        trips, modes, size = len(taken), len(self._keys), len(self._coefficients)
        spread = (own[:, :, None] * np.eye(modes)[:, :, None]).reshape(trips, modes, -1)
        inputs = np.concatenate([common.swapaxes(1, 2), spread], axis=2)
        with one_thread():
            expected = softmax(inputs @ self._coefficients)[:, :, None]
            inputs -= (expected * inputs).sum(axis=1, keepdims=True)
            self._curvature *= 1 - trips / _MEMORY
            self._curvature += (expected * inputs).reshape(-1, size).T @ inputs.reshape(-1, size)
            gradient = inputs[np.arange(trips), taken].sum(axis=0)
            step = np.linalg.solve(self._curvature + _INERTIA * np.eye(size), gradient)
        self._coefficients += step / max(np.abs(step).max() / _LONGEST_STEP, 1)


def _ratios(trip: Trip) -> dict[str, float]:
    """As logarithms."""
    return {
        name: log(value + 0.01)
        for name, value in trip["derived"].items()
        if name.startswith(PER_KM) and isinstance(value, float) and value >= 0
    }
