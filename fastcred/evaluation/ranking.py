"""Sums in order of a value, in a summary that merges and whose size is bounded.

A value's key is its float's leading bits. Only keys that occur are kept, and bits are dropped until at most
MOST_BINS remain. So no bounds are needed in advance, and the bins do not depend on how the data was split.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from fastcred.support.arrays import Array, Floats, frozen
from fastcred_kernels.search import find_places

#: More would add little, and a backtest sends every model's bins for every period to the workers.
MOST_BINS = 1 << 13
#: Keys keep 36 of a float's 52 bits, or 11 digits, so that values that differ by rounding alone are ties.
_ROUNDED_BITS = 16


@dataclass(frozen=True, eq=False)
class Ranking:
    dropped_bits: int
    #: Rising and distinct.
    keys: Array
    #: A row for each quantity and a column for each key.
    sums: Floats

    @classmethod
    def of(cls, values: Floats, *quantities: Floats) -> "Ranking":
        keys, dropped = _bins(np.sort(_keys(values)))
        empty = cls(dropped, keys, np.empty((0, len(keys))))
        return empty._summed(empty.places(values), quantities)

    def merge(self, other: "Ranking") -> "Ranking":
        dropped = max(self.dropped_bits, other.dropped_bits)
        both = np.concatenate([side.keys >> np.uint64(dropped - side.dropped_bits) for side in (self, other)])
        keys, more = _bins(np.sort(both))
        merged = replace(self, dropped_bits=dropped + more, keys=keys)
        return merged._summed(merged._find(both >> np.uint64(more)), np.hstack([self.sums, other.sums]))

    def places(self, values: Floats) -> Array:
        """The bin of each of the values that were ranked."""
        return self._find(_keys(values) >> np.uint64(self.dropped_bits))

    def _find(self, keys: Array) -> Array:
        places = np.zeros(len(keys), np.intp)
        find_places(frozen(self.keys), keys, places)
        return places

    def _summed(self, places: Array, quantities: Iterable[Floats]) -> "Ranking":
        return replace(self, sums=np.array([np.bincount(places, each, len(self.keys)) for each in quantities], float))


def _bins(rising: Array) -> tuple[Array, int]:
    """The distinct keys that are left, and how many bits were dropped."""
    dropped = 0
    if len(rising) > MOST_BINS:
        # Neighbours share a bin once the highest bit in which they differ is dropped.
        dropped = int(np.partition(rising[1:] ^ rising[:-1], -MOST_BINS)[-MOST_BINS]).bit_length()
        rising = rising >> np.uint64(dropped)
    return rising[np.append(True, rising[1:] != rising[:-1])[: len(rising)]], dropped


def below_less_above(by_bin: Floats) -> Floats:
    """For each bin, the sum over lower bins less the sum over higher ones. Ties count for neither."""
    running = np.cumsum(by_bin)
    return (running - by_bin) - (running[-1] - running)


def _keys(values: Floats) -> Array:
    """Unsigned integers in the order of the values."""
    size = (np.abs(values).view(np.int64) + (1 << _ROUNDED_BITS - 1)) >> _ROUNDED_BITS
    return (np.where(values < 0, -size, size) + (1 << 63 - _ROUNDED_BITS)).view(np.uint64)
