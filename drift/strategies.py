"""When a batch model is retrained, and on which trips (Golik, Grzenda and Sienkiewicz, 2024)."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

DriftKind = Literal["feature", "target", "performance", "transfer", "concept"]
EVERY_KIND: tuple[DriftKind, ...] = ("feature", "target", "performance")
"""Those that suit any model. "transfer" compares a logit's coefficients, and "concept" reads a
member's adjustments."""

_SHORTEST_WINDOW = 30


class Strategy(BaseModel):
    """A drift handling strategy. With no `tests`, the model is never retrained."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    tests: tuple[DriftKind, ...] = EVERY_KIND
    window: int = Field(default=2500, ge=2)
    """The paper's s: the size of both windows, and the trips between two checks."""
    threshold: float = Field(default=0.02, gt=0, lt=1)
    """The paper's theta: a distance for windows of over 1,000 trips, else a p-value.
    For the transfer and concept tests it is always a p-value."""
    drop: float = Field(default=0.2, gt=0, lt=1)
    """The paper's alpha: the share of the reference window's macro F1 that may be lost."""
    train_on: Literal["window", "since-replacement", "cache"] = "since-replacement"
    first_fit: int = Field(default=2500, ge=1)
    comparison: int = Field(default=500, ge=1)
    """The paper's n_comp: the labels on which a shadow model is judged."""
    by_traveller: bool = False
    """Whether the concept test must also hold with its evidence counted by traveller."""
    judge: Literal["macro-f1", "log-loss"] = "macro-f1"
    growth: float | None = Field(default=None, gt=0, le=0.5)
    """For a young stream: windows are this share of the trips so far, until they reach `window`,
    and a model is also retrained whenever its training set could have grown by twice that."""
    update: Literal["bayesian", "combined"] | None = None
    """Retrain a logit by weighing its coefficients against those of the trips since its fit."""

    @property
    def trips_needed(self) -> int:
        """How many trips the cache must hold."""
        return max(self.first_fit, 2 * self.window if self.tests else 0)

    def window_at(self, now: int) -> int:
        if self.growth is None:
            return self.window
        return min(self.window, max(round(now * self.growth), _SHORTEST_WINDOW))

    def comparison_at(self, now: int) -> int:
        if self.growth is None:
            return self.comparison
        return min(self.comparison, self.window_at(now) // 3 + 1)

    def next_check(self, now: int) -> int:
        """The first label after `now` at which two full windows end."""
        if self.growth is None:
            return max(now // self.window + 1, 2) * self.window
        return now + self.window_at(now)


STRATEGIES = {
    "S1": Strategy(window=10_000, threshold=0.03),
    "S2": Strategy(window=10_000, tests=("performance",)),
    "S3": Strategy(window=5000),
    "S4": Strategy(window=2500),
    "S5": Strategy(window=2500, tests=("performance",), train_on="window"),
    "S6": Strategy(window=10_000, threshold=0.03),
    "S7": Strategy(window=10_000, train_on="window"),
    "B1": Strategy(tests=()),
    "B2": Strategy(tests=(), first_fit=25_000),
}

# The paper gives no small sizes for S3 (5,000) or B2 (25,000): those two are ours.
_SMALL_WINDOW = {2500: 100, 5000: 175, 10_000: 250}
_SMALL_FIRST_FIT = {2500: 150, 25_000: 1500}


def shrink(strategy: Strategy) -> Strategy:
    """One of `STRATEGIES` at the sizes that the paper used on the short Optima survey."""
    return strategy.model_copy(
        update={
            "window": _SMALL_WINDOW[strategy.window],
            "first_fit": _SMALL_FIRST_FIT[strategy.first_fit],
            "comparison": 50,
        }
    )
