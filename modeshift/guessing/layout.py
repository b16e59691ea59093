"""How a survey's files fit together: which holds the trips, the keys, and whether it is long."""

from collections.abc import Sequence
from typing import NamedTuple

from modeshift.guessing.names import ANOTHER_TRIPS_MODE, MODE_TIERS
from modeshift.survey.formats import open_file, open_joined
from modeshift.survey.id_names import CHOSEN
from modeshift.survey.join_keys import position_of
from modeshift.survey.long_layout import find_long_layout
from modeshift.survey.settings import JoinSettings, SurveySettings
from modeshift.survey.source import Source


class Layout(NamedTuple):
    trips: Source
    settings: SurveySettings
    """With the joins, their keys and `long` filled in."""


def guess_layout(files: Sequence[str], given: SurveySettings) -> Layout:
    """The files may come in any order."""
    sources = {file: Source(file) for file in files}
    ranks = {file: _rank(its, given) for file, its in sources.items()} if len(sources) > 1 else {}
    first = min(ranks, key=ranks.__getitem__, default=files[0])
    trips = sources[first]
    # People before households, whatever the order of the arguments: the first keeps a shared name.
    by_length = sorted(ranks, key=lambda file: ranks[file][1])
    others = [JoinSettings(file=file) for file in by_length if file != first]
    settings = given.model_copy(update={"join": (*given.join, *others)})
    raw, keys = open_joined(trips, settings)
    joins = [settings.join[at].model_copy(update={"keys": (*its,)}) for at, its in keys.items()]
    found: dict[str, object] = {"join": tuple(joins)}
    if not given.long and (long := find_long_layout(raw, given.target)):
        found |= long._asdict()
    return Layout(trips, settings.model_copy(update=found))


def _rank(source: Source, given: SurveySettings) -> tuple[bool, int]:
    """Lower is likelier. People have a usual mode too, so the number of rows settles a tie."""
    raw = open_file(source, given)
    if given.target:
        has_mode = position_of(raw, given.target) is not None
    else:
        names = [name for name in raw.header if name not in ANOTHER_TRIPS_MODE]
        has_mode = any(name in tier for name in names for tier in (*MODE_TIERS[:-1], CHOSEN))
    return not has_mode, -sum(len(batch.lines) for batch in raw.batches())
