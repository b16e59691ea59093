"""What the commands show."""

import json
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table

from modeshift.reports.tables import as_cell
from modeshift.wording import printable


def _console(*, stderr: bool = False) -> Console:
    # No markup, so that a mode named "[red]" stays text. A pipe gets whole lines.
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 200
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def warn(message: str) -> None:
    print(f"modeshift: {printable(message)}", file=sys.stderr)


@contextmanager
def showing_warnings() -> Iterator[None]:
    """The warnings that are meant for users come out as our own, and the others not at all."""
    with warnings.catch_warnings(record=True) as raised:
        yield
    for warning in raised:
        if warning.category is UserWarning:
            warn(str(warning.message))


def print_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], digits: int = 3) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, title in enumerate(header):
        table.add_column(printable(title), justify="right" if place else "left", overflow="fold")
    for row in rows:
        table.add_row(*(printable(as_cell(value, digits)) for value in row))
    _console().print(table)
    print()


@contextmanager
def progress_bar(description: str, total: int) -> Iterator[Callable[[object], None]]:
    """Gives a function to call once a step. With no terminal, a line marks each tenth."""
    done, stride = 0, max(total // 500, 1)
    on_terminal = sys.stderr.isatty()
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    console = _console(stderr=True)
    with Progress(*columns, console=console, transient=True, disable=not on_terminal) as bar:
        task = bar.add_task(description, total=total)

        def step(_: object) -> None:
            nonlocal done
            done += 1
            if on_terminal and done % stride == 0:
                bar.update(task, completed=done)
            elif not on_terminal and total >= 10_000 and done % (total // 10) == 0:
                print(f"{description}: {done:,} of {total:,}", file=sys.stderr)

        yield step
