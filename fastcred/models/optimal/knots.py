"""Where to put the knots, from summaries that merge exactly."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fastcred.core.block import Block
from fastcred.core.passes import Estimation
from fastcred.models.learning.extent import Extent
from fastcred.models.shared.histogram import Histogram, count_ratios, place_knots
from fastcred.support.arrays import Floats, allocate, frozen
from fastcred.support.errors import DataError
from fastcred_kernels.semilinear import hats

MOST_KNOTS = 200


_QUANTILES = 16


def choose_knots(
    given: int | tuple[float, ...] | None, smoothing: bool, extent: Extent, unit: float, claims: str
) -> Estimation[Floats]:
    """Knots come from the claims as given, over the usual weight, so that a slight change of weight adds none."""
    scale = 1 / unit if extent.are_totals else 1.0
    least, greatest = extent.given.least, extent.given.greatest
    if least == greatest:
        return frozen(np.unique([extent.ratio.least, extent.ratio.greatest]))
    if isinstance(given, tuple):
        return frozen(np.unique(np.clip([least * scale, *given, greatest * scale], least * scale, greatest * scale)))
    if smoothing or given is not None:
        return frozen(place_knots((yield partial(_count_block, least, greatest)), given or _QUANTILES) * scale)
    values = (yield _list_values).values
    if len(values) > MOST_KNOTS:
        raise DataError(
            f"Column {claims!r} has more than {MOST_KNOTS} different ratios, and a table with a knot for each "
            "would be mostly noise. Give knots, or leave smoothing on."
        )
    return frozen(values * scale)


@dataclass(frozen=True, eq=False)
class _Values:
    """The distinct claims of contracts with two periods or more, or enough of them to show that they are too many."""

    values: Floats

    def merge(self, other: "_Values") -> "_Values":
        return _Values(np.union1d(self.values, other.values)[: MOST_KNOTS + 1])


def _list_values(block: Block) -> _Values:
    return _Values(np.unique(block.values[block.lengths[block.owner] > 1])[: MOST_KNOTS + 1].astype(np.float64))


def _count_block(least: float, greatest: float, block: Block) -> Histogram:
    return count_ratios(
        block.ratio if block.given_weight is None else frozen(block.values, np.float64), least, greatest
    )


def locate(ratios: Floats, knots: Floats) -> tuple[np.ndarray, Floats]:
    """Each ratio's cell, and how far along it the ratio lies."""
    cell, along = np.empty(len(ratios), np.uint8), allocate(len(ratios))
    hats.locate(frozen(ratios), frozen(knots), cell, along)
    return cell, along
