"""From labels to codes, for sectors, groups and rating factors alike.

A label's code is its row in a table of distinct labels, sorted as text, so it does not depend on the order of the data.
`list_groups` makes such a table, and `find_labels` looks labels up in one.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from fastcred.ids.identity import find_ids, number_ids, single_chunk, text_table
from fastcred.support import arrow
from fastcred.support import compute as pc
from fastcred.support.arrays import Array, allocate, offsets_of
from fastcred.support.arrow import Column
from fastcred.support.threads import map_threads

#: Up to this many labels, Arrow's look-up is done before our kernels have started.
_FEW_LABELS = 1 << 12


def list_groups(labels: pa.Table) -> tuple[pa.Table, Array]:
    """The distinct rows of `labels` as sorted text, and each row's place among them."""
    numbering = number_ids(labels)
    distinct = text_table(labels.take(numbering.first_rows))
    order = _text_order(distinct)
    places = np.empty(len(order), np.int32)
    places[order] = np.arange(len(order))
    return distinct.take(order), numbering.spread(places)


def find_labels(known: pa.Table, groups: pa.Table) -> Array:
    """For each group, the row of `known` that has its labels, or −1. The groups may have further columns."""
    wanted = groups.select(known.column_names)
    if known.equals(wanted):
        return np.arange(known.num_rows, dtype=np.int32)
    if known.schema.types == wanted.schema.types == [pa.large_string()] and len(known) + len(wanted) <= _FEW_LABELS:
        return pc.index_in(wanted.column(0), single_chunk(known.column(0))).fill_null(-1).to_numpy()
    return find_ids(known, wanted)


def _text_order(labels: pa.Table) -> Array:
    first = single_chunk(labels.column(0))
    if labels.num_columns == 1 and len(first) and pc.max(pc.binary_length(first)).as_py() <= 8:
        # Short labels sort as the numbers that their bytes spell, ten times as fast.
        padded = pc.ascii_rpad(first, 8, "\0")
        return np.argsort(np.frombuffer(padded.buffers()[2], ">u8", len(padded)).astype(np.uint64))
    keys = labels.rename_columns([str(place) for place in range(labels.num_columns)])
    return pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names]).to_numpy()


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
