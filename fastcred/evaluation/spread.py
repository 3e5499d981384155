"""How a panel's ratios and weights are spread, for plots."""

from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.core.period_totals import PeriodTotals, list_periods
from fastcred.evaluation.ranking import Ranking
from fastcred.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Distribution:
    #: The mass, and the mass times the value.
    ranking: Ranking

    @classmethod
    def of(cls, values: Floats, mass: Floats) -> "Distribution":
        return cls(Ranking.of(values, mass, mass * values))

    def merge(self, other: "Distribution") -> "Distribution":
        return Distribution(self.ranking.merge(other.ranking))

    @property
    def values(self) -> Floats:
        """The mean of each narrow bin, rising."""
        return self.ranking.sums[1] / self.ranking.sums[0]

    @property
    def shares(self) -> Floats:
        return self.ranking.sums[0] / self.ranking.sums[0].sum()

    def quantile(self, level: float) -> float:
        return float(self.values[np.searchsorted(np.cumsum(self.shares)[:-1], level)])


@dataclass(frozen=True, eq=False)
class Spread:
    #: Of the rows' ratios, by weight.
    ratios: Distribution
    #: Of the contracts' total weights.
    weights: Distribution
    periods: PeriodTotals
    #: The rows whose total claims are not a whole number from 0 up, are above 0, and are 1.
    census: Floats

    @property
    def of_counts(self) -> bool:
        """Whether the claims look like counts. Amounts may be whole too, but are seldom 1."""
        other, positive, ones = self.census
        return bool(other == 0 and ones > 0.05 * positive)

    def merge(self, other: "Spread") -> "Spread":
        return Spread(
            self.ratios.merge(other.ratios),
            self.weights.merge(other.weights),
            self.periods.merge(other.periods),
            self.census + other.census,
        )


def measure_spread(block: Block) -> Spread:
    totals = block.experience.weight[block.lengths > 0]
    claims = block.ratio * block.weight
    whole = np.rint(claims)
    census = [((np.abs(claims - whole) > 1e-6) | (whole < 0)).sum(), (whole > 0).sum(), (whole == 1).sum()]
    return Spread(
        Distribution.of(block.ratio, block.weight),
        Distribution.of(totals, np.ones(len(totals))),
        list_periods(block),
        np.array(census, np.float64),
    )
