"""Credibility on layers of the claims: their edges, and premiums.

Most rows have no claim, so only the others are listed, as items: amounts[l, i] is the amount of item i in layer l.
Under a memory λ, a row that is a periods older than the latest possible counts λ^a. `ages` is empty if time plays no
part.
"""

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, helper, kernel, lean_kernel

_BATCH = 512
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


@helper
def remember(memory: float, ages: Floats, kept: Floats) -> None:
    """Fill `kept` with memory^age. Small whole ages are the rule, and a few products are quicker than a power."""
    odd = False
    for k in range(len(ages)):
        bits, power, share = np.int64(min(max(ages[k], 0.0), 31.0)), memory, 1.0
        for bit in range(5):
            share *= power if bits >> bit & 1 else 1.0
            power *= power
        kept[k] = share
        odd |= bits != ages[k]
    for k in range(len(ages) if odd and memory != 1.0 else 0):
        if not (0.0 <= ages[k] <= 31.0 and ages[k] == np.floor(ages[k])):
            kept[k] = memory ** ages[k]


@kernel
def add_remembered(owner: Integers, amounts: Floats, ages: Floats, memories: Floats, sums: Floats) -> None:
    """Add what each memory keeps of amounts[layer, item] to sums[memory, layer, owner[item]]."""
    kept = np.ones(_BATCH)
    for start in range(0, len(owner), _BATCH):
        places = owner[start : start + _BATCH]
        for kind in range(len(memories)):
            if len(ages):
                remember(memories[kind], ages[start : start + _BATCH], kept)
            for layer in range(len(amounts)):
                amount, total = amounts[layer, start:], sums[kind, layer]
                for k in range(len(places)):
                    total[np.uint64(places[k])] += kept[k] * amount[k]


@kernel
def add_lifts(totals: Floats, amounts: Floats, constants: Floats, slopes: Floats, lifts: Floats) -> None:
    """Add Σ slopes[memory, constant, layer] × amounts[memory, layer] / (K + totals[memory]) for each history."""
    sums = np.empty(_BATCH)
    for start in range(0, len(lifts), _BATCH):
        batch = lifts[start : start + _BATCH]
        for kind in range(len(totals)):
            for place in range(len(constants)):
                for k in range(len(batch)):
                    sums[k] = 0.0
                for layer in range(amounts.shape[1]):
                    slope, amount = slopes[kind, place, layer], amounts[kind, layer, start:]
                    for k in range(len(batch)):
                        sums[k] += slope * amount[k]
                constant, total = constants[place], totals[kind, start:]
                for k in range(len(batch)):
                    batch[k] += sums[k] / (constant + total[k])


@lean_kernel
def balance_and_fade(
    totals: Floats,
    linear: Floats,
    linear_share: float,
    off_balance: float,
    ramp: float,
    onset: float,
    reach: float,
    rise: Floats,
    lifts: Floats,
) -> None:
    """`rise` is the part of the way from the floor to the collective mean that goes with each lift, or with all."""
    for k in range(len(lifts)):
        lift = lifts[k] + linear_share * linear[k]
        lift += off_balance * totals[k] / (totals[k] + ramp) * (lift + (rise[k] if len(rise) > 1 else rise[0]))
        beyond = max(totals[k] - onset, 0.0) / reach
        lifts[k] = (lift + beyond * beyond * linear[k]) / (1.0 + beyond * beyond)


@lean_kernel
def sum_listed(owner: Integers, claims: Floats, weight: Floats, totals: Floats, means: Floats, spreads: Floats) -> None:
    """As `experience.sum_contracts`, given each contract's weight and only its rows with claims."""
    for contract in range(len(totals)):
        means[contract] = spreads[contract] = 0.0
    for item in range(len(owner)):
        means[np.uint64(owner[item])] += claims[item]
        spreads[np.uint64(owner[item])] += weight[item]
    for contract in range(len(totals)):
        means[contract] /= totals[contract] if totals[contract] > 0.0 else 1.0
        spreads[contract] = max(totals[contract] - spreads[contract], 0.0) * means[contract] * means[contract]
    for item in range(len(owner)):
        deviation = claims[item] / weight[item] - means[np.uint64(owner[item])]
        spreads[np.uint64(owner[item])] += weight[item] * deviation * deviation
