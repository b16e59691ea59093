"""A member's `remedy` table."""

from pkgutil import resolve_name
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from ensemble.errors import suggest
from ensemble.learners import BATCH_LEARNERS, ONLINE_LEARNERS
from ensemble.learners.remedies import REMEDIES


class RemedySettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    method: str
    ratio: float = Field(default=1.0, gt=0, le=1)
    """Each smaller mode is raised to this share of the commonest mode's trips."""
    k: int = Field(default=5, ge=1, le=50)
    """How many nearest neighbours count."""
    group: str | None = Field(default=None, min_length=1)
    """The feature by which a mode's trips are evened out, such as a region."""

    @model_validator(mode="after")
    def _keys_suit_the_method(self) -> Self:
        if self.method not in REMEDIES:
            raise ValueError(f"no remedy is named {self.method!r}{suggest(self.method, REMEDIES)}")
        keys = self.used_keys
        for key in self.model_dump(exclude_defaults=True, exclude={"method", *keys}):
            raise ValueError(f"{self.method!r} takes {' and '.join(keys)}; remove {key}")
        if "group" in keys and self.group is None:
            raise ValueError(f'{self.method!r} needs a feature, such as group = "region"')
        return self

    @property
    def used_keys(self) -> tuple[str, ...]:
        return REMEDIES[self.method].keys

    def objection(self, learner: str) -> str | None:
        """Why that learner cannot take this remedy. Its class may list `refused_remedies`."""
        if learner in ONLINE_LEARNERS:
            return f"{learner!r} learns online, and has no training window: remove its remedy"
        path = BATCH_LEARNERS.get(learner)
        refused = getattr(resolve_name(path), "refused_remedies", ()) if path else ()
        if self.method not in refused:
            return None
        others = ", ".join(name for name in REMEDIES if name not in refused)
        return f"{learner!r} cannot take the remedy {self.method!r}; choose one of {others}"
