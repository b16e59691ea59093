"""Which mode shares are asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal, get_args

from ensemble.errors import TripError, suggest
from ensemble.labels.settings import ShareSettings
from ensemble.labels.share_sums import Table
from ensemble.trips.values import name_key

Period = Literal["day", "week", "month"]
Measure = Literal["trips", "km", "co2"]


@dataclass(frozen=True)
class SharesQuery:
    """`since` and `until` are days, and both are included."""

    since: date | None = None
    until: date | None = None
    every: Period | None = None
    by: str | None = None
    measure: Measure = "trips"

    def check(self, settings: ShareSettings, categories: Sequence[str] | None) -> None:
        """`categories` are those that can be split by, or None for any."""
        if self.since and self.until and self.since > self.until:
            raise TripError("until", f"is before `since`, which is {self.since}")
        if self.every not in (None, *get_args(Period)):
            raise TripError("every", "must be day, week or month")
        if self.measure not in get_args(Measure):
            raise TripError("measure", "must be trips, km or co2")
        if self.measure == "co2" and not settings.co2:
            problem = "co2 needs each mode's grams a passenger-kilometre, under [shares.co2]"
            raise TripError("measure", problem)
        if self.by is None or categories is None:
            return
        if name_key(self.by) not in map(name_key, categories):
            problem = f"{self.by!r} is not counted; list it in `shares_by` under [labels]"
            raise TripError("by", problem + suggest(self.by, categories))

    def reads(self, table: Table) -> bool:
        return table.category in ("", name_key(self.by or "")) and self.has_day(table.day)

    def has_day(self, day: str) -> bool:
        if not day:
            return not (self.since or self.until)
        return (self.since or date.min) <= date.fromisoformat(day) <= (self.until or date.max)

    def period_of(self, day: str) -> str:
        if not self.every or not day:
            return ""
        first = date.fromisoformat(day)
        back = {"day": 0, "week": first.weekday(), "month": first.day - 1}[self.every]
        return (first - timedelta(back)).isoformat()
