"""Weighted moments of the members of each group, and premiums that lean on a group's.

A table has a row for each group, with the columns below. The last four are there only for a target.
"""

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, inlined, kernel
from fastcred_kernels.machine import prefetch

_LOOK_AHEAD = 16
COUNT, WEIGHT, PAIRS, MEAN, SQUARES, TARGET_MEAN, PRODUCTS, NOISE, SQUARED_NOISE = range(9)


@inlined
def _weighted_mean(left: float, right: float, left_share: float, right_share: float) -> float:
    # Stepping from the heavier side keeps a light outlier from costing digits.
    return left + (right - left) * right_share if left_share > right_share else right - (right - left) * left_share


@kernel
def add_members(
    table: Floats,
    group: Integers,
    weight: Floats,
    mean: Floats,
    target: Floats,
    noise: Floats,
    constant: float,
    centres: tuple[float, float],
) -> None:
    """Add members with the weights w / (w + constant), or w itself if the constant is infinite."""
    cells, width = table.reshape(-1), table.shape[1]
    for member in range(len(group)):
        if member + _LOOK_AHEAD < len(group):  # a table of many groups is larger than the cache
            ahead = np.int64(group[member + _LOOK_AHEAD]) * width
            prefetch(cells, ahead)
            prefetch(cells, ahead + width - 1)
        size = weight[member]
        if size > 0.0:
            if constant < np.inf:
                size /= size + constant
            row, value = np.uint32(group[member]), mean[member] - centres[0]
            before, middle = table[row, WEIGHT], table[row, MEAN]
            old, new = before / (before + size), size / (before + size)
            pull = before * new * (value - middle)
            table[row, COUNT] += 1.0
            table[row, WEIGHT] = before + size
            table[row, PAIRS] += before * size
            table[row, MEAN] = _weighted_mean(middle, value, old, new)
            table[row, SQUARES] += pull * (value - middle)
            if len(target):
                value, middle = target[member] - centres[1], table[row, TARGET_MEAN]
                table[row, TARGET_MEAN] = _weighted_mean(middle, value, old, new)
                table[row, PRODUCTS] += pull * (value - middle)
                table[row, NOISE] += size * noise[member]
                table[row, SQUARED_NOISE] += size * size * noise[member]


@kernel
def add_table(table: Floats, other: Floats) -> None:
    for row in range(len(table)):
        before, size = table[row, WEIGHT], other[row, WEIGHT]
        if size > 0.0:
            old, new = before / (before + size), size / (before + size)
            pull = before * new * (other[row, MEAN] - table[row, MEAN])
            table[row, PAIRS] += before * size
            for column in range(table.shape[1]):
                if column == MEAN or column == TARGET_MEAN:  # noqa: SIM109
                    table[row, column + 1] += pull * (other[row, column] - table[row, column])
                    table[row, column] = _weighted_mean(table[row, column], other[row, column], old, new)
                else:
                    table[row, column] += other[row, column]


@kernel
def price_in_groups(
    totals: Floats, means: Floats, constant: float, group: Integers, priors: Floats, premiums: Floats, factors: Floats
) -> None:
    """Bühlmann-Straub's premium, with the prior of the contract's group in place of the collective mean."""
    for contract in range(len(totals)):
        factor = totals[contract] / (totals[contract] + constant) if totals[contract] > 0.0 else 0.0
        factors[contract] = factor
        premiums[contract] = (1.0 - factor) * priors[np.uint32(group[contract])] + factor * means[contract]
