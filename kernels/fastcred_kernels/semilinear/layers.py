"""Credibility on layers of the claims: their edges, and premiums.

Contract j has the rows offsets[j] to offsets[j + 1], and signals[l, r] is the amount of row r in layer l. Under a
memory λ, a row that is a periods older than the latest possible counts λ^a. `ages` is empty if time plays no part.
"""

import numpy as np
from numpy.typing import NDArray

from fastcred_kernels.compiler import Floats, Integers, inlined, kernel, lean_kernel

OCTAVES, STEP_BITS = 80, 3
BINS = (OCTAVES << STEP_BITS) + 2
#: The bits of the float at the first bin.
FIRST_BITS = (1023 - OCTAVES // 2) << 52


@kernel
def spread_logarithms(values: Floats, weight: Floats, least: float, scale: float, bins: Floats) -> None:
    """A histogram, by weight, of the positive values × scale × weight / √(weight + least).

    Each value is shared between the two nearest bins, so that quantiles move smoothly with the data.
    """
    scaled, masses = np.empty(1024), np.empty(1024)
    bits = scaled.view(np.int64)
    for start in range(0, len(values), 1024):
        count = 0
        for row in range(start, min(start + 1024, len(values))):
            scaled[count], masses[count] = values[row], weight[row]
            count += values[row] > 0.0
        for place in range(count):
            scaled[place] *= scale * masses[place] / np.sqrt(masses[place] + least)
        for place in range(count):
            along = min(max(bits[place] - FIRST_BITS, 0), OCTAVES << 52)
            slot, part = along >> (52 - STEP_BITS), (along & ((1 << (52 - STEP_BITS)) - 1)) * 2.0 ** (STEP_BITS - 52)
            bins[slot] += masses[place] * (1.0 - part)
            bins[slot + 1] += masses[place] * part


@kernel
def cut_layers(ratio: Floats, weight: Floats, edges: Floats, least: float, worth: float, signals: Floats) -> None:
    """Cut each row's positive total at the edges × √(weight + least). Layers are multiplied by `worth`."""
    roots, rest = np.empty(1024), np.empty(1024)
    for start in range(0, len(ratio), 1024):
        ratios, weights = ratio[start : start + 1024], weight[start : start + 1024]
        for row in range(len(ratios)):
            roots[row], rest[row] = np.sqrt(weights[row] + least), max(ratios[row], 0.0) * weights[row]
        for layer in range(len(edges) + 1):
            width = np.inf if layer == len(edges) else edges[layer] - (edges[layer - 1] if layer else 0.0)
            amounts = signals[layer, start : start + 1024]
            for row in range(len(ratios)):
                amount = min(rest[row], width * roots[row])
                rest[row] -= amount
                amounts[row] = amount * worth


@kernel
def find_claimed(offsets: Integers, signals: Floats) -> NDArray[np.bool_]:
    """By contract: whether any of its layers is not empty."""
    by_row, claimed = np.zeros(signals.shape[1], np.bool_), np.zeros(len(offsets) - 1, np.bool_)
    for amounts in signals:
        for row in range(len(by_row)):
            by_row[row] |= amounts[row] != 0.0
    for contract in range(len(claimed)):
        found = False
        for row in range(np.uint64(offsets[contract]), np.uint64(offsets[contract + 1])):
            found |= by_row[row]
        claimed[contract] = found
    return claimed


@inlined
def remembered(memory: float, age: float) -> float:
    if age == 0.0 or memory == 1.0:
        return 1.0
    if not (0.0 < age < 32.0 and age == np.floor(age)):
        return memory**age
    kept = memory  # whole ages are the rule, and a few products are quicker than a power
    for _ in range(int(age) - 1):
        kept *= memory
    return kept


@kernel
def sum_lifts(
    offsets: Integers,
    weight: Floats,
    signals: Floats,
    ages: Floats,
    memories: Floats,
    constants: Floats,
    slopes: Floats,
    lifts: Floats,
    by_row: Floats,
) -> None:
    """By contract: the sum over memories and constants of Σ (slopes[0] w + Σ slopes[1 + l] layer l) / (K + W).

    `by_row`, which is zeros or else empty, gets each row's part of it.
    """
    longest = 1
    for contract in range(len(lifts)):
        longest = max(longest, offsets[contract + 1] - offsets[contract])
    _sum_lifts(
        offsets,
        weight,
        signals,
        ages,
        memories,
        constants,
        slopes,
        lifts,
        by_row,
        np.empty(longest),
        np.empty(len(constants)),
    )


@lean_kernel
def _sum_lifts(
    offsets: Integers,
    weight: Floats,
    signals: Floats,
    ages: Floats,
    memories: Floats,
    constants: Floats,
    slopes: Floats,
    lifts: Floats,
    by_row: Floats,
    kept: Floats,
    shares: Floats,
) -> None:
    for step in range(len(kept)):
        kept[step] = 1.0
    for contract in range(len(lifts)):
        start, length, lift = np.uint64(offsets[contract]), np.uint64(offsets[contract + 1] - offsets[contract]), 0.0
        for kind in range(len(memories)):
            total = 0.0
            for step in range(length):
                if len(ages):
                    kept[step] = remembered(memories[kind], ages[start + step])
                total += kept[step] * weight[start + step]
            for place in range(len(constants)):
                shares[place] = 1.0 / (constants[place] + total)
            for layer in range(len(signals) + 1):
                amount = rate = 0.0
                for place in range(len(constants)):
                    rate += shares[place] * slopes[kind, place, layer]
                for step in range(length if layer else np.uint64(0)):
                    amount += kept[step] * signals[layer - 1, start + step]
                lift += rate * (amount if layer else total)
                for step in range(length if len(by_row) else np.uint64(0)):
                    row = start + step
                    by_row[row] += rate * kept[step] * (signals[layer - 1, row] if layer else weight[row])
        lifts[contract] = lift
