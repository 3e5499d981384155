"""Products of a contract's periods, by the lag between them."""

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, kernel


@kernel
def sum_lags(
    offsets: Integers, place: Integers, periods: int, deviation: Floats, weight: Floats, sums: Floats
) -> tuple[int, float, float, float]:
    """Regress the products of deviations on the lag, with a level of its own for each contract.

    `place` numbers each row's period from 0 to `periods` − 1. A pair weighs the product of its rows' weights.
    With u a contract's weight of pairs at a lag and c its weighted products, add u, c, u², u c and c² to
    sums[lag − 1]. Return the contracts with several lags, the slope's numerator, the sum of squares of the
    contracts' parts of it, and its denominator.
    """
    lags = len(sums)
    weight_at, weighted_at = np.zeros(periods + lags), np.zeros(periods + lags)
    pairs, products = np.empty(lags), np.empty(lags)
    contracts, numerator, squares, denominator = 0, 0.0, 0.0, 0.0
    for contract in range(len(offsets) - 1):
        start, stop = offsets[contract], offsets[contract + 1]
        pairs[:] = 0.0
        products[:] = 0.0
        for row in range(start, stop):
            weight_at[place[row]], weighted_at[place[row]] = weight[row], weight[row] * deviation[row]
        for row in range(start, stop):
            for lag in range(lags):
                pairs[lag] += weight[row] * weight_at[place[row] + lag + 1]
                products[lag] += weighted_at[place[row]] * weighted_at[place[row] + lag + 1]
        for row in range(start, stop):
            weight_at[place[row]] = weighted_at[place[row]] = 0.0
        seen, total, moment = 0, 0.0, 0.0
        for lag in range(lags):
            seen += pairs[lag] > 0.0
            total += pairs[lag]
            moment += pairs[lag] * lag
            sums[lag, 0] += pairs[lag]
            sums[lag, 1] += products[lag]
            sums[lag, 2] += pairs[lag] * pairs[lag]
            sums[lag, 3] += pairs[lag] * products[lag]
            sums[lag, 4] += products[lag] * products[lag]
        if seen > 1:
            part = 0.0
            for lag in range(lags):
                offset = lag - moment / total
                part += offset * products[lag]
                denominator += offset * offset * pairs[lag]
            contracts += 1
            numerator += part
            squares += part * part
    return contracts, numerator, squares, denominator
