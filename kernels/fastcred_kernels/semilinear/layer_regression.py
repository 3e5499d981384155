"""The regression that weighs layers of the claims. Its arrays are as in `layers`.

A history's features are the linear premium; the collective mean M; K M / (K + W) for each constant K;
and then, layer by layer, the layer's sum over each K + W. Few contracts reach the top layers, and the others need only
the first features.
"""

from typing import NamedTuple

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, helper, inlined, kernel
from fastcred_kernels.semilinear.histories import (
    ACTUAL,
    CLAIMS,
    OWN,
    SCRATCH,
    TOTAL,
    WORKING_ROWS,
    Histories,
    leave_out,
    line_up,
    start_tile,
)
from fastcred_kernels.tiles import LANES, add_inner, add_products, new_tile, padded, width_for

#: Rows of the array that `sum_regression` fills beside its two matrices.
GRADIENT, BALANCE, RAMPED_BALANCE, COUNTS = range(4)
#: Places in the row COUNTS.
SQUARES, MASS = range(2)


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


@kernel
def sum_regression(
    data: Histories,
    constants: Floats,
    terms: Terms,
    normal: Floats,
    scatter: Floats,
    sums: Floats,
) -> None:
    """Regress each row's departure from the linear premium on the faded features of the contract's other rows.

    `scatter` adds up the outer products of each contract's part of the gradient. Both matrices get their lower triangle
    only, and their size is a multiple of four.
    """
    chosen, groups = line_up(data)
    for layers in range(len(groups) - 1):
        group = chosen[groups[layers] : groups[layers + 1]]
        if len(group):
            _sum_group(data, group, layers, constants, terms, normal, scatter, sums)


@inlined
def _sum_group(
    data: Histories,
    chosen: Integers,
    layers: int,
    constants: Floats,
    terms: Terms,
    normal: Floats,
    scatter: Floats,
    sums: Floats,
) -> None:
    """For contracts that have nothing beyond so many `layers`."""
    depth, width = layers + 1, width_for(len(chosen))
    wholes, pasts = new_tile(depth, width), new_tile(depth, width)  # the weight, and then each layer
    used = 2 + len(constants) * depth
    size = (used + 3) // 4 * 4
    features, scores, work = new_tile(size, width), new_tile(size, width), new_tile(WORKING_ROWS, width)
    starts, lengths, items = np.empty(LANES, np.uint64), np.empty(LANES, np.int64), np.empty(LANES, np.uint64)
    totals, claims = np.empty(LANES), np.empty(LANES)
    for first in range(0, len(chosen), LANES):
        contracts = chosen[first : first + LANES]
        count = len(contracts)
        start_tile(data, contracts, starts, lengths, totals, claims, wholes)
        _add_balance(totals[:count], claims, wholes, constants, terms, work, features[:used], sums)
        _clear(scores[:used], count)
        active = count
        for step in range(lengths[0] if lengths[0] > 1 else 0):
            while lengths[active - 1] <= max(step, 1):
                active -= 1
            leave_out(data, starts[:active], step, totals, claims, wholes, items, work, pasts)
            _add_forecasts(active, pasts, constants, terms, work, features[:used], scores, sums)
            add_products(features, used, padded(active), normal)
        add_products(scores, used, padded(count), scatter)
        for k in range(padded(count)):
            work[SCRATCH, k] = 1.0
        add_inner(scores[:used], padded(count), work[SCRATCH], sums[GRADIENT])


@helper
def _clear(tile: Floats, count: int) -> None:
    for row in range(len(tile)):
        for k in range(padded(count)):
            tile[row, k] = 0.0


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
    totals, claims, own, actual = work[TOTAL], work[CLAIMS], work[OWN], work[ACTUAL]
    linear, scale, root, miss = work[SCRATCH], work[SCRATCH + 1], work[SCRATCH + 2], work[SCRATCH + 3]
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
    linear, scale, ones, ramped = work[SCRATCH], work[SCRATCH + 1], work[SCRATCH + 2], work[SCRATCH + 3]
    size = padded(len(totals))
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
    for place in range(len(constants)):
        constant, prior = constants[place], out[2 + place]
        for k in range(count):
            prior[k] = scale[k] / (constant + pasts[0, k])
        for layer in range(1, len(pasts)):
            column, sums = out[2 + place + layer * len(constants)], pasts[layer]
            for k in range(count):
                column[k] = sums[k] * prior[k]
        for k in range(count):
            prior[k] *= constant * mean
