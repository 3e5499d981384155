"""Piecewise linear functions of the claim: their knots, their moments, and premiums from them.

A ratio in `cell` i, a fraction `along` of the way to the next knot, has the hat values 1 − along at knot i
and along at knot i + 1. `target` is the forecast quantity of each row, less its collective mean.
"""

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, inlined, kernel
from fastcred_kernels.machine import LANES, add_lanes, divide_lanes, subtract_lanes

_OCTAVES, _STEP_BITS = 40, 5
_SIDE = _OCTAVES << _STEP_BITS
BINS = 2 * _SIDE + 3
_TILE = 1024
# Up to this length, visiting each pair of periods is quicker than a product of dense vectors.
_SHORT_HISTORY = 16


@inlined
def _set_apart(tile: Floats, usual: float, rows: Integers, values: Floats) -> int:
    """List the ratios other than the usual one, which is to have no claim, and return how many they are."""
    count = np.uint64(0)
    for row in range(len(tile)):
        rows[count], values[count] = row, tile[row]
        count += np.uint64(tile[row] != usual)
    return int(np.int64(count))


@kernel
def count_bins(ratio: Floats, origin: float, scale: float, counts: Integers, least: Floats, greatest: Floats) -> None:
    """A histogram on the leading bits of (ratio − origin) × scale, which lies within ±1. Zero has its own bin."""
    scaled, values, bins = np.empty(_TILE), np.empty(_TILE), np.empty(_TILE, np.uint32)
    bits = scaled.view(np.int64)
    for start in range(0, len(ratio), _TILE):
        whole = ratio[start : start + _TILE]
        tile = values[: _set_apart(whole, origin, bins, values)]
        if len(tile) < len(whole):
            counts[_SIDE + 1] += len(whole) - len(tile)
            least[_SIDE + 1], greatest[_SIDE + 1] = min(least[_SIDE + 1], origin), max(greatest[_SIDE + 1], origin)
        for row in range(len(tile)):
            scaled[row] = (tile[row] - origin) * scale
        for row in range(len(tile)):
            leading = (bits[row] & 0x7FFFFFFFFFFFFFFF) >> (52 - _STEP_BITS)
            size = min(max(leading - ((1023 - _OCTAVES) << _STEP_BITS), 0), _SIDE) + (leading > 0)
            bins[row] = _SIDE + 1 + (size if bits[row] >= 0 else -size)
        for row in range(len(tile)):
            slot = bins[row]
            counts[slot] += 1
            if tile[row] < least[slot]:
                least[slot] = tile[row]
            if tile[row] > greatest[slot]:
                greatest[slot] = tile[row]


@kernel
def locate(ratio: Floats, knots: Floats, cell: Integers, along: Floats) -> None:
    """Find each ratio's cell and its place in it. Outside the knots, `along` is below 0 or above 1."""
    cells = len(knots) - 1
    per_width, inner = np.empty(cells), np.empty(cells + 6)
    for knot in range(len(inner)):
        inner[knot] = knots[knot + 1] if knot + 1 < cells else np.nan
    for knot in range(cells):
        per_width[knot] = 1.0 / (knots[knot + 1] - knots[knot])
    rows, values, found = np.empty(_TILE, np.uint32), np.empty(_TILE), np.empty(_TILE, np.uint64)
    for start in range(0, len(ratio), _TILE):
        tile, tile_cells, tile_places = ratio[start : start + _TILE], cell[start:], along[start:]
        count = _set_apart(tile, knots[0], rows, values)
        for row in range(len(tile)):
            tile_cells[row] = tile_places[row] = found[row] = 0
        # Comparing with every knot, six at a time, vectorises, and beats a binary search at a few dozen knots.
        for knot in range(0, cells - 1, 6):
            a, b, c = inner[knot], inner[knot + 1], inner[knot + 2]
            d, e, f = inner[knot + 3], inner[knot + 4], inner[knot + 5]
            for step in range(count):
                x = values[step]
                found[step] += np.uint64(np.int64(x >= a) + (x >= b) + (x >= c) + (x >= d) + (x >= e) + (x >= f))
        for step in range(count):
            tile_cells[rows[step]] = found[step]
            tile_places[rows[step]] = (values[step] - knots[found[step]]) * per_width[found[step]]


