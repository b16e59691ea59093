"""Decides whether a column of an SPSS or Stata file is read as its labels or as its numbers."""

from collections import Counter
from collections.abc import Iterable, Mapping

from ensemble.trips.values import code_key, code_text
from modeshift.survey.profile import Missing
from modeshift.wording import quoted

Code = float | str

# Labels on a scale's ends, or on 99 in an age, do not make categories; one forgotten label does
# not unmake them.
_LABELLED_SHARE = 0.75


class ValueLabels:
    """One column's labels, and how much of the column they cover."""

    def __init__(self, labels: Mapping[Code, str], missing: Missing) -> None:
        self._labels = {code: label.strip() for code, label in labels.items() if label.strip()}
        self._missing = missing
        self._labelled: Counter[Code] = Counter()
        self._unlabelled: set[Code] = set()
        self._unlabelled_cells = 0

    def add(self, cells: Iterable[Code | None]) -> None:
        for code, count in Counter(cells).items():
            if code is None or self._is_missing(code):
                continue
            if code in self._labels:
                self._labelled[code] += count
            else:
                self._unlabelled_cells += count
                if len(self._unlabelled) <= len(self._labels):  # More would change nothing.
                    self._unlabelled.add(code)

    def cover_the_column(self) -> bool:
        codes = len(self._labelled) + len(self._unlabelled)
        return (
            len(self._labelled) >= _LABELLED_SHARE * codes
            and self._labelled.total() > self._unlabelled_cells
        )

    def are_declared_by_code(self, modes: Iterable[str]) -> bool:
        declared = set(map(code_key, modes))
        by_label = declared.intersection(map(code_key, self._labels.values()))
        return bool(declared) and not by_label

    def replacements(self, *, labelled: bool) -> dict[Code, str | None]:
        """What codes are read as. A declared missing value may be the code or its label."""
        return {
            code: None if self._is_missing(code) else label
            for code, label in self._labels.items()
            if labelled or self._is_missing(code)
        }

    def doubt(self) -> str | None:
        """What to tell the user when the codes are kept."""
        if not self._labelled:
            return None
        named = [f"{code_text(code)} is {quoted(self._labels[code])}" for code in self._labelled]
        return (
            f"only some values have labels ({', '.join(named[:3])}), so all are read as they are "
            "stored; if a label means no answer, list it in schema.missing"
        )

    def _is_missing(self, code: Code) -> bool:
        return code in self._missing or self._labels.get(code, code) in self._missing
