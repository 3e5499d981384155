"""The sums of squares and products of the observables, and the unbiased estimators made from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.core.portfolio import PortfolioSums
from fastcred.models.shared.observables import Observable
from fastcred.support.arrays import Floats, frozen
from fastcred.support.errors import DataError
from fastcred_kernels.covariances import average_contracts, subtract_means, sum_products

_ROUNDING = 1e-15


@dataclass(frozen=True, eq=False)
class FunctionMoments:
    """Centred sums for the target and then each function."""

    weight: float
    means: Floats
    within: Floats
    between: Floats
    least_target: float

    def merge(self, other: "FunctionMoments") -> "FunctionMoments":
        if not (self.weight and other.weight):
            return self if self.weight else other
        weight, gap = self.weight + other.weight, other.means - self.means
        share = other.weight / weight
        with np.errstate(all="ignore"):  # `covariances` looks at the result
            between = self.between + other.between + np.outer(gap, gap) * (self.weight * share)
            within = self.within + other.within
        return FunctionMoments(
            weight, self.means + gap * share, within, between, min(self.least_target, other.least_target)
        )

    def select(self, places: Sequence[int]) -> "FunctionMoments":
        square = np.ix_(places, places)
        return FunctionMoments(
            self.weight, self.means[list(places)], self.within[square], self.between[square], self.least_target
        )

    def covariances(self, portfolio: PortfolioSums) -> tuple[Floats, Floats]:
        """Bühlmann and Straub's estimators of a and b, for each pair of observables."""
        if not (np.isfinite(self.within).all() and np.isfinite(self.between).all()):
            raise DataError("The values of a function are too large to square. Use a larger unit or a lower power.")
        deviations = np.sqrt(np.diag(self.within + self.between) / self.weight)
        varies = deviations > _ROUNDING * np.abs(self.means)
        real = np.outer(varies, varies)
        within = real * self.within / (portfolio.observations - portfolio.contracts)
        spread = portfolio.weight - portfolio.weight_squares / portfolio.weight
        if spread <= 0:  # one contract has all the weight but for rounding
            return within, np.zeros_like(within)
        return within, (real * self.between - (portfolio.contracts - 1) * within) / spread


@dataclass(frozen=True, eq=False)
class Centred:
    """A block's observables, measured from those of its first row so that an offset costs no digits."""

    origins: Floats
    #: [observable, contract], and [observable, row] less the contract's mean.
    means: Floats
    deviations: Floats
    least_target: float

    @classmethod
    def of(cls, observables: Sequence[Observable], counts: str | None, block: Block) -> "Centred":
        count = len(observables)
        origins, means, deviations = np.zeros(count), np.empty((count, block.contracts)), np.empty((count, block.rows))
        least = np.inf
        for place, observable in enumerate(observables):
            values = observable.of(block, counts)
            if block.rows:
                origins[place], least = values[0], least if place else float(values.min())
            totals = block.experience.weight
            average_contracts(block.offsets, values, block.weight, totals, origins[place], means[place])
            subtract_means(block.offsets, values, origins[place], means[place], deviations[place])
        return cls(origins, means, deviations, least)


def sum_moments(observables: Sequence[Observable], counts: str | None, block: Block) -> FunctionMoments:
    distinct = [part for place, part in enumerate(observables) if observables.index(part) == place]
    centred, totals = Centred.of(distinct, counts, block), block.experience.weight
    weight = float(totals.sum())
    with np.errstate(all="ignore"):
        means = np.einsum("pj,j->p", centred.means, totals) / (weight or 1.0)
        between = products(centred.means - means[:, None], totals)
    within = products(centred.deviations, block.weight)
    moments = FunctionMoments(weight, centred.origins + means, within, between, centred.least_target)
    return moments.select([distinct.index(part) for part in observables])


def products(deviations: Floats, weight: Floats) -> Floats:
    sums = np.empty((len(deviations), len(deviations)))
    sum_products(frozen(deviations), weight, sums)
    return sums


def average_from(origins: Floats, observables: Sequence[Observable], counts: str | None, block: Block) -> Floats:
    """[observable, contract]: the contract's mean less the origin, or zero if it has no rows."""
    means, totals = np.empty((len(observables), block.contracts)), block.experience.weight
    for observable, origin, row in zip(observables, origins, means, strict=True):
        average_contracts(block.offsets, observable.of(block, counts), block.weight, totals, origin, row)
    return means
