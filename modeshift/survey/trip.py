"""One labelled trip of a survey."""

from dataclasses import dataclass

from ensemble.trips.values import Value


@dataclass(frozen=True, slots=True)
class SurveyTrip:
    """What a `/predict` request would carry, with the mode that was chosen."""

    row: int
    """The place among the file's non-blank data rows, from 1, before sorting or skipping."""
    features: dict[str, Value]
    mode: str
    traveller_id: str | None = None
    time: float | None = None
    start_place: dict[str, float | str] | None = None
    end_place: dict[str, float | str] | None = None
    local_time: str | None = None
    """`time` in ISO 8601 as the traveller's clock showed it, where it is a date."""
    weight: float | None = None
    """The survey's expansion weight."""
    available: tuple[str, ...] | None = None
    """The modes that were open to the trip, if not all were."""
