"""The parts of a rating factor while it is being estimated, each with a credibility of its own."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from fastcred.support.arrays import Array, Floats, frozen
from fastcred_kernels import tariff

_KNOTS, _WAVES = 48, 9
#: The variances of a relativity that are weighed, and the odds on there being no effect at all.
_VARIANCES, _ODDS_ON_NONE = np.append(0.0, 1.35 ** np.arange(-33.0, 6.0))[:, None], 5.0
_LEAST_RELATIVITY = 1e-3


@dataclass(frozen=True, eq=False)
class Effect(ABC):
    """It sorts a factor's labels into bins, and has a relativity for each bin."""

    factor: str
    #: By code of the factor.
    bins: Array
    relativities: Floats
    variances: Floats | None = field(default=None, kw_only=True)

    def by_code(self) -> Floats:
        return self.relativities[self.bins]

    def errors(self) -> Floats:
        """By bin: the variance of the relativity's logarithm."""
        return np.zeros(len(self.relativities)) if self.variances is None else self.variances

    @abstractmethod
    def refitted(self, sums: Floats, expected: Floats, dispersion: float, *, tuning: bool) -> Self:
        """`sums` are those of the last pass, and `expected` is by bin, without this effect.

        `dispersion` is the variance of a contract's claims per unit expected. The variance between bins is found
        anew if `tuning`.
        """


@dataclass(frozen=True, eq=False)
class LabelEffect(Effect):
    """1 + Z × (actual over expected − 1), where Z = expected / (expected + constant)."""

    credibility: Floats
    constant: float = np.inf
    odds_on_none: float = _ODDS_ON_NONE

    @classmethod
    def of(cls, factor: str, count: int, bins: Array | None = None) -> Self:
        """With `count` bins, which by default are the factor's codes."""
        return cls(
            factor, frozen(np.arange(count) if bins is None else bins, np.int32), np.ones(count), np.zeros(count)
        )

    def refitted(self, sums: Floats, expected: Floats, dispersion: float, *, tuning: bool) -> Self:
        actual = sums[:, tariff.ACTUAL]
        expected = expected * (actual.sum() / expected.sum())
        constant = _label_constant(sums, expected, self.odds_on_none) if tuning else self.constant
        relativities = np.maximum(1 + (actual - expected) / (expected + constant), _LEAST_RELATIVITY)
        # Labels that show no effect are known no better than a usual label's own data tell.
        prior = min(constant, expected[expected > 0].mean())
        squares, products, own = sums[:, tariff.ACTUAL_SQUARES :].T
        level = np.divide(actual, sums[:, tariff.EXPECTED], out=np.zeros(len(own)), where=own > 0)
        scatter = np.maximum(squares - 2 * level * products + level**2 * own, dispersion * expected * relativities)
        variances = (scatter + dispersion * prior) / ((expected + prior) * relativities) ** 2
        fitted = replace(self, relativities=relativities, credibility=expected / (expected + constant))
        return replace(fitted, constant=constant, variances=variances)


@dataclass(frozen=True, eq=False)
class FixedEffect(Effect):
    """Relativities that the user gave."""

    def refitted(self, sums: Floats, expected: Floats, dispersion: float, *, tuning: bool) -> Self:
        return self


def _label_constant(sums: Floats, expected: Floats, odds: float) -> float:
    """Only what different contracts of one label have in common counts, so one huge claim is no evidence."""
    present = sums[:, tariff.EXPECTED] > 0
    (actual, before, squares, products, own), expected = sums[present].T, expected[present]

    def scatter(level: Floats) -> Floats:
        return np.maximum(squares - 2 * level * products + level**2 * own, 0.0)

    shared = np.maximum(1 - own / before**2, 0.0)
    freedom = (expected * shared).sum()
    if len(actual) < 2 or freedom < 1e-9 * expected.sum():
        return np.inf
    within = max(scatter(actual / before).sum() / freedom, 1e-9 * expected.mean())
    sizes = expected * np.sqrt(shared) / within
    evidence = ((actual - expected) ** 2 - scatter(expected / before)) / within**2 + sizes
    usual = sizes.sum() / np.count_nonzero(sizes)
    credibility = float(_shrinkage(evidence, sizes, np.array([usual]), odds)[0] * usual)
    # A trace of credibility is none, so that noise leaves no table of labels behind.
    credibility = (credibility - 0.002) / 0.998
    return within * usual * max(1 - credibility, 1e-12) / credibility if credibility > 0 else np.inf


def _shrinkage(evidence: Floats, sizes: Floats, at: Floats, odds_on_none: float = _ODDS_ON_NONE) -> Floats:
    """The mean of τ / (1 + size × τ) at these sizes, over the variances τ weighed by their likelihood.

    A score of precision `size` has a square, `evidence`, of size + τ × size² on average.
    """
    totals = 1 + _VARIANCES * sizes
    likelihoods = 0.5 * (evidence * _VARIANCES / totals - np.log(totals)).sum(axis=1)
    likelihoods[0] += np.log(odds_on_none)
    weights = np.exp(likelihoods - likelihoods.max())
    return weights @ (_VARIANCES / (1 + _VARIANCES * at)) / weights.sum()


