"""What the earlier trips between like places were, in words."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from ensemble.history.areas import Areas, area_keys
from ensemble.history.journeys import as_journeys, earlier, gaps, near_km
from ensemble.trips.places import Journey
from ensemble.trips.short_names import short_name, text_of
from ensemble.trips.trip import Trip
from ensemble.trips.values import code_key

# At twice its width, a kernel gives a journey about a seventh of its full weight.
_WIDTHS = 2


def evidence(
    trip: Trip, journey: Journey | None, journeys: bytes, areas: Areas, modes: Iterable[str]
) -> list[str]:
    in_full = {short_name(mode): code_key(mode) for mode in modes}
    found = [] if journey is None else _of_traveller(journey, journeys, in_full)
    if counts := areas.counts(area_keys(trip).get("between", "")):
        mode, total = max(counts, key=counts.__getitem__), sum(counts.values())
        found.append(
            f"{counts[mode] / total:.0%} of everyone's recent trips between these areas "
            f"(about {max(round(total), 1)}) were by {in_full.get(mode, mode)}"
        )
    return found


def _of_traveller(now: Journey, stored: bytes, in_full: Mapping[str, str]) -> list[str]:
    journeys = earlier(now, as_journeys(stored))
    near = gaps(now, journeys) <= (_WIDTHS * near_km(now)) ** 2
    between = (near[0, 0] & near[1, 1]) | (near[0, 1] & near[1, 0])
    groups = {"between these places": between}
    if not between.any():
        groups = {"from or to this start": near[0].any(0), "from or to this end": near[1].any(0)}
    found = []
    for where, chosen in groups.items():
        if trips := np.count_nonzero(chosen):
            ((mode, count),) = Counter(journeys["mode"][chosen][::-1].tolist()).most_common(1)
            whose = f"{count} of this traveller's {trips} trips"
            subject = "This traveller's only trip" if trips == 1 else whose
            name = in_full.get(text_of(mode), text_of(mode))
            found.append(f"{subject} {where} {'was' if count == 1 else 'were'} by {name}")
    return found
