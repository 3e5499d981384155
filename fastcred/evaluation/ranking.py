"""Sums in order of a value, in a summary that merges and whose size is bounded.

A value's key is its float's leading bits. Only keys that occur are kept, and bits are dropped until at most
MOST_BINS remain. So no bounds are needed in advance, and the bins do not depend on how the data was split.
"""

from dataclasses import dataclass

import numpy as np

from fastcred.support.arrays import Array, Floats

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
        keys = _keys(values)
        return cls._binned(0, keys, np.array(quantities), np.argsort(keys))

    def merge(self, other: "Ranking") -> "Ranking":
        dropped = max(self.dropped_bits, other.dropped_bits)
        keys = np.concatenate([side.keys >> np.uint64(dropped - side.dropped_bits) for side in (self, other)])
        return self._binned(dropped, keys, np.hstack([self.sums, other.sums]), np.argsort(keys, kind="stable"))

    def places(self, values: Floats) -> Array:
        """The bin of each of the values that were ranked."""
        places = np.searchsorted(self.keys, _keys(values) >> np.uint64(self.dropped_bits))
        return np.minimum(places, len(self.keys) - 1)

    @classmethod
    def _binned(cls, dropped: int, keys: Array, sums: Floats, order: Array) -> "Ranking":
        keys = keys[order]
        if len(keys) > MOST_BINS:
            # Neighbours share a bin once the highest bit in which they differ is dropped.
            more = int(np.partition(keys[1:] ^ keys[:-1], -MOST_BINS)[-MOST_BINS]).bit_length()
            keys, dropped = keys >> np.uint64(more), dropped + more
        starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1])[: len(keys)])
        return cls(dropped, keys[starts], np.add.reduceat(sums.take(order, axis=1), starts, axis=1))


def below_less_above(by_bin: Floats) -> Floats:
    """For each bin, the sum over lower bins less the sum over higher ones. Ties count for neither."""
    running = np.cumsum(by_bin)
    return (running - by_bin) - (running[-1] - running)


def _keys(values: Floats) -> Array:
    """Unsigned integers in the order of the values."""
    size = (np.abs(values).view(np.int64) + (1 << _ROUNDED_BITS - 1)) >> _ROUNDED_BITS
    return (np.where(values < 0, -size, size) + (1 << 63 - _ROUNDED_BITS)).view(np.uint64)
