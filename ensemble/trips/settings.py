"""The `[schema]` table, and what all tables of the configuration have in common."""

from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from ensemble.errors import suggest
from ensemble.trips.spellings import Spellings
from ensemble.trips.values import Kind, code_text, literal_key, literal_name_key


class Settings(BaseModel):
    """A table of the configuration. A misspelt key is an error, not a silent default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _as_code(value: object) -> object:
    return code_text(value) if isinstance(value, str | int | float) else value


Code = Annotated[str, BeforeValidator(_as_code), Field(min_length=1)]


def refuse_twins(keys: Iterable[str]) -> None:
    for key, count in Counter(keys).items():
        if count > 1:
            raise ValueError(f"{key!r} is listed twice")


class SchemaSettings(Settings):
    """The features and modes. Whichever is left empty grows from the labelled trips."""

    features: dict[str, Kind] = {}
    modes: tuple[Code, ...] = ()
    missing: tuple[Code, ...] = ()
    """Codes that mean "no answer", in any feature and in the mode."""
    missing_modes: tuple[Code, ...] = ()
    """Codes that mean it in the mode alone."""
    aliases: dict[Code, Code] = {}
    """Other words for a mode, such as `drove_alone = "car"`."""
    not_trips: tuple[Code, ...] = ()
    """Labels that mean "this was no trip"."""
    max_features: int = Field(default=5000, ge=1)
    max_modes: int = Field(default=64, ge=2)
    """With this many modes, a new word is pooled until it has come often enough."""
    max_categories: int = Field(default=255, ge=2)
    max_text: int = Field(default=1000, ge=1)

    def label_spellings(self) -> Spellings:
        """Keys for labels, under which all the words that are declared here stay distinct."""
        listed = (*self.modes, *self.missing, *self.missing_modes, *self.not_trips, *self.aliases)
        return Spellings(listed)

    @model_validator(mode="after")
    def _distinct_and_within_limits(self) -> Self:
        refuse_twins(map(literal_name_key, self.features))
        refuse_twins(map(literal_key, self.modes + tuple({*self.missing, *self.missing_modes})))
        if len(self.features) > self.max_features or len(self.modes) > self.max_modes:
            raise ValueError("declares more than max_features or max_modes allows; raise the limit")
        return self

    @model_validator(mode="after")
    def _each_label_has_one_meaning(self) -> Self:
        meanings = dict.fromkeys(map(literal_key, self.modes), "modes")
        for table in ("missing", "missing_modes", "not_trips", "aliases"):
            keys = [literal_key(word) for word in getattr(self, table)]
            if table in ("not_trips", "aliases"):
                refuse_twins(keys)
                if clash := next((key for key in keys if key in meanings), None):
                    raise ValueError(f"{clash!r} is in both {meanings[clash]} and {table}")
            meanings |= dict.fromkeys(keys, table)
        key_of = self.label_spellings().key
        usual = {key_of(mode): "modes" for mode in self.modes}
        for alias, mode in self.aliases.items():
            meaning = meanings.get(literal_key(mode)) or usual.get(key_of(mode))
            lead = f"the alias {alias!r} stands for {mode!r}, which is"
            if meaning is None and self.modes:
                raise ValueError(f"{lead} not in modes{suggest(mode, self.modes)}")
            if meaning not in (None, "modes"):
                raise ValueError(f"{lead} itself in {meaning}; name a mode")
        return self
