"""A run's result on the terminal."""

from collections.abc import Mapping
from typing import Any

from modeshift import tables
from modeshift.cli.terminal import print_table, warn


def print_scores(result: Mapping[str, Any]) -> None:
    print(f"{tables.headline(result)}\n")
    for table in (tables.scores_table, tables.modes_table, tables.members_table):
        print_table(*table(result))
    print(f"{result['drift_detections']} drift detections, {result['replacements']} replacements")


def warn_of_failures(result: Mapping[str, Any]) -> None:
    for member in result["members"]:
        if member["failures"]:
            times = f"{member['failures']:,} times"
            warn(f"member {member['name']} failed {times}, last with {member['last_failure']}")
