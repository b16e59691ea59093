"""The few features that moved one answer most."""

from calendar import day_name
from collections import defaultdict
from math import isnan

import numpy as np

from ensemble.history.areas import AREA_PREFIX
from ensemble.members.habits import HabitMember
from ensemble.members.tastes.member import TasteMember
from ensemble.model.engine import Engine
from ensemble.model.explaining.contributions import Contributions
from ensemble.numerics.softmax import Array
from ensemble.scores.results import Reason
from ensemble.trips.places import WEEKDAY
from ensemble.trips.rows import Row
from ensemble.trips.short_names import short_name
from ensemble.trips.subjects import Subject, features_by_column, subject_of
from ensemble.trips.trip import all_features
from ensemble.trips.validation import HISTORY_PREFIX
from ensemble.trips.values import Value, code_key, name_key
from ensemble.voting.ballot import Ballot, who_votes

_MOST_REASONS = 5
_SMALLEST_EFFECT = 0.005
_NO_HISTORY = Subject("the traveller's history", HISTORY_PREFIX)


def reasons(engine: Engine, ballot: Ballot, row: Row) -> list[Reason]:
    """For a ballot that the engine has just cast on this row. The largest effect is first."""
    if ballot.mode is None or (contrast := _contrast(engine, ballot, row)) is None:
        return []
    effects: dict[Subject, float] = defaultdict(float)
    for feature, effect in _effects(engine, ballot, row, contrast).items():
        is_own = feature.startswith(HISTORY_PREFIX) and not feature.startswith(AREA_PREFIX)
        is_absent = is_own and "history" not in row.trip
        effects[_NO_HISTORY if is_absent else subject_of(feature)] += effect
    largest = sorted(effects, key=lambda subject: -abs(effects[subject]))[:_MOST_REASONS]
    values = {name_key(name): value for name, value in all_features(row.trip).items()}
    unread = {name_key(f.name) for f in engine.schema.features if isnan(row.values[f.column])}
    return [
        _reason(subject, effects[subject], ballot.mode, values, unread)
        for subject in largest
        if abs(effects[subject]) >= _SMALLEST_EFFECT
    ]


def _contrast(engine: Engine, ballot: Ballot, row: Row) -> Array | None:
    """The answer against the other open modes, each by its probability. None if there are none."""
    modes, available = ballot.modes, row.trip.get("available", ballot.modes)
    open_modes = set(map(engine.schema.mode_index, available))
    is_open = np.array([index in open_modes for index in range(len(modes))])
    others = is_open * (np.array([ballot.probabilities[mode] for mode in modes]) + 1e-9)
    others[answer := modes.index(str(ballot.mode))] = 0
    if not others.any():
        return None
    contrast: Array = -others / others.sum()
    contrast[answer] = 1
    return contrast


def _effects(engine: Engine, ballot: Ballot, row: Row, contrast: Array) -> dict[str, float]:
    """By feature: the members' contributions, each weighted by the member's say."""
    voting = who_votes(ballot.votes)
    says = engine.combiner(row.trip).weights(voting)
    contributions, features = Contributions(engine.context, row), features_by_column(engine.schema)
    effects: dict[str, float] = defaultdict(float)
    for member, say, voted in zip(engine.members, says, voting, strict=True):
        if not say or not voted:
            continue
        if isinstance(member, HabitMember):
            names, parts = member.contributions(row)
        else:
            names, parts = [feature.name for feature in features], contributions.of(member)
        if isinstance(member, TasteMember) and "history" in row.trip:
            effects[f"{HISTORY_PREFIX}share."] += say * float(member.constants(row) @ contrast)
        towards = (parts * contrast[: parts.shape[1]]).sum(axis=1)
        for at in np.flatnonzero(np.nan_to_num(towards, posinf=0, neginf=0)):
            effects[names[at]] += say * float(towards[at])
    return effects


def _reason(
    subject: Subject, effect: float, mode: str, values: dict[str, Value], unread: set[str]
) -> Reason:
    name, key = subject.name, name_key(subject.source)
    if not subject.by_mode:
        value = values.get(key)
    else:
        keys = (name_key(f"{key}.{spelling}") for spelling in (code_key(mode), short_name(mode)))
        has_others = subject.is_share and any(other.startswith(f"{key}.") for other in values)
        value = next((values[each] for each in keys if each in values), 0.0 if has_others else None)
    if value is None:
        fact = f"{name} {'are unknown' if subject.is_share else 'is missing'}"
    elif subject.is_share:
        fact = f"{mode} has about {value:.0%} of {name}"
    elif key in unread and not subject.by_mode:
        fact = f"{name} is {_shown(value)}, which counts as missing"
    elif key == WEEKDAY and isinstance(value, float) and value in range(7):
        fact = f"{name} is {day_name[int(value)]}"
    else:
        fact = f"{name} is {_shown(value)}"
    text = f"{'For' if effect > 0 else 'Against'} {mode}: {fact}"
    return {"feature": name, "value": value, "effect": round(effect, 3), "text": text}


def _shown(value: float | str | bool) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return value
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
