"""The sequential logit of Allahviranloo and Recker (2013), as plain data.

The utility of an activity has a constant and weights on the person, both for its position in the
day, and a term for the activity before it, which is the same at every position.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from ensemble.errors import TripError, suggest
from ensemble.learners.day_plans.person import Bounded, Person, PersonInputs
from ensemble.learners.day_plans.settings import MOST_ACTIVITIES, MOST_POSITIONS, STOP, Activity
from ensemble.numerics.softmax import softmax
from ensemble.trips.settings import Settings
from ensemble.trips.values import code_key

Inputs = NDArray[np.float64]
"""A row for each person."""
Sequences = NDArray[np.intp]
"""A row for each day, of places in the list of activities."""

FORMAT = 1


class SequentialLogit(Settings):
    day_model_format: Literal[1]
    activities: tuple[Activity, ...] = Field(min_length=2, max_length=MOST_ACTIVITIES)
    """The last is `STOP`."""
    person: PersonInputs
    weights: list[list[list[Bounded]]] = Field(min_length=2, max_length=MOST_POSITIONS)
    """By position, then input with the constant first, then activity."""
    transitions: list[list[Bounded]]
    """By the last activity, then the next."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        count = len(self.activities)
        if self.activities[-1] != STOP or len(set(map(code_key, self.activities))) < count:
            raise ValueError(f"activities must be distinct, and end with {STOP!r}")
        tables = [(table, self.person.width + 1) for table in self.weights]
        for table, rows in [*tables, (self.transitions, count - 1)]:
            if len(table) != rows or any(len(row) != count for row in table):
                raise ValueError("its coefficients do not match its features and activities")
        return self

    @cached_property
    def _arrays(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        return np.array(self.weights), np.array(self.transitions)

    def probabilities(self, inputs: Inputs, past: Sequences) -> NDArray[np.float64]:
        """Of each day's next activity. No day has stopped. Long days reuse the last position."""
        by_position, transitions = self._arrays
        weights = by_position[min(past.shape[1], len(by_position) - 1)]
        utilities = weights[0] + inputs @ weights[1:]
        if past.shape[1]:
            utilities += transitions[past[:, -1]]
        else:
            utilities[:, -1] = -np.inf
        return softmax(utilities)

    def choose(self, inputs: Inputs, past: Sequences) -> Sequences:
        return np.asarray(self.probabilities(inputs, past).argmax(axis=1))

    def plan(self, person: Person, so_far: Sequence[str]) -> dict[str, Any]:
        """The next activity, and the rest of the day by the likeliest step each time."""
        inputs = np.array([self.person.encode(self.person.checked(person))])
        day = [self._index(name, f"activities.{at}") for at, name in enumerate(so_far)]
        chances = self.probabilities(inputs, np.array([day], np.intp))[0]
        for _ in range(max(len(self.weights) - len(day), 1)):
            step = int(self.choose(inputs, np.array([day], np.intp))[0])
            if self.activities[step] == STOP:
                break
            day.append(step)
        return {
            "activity": self.activities[chances.argmax()],
            "probabilities": dict(zip(self.activities, chances.tolist(), strict=True)),
            "rest_of_day": [self.activities[step] for step in day[len(so_far) :]],
        }

    def _index(self, name: str, field: str) -> int:
        known = self.activities[:-1]
        if (key := code_key(name)) == STOP:
            raise TripError(field, f"nothing follows {STOP!r}; send the day without it")
        if key not in (keys := list(map(code_key, known))):
            raise TripError(field, f"unknown activity {name!r}{suggest(name, known)}")
        return keys.index(key)
