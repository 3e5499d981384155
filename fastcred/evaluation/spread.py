"""How a panel's ratios and weights are spread, and a fit's premiums."""

from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.passes import Summaries
from fastcred.core.period_totals import PeriodTotals, list_periods
from fastcred.evaluation.ranking import Ranking
from fastcred.models.shared.fit import Fit
from fastcred.support.arrays import Floats
from fastcred.support.errors import collected_warnings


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


@dataclass(frozen=True, eq=False)
class ColumnSpread:
    """One column of a fit's result, over the contracts."""

    distribution: Distribution
    least: float
    greatest: float

    def merge(self, other: "ColumnSpread") -> "ColumnSpread":
        ends = min(self.least, other.least), max(self.greatest, other.greatest)
        return ColumnSpread(self.distribution.merge(other.distribution), *ends)

    def quantile(self, level: float) -> float:
        """Between two contracts, it is their average."""
        if level in (0, 1):
            return self.greatest if level else self.least
        return (self.distribution.quantile(level - 1e-11) + self.distribution.quantile(level + 1e-11)) / 2

    @property
    def contracts(self) -> int:
        return round(self.distribution.ranking.sums[0].sum())

    @property
    def varies(self) -> bool:
        return self.greatest - self.least > 1e-9 * abs(self.greatest)


def measure_premiums(fit: Fit, outline: Outline, block: Block) -> Summaries:
    """The spread of the premium, and of those of its parts that the fit gives."""
    with collected_warnings():  # they belong to pricing, which gives them itself
        columns = fit._full_rule._pricer(outline)(block)
    found = Summaries()
    for name in columns.keys() & {"premium", "tariff", "experience", "credibility"}:
        if len(values := columns[name][np.isfinite(columns[name])]):
            found[name] = ColumnSpread(Distribution.of(values, np.ones(len(values))), values.min(), values.max())
    return found
