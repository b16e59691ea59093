"""A survey file or frame as a stream of trips, with their modes or without."""

import hashlib
import json
import os
import shlex
from collections.abc import Mapping

from ensemble.errors import SurveyError
from ensemble.trips.pooling import MOST_ONE_OFFS, ModeSlots
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.values import Kind
from modeshift.survey.formats import open_raw, sources_to_join
from modeshift.survey.frames import Frame
from modeshift.survey.header import Header
from modeshift.survey.long_layout import find_long_layout
from modeshift.survey.modes import ModeTally
from modeshift.survey.raw import RawTable
from modeshift.survey.roles import assign_roles, without_absent
from modeshift.survey.settings import SurveySettings
from modeshift.survey.source import Source
from modeshift.survey.table import Table
from modeshift.survey.trip_rows import TripRows
from modeshift.wording import printable

_LATER_KEYS = "start_place", "end_place", "weight", "available", "long"


class Survey(TripRows):
    """A checked file's trips, in stream order. It can be iterated many times."""

    def __init__(self, source: Source, settings: SurveySettings, schema: SchemaSettings) -> None:
        joined = sources_to_join(settings)
        raw = open_raw(source, settings, schema, joined)
        settings = self._completed(raw, settings)
        header = Header(raw, settings.ignore)
        self.layout_warning = None if settings.long else _long_warning(raw, settings)
        """Says so if the file seems to be long, and is not read as that."""
        try:
            roles = assign_roles(header, settings, schema)
        except SurveyError as error:
            raise SurveyError("; ".join(filter(None, [str(error), self.layout_warning]))) from None
        assert roles.target is not None
        tally = ModeTally(raw, roles.target, header.positions[roles.target], schema)
        table = Table(raw, settings, schema, watch=tally.add)
        tally.check()
        self._schema = schema
        self.modes = tally.counts
        if not self.modes:
            raise SurveyError(
                f"{raw.place(roles.target)}: no row has a mode; "
                "check --target, schema.missing_modes and schema.missing"
                + (", and schema.not_trips" if schema.not_trips else "")
            )
        super().__init__(table, roles, schema, tally)
        self.notes = [*filter(None, [self.layout_warning]), *tally.notes(), *self.notes]
        # Trips' ids come from the digest, so keys that the first release lacked count only if set.
        unset = {key for key in _LATER_KEYS if not getattr(settings, key)}
        options = settings.model_dump(exclude={"join", *unset})
        if joined:  # By content, so that moving a file changes nothing.
            options["join"] = [
                [its.sha256(), join.model_dump(exclude={"file"})]
                for its, join in zip(joined, settings.join, strict=True)
            ]
        described = [source.sha256(), options, list(schema.features.items())]
        described += [schema.modes, sorted(schema.missing), sorted(schema.missing_modes)]
        if schema.aliases or schema.not_trips:
            described += [sorted(schema.aliases.items()), sorted(schema.not_trips)]
        self.digest = hashlib.sha256(json.dumps(described).encode()).hexdigest()

    def __len__(self) -> int:
        return sum(self.modes.values())

    def _completed(self, raw: RawTable, settings: SurveySettings) -> SurveySettings:
        return settings

    def learnt_modes(self) -> tuple[str, ...]:
        """The modes that a model has after these trips: `modes`, with the rare ones pooled."""
        if self._schema.modes or len(self.modes) <= min(MOST_ONE_OFFS, self._schema.max_modes):
            return tuple(self.modes)
        places = ModeSlots(self._schema)
        for trip in self:
            places.add(trip.mode)
        return places.modes


class UnlabelledSurvey(TripRows):
    """Every row as a trip whose mode is "", in the file's own order."""

    def __init__(
        self,
        source: Source,
        settings: SurveySettings,
        schema: SchemaSettings,
        kinds: Mapping[str, Kind],
    ) -> None:
        typed = schema.model_copy(update={"features": {**schema.features, **kinds}})
        raw = open_raw(source, settings, typed, labelled=False)
        header = Header(raw, settings.ignore)
        roles = assign_roles(header, without_absent(header, settings), schema, kinds)
        super().__init__(Table(raw, settings, typed), roles, schema)

    def __len__(self) -> int:
        return len(self._table)


def _long_warning(raw: RawTable, settings: SurveySettings) -> str | None:
    if (layout := find_long_layout(raw, settings.target)) is None:
        return None
    flags = shlex.join(["--long", ",".join(layout.long), "--target", layout.target])
    return (
        f"{raw.name}: this seems to have one row for each alternative, yet each row is read as "
        f"a trip; for one trip a case, give {printable(flags)}"
    )


def open_survey(
    source: str | os.PathLike[str] | Frame,
    settings: SurveySettings | None = None,
    schema: SchemaSettings | None = None,
) -> Survey:
    """Read and check a whole file, so that its faults come out before any trip is learnt."""
    return Survey(Source(source), settings or SurveySettings(), schema or SchemaSettings())


def open_unlabelled(
    source: str | os.PathLike[str] | Frame,
    settings: SurveySettings | None = None,
    schema: SchemaSettings | None = None,
    kinds: Mapping[str, Kind] | None = None,
) -> UnlabelledSurvey:
    """Read trips that are to be predicted. The target may be absent, and is never a feature.

    `kinds` are those by which a model knows its features: a few rows may look like another kind.
    """
    return UnlabelledSurvey(
        Source(source), settings or SurveySettings(), schema or SchemaSettings(), kinds or {}
    )
