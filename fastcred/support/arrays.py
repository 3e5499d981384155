"""Small helpers for the arrays that kernels take."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
_FEW_ITEMS = 1 << 13


def frozen(values: Any, dtype: Any = None) -> Array:
    """A contiguous read-only view. Numba compiles anew for each mutability, so inputs all take this one."""
    array = np.ascontiguousarray(values, dtype)
    if array.flags.writeable:
        array = array.view()
        array.setflags(write=False)
    return array


def allocate(size: int, dtype: Any = np.float64) -> Array:
    """As np.empty, from Arrow's pool. It reuses freed pages, and new ones cost more than most kernels do."""
    if size < _FEW_ITEMS:
        return np.empty(size, dtype)
    return np.frombuffer(pa.allocate_buffer(size * np.dtype(dtype).itemsize), dtype)


def allocate_zeros(size: int, dtype: Any = np.float64) -> Array:
    zeros = allocate(size, dtype)
    zeros.fill(0)
    return zeros


def as_bits(values: Array) -> Array:
    """A view as integers, so that one compiled version of a kernel that only moves values serves all of a width."""
    return values.view(f"i{values.itemsize}")


def narrowed(values: Array) -> Array:
    """Signed integers in the fewest bytes that hold them. Any other array is left as it is."""
    if values.dtype.kind != "i" or not len(values):
        return values
    reach = max(int(values.max()), -int(values.min()) - 1)
    return values.astype(np.min_scalar_type(-reach - 1), copy=False)


def offsets_of(lengths: Array) -> Array:
    """Where each of these consecutive stretches starts, and where the last one stops."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def take_stretches(offsets: Array, chosen: slice | Array) -> tuple[Array, slice | Array]:
    """The offsets of the chosen stretches once laid end to end, and the old places of their items."""
    if isinstance(chosen, slice):
        taken = offsets[chosen.start : chosen.stop + 1]
        first = taken.item(0)
        return taken - first if first else taken, slice(first, taken.item(-1))
    starts = offsets[chosen]
    lengths = offsets[chosen + 1] - starts
    taken = offsets_of(lengths)
    return taken, np.repeat(starts - taken[:-1], lengths) + np.arange(taken[-1])
