"""Lay contracts side by side in a tile, and step through their periods. Arrays are as in `layers`.

Nearly every loop then runs across contracts, and vectorises. The longest come first, so those that still have a period
are always the first of the tile.
"""

from typing import NamedTuple

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, helper, inlined, kernel

#: Rows of the working tile: the weight and claims of a history, and the weight and target of the period forecast from
#: it. The rows from SCRATCH on hold nothing from one step to the next.
TOTAL, CLAIMS, OWN, ACTUAL, SCRATCH = range(5)
WORKING_ROWS = SCRATCH + 4


class Histories(NamedTuple):
    offsets: Integers
    #: By row.
    weight: Floats
    target: Floats
    #: By row: its item, or 0. `amounts` is by layer and item, and item 0 is empty.
    items: Integers
    amounts: Floats
    #: By contract: the weight, and the weighted mean of the target.
    totals: Floats
    means: Floats
    #: By layer and contract.
    layer_totals: Floats


@kernel
def line_up(data: Histories) -> tuple[Integers, Integers]:
    """The contracts by the number of layers that they reach, the longest first; and where each number starts."""
    offsets, layers, longest = data.offsets, len(data.amounts), 0
    keys = np.zeros(len(data.totals), np.uint32)
    for layer in range(layers):
        amounts = data.layer_totals[layer]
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
    for layer in range(len(wholes) - 1):
        _pick(data.layer_totals[layer], contracts, wholes[layer + 1])
    _pick(data.totals, contracts, wholes[0])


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
        pasts[0, k] = work[TOTAL, k] = totals[k] - own[k]
    for k in range(count):
        work[CLAIMS, k] = claims[k] - own[k] * actual[k]
    for k in range(count if len(pasts) > 1 else 0):
        items[k] = data.items[starts[k] + np.uint64(step)]
    for layer in range(len(pasts) - 1):
        amounts, whole, past = data.amounts[layer], wholes[layer + 1], pasts[layer + 1]
        for k in range(count):
            past[k] = whole[k] - amounts[items[k]]
