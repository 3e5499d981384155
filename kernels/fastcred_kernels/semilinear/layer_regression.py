"""The regression that weighs layers of the claims. Its arrays are as in `layers`.

A history's features are the linear premium; the collective mean M; K M / (K + W) for each memory and each constant K;
and then, layer by layer, the layer's sum over each K + W. Few contracts reach the top layers, and the others need only
the first features.

Contracts are worked on side by side in a tile, a period at a time, so that nearly every loop runs across contracts
and vectorises. The longest come first, and so those that still have a period are always the first of the tile.
"""

from typing import NamedTuple

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, helper, inlined, kernel, lean_kernel
from fastcred_kernels.semilinear.layers import remember
from fastcred_kernels.tiles import LANES, add_inner, add_products, new_tile, padded, width_for

#: Rows of the array that `sum_regression` fills beside its two matrices.
GRADIENT, BALANCE, RAMPED_BALANCE, COUNTS = range(4)
#: Places in the row COUNTS.
SQUARES, MASS = range(2)
#: Rows of the working tile: the weight and claims of a history, those of the period forecast from it, and scratch.
_TOTAL, _CLAIMS, _OWN, _ACTUAL, _LINEAR, _SCALE, _ROOT, _MISS = range(8)


class Terms(NamedTuple):
    mean: float
    #: The unit of money in the regression.
    level: float
    #: Bühlmann-Straub's K.
    constant: float
    #: The rule fades from this total weight on, and is halved at `reach` beyond it.
    onset: float
    reach: float
    #: The total weight that takes half of the off-balance.
    ramp: float


class Histories(NamedTuple):
    offsets: Integers
    #: By row.
    weight: Floats
    target: Floats
    ages: Floats
    #: By row: its item, or 0. `amounts` is by layer and item, and item 0 is empty.
    items: Integers
    amounts: Floats
    #: By contract: the weight, and the weighted mean of the target.
    totals: Floats
    means: Floats
    #: As `sum_lifts` takes them.
    kept_totals: Floats
    kept_amounts: Floats


@kernel
def _line_up(data: Histories) -> tuple[Integers, Integers]:
    """The contracts by the number of layers that they reach, the longest first; and where each number starts."""
    offsets, layers, longest = data.offsets, len(data.amounts), 0
    keys = np.zeros(len(data.totals), np.uint32)
    for layer in range(layers):
        amounts = data.kept_amounts[0, layer]  # the first memory never fades
        for contract in range(len(keys)):
            keys[contract] = layer + 1 if amounts[contract] != 0.0 else keys[contract]
    for contract in range(len(keys)):
        longest = max(longest, offsets[contract + 1] - offsets[contract])
    for contract in range(len(keys)):
        keys[contract] = keys[contract] * (longest + 1) + longest - (offsets[contract + 1] - offsets[contract])
    starts, chosen = np.zeros((layers + 1) * (longest + 1) + 1, np.int64), np.empty(len(keys), np.int64)
    for key in keys:
        starts[key + 1] += 1
    for key in range(1, len(starts)):
        starts[key] += starts[key - 1]
    groups = np.empty(layers + 2, np.int64)
    for group in range(len(groups)):
        groups[group] = starts[group * (longest + 1)]
    for contract in range(len(keys)):
        chosen[np.uint64(starts[keys[contract]])] = contract
        starts[keys[contract]] += 1
    return chosen, groups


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


@kernel
def sum_regression(
    data: Histories,
    order: Integers,
    memories: Floats,
    constants: Floats,
    terms: Terms,
    normal: Floats,
    scatter: Floats,
    sums: Floats,
) -> None:
    """Regress each row's departure from the linear premium on the faded features of the contract's other rows.

    With an `order`, a row's others are the earlier ones. `scatter` adds up the outer products of each contract's part
    of the gradient. Both matrices get their lower triangle only, and their size is a multiple of four.
    """
    chosen, groups = _line_up(data)
    for layers in range(len(groups) - 1):
        group = chosen[groups[layers] : groups[layers + 1]]
        if len(group):
            _sum_group(data, group, layers, order, memories, constants, terms, normal, scatter, sums)


