"""Sums over tiles: arrays with a row for each quantity, small enough for the cache and padded for whole vectors."""

import numpy as np

from fastcred_kernels.compiler import Floats, helper, inlined, kernel

#: The items of a tile. Loops over a multiple of the padding have no scalar remainder.
LANES, _PADDING = 512, 32
_LINE = 8


@inlined
def padded(count: int) -> int:
    return (count + _PADDING - 1) // _PADDING * _PADDING


@inlined
def width_for(items: int) -> int:
    """Each row has a cache line to spare, so that rows do not compete for the same places in the cache."""
    return padded(min(items, LANES)) + _LINE


@kernel
def new_tile(rows: int, width: int) -> Floats:
    """Zeros, whose rows start on a cache line."""
    room = np.zeros(rows * width + _LINE)
    start = -(np.int64(room.ctypes.data) >> 3) % _LINE
    return room[start : start + rows * width].reshape(rows, width)


@helper
def add_products(tile: Floats, used: int, count: int, products: Floats) -> None:
    """Add the inner products of the first `count` items of the `used` rows to the lower triangle.

    The tile's rows come in fours.
    """
    for i in range(0, used, 2):
        p, q = tile[i], tile[i + 1]
        for j in range(0, i + 2, 4):
            a, b, c, d = tile[j], tile[j + 1], tile[j + 2], tile[j + 3]
            pa = pb = pc = pd = qa = qb = qc = qd = 0.0
            for k in range(count):
                pa, pb, pc, pd = pa + p[k] * a[k], pb + p[k] * b[k], pc + p[k] * c[k], pd + p[k] * d[k]
                qa, qb, qc, qd = qa + q[k] * a[k], qb + q[k] * b[k], qc + q[k] * c[k], qd + q[k] * d[k]
            _add_four(products[i], j, pa, pb, pc, pd)
            _add_four(products[i + 1], j, qa, qb, qc, qd)


@inlined
def _add_four(sums: Floats, start: int, a: float, b: float, c: float, d: float) -> None:
    sums[start] += a
    sums[start + 1] += b
    sums[start + 2] += c
    sums[start + 3] += d


@helper
def add_inner(tile: Floats, count: int, other: Floats, sums: Floats) -> None:
    """Add each row's inner product with `other`."""
    for i in range(len(tile)):
        row, total = tile[i], 0.0
        for k in range(count):
            total += row[k] * other[k]
        sums[i] += total
