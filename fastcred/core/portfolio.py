"""A portfolio's size, mean and sums of squares, from which the variances within and between contracts follow."""

import math
from dataclasses import dataclass

from fastcred.core.block import Block, Experience
from fastcred.support.errors import DataError
from fastcred_kernels.experience import describe_totals, sum_portfolio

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
    #: Of the contracts' total claims: whether some are negative, all are whole numbers, and some are 1.
    signed: bool = False
    whole: bool = False
    has_ones: bool = False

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
            signed=self.signed or other.signed,
            whole=self.whole and other.whole,
            has_ones=self.has_ones or other.has_ones,
        )

    @property
    def of_counts(self) -> bool:
        """Whether the claims look like counts. Amounts may be whole too, but are seldom 1. Format 1 cannot tell."""
        return self.whole and self.has_ones and not self.signed and self.mean * self.weight < 30 * self.observations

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


def summarise_portfolio(block: Block, experience: Experience | None = None) -> PortfolioSums:
    """With the block's own experience, unless another is given."""
    experience = experience or block.experience
    contracts, weight, squares, mean, within, between = sum_portfolio(*experience)
    kinds = describe_totals(experience.weight, experience.mean)
    return PortfolioSums(
        block.given_weight is not None, contracts, block.rows, weight, squares, mean, within, between, *kinds
    )


def usable_constant(portfolio: PortfolioSums) -> float:
    """Bühlmann-Straub's K, within bounds, since it may be 0 or infinite."""
    between = portfolio.between_variance if portfolio.observations > portfolio.contracts else 0.0
    average = average_weight(portfolio)
    return min(max(portfolio.within_variance / between if between > 0 else math.inf, average / 1000), average * 30)
