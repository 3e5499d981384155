"""Score the forecasts of one period. premiums[c, r] is candidate c's for row r, and `owner` rises.

The metrics are the squared error, Poisson's deviance, the balance and the Gini index, in that order.
"""

from typing import NamedTuple

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, helper, inlined, kernel, summing_kernel
from fastcred_kernels.tiles import LANES, add_products, new_tile, width_for

ERROR, DEVIANCE, BALANCE, GINI = range(4)
#: What `tally_premiums` adds up after the first three metrics.
RENEWED, NEGATIVES, ZEROS = range(3, 6)


class Scored(NamedTuple):
    weight: Floats
    actual: Floats
    premiums: Floats
    #: Logarithms, with 0 for what is not positive.
    log_actual: Floats
    log_premiums: Floats


@inlined
def _deviance(actual: float, premium: float, log_ratio: float) -> float:
    """Infinite where it is not defined."""
    defined = (actual > 0.0) & (premium > 0.0) | (actual == 0.0) & (premium >= 0.0)
    return 2.0 * (actual * log_ratio - actual + premium) if defined else np.inf


@summing_kernel
def tally_premiums(rows: Scored, renewed_weight: Floats, sums: Floats) -> None:
    """Fill sums[what, candidate]."""
    weight, actual, log_actual = rows.weight, rows.actual, rows.log_actual
    for candidate in range(len(rows.premiums)):
        premium, log_premium = rows.premiums[candidate], rows.log_premiums[candidate]
        error = deviance = charged = renewed = 0.0
        negatives = zeros = 0
        for row in range(len(weight)):
            error += weight[row] * (actual[row] - premium[row]) * (actual[row] - premium[row])
            deviance += weight[row] * _deviance(actual[row], premium[row], log_actual[row] - log_premium[row])
            charged += weight[row] * premium[row]
            renewed += renewed_weight[row] * premium[row]
            negatives += premium[row] < 0.0
            zeros += premium[row] == 0.0
        sums[ERROR, candidate], sums[DEVIANCE, candidate], sums[BALANCE, candidate] = error, deviance, charged
        sums[RENEWED, candidate], sums[NEGATIVES, candidate], sums[ZEROS, candidate] = renewed, negatives, zeros


@kernel
def add_influences(
    rows: Scored,
    owner: Integers,
    gini: Floats,
    deviations: Floats,
    gaps: Floats,
    reference: int,
    influences: Floats,
    errors: Floats,
    pooled: Floats,
) -> None:
    """Add each row's pull on each candidate's difference from the reference to influences[metric, candidate, owner].

    A metric is a ratio of sums, so a row pulls by its numerator less the difference, in `gaps`, times its base.
    gini[0, c, r] and gini[1, c, r] are what a unit of claims, and one of weight, add to the numerator of that index.
    `errors` gets the reference's squared errors by owner. pooled[metric] gets the lower triangle of the products of
    the pulls of claims that stray by `deviations`. Its size is a multiple of four.
    """
    candidates, width = len(rows.premiums), width_for(len(owner))
    own = new_tile(4 * candidates, width).reshape(4, candidates, width)
    pulls = new_tile(4 * pooled.shape[1], width).reshape(4, pooled.shape[1], width)
    for start in range(0, len(owner), LANES):
        places, weight, actual = owner[start : start + LANES], rows.weight[start:], rows.actual[start:]
        count, deviation = len(places), deviations[start:]
        for candidate in range(candidates):
            _fill_terms(rows, gini, candidate, start, count, own, pulls)
        for k in range(count):
            errors[np.uint64(places[k])] += own[ERROR, reference, k]
        for metric in range(4):
            by_claims, base, base_pull = metric >= BALANCE, own[metric, reference], pulls[metric, reference]
            for turn in range(1, candidates + 1):
                candidate = (reference + turn) % candidates  # the reference's own row is overwritten last
                gap, term, pull = gaps[metric, candidate], own[metric, candidate], pulls[metric, candidate]
                for k in range(count):
                    term[k] = term[k] - base[k] - gap * weight[k] * (actual[k] if by_claims else 1.0)
                for k in range(count):
                    pull[k] = (pull[k] - base_pull[k] - (gap if by_claims else 0.0)) * deviation[k]
                total = influences[metric, candidate]
                for k in range(count):
                    total[np.uint64(places[k])] += term[k]
            add_products(pulls[metric], candidates, count, pooled[metric])


