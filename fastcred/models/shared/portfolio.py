"""The first pass of every model: the portfolio's size, its mean and its sums of squares."""

import math
from dataclasses import dataclass

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation
from fastcred.support.errors import DataError
from fastcred_kernels.experience import sum_portfolio

_ROUNDING = 1e-15


class TooLittleData(DataError):
    """The structure cannot be estimated. A sector that raises this falls back to the whole portfolio."""


@dataclass(frozen=True)
class PortfolioSums:
    """Only contracts with data count. Squares are centred, so they merge without loss of digits."""

    weighted: bool
    contracts: int
    observations: int
    weight: float
    #: Σ W², over the contracts' total weights.
    weight_squares: float
    mean: float
    within_squares: float
    between_squares: float

    def merge(self, other: "PortfolioSums") -> "PortfolioSums":
        if not (self.contracts and other.contracts):
            return self if self.contracts else other
        weight, gap = self.weight + other.weight, other.mean - self.mean
        return PortfolioSums(
            weighted=self.weighted,
            contracts=self.contracts + other.contracts,
            observations=self.observations + other.observations,
            weight=weight,
            weight_squares=self.weight_squares + other.weight_squares,
            mean=self.mean + gap * (other.weight / weight),
            within_squares=self.within_squares + other.within_squares,
            between_squares=self.between_squares
            + other.between_squares
            + gap * gap * self.weight * (other.weight / weight),
        )

    @property
    def varies(self) -> bool:
        """Whether the ratios differ by more than rounding."""
        deviation = math.sqrt((self.within_squares + self.between_squares) / self.weight)
        return deviation > _ROUNDING * abs(self.mean)

    @property
    def within_variance(self) -> float:
        return self.within_squares / (self.observations - self.contracts) if self.varies else 0.0

    @property
    def between_variance(self) -> float:
        """The unbiased estimate, which may be negative."""
        spread = self.weight - self.weight_squares / self.weight
        if not self.varies or spread <= 0:
            return 0.0
        return (self.between_squares - (self.contracts - 1) * self.within_variance) / spread


def usual_periods(portfolio: PortfolioSums) -> int:
    """The average length of a history, as a whole number from 1 up."""
    return max(round(portfolio.observations / max(portfolio.contracts, 1)), 1)


def average_weight(portfolio: PortfolioSums) -> float:
    """Of a contract's whole history."""
    return portfolio.weight / max(portfolio.contracts, 1)


def summarise_portfolio(block: Block) -> PortfolioSums:
    contracts, *sums = sum_portfolio(*block.experience)
    return PortfolioSums(block.given_weight is not None, contracts, block.rows, *sums)


def survey_portfolio(outline: Outline) -> Estimation[PortfolioSums]:
    portfolio: PortfolioSums = yield summarise_portfolio
    if portfolio.contracts < 2:
        raise TooLittleData(
            f"Column {outline.claims!r} has data for {'only one' if portfolio.contracts else 'no'} contract, "
            "and the variance between contracts takes two or more. Add contracts, or check the contract column."
        )
    if portfolio.observations == portfolio.contracts:
        raise TooLittleData(
            f"Column {outline.claims!r} has only one period for every contract, and the variance within "
            "contracts takes two or more. Add periods, or check that a contract keeps its id from one to the next."
        )
    if not math.isfinite(portfolio.within_squares + portfolio.between_squares + portfolio.weight_squares):
        raise DataError(f"Column {outline.claims!r} or its weights are too large to square. Use a larger unit.")
    return portfolio
