"""Which trial to recommend, and the configuration that puts it to use."""

from collections.abc import Sequence

import tomlkit
from tomlkit.items import Table

from ensemble.learners.remedies.settings import RemedySettings
from ensemble.members.settings import MemberSettings
from ensemble.model.spec import with_choice
from modeshift.config.loading import Config
from modeshift.studies.imbalance.trials import RAW, Plain
from modeshift.wording import printable_toml

WORTH_A_REMEDY = 0.01
"""A remedy multiplies the time of a fit, and the best of many trials is partly luck."""


def best_trial(trials: Sequence[Plain], threshold: float) -> Plain:
    """The most accurate in which no mode falls too far short, or else the nearest to that.

    It reads only the figures from the trips that were set aside for choosing.
    """

    def merit(trial: Plain) -> tuple[bool, float]:
        figures, handicap = trial["choice"], WORTH_A_REMEDY * bool(trial["remedy"])
        holds = figures["shortfall"] <= threshold
        return holds, (figures["accuracy"] if holds else -figures["shortfall"]) - handicap

    return max((trial for trial in trials if trial["objective"] != RAW), key=merit)


def as_configuration(trial: Plain, config: Config, studied: MemberSettings) -> str:
    """The whole `[ensemble]` table: the user's own, with the objective and the remedy."""
    ensemble = config.spec().ensemble
    table = ensemble.model_dump(mode="json", include=set(config.ensemble) - {"members"})
    table["objective"] = trial["objective"]
    if trial["remedy"] or "members" in config.ensemble:
        remedy = trial["remedy"] and RemedySettings(**trial["remedy"])
        members = {member.name: member for member in ensemble.members}
        if remedy or studied.name in members:
            members[studied.name] = studied.model_copy(update={"remedy": remedy})
        table["members"] = tomlkit.aot()
        table["members"].extend(_member_table(member, config) for member in members.values())
    return printable_toml(tomlkit.dumps({"ensemble": table}))


def _member_table(member: MemberSettings, config: Config) -> Table:
    table = tomlkit.table()
    settings: Plain = {"name": member.name} | member.model_dump(mode="json", exclude_defaults=True)
    if config.choice and member == with_choice(member, config.choice):
        del settings["options"]  # A copy here would override later changes to [choice].
    if member.remedy and settings["strategy"].pop("update", None):
        table.add(tomlkit.comment("A logit with a remedy cannot `update`, so that is left out."))
    for key, value in settings.items():
        if isinstance(value, dict):
            table[key] = inline = tomlkit.inline_table()
            inline.update(value)
        else:
            table[key] = value
    return table
