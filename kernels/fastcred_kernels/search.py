"""Binary search for many values at once."""

import numpy as np

from fastcred_kernels.compiler import Integers, lean_kernel

_BATCH = 512


@lean_kernel
def find_places(rising: Integers, wanted: Integers, places: Integers) -> None:
    """Add to `places`, which is zeros, the last place in `rising` that is not above each value. It stays 0 with none.

    A batch takes each step together and without branches, so that no search waits for its own last step.
    """
    for start in range(0, len(wanted), _BATCH):
        left = len(rising)
        while left > 1:
            half = left // 2
            for row in range(np.uint64(start), np.uint64(min(start + _BATCH, len(wanted)))):
                places[row] += half * (rising[np.uint64(places[row] + half)] <= wanted[row])
            left -= half
