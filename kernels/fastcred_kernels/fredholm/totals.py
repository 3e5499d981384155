"""The distribution of a sum of claims, on whatever totals their sizes can make. Totals and sizes rise from 0 up."""

import numpy as np

from fastcred_kernels.compiler import Floats, kernel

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
