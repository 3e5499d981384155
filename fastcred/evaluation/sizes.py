"""Actual against expected by size of contract, which shows a model that one size pays for at another's cost."""

import numpy as np

from fastcred.evaluation.bands import Bands, BandSums, sum_bands
from fastcred.evaluation.holdout import Forecasts
from fastcred.evaluation.ranking import Ranking
from fastcred.support.arrays import Array, Floats

#: The shares of a period's contracts at which one band ends and the next begins.
_EDGES = (0.2, 0.5, 0.8, 0.95, 0.99)
_NAMES = ("smallest 20%", "20% to 50%", "50% to 80%", "80% to 95%", "95% to 99%", "largest 1%", "no history")
_NEW = len(_NAMES) - 1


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


def sum_sizes(periods: list[tuple[Forecasts, Array, Floats]], renewed: Floats) -> BandSums:
    """New business that is dear is no fault of any size, so it is no part of the whole."""
    return sum_bands(periods, renewed, len(_NAMES), _NEW)


def size_bands(sums: BandSums) -> Bands:
    names = list(_NAMES)
    if np.count_nonzero(sums.forecasts[:_NEW]) == 1:
        names[:_NEW] = ["all of one size"] * _NEW
    return Bands.of(sums, names, _NEW)
