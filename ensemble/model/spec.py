"""All that a model depends on, besides its labels."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from hashlib import sha256
from typing import TYPE_CHECKING, Any

from drift.alarms import AlarmSettings
from ensemble.errors import ConfigError
from ensemble.history.settings import TravellerSettings
from ensemble.labels.counting import Counting
from ensemble.labels.settings import LabelSettings, ShareSettings
from ensemble.learners.choice.settings import ChoiceSettings
from ensemble.members.settings import EnsembleSettings, MemberSettings
from ensemble.trips.settings import SchemaSettings

if TYPE_CHECKING:
    from ensemble.model.engine import Engine


def with_choice(member: MemberSettings, choice: ChoiceSettings | None) -> MemberSettings:
    """In its options, the table reaches each fit and the configuration's fingerprint."""
    if choice is None:
        raise ConfigError(
            f"member {member.name!r} is a {member.learner!r}, which needs a [choice] table; "
            "see docs/choice-models.md"
        )
    unused = {"rows", "latent"} if member.learner == "logit" else {"rows"}
    table: Mapping[str, Any] = choice.model_dump(mode="json", exclude_defaults=True, exclude=unused)
    return member.model_copy(update={"options": {"choice": table}})


@dataclass(frozen=True)
class ModelSpec:
    ensemble: EnsembleSettings
    schema: SchemaSettings
    alarms: AlarmSettings | None = None
    travellers: TravellerSettings = field(default_factory=TravellerSettings)
    """Not in the fingerprint, since the log holds each trip's history as it was."""
    labels: LabelSettings = field(default_factory=LabelSettings)
    """Nor is this, since the log holds each trip's chance of being asked about."""
    shares: ShareSettings = field(default_factory=ShareSettings)
    follows: str | None = None
    """A challenger's: the name of the model whose log it learns."""

    @property
    def share_categories(self) -> tuple[str, ...]:
        return self.labels.categories(self.schema)

    def counting(self) -> Counting:
        return Counting(self.shares, self.share_categories, self.schema.missing)

    def new_engine(self) -> "Engine":
        # Imported here, since it loads the learning libraries and a replay needs none.
        from ensemble.model.engine import Engine

        return Engine(self.ensemble, self.schema, self.alarms)

    @property
    def fingerprint(self) -> str:
        tables = filter(None, (self.ensemble, self.schema, self.alarms))
        text = "".join(table.model_dump_json() for table in tables)
        return sha256(text.encode()).hexdigest()