@kernel
def sum_pairs(
    offsets: Integers,
    cell: Integers,
    along: Floats,
    target: Floats,
    first_target: float,
    folds: Integers,
    length_slots: Integers,
    same: Floats,
    pairs: Floats,
    cross: Floats,
    targets: Floats,
    by_length: Floats,
) -> None:
    """Add up De Vylder's moments by fold, with each pair of a contract's t periods weighted by 1 / (t − 1).

    `same` is G's diagonal and the one above it, `pairs` plus its transpose is P, and `cross` is r.
    `targets` has the target's squares and its products in pairs. `by_length` has Σ h for each length of history.
    """
    size = pairs.shape[1]
    earlier, raised = np.empty(size), np.empty(len(length_slots), np.uint64)
    for contract in range(len(folds)):
        length = offsets[contract + 1] - offsets[contract]
        fold, slot = folds[contract], length_slots[length]
        # Most periods are free of claims. Those at the first knot are all alike, and are only counted.
        count, total = np.uint64(0), 0.0
        for row in range(np.uint64(offsets[contract]), np.uint64(offsets[contract + 1])):
            total += target[row]
            raised[count] = row
            count += np.uint64((cell[row] != 0) | (along[row] != 0.0))
        idle = float(length - np.int64(count))
        by_length[slot, 0] += idle
        if length > 1:
            share = 1.0 / (length - 1)
            others = (total - first_target) * share
            same[fold, 0, 0] += idle
            cross[fold, 0] += idle * others
            pairs[fold, 0, 0] += 0.5 * idle * (idle - 1.0) * share
            targets[fold, 0] += idle * first_target * first_target
            targets[fold, 1] += idle * first_target * others
        if count > _SHORT_HISTORY:
            for knot in range(size):
                earlier[knot] = 0.0
        for step in range(count):
            row = raised[step]
            low, high = np.uint64(cell[row]), np.uint64(cell[row] + 1)
            right = along[row]
            left = 1.0 - right
            by_length[slot, low] += left
            by_length[slot, high] += right
            if length == 1:
                break
            others = (total - target[row]) * share
            targets[fold, 0] += target[row] * target[row]
            targets[fold, 1] += target[row] * others
            same[fold, 0, low] += left * left
            same[fold, 0, high] += right * right
            same[fold, 1, low] += left * right
            cross[fold, low] += left * others
            cross[fold, high] += right * others
            pairs[fold, low, 0] += left * idle * share
            pairs[fold, high, 0] += right * idle * share
            if count > _SHORT_HISTORY:
                for knot in range(size):
                    pairs[fold, low, knot] += left * earlier[knot]
                    pairs[fold, high, knot] += right * earlier[knot]
                earlier[low] += left * share
                earlier[high] += right * share
            else:
                for before in range(step):
                    other = raised[before]
                    below, above = np.uint64(cell[other]), np.uint64(cell[other] + 1)
                    upper = along[other] * share
                    lower = share - upper
                    pairs[fold, low, below] += left * lower
                    pairs[fold, low, above] += left * upper
                    pairs[fold, high, below] += right * lower
                    pairs[fold, high, above] += right * upper


