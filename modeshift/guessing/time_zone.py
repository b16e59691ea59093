"""Guessing the time zone in which a survey's days are to be counted."""

from collections import Counter

import numpy as np

from ensemble.trips.values import as_date
from modeshift.guessing.choice import Choice
from modeshift.guessing.sample import Sample


def guess_time_zone(sample: Sample, time: str | None, place: list[str]) -> Choice[str] | None:
    """None if the trips have no dates."""
    if time is None or sample.table.types.kind(time, for_sorting=True) != "date":
        return None
    dates = filter(None, map(as_date, sample.codes(time)))
    offsets = Counter(offset for date in dates if (offset := date.utcoffset()))
    if offsets:
        hours = offsets.most_common(1)[0][0].total_seconds() / 3600
        return Choice(_zone(hours), f"Most times here are {hours:+g} hours from UTC.")
    if len(place) == 2 and len(longitudes := sample.columns[place[1]].values):
        return Choice(_zone(float(np.median(longitudes)) / 15), "This one is from the longitudes.")
    return Choice("UTC", "A time that is written with no offset is taken as local.")


def _zone(hours: float) -> str:
    """These names have the opposite sign.

    >>> _zone(8), _zone(-5.2)
    ('Etc/GMT-8', 'Etc/GMT+5')
    """
    return f"Etc/GMT{-round(hours):+d}"
