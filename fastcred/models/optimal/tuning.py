"""Least squares for the curve's values at the knots, and the choice of penalty by cross-validation.

Curves are measured from the collective mean. The squared forecast error of a curve c is a constant plus
cᵀ normal c − 2 cᵀ cross, so all tuning works on the folds' moments, with no further pass over the data.
"""

from dataclasses import dataclass

import numpy as np

from fastcred.support.arrays import Floats

PENALTIES = 10.0 ** np.arange(-7.0, 1.0)
#: How much more the balance counts than the forecast error. What is left of it is then removed by scaling.
_BALANCE_WEIGHT = 1e4
_RIDGE = 1e-11


def penalties_for(observations: int, chosen: float | None = None) -> Floats:
    """The penalties to try. One weaker than a tenth of an observation lets a single claim make a spike."""
    return PENALTIES[observations * PENALTIES >= 0.1] if chosen is None else np.array([float(chosen)])


@dataclass(frozen=True)
class Shape:
    """What is known of the curve before seeing its moments."""

    #: The least target seen, less the collective mean. No premium goes below it.
    floor: float
    #: 1 if the target rises with the claim, −1 if it falls, and 0 if it does neither.
    direction: int


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise cᵀ normal c − 2 cᵀ cross, with balanceᵀ c = balanced. Leading axes hold many problems."""

    normal: Floats
    cross: Floats
    balance: Floats
    balanced: Floats

    def error(self, curves: Floats) -> Floats:
        """The objective of curves[..., penalty, knot]."""
        return np.sum((curves @ self.normal - 2 * self.cross[..., None, :]) * curves, axis=-1)


def solve_shaped(problem: Problem, shape: Shape, penalties: Floats) -> Floats:
    """The balanced curves[..., penalty, knot] that keep to `shape`, with second differences penalised."""
    size = problem.cross.shape[-1]
    # A curve is its floor plus non-negative steps: up to each knot, down from it, or at it alone.
    steps = {1: np.tri(size), -1: np.tri(size).T, 0: np.eye(size)}[shape.direction]
    bends = np.diff(steps, 2, axis=0)
    normal = (steps.T @ problem.normal @ steps)[..., None, :, :] + penalties[:, None, None] * (bends.T @ bends)
    cross = ((problem.cross - shape.floor * problem.normal.sum(axis=-1)) @ steps)[..., None, :]
    mass = problem.balance.sum(axis=-1)
    balance = (problem.balance @ steps / mass[..., None])[..., None, :]
    height = np.maximum(problem.balanced / mass - shape.floor, 0.0)[..., None, None]
    return shape.floor + solve_rises(normal, cross, balance, height) @ steps.T


def solve_rises(normal: Floats, cross: Floats, balance: Floats, height: Floats) -> Floats:
    """Minimise xᵀ normal x − 2 xᵀ cross over x ≥ 0 with balanceᵀ x = height, for a stack of problems."""
    from scipy.optimize import nnls

    size = cross.shape[-1]
    diagonal = np.diagonal(normal, axis1=-2, axis2=-1)
    scale = 1 / np.sqrt(diagonal + 1e-18 * diagonal.max(axis=-1, keepdims=True) + 1e-300)
    factor = np.linalg.cholesky(normal * scale[..., :, None] * scale[..., None, :] + _RIDGE * np.eye(size))
    aim = _solve_lower(factor, cross * scale)
    pull = _BALANCE_WEIGHT / np.linalg.norm(balance * scale, axis=-1, keepdims=True)
    design = np.concatenate([np.swapaxes(factor, -1, -2), (pull * balance * scale)[..., None, :]], axis=-2)
    aims = np.concatenate([aim, pull * height], axis=-1)
    rises = np.empty_like(aim)
    for place in np.ndindex(rises.shape[:-1]):
        rises[place] = nnls(design[place], aims[place], maxiter=100 * size)[0]
    rises *= scale
    reached = np.sum(rises * balance, axis=-1, keepdims=True)
    return rises * np.divide(height, reached, out=np.ones_like(reached), where=reached > 0)


def _solve_lower(factor: Floats, right: Floats) -> Floats:
    """Forward substitution for a stack of systems, which SciPy would loop over in Python."""
    solution = np.zeros(factor.shape[:-1])
    for row in range(factor.shape[-1]):
        known = np.sum(factor[..., row, :] * solution, axis=-1)
        solution[..., row] = (right[..., row] - known) / factor[..., row, row]
    return solution


def clip_pairs(same: Floats, pairs: Floats) -> Floats:
    """P with its eigenvalues relative to G moved into [0, 1], as those of a true P are."""
    size = same.shape[-1]
    margins = np.maximum(same.sum(axis=-1), 1e-30)
    root = np.sqrt(margins[..., :, None] * margins[..., None, :])
    factor = np.linalg.cholesky(same / root + _RIDGE * np.eye(size))
    inverse = np.linalg.inv(factor)
    values, vectors = np.linalg.eigh(inverse @ (pairs / root) @ np.swapaxes(inverse, -1, -2))
    back = factor @ vectors
    return (back * np.clip(values, 0, 1)[..., None, :]) @ np.swapaxes(back, -1, -2) * root


@dataclass(frozen=True)
class Verdict:
    """The winner of the cross-validation, and how far to trust it over the linear premium."""

    #: Its place among the candidates.
    winner: tuple[int, ...]
    #: The share of the linear premium's squared forecast error that it saves, and that share's standard error.
    gain: float
    standard_error: float

    @property
    def share(self) -> float:
        return self.gain**2 / (self.gain**2 + self.standard_error**2) if self.gain > 1e-12 else 0.0


def judge(errors: Floats, linear_errors: Floats) -> Verdict:
    """Compare errors[fold, *candidate] with the linear premium's, by fold."""
    totals = errors.sum(axis=0)
    # Among candidates that differ by rounding alone take the last, so that row order cannot decide.
    tied = totals <= totals.min() + 1e-11 * abs(linear_errors.sum())
    winner = tuple(int(place) for place in np.argwhere(tied)[-1])
    if not linear_errors.sum() > 0:
        return Verdict(winner, 0.0, 0.0)
    gains = (linear_errors - np.moveaxis(errors, 0, -1)[winner]) / linear_errors.sum()
    return Verdict(winner, float(gains.sum()), float(np.std(gains, ddof=1) * np.sqrt(len(gains))))


def leave_out(by_fold: Floats) -> Floats:
    """For each fold, the sum of the others. Subtracting it from the total would lose digits to an outlier."""
    return np.tensordot(1 - np.eye(len(by_fold)), by_fold, axes=1)
