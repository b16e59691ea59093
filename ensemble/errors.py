"""The exceptions. The edges turn them into problem documents and exit codes."""

from collections.abc import Iterable
from difflib import get_close_matches


class ModeshiftError(Exception):
    """Something that the user can fix. The message is one line and says how."""


class ConfigError(ModeshiftError):
    """A configuration file, preset name or option is wrong."""


class SurveyError(ModeshiftError):
    """A survey file cannot be read as it stands."""


class TripError(ModeshiftError):
    """A trip or its mode cannot be learnt as it stands."""

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(field, problem)
        self.field = field
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.field}: {self.problem}"


class ServiceError(ModeshiftError):
    """The service refused a request, or could not be reached (then `status` is None)."""

    def __init__(
        self,
        status: int | None,
        detail: str,
        *,
        field: str | None = None,
        retry_after: int | None = None,
    ) -> None:
        super().__init__(status, detail)
        self.status = status
        self.detail = detail
        self.field = field
        self.retry_after = retry_after

    def __str__(self) -> str:
        return self.detail


class StoreError(ModeshiftError):
    """Redis or its data cannot be used."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The tail of a message that names the nearest known word.

    >>> suggest("Distanse", ["age", "distance"])
    "; the nearest is 'distance'"
    """
    spellings = {word.casefold(): word for word in known}
    nearest = get_close_matches(name.casefold()[:100], spellings, n=1, cutoff=0)
    return f"; the nearest is {spellings[nearest[0]]!r}" if nearest else ""


def describe(error: BaseException) -> str:
    """A failure's cause, short enough to store with every event."""
    return f"{type(error).__name__}: {error}"[:300]
