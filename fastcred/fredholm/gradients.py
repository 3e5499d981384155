"""Conjugate gradients preconditioned by diag(p), for many t at once.

The preconditioned system has a condition number of at most t, whatever its size. In the Lanczos form the
basis does not depend on t, so one run of products serves every t.
"""

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from fastcred.fredholm.equation import ROUNDING, Equation, SolvedHeights, indefinite
from fastcred.support.arrays import Floats

_MOST_ITERATIONS = 5_000
_RESTARTS = 4


def iterate(
    equation: Equation, periods: Floats, tolerance: float, *, slack: float, guess: Floats | None = None
) -> SolvedHeights:
    """Solve until the true residual is small at every point. An eigenvalue below −slack is refused."""
    # A premium adds up t values of f, and their errors too.
    goals = np.maximum(tolerance / periods, ROUNDING)
    heights, iterations = guess, 0
    if heights is None:
        heights, iterations = _lanczos(equation, equation.forecast[None], periods, goals / 2, slack)
    remainders = equation.remainders(heights, periods)
    residuals = equation.size_of(remainders)
    open_rows = np.flatnonzero(residuals > goals)
    for _ in range(_RESTARTS):
        if not open_rows.size or iterations >= _MOST_ITERATIONS:
            break
        steps, count = _lanczos(equation, remainders[open_rows], periods[open_rows], goals[open_rows] / 2, slack)
        iterations += count
        trial = heights[open_rows] + steps
        left = equation.remainders(trial, periods[open_rows])
        sizes, before = equation.size_of(left), residuals[open_rows]
        better = sizes < before
        rows = open_rows[better]
        heights[rows], remainders[rows], residuals[rows] = trial[better], left[better], sizes[better]
        open_rows = open_rows[(sizes > goals[open_rows]) & (sizes < before / 2)]
    return SolvedHeights(heights, residuals, iterations)


def _lanczos(equation: Equation, sides: Floats, periods: Floats, goals: Floats, slack: float) -> tuple[Floats, int]:
    """`sides` has one right-hand side for all t, or one for each."""

    def inner(left: Floats, right: Floats) -> Floats:
        return np.einsum("kn,n,kn->k", left, equation.margins, right)[:, None]

    shifts = periods[:, None] - 1
    heights, direction = np.zeros((2, len(periods), sides.shape[1]))
    following, basis = sides / equation.spread, np.zeros_like(sides)
    # The remainder for each t is its reach times `following`.
    reach, pivot = np.full_like(shifts, equation.spread), np.full_like(shifts, np.inf)
    diagonal: list[Floats] = []
    beside: list[Floats] = []
    while len(diagonal) < _MOST_ITERATIONS:
        length = np.sqrt(inner(following, following))
        reach[(np.abs(reach[:, 0]) * equation.size_of(following) <= goals) | (length[:, 0] == 0)] = 0
        if not reach.any():
            break
        previous, basis = basis, following / np.where(length > 0, length, np.inf)
        following = equation.expect(basis)
        following -= length * previous
        quotient = inner(following, basis)
        following -= quotient * basis
        diagonal.append(quotient[:, 0])
        beside.append(length[:, 0])
        coupling = shifts * length
        pivot = 1 + shifts * quotient - coupling * (coupling / pivot)
        if pivot.min() <= 0:
            _check_definite(diagonal, beside, slack)
            if not pivot.all():
                break
        direction *= -coupling
        direction += basis
        direction /= pivot
        heights += reach * length * direction
        reach *= -coupling / pivot
    _check_definite(diagonal, beside, slack)
    return heights, len(diagonal)


def _check_definite(diagonal: list[Floats], beside: list[Floats], slack: float) -> None:
    """The table has an eigenvalue at least as low as any of the Lanczos matrix."""
    for main, off in zip(np.transpose(diagonal), np.transpose(beside), strict=True):
        lowest = eigvalsh_tridiagonal(main, off[1:], select="i", select_range=(0, 0))[0]
        if lowest < -slack:
            raise indefinite(f"scaled by its margins, it has an eigenvalue of {lowest:.3g} or less")
