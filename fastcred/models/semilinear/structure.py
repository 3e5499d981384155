"""From the covariances a and b to the factors z, for every weight at once.

Index 0 of a and b is the target. One change of variables makes the functions uncorrelated both within and between
contracts, so (a + W b) z = W b₀ falls apart into a Bühlmann-Straub factor for each new variable.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastcred.core.portfolio import PortfolioSums
from fastcred.support.arrays import Floats, frozen
from fastcred.support.errors import DataError

#: A function adds nothing if the earlier ones leave no more than this share of its variance.
_COLLINEAR = 1e-11
_ROUNDING = 1e-13
#: How far below zero an eigenvalue of given correlations may lie, as it may once they are rounded for print.
_PRINT_ROUNDING = 0.01


@dataclass(frozen=True, eq=False)
class Components:
    """Uncorrelated combinations of the functions."""

    #: [component, function]. The column of a function that adds nothing is zero.
    loadings: Floats
    within: Floats
    between: Floats
    #: The covariance between contracts of each component with the target.
    with_target: Floats

    @classmethod
    def of(cls, within: Floats, between: Floats, weight: float) -> "Components":
        """`between` is semidefinite, and `weight` is a typical contract's, to put a and b on one scale."""
        loadings, _, inside, across = _diagonalise(within[1:, 1:], between[1:, 1:], weight)
        useful = across * weight > _ROUNDING
        with_target = np.where(useful, loadings @ between[1:, 0], 0.0)
        return cls(frozen(loadings), frozen(inside), frozen(np.where(useful, across, 0.0)), frozen(with_target))

    def precisions(self, weights: Floats) -> Floats:
        """[component, contract]: one over the variance of a contract's mean, and zero with no weight."""
        variances = self.between[:, None] * weights
        variances += self.within[:, None]
        return np.divide(weights, variances, out=variances, where=variances > 0)

    def factors(self, weights: Floats) -> Floats:
        """z[function, contract]."""
        return np.einsum("kp,kj->pj", self.loadings * self.with_target[:, None], self.precisions(weights))

    def explained(self, weights: Floats) -> Floats:
        """zᵀb₀: the part of the risk premium's variance that the premium captures."""
        return self.with_target**2 @ self.precisions(weights)


def scale_of(portfolio: PortfolioSums) -> float:
    """A typical weight W for which the estimate of a + W b is a sum of squares, and singular only if both are."""
    if portfolio.contracts < 2:
        return portfolio.weight or 1.0
    spread = portfolio.weight - portfolio.weight_squares / portfolio.weight
    return spread / (portfolio.contracts - 1) / 2 if spread > 0 else portfolio.weight


def clip_between(within: Floats, between: Floats, weight: float) -> tuple[Floats, int]:
    """The estimate of b without its negative eigenvalues relative to a, and how many those were.

    Measuring against a makes the result the same in any units, and for any functions with the same span.
    `weight` must leave a + W b positive wherever a is, as `scale_of` does.
    """
    _, back, _, across = _diagonalise(within, between, weight)
    negative = int((across * weight < -_ROUNDING).sum())
    return ((back * np.maximum(across, 0.0)) @ back.T if negative else between), negative


def _diagonalise(within: Floats, between: Floats, weight: float) -> tuple[Floats, Floats, Floats, Floats]:
    """The loadings, the way back from components to functions, and the components' two variances."""
    total = within + between * weight
    whiten = _whiten(total)
    _, turn = np.linalg.eigh(whiten @ between @ whiten.T * weight)
    loadings = turn.T @ whiten
    inside, across = (np.einsum("kp,pq,kq->k", loadings, part, loadings) for part in (within, between))
    return loadings, total @ loadings.T, np.where(inside > _ROUNDING, inside, 0.0), across


def _whiten(total: Floats) -> Floats:
    """Gram-Schmidt in the order given, so that of collinear functions the first is kept."""
    rows = np.zeros((0, len(total)))
    for place, variance in enumerate(np.diag(total)):
        row = np.eye(len(total))[place]
        for _ in range(2):  # the second round removes the rounding of the first
            row = row - (rows @ total @ row) @ rows
        left = row @ total @ row
        if variance > 0 and left > _COLLINEAR * variance:
            rows = np.vstack([rows, row / np.sqrt(left)])
    return rows


def as_numbers(name: str, given: Any, dimensions: int) -> Floats:
    try:
        values = np.array(given, np.float64, ndmin=dimensions)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim != dimensions or not np.isfinite(values).all():
        raise DataError(f"{name} must be {'a list' if dimensions == 1 else 'a square table'} of finite numbers.")
    return values


def as_covariance(name: str, given: Floats) -> tuple[Floats, bool]:
    """A given matrix made exactly semidefinite, and whether that changed it by more than rounding."""
    deviations = np.sqrt(np.abs(np.diag(given)))
    scale = np.outer(deviations, deviations)
    if (np.abs(given - given.T) > 1e-9 * scale).any():
        raise DataError(f"{name} is not symmetric. Give each pair of functions one covariance.")
    values, vectors = np.linalg.eigh(np.divide(given, scale, out=np.zeros_like(given), where=scale > 0))
    if values[0] < -_PRINT_ROUNDING or given[scale == 0].any():
        raise DataError(
            f"{name} is not positive semidefinite, so no portfolio has it. Check that the target comes first, and "
            "that no variance is negative and no correlation beyond ±1."
        )
    if values[0] > -1e-12:
        return given, False
    return (vectors * np.maximum(values, 0.0)) @ vectors.T * scale, True
