"""Loops over a user's density, and over the polynomial pieces of a solution."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from fastcred_kernels.compiler import Floats, kernel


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


@kernel
def evaluate_pieces(edges: Floats, series: Floats, places: Floats, out: Floats) -> None:
    """Sum the Legendre series of the piece that holds each place. NaN outside the edges."""
    degrees = np.arange(series.shape[1]) * 1.0
    rise, fall = (2 * degrees + 1) / (degrees + 1), (degrees + 1) / (degrees + 2)
    for i in range(len(places)):
        place = places[i]
        if not edges[0] <= place <= edges[-1]:
            out[i] = np.nan
            continue
        piece, span = 0, len(series)
        while span > 1:
            half = span // 2
            piece += half * (edges[piece + half] <= place)
            span -= half
        local = 2 * (place - edges[piece]) / (edges[piece + 1] - edges[piece]) - 1
        total = later = 0.0
        for k in range(series.shape[1] - 1, -1, -1):
            total, later = series[piece, k] - fall[k] * later + rise[k] * local * total, total
        out[i] = total
