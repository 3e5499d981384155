"""The best φ of single claims (De Vylder 1976, sections 8.5 and 8.6).

A period is observed as Y = φ(C₁) + … + φ(C_N). In a class whose count has the mean λ and the variance v, Y has the
mean λ E φ and the variance λ Var φ + v (E φ)². So no total is ever listed.
"""

from typing import Any

import numpy as np

from fastcred.fredholm.discrete.classes import usable_margins
from fastcred.fredholm.discrete.compound import Compound
from fastcred.fredholm.equation import Moments, per_margin
from fastcred.fredholm.inputs import Target
from fastcred.fredholm.low_rank import woodbury
from fastcred.fredholm.memory import check_memory
from fastcred.fredholm.points import PointCurve
from fastcred.fredholm.projection import Functions, evaluate, project_vectors
from fastcred.fredholm.solution import SingleClaimsSolution, Solution
from fastcred.fredholm.solver import check_room
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError


class _Sums:
    """The moments of Y. Functions are rows of their values at the sizes."""

    def __init__(self, model: Compound) -> None:
        self.shares, self.chances, self.sizes = model.shares, model.size_chances, model.sizes.values
        self.frequencies = model.count_chances @ model.counts
        self.variances = (model.count_chances * (model.counts - self.frequencies[:, None]) ** 2).sum(axis=1)
        #: The expected number of claims of each size in a period.
        self.expected: Floats = usable_margins(self.shares * self.frequencies, self.chances)

    def at_sizes(self, function: Any) -> Floats:
        if str(function) == "count":
            return (self.expected > 0).astype(np.float64)
        if function.source != "claims" and (function.source, function.definition) != ("ratio", "identity"):
            raise DataError(
                f"{function} is not a sum over single claims. Here the target and the functions are 'identity', "
                "'count', or of each claim, as in 'claims:cap:1000' or ('claims', function)."
            )
        return evaluate(function, self.sizes, possible=self.expected > 0)

    def between(self, functions: Floats) -> Floats:
        """By class: the mean of Y less the collective's, times the root of the share."""
        means = functions @ self.chances.T * self.frequencies
        return (means - (means @ self.shares)[..., None]) * np.sqrt(self.shares)

    def vector(self, function: Floats) -> Floats:
        """Inner products of these are the covariances of Y in one period. It starts with the part `between`."""
        means = self.chances @ function
        of_sizes = np.sqrt((self.shares * self.frequencies)[:, None] * self.chances) * (function - means[:, None])
        return np.r_[self.between(function), np.sqrt(self.shares * self.variances) * means, of_sizes.ravel()]

    def implied(self, phi: Floats, target: Floats, periods: Floats) -> Floats:
        """The equation for the best φ, with φ(size) alone on its left side: this is its right side."""
        unexplained = self.between(target - periods[:, None] * phi) * np.sqrt(self.shares) * self.frequencies
        overdispersion = phi @ self.chances.T * self.shares * (self.variances - self.frequencies)
        return per_margin((unexplained - overdispersion) @ self.chances, self.expected)

    def best(self, target: Floats, periods: Floats) -> Floats:
        """φ is a mix of the classes' likelihoods of a size, so there are no more unknowns than classes."""
        roots = np.sqrt(self.expected)
        scaled = per_margin(np.sqrt(self.shares * self.frequencies)[:, None] * self.chances, roots)
        basis = per_margin(np.linalg.svd(scaled, full_matrices=False)[2], roots)
        means, between = basis @ self.chances.T, self.between(basis)
        within = (basis * self.expected) @ basis.T + means * self.shares * (self.variances - self.frequencies) @ means.T
        variances, directions = np.linalg.eigh(within + between @ between.T)
        # If the count is certain, a constant φ makes a constant Y.
        varying = variances > 1e-12 * max(variances.max(), 1)
        whitening = (directions[:, varying] / np.sqrt(variances[varying])).T
        between = whitening @ between
        phi = woodbury(between @ between.T, between @ self.between(target), periods) @ whitening @ basis
        # The basis has few digits at a rare size, and the equation itself has them all.
        return np.where(self.expected > 1e-6 * self.expected.sum(), phi, self.implied(phi, target, periods))


def solve_single_claims(
    model: Compound, periods: Floats, target: Target, tolerance: float, functions: Functions | None
) -> list[Solution]:
    check_room(sum(model.size_chances.shape), periods)
    check_memory((8 + 3 * len(functions or [])) * model.size_chances.size, "Solving for φ", "Use fewer sizes.")
    sums = _Sums(model)
    forecast, possible = sums.at_sizes(target), sums.expected > 0
    risks, whole = sums.between(forecast), sums.vector(forecast)
    with np.errstate(over="ignore"):
        moments = Moments(float(sums.expected @ forecast), float(whole @ whole), float(risks @ risks))
    if not np.isfinite(moments).all() or (moments.variance < 1e-290 and whole.any()):
        raise DataError("The claims are too large or too small to square. Use another unit.")

    if functions is None:
        phi = sums.best(forecast, periods)
        typical = (sums.expected @ np.abs(forecast) / sums.expected.sum() if possible.any() else 0.0) or 1.0
        residuals = (np.abs(sums.implied(phi, forecast, periods) - phi) / (np.abs(phi) + typical)).max(axis=1)
    else:
        values = np.array([sums.at_sizes(function) for function in functions])

        def covariances(basis: Floats) -> tuple[Floats, Floats]:
            between = basis[:, : len(risks)]
            return between @ between.T, between @ risks

        vectors = np.array([sums.vector(row) for row in values])
        projection = project_vectors(vectors, values @ sums.expected, covariances, moments, periods)
        phi, residuals = projection.coefficients @ values, projection.residuals
    solutions: list[Solution] = [
        SingleClaimsSolution(
            periods=int(t),
            mean_square_error=max(float(risks @ (risks - t * sums.between(heights))), 0.0),
            method="elimination on the classes",
            residual=float(residual),
            accuracy=float(t * residual),
            tolerance=tolerance,
            iterations=0,
            nodes=len(possible),
            _moments=moments,
            _deviation=PointCurve(model.sizes, np.where(possible, heights, np.nan)),
            _target=PointCurve(model.sizes, np.where(possible, forecast, np.nan)),
            _claim_free_premium=float(moments.mean - t * sums.expected @ heights),
        )
        for t, heights, residual in zip(periods, phi, residuals, strict=True)
    ]
    return solutions if functions is None else projection.described(solutions, functions)
