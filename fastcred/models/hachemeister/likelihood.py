"""The iterative estimator for ragged histories: restricted maximum likelihood, given the within variance.

Its equations, Σ m mᵀ = E Σ m mᵀ for the contracts' scores m, hold for any distribution, and ask no contract
for a line of its own. Covariances are relative to the within variance.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fastcred.core.passes import Totals
from fastcred.models.hachemeister.lines import LineEstimation, Lines
from fastcred.models.hachemeister.moments import LineEstimate, clip, invert
from fastcred.support.arrays import Array, Floats

_MOST_STEPS = 200
#: Sizes of a step, in units that make it about the change in a credibility factor: small enough to stop at,
#: too small for the deviance to judge, and small enough for Newton's method to beat Fisher's scoring.
_TOLERANCE, _TOO_SMALL_TO_JUDGE, _NEWTON_RANGE = 1e-10, 1e-5, 0.3
_EDGE, _ROUNDING = 1e-7, 1e-14


@dataclass(frozen=True, eq=False)
class _LikelihoodSums(Totals):
    """Over contracts, for their information M and their scores m about a first guess of the collective line."""

    contracts: int
    deviance: float
    #: Σ m, Σ M, Σ m ⊗ m, Σ M ⊗ m and Σ M ⊗ M.
    scores: Floats
    information: Floats
    products: Floats
    mixed: Floats
    squares: Floats
    #: Σ M ⊗ m ⊗ m, and Σ M ⊗ M V M for a guess V of the collective line's covariance. They only steer.
    observed: Floats
    leverage: Floats


def _sum_likelihood(
    relative: Floats, frame: Floats, guess: Floats, line_covariance: Floats, within: float, lines: Lines
) -> _LikelihoodSums:
    """`line_covariance` is that of the collective line. It and the sums are along the columns of `frame`."""
    lines = lines.discounted(relative)
    pivots = lines.pivots
    residuals = (lines.readings - np.einsum("ikj,i->kj", lines.factors, guess)) / np.sqrt(within)
    factors = np.einsum("ia,ikj->akj", frame, lines.factors)
    scores, information = np.einsum("ikj,kj->ij", factors, residuals), np.einsum("ikj,lkj->ilj", factors, factors)
    products = scores[:, None] * scores
    leverage = np.einsum("aij,ibj->abj", information, np.einsum("ik,kbj->ibj", line_covariance, information))
    return _LikelihoodSums(
        int(np.count_nonzero(pivots[0])),
        float(np.square(residuals).sum() - 2 * np.log(pivots[pivots > 0]).sum()),
        scores.sum(axis=-1),
        information.sum(axis=-1),
        products.sum(axis=-1),
        np.einsum("abj,cj->abc", information, scores),
        *(np.einsum("abj,cdj->abcd", information, other) for other in (information, products, leverage)),
    )


def maximise_likelihood(
    unbiased: Floats, within: float, weight: float, varying: Array, full: bool
) -> LineEstimation[LineEstimate]:
    """Only the `varying` coefficients have a variance, and unless the matrix is `full` they are uncorrelated.

    `weight` is the average contract's.
    """
    # Start inside the valid matrices: at their edge the deviance can be too steep to judge a step by.
    trial = unbiased + np.diag(varying) * np.trace(unbiased) / 100
    best, line_covariance = LineEstimate(trial, np.zeros(len(trial))), np.zeros_like(trial)
    least_deviance = size = np.inf
    for _ in range(_MOST_STEPS):
        # Sums are taken where the average contract's total covariance is the identity, or rounding swamps them.
        total = trial + np.eye(len(trial)) * (1 / weight + _ROUNDING * np.trace(trial))
        frame = np.linalg.cholesky(total)
        inverse_root = np.tril(np.linalg.inv(frame))
        sums: _LikelihoodSums = yield partial(_sum_likelihood, trial, frame, best.collective, line_covariance, within)
        inverse = invert(sums.information)
        shift = inverse @ sums.scores
        log_determinant = np.linalg.slogdet(sums.information)[1] - 2 * np.log(np.diag(frame)).sum()
        deviance = sums.deviance - shift @ sums.scores + log_determinant
        if deviance > least_deviance and size > _TOO_SMALL_TO_JUDGE:
            trial, size = best.relative + (trial - best.relative) / 3, size / 3
            continue
        best = LineEstimate(trial, best.collective + frame @ shift * np.sqrt(within))
        least_deviance, line_covariance, previous = deviance, inverse, size
        proposed, size = _step(
            sums, inverse_root @ trial @ inverse_root.T, inverse, varying, full, near=size < _NEWTON_RANGE
        )
        trial = frame @ proposed @ frame.T
        # Steps stop shrinking at a floor that rounding sets.
        if size <= _TOLERANCE or (previous <= size and previous < _TOO_SMALL_TO_JUDGE):
            return best
    return best._replace(settled=False)


def _step(
    sums: _LikelihoodSums, relative: Floats, line_covariance: Floats, varying: Array, full: bool, near: bool
) -> tuple[Floats, float]:
    """The valid covariance at which a quadratic model of the deviance is least, and the size of the step."""
    # Coordinates in which the average contract's information is about the identity.
    information = sums.information[np.ix_(varying, varying)] / sums.contracts
    root = np.linalg.cholesky(information if full else np.diag(np.diag(information)))
    axes = np.eye(len(relative))[:, varying] @ np.linalg.inv(root).T
    units = _unit_matrices(len(root), full)
    directions = axes @ units @ axes.T
    place = np.einsum("uab,ab->u", units, root.T @ relative[np.ix_(varying, varying)] @ root)

    shift = line_covariance @ sums.scores
    mixed = sums.mixed - np.einsum("abcd,d->abc", sums.squares, shift)
    products = sums.products - np.einsum("abc,b->ac", sums.mixed, shift) - np.einsum("abc,b->ca", mixed, shift)
    expected = sums.information - np.einsum("abcd,bc->ad", sums.squares, line_covariance)
    slope = np.einsum("uab,ab->u", directions, expected - products)

    def paired(sums: Floats) -> Floats:
        matrix = np.einsum("uad,vda->uv", np.einsum("abcd,ubc->uad", sums, directions), directions)
        return (matrix + matrix.T) / 2

    # The curvature is kept positive by measuring it against Fisher's for a known collective line.
    fisher = paired(sums.squares)
    values, vectors = np.linalg.eigh(fisher)
    curvature_root = vectors * np.sqrt(np.maximum(values, 1e-12 * values[-1]))
    spreads = line_covariance @ np.einsum("abcd,ubc->uad", sums.squares, directions)
    curvature = fisher - 2 * paired(sums.leverage) + np.einsum("uab,vba->uv", spreads, spreads)
    if near:
        cross_terms = np.einsum("abc,ubc->ua", mixed, directions)
        curvature = 2 * (paired(sums.observed) - cross_terms @ line_covariance @ cross_terms.T) - curvature
        # At the edge of the valid matrices, a direction that leads out of them must not bend the others.
        values, vectors = np.linalg.eigh(np.einsum("u,uab->ab", place, units))
        edge = vectors[:, (values <= _EDGE) & (np.einsum("u,uab,ak,bk->k", slope, units, vectors, vectors) > 0)]
        across = (edge.T @ units @ edge).reshape(len(units), -1)
        curvature += 10 * np.abs(curvature).max() * across @ across.T
    inverse_root = np.linalg.inv(curvature_root)
    values, vectors = np.linalg.eigh(inverse_root @ curvature @ inverse_root.T)
    curvature_root = curvature_root @ vectors * np.sqrt(np.maximum(values, 1e-4 if near else 1e-2))
    goal = _minimise_semidefinite(curvature_root @ curvature_root.T, slope, place, units, full)
    return np.einsum("u,uab->ab", goal, directions), float(np.abs(goal - place).max())


def _unit_matrices(size: int, full: bool) -> Floats:
    """An orthonormal basis of the symmetric matrices, or of the diagonal ones."""
    rows, columns = np.triu_indices(size) if full else np.diag_indices(size)
    units, places = np.zeros((len(rows), size, size)), np.arange(len(rows))
    units[places, rows, columns] = units[places, columns, rows] = np.where(rows == columns, 1.0, np.sqrt(0.5))
    return units


def _minimise_semidefinite(curvature: Floats, slope: Floats, place: Floats, units: Floats, full: bool) -> Floats:
    """Minimise the quadratic with this slope at `place` over semidefinite matrices, by alternating directions."""
    flat = units.reshape(len(units), -1)

    def valid(point: Floats) -> Floats:
        return flat @ clip((point @ flat).reshape(units.shape[1:])).ravel() if full else np.maximum(point, 0.0)

    goal = place - np.linalg.solve(curvature, slope)
    if np.linalg.eigvalsh((goal @ flat).reshape(units.shape[1:]))[0] >= 0:
        return goal
    values = np.linalg.eigvalsh(curvature)
    penalty = np.sqrt(values[0] * values[-1])
    solver = np.linalg.inv(curvature + penalty * np.eye(len(place)))
    goal, multiplier = place, -slope / penalty
    for _ in range(1000):
        free = place + solver @ (penalty * (goal - multiplier - place) - slope)
        previous, goal = goal, valid(free + multiplier)
        multiplier += free - goal
        if np.abs([free - goal, previous - goal]).max() <= 1e-4 * np.abs(goal - place).max() + 1e-3 * _TOLERANCE:
            break
    return goal