@kernel
def sum_regressions(
    offsets: Integers,
    cell: Integers,
    along: Floats,
    target: Floats,
    weight: Floats,
    folds: Integers,
    constants: Floats,
    linear_constant: float,
    size: int,
    normal: Floats,
    cross: Floats,
    balance: Floats,
    linear_error: Floats,
) -> None:
    """Add up, by fold and for LANES values of K at once, the regression of each period on the others.

    Period r has the weight w_r and the features Σ w_s h_s / (K + W − w_r), summed over s ≠ r. The flat
    outputs have the shapes normal[fold, knot, knot, K], cross[fold, knot, K] and balance[knot, K].
    `normal` plus its transpose is the normal matrix. `linear_error` is Bühlmann-Straub's on the same task.
    """
    longest = 1
    for contract in range(len(folds)):
        longest = max(longest, offsets[contract + 1] - offsets[contract])
    # For each period, w / (K + W − w)² and w × target / (K + W − w); then their sums over the contract.
    pulls, aims = np.empty(longest * LANES), np.empty(longest * LANES)
    sums, rest = np.empty(3 * LANES), np.empty(2 * LANES)
    earlier, earlier_pulls = np.empty(size), np.empty(size * LANES)
    for contract in range(len(folds)):
        start, length = offsets[contract], offsets[contract + 1] - offsets[contract]
        if length == 0:
            continue
        fold = np.int64(folds[contract])
        total = claims = 0.0
        for row in range(np.uint64(start), np.uint64(start + length)):
            total += weight[row]
            claims += weight[row] * target[row]
        for lane in range(2 * LANES):
            sums[lane] = 0.0
        divide_lanes(sums, 2 * LANES, constants, 0, total, total, 1)
        for step in range(length):
            row = np.uint64(start + step)
            own, others, aim = weight[row], total - weight[row], target[row]
            add_lanes(balance, cell[row] * LANES, sums, 2 * LANES, own * (1.0 - along[row]))
            add_lanes(balance, (cell[row] + 1) * LANES, sums, 2 * LANES, own * along[row])
            if length > 1:
                miss = aim - (claims - own * aim) / (linear_constant + others)
                linear_error[fold, 0] += own * aim * aim
                linear_error[fold, 1] += own * miss * miss
            divide_lanes(pulls, step * LANES, constants, 0, others, own, 2)
            divide_lanes(aims, step * LANES, constants, 0, others, own * aim, 1)
            add_lanes(sums, 0, pulls, step * LANES, 1.0)
            add_lanes(sums, LANES, aims, step * LANES, 1.0)
        if length == 1:
            continue
        if length > _SHORT_HISTORY:
            for knot in range(size):
                earlier[knot] = 0.0
            for place in range(size * LANES):
                earlier_pulls[place] = 0.0
        for step in range(length):
            row = np.uint64(start + step)
            low = np.int64(cell[row])
            right = weight[row] * along[row]
            left = weight[row] - right
            subtract_lanes(rest, 0, sums, LANES, aims, step * LANES)
            add_lanes(cross, (fold * size + low) * LANES, rest, 0, left)
            add_lanes(cross, (fold * size + low + 1) * LANES, rest, 0, right)
            subtract_lanes(rest, 0, sums, 0, pulls, step * LANES)
            first = (fold * size + low) * size * LANES
            second = first + size * LANES
            add_lanes(normal, first + low * LANES, rest, 0, 0.5 * left * left)
            add_lanes(normal, first + (low + 1) * LANES, rest, 0, left * right)
            add_lanes(normal, second + (low + 1) * LANES, rest, 0, 0.5 * right * right)
            if length > _SHORT_HISTORY:
                for knot in range(size):
                    add_lanes(normal, first + knot * LANES, rest, 0, left * earlier[knot])
                    add_lanes(normal, first + knot * LANES, earlier_pulls, knot * LANES, -left)
                    add_lanes(normal, second + knot * LANES, rest, 0, right * earlier[knot])
                    add_lanes(normal, second + knot * LANES, earlier_pulls, knot * LANES, -right)
                earlier[low] += left
                earlier[low + 1] += right
                add_lanes(earlier_pulls, low * LANES, pulls, step * LANES, left)
                add_lanes(earlier_pulls, (low + 1) * LANES, pulls, step * LANES, right)
            else:
                for before in range(step):
                    other = np.uint64(start + before)
                    below = np.int64(cell[other]) * LANES
                    upper = weight[other] * along[other]
                    lower = weight[other] - upper
                    subtract_lanes(rest, LANES, rest, 0, pulls, before * LANES)
                    add_lanes(normal, first + below, rest, LANES, left * lower)
                    add_lanes(normal, first + below + LANES, rest, LANES, left * upper)
                    add_lanes(normal, second + below, rest, LANES, right * lower)
                    add_lanes(normal, second + below + LANES, rest, LANES, right * upper)


@kernel
def sum_curves(
    offsets: Integers,
    cell: Integers,
    along: Floats,
    weight: Floats,
    curves: Floats,
    choice: Integers,
    sums: Floats,
) -> None:
    """Σ w g(x) for each contract, where g is row `choice` of `curves`.

    That row has g at each knot and then the rise per cell beyond the last. Below the first knot g is flat.
    """
    beyond = curves.shape[1] - 1
    for contract in range(len(sums)):
        curve = np.uint64(choice[contract])
        total = 0.0
        for row in range(np.uint64(offsets[contract]), np.uint64(offsets[contract + 1])):
            low = curves[curve, np.uint64(cell[row])]
            high = curves[curve, np.uint64(cell[row] + 1)]
            inside = min(max(along[row], 0.0), 1.0)
            value = low + inside * (high - low) + max(along[row] - 1.0, 0.0) * curves[curve, beyond]
            total += weight[row] * value
        sums[contract] = total
