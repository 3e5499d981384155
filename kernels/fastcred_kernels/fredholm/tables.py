"""Products with a symmetric table of any numeric type. Sums are in float64, and vectors are rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastcred_kernels.compiler import Floats, Integers, summing_kernel

Table = NDArray[Any]


@summing_kernel
def survey_dense(table: Table, start: int, stop: int, probe: Floats, sums: Floats, skew: Floats) -> int:
    """Set these rows' sums, add their part of (P − Pᵀ) probe to `skew`, and count the negative entries.

    The probe tests symmetry while reading along rows only, which is several times faster than down columns.
    """
    negatives = 0
    for first in range(start, stop, 4):
        # A last group of under four rows repeats its last row, with no weight.
        i0, i1, i2, i3 = first, min(first + 1, stop - 1), min(first + 2, stop - 1), min(first + 3, stop - 1)
        r0, r1, r2, r3 = table[i0], table[i1], table[i2], table[i3]
        x0, x1, x2, x3 = probe[i0], probe[i1] * (i1 > i0), probe[i2] * (i2 > i1), probe[i3] * (i3 > i2)
        s0 = s1 = s2 = s3 = d0 = d1 = d2 = d3 = 0.0
        for j in range(len(probe)):
            a0, a1, a2, a3 = np.float64(r0[j]), np.float64(r1[j]), np.float64(r2[j]), np.float64(r3[j])
            x = probe[j]
            negatives += (a0 < 0) | (a1 < 0) | (a2 < 0) | (a3 < 0)
            s0, s1, s2, s3 = s0 + a0, s1 + a1, s2 + a2, s3 + a3
            d0, d1, d2, d3 = d0 + a0 * x, d1 + a1 * x, d2 + a2 * x, d3 + a3 * x
            skew[j] -= a0 * x0 + a1 * x1 + a2 * x2 + a3 * x3
        sums[i0], sums[i1], sums[i2], sums[i3] = s0, s1, s2, s3
        skew[i0] += d0
        skew[i1] += d1 * (i1 > i0)
        skew[i2] += d2 * (i2 > i1)
        skew[i3] += d3 * (i3 > i2)
    return negatives


@summing_kernel
def multiply_lower(table: Table, start: int, stop: int, vectors: Floats, products: Floats) -> None:
    """Add what these rows of the lower triangle, and their mirror image, give to each product.

    Four rows at a time stay in the cache for all the vectors, so further vectors cost little.
    """
    for first in range(start, stop, 4):
        last = min(first + 4, stop)
        done = first if last - first == 4 else 0
        for k in range(len(vectors)):
            vector, product = vectors[k], products[k]
            if done:
                r0, r1, r2, r3 = table[first], table[first + 1], table[first + 2], table[first + 3]
                x0, x1, x2, x3 = vector[first], vector[first + 1], vector[first + 2], vector[first + 3]
                d0 = d1 = d2 = d3 = 0.0
                for j in range(done):
                    a0, a1, a2, a3 = np.float64(r0[j]), np.float64(r1[j]), np.float64(r2[j]), np.float64(r3[j])
                    x = vector[j]
                    d0, d1, d2, d3 = d0 + a0 * x, d1 + a1 * x, d2 + a2 * x, d3 + a3 * x
                    product[j] += a0 * x0 + a1 * x1 + a2 * x2 + a3 * x3
                product[first] += d0
                product[first + 1] += d1
                product[first + 2] += d2
                product[first + 3] += d3
            for i in range(first, last):
                for j in range(done, i):
                    product[i] += table[i, j] * vector[j]
                    product[j] += table[i, j] * vector[i]
                product[i] += table[i, i] * vector[i]


@summing_kernel
def survey_sparse(
    offsets: Integers, columns: Integers, entries: Table, probe: Floats, sums: Floats, skew: Floats
) -> int:
    """As `survey_dense`, for all the compressed rows."""
    negatives = 0
    for i in range(len(probe)):
        total = product = 0.0
        for place in range(offsets[i], offsets[i + 1]):
            entry, j = np.float64(entries[place]), columns[place]
            negatives += entry < 0
            total += entry
            product += entry * probe[j]
            skew[j] -= entry * probe[i]
        sums[i] = total
        skew[i] += product
    return negatives


@summing_kernel
def multiply_sparse(
    offsets: Integers, columns: Integers, entries: Table, start: int, stop: int, vectors: Floats, products: Floats
) -> None:
    """Set these rows of each product. Whole rows are read, so that threads never write to the same place."""
    for k in range(len(vectors)):
        vector = vectors[k]
        for i in range(start, stop):
            total = 0.0
            for place in range(offsets[i], offsets[i + 1]):
                total += entries[place] * vector[columns[place]]
            products[k, i] = total
