"""A long Arrow column as its few distinct values, and each row's place among them."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from fastcred.support import arrow
from fastcred.support import compute as pc
from fastcred.support.arrays import Array, allocate, offsets_of
from fastcred.support.arrow import Column
from fastcred.support.threads import map_threads


class EncodedColumn:
    """A long column of few values, so that each can be read once and the result spread over its rows.

    `values` lists those of each slice of rows in turn, in order of first appearance. A null is a value too.
    """

    def __init__(self, parts: Sequence[Column], prepare: Callable[[pa.Array], pa.Array] = lambda part: part) -> None:
        slices = [rows for part in parts for _, rows in arrow.slices_of(part)]
        self._slices = map_threads(lambda rows: _encode(prepare(rows)), slices)
        self._first_rows = offsets_of(np.array([len(places) for _, places in self._slices], np.int64))
        self._first_values = offsets_of(np.array([len(values) for values, _ in self._slices], np.int64))
        self.values = pa.concat_arrays([own for own, _ in self._slices] or [pa.nulls(0, arrow.value_type(parts[0]))])

    def spread(self, by_value: Array) -> Array:
        """Give each row what its value has."""
        by_row = allocate(int(self._first_rows[-1]), by_value.dtype)

        def fill(part: int) -> None:
            rows = slice(*self._first_rows[part : part + 2])
            by_value[self._first_values[part] :].take(self._slices[part][1], out=by_row[rows], mode="clip")

        map_threads(fill, range(len(self._slices)))
        return by_row

    def first_row(self, value: int) -> int:
        part = int(np.searchsorted(self._first_values, value, "right")) - 1
        return int(self._first_rows[part] + np.argmax(self._slices[part][1] == value - self._first_values[part]))


def _encode(array: pa.Array) -> tuple[pa.Array, Array]:
    """The values that occur, and each row's place among them."""
    if pa.types.is_dictionary(array.type):
        used = pc.dictionary_encode(array.indices, "encode")
        return arrow.decoded(array.dictionary).take(used.dictionary), arrow.view(used.indices)
    encoded = pc.dictionary_encode(array, "encode")
    return encoded.dictionary, arrow.view(encoded.indices)
