"""The `[choice]` table: a logit's utilities as data. Nothing in it is evaluated as code."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from ensemble.errors import suggest
from ensemble.trips.settings import Code, Settings
from ensemble.trips.values import code_key


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


Name = Annotated[str, Field(min_length=1, max_length=200)]
Names = Annotated[tuple[Name, ...], BeforeValidator(_as_list)]
Condition = dict[Name, Annotated[tuple[Code, ...], BeforeValidator(_as_list), Field(min_length=1)]]
"""Holds where each of the columns has one of its listed values."""


class Term(Settings):
    """A column, or the product of several, times `scale`. It is 0 unless `when` holds."""

    column: Names = ()
    scale: float = 1.0
    when: Condition = {}

    @model_validator(mode="before")
    @classmethod
    def _from_a_name(cls, value: Any) -> Any:
        return {"column": value} if isinstance(value, str) else value

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.column, *self.when)


Terms = Annotated[tuple[Term, ...], BeforeValidator(_as_list), Field(min_length=1)]
"""Their sum."""


class ValueOfTime(Settings):
    time: Name
    cost: Name
    scale: float = Field(default=1.0, gt=0)
    """Multiplies the ratio of the two coefficients: 60 turns minutes into hours."""
    unit: str = Field(default="", max_length=40)


class LatentSettings(Settings):
    classes: Annotated[
        tuple[Annotated[int, Field(ge=1, le=10)], ...],
        BeforeValidator(_as_list),
        Field(min_length=1),
    ] = (2,)
    """The numbers of classes to try. The lowest BIC wins."""
    membership: dict[Name, Term] = {}
    """The traveller's attributes that explain the class, by the name of their coefficient."""
    starts: int = Field(default=5, ge=1, le=100)
    random: Names = ()
    """The coefficients that are normally distributed among a class's travellers."""
    draws: int = Field(default=100, ge=2, le=5000)


class ChoiceSettings(Settings):
    constants: dict[Name, Code] = {}
    """Each constant's mode."""
    coefficients: dict[Name, Annotated[dict[Code, Terms], Field(min_length=1)]] = {}
    """What each coefficient multiplies, by mode."""
    available: dict[Code, Terms] = {}
    """A mode is unavailable where this is 0."""
    rows: Condition = {}
    """The trips that a study uses. Members learn from all."""
    value_of_time: ValueOfTime | None = None
    latent: LatentSettings | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.constants, *self.coefficients)

    @property
    def modes(self) -> tuple[str, ...]:
        """Those that it names."""
        by_coefficient = (mode for terms in self.coefficients.values() for mode in terms)
        named = (*self.constants.values(), *by_coefficient, *self.available)
        return tuple({code_key(mode): mode for mode in named}.values())

    @property
    def columns(self) -> tuple[str, ...]:
        """Those that it reads."""
        read = (name for term in self._terms() for name in term.columns)
        return tuple(dict.fromkeys((*read, *self.rows)))

    @property
    def number_columns(self) -> tuple[str, ...]:
        """Those that it multiplies."""
        return tuple(dict.fromkeys(name for term in self._terms() for name in term.column))

    def _terms(self) -> Iterator[Term]:
        for by_mode in (*self.coefficients.values(), self.available):
            for terms in by_mode.values():
                yield from terms
        yield from self.latent.membership.values() if self.latent else ()

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        if not self.names:
            raise ValueError("declare at least one of `constants` and `coefficients`")
        for name in sorted(self.constants.keys() & self.coefficients.keys()):
            raise ValueError(f"{name!r} is both a constant and a coefficient; rename one")
        ratio = self.value_of_time
        used = {
            "value_of_time": (ratio.time, ratio.cost) if ratio else (),
            "latent.random": self.latent.random if self.latent else (),
        }
        for key, names in used.items():
            for name in names:
                if name not in self.names:
                    raise ValueError(
                        f"{key}: {name!r} is no coefficient{suggest(name, self.names)}"
                    )
                if names.count(name) > 1:
                    raise ValueError(f"{key}: {name!r} is listed twice")
        return self
