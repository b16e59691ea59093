"""The columns' names, and finding one however the user spells it."""

from collections import Counter
from collections.abc import Iterable

from ensemble.errors import SurveyError, suggest
from ensemble.trips.values import name_key
from modeshift.survey.raw import RawTable
from modeshift.wording import quoted


class Header:
    """The named columns. A second `age` is `age#2`, and one of the two must be ignored."""

    def __init__(self, raw: RawTable, ignore: Iterable[str]) -> None:
        self.place = raw.header_place
        self.envelope = raw.envelope
        self.positions: dict[str, int] = {}
        ignored = set(map(name_key, ignore))
        seen: Counter[str] = Counter()
        in_use: dict[str, int] = {}
        for position, written in enumerate(raw.header):
            if not (key := name_key(written)):
                continue
            seen[key] += 1
            name = written if seen[key] == 1 else f"{written}#{seen[key]}"
            self.positions[name] = position
            if name_key(name) not in ignored and in_use.setdefault(key, position) != position:
                raise SurveyError(
                    f"{self.place}: columns {in_use[key] + 1} and {position + 1} are both named "
                    f"{quoted(written)}; rename one, or leave this one out with --ignore {name!r}"
                )
        self._spellings = {name_key(name): name for name in self.positions}

    def get(self, name: str) -> str | None:
        """The file's own spelling of a name."""
        return self._spellings.get(name_key(name))

    def find(self, name: str, option: str) -> str:
        """The same, for a name that `option` gave and that has to be there."""
        if (found := self.get(name)) is None:
            raise SurveyError(
                f"{self.place}: {option} names {quoted(name)}, but no column has that name"
                + suggest(name, self.positions)
            )
        return found
