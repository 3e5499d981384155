"""The best premium from counts, or from single claims."""

from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.models.learning.rule import LayeredRule
from fastcred.models.optimal.curves import Curves, likeness
from fastcred.models.optimal.fit import OptimalSemilinearFit
from fastcred.models.optimal.joint.bases import Basis, Features
from fastcred.support.arrays import Array, Floats, frozen
from fastcred_kernels.semilinear.features import sum_feature_curves


@dataclass(frozen=True, eq=False)
class Rating:
    """The best function in one basis, and how it fared against the amounts alone.

    A lift is a premium less the collective mean. The steps here are lifts less those from the amounts alone.
    """

    basis: Basis
    #: For equal weights.
    curves: Curves | None
    #: Of the curves and the rule together.
    share: float
    gain: float
    standard_error: float
    #: For unequal weights.
    rule: LayeredRule | None = None
    rule_share: float = 0.0

    def steps(self, amounts: OptimalSemilinearFit, lifts: Floats, block: Block, counts: str | None) -> Floats:
        """By contract."""
        steps = np.zeros(block.contracts)
        if self.share > self.rule_share:
            share = (self.share - self.rule_share) * self.likeness(amounts, block.experience.weight, block.lengths)
            steps += share * (self.curve_lifts(block, counts) - lifts)
        if self.rule is not None and self.rule_share:
            steps += self.rule_share * (self.rule.lifts(block, counts, amounts._linear_lifts(block)) - lifts)
        return steps

    def row_steps(self, amounts: OptimalSemilinearFit, lifts: Floats, block: Block, counts: str | None) -> Floats:
        steps, totals = np.zeros(block.rows), block.experience.weight[block.owner]
        if self.share > self.rule_share:
            share = (self.share - self.rule_share) * self.likeness(amounts, totals, block.lengths[block.owner])
            steps += share * (block.weight / totals * self._each(self.basis.features(block, counts), totals) - lifts)
        if self.rule is not None and self.rule_share:
            steps += self.rule_share * (self.rule.row_lifts(block, counts, amounts._linear_row_lifts(block)) - lifts)
        return steps

    def credibility(self, amounts: OptimalSemilinearFit, block: Block) -> Floats:
        totals, alone = block.experience.weight, amounts._credibility(block)
        share = (self.share - self.rule_share) * self.likeness(amounts, totals, block.lengths)
        credibility = (1 - share - self.rule_share) * alone
        if self.share > self.rule_share:
            credibility += share * amounts._discounts(self.curves, totals, 0)
        if self.rule is not None and self.rule_share:
            credibility += self.rule_share * self.rule.credibility(block, amounts._linear_factors(totals))
        return np.clip(credibility, 0, 1)

    def steady_lifts(self, amounts: OptimalSemilinearFit, block: Block, periods: int) -> tuple[Floats, Floats]:
        """For histories of so many periods like each row: the lifts before the blend with the amounts, and after."""
        totals = block.weight * periods
        alone = amounts._steady_lifts(block.ratio, periods, totals)
        own, steps, curve_share = np.zeros(block.rows), np.zeros(block.rows), self.share - self.rule_share
        parts = (curve_share, self.rule_share) if self.share else (self.curves is not None, self.curves is None)
        if self.curves is not None:
            lifts = self._each(self.basis.features(block, "count"), totals)
            own += parts[0] / sum(parts) * lifts
            steps += curve_share * self.likeness(amounts, totals, periods) * (lifts - alone)
        if self.rule is not None:
            lifts = self.rule.steady_lifts(block, "count", amounts._steady_linear(block.ratio, totals), periods)
            own += parts[1] / sum(parts) * lifts
            steps += self.rule_share * (lifts - alone)
        return own, alone + steps

    def likeness(self, amounts: OptimalSemilinearFit, totals: Floats, periods: Array | int) -> Floats | float:
        return likeness(self.curves, totals, periods) if self.curves and amounts._minds_weight else 1.0

    def curve_lifts(self, block: Block, counts: str | None) -> Floats:
        totals = block.experience.weight
        sums = self._sum(block.offsets, self.basis.features(block, counts), block.weight, totals)
        return sums / np.where(totals > 0, totals, 1.0)

    def _each(self, features: Features, totals: Floats) -> Floats:
        """By row: the lift of a history of weight `totals` that is all like it."""
        return self._sum(frozen(np.arange(len(totals) + 1)), features, frozen(np.ones(len(totals))), totals)

    def _sum(self, offsets: Array, features: Features, weights: Floats, totals: Floats) -> Floats:
        """Σ w c over each stretch of rows, where c is the curve of a history of weight `totals`."""
        assert self.curves is not None
        curves, terms = self.curves.for_weights(totals)
        total, sums = np.zeros(len(totals)), np.empty(len(totals))
        for rows, factor in terms:
            sum_feature_curves(offsets, *features, weights, frozen(curves), frozen(rows, np.int64), sums)
            sums *= factor
            total += sums
        return total
