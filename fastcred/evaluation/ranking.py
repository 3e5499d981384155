"""Sums in order of a value, in a summary that merges and whose size is bounded.

A value's key is its float's leading bits. Only keys that occur are kept, and bits are dropped until at most
MOST_BINS remain. So no bounds are needed in advance, and the bins do not depend on how the data was split.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fastcred.support.arrays import Array, Floats, frozen
from fastcred_kernels.search import find_places, key_floats, mark_keys

#: More would add little, and a backtest sends every model's bins for every period to the workers.
MOST_BINS = 1 << 13
#: Keys keep 36 of a float's 52 bits, or 11 digits, so that values that differ by rounding alone are ties.
_ROUNDED_BITS = 16
#: The size of the table that lists keys with no sort.
_TABLE_BITS = 18


@dataclass(frozen=True, eq=False)
class Ranking:
    dropped_bits: int
    #: Rising and distinct.
    keys: Array
    #: A row for each quantity and a column for each key.
    sums: Floats

    @classmethod
    def of(cls, values: Floats, *quantities: Floats) -> "Ranking":
        return cls._of_keys(_keys(values, 0), 0, quantities)

    def merge(self, other: "Ranking") -> "Ranking":
        dropped = max(self.dropped_bits, other.dropped_bits)
        both = np.concatenate([side.keys >> (dropped - side.dropped_bits) for side in (self, other)])
        return self._of_keys(both, dropped, np.hstack([self.sums, other.sums]))

    def places(self, values: Floats) -> Array:
        """The bin of each of the values that were ranked."""
        return _find(self.keys, _keys(values, self.dropped_bits))

    @classmethod
    def _of_keys(cls, keys: Array, dropped: int, quantities: Iterable[Floats]) -> "Ranking":
        bins, more = _bins(keys)
        places = _find(bins, np.right_shift(keys, more, out=keys))
        return cls(dropped + more, bins, np.array([np.bincount(places, each, len(bins)) for each in quantities], float))


def _find(bins: Array, keys: Array) -> Array:
    places = np.empty(len(keys), np.intp)
    find_places(frozen(bins), keys, places)
    return places


def _bins(keys: Array) -> tuple[Array, int]:
    """The distinct keys that are left, and how many bits were dropped."""
    rising, dropped = _coarse_keys(keys) or (np.sort(keys), 0)
    if len(rising) > MOST_BINS:
        # Neighbours share a bin once the highest bit in which they differ is dropped.
        more = int(np.partition(rising[1:] ^ rising[:-1], -MOST_BINS)[-MOST_BINS]).bit_length()
        rising, dropped = rising >> more, dropped + more
    return rising[np.append(True, rising[1:] != rising[:-1])[: len(rising)]], dropped


def _coarse_keys(keys: Array) -> tuple[Array, int] | None:
    """The distinct keys without their last bits, and the number of those. None if such bits might have been kept."""
    if len(keys) <= MOST_BINS:
        return None
    least, greatest = int(keys.min()), int(keys.max())
    dropped = max((greatest - least).bit_length() - _TABLE_BITS, 0)
    seen = np.zeros((greatest >> dropped) - (least >> dropped) + 1, np.bool_)
    mark_keys(keys, dropped, least >> dropped, seen)
    rising = np.flatnonzero(seen) + (least >> dropped)
    return (rising, dropped) if len(rising) > MOST_BINS or not dropped else None


def below_less_above(by_bin: Floats) -> Floats:
    """For each bin, the sum over lower bins less the sum over higher ones. Ties count for neither."""
    running = np.cumsum(by_bin)
    return (running - by_bin) - (running[-1] - running)


def _keys(values: Floats, dropped: int) -> Array:
    keys = np.empty(len(values), np.int64)
    key_floats(frozen(values, np.float64).view(np.int64), _ROUNDED_BITS, dropped, keys)
    return keys
