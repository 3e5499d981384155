"""Lay contracts side by side in a tile, and step through their periods. Arrays are as in `layers`.

Nearly every loop then runs across contracts, and vectorises. The longest come first, so those that still have a period
are always the first of the tile.
"""

from typing import NamedTuple

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, helper, inlined, kernel, lean_kernel
from fastcred_kernels.semilinear.layers import remember

#: Rows of the working tile: the weight and claims of a history, and the weight and target of the period forecast from
#: it. The rows from SCRATCH on hold nothing from one step to the next.
TOTAL, CLAIMS, OWN, ACTUAL, SCRATCH = range(5)
WORKING_ROWS = SCRATCH + 4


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
    #: What each memory keeps: by memory and contract, and by memory, layer and contract.
    kept_totals: Floats
    kept_amounts: Floats


@kernel
def line_up(data: Histories) -> tuple[Integers, Integers]:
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


@helper
def start_tile(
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
def leave_out(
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
    own, actual, count = work[OWN], work[ACTUAL], len(starts)
    for k in range(count):
        row = starts[k] + np.uint64(step)
        own[k], actual[k] = data.weight[row], data.target[row]
    for k in range(count):
        pasts[0, 0, k] = work[TOTAL, k] = totals[k] - own[k]
    for k in range(count):
        work[CLAIMS, k] = claims[k] - own[k] * actual[k]
    for k in range(count if pasts.shape[1] > 1 else 0):
        items[k] = data.items[starts[k] + np.uint64(step)]
    for layer in range(pasts.shape[1] - 1):
        amounts, whole, past = data.amounts[layer], wholes[0, layer + 1], pasts[0, layer + 1]
        for k in range(count):
            past[k] = whole[k] - amounts[items[k]]


@helper
def move_on(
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
    weight, gaps, kept = work[SCRATCH], work[SCRATCH + 1], work[SCRATCH + 2]
    for k in range(len(starts)):
        place = starts[k] + np.uint64(step)
        last, row = np.uint64(order[place - np.uint64(1)]), np.uint64(order[place])
        work[OWN, k], work[ACTUAL, k] = data.weight[row], data.target[row]
        # A row is fresh in the period after its own.
        weight[k], items[k], gaps[k] = data.weight[last], data.items[last], data.ages[last] - data.ages[row] - 1.0
        work[TOTAL, k] += weight[k]
        work[CLAIMS, k] += weight[k] * data.target[last]
    for kind in range(len(memories)):
        memory, past = memories[kind], pasts[kind, 0]
        remember(memory, gaps[: len(starts)], kept)
        for k in range(len(starts)):
            past[k] = (past[k] * memory + weight[k]) * kept[k]
        for layer in range(pasts.shape[1] - 1):
            amounts, past = data.amounts[layer], pasts[kind, layer + 1]
            for k in range(len(starts)):
                past[k] = (past[k] * memory + amounts[items[k]]) * kept[k]
