"""Actual against expected in bands of the forecasts, and which bands stand apart from the rest."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.special import stdtrit

from fastcred.core.passes import Totals
from fastcred.evaluation.holdout import Forecasts
from fastcred.support.arrays import Array, Floats, frozen, offsets_of
from fastcred_kernels import scores

#: A large portfolio shows gaps too small to matter.
_LEAST_GAP = 0.02
FEWEST_CONTRACTS = 5


@dataclass(frozen=True, eq=False)
class BandSums(Totals):
    """Bands are on the last axis, and candidates on the one before where there are two."""

    contracts: Array
    forecasts: Floats
    size: Floats
    weight: Floats
    claims: Floats
    #: The variance of the claims, if each row has its share of the whole portfolio's scatter.
    pooled_variance: Floats
    premiums: Floats
    #: Over contracts: the square of the residual in the band, and its product with the residual in the whole.
    squares: Floats
    products: Floats


def sum_bands(periods: list[tuple[Forecasts, Array, Floats]], totals: Floats, bands: int, compared: int) -> BandSums:
    """Each period comes with its rows' bands and variances.

    The first `compared` bands make up the whole. `totals` has each candidate's premiums in it, and last its claims.
    """
    candidates = len(totals) - 1
    scale = totals[-1] / np.where(totals[:-1] > 0, totals[:-1], np.nan)
    starts = offsets_of(np.array([len(band) for _, band, _ in periods], np.int64))
    sums, residuals = np.zeros((bands, 5 + candidates)), np.empty((candidates, starts[-1]))
    owners, places = np.empty((2, starts[-1]), np.int32)
    for (forecasts, band, variance), (start, stop) in zip(periods, pairwise(starts), strict=True):
        owners[start:stop], places[start:stop] = forecasts.owner, band
        columns = frozen(forecasts.size), forecasts.weight, forecasts.actual, variance, frozen(forecasts.premiums)
        scores.sum_in_bands(places[start:stop], *columns, scale, sums, residuals, start)
    members, (squares, products) = np.zeros(bands, np.int64), np.zeros((2, bands, candidates))
    scores.sum_residuals(
        owners, starts, places, residuals, int(owners.max(initial=-1)) + 1, compared, members, squares, products
    )
    rows, size, weight, claims, variance = sums.T[:5]
    return BandSums(members, rows, size, weight, claims, variance, sums.T[5:], squares.T, products.T)


@dataclass(frozen=True, eq=False)
class Bands:
    """The bands that hold any contract. Arrays are by band, or by candidate and band."""

    names: list[str]
    forecasts: Array
    size: Floats
    weight: Floats
    actual: Floats
    expected: Floats
    actual_over_expected: Floats
    #: By candidate: the same over all the bands that are compared, and its standard error.
    overall: Floats
    overall_error: Floats
    #: Of the gap between a band and the whole. A period that is dear for everyone leaves it at zero.
    standard_error: Floats
    #: Whether that gap is beyond noise, and large enough to matter.
    is_off: Array

    @classmethod
    def of(cls, sums: BandSums, all_names: list[str], compared: int) -> "Bands":
        kept = np.flatnonzero(sums.forecasts)
        names, inside = [all_names[band] for band in kept], kept < compared
        weight, claims, premiums = sums.weight[kept], sums.claims[kept], sums.premiums[:, kept]
        whole = premiums[:, inside].sum(axis=1, keepdims=True)
        whole, base = (np.where(part > 0, part, np.nan) for part in (whole, premiums))
        share, products, pooled = premiums / whole, sums.products[:, kept], sums.pooled_variance[kept]
        scatter = products[:, inside].sum(axis=1, keepdims=True)
        overall_error = np.sqrt(np.maximum(scatter, pooled[inside].sum())) / whole
        own = sums.squares[:, kept] - 2 * share * products + share**2 * scatter
        pooled = (1 - share * inside) ** 2 * pooled + share**2 * (pooled[inside].sum() - pooled * inside)
        error = np.sqrt(np.maximum(own, pooled)) / base
        ratio, overall, members = claims / base, claims[inside].sum() / whole, sums.contracts[kept]
        # The 5% of false alarms is shared among the bands.
        limit = stdtrit(np.maximum(members - 1, 1), 1 - 0.025 / len(kept))
        gap = np.abs(ratio - overall)
        is_off = (members >= FEWEST_CONTRACTS) & (gap > limit * error) & (gap > _LEAST_GAP * overall)
        rows = sums.forecasts[kept]
        means = (sums.size[kept] / rows, weight, claims / weight, premiums / weight)
        return cls(names, rows.astype(np.int64), *means, ratio, overall[:, 0], overall_error[:, 0], error, is_off)

    @property
    def verdicts(self) -> Array:
        direction = np.where(self.actual_over_expected < self.overall[:, None], "overcharged", "undercharged")
        return np.where(self.is_off, direction, "noise")

    def of_candidate(self, place: int) -> "Bands":
        by_candidate = ("expected", "actual_over_expected", "overall", "overall_error", "standard_error", "is_off")
        return replace(self, **{name: getattr(self, name)[[place]] for name in by_candidate})
