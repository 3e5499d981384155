"""Move between Arrow and NumPy through their buffers: no copy, and no import of pandas."""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from fastcred.support import compute as pc
from fastcred.support.arrays import allocate, offsets_of
from fastcred.support.threads import map_threads

Column: TypeAlias = pa.Array | pa.ChunkedArray
Locate: TypeAlias = Callable[[int], str]

_SLICE_ROWS = 1 << 17


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def value_type(column: Column) -> pa.DataType:
    """The type of the values, whether or not they are held as a dictionary."""
    return column.type.value_type if pa.types.is_dictionary(column.type) else column.type


def chunks_of(column: Column) -> list[pa.Array]:
    chunks = column.chunks if isinstance(column, pa.ChunkedArray) else [column]
    return [chunk for chunk in chunks if len(chunk)]


def slices_of(column: Column) -> list[tuple[int, pa.Array]]:
    """Cut into arrays that fit the cache, each with its first row."""
    slices, first = [], 0
    for chunk in chunks_of(column):
        slices += [(first + at, chunk.slice(at, _SLICE_ROWS)) for at in range(0, len(chunk), _SLICE_ROWS)]
        first += len(chunk)
    return slices


def decoded(array: pa.Array) -> pa.Array:
    """The same values without a dictionary or string views."""
    if pa.types.is_dictionary(array.type):
        return decoded(array.dictionary).take(array.indices)
    return array.cast(pa.large_string()) if array.type == pa.string_view() else array


def in_usual_types(table: pa.Table) -> pa.Table:
    """Without runs and binary views, which few of Arrow's functions take. Pandas' periods and intervals become text."""
    for at, field in enumerate(table.schema):
        if (column := _in_usual_type(field, table.column(at))) is not None:
            table = table.set_column(at, field.name, column)
    return table


def _in_usual_type(field: pa.Field, column: pa.ChunkedArray) -> Column | None:
    kind = value_type(column)
    if pa.types.is_run_end_encoded(kind):
        return pc.run_end_decode(column)
    if kind == pa.binary_view():
        coded = pa.types.is_dictionary(field.type)
        return column.cast(pa.dictionary(field.type.index_type, pa.large_binary()) if coded else pa.large_binary())
    # Arrow knows these types only once pandas has used them. Until then they are bare ordinals, with a tag.
    tags = field.metadata or {}
    name = getattr(kind, "extension_name", None) or tags.get(b"ARROW:extension:name", b"").decode()
    if name not in ("pandas.period", "pandas.interval"):
        return None
    from pandas.core.arrays.arrow import extension_types

    if not isinstance(kind, pa.BaseExtensionType):
        owner = extension_types.ArrowPeriodType if name == "pandas.period" else extension_types.ArrowIntervalType
        kind = owner.__arrow_ext_deserialize__(kind, tags[b"ARROW:extension:metadata"])
        column = pa.chunked_array([kind.wrap_array(chunk) for chunk in column.chunks], kind)
    values = pa.chunked_array([decoded(chunk) for chunk in column.chunks], kind)
    codes, distinct = kind.to_pandas_dtype().__from_arrow__(values).factorize()
    return pa.array(map(str, distinct), pa.large_string()).take(pa.array(codes, mask=codes < 0))


def view(array: pa.Array) -> np.ndarray:
    """The values of an integer or float array. Those in null slots are arbitrary."""
    kind = "f" if pa.types.is_floating(array.type) else "i" if pa.types.is_signed_integer(array.type) else "u"
    dtype = np.dtype(f"{kind}{array.type.bit_width // 8}")
    if not len(array):
        return np.empty(0, dtype)
    values = np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)
    values.flags.writeable = False
    return values


def to_numpy(column: Column) -> np.ndarray:
    """A null-free integer or float column, copied only if it is in several chunks."""
    chunks = chunks_of(column) or [pa.nulls(0, column.type)]
    if len(chunks) == 1:
        return view(chunks[0])
    return gather(column, lambda first, array: view(array), view(chunks[0]).dtype)


def from_numpy(values: np.ndarray) -> pa.Array:
    """Contiguous integers or floats, with no copy. NaN stays NaN."""
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(values)])


def from_runs(offsets: np.ndarray, values: np.ndarray) -> pa.Array:
    """Value j in the rows offsets[j] to offsets[j + 1], run-end encoded and with no copy."""
    children = [from_numpy(offsets)[1:], from_numpy(values)]
    kind = pa.run_end_encoded(*(child.type for child in children))
    return pa.RunEndEncodedArray.from_buffers(kind, int(offsets[-1]), [None], children=children)


def as_runs(column: pa.ChunkedArray) -> tuple[np.ndarray, np.ndarray] | None:
    """The offsets and values of a column that `from_runs` made, and None for any other."""
    if not pa.types.is_run_end_encoded(column.type):
        return None
    ends = column.chunk(0).run_ends
    assert column.num_chunks == 1 and ends.offset == 1
    return view(pa.Array.from_buffers(ends.type, len(ends) + 1, ends.buffers())), view(column.chunk(0).values)


def gather(column: Column, convert: Callable[[int, pa.Array], np.ndarray], dtype: np.dtype) -> np.ndarray:
    """Apply `convert(first_row, slice)` on the shared threads, and join the results."""
    result = allocate(len(column), dtype)

    def fill(part: tuple[int, pa.Array]) -> None:
        first, array = part
        result[first : first + len(array)] = convert(first, array)

    map_threads(fill, slices_of(column))
    return result


def flags(array: pa.Array) -> np.ndarray:
    """A null-free boolean array."""
    return view(array.cast(pa.uint8())).view(np.bool_)


def text_parts(array: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The bytes of a string or binary array, and where in them each value starts (with the end last)."""
    dtype = np.dtype(np.int64 if array.type in (pa.large_string(), pa.large_binary()) else np.int32)
    _, offset_buffer, data = array.buffers()
    offsets = np.frombuffer(offset_buffer, dtype, len(array) + 1, array.offset * dtype.itemsize)
    content = np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]]
    return content, offsets - offsets[0] if offsets[0] else offsets


def text_from_parts(content: np.ndarray, offsets: np.ndarray) -> pa.Array:
    kind = pa.large_string() if offsets.dtype == np.int64 else pa.string()
    return pa.Array.from_buffers(kind, len(offsets) - 1, [None, pa.py_buffer(offsets), pa.py_buffer(content)])


def from_texts(texts: Iterable[str]) -> pa.Array:
    encoded = [text.encode() for text in texts]
    return text_from_parts(np.frombuffer(b"".join(encoded), np.uint8), offsets_of(np.array(list(map(len, encoded)))))


def no_rows(kinds: Mapping[str, pa.DataType]) -> pa.Table:
    """As `Schema.empty_table`, which would import pandas."""
    return pa.table({name: pa.nulls(0, kind) for name, kind in kinds.items()})


def shown(value: object) -> str:
    """A value as a message quotes it."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
