"""Files that a run writes."""

import csv
import re
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from io import TextIOWrapper
from os.path import realpath
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from ensemble.errors import ConfigError

if TYPE_CHECKING:
    from modeshift.evaluation.streams import Outcome

_PLAIN_NUMBER = re.compile(r"[-+]?[0-9]+(\.[0-9]+)?")


def as_inert_cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula.

    >>> [as_inert_cell(text) for text in ("=1+1", "-1", "car")]
    ["'=1+1", '-1', 'car']
    """
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky and not _PLAIN_NUMBER.fullmatch(text) else text


@contextmanager
def writing(path: Path) -> Iterator[TextIOWrapper]:
    """A wrong path shows before a long run, and a run that fails leaves the old file."""
    in_place = path.exists() and (not path.is_file() or _is_a_descriptor(path))
    target = Path(realpath(path))  # A link stays, and its file is replaced.
    draft = path if in_place else target.with_name(f".{target.name}.part")
    try:
        file = draft.open("w", encoding="utf-8", newline="")
    except OSError as error:
        raise ConfigError(f"cannot write {path}: {error.strerror}") from None
    try:
        with file:
            if not in_place and target.exists():
                shutil.copymode(target, draft)
            yield file
        if not in_place:
            draft.replace(target)
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)


def _is_a_descriptor(path: Path) -> bool:
    """Such as /dev/stdout when that is a file, which the shell holds open."""
    while realpath(path.parent) != realpath("/dev/fd"):
        if not path.is_symlink():
            return False
        path = path.parent / path.readlink()
    return True


def write_table(file: IO[str], header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """As CSV in which text stays text."""
    table = [
        [as_inert_cell(c) if isinstance(c, str) else c for c in row] for row in (header, *rows)
    ]
    _writer(file, (cell for row in table for cell in row if isinstance(cell, str))).writerows(table)


def _writer(file: IO[str], texts: Iterable[str]) -> Any:
    # A spreadsheet that splits on semicolons would start a new cell inside an unquoted text.
    splittable = any(re.search(r"[;\t|\r]", text) for text in texts)
    quoting = csv.QUOTE_NONNUMERIC if splittable else csv.QUOTE_MINIMAL
    return csv.writer(file, lineterminator="\n", quoting=quoting)  # type: ignore[arg-type]


def prediction_writer(
    file: IO[str], modes: Iterable[str], *, with_actual: bool = True
) -> Callable[["Outcome"], None]:
    """Writes the header now, and a line for each outcome that it is then given."""
    columns = sorted(modes, key=str.casefold)
    cells = {mode: as_inert_cell(mode) for mode in columns}
    lines = _writer(file, columns)
    named_columns = ["actual", "predicted"] if with_actual else ["predicted"]
    lines.writerow(["row", *named_columns, *(f"p_{mode}" for mode in columns)])

    def write(outcome: "Outcome") -> None:
        trip, prediction = outcome
        predicted = prediction.mode or ""
        shares = [round(prediction.probabilities.get(mode, 0.0), 9) for mode in columns]
        shown = (trip.mode, predicted) if with_actual else (predicted,)
        named = [cells.get(mode) or as_inert_cell(mode) for mode in shown]
        lines.writerow([trip.row, *named, *shares])

    return write
