"""Hands the `[choice]` table to the members that need it."""

from collections.abc import Mapping
from typing import Any

from ensemble.choice.settings import ChoiceSettings
from ensemble.errors import ConfigError
from ensemble.settings import MemberSettings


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
