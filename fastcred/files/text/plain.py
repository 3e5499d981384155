"""Text with no quotes, which kernels read and write several times as fast as Arrow. They leave the rest to it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from fastcred.files.text.records import TextChunk
from fastcred.support import arrow
from fastcred.support.arrays import Array, allocate, frozen
from fastcred_kernels.text import reading, writing

_ROWS_AT_ONCE = 1 << 12


def read_plain(
    block: TextChunk,
    delimiter: str,
    width: int,
    mark: str,
    texts: Sequence[int],
    floats: Sequence[int],
    integers: Mapping[int, int],
) -> dict[int, pa.Array] | None:
    """Texts come as binary, or as int64 if they are among `integers` and have at most that many bare digits."""
    if width < 2 or not block.data[:1].isascii() or block.data.find(b'"', 0, block.size) >= 0:
        return None  # Arrow passes over empty lines, and over a byte-order mark at the start
    data, ends = frozen(np.frombuffer(block.data, np.uint8, block.size)), allocate(block.size + 1, np.int32)
    rows = reading.find_separators(data, ord(delimiter), width, ends)
    if rows <= 0:
        return None
    starts, stops = allocate(2 * rows, np.int32).reshape(2, -1)
    columns = {}
    for at in (*texts, *floats):
        reading.find_column(data, ends, width, at, starts, stops)
        if at in floats:
            values = allocate(rows)
            if (blanks := reading.read_floats(data, starts, stops, ord(mark), values)) < 0:
                return None
            filled = pa.py_buffer(np.packbits(stops > starts, bitorder="little")) if blanks else None
            columns[at] = pa.Array.from_buffers(pa.float64(), rows, [filled, pa.py_buffer(values)], blanks)
        elif at in integers and reading.read_integers(
            data, starts, stops, integers[at], values := allocate(rows, np.int64)
        ):
            columns[at] = arrow.from_numpy(values)
        else:
            content, offsets = allocate(int((stops - starts).sum()), np.uint8), allocate(rows + 1, np.int32)
            reading.copy_text(data, starts, stops, content, offsets)
            columns[at] = arrow.text_from_parts(content, offsets).view(pa.binary())
    return columns


def write_plain(columns: Sequence[pa.Array], delimiter: str) -> Array | None:
    """The rows as text, with NaN as a blank. No text among them may need quotes."""
    if not all(map(_is_plain, columns)):
        return None
    rows, is_text = len(columns[0]), [arrow.is_text(column.type) for column in columns]
    parts = {at: arrow.text_parts(column) for at, column in enumerate(columns) if is_text[at]}
    numbers = {at: frozen(_as_words(column)) for at, column in enumerate(columns) if not is_text[at]}
    room = writing.CELL_BYTES * _ROWS_AT_ONCE
    sizes = [len(parts[at][0]) if is_text[at] else room for at in range(len(columns))]
    firsts = np.cumsum([0, *sizes])
    cells = allocate(firsts[-1] + 8, np.uint8)
    for at, (content, _) in parts.items():
        cells[firsts[at] : firsts[at + 1]] = content
    text_bytes = sum(sizes[at] for at in parts)
    text, filled = allocate(text_bytes + rows * (len(columns) + 25 * len(numbers)) + 8, np.uint8), 0
    for first in range(0, rows, _ROWS_AT_ONCE):
        count = min(_ROWS_AT_ONCE, rows - first)
        starts, stops = np.empty((2, len(columns), count), np.int64)
        for at, (_, offsets) in parts.items():
            starts[at], stops[at] = offsets[first : first + count], offsets[first + 1 : first + count + 1]
        for at, values in numbers.items():
            spell = writing.spell_floats if columns[at].type == pa.float64() else writing.spell_integers
            starts[at] = np.arange(0, writing.CELL_BYTES * count, writing.CELL_BYTES)
            spell(values[first : first + count], cells[firsts[at] : firsts[at + 1]], stops[at])
        starts += firsts[:-1, None]
        stops += firsts[:-1, None]
        filled += writing.join_cells(cells, starts, stops, ord(delimiter), text[filled:])
    return text[:filled]


def _is_plain(column: pa.Array) -> bool:
    if column.null_count or not len(column):
        return False
    if column.type == pa.float64():
        return not np.isinf(arrow.view(column)).any()
    return arrow.is_text(column.type) or (pa.types.is_integer(column.type) and column.type != pa.uint64())


def _as_words(column: pa.Array) -> Array:
    values = arrow.view(column)
    return values.view(np.int64) if column.type == pa.float64() else values.astype(np.int64, copy=False)