@inlined
def _sum_group(
    data: Histories,
    chosen: Integers,
    layers: int,
    order: Integers,
    memories: Floats,
    constants: Floats,
    terms: Terms,
    normal: Floats,
    scatter: Floats,
    sums: Floats,
) -> None:
    """For contracts that have nothing beyond so many `layers`."""
    kinds, depth, width = len(memories), layers + 1, width_for(len(chosen))
    # By memory: the weight, and then each layer.
    wholes = new_tile(kinds * depth, width).reshape(kinds, depth, width)
    pasts = new_tile(kinds * depth, width).reshape(kinds, depth, width)
    used = 2 + kinds * len(constants) * depth
    size = (used + 3) // 4 * 4
    features, scores, work = new_tile(size, width), new_tile(size, width), new_tile(_MISS + 1, width)
    starts, lengths, items = np.empty(LANES, np.uint64), np.empty(LANES, np.int64), np.empty(LANES, np.uint64)
    totals, claims = np.empty(LANES), np.empty(LANES)
    for first in range(0, len(chosen), LANES):
        contracts = chosen[first : first + LANES]
        count = len(contracts)
        _start_tile(data, contracts, starts, lengths, totals, claims, wholes)
        _add_balance(totals[:count], claims, wholes, constants, terms, work, features[:used], sums)
        _clear(scores[:used], count)
        if len(order):
            _clear(work, count)
            for kind in range(kinds):
                _clear(pasts[kind], count)
        active = count
        for step in range(lengths[0] if lengths[0] > 1 else 0):
            while lengths[active - 1] <= max(step, 1):
                active -= 1
            if not len(order):
                _leave_out(data, starts[:active], step, totals, claims, wholes, items, work, pasts)
            elif step:
                _move_on(data, starts[:active], step, order, memories, items, work, pasts)
            else:
                continue
            _add_forecasts(active, pasts, constants, terms, work, features[:used], scores, sums)
            add_products(features, used, padded(active), normal)
        add_products(scores, used, padded(count), scatter)
        for k in range(padded(count)):
            work[_SCALE, k] = 1.0
        add_inner(scores[:used], padded(count), work[_SCALE], sums[GRADIENT])


@helper
def _clear(tile: Floats, count: int) -> None:
    for row in range(len(tile)):
        for k in range(padded(count)):
            tile[row, k] = 0.0


@helper
def _start_tile(
    data: Histories,
    contracts: Integers,
    starts: Integers,
    lengths: Integers,
    totals: Floats,
    claims: Floats,
    wholes: Floats,
) -> None:
    for k in range(len(contracts)):
        contract = np.uint64(contracts[k])
        starts[k], lengths[k] = data.offsets[contract], data.offsets[contract + np.uint64(1)] - data.offsets[contract]
        totals[k], claims[k] = data.totals[contract], data.totals[contract] * data.means[contract]
    for kind in range(len(data.kept_totals)):
        _pick(data.kept_totals[kind], contracts, wholes[kind, 0])
        for layer in range(wholes.shape[1] - 1):
            _pick(data.kept_amounts[kind, layer], contracts, wholes[kind, layer + 1])


@inlined
def _pick(values: Floats, places: Integers, picked: Floats) -> None:
    for k in range(len(places)):
        picked[k] = values[np.uint64(places[k])]


@helper
def _leave_out(
    data: Histories,
    starts: Integers,
    step: int,
    totals: Floats,
    claims: Floats,
    wholes: Floats,
    items: Integers,
    work: Floats,
    pasts: Floats,
) -> None:
    """Take each contract's row `step`, and the sums of its other rows."""
    own, actual, count = work[_OWN], work[_ACTUAL], len(starts)
    for k in range(count):
        row = starts[k] + np.uint64(step)
        own[k], actual[k] = data.weight[row], data.target[row]
    for k in range(count):
        pasts[0, 0, k] = work[_TOTAL, k] = totals[k] - own[k]
    for k in range(count):
        work[_CLAIMS, k] = claims[k] - own[k] * actual[k]
    for k in range(count if pasts.shape[1] > 1 else 0):
        items[k] = data.items[starts[k] + np.uint64(step)]
    for layer in range(pasts.shape[1] - 1):
        amounts, whole, past = data.amounts[layer], wholes[0, layer + 1], pasts[0, layer + 1]
        for k in range(count):
            past[k] = whole[k] - amounts[items[k]]


@helper
def _move_on(
    data: Histories,
    starts: Integers,
    step: int,
    order: Integers,
    memories: Floats,
    items: Integers,
    work: Floats,
    pasts: Floats,
) -> None:
    """Take each contract's row `step` in time, and add the one before it to the sums of the earlier rows."""
    weight, gaps, kept = work[_LINEAR], work[_SCALE], work[_ROOT]
    for k in range(len(starts)):
        place = starts[k] + np.uint64(step)
        last, row = np.uint64(order[place - np.uint64(1)]), np.uint64(order[place])
        work[_OWN, k], work[_ACTUAL, k] = data.weight[row], data.target[row]
        # A row is fresh in the period after its own.
        weight[k], items[k], gaps[k] = data.weight[last], data.items[last], data.ages[last] - data.ages[row] - 1.0
        work[_TOTAL, k] += weight[k]
        work[_CLAIMS, k] += weight[k] * data.target[last]
    for kind in range(len(memories)):
        memory, past = memories[kind], pasts[kind, 0]
        remember(memory, gaps[: len(starts)], kept)
        for k in range(len(starts)):
            past[k] = (past[k] * memory + weight[k]) * kept[k]
        for layer in range(pasts.shape[1] - 1):
            amounts, past = data.amounts[layer], pasts[kind, layer + 1]
            for k in range(len(starts)):
                past[k] = (past[k] * memory + amounts[items[k]]) * kept[k]


