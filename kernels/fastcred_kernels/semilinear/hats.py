"""Piecewise linear functions of the claim: their knots, their moments, and premiums from them.

A ratio in `cell` i, a fraction `along` of the way to the next knot, has the hat values 1 − along at knot i
and along at knot i + 1. `target` is the forecast quantity of each row, less its collective mean.
"""

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, inlined, kernel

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
    linear: tuple[float, float],
    length_slots: Integers,
    same: Floats,
    pairs: Floats,
    cross: Floats,
    gradient: Floats,
    scatter: Floats,
    by_length: Floats,
) -> None:
    """Add up De Vylder's moments, with each pair of a contract's t periods weighted by 1 / (t − 1).

    `same` is G's diagonal and the one above it, `pairs` plus its transpose is P, and `cross` is r. `by_length` has
    Σ h for each length of history.

    A row's residual from the linear premium is linear[0] × the others' mean target − linear[1] × its own. `gradient`
    is Σ h × residual, and `scatter` plus its transpose has the outer products of each contract's part of it. The
    place after the knots is that of the target itself, and in `cross` the next has its squares.
    """
    size = len(pairs)
    last = np.uint64(size)
    earlier, raised = np.empty(size), np.empty(len(length_slots), np.uint64)
    places, parts = np.empty(2 * _SHORT_HISTORY + size, np.uint64), np.empty(2 * _SHORT_HISTORY + size)
    for contract in range(len(offsets) - 1):
        length = offsets[contract + 1] - offsets[contract]
        slot = length_slots[length]
        # Most periods are free of claims. Those at the first knot are all alike, and are only counted.
        count, total = np.uint64(0), 0.0
        for row in range(np.uint64(offsets[contract]), np.uint64(offsets[contract + 1])):
            total += target[row]
            raised[count] = row
            count += np.uint64((cell[row] != 0) | (along[row] != 0.0))
        idle = float(length - np.int64(count))
        by_length[slot, 0] += idle
        for step in range(count):
            right = min(max(along[raised[step]], 0.0), 1.0)
            by_length[slot, cell[raised[step]]] += 1.0 - right
            by_length[slot, cell[raised[step]] + 1] += right
        if length < 2:
            continue
        share = 1.0 / (length - 1)
        others = (total - first_target) * share
        same[0, 0] += idle
        cross[0] += idle * others
        pairs[0, 0] += 0.5 * idle * (idle - 1.0) * share
        cross[size] += idle * first_target * others
        cross[size + 1] += idle * first_target * first_target
        idle_part = idle * (linear[0] * others - linear[1] * first_target)
        own_part, entries = idle_part * first_target, 2 * np.int64(count)
        if count > _SHORT_HISTORY:
            entries = size
            for knot in range(size):
                earlier[knot], places[knot], parts[knot] = 0.0, knot, 0.0
        for step in range(np.int64(count)):
            row = raised[step]
            low, high = np.uint64(cell[row]), np.uint64(cell[row] + 1)
            right = min(max(along[row], 0.0), 1.0)
            left = 1.0 - right
            others = (total - target[row]) * share
            residual = linear[0] * others - linear[1] * target[row]
            own_part += residual * target[row]
            cross[size] += target[row] * others
            cross[size + 1] += target[row] * target[row]
            same[0, low] += left * left
            same[0, high] += right * right
            same[1, low] += left * right
            cross[low] += left * others
            cross[high] += right * others
            pairs[low, 0] += left * idle * share
            pairs[high, 0] += right * idle * share
            if count > _SHORT_HISTORY:
                for knot in range(size):
                    pairs[low, knot] += left * earlier[knot]
                    pairs[high, knot] += right * earlier[knot]
                earlier[low] += left * share
                earlier[high] += right * share
                parts[low] += left * residual
                parts[high] += right * residual
            else:
                places[2 * step], parts[2 * step] = low, left * residual
                places[2 * step + 1], parts[2 * step + 1] = high, right * residual
                for before in range(step):
                    other = raised[before]
                    lower_knot, upper_knot = np.uint64(cell[other]), np.uint64(cell[other] + 1)
                    upper = min(max(along[other], 0.0), 1.0) * share
                    lower = share - upper
                    pairs[low, lower_knot] += left * lower
                    pairs[low, upper_knot] += left * upper
                    pairs[high, lower_knot] += right * lower
                    pairs[high, upper_knot] += right * upper
        gradient[0] += idle_part
        gradient[last] += own_part
        scatter[0, 0] += 0.5 * idle_part * idle_part
        scatter[0, last] += idle_part * own_part
        scatter[last, last] += 0.5 * own_part * own_part
        for entry in range(entries):
            place, part = places[entry], parts[entry]
            gradient[place] += part
            scatter[place, place] += 0.5 * part * part
            scatter[place, 0] += part * idle_part
            scatter[place, last] += part * own_part
            for before in range(entry):
                scatter[place, places[before]] += part * parts[before]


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
