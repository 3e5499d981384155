"""The distribution of a sum of claims, on whatever totals their sizes can make. Totals and sizes rise from 0 up."""

from typing import Any

import numpy as np

from fastcred_kernels.compiler import Floats, kernel, lean_kernel, summing_kernel
from fastcred_kernels.fredholm.densities import sum_series

#: Totals closer than this share of themselves differ only by the order of addition.
SAME_TOTAL = 1e-12


@kernel
def next_totals(totals: Floats, sizes: Floats, most: int) -> Floats:
    """The distinct totals after one more claim. It stops as soon as there are more than `most`."""
    found = np.empty(0)
    for size in sizes:
        merged, count, j = np.empty(len(found) + len(totals)), 0, 0
        for total in totals:
            reached = total + size
            while j < len(found) and found[j] < reached * (1 - SAME_TOTAL):
                merged[count] = found[j]
                count, j = count + 1, j + 1
            if j == len(found) or found[j] > reached * (1 + SAME_TOTAL):
                merged[count] = reached
                count += 1
        for k in range(j, len(found)):
            merged[count + k - j] = found[k]
        found = merged[: count + len(found) - j]
        if len(found) > most:
            break
    return found


@kernel
def add_claim(
    totals: Floats, chances: Floats, sizes: Floats, size_chances: Floats, following: Floats, out: Floats
) -> None:
    """Add the chances of the `following` totals to `out`. All chances have a column for each class."""
    for k in range(len(sizes)):
        j = 0
        for i in range(len(totals)):
            lowest = (totals[i] + sizes[k]) * (1 - SAME_TOTAL)
            while j < len(following) - 1 and following[j] < lowest:
                j += 1
            for c in range(chances.shape[1]):
                out[j, c] += chances[i, c] * size_chances[k, c]


@lean_kernel
def spread_on_lattice(edges: Floats, series: Floats, lattice: Floats) -> None:
    """Give a density's probability to the lattice's points so that its mean is kept. `edges` count in steps."""
    for piece in range(len(series)):
        low, width = edges[piece], edges[piece + 1] - edges[piece]
        start, end = max(low, 0.0), min(edges[piece + 1], len(lattice) - 1.0)
        while start < end:
            point = int(start)
            stop = min(point + 1.0, end, max(start + width / 64, start * (1 + 1e-15)))
            for node in (0.21132486540518713, 0.7886751345948129):  # Gauss's two, on a cell
                place = start + node * (stop - start)
                mass = sum_series(series[piece], (place - low) / width) * (stop - start) / width
                lattice[point] += mass * (point + 1 - place)
                lattice[point + 1] += mass * (place - point)
            start = stop


@summing_kernel
def compound_transform(chances: Floats, single: Any, out: Any) -> None:
    """The count's generating function, less its constant term, at the transform of a single claim.

    Horner's rule serves any count, and most frequencies need only its first few terms.
    """
    # Real and imaginary parts are held apart, so that the loops vectorise.
    x, y, real, imaginary = np.empty(128), np.empty(128), np.empty(128), np.empty(128)
    for start in range(0, len(single), 128):
        size, square = min(128, len(single) - start), 0.0
        for i in range(size):
            x[i], y[i], real[i], imaginary[i] = single[start + i].real, single[start + i].imag, 0.0, 0.0
            square = max(square, x[i] * x[i] + y[i] * y[i])
        terms, largest, power, radius = 0, 0.0, 1.0, np.sqrt(square)
        for count in range(1, len(chances)):
            largest = max(largest, chances[count] * power)
            terms = count if chances[count] * power > 1e-18 * largest else terms
            power *= radius
            if power < 1e-18 * largest or power < 1e-100:
                break
        for count in range(terms, 0, -1):
            for i in range(size):
                before = real[i] + chances[count]
                real[i], imaginary[i] = before * x[i] - imaginary[i] * y[i], before * y[i] + imaginary[i] * x[i]
        for i in range(size):
            out[start + i] = complex(real[i], imaginary[i])
