"""Actual against expected by size of contract, which shows a model that one size pays for at another's cost."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from fastcred.core.passes import Totals
from fastcred.evaluation.holdout import Forecasts
from fastcred.evaluation.ranking import Ranking
from fastcred.support.arrays import Array, Floats

#: The shares of a period's contracts at which one band ends and the next begins.
_EDGES = (0.2, 0.5, 0.8, 0.95, 0.99)
_NAMES = ("smallest 20%", "20% to 50%", "50% to 80%", "80% to 95%", "95% to 99%", "largest 1%", "no history")
_NEW = len(_NAMES) - 1
#: A large portfolio shows gaps too small to matter.
_LEAST_GAP = 0.02
FEWEST_CONTRACTS = 5


def rank_sizes(forecasts: Forecasts) -> Ranking:
    sizes = forecasts.size[~forecasts.is_new]
    return Ranking.of(sizes, np.ones(len(sizes)))


def find_bands(sizes: Ranking, forecasts: Forecasts) -> Array:
    """By row. Contracts of one size stay together, in the band of their middle rank."""
    if not len(sizes.keys):
        return np.full(len(forecasts.size), _NEW)
    counts = sizes.sums[0]
    by_bin = np.searchsorted(_EDGES, (np.cumsum(counts) - counts / 2) / counts.sum())
    return np.where(forecasts.is_new, _NEW, by_bin[sizes.places(forecasts.size)])


@dataclass(frozen=True, eq=False)
class SizeSums(Totals):
    """Bands are on the last axis, and candidates on the one before where there are two."""

    contracts: Array
    forecasts: Floats
    size: Floats
    weight: Floats
    claims: Floats
    #: The variance of the claims, if each row has its share of the whole portfolio's scatter.
    pooled_variance: Floats
    premiums: Floats
    #: Over contracts: the square of the residual in the band, and its product with the residual in all bands of size.
    squares: Floats
    products: Floats


def sum_sizes(contracts: int, periods: list[tuple[Forecasts, Array, Floats]], renewed: Floats) -> SizeSums:
    """Each period comes with its rows' bands and variances. `renewed` is as in `ScoreSums`."""
    bands, candidates = len(_NAMES), len(renewed) - 1
    scale = renewed[-1] / np.where(renewed[:-1] > 0, renewed[:-1], np.nan)[:, None]
    plain, premiums = np.zeros((5, bands)), np.zeros((candidates, bands))
    residuals, present = np.zeros((candidates, bands * contracts)), np.zeros(bands * contracts, bool)
    for forecasts, band, variance in periods:
        claims, charged = forecasts.weight * forecasts.actual, forecasts.weight * forecasts.premiums
        columns = (None, forecasts.size, forecasts.weight, claims, variance)
        plain += [np.bincount(band, column, bands) for column in columns]
        premiums += [np.bincount(band, column, bands) for column in charged]
        cells = band * contracts + forecasts.owner
        residuals[:, cells] += claims - charged * scale
        present[cells] = True
    by_band = residuals.reshape(candidates, bands, contracts)
    squares = np.einsum("mbc,mbc->mb", by_band, by_band)
    products = np.einsum("mbc,mc->mb", by_band, by_band[:, :_NEW].sum(axis=1))
    rows, size, weight, claims, variance = plain
    members = present.reshape(bands, contracts).sum(axis=1)
    return SizeSums(members, rows, size, weight, claims, variance, premiums, squares, products)


@dataclass(frozen=True, eq=False)
class SizeBands:
    """The bands that hold any contract. Arrays are by band, or by candidate and band."""

    names: list[str]
    forecasts: Array
    size: Floats
    weight: Floats
    actual: Floats
    expected: Floats
    actual_over_expected: Floats
    #: By candidate: the same over all contracts with a history. New business that is dear is no fault of any size.
    overall: Floats
    #: Of the gap between the two. A period that is dear for everyone leaves it at zero.
    standard_error: Floats
    #: Whether that gap is beyond noise, and large enough to matter.
    is_off: Array

    @classmethod
    def of(cls, sums: SizeSums) -> "SizeBands":
        kept = np.flatnonzero(sums.forecasts)
        names, sized = [_NAMES[band] for band in kept], kept != _NEW
        if sized.sum() == 1:
            names[0] = "all of one size"
        weight, claims, premiums = sums.weight[kept], sums.claims[kept], sums.premiums[:, kept]
        whole = premiums[:, sized].sum(axis=1, keepdims=True)
        whole, base = (np.where(part > 0, part, np.nan) for part in (whole, premiums))
        share, products, pooled = premiums / whole, sums.products[:, kept], sums.pooled_variance[kept]
        own = sums.squares[:, kept] - 2 * share * products + share**2 * products[:, sized].sum(axis=1, keepdims=True)
        pooled = (1 - share * sized) ** 2 * pooled + share**2 * (pooled[sized].sum() - pooled * sized)
        error = np.sqrt(np.maximum(own, pooled)) / base
        ratio, overall, members = claims / base, claims[sized].sum() / whole, sums.contracts[kept]
        # The 5% of false alarms is shared among the bands.
        limit = stdtrit(np.maximum(members - 1, 1), 1 - 0.025 / len(kept))
        gap = np.abs(ratio - overall)
        is_off = (members >= FEWEST_CONTRACTS) & (gap > limit * error) & (gap > _LEAST_GAP * overall)
        rows = sums.forecasts[kept]
        means = (sums.size[kept] / rows, weight, claims / weight, premiums / weight)
        return cls(names, rows.astype(np.int64), *means, ratio, overall[:, 0], error, is_off)

    @property
    def verdicts(self) -> Array:
        direction = np.where(self.actual_over_expected < self.overall[:, None], "overcharged", "undercharged")
        return np.where(self.is_off, direction, "noise")
