"""The experience plan: its signals, the regression that weighs its components, and the choice of a few of them.

Contract j has the rows offsets[j] to offsets[j + 1]. A row's age is in periods, and the latest is the youngest.
"""

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, inlined, kernel, lean_kernel, summing_kernel
from fastcred_kernels.semilinear.rises import solve_rises

#: How many constants each signal is tried with.
CONSTANTS = 4


@lean_kernel
def order_by_age(offsets: Integers, ages: Floats, order: Integers) -> None:
    """Each contract's rows, the oldest first. Shell's sort is one scan of rows that are in order."""
    for row in range(len(order)):
        order[row] = row
    for contract in range(len(offsets) - 1):
        start, stop, gap = offsets[contract], offsets[contract + 1], 1
        while gap < (stop - start) // 9:
            gap = 3 * gap + 1
        while gap > 0:
            for step in range(start + gap, stop):
                row, place = order[step], step
                while place >= start + gap and ages[order[place - gap]] < ages[row]:
                    order[place] = order[place - gap]
                    place -= gap
                order[place] = row
            gap //= 3


@lean_kernel
def cap_totals(
    totals: Floats, weight: Floats, cap: float, least: float, slope: float, excess: bool, found: Floats
) -> None:
    """Each positive total up to the greater of cap × √(weight + least) and slope × weight, or its excess over that."""
    for row in range(len(totals)):
        limit, total = max(cap * np.sqrt(weight[row] + least), slope * weight[row]), max(totals[row], 0.0)
        found[row] = max(total - limit, 0.0) if excess else min(total, limit)


@kernel
def follow_curve(weight: Floats, first: float, heights: Floats, scaled: Floats) -> None:
    """Fill `scaled` with a curve in each weight. Its knots are first × 1, 2, 4 …, and it is flat beyond."""
    last, bits = 2.0 ** (len(heights) - 1) * (1 - 1e-15), scaled.view(np.uint64)
    for row in range(len(weight)):
        scaled[row] = min(max(weight[row] / first, 1.0), last)
    for row in range(len(weight)):  # the float's exponent is the knot, and its fraction the way to the next
        knot, part = (bits[row] >> np.uint64(52)) - np.uint64(1023), (bits[row] & np.uint64((1 << 52) - 1)) * 2.0**-52
        scaled[row] = heights[knot] + part * (heights[knot + np.uint64(1)] - heights[knot])


@summing_kernel
def fill_forecasts(
    offsets: Integers,
    order: Integers,
    ages: Floats,
    gaps: Floats,
    weights: Floats,
    signals: Integers,
    memories: Floats,
    constants: Floats,
    mean: float,
    giant: float,
    features: Floats,
    scores: Floats,
    lifts: Floats,
    credibility: Floats,
) -> tuple[int, int, float]:
    """Forecast each row from its contract's earlier ones, by every candidate: Σ gap / (constant + Σ weight).

    `gaps` (actual less expected) and `weights` are by signal and row. Each kind of candidate has a signal, a memory
    and a row of `constants`. The first candidate is the linear premium. `features` gets a row for each forecast,
    and `scores` each contract's part of the gradient. `lifts` and `credibility` get their totals by weight, and last
    those of the gaps and the weights; there a contract of weight `giant` counts for half. Returns the number of rows
    filled in `features` and `scores`, and the linear premium's squared error.
    """
    size, constant, filled, tested, squares = constants.size, constants.ravel(), 0, 0, 0.0
    gap, weight = np.zeros(size), np.zeros(size)
    for contract in range(len(offsets) - 1):
        start, stop = offsets[contract], offsets[contract + 1]
        whole_gap = whole = 0.0
        for row in range(np.uint64(start), np.uint64(stop)):
            whole_gap, whole = whole_gap + gaps[0, row], whole + weights[0, row]
        heed = giant / (giant + whole)
        lifts[size], credibility[size] = lifts[size] + heed * whole_gap, credibility[size] + heed * whole
        if stop - start < 2:
            continue
        for place in range(size):
            scores[tested, place] = gap[place] = weight[place] = 0.0
        for step in range(start + 1, stop):
            last, row = np.uint64(order[step - 1]), np.uint64(order[step])
            skipped, at = ages[last] - ages[row] - 1.0, np.uint64(0)
            for kind in range(len(memories)):
                signal, memory = np.uint64(signals[kind]), memories[kind]
                kept = memory**skipped if skipped != 0.0 else 1.0
                new_gap = (gap[at] * memory + gaps[signal, last]) * kept
                new_weight = (weight[at] * memory + weights[signal, last]) * kept
                for _ in range(CONSTANTS):
                    gap[at], weight[at] = new_gap, new_weight
                    at += np.uint64(1)
            own, linear = weights[0, row], gap[0] / (constant[0] + weight[0])
            root = np.sqrt(own / (max(mean + linear, 0.0) + 0.3))  # dear risks vary more
            miss = root * (gaps[0, row] / own - linear)
            squares += miss * miss
            for place in range(size):
                share = 1.0 / (constant[place] + weight[place])
                feature = root * gap[place] * share
                features[filled, place] = feature
                scores[tested, place] += feature * miss
                lifts[place] += heed * own * gap[place] * share
                credibility[place] += heed * own * weight[place] * share
            filled += 1
        tested += 1
    return filled, tested, squares


@inlined
def _nearest(normal: Floats, aim: Floats, chosen: Integers, count: int, shares: Floats) -> float:
    """Fill the best shares for the first `count` chosen, which add up to 1 at most. Returns what they explain."""
    small, cross = np.zeros((count + 1, count + 1)), np.zeros((1, count + 1))
    for i in range(count):
        cross[0, i] = aim[chosen[i]]
        for j in range(count):
            small[i, j] = normal[chosen[i], chosen[j]]
    small[count, count] = 1e-9 * small[0, 0]  # the share that is left over
    found, explained = np.empty((1, count + 1)), 0.0
    solve_rises(small, cross, np.ones(count + 1), 1.0, found)
    for i in range(count):
        shares[i] = found[0, i]
        explained += 2 * shares[i] * cross[0, i]
        for j in range(count):
            explained -= found[0, i] * small[i, j] * found[0, j]
    return explained


@kernel
def choose_fewest(normal: Floats, aim: Floats, enough: float, chosen: Integers, shares: Floats) -> int:
    """Add components until they explain `enough` of 2 cᵀ aim − cᵀ normal c, or `chosen` is full. Returns how many.

    After each is added, every one in turn may be swapped for a better.
    """
    count, best = 0, -np.inf
    while count < min(len(chosen), len(aim)) and best < enough:
        count, best = count + 1, -np.inf
        for turn in range(2 * count - 1):
            place = (count - 1 + turn) % count
            winner = chosen[place]
            for candidate in range(len(aim)):
                chosen[place], repeats = candidate, 0
                for other in range(count):
                    repeats += chosen[other] == candidate
                explained = _nearest(normal, aim, chosen, count, shares) if repeats == 1 else -np.inf
                if explained > best + 1e-9 * abs(explained):
                    best, winner = explained, candidate
            chosen[place] = winner
        _nearest(normal, aim, chosen, count, shares)
    return count