@helper
def _fill_terms(rows: Scored, gini: Floats, candidate: int, start: int, count: int, own: Floats, pulls: Floats) -> None:
    """By metric: each row's part of the numerator, and what a further unit of claims would add to it."""
    weight, actual, log_actual = rows.weight[start:], rows.actual[start:], rows.log_actual[start:]
    premium, log_premium = rows.premiums[candidate, start:], rows.log_premiums[candidate, start:]
    per_claim, per_weight = gini[0, candidate, start:], gini[1, candidate, start:]
    for k in range(count):
        own[ERROR, candidate, k] = weight[k] * (actual[k] - premium[k]) * (actual[k] - premium[k])
        pulls[ERROR, candidate, k] = -2.0 * premium[k]
    for k in range(count):
        own[DEVIANCE, candidate, k] = weight[k] * _deviance(actual[k], premium[k], log_actual[k] - log_premium[k])
        pulls[DEVIANCE, candidate, k] = -2.0 * log_premium[k]
    for k in range(count):
        own[BALANCE, candidate, k], pulls[BALANCE, candidate, k] = weight[k] * premium[k], 0.0
    for k in range(count):
        own[GINI, candidate, k] = weight[k] * (actual[k] * per_claim[k] + per_weight[k])
        pulls[GINI, candidate, k] = per_claim[k]


@kernel
def sum_residuals(
    owner: Integers,
    starts: Integers,
    band: Integers,
    residuals: Floats,
    contracts: int,
    compared: int,
    members: Integers,
    squares: Floats,
    products: Floats,
) -> None:
    """Over contracts: the square of the residual in each band, and its product with that in the first `compared`.

    `residuals` is by candidate and row, and the sums by band and candidate. `owner` rises anew from each of `starts`.
    """
    cursors, candidates = starts[:-1].copy(), len(residuals)
    own, whole = np.zeros(squares.shape), np.zeros(candidates)
    last_seen, met = np.full(len(members), -1), np.empty(len(members) + 1, np.uint64)
    for contract in range(contracts):
        count = 0
        for period in range(len(cursors)):
            row = np.uint64(cursors[period])
            while row < np.uint64(starts[period + 1]) and owner[row] == contract:
                place = met[count] = np.uint64(band[row])
                count += last_seen[place] != contract
                last_seen[place] = contract
                for candidate in range(candidates):
                    own[place, candidate] += residuals[candidate, row]
                    whole[candidate] += residuals[candidate, row] if band[row] < compared else 0.0
                row += np.uint64(1)
            cursors[period] = row
        for step in range(count):
            place = met[step]
            members[place] += 1
            for candidate in range(candidates):
                squares[place, candidate] += own[place, candidate] * own[place, candidate]
                products[place, candidate] += own[place, candidate] * whole[candidate]
                own[place, candidate] = 0.0
        for candidate in range(candidates):
            whole[candidate] = 0.0


@kernel
def sum_in_bands(
    band: Integers,
    size: Floats,
    weight: Floats,
    actual: Floats,
    variance: Floats,
    premiums: Floats,
    scale: Floats,
    sums: Floats,
    residuals: Floats,
    start: int,
) -> None:
    """Add to sums[band] the rows, sizes, weight, claims, variance and each candidate's premiums.

    `residuals` gets, from `start` on, the claims less each candidate's premiums times its `scale`.
    """
    for row in range(len(band)):
        place = np.uint64(band[row])
        sums[place, 0] += 1.0
        sums[place, 1] += size[row]
        sums[place, 2] += weight[row]
        sums[place, 3] += weight[row] * actual[row]
        sums[place, 4] += variance[row]
        for candidate in range(len(premiums)):
            sums[place, 5 + candidate] += weight[row] * premiums[candidate, row]
    for candidate in range(len(premiums)):
        residual, premium, factor = residuals[candidate, start:], premiums[candidate], scale[candidate]
        for row in range(len(band)):
            residual[row] = weight[row] * (actual[row] - premium[row] * factor)
