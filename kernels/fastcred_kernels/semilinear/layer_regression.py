"""The regression that weighs layers of the claims. Its arrays are as in `layers`.

A history's features are the linear premium, the collective mean M, and for each memory and each constant K:
K M / (K + W) and then each layer's sum over K + W.
"""

from typing import NamedTuple

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, inlined, kernel, lean_kernel, lean_summing_kernel
from fastcred_kernels.semilinear.layers import remembered

#: Histories are worked on in tiles, padded so that the loops over them have no scalar remainder.
_TILE, _PADDING = 128, 32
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


@inlined
def _fade(total: float, terms: Terms) -> float:
    beyond = max(total - terms.onset, 0.0) * (1.0 / terms.reach)
    return 1.0 / (1.0 + beyond * beyond)


@inlined
def _oldest_first(ages: Floats, start: int, length: int, order: Integers) -> None:
    """Shell's sort, which is one scan of rows that are in order."""
    for step in range(length):
        order[step] = start + step
    gap = 1
    while gap < length // 9:
        gap = 3 * gap + 1
    while gap > 0:
        for step in range(gap, length):
            row, place = order[step], step
            while place >= gap and ages[order[place - gap]] < ages[row]:
                order[place] = order[place - gap]
                place -= gap
            order[place] = row
        gap //= 3


@lean_summing_kernel
def _add_products(columns: Floats, count: int, products: Floats) -> None:
    """Add the inner products of the rows' first `count` items to the lower triangle. Rows come in fours."""
    for i in range(0, len(columns), 2):
        p, q = columns[i], columns[i + 1]
        for j in range(0, i + 2, 4):
            a, b, c, d = columns[j], columns[j + 1], columns[j + 2], columns[j + 3]
            pa = pb = pc = pd = qa = qb = qc = qd = 0.0
            for k in range(count):
                pa, pb, pc, pd = pa + p[k] * a[k], pb + p[k] * b[k], pc + p[k] * c[k], pd + p[k] * d[k]
                qa, qb, qc, qd = qa + q[k] * a[k], qb + q[k] * b[k], qc + q[k] * c[k], qd + q[k] * d[k]
            for k, (upper, lower) in enumerate(((pa, qa), (pb, qb), (pc, qc), (pd, qd))):
                products[i, j + k] += upper
                products[i + 1, j + k] += lower


@lean_summing_kernel
def _add_inner(columns: Floats, count: int, other: Floats, sums: Floats) -> None:
    for feature in range(len(columns)):
        column, total = columns[feature], 0.0
        for k in range(count):
            total += column[k] * other[k]
        sums[feature] += total


@lean_summing_kernel
def _expand(
    pasts: Floats, count: int, linear: Floats, scale: Floats, constants: Floats, mean: float, out: Floats
) -> None:
    """Fill the features of `count` histories, times `scale`. pasts[memory] is the weight and then each layer."""
    for k in range(count):
        out[0, k], out[1, k] = linear[k] * scale[k], mean * scale[k]
    feature = 2
    for past in pasts:
        totals = past[0]
        for constant in constants:
            prior = out[feature]
            for k in range(count):
                prior[k] = scale[k] / (constant + totals[k])
            for layer in range(1, len(past)):
                column, sums = out[feature + layer], past[layer]
                for k in range(count):
                    column[k] = sums[k] * prior[k]
            for k in range(count):
                prior[k] *= constant * mean
            feature += len(past)


@inlined
def _list_earlier(
    order: Integers,
    ages: Floats,
    memories: Floats,
    weight: Floats,
    signals: Floats,
    pasts: Floats,
    at: int,
    wholes: Floats,
    slot: int,
) -> None:
    """Give each row but the first the remembered sums of the rows before it, and the contract those of all."""
    for kind in range(len(memories)):
        for layer in range(pasts.shape[1]):
            wholes[kind, layer, slot] = 0.0
        for step in range(len(order)):
            row, last = order[step], step == len(order) - 1
            # A row is fresh in the period after its own.
            kept = remembered(memories[kind], ages[row] if last else ages[row] - ages[order[step + 1]] - 1.0)
            for layer in range(pasts.shape[1]):
                own = signals[layer - 1, row] if layer else weight[row]
                wholes[kind, layer, slot] = (wholes[kind, layer, slot] * memories[kind] + own) * kept
                pasts[kind, layer, at + step] = wholes[kind, layer, slot]


@kernel
def sum_regression(
    offsets: Integers,
    chosen: Integers,
    weight: Floats,
    target: Floats,
    signals: Floats,
    ages: Floats,
    memories: Floats,
    constants: Floats,
    terms: Terms,
    normal: Floats,
    scatter: Floats,
    sums: Floats,
) -> None:
    """Regress each row's departure from the linear premium on the faded features of the contract's other rows.

    Only the `chosen` contracts count, and they have rows. With `ages`, a row's others are the earlier ones.
    `scatter` adds up the outer products of each contract's part of the
    gradient. Both matrices get their lower triangle only, and their size is a multiple of four.
    """
    longest, size = 1, len(normal)
    for contract in chosen:
        longest = max(longest, offsets[contract + 1] - offsets[contract])
    room, shape = _padded(_TILE + longest) + 8, (len(memories), len(signals) + 1)
    pasts, wholes = np.zeros((*shape, room)), np.zeros((*shape, _TILE + 8))
    features, scores, rows = np.zeros((size, room)), np.zeros((size, _TILE + 8)), np.zeros((8, room))
    ends, order, done = np.empty(_TILE, np.int64), np.empty(longest, np.int64), 0
    while done < len(chosen):
        count, slots = _gather(
            offsets, chosen[done:], weight, target, signals, ages, memories, order, pasts, wholes, rows, ends
        )
        _add_tile(pasts, wholes, rows, count, ends[:slots], constants, terms, features, scores, normal, scatter, sums)
        done += slots


