"""Sums that compare claims with what a tariff expects, by rating factor and by period.

Contract j has the rows offsets[j] to offsets[j + 1].
"""

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, kernel, lean_kernel, summing_kernel

#: Columns of the sums by label. A cell is a contract's rows with one label; c is its claims and e its expected claims.
ACTUAL, EXPECTED, ACTUAL_SQUARES, PRODUCTS, EXPECTED_SQUARES = range(5)


@lean_kernel
def damp(offsets: Integers, claims: Floats, expected: Floats, constant: float, dampings: Floats) -> float:
    """Fill each row with its contract's K / (K + E), and return Σ (that × (claims − E))² over contracts."""
    squares = 0.0
    for contract in range(len(offsets) - 1):
        start, stop = np.uint64(offsets[contract]), np.uint64(offsets[contract + 1])
        actual = total = 0.0
        for row in range(start, stop):
            actual += claims[row]
            total += expected[row]
        damping = constant / (constant + total)
        squares += (damping * (actual - total)) ** 2
        for row in range(start, stop):
            dampings[row] = damping
    return squares


@lean_kernel
def sum_spread(offsets: Integers, claims: Floats, expected: Floats, constant: float, sums: Floats) -> None:
    """Add to the sums that `tariff.spread.Spread` describes. `constant` is a guess at K, and only weighs contracts."""
    for contract in range(len(offsets) - 1):
        start, stop = np.uint64(offsets[contract]), np.uint64(offsets[contract + 1])
        actual = total = squares = products = own = 0.0
        for row in range(start, stop):
            actual += claims[row]
            total += expected[row]
            squares += claims[row] * claims[row]
            products += claims[row] * expected[row]
            own += expected[row] * expected[row]
        sums[0] += start < stop
        sums[1] += actual
        sums[2] += total
        if stop > start + np.uint64(1) and total > 0.0:
            share, heed = 1.0 / total, 1.0 / (constant + total)
            sums[3] += heed * max(squares - actual * share * (2.0 * products - actual * share * own), 0.0)
            sums[4] += heed * (total - own * share)
            sums[5] += heed * heed * (actual * actual - squares)
            sums[6] += heed * heed * (actual * total - products)
            sums[7] += heed * heed * (total * total - own)


@kernel
def sum_labels(offsets: Integers, labels: Integers, claims: Floats, expected: Floats, sums: Floats) -> None:
    cells = np.zeros((len(sums), 2))
    for contract in range(len(offsets) - 1):
        start, stop = np.uint64(offsets[contract]), np.uint64(offsets[contract + 1])
        if start == stop:
            continue
        actual = total = 0.0
        steady = True
        for row in range(start, stop):
            actual += claims[row]
            total += expected[row]
            steady &= labels[row] == labels[start]
        for row in range(start, start if steady else stop):
            cells[labels[row], 0] += claims[row]
            cells[labels[row], 1] += expected[row]
        for row in range(start, start + np.uint64(1) if steady else stop):
            label = np.uint64(labels[row])
            if not steady:  # a cell that has been counted is empty
                actual, total = cells[label, 0], cells[label, 1]
                cells[label, 0] = cells[label, 1] = 0.0
            sums[label, ACTUAL] += actual
            sums[label, EXPECTED] += total
            sums[label, ACTUAL_SQUARES] += actual * actual
            sums[label, PRODUCTS] += actual * total
            sums[label, EXPECTED_SQUARES] += total * total


@lean_kernel
def sum_changes(
    offsets: Integers,
    order: Integers,
    labels: Integers,
    relativities: Floats,
    rise: float,
    claims: Floats,
    expected: Floats,
    constant: float,
    sums: Floats,
) -> None:
    """Add to the sums that `tariff.doubtful_labels.Changes` describes. `order` has each contract's rows in time.

    What is expected of a row allows for the credibility of the contract's other rows.
    """
    for contract in range(len(offsets) - 1):
        start, stop, actual, total = np.uint64(offsets[contract]), np.uint64(offsets[contract + 1]), 0.0, 0.0
        for step in range(start + np.uint64(1), stop):
            last, row = np.uint64(order[step - np.uint64(1)]), np.uint64(order[step])
            if labels[row] != labels[last] and relativities[labels[row]] >= rise * relativities[labels[last]]:
                for other in range(start, stop if total == 0.0 else start):
                    actual, total = actual + claims[other], total + expected[other]
                due = expected[row] * (constant + max(actual - claims[row], 0.0)) / (constant + total - expected[row])
                sums[0], sums[1], sums[2] = sums[0] + 1.0, sums[1] + claims[row], sums[2] + due
                sums[3] += (claims[row] - due) ** 2
                sums[4], sums[5] = sums[4] + (claims[row] > 0.0), sums[5] + (claims[last] > 0.0)


@lean_kernel
def cross_labels(first: Integers, second: Integers, expected: Floats, table: Floats) -> None:
    for row in range(len(expected)):
        table[np.uint64(first[row]), np.uint64(second[row])] += expected[row]


@summing_kernel
def compare_periods(
    offsets: Integers,
    place: Integers,
    claims: Floats,
    expected: Floats,
    constant: float,
    giant: float,
    sums: Floats,
    shared: Floats,
) -> int:
    """Compare each row with what is expected of it at its contract's credibility estimate (K + A) / (K + E).

    `sums` gets the columns above for each period. The lower triangle of `shared` gets what the estimates absorb of a
    change in two periods' levels. A contract that expects `giant` in a period counts for half. Returns the number of
    rows with claims.
    """
    spread, claimed = np.zeros(len(sums)), 0
    for contract in range(len(offsets) - 1):
        start, stop = np.uint64(offsets[contract]), np.uint64(offsets[contract + 1])
        actual, total, first = 0.0, 0.0, len(sums)
        for row in range(start, stop):
            actual += claims[row]
            total += expected[row]
            first = min(first, place[row])
            spread[np.uint64(place[row])] = expected[row]
        heed = giant / (giant + total / max(offsets[contract + 1] - offsets[contract], 1))
        risk = heed * (constant + max(actual, 0.0)) / (constant + total)
        for row in range(start, stop):
            period, seen, fitted = np.uint64(place[row]), heed * claims[row], risk * expected[row]
            claimed += claims[row] > 0.0
            sums[period, ACTUAL] += seen
            sums[period, EXPECTED] += fitted
            sums[period, ACTUAL_SQUARES] += seen * seen
            sums[period, PRODUCTS] += seen * fitted
            sums[period, EXPECTED_SQUARES] += fitted * fitted
            share = fitted / (constant + total)
            for other in range(np.uint64(first), period + np.uint64(1)):
                shared[period, other] += share * spread[other]
        for row in range(start, stop):
            spread[np.uint64(place[row])] = 0.0
    return claimed
