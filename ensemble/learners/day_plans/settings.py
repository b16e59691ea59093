"""The `[activities]` table."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ensemble.trips.settings import Code, Settings
from ensemble.trips.values import code_key

HOME = "home"
STOP = "stop"
"""Follows a day's last activity."""
MOST_ACTIVITIES = 30
MOST_POSITIONS = 30

Activity = Annotated[Code, Field(max_length=200)]


class ActivitySettings(Settings):
    codes: dict[Activity, tuple[Code, ...]] = Field(default={}, max_length=MOST_ACTIVITIES - 2)
    """For each activity, the survey's purpose codes that mean it. Home has `travellers.home`."""
    person: tuple[str, ...] = ()
    """The features that describe the person. By default, those that never change within a day."""
    sensitivity: tuple[str, ...] | None = None
    """Which of them to raise by one. By default, age, income, household size and cars."""
    positions: int = Field(default=9, ge=2, le=MOST_POSITIONS)

    @model_validator(mode="after")
    def _one_meaning_each(self) -> Self:
        if len(names := set(map(code_key, self.codes))) < len(self.codes):
            raise ValueError("two activities in `codes` differ only in spelling; merge them")
        if STOP in names:
            raise ValueError(f"{STOP!r} ends every day and has no codes; rename that activity")
        meanings: dict[str, str] = {}
        for activity, codes in self.codes.items():
            for code in codes:
                if (other := meanings.setdefault(code_key(code), activity)) != activity:
                    raise ValueError(f"{code!r} is under {other!r} and {activity!r}; keep one")
        return self
