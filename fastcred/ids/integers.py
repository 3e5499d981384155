"""Tell whether ids written as text can be held as integers."""

import numpy as np
import pyarrow as pa

from fastcred.support import arrow
from fastcred.support import compute as pc
from fastcred.support.arrow import Column
from fastcred.support.threads import map_threads

_SAFE_DIGITS = 18


def ids_are_integers(text_column: Column) -> bool:
    """Whether each id is an int64 written the one usual way, so not 007, +7 or -0. Nulls are passed over."""
    slices = [array for _, array in arrow.slices_of(text_column)]
    # Text ids nearly always show in the first rows.
    return not slices or (_canonical(slices[0].slice(0, 64)) and all(map_threads(_canonical, slices)))


def _canonical(array: pa.Array) -> bool:
    array = arrow.decoded(array)
    if array.null_count:
        array = array.drop_null()
    if not len(array):
        return True
    content, offsets = arrow.text_parts(array)
    lengths = np.diff(offsets)
    if lengths.min() == 0 or content.max() > ord("9"):
        return False
    if content.min() >= ord("0") and lengths.max() <= _SAFE_DIGITS:
        return not ((content.take(offsets[:-1]) == ord("0")) & (lengths > 1)).any()
    try:
        return bool(pc.all(pc.equal(array.cast(pa.int64()).cast(array.type), array)).as_py())
    except pa.ArrowInvalid:
        return False
