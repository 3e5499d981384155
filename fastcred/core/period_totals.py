"""Which periods a panel has, and each one's size."""

from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.support.arrays import Array, Floats

#: Only the latest are listed: with a timestamp for a period, there could be one for every row.
MOST_LISTED = 1000


@dataclass(frozen=True, eq=False)
class PeriodTotals:
    #: Rising.
    keys: Array
    rows: Floats
    weight: Floats
    claims: Floats

    @property
    def means(self) -> Floats:
        return self.claims / self.weight

    def merge(self, other: "PeriodTotals") -> "PeriodTotals":
        return _added(*(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True)))

    def listed(self, block: Block) -> tuple[Block, Array]:
        """The block's rows in the listed periods, and the place of each one's period in the list."""
        if block.rows and block.period.min() < self.keys[0]:
            block = block.keep_rows(block.period >= self.keys[0])
        if self.keys[-1] - self.keys[0] == len(self.keys) - 1:
            return block, block.period - self.keys[0]
        return block, np.searchsorted(self.keys, block.period)


def list_periods(block: Block) -> PeriodTotals:
    return _added(block.period, np.ones(block.rows), block.weight, block.weight * block.ratio)


def _added(keys: Array, rows: Floats, *columns: Floats) -> PeriodTotals:
    if len(keys) and int(keys.max()) - int(keys.min()) < 1 << 16:  # as years are, and then no sort is needed
        distinct, places = np.arange(keys.min(), keys.max() + 1), keys - keys.min()
    else:
        distinct, places = np.unique(keys, return_inverse=True)
    sums: list[Array] = [np.bincount(places, column, len(distinct)) for column in (rows, *columns)]
    kept = np.flatnonzero(sums[0])[-MOST_LISTED:]
    return PeriodTotals(distinct[kept], *(column[kept] for column in sums))
