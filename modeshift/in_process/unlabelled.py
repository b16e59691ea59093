"""Predicting a file or a frame of trips that have no modes."""

import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice

from ensemble.errors import TripError
from ensemble.history.in_memory import InMemoryHistory
from ensemble.model.engine import Engine
from ensemble.trips.places import locate
from ensemble.trips.presence import is_derived
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.trip import Trip
from ensemble.trips.validation import TripValidator
from ensemble.trips.values import Kind, name_key
from modeshift.in_process.arguments import as_traveller
from modeshift.prediction import Prediction
from modeshift.survey.formats import open_raw
from modeshift.survey.frames import Frame
from modeshift.survey.header import Header
from modeshift.survey.reader import UnlabelledSurvey
from modeshift.survey.settings import SurveySettings
from modeshift.survey.source import Source
from modeshift.survey.trip import SurveyTrip
from modeshift.wording import counted, listed

_BLOCK_TRIPS, _BLOCK_CELLS = 1000, 200_000
# A trip can be predicted without these.
_OPTIONAL_ROLES = "traveller", "time", "start_place", "end_place"


def open_for_model(
    given: str | os.PathLike[str] | Frame,
    settings: SurveySettings,
    schema: SchemaSettings,
    known: Mapping[str, Kind],
    required: frozenset[str] = frozenset(),
) -> tuple[UnlabelledSurvey, list[str]]:
    """The trips, and what they lack that the model has learnt from.

    `known` are the model's features. `required` are the settings given for this very file.
    """
    source, lacks = Source(given), []
    kinds = {name: kind for name, kind in known.items() if not is_derived(name)}
    # Otherwise the trips' columns are not the file's own.
    if not (settings.join or settings.long):
        header = Header(open_raw(source, settings, schema), settings.ignore)
        for role in (role for role in _OPTIONAL_ROLES if role not in required):
            named = getattr(settings, role) or ()
            names = [named] if isinstance(named, str) else named
            if absent := [name for name in names if not header.get(name)]:
                unset = SurveySettings.model_fields[role].default
                settings = settings.model_copy(update={role: unset})
                what = role.replace("_", " ")
                lacks.append(f"has no {listed(absent)}, so its trips have no {what}")
        if present := {name: its for name, its in schema.features.items() if header.get(name)}:
            schema = schema.model_copy(update={"features": present})
    trips = UnlabelledSurvey(source, settings, schema, kinds)
    columns = set(map(name_key, trips.columns))
    if absent := [name for name in kinds if name_key(name) not in columns]:
        lacks.append(
            f"lacks {counted(len(absent), 'feature')} that the model knows, and is predicted "
            f"without: {listed(absent)}"
        )
    return trips, [f"{trips.name} {lack}" for lack in lacks]


def one_row_a_trip(frame: Frame, settings: SurveySettings, trips: int) -> Frame:
    """A frame with the index that the answers should have: in long format, each case's first."""
    if not hasattr(frame, "iloc") or len(frame) == trips:
        return frame
    flat, case = frame.reset_index(allow_duplicates=True), set(map(name_key, settings.long[:-1]))
    keys = flat.loc[:, [name_key(str(name)) in case for name in flat.columns]]
    firsts = ~keys.duplicated().to_numpy()
    # The reader may take two spellings for one case. Then the cases are only numbered.
    return frame[firsts] if firsts.sum() == trips else flat.head(trips)


def predict_all(
    engine: Engine, history: InMemoryHistory, trips: Iterable[SurveyTrip]
) -> Iterator[tuple[SurveyTrip, Prediction]]:
    """In blocks, with no ids. The trips await no label, and are not in the shares."""
    validator = TripValidator(engine.schema.settings)

    def with_history(trip: SurveyTrip) -> Trip:
        time = trip.local_time or trip.time
        try:
            checked = validator.trip(trip.features, time, trip.available)
            checked, journey = locate(checked, time, trip.start_place, trip.end_place)
        except TripError as error:
            raise TripError(f"row {trip.row}, {error.field}", error.problem) from None
        return history.peek(as_traveller(trip.traveller_id), engine.areas.recall(checked), journey)

    stream, size = iter(trips), min(_BLOCK_TRIPS, _BLOCK_CELLS // (len(engine.schema.columns) + 1))
    while block := list(islice(stream, max(size, 1))):
        rows = engine.prepare(list(map(with_history, block)))
        for trip, ballot in zip(block, map(engine.predict, rows), strict=True):
            yield trip, Prediction("", ballot.mode, ballot.probabilities, ballot.labels_seen)
