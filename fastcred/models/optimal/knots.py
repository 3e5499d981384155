"""Where to put the knots, from summaries that merge exactly."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fastcred.core.block import Block
from fastcred.core.passes import Estimation
from fastcred.models.shared.histogram import Histogram, count_ratios, place_knots
from fastcred.support.arrays import Floats, allocate, frozen
from fastcred.support.errors import DataError
from fastcred_kernels import hats

MOST_KNOTS = 200


@dataclass(frozen=True, eq=False)
class _Values:
    """The distinct ratios, or enough of them to show that there are too many."""

    values: Floats

    def merge(self, other: "_Values") -> "_Values":
        return _Values(np.union1d(self.values, other.values)[: MOST_KNOTS + 1])


def _list_values(block: Block) -> _Values:
    return _Values(np.unique(block.ratio[block.lengths[block.owner] > 1])[: MOST_KNOTS + 1])


def knot_per_value(claims: str) -> Estimation[Floats]:
    """Every ratio that has an equation: those seen in contracts with two periods or more."""
    found = yield _list_values
    if len(found.values) > MOST_KNOTS:
        raise DataError(
            f"Column {claims!r} has more than {MOST_KNOTS} different ratios, and a table with a knot for each "
            "would be mostly noise. Give knots, or leave smoothing on."
        )
    return frozen(found.values)


def quantile_knots(least: float, greatest: float, quantiles: int) -> Estimation[Floats]:
    return place_knots((yield partial(_count_block, least, greatest)), quantiles)


def _count_block(least: float, greatest: float, block: Block) -> Histogram:
    return count_ratios(block.ratio, least, greatest)


def locate(ratios: Floats, knots: Floats) -> tuple[np.ndarray, Floats]:
    """Each ratio's cell, and how far along it the ratio lies."""
    cell, along = np.empty(len(ratios), np.uint8), allocate(len(ratios))
    hats.locate(frozen(ratios), frozen(knots), cell, along)
    return cell, along
