"""Moments and premiums of sparse features.

Contract j has the rows offsets[j] to offsets[j + 1], and row r has the entries starts[r] to starts[r + 1]. An entry
adds `value` to the feature `index`. Feature 0 is 1 in every row, with no entry. `target` is the forecast quantity
of each row, less its collective mean.
"""

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, inlined, kernel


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
    rival: Floats,
    periods: int,
    length_slots: Integers,
    same: Floats,
    pairs: Floats,
    cross: Floats,
    gradient: Floats,
    scatter: Floats,
    by_length: Floats,
) -> None:
    """Add up De Vylder's G, P and r, with each pair of a contract's t periods weighted by 1 / (t − 1).

    `same` plus its transpose is G, and likewise `pairs` for P. `by_length` has the sum of the features for each
    length of history. The rest is as in `hats.sum_pairs`, but for the residuals from `rival`: by row, the premium of
    a history of `periods` such rows, less the collective mean.
    """
    size = len(pairs)
    slots, met = np.zeros(size, np.int64), np.zeros(size, np.int64)
    longest = _longest(offsets)
    own, sums, parts, residuals = np.empty((longest, size)), np.empty(size), np.empty(size), np.empty(longest)
    for contract in range(len(offsets) - 1):
        start, stop = offsets[contract], offsets[contract + 1]
        length = stop - start
        count = _gather(start, stop, starts, index, value, slots, met, own)
        for slot in range(count):
            total = 0.0
            for step in range(length):
                total += own[step, slot]
            sums[slot] = total
            by_length[length_slots[length], met[slot]] += total
        if length < 2:
            continue
        share, claims, rivals, rival_part = 1.0 / (length - 1), 0.0, 0.0, 0.0
        for row in range(start, stop):
            claims += target[row]
            rivals += rival[row]
        for row in range(start, stop):
            others = (claims - target[row]) * share
            residuals[row - start] = others - (rival[row] + (periods - 1) * (rivals - rival[row]) * share) / periods
            rival_part += rival[row] * residuals[row - start]
            cross[size] += rival[row] * others
            cross[size + 1] += target[row] * target[row]
        gradient[size] += rival_part
        scatter[size, size] += 0.5 * rival_part * rival_part
        for first in range(count):
            total = part = 0.0
            for step in range(length):
                total += own[step, first] * (claims - target[start + step])
                part += own[step, first] * residuals[step]
            cross[met[first]] += total * share
            parts[first] = part
            gradient[met[first]] += part
            scatter[met[first], size] += part * rival_part
            for second in range(first + 1):
                total, half = 0.0, 0.5 if second == first else 1.0
                for step in range(length):
                    total += own[step, first] * own[step, second]
                same[met[first], met[second]] += half * total
                scatter[met[first], met[second]] += half * parts[first] * parts[second]
                pairs[met[first], met[second]] += half * share * (sums[first] * sums[second] - total)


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
