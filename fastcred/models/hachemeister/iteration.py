"""The classical iterative estimator, for complete histories: A = Σ Z (b − β)(b − β)ᵀ / (n − 1), made symmetric.

Repeating that formula crawls when credibility is low or A nearly singular. Each step here solves it with the
credibility factors held fixed, and Anderson's mixing of past steps does the rest. Covariances are relative to
the within variance.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fastcred.core.passes import Totals
from fastcred.models.hachemeister.lines import LineEstimation, Lines
from fastcred.models.hachemeister.moments import LineEstimate, clip, invert
from fastcred.support.arrays import Floats

_MOST_STEPS, _MOST_REPETITIONS = 40, 500
#: Of a step, in units that make it about the change in a credibility factor.
_TOLERANCE = 1e-11
_NO_CREDIBILITY = 1e-13


@dataclass(frozen=True, eq=False)
class _IterationSums(Totals):
    """Over contracts, for their own coefficients b and the information M that these carry."""

    contracts: int
    #: Σ M, Σ M ⊗ b and Σ M b bᵀ.
    information: Floats
    mixed: Floats
    products: Floats

    def centred(self, within: float) -> tuple[Floats, Floats, Floats]:
        """The collective line β, the average M, and Σ M (b − β)(b − β)ᵀ / (n − 1) over the within variance."""
        collective = invert(self.information) @ np.einsum("ikk->i", self.mixed)
        products = self.products - np.einsum("ikl,k->il", self.mixed, collective)
        return collective, self.information / self.contracts, products / (within * (self.contracts - 1))


def iterate(start: Floats, within: float, full: bool) -> LineEstimation[LineEstimate]:
    """Every contract with data must have a line of its own. Unless `full`, the lines must be classical."""
    memory = len(start) * (len(start) + 1) // 2 if full else len(start)
    # Only a step from zero shows whether a full matrix should stay there.
    relative, smallest, stalled = np.zeros_like(start) if full else start, np.inf, 0
    history: list[tuple[Floats, Floats]] = []
    for _ in range(_MOST_STEPS):
        sums: _IterationSums = yield partial(_sum_own_lines, relative)
        collective, information, products = sums.centred(within)
        proposed = (_step_full if full else _step_diagonal)(relative, information, products)
        size = _step_size(proposed - relative, information)
        stalled += 1
        if size < smallest:
            best, smallest, stalled = LineEstimate(relative, collective), size, 0
        # Rounding sets a floor, which is higher when the covariance is nearly singular.
        if size <= _TOLERANCE or (stalled > 1 and smallest < 1e-7):
            return best
        if stalled > memory:
            history, stalled, smallest = [], 0, size
        history = [*history[-memory:], (relative, proposed)]
        relative = _anderson_step(history, np.sqrt(np.outer(np.diag(information), np.diag(information))), full)
    return best._replace(settled=False)


def repeat(start: Floats, within: float) -> LineEstimation[LineEstimate]:
    """Plain repetition, from a matrix of full rank. It takes many steps, but can settle where bold ones circle."""
    relative = start
    for _ in range(_MOST_REPETITIONS):
        sums: _IterationSums = yield partial(_sum_own_lines, relative)
        collective, information, products = sums.centred(within)
        former, relative = relative, clip(relative @ products)
        if _step_size(relative - former, information) <= _TOLERANCE:
            return LineEstimate(former, collective)
    return LineEstimate(former, collective, settled=False)


def _step_size(step: Floats, information: Floats) -> float:
    root = np.linalg.cholesky(information)
    return float(np.abs(root.T @ step @ root).max())


def _sum_own_lines(relative: Floats, lines: Lines) -> _IterationSums:
    lines = lines.with_data()
    own = np.einsum("kij,kj->ij", lines.inverse_factors(), lines.readings)
    information = lines.discounted(relative).information()
    products = np.einsum("ij,lj->il", np.einsum("ikj,kj->ij", information, own), own)
    return _IterationSums(own.shape[1], information.sum(axis=-1), np.einsum("ikj,lj->ikl", information, own), products)


def _step_diagonal(relative: Floats, information: Floats, products: Floats) -> Floats:
    """Bichsel and Straub's equation, for each coefficient by itself."""
    return np.diag(np.maximum(np.diag(relative) + (np.diag(products) - 1) / np.diag(information), 0.0))


def _step_full(relative: Floats, information: Floats, products: Floats) -> Floats:
    # Axes on which the average contract's total covariance is the identity, and its credibility diagonal.
    root = np.linalg.cholesky(information)
    credibility, rotation = np.linalg.eigh(root.T @ relative @ root)
    axes = root @ rotation
    inverse_axes = np.linalg.inv(axes)
    observed = inverse_axes @ products @ axes
    # The equation weighs each row by its credibility. Rows with none count alike, if they would grow at all.
    not_credible = credibility <= _NO_CREDIBILITY
    weights = np.where(not_credible, 1e-30, credibility)[:, None]
    symmetric = (weights * observed + (weights * observed).T) / (weights + weights.T)
    if not_credible.sum() > 1 and np.linalg.eigvals(observed[np.ix_(not_credible, not_credible)]).real.max() <= 1:
        symmetric[np.ix_(not_credible, not_credible)] = 0.0
    return inverse_axes.T @ clip(symmetric - np.diag(1 - credibility)) @ inverse_axes


def _anderson_step(history: list[tuple[Floats, Floats]], scales: Floats, full: bool) -> Floats:
    """Step from the combination of past covariances whose steps cancel best."""
    starts, ends = (np.array(part) * scales for part in zip(*history, strict=True))
    steps = (ends - starts).reshape(len(history), -1)
    shares = np.linalg.lstsq((steps[-1] - steps[:-1]).T, steps[-1], rcond=1e-10)[0]
    mixed = ends[-1] - np.einsum("h,hkl->kl", shares, ends[-1] - ends[:-1])
    # What the last step left at zero stays there.
    if not full:
        return np.maximum(mixed, 0.0) * (ends[-1] > 0) / scales
    values = np.linalg.eigvalsh(ends[-1])
    return clip(mixed, rank=int((values > _NO_CREDIBILITY * values[-1]).sum())) / scales
