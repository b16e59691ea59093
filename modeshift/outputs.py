"""Files that a run writes."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from io import TextIOWrapper
from pathlib import Path
from typing import IO

from ensemble.errors import ConfigError
from modeshift.streams import Outcome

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
    in_place = path.exists() and (path.is_symlink() or not path.is_file())  # Such as /dev/stdout.
    draft = path if in_place else path.with_name(f".{path.name}.part")
    try:
        file = draft.open("w", encoding="utf-8", newline="")
    except OSError as error:
        raise ConfigError(f"cannot write {path}: {error.strerror}") from None
    try:
        with file:
            yield file
        if not in_place:
            draft.replace(path)
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)


def prediction_writer(file: IO[str], modes: Iterable[str]) -> Callable[[Outcome], None]:
    """Writes the header now, and a line for each outcome that it is then given."""
    columns = sorted(modes, key=str.casefold)
    cells = {mode: as_inert_cell(mode) for mode in columns}
    # A spreadsheet that splits on semicolons would start a new cell inside an unquoted name.
    splittable = any(re.search(r"[;\t|\r]", mode) for mode in columns)
    quoting = csv.QUOTE_NONNUMERIC if splittable else csv.QUOTE_MINIMAL
    lines = csv.writer(file, lineterminator="\n", quoting=quoting)  # type: ignore[arg-type]
    lines.writerow(["row", "actual", "predicted", *(f"p_{mode}" for mode in columns)])

    def write(outcome: Outcome) -> None:
        trip, prediction = outcome
        predicted = prediction.mode or ""
        shares = [round(prediction.probabilities.get(mode, 0.0), 9) for mode in columns]
        lines.writerow(
            [trip.row, cells[trip.mode], cells.get(predicted) or as_inert_cell(predicted), *shares]
        )

    return write
