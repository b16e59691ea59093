"""Which column holds the mode, and which of its codes are no mode."""

import re
from collections import Counter

from ensemble.errors import SurveyError
from ensemble.trips.pooling import LABELS_FOR_A_SLOT
from ensemble.trips.settings import SchemaSettings
from ensemble.trips.values import code_key
from modeshift.guessing.choice import GIVEN, Choice
from modeshift.guessing.names import ANOTHER_TRIPS_MODE, MODE_TIERS, MODE_WORDS, NO_ANSWER_WORDS
from modeshift.guessing.sample import Sample
from modeshift.survey.cells import read_code
from modeshift.survey.wrong_target import MANY_WORDS, are_own_words, why_not_modes
from modeshift.wording import counted, listed, quoted

_LIMITS = SchemaSettings()
_WHOLE = re.compile(r"-?[0-9]{1,18}")
# A column of words such as "bus" ranks below one named for the mode, and above one named "label".
_BY_VALUES = len(MODE_TIERS) - 1.5
_NINES = re.compile(r"9+[89]")
_SPECIAL = re.compile(r"9+[5-9]")  # 97 is often "other", which is a mode.


def guess_target(sample: Sample, given: str | None, taken: set[str]) -> Choice[str]:
    if given:
        return Choice(_checked(sample, sample.header.find(given, "--target")), GIVEN)
    ranks = {
        name: rank
        for name in sample.columns
        if name not in taken and (rank := _rank(sample, name)) is not None
    }
    if not ranks:
        few = [name for name, column in sample.columns.items() if 2 <= column.distinct <= 30]
        raise SurveyError(
            f"{sample.header.place}: cannot tell which column holds the mode; name it with --target"
            + (f" (candidates: {listed(few)})" if few else "")
        )
    best, *others = sorted(ranks, key=ranks.__getitem__)
    others = [name for name in others if not ranks[name][0] and ranks[name][1] < _BY_VALUES]
    rivals = f" Other candidates: {', '.join(map(quoted, others[:5]))}." if others else ""
    return Choice(_checked(sample, best), f"A guess, from its name and its values.{rivals}")


def count_codes(sample: Sample, name: str, aliases: dict[str, str] | None = None) -> dict[str, int]:
    """The codes of the whole file, each in its first spelling. `aliases` is by `code_key`."""
    spellings: dict[str, str] = {}
    counts: Counter[str] = Counter()
    for cell, count in sample.tally(name).items():
        if cell not in sample.table.missing:
            code = read_code(cell)
            code = aliases.get(code_key(code), code) if aliases else code
            counts[spellings.setdefault(code_key(code), code)] += count
    return dict(sorted(counts.items(), key=lambda item: _natural_order(item[0])))


def guess_missing_modes(counts: dict[str, int]) -> dict[str, str]:
    """The codes that seem to mean "no answer", each with the reason."""
    numbers = {code: int(code) for code in counts if _WHOLE.fullmatch(code)}
    ordinary = [n for code, n in numbers.items() if n > 0 and not _SPECIAL.fullmatch(code)]
    reasons = {}
    for code, count in counts.items():
        number = numbers.get(code)
        if code in NO_ANSWER_WORDS:
            reason = "it says so"
        elif number is None or not ordinary:
            continue
        elif number < 0:
            reason = "it is negative"
        elif _NINES.fullmatch(code) and number > 2 * max(ordinary):
            reason = "it is far above the other codes"
        elif number == 0 and min(ordinary) == 1 and _is_rare(count, counts):
            reason = "it is rare, and the other codes start at 1"
        else:
            continue
        reasons[code] = f"{counted(count, 'row')}; {reason}"
    return reasons if len(counts) - len(reasons) >= 2 else {}


def _is_rare(count: int, counts: dict[str, int]) -> bool:
    """Far rarer than any other code, so that a real mode 0 among many small ones stays."""
    others = sorted(counts.values())[1:]
    return count < 0.01 * sum(counts.values()) and bool(others) and 5 * count <= others[0]


def _rank(sample: Sample, name: str) -> tuple[bool, float, bool] | None:
    """Lower is likelier. None for a column that cannot be the mode."""
    codes = count_codes(sample, name)
    column = sample.columns[name]
    if not codes or why_not_modes(codes) or (len(column.values) and not column.is_whole):
        return None
    if are_own_words(codes):
        codes = {code: n for code, n in codes.items() if n >= LABELS_FOR_A_SLOT} or codes
    reads_as_modes = 2 * sum(code in MODE_WORDS for code in codes) >= max(len(codes), 3)
    tiers: list[float] = [at for at, names in enumerate(MODE_TIERS) if name in names]
    tiers += [_BY_VALUES] if reads_as_modes else []
    if not tiers:
        return None
    doubtful = name in ANOTHER_TRIPS_MODE or len(codes) < 2
    return doubtful, min(tiers), not reads_as_modes


def _checked(sample: Sample, name: str) -> str:
    codes = count_codes(sample, name)
    place = sample.table.raw.place(name)
    if not sample.table.profiles[name].counts:
        raise SurveyError(f"{place}: no row has a mode; check --target")
    if not codes:
        raise SurveyError(f"{place}: more than {MANY_WORDS:,} different values; check --target")
    no_answer = guess_missing_modes(codes)
    if reason := why_not_modes({code: n for code, n in codes.items() if code not in no_answer}):
        raise SurveyError(f"{place}: {reason}")
    if max(map(len, codes)) > _LIMITS.max_text:
        raise SurveyError(
            f"{place}: a mode has over {_LIMITS.max_text:,} characters; check --target"
        )
    return name


def _natural_order(code: str) -> tuple[float, str]:
    return int(code) if _WHOLE.fullmatch(code) else float("inf"), code.casefold()
