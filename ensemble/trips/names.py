"""A column's name as words."""

import re
import unicodedata
from functools import lru_cache

_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|(?<=[A-Za-z])(?=[0-9])")


@lru_cache(maxsize=32_768)
def words(name: str) -> str:
    """
    >>> words("HouseholdID"), words("dur_PT2"), words("Größe (m)")
    ('household id', 'dur pt 2', 'grosse m')
    """
    letters = unicodedata.normalize("NFKD", name[:200])
    plain = "".join(c for c in letters if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", _BREAK.sub(" ", plain).casefold()))
