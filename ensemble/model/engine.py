"""The IEBSM ensemble: a pure function of its settings and the labelled trips it is given."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from dataclasses import replace
from typing import Any

import numpy as np

from drift.alarms import AlarmSettings
from ensemble.errors import describe
from ensemble.history.areas import Areas
from ensemble.labels.asking import Asking
from ensemble.members.adjusted import AdjustedMember, UnadjustedVoter
from ensemble.members.base import Member, MemberContext
from ensemble.members.batch import BatchMember
from ensemble.members.habits import HabitMember
from ensemble.members.online import OnlineMember
from ensemble.members.retraining.scheduler import Scheduler
from ensemble.members.settings import HABITS, TASTES, EnsembleSettings, MemberSettings
from ensemble.members.tastes.member import TasteMember
from ensemble.members.votes import (
    VOTE_DECIMALS,
    carry_over,
    collect_votes,
    open_modes,
    votes_on_block,
)
from ensemble.monitoring.clock import Clock
from ensemble.monitoring.labelled import LabelledAlarms
from ensemble.monitoring.shifts import ShiftMonitor
from ensemble.scores.first_entries import FirstEntries
from ensemble.scores.ledger import Ledger
from ensemble.scores.rolling import NO_PICK, Rolling
from ensemble.trips.cache import Answer, Cache
from ensemble.trips.presence import Presence
from ensemble.trips.rows import Block, Probabilities, Row
from ensemble.trips.schema import Schema
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.trip import Trip, all_features, day_of, time_of
from ensemble.voting.ballot import Ballot, who_votes
from ensemble.voting.combiners import Combiner, Switching, Votes, Voting
from ensemble.voting.objectives import OBJECTIVES
from ensemble.voting.stacking import Stacking

# Weights are rounded to binary fractions, so that taking one out of a sum leaves no trace.
_WEIGHT_STEPS = 1024

_STRANGERS_DECIMALS = 4
_COMBINERS: dict[str, Callable[[Rolling, EnsembleSettings], Combiner]] = {
    "switching": lambda recent, _: Switching(recent),
    "voting": lambda recent, _: Voting(recent),
    "stacking": lambda recent, settings: Stacking(
        len(recent.counts),
        settings.stacking_memory,
        settings.stacking_smoothing,
        settings.habits + settings.tastes,
        settings.stacking_inertia,
    ),
}


def _voters(settings: MemberSettings, context: MemberContext) -> list[Member]:
    if settings.strategy is None:
        return [OnlineMember(settings, context)]
    if not settings.corrections:
        return [BatchMember(settings, settings.strategy, context)]
    member = AdjustedMember(settings, settings.strategy, context)
    return [member, UnadjustedVoter(settings.voters[1], member)]


class Engine:
    """Takes validated trips. Not thread-safe, since River's models are not."""

    def __init__(
        self,
        settings: EnsembleSettings,
        schema: SchemaSettings,
        alarms: AlarmSettings | None = None,
    ) -> None:
        self.settings = settings
        self.schema = Schema(schema)
        cache = Cache(settings.cache_trips, settings.cache_cells)
        self.scheduler = Scheduler(cache, settings.lag)
        self.context = MemberContext(self.schema, cache, self.scheduler, settings.seed)
        self.members = [v for member in settings.members for v in _voters(member, self.context)]
        if settings.habits:
            self.members.append(HabitMember(self.context))
        if settings.tastes:
            self.members.append(TasteMember(self.context, self._reweigh_for_newcomers))
        self.names = tuple(member.name for member in self.members)
        self.recent_members = Rolling(len(self.members), settings.score_window)
        self.recent = Rolling(1, settings.score_window)
        # Members are not equally good with a traveller's history and without, so each case has
        # its own weights.
        self._combiners = [
            _COMBINERS[settings.combiner](self.recent_members, settings) for _ in range(2)
        ]
        self._labels_with_history = 0
        self._summed_weights = 0.0
        self.rule = OBJECTIVES[settings.objective](settings.gap_threshold)
        self.areas = Areas()
        self.presence = Presence(self.schema, cache)
        self.first_entries = FirstEntries()
        self._clock = Clock()
        self._alarms = None if alarms is None else LabelledAlarms(self.context, alarms)
        self._shifts = None
        if alarms is not None and alarms.shifts:
            self._shifts = ShiftMonitor(self.context, alarms, self._refit_since)
        self.asking = Asking(settings.seed)

    @property
    def ledger(self) -> Ledger:
        return self.context.ledger

    def combiner(self, trip: Trip | None = None) -> Combiner:
        """The one for this trip, or else for most trips."""
        usually = 2 * self._labels_with_history > self.context.cache.count
        return self._combiners[usually if trip is None else "history" in trip]

    def prepare(self, trips: Sequence[Trip]) -> list[Row]:
        """Rows for trips that are at hand together. Larger blocks are faster, and no different."""
        return Block(self.schema, trips).rows()

    def predict(self, row: Row) -> Ballot:
        """Changes nothing."""
        modes = self.schema.modes
        votes = np.zeros((len(self.members), len(modes)))
        if not self.context.cache.count:
            return Ballot(None, {}, self.ledger.labels, self.names, modes, votes)
        is_open = open_modes(self.schema, row)
        failed = collect_votes(votes, enumerate(self.members), row, is_open)
        failures = {self.names[index]: cause for index, cause in failed.items()}
        voting = who_votes(votes)
        if any(voting):
            probabilities, support = self.combiner(row.trip).combine(votes, voting)
        else:
            probabilities = support = np.array(self.context.mode_counts) + 1.0
        answer = self._decide(probabilities, support, is_open)
        return Ballot(*answer, self.ledger.labels, self.names, modes, votes, failures)

    def predict_block(self, rows: Sequence[Row]) -> list[Ballot]:
        """As `predict` for each, to the bit, but with one array operation for all of the trips."""
        votes = None
        if len(rows) > 1 and self.settings.combiner == "stacking" and self.context.cache.count:
            votes = votes_on_block(self.members, self.schema, rows)
        if votes is None:
            return [self.predict(row) for row in rows]
        combined = np.empty((len(rows), len(self.schema.modes)))
        for has_history, combiner in enumerate(self._combiners):
            assert isinstance(combiner, Stacking)
            if own := [at for at, row in enumerate(rows) if ("history" in row.trip) == has_history]:
                combined[own] = combiner.combine_block(votes[own])
        served = combined / np.add.reduce(combined, 1, keepdims=True)
        picks = self.rule.gains(served, combined).argmax(axis=1).tolist()
        modes, ballots = self.schema.modes, []
        for at, (row, probabilities) in enumerate(zip(rows, served.tolist(), strict=True)):
            answer: tuple[str | None, dict[str, float]]
            if (is_open := open_modes(self.schema, row)) is None:
                answer = modes[picks[at]], dict(zip(modes, probabilities, strict=True))
            else:
                answer = self._decide(combined[at], combined[at], is_open)
            ballots.append(Ballot(*answer, self.ledger.labels, self.names, modes, votes[at]))
        return ballots

    def as_stranger(self, row: Row) -> dict[str, float] | None:
        """The probabilities if nothing were known of the traveller, where the two differ."""
        tastes = self.members[-1]
        if "traveller" not in row.trip or not isinstance(tastes, TasteMember):
            return None
        if (vote := tastes.vote_for_stranger(row)) is None:
            return None
        if (is_open := open_modes(self.schema, row)) is not None and (vote * is_open).any():
            vote = vote * is_open / (vote * is_open).sum()
        return dict(zip(self.schema.modes, vote.round(_STRANGERS_DECIMALS).tolist(), strict=True))

    def predict_mixture(self, rows: Sequence[Row], weights: Sequence[float]) -> Ballot:
        """The mean prediction over versions of one trip."""
        ballots = [self.predict(row) for row in rows]
        if len(ballots) == 1 or ballots[0].mode is None:
            return ballots[0]
        mixed = np.average([list(b.probabilities.values()) for b in ballots], 0, weights)
        votes = np.average([b.votes for b in ballots], 0, weights).round(VOTE_DECIMALS)
        mode, probabilities = self._decide(mixed, mixed, open_modes(self.schema, rows[0]))
        return replace(ballots[0], mode=mode, probabilities=probabilities, votes=votes)

    def learn(self, row: Row, mode: str, ballot: Ballot, weight: float = 1) -> None:
        """Score the ballot as it was cast, then learn the trip. Call `settle` before the next.

        `weight` is the number of trips for which this label stands.
        """
        schema, context, ledger = self.schema, self.context, self.ledger
        actual = self.context.add_mode(mode)
        votes = ballot.votes
        if ballot.members != self.names or ballot.modes != schema.modes:
            votes = carry_over(ballot, self.members, schema, row)
        ledger.labels += 1
        if weight != 1:
            weight = round(weight * _WEIGHT_STEPS) / _WEIGHT_STEPS
        answer = self._as_answered(ballot, weight, row.trip, self._advance_clock(row.trip))
        picks = self._score(ballot, answer, votes, actual, row.trip)
        self.asking.learn(ballot.probabilities, weight)
        if row.is_novel:
            ledger.values_left_out += len(schema.grow(all_features(row.trip)))
        self.areas.learn(row.trip, mode)
        context.mode_counts[actual] += 1
        context.cache.append(row.values, actual, row.trip.get("traveller"), answer)
        self.presence.learn(row.trip)
        if self._alarms is not None:
            self._alarms.learn()
        for member, pick in zip(self.members, picks, strict=True):
            try:
                member.learn(row, actual, pick)
            except Exception as error:
                ledger.record_failure(member.name, describe(error))
        if self._shifts is not None:
            try:
                self._shifts.learn()
            except Exception as error:
                ledger.record("failure", member="shifts", cause=describe(error))
                self._shifts.start_afresh()
        if context.cache.count % 100 == 0:
            context.cache.release(self.scheduler.needed_from)

    def skim(self, row: Row, mode: str, weight: float = 1) -> None:
        """Cache a trip that no member sees yet. Batch members are fitted at the next `learn`."""
        actual, context = self.context.add_mode(mode), self.context
        for combiner in self._combiners:
            combiner.learn(np.zeros((len(self.members), len(self.schema.modes))), [], actual)
        self.ledger.labels += 1
        if row.is_novel:
            self.schema.grow(all_features(row.trip))
        self.areas.learn(row.trip, mode)
        context.mode_counts[actual] += 1
        self._summed_weights += weight
        self._labels_with_history += "history" in row.trip
        answer = Answer(self.ledger.position, weight, time=self._advance_clock(row.trip))
        context.cache.append(row.values, actual, row.trip.get("traveller"), answer)
        self.presence.learn(row.trip)
        context.skimmed = context.cache.count
        if self._shifts is not None:
            self._shifts.start_afresh()

    def correct(self, position: int, mode: str) -> None:
        """Change the label at that position of the log, if its trip is still in the cache."""
        cache, ledger = self.context.cache, self.ledger
        if (trip := cache.find(position)) is None:
            return
        known = len(self.schema.modes)
        actual, answer = self.context.add_mode(mode), cache.answer(trip)
        for combiner in self._combiners if actual >= known else ():
            combiner.learn(np.zeros((len(self.members), actual + 1)), [], actual)
        was = cache.relabel(trip, actual)
        self.scheduler.note_correction(trip, was)
        self.context.mode_counts[was] -= 1
        self.context.mode_counts[actual] += 1
        if trip < self.context.skimmed:  # It was never scored here.
            return
        for recent in (self.recent, self.recent_members):
            recent.correct(cache.count - trip, actual)
        modes = self.schema.modes
        said = {each: p for each, p in zip(modes, answer.probabilities, strict=False) if p}
        picked = self._name_of(answer.pick)
        for scores, times in ledger.scores_for(answer):
            scores.correct(modes[was], modes[actual], picked, said, times)

    def advance(self) -> Future[Any] | None:
        """Apply the checks and fits that are due. Returns one to wait for, or None when done."""
        return self.scheduler.deliver()

    def settle(self) -> None:
        """`advance`, waiting for as long as it takes."""
        while (unfinished := self.scheduler.deliver()) is not None:
            wait([unfinished])

    def start_after(
        self, position: int, edits: int, known: Mapping[str, Any] | None = None
    ) -> None:
        """Have a new engine begin in mid-log, with the schema that was `known` by then."""
        self.ledger.labels, self.ledger.edits = position - edits, edits
        if known is not None:
            self.schema.adopt(known)
            self.first_entries.is_partial = True

    def adopt_ledger(self, ledger: Ledger) -> None:
        """Go on with an earlier engine's scores and events. The position never goes back."""
        if self.ledger.position >= ledger.position:
            ledger.labels, ledger.edits = self.ledger.labels, self.ledger.edits
        self.context.ledger = ledger

    def _reweigh_for_newcomers(self) -> None:
        """If few people label, few labels show that the other members know those by heart."""
        # With places, newcomers are better served by what others did there.
        has_places = any(m.name == HABITS and m.status()["trained_on"] for m in self.members)
        if isinstance(combiner := self._combiners[False], Stacking) and not has_places:
            combiner.start_from(self.names.index(TASTES))

    def _refit_since(self, trip: int) -> None:
        """The paper's members keep to their own tests."""
        for member in self.members:
            if isinstance(member, AdjustedMember):
                member.refit_since(trip)

    def _name_of(self, pick: int) -> str | None:
        return None if pick == NO_PICK else self.schema.modes[pick]

    def _advance_clock(self, trip: Trip) -> float:
        """Returns the time by which the monitors date the trip, or 0."""
        if not self._clock.accepts(trip):
            return 0.0
        self.ledger.day = day.isoformat() if (day := day_of(time_of(trip))) else None
        return time_of(trip)

    def _as_answered(self, ballot: Ballot, weight: float, trip: Trip, time: float) -> Answer:
        index = None if ballot.mode is None else self.schema.mode_index(ballot.mode)
        pick = NO_PICK if index is None else index
        served = [ballot.probabilities.get(mode, 0.0) for mode in self.schema.modes]
        expansion, had_history = (
            trip.get("weight", 1.0),
            "history" in trip if "traveller" in trip else -1,
        )
        return Answer(self.ledger.position, weight, pick, time, expansion, had_history, served)

    def _decide(
        self, probabilities: Probabilities, support: Probabilities, is_open: Probabilities | None
    ) -> tuple[str | None, dict[str, float]]:
        modes = self.schema.modes
        if is_open is not None:
            if not is_open.any():
                return None, dict.fromkeys(modes, 0.0)
            probabilities = probabilities * is_open
        probabilities = probabilities / np.add.reduce(probabilities)
        gains = self.rule.gains(probabilities, support)
        best = (gains if is_open is None else np.where(is_open, gains, -np.inf)).argmax()
        return modes[best], dict(zip(modes, probabilities.tolist(), strict=True))

    def _score(
        self, ballot: Ballot, answer: Answer, votes: Votes, actual: int, trip: Trip
    ) -> list[int]:
        """Returns each member's pick."""
        voting = who_votes(votes)
        picks = [
            pick if voted else NO_PICK
            for pick, voted in zip(votes.argmax(axis=1).tolist(), voting, strict=True)
        ]
        self._summed_weights += (weight := answer.weight)
        # A weight of 5 does not make one label as much evidence as five.
        relative = weight * (self.context.cache.count + 1) / self._summed_weights
        self.rule.learn(actual, answer.pick, list(answer.probabilities), relative)
        self._labels_with_history += "history" in trip
        own = self.combiner(trip)
        for combiner in self._combiners:
            # The other one learns only that the mode was taken.
            combiner.learn(votes, voting if combiner is own else [], actual, relative)
        self.recent_members.add(actual, picks, weight)
        self.recent.add(actual, [answer.pick], weight)
        taken, picked = self.schema.modes[actual], self._name_of(answer.pick)
        for scores, times in self.ledger.scores_for(answer):
            scores.add(taken, picked, ballot.probabilities, times)
        if self.ledger.point_is_due:
            self._add_point()
        for name, cause in ballot.failures.items():
            self.ledger.record_failure(name, cause)
        return picks

    def _add_point(self) -> None:
        recent, members = self.recent.counts[0], self.recent_members.macro_f1()
        self.ledger.add_point(
            macro_f1=round(recent.macro_f1(), 4),
            accuracy=round(recent.accuracy(), 4),
            members={name: round(f1, 4) for name, f1 in zip(self.names, members, strict=True)},
        )
