"""Tell ids apart, hash them and look them up. An id is one or more Arrow columns with no nulls."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastcred.arrays import Array, frozen
from fastcred.threads import map_threads, split_evenly
from fastcred_kernels import ids as kernels


@dataclass(frozen=True)
class Numbering:
    """Distinct ids, numbered in order of first appearance."""

    #: The first row of each id, and then the number of rows.
    offsets: Array
    #: Each row's number, or None where equal ids are adjacent and `offsets` says it all.
    scattered_codes: Array | None

    @property
    def first_rows(self) -> Array:
        return self.offsets[:-1]

    @property
    def codes(self) -> Array:
        if self.scattered_codes is not None:
            return self.scattered_codes
        return self.spread(np.arange(len(self.first_rows), dtype=np.int32))

    def spread(self, by_id: Array) -> Array:
        """Give each row the value of its id."""
        if self.scattered_codes is not None:
            return by_id[self.scattered_codes]
        return np.repeat(by_id, np.diff(self.offsets))


def number_ids(ids: pa.Table) -> Numbering:
    if ids.num_rows == 0:
        return Numbering(np.zeros(1, np.int64), None)
    numbering = _number_column(ids.column(0))
    for column in ids.columns[1:]:
        inner = _number_column(column)
        numbering = _number_keys(numbering.codes.astype(np.int64) * len(inner.first_rows) + inner.codes)
    return numbering


def hash_ids(ids: pa.Table) -> Array:
    """A hash that is the same in every process and release, and the same for 17 and "17"."""
    hashes = np.zeros(ids.num_rows, np.int64)
    for column in ids.columns:
        kernels.mix_keys(frozen(_stable_keys(single_chunk(column)), np.int64), hashes)
    return hashes.view(np.uint64)


def find_ids(known: pa.Table, wanted: pa.Table) -> Array:
    """The row of each wanted id among the known ones, which are distinct, or −1. 17 matches "17"."""
    columns = []
    for mine, theirs in zip(known.columns, wanted.columns, strict=True):
        if mine.type != theirs.type or pa.types.is_dictionary(mine.type):
            mine, theirs = as_text(mine), as_text(theirs)
        columns.append(pa.chunked_array(mine.chunks + theirs.chunks, mine.type))
    codes = number_ids(pa.table(columns, names=known.column_names)).codes[known.num_rows :]
    return np.where(codes < known.num_rows, codes, -1)


def steady_within(labels: pa.Table, offsets: Array) -> bool:
    """A quick proof that no label changes between offsets[j] and offsets[j + 1]. False proves nothing."""
    bounds = [frozen(offsets[start : stop + 1]) for start, stop in split_evenly(len(offsets) - 1, 1 << 14)]
    for column in map(single_chunk, labels.columns):
        if pa.types.is_dictionary(column.type):
            column = column.indices
        if is_text(column.type):
            check = partial(kernels.text_steady, *_text_buffers(column))
        elif pa.types.is_integer(column.type):
            check = partial(kernels.keys_steady, _as_keys(column.to_numpy()))
        else:
            return False
        if not all(map_threads(check, bounds)):
            return False
    return True


def take_ids(ids: pa.Table, rows: Array) -> pa.Table:
    """As `ids.take(rows)`, with integer columns gathered on all cores."""
    columns = []
    for chunks in ids.columns:
        if chunks.type not in (pa.int32(), pa.int64()) or chunks.num_chunks != 1:
            columns.append(chunks.take(rows))
            continue
        source = chunks.chunk(0).to_numpy()
        taken = np.empty(len(rows), source.dtype)
        work = [(rows[start:stop], taken[start:stop]) for start, stop in split_evenly(len(rows))]
        map_threads(partial(_gather, source), work)
        columns.append(pa.array(taken))
    return pa.table(columns, names=ids.column_names)


def _gather(source: Array, work: tuple[Array, Array]) -> None:
    source.take(work[0], out=work[1], mode="clip")  # the default mode goes through a buffer


def as_text(column: Any) -> Any:
    """The column as text, with whole numbers written alike whether they were floats or integers."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_floating(column.type):
        whole = pc.and_(pc.equal(column, pc.floor(column)), pc.less(pc.abs(column), 2.0**63))
        digits = column.cast(pa.int64(), safe=False).cast(pa.large_string())
        return pc.if_else(whole, digits, column.cast(pa.large_string()))
    if is_bytes(column.type):  # such as UUIDs; Latin-1 gives any bytes a text of their own
        encoded = single_chunk(column).dictionary_encode()
        texts = [value.decode("latin-1") for value in encoded.dictionary.to_pylist()]
        return pa.chunked_array([pa.array(texts, pa.large_string()).take(encoded.indices)])
    return column.cast(pa.large_string())


def text_table(table: pa.Table) -> pa.Table:
    return pa.table([as_text(column) for column in table.columns], names=table.column_names)


