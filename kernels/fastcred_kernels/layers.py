"""Credibility on layers of the claims: their edges, the regression that weighs them, and premiums.

Contract j has the rows offsets[j] to offsets[j + 1], and signals[l, r] is the amount of row r in layer l. Under a
memory λ, a row that is a periods older than the latest possible counts λ^a. `ages` is empty if time plays no part.

A history's features are the linear premium, the collective mean M, and for each memory and each constant K:
K M / (K + W) and then each layer's sum over K + W.
"""

from typing import NamedTuple

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, inlined, kernel, summing_kernel

OCTAVES, STEP_BITS = 80, 3
BINS = (OCTAVES << STEP_BITS) + 2
#: The bits of the float at the first bin.
FIRST_BITS = (1023 - OCTAVES // 2) << 52
_TILE = 128
#: Rows of the array that `sum_regression` fills beside its two matrices.
GRADIENT, SIZE, BALANCE, RAMPED_BALANCE, COUNTS = range(5)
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


@inlined
def _fade(total: float, terms: Terms) -> float:
    beyond = max(total - terms.onset, 0.0) / terms.reach
    return 1.0 / (1.0 + beyond * beyond)


@inlined
def _kept(memory: float, age: float) -> float:
    if age == 0.0 or memory == 1.0:
        return 1.0
    return memory if age == 1.0 else memory**age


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


@summing_kernel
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


@summing_kernel
def _add_inner(columns: Floats, count: int, other: Floats, sums: Floats) -> None:
    for feature in range(len(columns)):
        column, total = columns[feature], 0.0
        for k in range(count):
            total += column[k] * other[k]
        sums[feature] += total


@summing_kernel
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
def _list_others(
    start: int, stop: int, weight: Floats, signals: Floats, pasts: Floats, at: int, wholes: Floats, slot: int
) -> None:
    """Give each row the sums of the contract's other rows, and the contract those of all."""
    for layer in range(pasts.shape[1]):
        total = 0.0
        for row in range(start, stop):
            total += signals[layer - 1, row] if layer else weight[row]
        wholes[0, layer, slot] = total
        for row in range(start, stop):
            pasts[0, layer, at + row - start] = total - (signals[layer - 1, row] if layer else weight[row])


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
            kept = _kept(memories[kind], ages[row] if last else ages[row] - ages[order[step + 1]] - 1.0)
            for layer in range(pasts.shape[1]):
                own = signals[layer - 1, row] if layer else weight[row]
                wholes[kind, layer, slot] = (wholes[kind, layer, slot] * memories[kind] + own) * kept
                pasts[kind, layer, at + step] = wholes[kind, layer, slot]


@kernel
def sum_regression(
    offsets: Integers,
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

    With `ages`, those are the earlier rows. `scatter` adds up the outer products of each contract's part of the
    gradient. Both matrices get their lower triangle only, and their size is a multiple of four.
    """
    longest, size, contracts = 1, len(normal), len(offsets) - 1
    for contract in range(contracts):
        longest = max(longest, offsets[contract + 1] - offsets[contract])
    room, shape = _TILE + longest + 8, (len(memories), len(signals) + 1)
    pasts, wholes = np.empty((*shape, room)), np.empty((*shape, _TILE + 8))
    features, scores = np.zeros((size, room)), np.zeros((size, _TILE + 8))
    rows, ends, order = np.empty((8, room)), np.empty(_TILE + 1, np.int64), np.empty(longest, np.int64)
    totals, claims, own, actual, linear, scale = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5]
    whole_totals, whole_claims = rows[6], rows[7]
    count = slots = 0
    for contract in range(contracts):
        start, stop = offsets[contract], offsets[contract + 1]
        total = claimed = 0.0
        if len(ages):
            _oldest_first(ages, start, stop - start, order)
            _list_earlier(order[: stop - start], ages, memories, weight, signals, pasts, count, wholes, slots)
            for step in range(stop - start):
                row = order[step]
                if step:
                    totals[count], claims[count], own[count], actual[count] = total, claimed, weight[row], target[row]
                    count += 1
                total += weight[row]
                claimed += weight[row] * (target[row] - terms.mean)
        else:
            _list_others(start, stop, weight, signals, pasts, count, wholes, slots)
            for row in range(start, stop):
                total += weight[row]
                claimed += weight[row] * (target[row] - terms.mean)
            for row in range(start, stop if stop - start > 1 else start):
                totals[count], claims[count] = total - weight[row], claimed - weight[row] * (target[row] - terms.mean)
                own[count], actual[count] = weight[row], target[row]
                count += 1
        whole_totals[slots], whole_claims[slots], ends[slots] = total, claimed, count
        slots += stop > start
        if max(count, slots) < _TILE and contract < contracts - 1:
            continue
        for k in range(count):
            lift = claims[k] / (terms.constant + totals[k] + 1e-300)
            linear[k] = terms.mean + lift
            # Dear risks vary more, so their rows count for less.
            own[k] = np.sqrt(own[k] / np.sqrt(max(linear[k], 0.0) / terms.level + 0.3))
            scale[k] = own[k] * _fade(totals[k], terms) / terms.level
            actual[k] = own[k] * (actual[k] - terms.mean - lift) / terms.level
        _expand(pasts, count, linear, scale, constants, terms.mean, features)
        _add_products(features, count, normal)
        _add_inner(features, count, own, sums[SIZE])
        _add_inner(features, count, actual, sums[GRADIENT])
        _add_inner(rows[3:4], count, actual, sums[COUNTS, SQUARES:])
        _add_inner(rows[2:3], count, own, sums[COUNTS, MASS:])
        _sum_stretches(features, actual, ends[:slots], scores)
        _add_products(scores, slots, scatter)
        for k in range(slots):
            linear[k] = terms.mean + whole_claims[k] / (terms.constant + whole_totals[k])
            scale[k] = whole_totals[k] * _fade(whole_totals[k], terms)
            own[k], actual[k] = 1.0, whole_totals[k] / (whole_totals[k] + terms.ramp)
        _expand(wholes, slots, linear, scale, constants, terms.mean, scores)
        _add_inner(scores, slots, own, sums[BALANCE])
        _add_inner(scores, slots, actual, sums[RAMPED_BALANCE])
        count = slots = 0


@summing_kernel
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
    layers = len(signals)
    sums, rates = np.empty(layers + 1), np.empty(layers + 1)
    for contract in range(len(lifts)):
        start, stop, lift = np.uint64(offsets[contract]), np.uint64(offsets[contract + 1]), 0.0
        for kind in range(len(memories)):
            for layer in range(layers + 1):
                sums[layer] = rates[layer] = 0.0
            for row in range(start, stop):
                kept = _kept(memories[kind], ages[row]) if len(ages) else 1.0
                sums[0] += kept * weight[row]
                for layer in range(layers):
                    sums[layer + 1] += kept * signals[layer, row]
            for place in range(len(constants)):
                share = 1.0 / (constants[place] + sums[0])
                for layer in range(layers + 1):
                    rates[layer] += share * slopes[kind, place, layer]
            for layer in range(layers + 1):
                lift += rates[layer] * sums[layer]
            for row in range(start, stop if len(by_row) else start):
                part = rates[0] * weight[row]
                for layer in range(layers):
                    part += rates[layer + 1] * signals[layer, row]
                by_row[row] += part * (_kept(memories[kind], ages[row]) if len(ages) else 1.0)
        lifts[contract] = lift
