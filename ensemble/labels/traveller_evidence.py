"""Reading the tables that hold the sums by lot, and each traveller's counts."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import exp1

from drift.ranges import Array
from drift.totals import Labelling, Totals
from ensemble.labels.share_sums import BUCKETS, COUNT_BITS, LOTS, bucket_of


class LotSums:
    """Those of one period and group."""

    def __init__(self) -> None:
        self._sums: defaultdict[tuple[str, str | None], Array] = defaultdict(lambda: np.zeros(LOTS))

    def add(self, name: str, mode: str | None, amount: float) -> None:
        stem = name.rstrip("0123456789")
        self._sums[stem, mode][int(name[len(stem) :] or 0) % LOTS] += amount

    def total(self, name: str) -> float:
        return float(self._sums[name, None].sum())

    def totals(self, modes: Sequence[str], prefix: str = "") -> Totals:
        """Of the trips that have a traveller, or with the prefix "k", of all kilometres."""
        expected, errors = (
            np.stack([self._sums[prefix + name, mode] for mode in modes], axis=1)
            for name in ("p", "we")
        )
        return Totals(
            expected, self._sums[f"{prefix}v", None], errors, self._sums[f"{prefix}w", None]
        )


class TravellerCounts:
    """Each traveller's predicted trips, labels in the sample, and other labels."""

    def __init__(self) -> None:
        self._counts: defaultdict[str, list[int]] = defaultdict(lambda: [0, 0, 0])

    def add(self, name: str, packed: float) -> None:
        counts, rest = self._counts[name], max(int(packed), 0)
        for at in range(len(counts)):
            rest, count = divmod(rest, 1 << COUNT_BITS)
            counts[at] += count

    def count(self, among: "TravellerCounts", *, labelling: bool = False) -> int:
        """These are some of `among`, which also has the buckets of the tables that were full."""
        (own, _), (known, in_all) = self._count(labelling), among._count(labelling)
        return round(own * in_all / known) if known else 0

    def _count(self, labelling: bool) -> tuple[int, int]:
        """The travellers that the tables had room for, and an estimate of all."""
        names = [name for name, its in self._counts.items() if any(its[labelling:])]
        known = [int(name[1:]) for name in names if name[0] == "t"]
        if len(known) == len(names):
            return len(known), len(known)
        buckets = {*map(bucket_of, known), *(int(name[1:]) for name in names if name[0] == "b")}
        return len(known), max(_filling(len(buckets)), len(known) + 1)

    def labelling(self) -> Labelling:
        """Those whom a table had room for stand for the rest."""
        rows = sorted(its for name, its in self._counts.items() if name[0] == "t")
        trips, labels, _ = np.array(rows, float).reshape(-1, 3).T
        return Labelling.of(trips, labels)


def _filling(buckets: int) -> int:
    """How many travellers are expected to fill this many buckets."""

    def too_many(travellers: float) -> float:
        load = travellers / BUCKETS
        return float(BUCKETS * (np.euler_gamma + np.log(load) + exp1(load)) - buckets)

    return round(float(brentq(too_many, 0.5, 1e12)))
