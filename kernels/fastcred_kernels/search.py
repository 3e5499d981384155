"""Rank floats by their leading bits, and find many values at once among sorted ones."""

import numpy as np
from numpy.typing import NDArray

from fastcred_kernels.compiler import Integers, kernel, lean_kernel

_BATCH = 512


@lean_kernel
def key_floats(bits: Integers, rounded: int, dropped: int, keys: Integers) -> None:
    """Keys from 0 up, in the order of the floats. So many last bits are rounded away, and so many more cut off."""
    for row in range(len(bits)):
        size = ((bits[row] & (2**63 - 1)) + (1 << rounded - 1)) >> rounded
        keys[row] = ((-size if bits[row] < 0 else size) + (1 << 63 - rounded)) >> dropped


@lean_kernel
def mark_keys(keys: Integers, dropped: int, first: int, seen: NDArray[np.bool_]) -> None:
    for row in range(len(keys)):
        seen[np.uint64((keys[row] >> dropped) - first)] = True


@kernel
def find_places(rising: Integers, wanted: Integers, places: Integers) -> None:
    """Fill `places` with the last place in `rising` that is not above each value, or 0 with none."""
    span = rising[-1] - rising[0] if len(rising) else -1
    if 0 <= span <= len(wanted):
        table, first = np.zeros(span + 1, np.int32), rising[0]
        for place in range(len(rising)):
            table[rising[place] - first] = place
        latest = 0
        for slot in range(span + 1):
            latest = table[slot] = max(latest, table[slot])
        for row in range(len(wanted)):
            places[row] = table[np.uint64(min(max(wanted[row] - first, 0), span))]
        return
    places[:] = 0
    # A batch takes each step together and without branches, so that no search waits for its own last step.
    for start in range(0, len(wanted), _BATCH):
        left = len(rising)
        while left > 1:
            half = left // 2
            for row in range(np.uint64(start), np.uint64(min(start + _BATCH, len(wanted)))):
                places[row] += half * (rising[np.uint64(places[row] + half)] <= wanted[row])
            left -= half
