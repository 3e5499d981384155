"""The equation on n points, in the form that every method solves.

With T the matrix of conditional probabilities, f + (t − 1) T f = T f₀. Taking the mean m out of f₀ takes
m / t out of f, so all work is on deviations, and a large mean costs no digits.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh, lapack, lu_factor, lu_solve

from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError

#: The relative residual below which rounding takes over.
ROUNDING = 2e-14


class Moments(NamedTuple):
    """Of the target: its mean, its variance, and its covariance between two periods."""

    mean: float
    variance: float
    covariance: float


class SolvedHeights(NamedTuple):
    """A row of f − m / t for each t, and how it was reached."""

    heights: Floats
    residuals: Floats
    iterations: int


@dataclass(frozen=True, eq=False)
class Equation:
    #: Each row v becomes T v, which is 0 at points of no probability.
    expect: Callable[[Floats], Floats]
    #: They sum to 1.
    margins: Floats
    mean: float
    #: f₀ − m, and T times that.
    deviations: Floats
    forecast: Floats
    #: Below 1 at points where f is only a means to f elsewhere.
    importance: Floats | float = 1.0

    @cached_property
    def spread(self) -> float:
        """The target's mean absolute deviation: the unit for errors, which a heavy tail does not inflate."""
        return float(self.margins @ np.abs(self.deviations)) or 1.0

    @cached_property
    def scale(self) -> Floats:
        """What a residual is measured against, point by point: a rare claim needs a right premium too."""
        return (np.abs(self.forecast) + self.spread) / self.importance

    @cached_property
    def moments(self) -> Moments:
        with np.errstate(over="ignore", invalid="ignore"):
            weighted = self.margins * self.deviations
            moments = Moments(self.mean, float(weighted @ self.deviations), float(weighted @ self.forecast))
        if not np.isfinite(moments).all() or (moments.variance < 1e-290 and weighted.any()):
            raise DataError("The claims are too large or too small to square. Use another unit.")
        return moments

    def remainders(self, heights: Floats, periods: Floats) -> Floats:
        return self.forecast - heights - (periods[:, None] - 1) * self.expect(heights)

    def size_of(self, remainders: Floats) -> Floats:
        return (np.abs(remainders) / self.scale).max(axis=1)

    def errors(self, heights: Floats) -> Floats:
        """Equal to f₀ᵀPf₀ − t f₀ᵀPf, without the cancellation that ruins that form for large t."""
        return heights @ (self.margins * (self.deviations - self.forecast))


def pose(expect: Callable[[Floats], Floats], margins: Floats, target: Floats) -> Equation:
    mean, deviations = centre(margins, target)
    return Equation(expect, margins, mean, deviations, expect(deviations[None])[0])


def centre(margins: Floats, target: Floats) -> tuple[float, Floats]:
    """The mean, and the deviations from it. Those of a constant are exactly 0."""
    origin = target[margins.argmax()]
    shifted = target - origin
    offset = margins @ shifted
    return float(origin + offset), np.where(margins > 0, shifted - offset, 0.0)


def per_margin(products: Floats, margins: Floats) -> Floats:
    """Divide in place, with 0 for points of no probability. The reciprocal of a tiny margin would overflow."""
    products /= np.where(margins > 0, margins, np.inf)
    return products


def eliminate(equation: Equation, conditional: Floats, periods: Floats) -> SolvedHeights:
    """Gaussian elimination for each t, on unknowns scaled to one size."""
    scale = equation.scale
    heights = np.empty((len(periods), len(scale)))
    for row, t in zip(heights, periods, strict=True):
        row[:] = equation.forecast
        if t > 1:
            matrix = conditional * ((t - 1) * scale)
            matrix /= scale[:, None]
            matrix[np.diag_indices(len(scale))] += 1
            factors = lu_factor(matrix.T, overwrite_a=True, check_finite=False)
            row[:] = scale * lu_solve(factors, equation.forecast / scale, trans=1, check_finite=False)
    return SolvedHeights(heights, equation.size_of(equation.remainders(heights, periods)), 0)


def lowest_eigenvalue(table: Floats, margins: Floats, slack: float = 0.0) -> float:
    """Of diag(p)^−½ P diag(p)^−½, whose eigenvalues lie in [0, 1] for a true P. It is 0 if it is above −`slack`."""
    roots = np.sqrt(np.where(margins > 0, margins, np.inf))
    scaled = table / roots / roots[:, None]
    if slack and lapack.dpotrf((scaled + slack * np.eye(len(roots))).T, overwrite_a=True)[1] == 0:
        return 0.0  # a Cholesky factor proves that in a fifth of the time
    return float(eigvalsh(scaled, subset_by_index=(0, 0), check_finite=False)[0])


def indefinite(evidence: str) -> DataError:
    return DataError(
        f"The table is not positive semidefinite ({evidence}), so no portfolio of risks can have it. "
        "For an observed table of counts, use its adjusted() method, or --adjust in the command. "
        "For a panel, use FinitePortfolio.fit or OptimalSemilinear."
    )