@dataclass(frozen=True, eq=False)
class CurveEffect(Effect):
    """A log relativity that is a sum of given shapes, with small coefficients. The last bin is the blank's."""

    #: By code, and by bin but the last.
    numbers: Floats
    knots: Floats
    #: By bin and shape.
    shapes: Floats

    def by_code(self) -> Floats:
        return np.where(np.isnan(self.numbers), 1.0, np.interp(self.numbers, self.knots, self.relativities[:-1]))

    def refitted(self, sums: Floats, expected: Floats, dispersion: float, *, tuning: bool) -> Self:
        actual, fitted = sums[:-1, tariff.ACTUAL], (expected * self.relativities)[:-1]
        if not actual.sum() > 0:
            return self
        fitted = fitted * (actual.sum() / fitted.sum())
        shapes, logs = self.shapes - fitted @ self.shapes / fitted.sum(), np.log(self.relativities[:-1])
        sizes, vectors = np.linalg.eigh(shapes.T @ (shapes * fitted[:, None]) / dispersion)
        scores, sizes = (actual - fitted + fitted * logs) @ shapes @ vectors / dispersion, np.maximum(sizes, 0.0)
        shrinkage = _shrinkage(scores**2, sizes, sizes)
        step, variances = shapes @ vectors @ (scores * shrinkage) - logs, (shapes @ vectors) ** 2 @ shrinkage
        step /= max(np.abs(step).max(), 1.0)  # Newton's method overshoots on a steep curve
        return replace(self, relativities=np.append(np.exp(logs + step), 1.0), variances=np.append(variances, 0.0))


@dataclass(frozen=True, eq=False)
class OneWayEffect(CurveEffect):
    """The product of some free curves, with each stretch that goes the wrong way made level."""

    free: tuple[CurveEffect, ...]
    rising: bool

    def refitted(self, sums: Floats, expected: Floats, dispersion: float, *, tuning: bool) -> Self:
        from scipy.optimize import isotonic_regression

        free, heights = list(self.free), np.prod([each.relativities for each in self.free], axis=0)
        for place, each in enumerate(free):
            free[place] = each.refitted(sums, expected * heights / each.relativities, dispersion, tuning=tuning)
            heights = heights * free[place].relativities / each.relativities
        heights[:-1] = isotonic_regression(heights[:-1], weights=expected[:-1] + 1e-300, increasing=self.rising).x
        return replace(self, relativities=heights, free=tuple(free), variances=np.sum([x.errors() for x in free], 0))


def multiplied(effects: Sequence[Effect]) -> dict[str, Floats]:
    """By factor: the relativity of each code."""
    relativities: dict[str, Floats] = {}
    for effect in effects:
        relativities[effect.factor] = relativities.get(effect.factor, 1.0) * effect.by_code()
    return relativities


def plan_curves(name: str, numbers: Floats, rows: Floats, rising: Array) -> list[CurveEffect]:
    """A slope and a ripple, apart, since the data may bear out the one and not the other."""
    values, counts = numbers[rising], rows[rising]
    ranks = (np.cumsum(counts) - counts / 2) / counts.sum()
    # On this scale the tails get narrow bins.
    stretched = np.log((ranks + 0.02) / (1.02 - ranks))
    places = np.arange(len(values)) if len(values) <= _KNOTS else np.floor(stretched / np.log(51) * _KNOTS / 2)
    bins = np.unique(places, return_inverse=True)[1]
    mass = np.bincount(bins, counts)
    knots, ranks, stretched = (np.bincount(bins, counts * part) / mass for part in (values, ranks, stretched))
    by_code = np.full(len(numbers), len(mass), np.int32)
    by_code[rising] = bins
    scales = np.array([knots, np.log(knots) if knots[0] > 0 else knots, ranks])
    scales -= np.average(scales, 1, mass)[:, None]
    slopes = scales.T / np.sqrt(3 * np.average(scales**2, 1, mass) + 1e-300)
    waves = np.arange(1, _WAVES + 1)
    ripples = 2 * np.cos(np.pi * np.outer((stretched - stretched[0]) / (np.ptp(stretched) or 1.0), waves)) / waves**1.5
    # Without this the slopes take up most of a ripple, and what is left passes for noise.
    lines, root = np.column_stack([np.ones(len(mass)), slopes]), np.sqrt(mass)[:, None]
    ripples -= lines @ np.linalg.lstsq(lines * root, ripples * root, rcond=1e-6)[0]
    shared = frozen(by_code)
    return [CurveEffect(name, shared, np.ones(len(mass) + 1), numbers, knots, shapes) for shapes in (slopes, ripples)]
