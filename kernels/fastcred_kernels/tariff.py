"""Sums that compare claims with what a tariff expects, by rating factor and by period.

Contract j has the rows offsets[j] to offsets[j + 1].
"""

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, kernel, lean_kernel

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
def cross_labels(first: Integers, second: Integers, expected: Floats, table: Floats) -> None:
    for row in range(len(expected)):
        table[np.uint64(first[row]), np.uint64(second[row])] += expected[row]


@lean_kernel
def compare_periods(
    offsets: Integers,
    place: Integers,
    claims: Floats,
    expected: Floats,
    gradient: Floats,
    information: Floats,
    scatter: Floats,
) -> None:
    """The score of the periods' log levels, given each contract's total: so only its own periods are compared.

    `information` plus its transpose is the score's slope, and `scatter` plus its transpose the outer products of each
    contract's part of it.
    """
    for contract in range(len(offsets) - 1):
        start, stop = np.uint64(offsets[contract]), np.uint64(offsets[contract + 1])
        actual = total = 0.0
        for row in range(start, stop):
            actual += claims[row]
            total += expected[row]
        if actual <= 0.0 or total <= 0.0:
            continue
        own = actual / total
        for row in range(start, stop):
            period, fitted = np.uint64(place[row]), own * expected[row]
            residual, share = claims[row] - fitted, fitted / total
            gradient[period] += residual
            information[period, period] += 0.5 * share * (total - expected[row])
            scatter[period, period] += 0.5 * residual * residual
            for other in range(start, row):
                information[period, np.uint64(place[other])] -= share * expected[other]
                scatter[period, np.uint64(place[other])] += residual * (claims[other] - own * expected[other])
