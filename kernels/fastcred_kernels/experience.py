"""Each contract's own experience, and sums over contracts.

Contract j has the rows offsets[j] to offsets[j + 1], in any order of period.
"""

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, kernel, lean_kernel, summing_kernel

_ONE = np.uint64(1)


@kernel
def sum_contracts(
    offsets: Integers, ratio: Floats, weight: Floats, totals: Floats, means: Floats, spreads: Floats
) -> bool:
    """Fill each contract's weight, weighted mean and weighted squared deviations (zeros if it has no rows).

    Return whether every weight was positive and every sum finite.
    """
    usable = True
    for contract in range(len(totals)):
        start, stop = np.uint64(offsets[contract]), np.uint64(offsets[contract + 1])
        total = claims = spread = 0.0
        row = start
        while row < stop:
            total += weight[row]
            claims += weight[row] * ratio[row]
            usable &= weight[row] > 0.0
            row += _ONE
        mean = claims / total if stop > start else 0.0
        row = start
        while row < stop:
            deviation = ratio[row] - mean
            spread += weight[row] * deviation * deviation
            row += _ONE
        totals[contract], means[contract], spreads[contract] = total, mean, spread
        usable &= spread < np.inf
    return usable


@kernel
def periods_rise(offsets: Integers, period: Integers) -> bool:
    """Whether periods rise within every contract: the quick proof that none is repeated."""
    falls = 0
    later = period[1:]
    for row in range(len(later)):
        falls += later[row] <= period[row]
    for contract in range(len(offsets) - 1):
        start = offsets[contract]
        if 0 < start < offsets[contract + 1]:
            falls -= period[start] <= period[start - 1]
    return falls == 0


@kernel
def may_repeat(offsets: Integers, period: Integers, table: Integers) -> bool:
    """Whether a contract has a period twice. `table` is zeros, a power of two above any history's length."""
    mask = len(table) - 1
    for contract in range(len(offsets) - 1):
        start, stop = offsets[contract], offsets[contract + 1]
        seen = clashes = 0
        for row in range(start, stop):
            bit = 1 << (period[row] & 63)
            clashes |= seen & bit
            seen |= bit
        if clashes != 0:
            # The table holds row numbers plus one, so entries of earlier contracts count as empty.
            for row in range(start, stop):
                slot = ((period[row] * 0x2545F4914F6CDD1D) >> 32) & mask
                while table[slot] > start:
                    if period[table[slot] - 1] == period[row]:
                        return True
                    slot = (slot + 1) & mask
                table[slot] = row + 1
    return False


@summing_kernel
def sum_portfolio(totals: Floats, means: Floats, spreads: Floats) -> tuple[int, float, float, float, float, float]:
    """Contracts with data, Σ W, Σ W², the mean, and the squared deviations within and between contracts."""
    contracts = 0
    weight = squares = claims = within = between = 0.0
    for contract in range(len(totals)):
        contracts += totals[contract] > 0.0
        weight += totals[contract]
        squares += totals[contract] * totals[contract]
        claims += totals[contract] * means[contract]
        within += spreads[contract]
    mean = claims / weight if contracts else 0.0
    for contract in range(len(totals)):
        deviation = means[contract] - mean
        between += totals[contract] * deviation * deviation
    return contracts, weight, squares, mean, within, between


@summing_kernel
def describe_totals(totals: Floats, means: Floats) -> tuple[bool, bool, bool]:
    """Whether some contract's total claims are negative, whether all are whole numbers, and whether some are 1."""
    negative = fractional = ones = 0
    for contract in range(len(totals)):
        claims = totals[contract] * means[contract]
        negative += claims < 0.0
        fractional += abs(claims - np.rint(claims)) > 1e-3
        ones += abs(claims - 1.0) <= 1e-3
    return negative > 0, fractional == 0, ones > 0


@summing_kernel
def sum_credibility(totals: Floats, means: Floats, constant: float, centre: float) -> tuple[float, float, float]:
    """Σ z, Σ z d and Σ z d², where z = W / (W + constant) and d is the contract's mean less `centre`."""
    factors = first = second = 0.0
    for contract in range(len(totals)):
        factor = totals[contract] / (totals[contract] + constant) if totals[contract] > 0.0 else 0.0
        deviation = means[contract] - centre
        factors += factor
        first += factor * deviation
        second += factor * deviation * deviation
    return factors, first, second


@kernel
def price_linear(
    totals: Floats, means: Floats, constant: float, collective: float, premiums: Floats, factors: Floats
) -> None:
    for contract in range(len(totals)):
        factor = totals[contract] / (totals[contract] + constant) if totals[contract] > 0.0 else 0.0
        factors[contract] = factor
        premiums[contract] = (1.0 - factor) * collective + factor * means[contract]


@kernel
def report_experience(
    offsets: Integers, totals: Floats, means: Floats, periods: Integers, weights: Floats, shown_means: Floats
) -> None:
    """Fill the columns that stand beside the premium. A contract with no data has no mean."""
    ends = offsets[1:]
    for contract in range(len(totals)):
        periods[contract] = ends[contract] - offsets[contract]
        weights[contract] = totals[contract]
        shown_means[contract] = means[contract] if totals[contract] > 0.0 else np.nan


@lean_kernel
def count_classes(
    offsets: Integers, totals: Floats, means: Floats, spreads: Floats, shift: int, counts: Integers
) -> tuple[float, float, float]:
    """Count contracts by the leading bits of their weight per period, and of Σ w x² / Σ w x.

    Return Σ w, Σ w x and Σ w x².
    """
    weight = claims = squares = 0.0
    ends = offsets[1:]
    for contract in range(len(totals)):
        claimed = totals[contract] * means[contract]
        squared = spreads[contract] + claimed * means[contract]
        weight, claims, squares = weight + totals[contract], claims + claimed, squares + squared
        per_period, size = (
            np.float64(totals[contract] / (ends[contract] - offsets[contract])),
            np.float64(squared / claimed),
        )
        counts[0, per_period.view(np.uint64) >> np.uint64(shift)] += 1
        counts[1, size.view(np.uint64) >> np.uint64(shift)] += 1
    return weight, claims, squares
