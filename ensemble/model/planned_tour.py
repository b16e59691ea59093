"""Predicting a planned tour: its first trip unconditionally, the rest given the anchor mode."""

from collections.abc import Sequence

from ensemble.history.history import HistoryFeatures, PastTrip, TripSummary
from ensemble.history.journeys import with_journey
from ensemble.model.engine import Engine
from ensemble.trips.trip import Trip
from ensemble.trips.validation import HISTORY_PREFIX, ValidatedTrip
from ensemble.trips.values import Value, code_key
from ensemble.voting.ballot import Ballot

# An anchor less likely than this changes an average by too little to be worth predicting.
_UNLIKELY = 0.005
_LATEST = 2**53


def predict_tour(
    engine: Engine,
    history_features: HistoryFeatures,
    planned: Sequence[ValidatedTrip],
    labelled: Sequence[PastTrip],
    journeys: bytes,
    known_anchor: str | None,
    *,
    average: bool,
) -> tuple[str | None, list[tuple[Trip, TripSummary, Ballot]]]:
    """The anchor mode, and each trip as it will be learnt, with its summary and its ballot."""
    trips = [engine.areas.recall(each.trip) for each in planned]
    summaries = [history_features.summarise(each.trip, each.journey) for each in planned]

    def given(index: int, anchor: str | None) -> Trip:
        """The trip, as if the tour's first trip had been labelled with the anchor."""
        if anchor is None:
            return history_features.recall(trips[index], summaries[index], labelled, journeys)
        supposed = [*labelled, PastTrip(code_key(anchor), summaries[0])]
        out = summaries[0].journey
        travelled = journeys if out is None else with_journey(journeys, _LATEST, out, anchor)
        trip = history_features.recall(trips[index], summaries[index], supposed, travelled)
        marks: dict[str, Value] = {f"{HISTORY_PREFIX}anchor_mode": code_key(anchor)}
        if known_anchor is None:
            # So that the model can learn how far to trust an anchor that is only its own guess.
            marks[f"{HISTORY_PREFIX}anchor_is_estimated"] = 1.0
        return {**trip, "history": {**trip.get("history", {}), **marks}}

    first = given(0, None)
    opening = engine.predict(engine.prepare([first])[0])
    anchor = known_anchor or opening.mode
    chances = {anchor: 1.0}
    if average and known_anchor is None and anchor is not None:
        chances = {
            mode: p for mode, p in opening.probabilities.items() if p >= _UNLIKELY
        } or chances

    predicted = [(first, summaries[0], opening)]
    for index in range(1, len(trips)):
        rows = engine.prepare([given(index, mode) for mode in chances])
        ballot = engine.predict_mixture(rows, list(chances.values()))
        predicted.append((given(index, anchor), summaries[index], ballot))
    return anchor, predicted
