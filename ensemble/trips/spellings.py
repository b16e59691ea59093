"""Keys for text, where a configuration or a stored model tells apart what is otherwise one.

The first release took `car` and `car.` for two modes. Whatever holds both goes on holding both.
"""

from collections import Counter
from collections.abc import Callable, Iterable

from ensemble.trips.values import code_key, feature_key, literal_key, literal_name_key


class Spellings:
    """
    >>> Spellings().key("Car."), Spellings(["car", "car."]).key("Car.")
    ('car', 'car.')
    """

    def __init__(self, known: Iterable[str] = (), *, of_names: bool = False) -> None:
        self._usual: Callable[[str], str] = feature_key if of_names else code_key
        self._literal: Callable[[str], str] = literal_name_key if of_names else literal_key
        self.apart: set[str] = set()
        self.key: Callable[[str], str] = self._usual
        self.keep_apart(known)

    def keep_apart(self, known: Iterable[str]) -> None:
        """From now on, those of these that would share a key each have their own."""
        usual = {self._literal(text): self._usual(text) for text in known}
        sharing = Counter(usual.values())
        self.apart |= {literal for literal, key in usual.items() if sharing[key] > 1}
        if self.apart:
            self.key = self._key_among_twins

    def _key_among_twins(self, text: str) -> str:
        literal = self._literal(text)
        return literal if literal in self.apart else self._usual(text)