@inlined
def _linear(total: float, claims: float, terms: Terms) -> float:
    return terms.mean + (claims - terms.mean * total) / (terms.constant + total + 1e-300)


@inlined
def _fade(total: float, terms: Terms) -> float:
    beyond = max(total - terms.onset, 0.0) * (1.0 / terms.reach)
    return 1.0 / (1.0 + beyond * beyond)


@helper
def _add_forecasts(
    count: int,
    pasts: Floats,
    constants: Floats,
    terms: Terms,
    work: Floats,
    features: Floats,
    scores: Floats,
    sums: Floats,
) -> None:
    """Fill the weighted features of one period of each contract, and add to the contracts' parts of the gradient."""
    totals, claims, own, actual = work[_TOTAL], work[_CLAIMS], work[_OWN], work[_ACTUAL]
    linear, scale, root, miss = work[_LINEAR], work[_SCALE], work[_ROOT], work[_MISS]
    size, per_level = padded(count), 1.0 / terms.level
    for k in range(count, size):
        own[k] = totals[k] = claims[k] = 0.0
    for k in range(size):
        linear[k] = _linear(totals[k], claims[k], terms)
    for k in range(size):
        # Dear risks vary more, so their rows count for less.
        root[k] = np.sqrt(own[k] / np.sqrt(max(linear[k], 0.0) * per_level + 0.3))
    for k in range(size):
        scale[k] = root[k] * _fade(totals[k], terms) * per_level
    squares = mass = 0.0
    for k in range(size):
        miss[k] = root[k] * (actual[k] - linear[k]) * per_level
        squares += miss[k] * miss[k]
        mass += root[k] * root[k]
    sums[COUNTS, SQUARES] += squares
    sums[COUNTS, MASS] += mass
    _expand(pasts, size, linear, scale, constants, terms.mean, features)
    for feature in range(len(features)):
        score, column = scores[feature], features[feature]
        for k in range(size):
            score[k] += column[k] * miss[k]


@helper
def _add_balance(
    totals: Floats,
    claims: Floats,
    wholes: Floats,
    constants: Floats,
    terms: Terms,
    work: Floats,
    features: Floats,
    sums: Floats,
) -> None:
    """Add up what each feature would collect from the whole histories."""
    linear, scale, ones, ramped, size = work[_LINEAR], work[_SCALE], work[_ROOT], work[_MISS], padded(len(totals))
    for k in range(len(totals), size):
        linear[k] = scale[k] = ones[k] = ramped[k] = 0.0
    for k in range(len(totals)):
        linear[k] = _linear(totals[k], claims[k], terms)
    for k in range(len(totals)):
        scale[k] = totals[k] * _fade(totals[k], terms)
    for k in range(len(totals)):
        ones[k], ramped[k] = 1.0, totals[k] / (totals[k] + terms.ramp)
    _expand(wholes, size, linear, scale, constants, terms.mean, features)
    add_inner(features, size, ones, sums[BALANCE])
    add_inner(features, size, ramped, sums[RAMPED_BALANCE])


@helper
def _expand(
    pasts: Floats, count: int, linear: Floats, scale: Floats, constants: Floats, mean: float, out: Floats
) -> None:
    """Fill the features of `count` histories, times `scale`."""
    for k in range(count):
        out[0, k] = linear[k] * scale[k]
    for k in range(count):
        out[1, k] = mean * scale[k]
    stride = len(pasts) * len(constants)
    for kind in range(len(pasts)):
        totals = pasts[kind, 0]
        for place in range(len(constants)):
            feature, constant = 2 + kind * len(constants) + place, constants[place]
            prior = out[feature]
            for k in range(count):
                prior[k] = scale[k] / (constant + totals[k])
            for layer in range(1, pasts.shape[1]):
                column, sums = out[feature + layer * stride], pasts[kind, layer]
                for k in range(count):
                    column[k] = sums[k] * prior[k]
            for k in range(count):
                prior[k] *= constant * mean
