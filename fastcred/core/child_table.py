"""Items that belong to the rows of a block, any number to each row."""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from fastcred.support.arrays import Array, Floats, frozen, narrowed, offsets_of, take_stretches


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

    @classmethod
    def concatenated(cls, tables: Sequence[Self]) -> Self:
        """The rows of one or more tables with the same columns, one after the other."""
        columns = {name: np.concatenate([table.columns[name] for table in tables]) for name in tables[0].columns}
        return cls(offsets_of(np.concatenate([np.diff(table.offsets) for table in tables])), **columns)


class SingleClaims(ChildTable):
    def __init__(self, offsets: Array, sizes: Floats) -> None:
        super().__init__(offsets, sizes=sizes)
        self.sizes: Floats = self.columns["sizes"]


def _widened(column: Array) -> Array:
    return column.astype(np.int32) if column.itemsize < 4 else column
