"""The first look at a panel: the ends of its data, and how alike its weights are."""

import math
from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.core.portfolio import PortfolioSums
from fastcred.models.shared.functions import ClaimFunction
from fastcred.models.shared.histogram import Range
from fastcred.support.arrays import Array

#: Up to the first spread of the weights, periods count as alike. From the second on they count as unequal.
_EVEN, _UNEVEN = 0.02, 0.1


@dataclass(frozen=True, eq=False)
class Extent:
    ratio: Range
    target: Range
    #: Of the claims as the table gives them, which a change of weight leaves alone.
    given: Range
    are_totals: bool
    #: Σ 1 / w over rows.
    reciprocals: float
    #: The rows with a positive claim.
    claimed: int
    #: The greatest total weight of a contract.
    largest: float
    #: The lengths of history that occur.
    lengths: Array

    def merge(self, other: "Extent") -> "Extent":
        return Extent(
            self.ratio.merge(other.ratio),
            self.target.merge(other.target),
            self.given.merge(other.given),
            self.are_totals and other.are_totals,
            self.reciprocals + other.reciprocals,
            self.claimed + other.claimed,
            max(self.largest, other.largest),
            np.union1d(self.lengths, other.lengths),
        )

    def spread(self, portfolio: PortfolioSums) -> float:
        """The root of the variance that ignoring the weights would add. It is about their coefficient of variation."""
        return math.sqrt(max(self.reciprocals * portfolio.weight / portfolio.observations**2 - 1, 0.0))

    def evenness(self, portfolio: PortfolioSums) -> float:
        """How far the estimator for equal weights applies. It gives way gradually, so that no premium jumps."""
        return min(max((_UNEVEN - self.spread(portfolio)) / (_UNEVEN - _EVEN), 0.0), 1.0)


def measure_extent(target: ClaimFunction, block: Block) -> Extent:
    ratio, weighted = Range.of(block.ratio), block.given_weight is not None
    return Extent(
        ratio,
        ratio if target.is_identity else Range.of(target.of(block)),
        Range.of(block.values) if weighted and block.are_totals else ratio,
        block.are_totals,
        float(np.reciprocal(block.weight).sum()) if weighted else block.rows,
        int(np.count_nonzero(block.ratio > 0)),
        float(block.experience.weight.max()),
        np.flatnonzero(np.bincount(block.lengths)),
    )
