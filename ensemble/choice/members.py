"""Hands the `[choice]` table to the members that need it, and checks it against the schema."""

from collections.abc import Mapping
from typing import Any

from ensemble.choice.settings import ChoiceSettings
from ensemble.errors import ConfigError, suggest
from ensemble.intake import HISTORY_PREFIX
from ensemble.schema import DATE_PARTS
from ensemble.settings import MemberSettings, SchemaSettings
from ensemble.values import code_key, name_key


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


def check_against(choice: ChoiceSettings, schema: SchemaSettings) -> None:
    """Only what the schema declares can be checked before the first trip."""
    columns = [name for name, kind in schema.features.items() if kind != "date"]
    dates = [name for name, kind in schema.features.items() if kind == "date"]
    columns += [f"{name} ({part})" for name in dates for part in DATE_PARTS]
    for name in choice.columns if columns else ():
        key = name_key(name)
        if key not in map(name_key, columns) and not key.startswith(HISTORY_PREFIX):
            raise ConfigError(f"choice: {name!r} is no feature{suggest(name, columns)}")
    for mode in choice.modes if schema.modes else ():
        if code_key(mode) not in map(code_key, schema.modes):
            raise ConfigError(f"choice: {mode!r} is no mode{suggest(mode, schema.modes)}")