def describe_id(ids: pa.Table, row: int) -> str:
    return ", ".join(repr(column[row].as_py()) for column in ids.columns)


def single_chunk(column: Any) -> pa.Array:
    if not isinstance(column, pa.ChunkedArray):
        return column
    if column.num_chunks == 1:
        return column.chunk(0)
    return (column.cast(pa.large_string()) if pa.types.is_string(column.type) else column).combine_chunks()


def is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def is_bytes(kind: pa.DataType) -> bool:
    return bool(pa.types.is_binary(kind) or pa.types.is_large_binary(kind) or pa.types.is_fixed_size_binary(kind))


def _number_column(chunks: pa.ChunkedArray) -> Numbering:
    column = single_chunk(chunks)
    if pa.types.is_dictionary(column.type):
        # Arrow allows a value twice in a dictionary, so the indices alone may not tell ids apart.
        values = _number_column(pa.chunked_array([column.dictionary.fill_null(column.dictionary.drop_null()[0])]))
        indices = column.indices.to_numpy()
        distinct = len(values.first_rows) == len(column.dictionary)
        return _number_keys(indices if distinct else values.codes[indices])
    if pa.types.is_integer(column.type):
        return _number_keys(column.to_numpy())
    if pa.types.is_floating(column.type):
        return _number_keys((column.to_numpy().astype(np.float64) + 0.0).view(np.int64))  # −0.0 + 0.0 is 0.0
    if not is_text(column.type):
        column = single_chunk(as_text(column))
    return _number_text(column)


def _number_text(column: pa.Array) -> Numbering:
    bounds, data = _text_buffers(column)
    parts = split_evenly(len(column))
    keys = np.empty(len(column), np.int64)
    map_threads(lambda part: kernels.hash_text(bounds[part[0] :], data, keys[slice(*part)]), parts)
    numbering = _number_keys(keys)
    codes = frozen(numbering.codes)
    known = _text_buffers(column.take(numbering.first_rows))
    if all(map_threads(lambda part: kernels.text_matches(bounds[part[0] :], data, codes[slice(*part)], *known), parts)):
        return numbering
    return _number_keys(column.dictionary_encode().indices.to_numpy())  # two ids shared a hash


def _as_keys(integers: Array) -> Array:
    """Two widths are enough to compile for."""
    return frozen(integers, np.int32 if np.can_cast(integers.dtype, np.int32) else np.int64)


def _number_keys(integers: Array) -> Numbering:
    keys = _as_keys(integers)
    # Each part starts at the last key of the part before, so that every pair of neighbours is seen once.
    parts = [(max(start - 1, 0), stop) for start, stop in split_evenly(len(keys))]
    changes, falls, least, greatest = zip(
        *map_threads(lambda part: kernels.scan_keys(keys[slice(*part)]), parts), strict=True
    )
    runs = sum(changes) + 1
    if 0 < sum(falls) < runs - 1:
        codes, first_rows = _number_unsorted(keys, min(least), max(greatest))
        return Numbering(np.append(first_rows, len(keys)), codes if len(first_rows) < runs else None)
    offsets = np.empty(runs + 1, np.int64)
    offsets[0], offsets[-1] = 0, len(keys)
    places = np.split(offsets[1:-1], np.cumsum(changes)[:-1])
    map_threads(
        lambda work: kernels.find_changes(keys[slice(*work[0])], work[0][0], work[1]),
        zip(parts, places, strict=True),
    )
    return Numbering(offsets, None)


def _number_unsorted(keys: Array, least: int, greatest: int) -> tuple[Array, Array]:
    # Pages of `first_rows` that are never written cost no memory.
    codes, first_rows = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)
    if greatest - least < 2 * len(keys):
        found = kernels.number_dense(keys, least, np.zeros(greatest - least + 1, np.int32), codes, first_rows)
    else:
        table = np.zeros(1 << 14, np.int64)
        row, found = kernels.number_sparse(keys, 0, 0, table, codes, first_rows)
        while row < len(keys):
            table, full = np.zeros(len(table) * (8 if len(table) < 1 << 23 else 2), np.int64), table
            kernels.move_table(full, table)
            row, found = kernels.number_sparse(keys, row, found, table, codes, first_rows)
    return codes, first_rows[:found]


def _stable_keys(column: pa.Array) -> Array:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_integer(column.type):
        return column.to_numpy()
    keys = np.empty(len(column), np.int64)
    kernels.key_text_like_integers(*_text_buffers(single_chunk(as_text(column))), keys)
    return keys


def _text_buffers(column: pa.Array) -> tuple[Array, Array]:
    _, bounds, data = column.buffers()
    width = np.int64 if pa.types.is_large_string(column.type) else np.int32
    edges = np.frombuffer(bounds, width, column.offset + len(column) + 1) if bounds else np.zeros(1, width)
    return frozen(edges[column.offset :]), frozen(np.frombuffer(data or b"\0", np.uint8))
