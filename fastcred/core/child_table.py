"""Items that belong to the rows of a block, any number to each row."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from fastcred.support.arrays import Array, Floats, frozen, narrowed, offsets_of, take_stretches
from fastcred.support.caching import cached_property


class ChildTable:
    """Row r has the items offsets[r] to offsets[r + 1] of each column. A column holds floats, or int32 codes."""

    def __init__(self, offsets: Array, /, **columns: Array) -> None:
        self.offsets, self.columns = frozen(offsets), {name: frozen(column) for name, column in columns.items()}

    def __iter__(self) -> Iterator[Array]:
        return iter((self.offsets, *self.columns.values()))

    def select(self, rows: slice | Array) -> Self:
        """The items of these rows, in their usual types. A slice of floats is not copied."""
        offsets, items = take_stretches(self.offsets, rows)
        return type(self)(offsets, **{name: _widened(column[items]) for name, column in self.columns.items()})

    def packed(self) -> Self:
        """The same items with their codes in the fewest bytes, to be kept."""
        return type(self)(self.offsets, **{name: narrowed(column) for name, column in self.columns.items()})


class SingleClaims(ChildTable):
    def __init__(self, offsets: Array, sizes: Floats) -> None:
        super().__init__(offsets, sizes=sizes)
        self.sizes: Floats = self.columns["sizes"]


class Parts(ChildTable):
    """Stretches of cover within a period that differ in their rating factors, as around a renewal or in a fleet.

    Columns: `share` of the row's weight and of its `claims`; whether the part `opens` the period; if known, the number
    of the row's single claims that are `listed` for it, in their order; and the codes of each factor that differs.
    """

    PREFIX = "factor "

    @cached_property
    def owner(self) -> Array:
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    @property
    def factors(self) -> dict[str, Array]:
        return {key[len(self.PREFIX) :]: codes for key, codes in self.columns.items() if key.startswith(self.PREFIX)}

    def summed(self, by_part: Array) -> Floats:
        return np.bincount(self.owner, by_part, len(self.offsets) - 1).astype(np.float64, copy=False)

    def shares_of(self, by_part: Array) -> Floats:
        """Each part's share of its row's sum, or of its weight where that sum is 0."""
        sums = self.summed(by_part).take(self.owner)
        return np.divide(by_part, sums, out=self.columns["share"].copy(), where=sums != 0)

    def of_some(self, present: Array) -> "Parts":
        """These parts as those of the rows marked `present`, among others that have none."""
        lengths = np.zeros(len(present), np.int64)
        lengths[present] = np.diff(self.offsets)
        return Parts(offsets_of(lengths), **self.columns)

    def changed(self, **columns: Array | None) -> "Parts":
        """With these columns replaced, or with None left out."""
        parts = Parts(self.offsets, **{key: new for key, new in (self.columns | columns).items() if new is not None})
        vars(parts).update({key: value for key, value in vars(self).items() if key == "owner"})
        return parts


def _widened(column: Array) -> Array:
    return column.astype(np.int32) if column.itemsize < 4 else column
