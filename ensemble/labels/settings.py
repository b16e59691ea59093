"""The `[labels]` and `[shares]` tables."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator

from ensemble.errors import suggest
from ensemble.trips.settings import Code, SchemaSettings, Settings

KM_IN = {"km": 1.0, "m": 0.001, "mi": 1.609344}

_MOST_CATEGORIES = 4


class LabelSettings(Settings):
    ask_share: float = Field(default=1, gt=0, le=1)
    """The share of predicted trips that are marked with `ask`."""
    shares_by: tuple[str, ...] | None = Field(default=None, max_length=2 * _MOST_CATEGORIES)
    """The features by which mode shares can be split."""

    def categories(self, schema: SchemaSettings) -> tuple[str, ...]:
        """`shares_by`, or else the first few that the schema declares. Each slows `/predict`."""
        if self.shares_by is not None:
            return self.shares_by
        declared = [name for name, kind in schema.features.items() if kind == "category"]
        return tuple(declared[:_MOST_CATEGORIES])


class ShareSettings(Settings):
    time_zone: str = "UTC"
    distance: str | None = None
    """A feature. Without one, a trip's distance is the straight line between its places."""
    distance_unit: Literal["km", "m", "mi"] = "km"
    co2: dict[Code, Annotated[float, Field(ge=0, le=1e6)]] = {}
    """Grams a passenger-kilometre, by mode."""

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            return ZoneInfo(name).key
        except (LookupError, ValueError, OSError):
            hint = suggest(name, sorted(available_timezones())) if "/" in name else ""
            raise ValueError(f"{name!r} is no time zone such as Europe/London{hint}") from None
