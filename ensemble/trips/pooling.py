"""Which labels are modes of their own, and which are learnt together as "other"."""

from collections import OrderedDict
from collections.abc import Iterable, Mapping

from ensemble.trips.settings import SchemaSettings
from ensemble.trips.short_names import CutNames
from ensemble.trips.validation import HISTORY_PREFIX
from ensemble.trips.values import POOLED, Value

MOST_ONE_OFFS = 16
"""Modes with a slot and a single label. Each costs a boosted model a tree a round."""
LABELS_FOR_A_SLOT = 3
_MOST_WAITING = 1000

_NAMING_A_MODE = {f"{HISTORY_PREFIX}{n}_mode" for n in ("last", "second_last", "similar", "anchor")}
_SIGNS_OF_HISTORY = f"{HISTORY_PREFIX}trips", f"{HISTORY_PREFIX}area_this_far"
# Of the features that are named for a mode, these are distances, and the others shares.
_DISTANCES = "unlikeness", "km_from_last"


class ModeSlots:
    """The modes, in the order in which they got a slot: a pure function of the labels so far.

    A new word gets a slot at once, unless there are `max_modes` modes or many one-offs. It then
    waits in the pool until it has come a few times. Past `max_modes` that number doubles with
    every second slot, so the modes grow as the logarithm of the labels and none is locked out.

    >>> slots = ModeSlots(SchemaSettings(max_modes=2))
    >>> [slots.learn(label) for label in ("car", "bus", "tram", "tram", "tram")]
    ['car', 'bus', 'other', 'other', 'tram']
    """

    def __init__(self, settings: SchemaSettings) -> None:
        self.modes: tuple[str, ...] = ()
        self.has_pooled = False
        self.cut_names = CutNames()
        self._max_modes = settings.max_modes
        self._spellings = settings.label_spellings()
        self._declared_modes = settings.modes
        self._declared = set(map(self._key, settings.modes))
        # A log may hold labels from before their alias was declared.
        self._aliases = {self._key(alias): mode for alias, mode in settings.aliases.items()}
        self._indexes: dict[str, int] = {}
        self._one_offs: dict[int, int] = {}
        """By index, how many more labels the mode needs to be no one-off."""
        self._waiting: OrderedDict[str, int] = OrderedDict()
        """The pooled words' counts. The one that was seen longest ago is first, and goes first."""
        self._past_limit = 0

    def index(self, word: str) -> int | None:
        """The slot of a word, or the pool's if it waits there. None if it is not known."""
        if (index := self._indexes.get(word)) is not None:
            return index
        key = self._key(self._unaliased(word))
        return self._indexes.get(POOLED if key in self._waiting else key)

    def add(self, label: str) -> int:
        """Count one label. Returns the index of the mode that it is learnt as."""
        index = self._indexes.get(label)
        if index is None:
            label = self._unaliased(label)
            index = self._indexes.get(self._key(label))
        if index is None:
            return self._add_without_slot(label)
        if index in self._one_offs and (needed := self._one_offs.pop(index) - 1):
            self._one_offs[index] = needed
        return index

    def learn(self, label: str) -> str:
        """As `add`, but returns the mode's name."""
        index = self.add(label)
        return self.modes[index]

    def keep_apart(self, modes: Iterable[str]) -> None:
        """Before any label: spellings that an earlier model had as two modes stay two."""
        self._spellings.keep_apart(modes)
        self._declared |= set(map(self._key, self._declared_modes))

    def adopt(self, modes: Iterable[str]) -> None:
        """Give slots to an earlier model's modes, up to `max_modes`. Later ones must earn one."""
        for mode in map(self._unaliased, modes):
            if self._key(mode) not in self._indexes and len(self.modes) < self._max_modes:
                # Its labels were not kept, so it counts as a one-off until it shows otherwise.
                self._one_offs[self._slot(mode)] = 2

    def pool_history(self, features: Mapping[str, Value]) -> Mapping[str, Value]:
        """The features, with a traveller's modes that have no slot taken together."""
        features = self.cut_names.in_features(features)
        if not self.has_pooled or features.keys().isdisjoint(_SIGNS_OF_HISTORY):
            return features
        pooled: dict[str, Value] = {}
        for name, value in features.items():
            if name in _NAMING_A_MODE and isinstance(value, str):
                pooled[name] = self._key_or_pooled(value)
            elif name.startswith(HISTORY_PREFIX) and name.count(".") > 1 and type(value) is float:
                _, kind, word = name.split(".", 2)
                joint = f"{HISTORY_PREFIX}{kind}.{self._key_or_pooled(word)}"
                if isinstance(before := pooled.get(joint), float):
                    pooled[joint] = min(before, value) if kind in _DISTANCES else before + value
                else:
                    pooled[joint] = value
            else:
                pooled[name] = value
        return pooled

    def _key(self, word: str) -> str:
        return self._spellings.key(word)

    def _unaliased(self, word: str) -> str:
        return self._aliases.get(self._key(word), word) if self._aliases else word

    def _key_or_pooled(self, word: str) -> str:
        key = self._key(self._unaliased(word))
        return key if key in self._indexes else POOLED

    def _add_without_slot(self, label: str) -> int:
        key = self._key(label)
        if key == POOLED or key in self._declared:
            return self._slot(label)
        count = self._waiting.pop(key, 0) + 1
        is_full = len(self.modes) >= self._max_modes
        if not is_full and len(self._one_offs) < MOST_ONE_OFFS:
            index = self._slot(label)
            if count == 1:
                self._one_offs[index] = 1
            return index
        if count >= LABELS_FOR_A_SLOT * 2 ** (self._past_limit // 2):
            self._past_limit += is_full
            return self._slot(label)
        self._waiting[key] = count
        if len(self._waiting) > _MOST_WAITING:
            self._waiting.popitem(last=False)
        self.has_pooled = True
        return self._indexes[POOLED] if POOLED in self._indexes else self._slot(POOLED)

    def _slot(self, mode: str) -> int:
        index = self._indexes[mode] = self._indexes[self._key(mode)] = len(self.modes)
        self.modes += (mode,)
        self.cut_names.add(mode)
        return index
