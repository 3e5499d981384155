"""`solve`, and what it asks of a model."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any, overload

import numpy as np

from fastcred.fredholm.equation import Equation, SolvedHeights
from fastcred.fredholm.inputs import Target, as_count
from fastcred.fredholm.memory import check_memory
from fastcred.fredholm.points import PointCurve, Points
from fastcred.fredholm.solution import Solution, Solutions
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError, warn
from fastcred.support.threads import serial_blas
from fastcred.support.wording import first_few

_MOST_PERIODS = 1_000_000


class Joint(ABC):
    """The joint distribution of a contract's claims in two periods."""

    @abstractmethod
    def _solve(self, periods: Floats, target: Target, tolerance: float) -> list[Solution]:
        """`periods` rise."""


@overload
def solve(joint: Joint, *, periods: int, target: Target = None, tolerance: float | None = None) -> Solution: ...


@overload
def solve(
    joint: Joint, *, periods: Iterable[int], target: Target = None, tolerance: float | None = None
) -> Solutions: ...


def solve(joint: Joint, *, periods: Any, target: Target = None, tolerance: float | None = None) -> Solution | Solutions:
    """Find the f for which f(X₁) + … + f(X_t) best forecasts f₀(X_{t+1}) (De Vylder 1976).

    Parameters
    ----------
    joint
        A `JointTable`, `JointDensity` or `FinitePortfolio`.
    periods
        The number t of periods observed. Several give a mapping from each t to its solution.
    target
        The function f₀; by default the claim itself. For a table or portfolio it may be a number for each value.
    tolerance
        The relative error allowed in a premium. A solution that misses it warns, and is not `converged`.
        By default 1e-9; beyond 10,000 periods, rounding grows with t and so does the default, up to 1e-4.
    """
    if not isinstance(joint, Joint):
        raise TypeError(
            f"Expected a JointTable, JointDensity or FinitePortfolio and got a {type(joint).__name__}. "
            "Wrap it, as in fc.JointTable(matrix)."
        )
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 < tolerance < 1):
        raise DataError(f"tolerance is {tolerance!r}. Give a number between 0 and 1, such as 1e-9.")
    periods = periods.tolist() if isinstance(periods, np.ndarray) else periods
    several = isinstance(periods, Iterable) and not isinstance(periods, str)
    wanted = _listed(periods if several else [periods])
    rising = sorted(wanted)
    with serial_blas():
        solutions = joint._solve(np.array(rising, np.float64), target, float(tolerance or _default_tolerance(1)))
    found = {
        t: replace(solution, tolerance=float(tolerance or _default_tolerance(t)))
        for t, solution in zip(rising, solutions, strict=True)
    }
    if missed := [solution for solution in found.values() if not solution.converged]:
        warn(
            f"The solution for {first_few([f'{solution.periods:,}' for solution in missed])} periods has not "
            f"converged: premiums may be off by {max(solution.accuracy for solution in missed):.1e} of their size, "
            f"and the tolerance is {missed[0].tolerance:g}. Raise it if that will do; see docs/solver.md."
        )
    return Solutions({t: found[t] for t in wanted}) if several else found[wanted[0]]


def _default_tolerance(periods: int) -> float:
    return min(max(1e-9, 1e-13 * periods), 1e-4)


def _listed(periods: Iterable[Any]) -> list[int]:
    listed = [as_count(t, "periods") for t, _ in zip(periods, range(_MOST_PERIODS + 1), strict=False)]
    if not 0 < len(listed) <= _MOST_PERIODS:
        raise DataError(f"periods must hold from 1 to {_MOST_PERIODS:,} numbers, such as range(1, 11).")
    return list(dict.fromkeys(listed))


def check_room(size: int, periods: Floats) -> None:
    check_memory(
        size * (10 + 10 * len(periods)),
        f"Solving on {size:,} points for {len(periods):,} values of periods",
        "Use fewer points, or solve for fewer periods at a time.",
    )


def point_solutions(
    points: Points, equation: Equation, answer: SolvedHeights, periods: Floats, tolerance: float, method: str
) -> list[Solution]:
    """The solutions of a model whose points are its whole support."""
    possible = equation.margins > 0
    target = PointCurve(points, np.where(possible, equation.deviations + equation.mean, np.nan))
    return [
        Solution(
            periods=int(t),
            mean_square_error=max(float(error), 0.0),
            method=method,
            residual=float(residual),
            accuracy=float(t * residual),
            tolerance=tolerance,
            iterations=answer.iterations,
            nodes=len(possible),
            _moments=equation.moments,
            _deviation=PointCurve(points, np.where(possible, heights, np.nan)),
            _target=target,
        )
        for t, heights, residual, error in zip(
            periods, answer.heights, answer.residuals, equation.errors(answer.heights), strict=True
        )
    ]
