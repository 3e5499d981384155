"""A premium that gives each layer of the claims, and each age, a credibility of its own."""

import math
from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.models.learning.signals import Layers, read_signals
from fastcred.models.shared.portfolio import PortfolioSums
from fastcred.support.arrays import Array, Floats, frozen
from fastcred_kernels.semilinear import layers

TIMELESS = frozen(np.empty(0))


@dataclass(frozen=True, eq=False)
class Form:
    """What a rule is made of, before its coefficients are known."""

    layers: tuple[Layers, ...]
    #: The values of K, and the share of its weight that a period keeps as it grows one older.
    constants: Floats
    memories: Floats
    collective_mean: float
    #: No premium is below it.
    floor: float
    #: From the total weight `onset` on, the rule gives way to the linear premium: by half at `reach` beyond it.
    onset: float
    reach: float
    #: The total weight that bears half of the off-balance. New business bears none.
    ramp: float

    @property
    def shape(self) -> tuple[int, int, int]:
        """By memory and constant, there is a coefficient for the collective mean and one for each layer."""
        return len(self.memories), len(self.constants), 1 + sum(kind.size for kind in self.layers)

    def require(self, outline: Outline) -> None:
        for kind in self.layers:
            kind.require(outline)


@dataclass(frozen=True, eq=False)
class LayeredRule:
    """Before fading and balancing, the premium is a sum with no negative coefficient.

    Its terms are the linear premium; the collective mean M; and for each memory and constant K, K M / (K + W) and each
    layer's sum over K + W. The coefficients of all but the layers add up to 1, so that no history pays M.
    """

    form: Form
    coefficients: Floats
    off_balance: float
    #: Each layer's mean, over that of the claims.
    layer_shares: Floats

    def lifts(self, block: Block, counts: str | None, linear: Floats, ages: Floats = TIMELESS) -> Floats:
        """By contract: the premium less the collective mean, given the same for the linear premium."""
        signals = read_signals(self.form.layers, block, counts)
        return self._blend(block.experience.weight, linear, self._sum(block.offsets, block.weight, signals, ages), 1.0)

    def row_lifts(self, block: Block, counts: str | None, linear: Floats, ages: Floats = TIMELESS) -> Floats:
        """As `lifts`, by row."""
        parts, totals = np.zeros(block.rows), block.experience.weight[block.owner]
        self._sum(block.offsets, block.weight, read_signals(self.form.layers, block, counts), ages, parts)
        return self._blend(totals, linear, parts, block.weight / totals)

    def steady_lifts(self, block: Block, counts: str | None, linear: Floats, periods: int) -> Floats:
        """As `lifts`, where each contract's one row stands for so many like it."""
        totals, signals = frozen(block.weight * periods), read_signals(self.form.layers, block, counts) * periods
        return self._blend(totals, linear, self._sum(block.offsets, totals, signals, TIMELESS), 1.0)

    def credibility(self, block: Block, linear: Floats, ages: Floats = TIMELESS, *, by_row: bool = False) -> Floats:
        """What the premium gains from a unit more of claims in every period, spread over the layers as claims are."""
        slopes = (self.coefficients[2:].reshape(self.form.shape)[..., 1:] @ self.layer_shares)[..., None].copy()
        totals, parts = block.experience.weight, np.zeros(block.rows if by_row else 0)
        # Where age plays no part, a history is as good as one row.
        offsets, weight = (
            (block.offsets, block.weight) if len(ages) or by_row else (frozen(np.arange(len(totals) + 1)), totals)
        )
        sums = self._sum(offsets, weight, np.empty((0, len(weight))), ages, parts, slopes)
        return self._blend(totals[block.owner] if by_row else totals, linear, parts if by_row else sums, 0.0)

    def _sum(
        self,
        offsets: Array,
        weight: Floats,
        signals: Floats,
        ages: Floats,
        by_row: Floats | None = None,
        slopes: Floats | None = None,
    ) -> Floats:
        form, lifts = self.form, np.empty(len(offsets) - 1)
        if slopes is None:
            slopes = self.coefficients[2:].reshape(form.shape).copy()
            slopes[..., 0] *= -form.collective_mean  # K M / (K + W) is M less M W / (K + W)
        shares = frozen(form.memories), frozen(form.constants), slopes
        layers.sum_lifts(offsets, weight, signals, ages, *shares, lifts, np.empty(0) if by_row is None else by_row)
        return lifts

    def _blend(self, totals: Floats, linear: Floats, lifts: Floats, portion: Floats | float) -> Floats:
        form = self.form
        lifts += self.coefficients[0] * linear
        lifts += (
            self.off_balance * totals / (totals + form.ramp) * (lifts + portion * (form.collective_mean - form.floor))
        )
        faded = np.square(np.maximum(totals - form.onset, 0.0) / form.reach)
        return (lifts + faded * linear) / (1 + faded)


def far_weight(portfolio: PortfolioSums, largest: float) -> float:
    """The total weight past which a contract earns credibility whatever the fit found among smaller ones.

    It is ten times the largest contract, and enough to show a difference of a tenth from the mean.
    """
    return max(10 * largest, 100 * portfolio.within_variance / portfolio.mean**2) if portfolio.mean else math.inf


def linear_factors(totals: Floats, constant: float, far: float) -> Floats:
    """Bühlmann-Straub's Z, and at least 1 − far / W."""
    factors = totals / (totals + (constant + 1e-300))
    return factors if constant <= far else np.maximum(factors, 1 - far / np.maximum(totals, far))
