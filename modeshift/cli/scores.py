"""A run's result on the terminal."""

from modeshift.cli.terminal import print_table, warn
from modeshift.evaluation.result import Evaluation
from modeshift.reports import tables
from modeshift.wording import printable

_ALARMS_SHOWN = 5


def print_scores(result: Evaluation) -> None:
    print(f"{tables.headline(result)}\n")
    print_table(*tables.scores_table(result))
    print_table(*tables.modes_table(result))
    if result["labelled"] < result["trips"]:
        print_table(*tables.shares_table(result))
    print(*map(printable, tables.imbalance_lines(result)), "", sep="\n")
    print_table(*tables.members_table(result))
    latest = tables.alarm_lines(result)[-_ALARMS_SHOWN:]
    print(tables.drift_counts(result), *map(printable, latest), sep="\n")
    changes = (tables.shift_lines(result) or [tables.NO_SHIFT]) + tables.turnover_lines(result)
    print("", *map(printable, changes), sep="\n")


def warn_of_failures(result: Evaluation) -> None:
    for member in result["members"]:
        if member["failures"]:
            times = f"{member['failures']:,} times"
            warn(f"member {member['name']} failed {times}, last with {member['last_failure']}")
