"""Telling modes in people's own words from a column that holds no modes at all."""

from collections.abc import Mapping

from ensemble.trips.pooling import LABELS_FOR_A_SLOT, MOST_ONE_OFFS
from ensemble.trips.settings import SchemaSettings
from modeshift.wording import listed

MANY_WORDS = 20_000
"""With more different values than this, a column is judged before the file has been read."""
_USUAL_LIMIT = SchemaSettings().max_modes


def are_own_words(counts: Mapping[str, int], max_modes: int = _USUAL_LIMIT) -> bool:
    """Whether people seem to have typed these modes, so that no list of them will be complete."""
    return sum(count == 1 for count in counts.values()) > MOST_ONE_OFFS or len(counts) > max_modes


def why_not_modes(counts: Mapping[str, int], max_modes: int = _USUAL_LIMIT) -> str | None:
    """People's own words are a few common modes and a tail of rare ones. Other columns are not."""
    limit = max(max_modes, _USUAL_LIMIT)
    if len(counts) <= limit:
        return None
    numbers = [code for code in counts if not any(map(str.isalpha, code))]
    rare = [code for code, count in counts.items() if count < LABELS_FOR_A_SLOT]
    common = sorted((n for n in counts.values() if n >= LABELS_FOR_A_SLOT), reverse=True)
    if len(numbers) > limit:
        examples, cause = numbers, "they are numbers, like a measure, an id or a zone"
    elif 2 * sum(common) < sum(counts.values()):
        examples, cause = rare, "most rows have one that hardly recurs, like an id or free text"
    elif sum(common[: limit // 2]) < 0.9 * sum(common):
        examples, cause = list(counts), "no few of them cover the rows, like zones or places"
    else:
        return None
    return (
        f"its values ({listed(examples, 3)}) would make more than {limit} modes, and {cause}; "
        "check --target, or raise schema.max_modes"
    )
