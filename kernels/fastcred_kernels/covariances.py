"""Contract means and covariances of several functions of the claims.

Contract j has the rows offsets[j] to offsets[j + 1], and row r has the items item_offsets[r] to item_offsets[r + 1].
"""

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, kernel, summing_kernel


@kernel
def average_contracts(
    offsets: Integers, values: Floats, weight: Floats, totals: Floats, origin: float, means: Floats
) -> None:
    """Each contract's weighted mean less `origin`, or zero if it has no rows."""
    for contract in range(len(means)):
        total = 0.0
        for row in range(np.uint64(offsets[contract]), np.uint64(offsets[contract + 1])):
            total += weight[row] * (values[row] - origin)
        means[contract] = total / totals[contract] if totals[contract] > 0.0 else 0.0


@kernel
def subtract_means(offsets: Integers, values: Floats, origin: float, means: Floats, deviations: Floats) -> None:
    for contract in range(len(means)):
        for row in range(np.uint64(offsets[contract]), np.uint64(offsets[contract + 1])):
            deviations[row] = (values[row] - origin) - means[contract]


@summing_kernel
def sum_products(deviations: Floats, weight: Floats, products: Floats) -> None:
    """Σ w d_p d_q for every pair of rows of `deviations`."""
    for first in range(len(deviations)):
        for second in range(first + 1):
            left, right = deviations[first], deviations[second]
            total = 0.0
            for place in range(len(weight)):
                total += weight[place] * left[place] * right[place]
            products[first, second] = products[second, first] = total


@kernel
def add_items(item_offsets: Integers, items: Floats, weight: Floats, sums: Floats) -> None:
    """Each row's sum of items, per unit of weight."""
    for row in range(len(sums)):
        total = 0.0
        for item in range(np.uint64(item_offsets[row]), np.uint64(item_offsets[row + 1])):
            total += items[item]
        sums[row] = total / weight[row]


@kernel
def sum_capped(
    offsets: Integers,
    item_offsets: Integers,
    items: Floats,
    divisor: Floats,
    weight: Floats,
    caps: Floats,
    others: Floats,
    means: Floats,
    squares: Floats,
    products: Floats,
) -> None:
    """The moments of Σ min(item, cap) / divisor, for many caps at once.

    Fill means[contract, cap]. Add the squared deviations from them to squares[cap], and their products with
    the deviations others[function, row] to products[function, cap].
    """
    count, longest = len(caps), 1
    for contract in range(len(means)):
        longest = max(longest, offsets[contract + 1] - offsets[contract])
    history = np.empty((longest, count))
    for contract in range(len(means)):
        start, length = offsets[contract], offsets[contract + 1] - offsets[contract]
        mean, total = means[contract], 0.0
        for step in range(length):
            row, values = start + step, history[step]
            own, scale = weight[row], 1.0 / divisor[row]
            for cap in range(count):
                values[cap] = 0.0
            for item in range(item_offsets[row], item_offsets[row + 1]):
                size = items[item]
                for cap in range(count):
                    values[cap] += (size if size < caps[cap] else caps[cap]) * scale
            total += own
            share = own / total  # a running mean leaves a constant exactly as it is
            for cap in range(count):
                mean[cap] += share * (values[cap] - mean[cap])
        for step in range(length):
            row, values = start + step, history[step]
            own = weight[row]
            for cap in range(count):
                values[cap] -= mean[cap]
            for cap in range(count):
                squares[cap] += own * values[cap] * values[cap]
            for function in range(len(others)):
                other, sums = own * others[function, row], products[function]
                for cap in range(count):
                    sums[cap] += other * values[cap]
