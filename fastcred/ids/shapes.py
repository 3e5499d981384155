"""Keys that are the same for all the spellings that an id may get on its way through other programs."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastcred.ids.identity import as_text, single_chunk, text_buffers
from fastcred.support import compute as pc
from fastcred.support.arrays import Array, allocate, frozen
from fastcred.support.arrow import flags, is_text, to_numpy
from fastcred.support.threads import map_threads, split_evenly
from fastcred_kernels import id_shapes as kernels
from fastcred_kernels.ids import mix_keys

_SCIENTIFIC = r"^\d([.,]\d+)?[eE]\+\d\d$"


class TextShapes(NamedTuple):
    text: pa.Array
    #: The same for "ab-007", "AB7" and " ab 7", and for 100000, "0100000", "100,000" and "1e+05".
    keys: Array
    #: The flags of `fastcred_kernels.id_shapes`.
    shapes: Array
    #: The rows written as 1.2E+11.
    scientific: Array


def shape_ids(column: pa.ChunkedArray) -> TextShapes:
    text = single_chunk(column if is_text(column.type) else as_text(column))
    bounds, data = text_buffers(text)
    keys, shapes = allocate(len(text), np.int64), allocate(len(text), np.uint8)
    parts = [slice(*part) for part in split_evenly(len(text))]
    map_threads(lambda rows: kernels.shape_text(bounds[rows.start :], data, keys[rows], shapes[rows]), parts)
    rows = np.flatnonzero(shapes & kernels.PLUS)
    if len(rows):
        rows = rows[flags(pc.match_substring_regex(text.take(rows), _SCIENTIFIC))]
        values = to_numpy(pc.replace_substring(text.take(rows), ",", ".").cast(pa.float64()))
        keys[rows[values < 2**63]] = values[values < 2**63]
    return TextShapes(text, keys, shapes, rows)


def hash_loosely(ids: pa.Table) -> Array:
    """One hash for every spelling of an id, so that they meet in one partition and can be compared."""
    hashes = np.zeros(ids.num_rows, np.int64)
    for column in ids.columns:
        keys = to_numpy(column) if pa.types.is_integer(column.type) else shape_ids(column).keys
        mix_keys(frozen(keys, np.int64), hashes)
    return hashes.view(np.uint64)
