"""Loops over a user's density, and over the polynomial pieces of a solution."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from fastcred_kernels.compiler import Floats, Integers, inlined, lean_kernel, summing_kernel

_DEGREES = np.arange(16.0)
_RISE, _FALL = (2 * _DEGREES + 1) / (_DEGREES + 1), (_DEGREES + 1) / (_DEGREES + 2)


def compile_density(pdf: Callable[..., Any]) -> Callable[[Floats, Floats, Floats], None]:
    """A loop that sets out[i, j] = pdf(x[i], y[i, j]), where y may have a single row for all i.

    It holds the user's code, so it cannot be cached on disk. Raises whatever numba raises.
    """
    density = numba.njit(error_model="numpy", forceinline=True, no_cfunc_wrapper=True)(pdf)

    def fill(x: Floats, y: Floats, out: Floats) -> None:
        for i in range(len(x)):
            first, seconds, row = x[i], y[i if len(y) > 1 else 0], out[i]
            for j in range(len(seconds)):
                row[j] = density(first, seconds[j])

    signature = "void(float64[::1], float64[:, ::1], float64[:, ::1])"
    return numba.njit(signature, nogil=True, error_model="numpy", no_cfunc_wrapper=True)(fill)


@inlined
def find_piece(edges: Floats, place: float) -> int:
    """A place on an edge belongs to the piece below it."""
    piece, span = 0, len(edges) - 1
    while span > 1:
        half = span // 2
        piece += half * (edges[piece + half] < place)
        span -= half
    return piece


@inlined
def sum_series(series: Floats, way: float) -> float:
    """A Legendre series, at this share of the way through its piece."""
    total = later = 0.0
    for k in range(len(series) - 1, -1, -1):
        total, later = series[k] - _FALL[k] * later + _RISE[k] * (2 * way - 1) * total, total
    return total


@lean_kernel
def evaluate_pieces(edges: Floats, series: Floats, places: Floats, out: Floats) -> None:
    """Sum the Legendre series of the piece that holds each place. NaN outside the edges."""
    for i in range(len(places)):
        piece = find_piece(edges, places[i])
        way = (places[i] - edges[piece]) / (edges[piece + 1] - edges[piece])
        out[i] = sum_series(series[piece], way) if 0 <= way <= 1 else np.nan


@summing_kernel
def look_up(edges: Floats, series: Floats, doubtful: Any, layers: Integers, claims: Floats, out: Floats) -> int:
    """As `evaluate_pieces`, where each claim names its layer of `series`. Gives the last one in a doubtful piece."""
    doubt, zero, others = -1, find_piece(edges, 0.0), np.empty(len(claims) + 1, np.int64)
    found, plain = 0, edges[zero] < 0 < edges[zero + 1] < 1e-8 and not doubtful[:, zero].any()
    for i in range(len(claims)):  # most claims are 0, and a branch on that would often be mispredicted
        out[i], others[found] = series[layers[i], zero, 0], i
        found += (claims[i] != 0) | (layers[i] < 0) | (not plain)
    for i in others[:found]:
        claim, layer, piece = claims[i], layers[i], find_piece(edges, claims[i])
        way = (claim - edges[piece]) / (edges[piece + 1] - edges[piece])
        out[i] = sum_series(series[layer, piece], way) if layer >= 0 and 0 <= way <= 1 else np.nan
        if doubtful[layer % len(doubtful) if len(doubtful) > 1 else 0, piece]:
            doubt = i
    return doubt
