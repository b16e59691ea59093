"""What is known of a person, as a day model's inputs."""

from collections import Counter
from collections.abc import Mapping, Sequence
from math import inf
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ensemble.errors import TripError, suggest
from ensemble.trips.settings import Settings
from ensemble.trips.values import LARGEST_NUMBER, Value, as_number, code_key, name_key

Person = Mapping[str, Value]
Bounded = Annotated[float, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
_SMALLEST_SCALE = 1e-12


def as_quantity(value: Value) -> float | None:
    """A number, also where it is written as a code: surveys number their income bands.

    >>> as_quantity("07"), as_quantity("nan"), as_quantity("high")
    (7.0, None, None)
    """
    try:
        number = inf if value is None else float(value)
    except ValueError:
        return as_number(value)
    return number if abs(number) <= LARGEST_NUMBER else None


class Quantity(Settings):
    """One input, standardised. A missing value is the mean."""

    kind: Literal["number"] = "number"
    name: str
    mean: Bounded
    scale: float = Field(ge=_SMALLEST_SCALE)

    @classmethod
    def fit(cls, name: str, known: Sequence[Value]) -> Self:
        numbers = np.array([as_quantity(value) for value in known], float)
        scale = float(numbers.std())
        return cls(
            name=name, mean=float(numbers.mean()), scale=scale if scale > _SMALLEST_SCALE else 1.0
        )

    def encode(self, value: Value) -> list[float] | None:
        number = self.mean if value is None else as_quantity(value)
        return None if number is None else [(number - self.mean) / self.scale]

    def complaint(self, text: str) -> str:
        return "must be a number, or null"


class Category(Settings):
    """An indicator for each category. A missing value is their shares."""

    kind: Literal["category"] = "category"
    name: str
    shares: dict[str, Annotated[float, Field(ge=0, le=1)]] = Field(min_length=1)

    @classmethod
    def fit(cls, name: str, known: Sequence[Value]) -> Self:
        counts = Counter(code_key(value) for value in known if value is not None)
        return cls(name=name, shares={code: counts[code] / len(known) for code in sorted(counts)})

    def encode(self, value: Value) -> list[float] | None:
        if value is None:
            return list(self.shares.values())
        key = code_key(value)
        return [float(code == key) for code in self.shares] if key in self.shares else None

    def complaint(self, text: str) -> str:
        return f"unknown category {text[:60]!r}{suggest(text, self.shares)}"


class PersonInputs(Settings):
    features: tuple[Annotated[Quantity | Category, Field(discriminator="kind")], ...]
    missing: tuple[str, ...] = ()
    """Codes that mean "no answer"."""

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len({name_key(feature.name) for feature in self.features}) < len(self.features):
            raise ValueError("a feature is listed twice")
        return self

    @property
    def width(self) -> int:
        return len(self.encode({}))

    def encode(self, person: Person) -> list[float]:
        """A category that the model never saw counts as missing."""
        return [
            number
            for feature in self.features
            for number in feature.encode(person.get(feature.name)) or feature.encode(None) or ()
        ]

    def checked(self, person: Person) -> Person:
        """A caller's person, in the model's spelling. Raises `TripError` at a bad feature."""
        known = {name_key(feature.name): feature for feature in self.features}
        missing = set(map(code_key, self.missing))
        checked = {}
        for name, value in person.items():
            if (feature := known.get(name_key(name))) is None:
                nearest = suggest(name, (feature.name for feature in self.features))
                raise TripError(f"person.{name}", f"unknown feature{nearest}")
            if value is not None and code_key(value) not in missing:
                if feature.encode(value) is None:
                    raise TripError(f"person.{name}", feature.complaint(code_key(value)))
                checked[feature.name] = value
        return checked
