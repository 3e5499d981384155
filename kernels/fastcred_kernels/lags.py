"""A contract's periods beside each other: their products by the lag between them, and their drift."""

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
        start, stop = np.uint64(offsets[contract]), np.uint64(offsets[contract + 1])
        for row in range(start, stop):
            slot = np.uint64(place[row])
            weight_at[slot], weighted_at[slot] = weight[row], weight[row] * deviation[row]
        for lag in range(lags):
            paired = product = 0.0
            for row in range(start, stop):
                slot = np.uint64(place[row] + lag + 1)
                paired += weight[row] * weight_at[slot]
                product += weight[row] * deviation[row] * weighted_at[slot]
            pairs[lag], products[lag] = paired, product
        for row in range(start, stop):
            weight_at[np.uint64(place[row])] = weighted_at[np.uint64(place[row])] = 0.0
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
            part, centre = 0.0, moment / total
            for lag in range(lags):
                offset = lag - centre
                part += offset * products[lag]
                denominator += offset * offset * pairs[lag]
            contracts += 1
            numerator += part
            squares += part * part
    return contracts, numerator, squares, denominator


@kernel
def sum_drift(
    offsets: Integers,
    place: Integers,
    weight: Floats,
    ratio: Floats,
    totals: Floats,
    means: Floats,
    spreads: Floats,
    period_means: Floats,
    prior: tuple[float, float, float],
    sums: Floats,
) -> float:
    """Compare each contract's periods with its credibility estimate. Return Σ w |x|.

    `prior` is the weight K, the ratio and the place of one more row that each contract is given. With K = 0 the
    estimate is its own mean. sums[0] is for a trend, and sums[1 + p] for a level of period p. Each gets the
    regression's numerator and denominator, and two estimates of the numerator's variance. A period also gets
    Σ w (p less the contract's mean place), Σ w² (x − the period's mean)² and Σ w (1 − credibility).
    """
    constant, collective, middle = prior
    magnitude = numerator = denominator = squares = expected = 0.0
    for contract in range(len(totals)):
        start, stop = np.uint64(offsets[contract]), np.uint64(offsets[contract + 1])
        freedom, total = offsets[contract + 1] - offsets[contract] - (constant == 0.0), totals[contract] + constant
        gap, unheard, centre = collective - means[contract], constant / total, constant * middle
        mean = means[contract] + unheard * gap
        within = (spreads[contract] + totals[contract] * unheard * gap * gap) / max(freedom, 1)
        for row in range(start, stop):
            centre += weight[row] * place[row]
        centre /= total
        part, leverage = constant * (collective - mean) * (middle - centre), constant * (middle - centre) ** 2
        for row in range(start, stop):
            own, period = weight[row], np.uint64(place[row] + 1)
            residual = own * (ratio[row] - mean) if freedom else 0.0
            time, room = place[row] - centre, own * (1.0 - own / total)
            part += residual * time
            leverage += own * time * time
            magnitude += own * abs(ratio[row])
            stray = own * (ratio[row] - period_means[np.uint64(place[row])])
            sums[period, 0] += residual
            sums[period, 1] += room
            sums[period, 2] += residual * residual
            sums[period, 3] += within * room
            sums[period, 4] += own * time
            sums[period, 5] += stray * stray
            sums[period, 6] += own * unheard
        numerator, denominator = numerator + part, denominator + leverage
        squares, expected = squares + part * part, expected + within * leverage
    sums[0, 0], sums[0, 1], sums[0, 2], sums[0, 3] = numerator, denominator, squares, expected
    return magnitude
