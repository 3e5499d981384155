"""Text with no quotes, which kernels read and write several times as fast as Arrow. They leave the rest to it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from fastcred.files.text.records import TextChunk
from fastcred.support import arrow
from fastcred.support.arrays import Array, allocate, frozen
from fastcred_kernels.text import reading, writing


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
    rows, texts, text_bytes = len(columns[0]), [], 0
    words, kinds = allocate(len(columns) * (rows + 1), np.int64).reshape(-1, rows + 1), np.empty(len(columns), np.int64)
    for at, column in enumerate(columns):
        if arrow.is_text(column.type):
            content, words[at] = arrow.text_parts(column)
            words[at] += text_bytes
            texts.append(content)
            kinds[at], text_bytes = writing.TEXT, text_bytes + len(content)
        elif column.type == pa.float64():
            kinds[at], words[at, :-1] = writing.FLOAT, arrow.view(column).view(np.int64)
        else:
            kinds[at], words[at, :-1] = writing.INTEGER, arrow.view(column)
    content = np.concatenate([*texts, np.zeros(writing.SPARE_BYTES, np.uint8)])
    text = allocate(len(content) + rows * (len(columns) + writing.NUMBER_BYTES * (len(columns) - len(texts))), np.uint8)
    return text[: writing.spell_rows(words, kinds, content, ord(delimiter), text)]


def _is_plain(column: pa.Array) -> bool:
    if column.null_count or not len(column):
        return False
    if column.type == pa.float64():
        return not np.isinf(arrow.view(column)).any()
    return arrow.is_text(column.type) or (pa.types.is_integer(column.type) and column.type != pa.uint64())
