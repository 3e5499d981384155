"""A real portfolio that ships with the library."""

from typing import Any

import numpy as np

#: Cars by their number of claims in one year (row) and in the next (column). Collected by P. Thyrion, and
#: printed as Table 1 of De Vylder and Ballegeer, "A numerical illustration of optimal semilinear credibility".
THYRION_COUNTS = np.array(
    [
        [784, 103, 13, 2, 2, 0],
        [119, 33, 5, 1, 0, 0],
        [18, 5, 3, 2, 0, 0],
        [1, 1, 0, 0, 1, 0],
        [0, 0, 0, 0, 0, 0],
        [1, 0, 0, 0, 0, 0],
    ]
)
THYRION_COUNTS.flags.writeable = False


def thyrion() -> Any:
    """Two years of claim counts for 1,094 cars, as a pandas frame with the columns contract, period and claims."""
    import pandas

    histories = np.repeat(list(np.ndindex(THYRION_COUNTS.shape)), THYRION_COUNTS.ravel(), axis=0)
    cars = np.arange(1, len(histories) + 1)
    return pandas.DataFrame(
        {"contract": np.repeat(cars, 2), "period": np.tile([1, 2], len(cars)), "claims": histories.ravel()}
    )
