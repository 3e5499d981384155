"""A premium that gives each layer of the claims, and each age, a credibility of its own."""

import math
from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.portfolio import PortfolioSums
from fastcred.models.learning.signals import Layers, Signals, remembered_totals, sum_remembered
from fastcred.support.arrays import Floats, frozen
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
        memories = self.form.memories
        totals = remembered_totals(block, ages, memories)
        amounts = Signals.of(self.form.layers, block, counts).by_contract(ages, memories)
        return self._blend(block.experience.weight, linear, self._sum(totals, totals[:, None], amounts), 1.0)

    def row_lifts(self, block: Block, counts: str | None, linear: Floats, ages: Floats = TIMELESS) -> Floats:
        """As `lifts`, by row."""
        signals, totals = Signals.of(self.form.layers, block, counts), block.experience.weight[block.owner]
        amounts = signals.remembered(signals.rows, block.rows, ages, self.form.memories)
        return self._blend(totals, linear, self._sum(*self._row_weights(block, ages), amounts), block.weight / totals)

    def steady_lifts(self, block: Block, counts: str | None, linear: Floats, periods: int) -> Floats:
        """As `lifts`, where each contract's one row stands for so many like it."""
        totals = remembered_totals(block, TIMELESS, self.form.memories) * periods
        amounts = Signals.of(self.form.layers, block, counts).by_contract(TIMELESS, self.form.memories) * periods
        return self._blend(totals[0], linear, self._sum(totals, totals[:, None], amounts), 1.0)

    def credibility(self, block: Block, linear: Floats, ages: Floats = TIMELESS, *, by_row: bool = False) -> Floats:
        """What the premium gains from a unit more of claims in every period, spread over the layers as claims are."""
        slopes = (self.coefficients[2:].reshape(self.form.shape)[..., 1:] @ self.layer_shares)[..., None]
        if by_row:
            totals, (kept, own) = block.experience.weight[block.owner], self._row_weights(block, ages)
        else:
            totals, kept = block.experience.weight, remembered_totals(block, ages, self.form.memories)
            own = kept[:, None]
        return self._blend(totals, linear, self._add(np.zeros(len(totals)), kept, own, slopes), 0.0)

    def _row_weights(self, block: Block, ages: Floats) -> tuple[Floats, Floats]:
        """What each memory keeps of each row's whole history, and of the row's own weight."""
        memories, rows = self.form.memories, np.arange(block.rows)
        totals = remembered_totals(block, ages, memories)[:, block.owner]
        return totals, sum_remembered(rows, block.rows, block.weight[None], ages, memories)

    def _sum(self, totals: Floats, weights: Floats, amounts: Floats) -> Floats:
        """The part of the lift that these weights and layers bring to histories of these totals."""
        slopes = self.coefficients[2:].reshape(self.form.shape)
        # K M / (K + W) is M less M W / (K + W).
        lifts = self._add(np.zeros(totals.shape[1]), totals, weights, -self.form.collective_mean * slopes[..., :1])
        return self._add(lifts, totals, amounts, slopes[..., 1:])

    def _add(self, lifts: Floats, totals: Floats, amounts: Floats, slopes: Floats) -> Floats:
        layers.add_lifts(frozen(totals), frozen(amounts), frozen(self.form.constants), frozen(slopes), lifts)
        return lifts

    def _blend(self, totals: Floats, linear: Floats, lifts: Floats, portion: Floats | float) -> Floats:
        form = self.form
        rise = np.atleast_1d(portion * float(form.collective_mean - form.floor))
        shape = (
            float(self.coefficients[0]),
            float(self.off_balance),
            float(form.ramp),
            float(form.onset),
            float(form.reach),
        )
        layers.balance_and_fade(frozen(totals), frozen(linear), *shape, rise, lifts)
        return lifts


def far_weight(portfolio: PortfolioSums, largest: float) -> float:
    """The total weight past which a contract earns credibility whatever the fit found among smaller ones.

    It is ten times the largest contract, and enough to show a difference of a tenth from the mean.
    """
    return max(10 * largest, 100 * portfolio.within_variance / portfolio.mean**2) if portfolio.mean else math.inf


def linear_factors(totals: Floats, constant: float, far: float) -> Floats:
    """Bühlmann-Straub's Z, and at least 1 − far / W."""
    factors = totals / (totals + (constant + 1e-300))
    return factors if constant <= far else np.maximum(factors, 1 - far / np.maximum(totals, far))
