"""What a configuration can say about the learning: the `[ensemble]` table."""

from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from drift.concept import BLOCK, SHORTEST_WINDOW
from drift.strategies import STRATEGIES, Strategy
from ensemble.errors import suggest
from ensemble.learners import BATCH_LEARNERS, CHOICE_LEARNERS, ONLINE_LEARNERS
from ensemble.learners.options import objection_to_options
from ensemble.learners.remedies.settings import RemedySettings
from ensemble.trips.settings import Settings, refuse_twins
from ensemble.voting.objectives import OBJECTIVES

if TYPE_CHECKING:
    Objective = str
else:
    Objective = Literal[*OBJECTIVES]


HABITS, TASTES = "habits", "tastes"


class LearnerSettings(Settings):
    """All that a fit depends on, besides its trips and the seed."""

    learner: str
    options: dict[str, Any] = {}
    """Passed to the library's own estimator."""
    screen: int | None = Field(default=None, ge=1)
    """In a wider survey, use only this many columns: those on which the mode depends most."""
    remedy: RemedySettings | None = None
    """For imbalance. It is applied to a batch learner's training window alone."""

    @model_validator(mode="after")
    def _takes_its_remedy(self) -> Self:
        if self.remedy and (objection := self.remedy.objection(self.learner)):
            raise ValueError(objection)
        return self


class MemberSettings(LearnerSettings):
    """One voter. A batch learner needs a `strategy`; an online one takes none."""

    name: str = Field(pattern=r"^[A-Za-z0-9_-]{1,40}$")
    strategy: Strategy | None = None
    corrections: bool = False
    """For a batch learner: between fits, follow the labels with adjustments to its log-odds."""
    max_nodes: int = Field(default=100_000, ge=1)
    """An online member whose trees grow past this many nodes starts afresh."""

    @property
    def voters(self) -> tuple[str, ...]:
        """The names of its votes. With adjustments, the model alone casts a second."""
        return (self.name, f"{self.name}-uncorrected") if self.corrections else (self.name,)

    @field_validator("strategy", mode="before")
    @classmethod
    def _look_up(cls, strategy: object) -> object:
        if not isinstance(strategy, str):
            return strategy
        if strategy.upper() not in STRATEGIES:
            raise ValueError(f"no strategy is named {strategy!r}{suggest(strategy, STRATEGIES)}")
        return STRATEGIES[strategy.upper()]

    @model_validator(mode="after")
    def _known_learner(self) -> Self:
        known = [*ONLINE_LEARNERS, *BATCH_LEARNERS]
        if self.learner not in known:
            raise ValueError(f"no learner is named {self.learner!r}{suggest(self.learner, known)}")
        if self.learner in BATCH_LEARNERS and self.strategy is None:
            raise ValueError(f'{self.learner!r} is a batch learner: add a strategy, such as "S4"')
        if self.learner in ONLINE_LEARNERS and self.strategy is not None:
            raise ValueError(f"{self.learner!r} learns online: remove its strategy")
        return self

    @model_validator(mode="after")
    def _corrections_suit(self) -> Self:
        strategy = self.strategy
        if self.corrections and (strategy is None or strategy.update):
            raise ValueError("corrections need a batch learner that does not `update`: remove them")
        if strategy and "concept" in strategy.tests:
            if not self.corrections:
                raise ValueError("the concept test reads corrections: add `corrections = true`")
            if strategy.window < SHORTEST_WINDOW:
                raise ValueError(f"the concept test needs a window of {SHORTEST_WINDOW} or more")
        return self

    @model_validator(mode="after")
    def _choice_keys_suit(self) -> Self:
        if self.learner in CHOICE_LEARNERS:
            if self.screen:
                raise ValueError(
                    f"{self.learner!r} is set by the [choice] table: remove its screen"
                )
            if objection := objection_to_options(self.learner, self.options.keys() - {"choice"}):
                raise ValueError(objection)
        elif self.strategy and "transfer" in self.strategy.tests:
            raise ValueError(
                f"the transfer test compares a logit's coefficients, and {self.learner!r} has "
                'none: remove the test, or use the learner "logit"'
            )
        if self.strategy and self.strategy.update and (self.learner != "logit" or self.remedy):
            raise ValueError(
                'only the learner "logit", with no remedy, can update: remove `update`'
            )
        return self


class EnsembleSettings(Settings):
    """The members, and how their votes become one answer."""

    members: tuple[MemberSettings, ...] = Field(min_length=1, max_length=32)
    habits: bool = False
    """One more member, which votes only on trips with places."""
    tastes: bool = False
    """One more, which learns each traveller's own constants for the modes."""
    combiner: Literal["switching", "voting", "stacking"] = "switching"
    objective: Objective = "accuracy"
    gap_threshold: float = Field(default=0.2, gt=0, le=1)
    """The largest difference in recall between modes that is not flagged."""
    score_window: int = Field(default=1000, ge=1)
    stacking_memory: int = Field(default=1000, ge=100)
    """About how many recent labels the stacking weights follow."""
    stacking_smoothing: float = Field(default=0.02, ge=0.001, lt=1)
    """A vote of 0 must not be a veto, so stacking mixes each with this much of the shares."""
    stacking_inertia: float = Field(default=10, ge=1, le=10_000)
    """As if this many trips had already vouched for the present stacking weights."""
    lag: int = Field(default=0, ge=0)
    """Labels between the start of a drift check or a fit and its taking effect."""
    cache_trips: int = Field(default=100_000, ge=10)
    cache_cells: int = Field(default=50_000_000, ge=1000)
    seed: int = Field(default=42, ge=0, lt=2**31)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = [name for member in self.members for name in member.voters]
        refuse_twins(names + [HABITS] * self.habits + [TASTES] * self.tastes)
        for member in self.members:
            needed = member.strategy.trips_needed if member.strategy else 0
            if (needed := max(needed, member.corrections * BLOCK)) > self.cache_trips:
                raise ValueError(
                    f"member {member.name!r} needs {needed} trips at once; "
                    "raise cache_trips or shorten its windows"
                )
        return self
