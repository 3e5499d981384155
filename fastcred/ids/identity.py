"""Tell ids apart, hash them and look them up. An id is one or more Arrow columns with no nulls or string views."""

import uuid
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.ids.numbering import Numbering, as_keys, holds_for_all_runs, number_keys, number_runs
from fastcred.support import compute as pc
from fastcred.support.arrays import Array, allocate, frozen
from fastcred.support.arrow import as_runs, from_numpy, from_texts, is_text, to_numpy
from fastcred.support.threads import map_threads, split_evenly
from fastcred_kernels import ids as kernels

_FEW_IDS = 1000


def number_ids(ids: pa.Table) -> Numbering:
    if ids.num_rows == 0:
        return Numbering(np.zeros(1, np.int64), None)
    numbering = _number_column(ids.column(0))
    for column in ids.columns[1:]:
        inner = _number_column(column)
        numbering = number_keys(numbering.codes.astype(np.int64) * len(inner.first_rows) + inner.codes)
    return numbering


def hash_ids(ids: pa.Table) -> Array:
    """A hash that is the same in every process and release, and the same for 17 and "17".

    Near spellings such as "017" and "17.0" share it too, so that they meet in one partition and can be compared.
    """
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
    for column in map(single_chunk, labels.columns):
        if pa.types.is_dictionary(column.type):
            column = column.indices
        if is_text(column.type):
            check = partial(kernels.text_steady, *text_buffers(column))
        elif pa.types.is_integer(column.type):
            check = partial(kernels.keys_steady, as_keys(to_numpy(column)))
        else:
            return False
        if not holds_for_all_runs(check, offsets, 1 << 14):
            return False
    return True


def take_ids(ids: pa.Table, rows: Array) -> pa.Table:
    """As `ids.take(rows)`, with integer columns gathered on all cores."""
    columns = []
    for chunks in ids.columns:
        if runs := as_runs(chunks):
            offsets, values = runs
            one_each = np.array_equal(rows, offsets[:-1])
            columns.append(from_numpy(values if one_each else values[np.searchsorted(offsets, rows, "right") - 1]))
            continue
        if chunks.type not in (pa.int32(), pa.int64()) or chunks.num_chunks != 1:
            columns.append(chunks.take(from_numpy(rows)))
            continue
        source = to_numpy(chunks)
        taken = allocate(len(rows), source.dtype)
        work = [(rows[start:stop], taken[start:stop]) for start, stop in split_evenly(len(rows))]
        map_threads(partial(_gather, source), work)
        columns.append(from_numpy(taken))
    return pa.Table.from_arrays(columns, ids.column_names)


def _gather(source: Array, work: tuple[Array, Array]) -> None:
    source.take(work[0], out=work[1], mode="clip")  # the default mode goes through a buffer


def as_text(column: Any) -> Any:
    """The column as text, with whole numbers written alike whether they were floats or integers."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    few = isinstance(column, pa.ChunkedArray) and len(column) <= _FEW_IDS and not column.null_count
    if few and pa.types.is_integer(column.type):  # a cast would import all of Arrow's functions
        return pa.chunked_array([from_texts(map(str, to_numpy(column).tolist()))])
    if pa.types.is_floating(column.type):
        whole = pc.and_(pc.equal(column, pc.floor(column)), pc.less(pc.abs(column), 2.0**63))
        digits = column.cast(pa.int64(), safe=False).cast(pa.large_string())
        return pc.if_else(whole, digits, column.cast(pa.large_string()))
    if is_bytes(column.type):
        encoded = single_chunk(column).dictionary_encode()
        texts = pa.array(map(_spell_bytes, encoded.dictionary.to_pylist()), pa.large_string())
        return pa.chunked_array([texts.take(encoded.indices)])
    text = column.cast(pa.large_string())
    if pa.types.is_decimal(column.type) or pa.types.is_timestamp(column.type):
        # The same value prints with more or fewer zeros, by the scale or the unit of its type.
        text = pc.replace_substring_regex(text, r"(?:\.0*|(\.\d*[1-9])0*)(Z|[+-]\d{4})?$", r"\1\2")
        return pc.replace_substring_regex(text, r" 00:00:00$", "")
    return text


def _spell_bytes(value: bytes) -> str:
    """Some writers store text as bytes. Other bytes are shown as a UUID, or in hexadecimal."""
    text = value.decode(errors="replace")
    if text.isprintable() and "\ufffd" not in text:
        return text
    return str(uuid.UUID(bytes=value)) if len(value) == 16 else value.hex()


def has_untidy_text(column: pa.ChunkedArray) -> bool:
    """Whether some value is text with spaces around it, or ends in a float's ".0"."""
    texts = (chunk.dictionary if pa.types.is_dictionary(chunk.type) else chunk for chunk in column.chunks)
    return any(is_text(text.type) and kernels.has_untidy_text(*text_buffers(text)) for text in texts)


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


def is_bytes(kind: pa.DataType) -> bool:
    return bool(pa.types.is_binary(kind) or pa.types.is_large_binary(kind) or pa.types.is_fixed_size_binary(kind))


def _number_column(chunks: pa.ChunkedArray) -> Numbering:
    if runs := as_runs(chunks):
        return number_runs(*runs)
    column = single_chunk(chunks)
    if pa.types.is_dictionary(column.type):
        # Arrow allows a value twice in a dictionary, so the indices alone may not tell ids apart.
        values = _number_column(pa.chunked_array([column.dictionary.fill_null(column.dictionary.drop_null()[0])]))
        indices = column.indices.to_numpy()
        distinct = len(values.first_rows) == len(column.dictionary)
        return number_keys(indices if distinct else values.codes[indices])
    if pa.types.is_integer(column.type):
        return number_keys(to_numpy(column))
    if pa.types.is_floating(column.type):
        return number_keys((to_numpy(column).astype(np.float64) + 0.0).view(np.int64))  # −0.0 + 0.0 is 0.0
    if not is_text(column.type):
        column = single_chunk(as_text(column))
    return _number_text(column)


def _number_text(column: pa.Array) -> Numbering:
    bounds, data = text_buffers(column)
    keys, checks = allocate(len(column), np.int64), allocate(len(column), np.int64)
    parts = [slice(*part) for part in split_evenly(len(column))]
    map_threads(lambda rows: kernels.hash_text(bounds[rows.start :], data, keys[rows], checks[rows]), parts)
    numbering = number_keys(keys)
    if numbering.agrees_with(checks):
        return numbering
    return number_keys(column.dictionary_encode().indices.to_numpy())  # two ids shared a key


def _stable_keys(column: pa.Array) -> Array:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_integer(column.type):
        return to_numpy(column)
    keys = np.empty(len(column), np.int64)
    kernels.key_text_like_integers(*text_buffers(single_chunk(as_text(column))), keys)
    return keys


def text_buffers(column: pa.Array) -> tuple[Array, Array]:
    _, bounds, data = column.buffers()
    width = np.int64 if pa.types.is_large_string(column.type) else np.int32
    edges = np.frombuffer(bounds, width, column.offset + len(column) + 1) if bounds else np.zeros(1, width)
    return frozen(edges[column.offset :]), frozen(np.frombuffer(data or b"\0", np.uint8))
