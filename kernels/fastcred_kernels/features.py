"""Moments and premiums of sparse features.

Contract j has the rows offsets[j] to offsets[j + 1], and row r has the entries starts[r] to starts[r + 1]. An entry
adds `value` to the feature `index`. Feature 0 is 1 in every row, with no entry. `target` is the forecast quantity
of each row, less its collective mean.
"""

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, inlined, kernel
from fastcred_kernels.machine import LANES, add_lanes, divide_lanes


@kernel
def spread_hats(values: Floats, knots: Floats, scale: Floats, index: Integers, heights: Floats) -> None:
    """Fill each value's two knots and the heights of their hats, times `scale`. Beyond the knots hats are flat."""
    last = len(knots) - 1
    for place in range(len(values)):
        value, low = values[place], 0
        for knot in range(1, last):
            low += value >= knots[knot]
        high = min(low + 1, last)
        along = min(max((value - knots[low]) / (knots[high] - knots[low]), 0.0), 1.0) if last else 0.0
        index[place, 0], index[place, 1] = low, high
        heights[place, 0], heights[place, 1] = (1.0 - along) * scale[place], along * scale[place]


@inlined
def _gather(
    start: int, stop: int, starts: Integers, index: Integers, value: Floats, slots: Integers, met: Integers, own: Floats
) -> int:
    """List the features that these rows meet, put their values in own[row − start], and return how many they are."""
    count = 1
    for entry in range(starts[start], starts[stop]):
        feature = index[entry]
        stale = slots[feature] >= count or met[slots[feature]] != feature  # the slot is an earlier contract's
        if stale and value[entry] != 0.0:
            slots[feature], met[count] = count, feature
            count += 1
    for row in range(start, stop):
        own[row - start, 0] = 1.0
        for slot in range(1, count):
            own[row - start, slot] = 0.0
        for entry in range(starts[row], starts[row + 1]):
            if value[entry] != 0.0:
                own[row - start, slots[index[entry]]] += value[entry]
    return count


@inlined
def _longest(offsets: Integers) -> int:
    longest = 1
    for contract in range(len(offsets) - 1):
        longest = max(longest, offsets[contract + 1] - offsets[contract])
    return longest


@kernel
def sum_feature_pairs(
    offsets: Integers,
    starts: Integers,
    index: Integers,
    value: Floats,
    target: Floats,
    folds: Integers,
    length_slots: Integers,
    same: Floats,
    pairs: Floats,
    cross: Floats,
    targets: Floats,
    by_length: Floats,
) -> None:
    """Add up De Vylder's G, P and r by fold, with each pair of a contract's t periods weighted by 1 / (t − 1).

    `same` plus its transpose is G, and likewise `pairs` for P. `targets` has the target's squares and its products
    in pairs. `by_length` has the sum of the features for each length of history.
    """
    size = cross.shape[1]
    slots, met = np.zeros(size, np.int64), np.zeros(size, np.int64)
    own, sums = np.empty((_longest(offsets), size)), np.empty(size)
    for contract in range(len(folds)):
        start, stop = offsets[contract], offsets[contract + 1]
        length, fold = stop - start, folds[contract]
        count = _gather(start, stop, starts, index, value, slots, met, own)
        for slot in range(count):
            total = 0.0
            for step in range(length):
                total += own[step, slot]
            sums[slot] = total
            by_length[length_slots[length], met[slot]] += total
        if length < 2:
            continue
        share, claims, squares = 1.0 / (length - 1), 0.0, 0.0
        for row in range(start, stop):
            claims += target[row]
            squares += target[row] * target[row]
        targets[fold, 0] += squares
        targets[fold, 1] += (claims * claims - squares) * share
        for first in range(count):
            total = 0.0
            for step in range(length):
                total += own[step, first] * (claims - target[start + step])
            cross[fold, met[first]] += total * share
            for second in range(first + 1):
                total, half = 0.0, 0.5 if second == first else 1.0
                for step in range(length):
                    total += own[step, first] * own[step, second]
                same[fold, met[first], met[second]] += half * total
                pairs[fold, met[first], met[second]] += half * share * (sums[first] * sums[second] - total)


@kernel
def sum_feature_regressions(
    offsets: Integers,
    starts: Integers,
    index: Integers,
    value: Floats,
    target: Floats,
    weight: Floats,
    folds: Integers,
    constants: Floats,
    linear_constant: float,
    normal: Floats,
    cross: Floats,
    balance: Floats,
    linear_error: Floats,
) -> None:
    """Add up, by fold and for LANES values of K, the regression of each period on the contract's others.

    Period r has the weight w_r and the regressors Σ w_s h_s / (K + W − w_r), summed over s ≠ r. The flat outputs are
    normal[fold, feature, feature, K], which plus its transpose is the normal matrix, cross[fold, feature, K] and
    balance[feature, K]. `linear_error` has the target's squares, and Bühlmann-Straub's error on the same task.
    """
    size = len(balance) // LANES
    slots, met = np.zeros(size, np.int64), np.zeros(size, np.int64)
    own, sums, rest = np.empty((_longest(offsets), size)), np.empty(size), np.empty(size)
    pulls, aims = np.empty(LANES), np.empty(LANES)
    for contract in range(len(folds)):
        start, stop = offsets[contract], offsets[contract + 1]
        fold = np.int64(folds[contract])
        count = _gather(start, stop, starts, index, value, slots, met, own)
        claims = 0.0
        for row in range(start, stop):
            claims += weight[row] * target[row]
        for slot in range(count):
            total = 0.0
            for row in range(start, stop):
                total += weight[row] * own[row - start, slot]
            sums[slot] = total
        divide_lanes(pulls, 0, constants, 0, sums[0], sums[0], 1)
        for slot in range(count):
            add_lanes(balance, met[slot] * LANES, pulls, 0, sums[slot])
        if stop - start < 2:
            continue
        for row in range(start, stop):
            for slot in range(count):
                rest[slot] = sums[slot] - weight[row] * own[row - start, slot]
            aim = weight[row] * target[row]
            miss = target[row] - ((claims - aim) / (linear_constant + rest[0]) if rest[0] > 0.0 else 0.0)
            linear_error[fold, 0] += aim * target[row]
            linear_error[fold, 1] += weight[row] * miss * miss
            divide_lanes(pulls, 0, constants, 0, rest[0], weight[row], 2)
            divide_lanes(aims, 0, constants, 0, rest[0], aim, 1)
            for first in range(count):
                left, line = rest[first], fold * size + met[first]
                add_lanes(cross, line * LANES, aims, 0, left)
                add_lanes(normal, (line * size + met[first]) * LANES, pulls, 0, 0.5 * left * left)
                for second in range(first):
                    add_lanes(normal, (line * size + met[second]) * LANES, pulls, 0, left * rest[second])


@kernel
def sum_feature_curves(
    offsets: Integers,
    starts: Integers,
    index: Integers,
    value: Floats,
    weight: Floats,
    curves: Floats,
    choice: Integers,
    sums: Floats,
) -> None:
    """Σ w cᵀh over each contract's rows, where c is row `choice` of `curves`."""
    for contract in range(len(sums)):
        curve, total = choice[contract], 0.0
        for row in range(offsets[contract], offsets[contract + 1]):
            height = curves[curve, 0]
            for entry in range(starts[row], starts[row + 1]):
                height += value[entry] * curves[curve, index[entry]]
            total += weight[row] * height
        sums[contract] = total
