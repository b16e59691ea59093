"""The `[travellers]` table."""

from typing import Self

from pydantic import Field, model_validator

from ensemble.trips.settings import Code, Settings


class TravellerSettings(Settings):
    origin: str | None = None
    """The feature that gives the purpose at a trip's start."""
    destination: str | None = None
    home: tuple[Code, ...] = ()
    """The purposes that mean home."""
    tour_break: float = Field(default=16 * 3600, gt=0)
    """A pause this long, in the units of `time`, starts a new tour wherever it is."""
    similar_by: tuple[str, ...] = ()
    """The features by which trips are alike. By default, the first 100 by name."""
    max_trips: int = Field(default=20, ge=0, le=200)
    """How many of each traveller's trips are kept. 0 turns history off."""
    keep_days: float = Field(default=180, gt=0, le=36_500)
    in_memory: int = Field(default=50_000, ge=1)
    """How many travellers are remembered where there is no Redis."""

    @model_validator(mode="after")
    def _purposes_with_home(self) -> Self:
        if bool(self.origin or self.destination) != bool(self.home):
            raise ValueError("give `home` together with `origin`, `destination` or both")
        return self