@inlined
def _padded(count: int) -> int:
    return (count + _PADDING - 1) // _PADDING * _PADDING


@lean_kernel
def _gather(
    offsets: Integers,
    chosen: Integers,
    weight: Floats,
    target: Floats,
    signals: Floats,
    ages: Floats,
    memories: Floats,
    order: Integers,
    pasts: Floats,
    wholes: Floats,
    rows: Floats,
    ends: Integers,
) -> tuple[int, int]:
    """Fill a tile with the first of these contracts. Return its numbers of rows to forecast, and of contracts."""
    totals, claims, own, actual, whole_totals, whole_claims = rows[0], rows[1], rows[2], rows[3], rows[6], rows[7]
    count = slots = 0
    for contract in chosen[:_TILE]:
        start, stop = offsets[contract], offsets[contract + 1]
        if slots and count + stop - start > _TILE:
            break
        total = claimed = 0.0
        if len(ages):
            _oldest_first(ages, start, stop - start, order)
            _list_earlier(order[: stop - start], ages, memories, weight, signals, pasts, count, wholes, slots)
            for step in range(stop - start):
                row, at = np.uint64(order[step]), np.uint64(count)
                totals[at], claims[at], own[at], actual[at] = total, claimed, weight[row], target[row]
                count += step > 0
                total += weight[row]
                claimed += weight[row] * target[row]
        else:
            first, length, at = np.uint64(start), np.uint64(stop - start), np.uint64(count)
            for row in range(first, first + length):
                total += weight[row]
                claimed += weight[row] * target[row]
            for step in range(length):
                row, place = first + step, at + step
                pasts[0, 0, place] = totals[place] = total - weight[row]
                claims[place], own[place], actual[place] = claimed - weight[row] * target[row], weight[row], target[row]
            wholes[0, 0, slots] = total
            for layer in range(len(signals)):
                amount = 0.0
                for step in range(length):
                    amount += signals[layer, first + step]
                for step in range(length):
                    pasts[0, layer + 1, at + step] = amount - signals[layer, first + step]
                wholes[0, layer + 1, slots] = amount
            count += stop - start if length > 1 else 0
        whole_totals[slots], whole_claims[slots], ends[slots] = total, claimed, count
        slots += 1
    return count, slots


@lean_summing_kernel
def _add_tile(
    pasts: Floats,
    wholes: Floats,
    rows: Floats,
    count: int,
    ends: Integers,
    constants: Floats,
    terms: Terms,
    features: Floats,
    scores: Floats,
    normal: Floats,
    scatter: Floats,
    sums: Floats,
) -> None:
    totals, claims, own, actual, linear, scale = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5]
    padded, slots, per_level = _padded(count), _padded(len(ends)), 1.0 / terms.level
    squares = mass = 0.0
    for k in range(count, padded):
        own[k] = 0.0
    for k in range(padded):
        linear[k] = terms.mean + (claims[k] - terms.mean * totals[k]) / (terms.constant + totals[k] + 1e-300)
    for k in range(padded):
        # Dear risks vary more, so their rows count for less.
        own[k] = np.sqrt(own[k] / np.sqrt(max(linear[k], 0.0) * per_level + 0.3))
    for k in range(padded):
        scale[k] = own[k] * _fade(totals[k], terms) * per_level
    for k in range(padded):
        actual[k] = own[k] * (actual[k] - linear[k]) * per_level
        squares += actual[k] * actual[k]
        mass += own[k] * own[k]
    sums[COUNTS, SQUARES] += squares
    sums[COUNTS, MASS] += mass
    _expand(pasts, padded, linear, scale, constants, terms.mean, features)
    _add_products(features, padded, normal)
    _sum_stretches(features, actual, ends, scores)
    totals, claims = rows[6], rows[7]
    for k in range(len(ends), slots):
        totals[k] = claims[k] = 0.0
        for feature in range(len(scores)):
            scores[feature, k] = 0.0
    _add_products(scores, slots, scatter)
    for k in range(slots):
        linear[k] = terms.mean + (claims[k] - terms.mean * totals[k]) / (terms.constant + totals[k] + 1e-300)
        scale[k] = totals[k] * _fade(totals[k], terms)
        own[k], actual[k] = 1.0, totals[k] / (totals[k] + terms.ramp)
    _add_inner(scores, slots, own, sums[GRADIENT])
    _expand(wholes, slots, linear, scale, constants, terms.mean, scores)
    _add_inner(scores, slots, own, sums[BALANCE])
    _add_inner(scores, slots, actual, sums[RAMPED_BALANCE])


@lean_summing_kernel
def _sum_stretches(columns: Floats, other: Floats, ends: Integers, sums: Floats) -> None:
    """sums[i, s] is the inner product of row i with `other` over the stretch that stops at ends[s]."""
    for i in range(0, len(columns), 4):
        k = np.uint64(0)
        for slot in range(len(ends)):
            a = b = c = d = 0.0
            while k < np.uint64(ends[slot]):
                a, b = a + columns[i, k] * other[k], b + columns[i + 1, k] * other[k]
                c, d = c + columns[i + 2, k] * other[k], d + columns[i + 3, k] * other[k]
                k += np.uint64(1)
            sums[i, slot], sums[i + 1, slot], sums[i + 2, slot], sums[i + 3, slot] = a, b, c, d
