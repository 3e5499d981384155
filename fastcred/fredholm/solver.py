"""`solve`, and what it asks of a model."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, TypedDict, Unpack, overload

import numpy as np

from fastcred.fredholm.equation import Equation, SolvedHeights
from fastcred.fredholm.inputs import Target, as_count
from fastcred.fredholm.memory import check_memory
from fastcred.fredholm.points import PointCurve, Points
from fastcred.fredholm.projection import METHOD, Functions, as_function, as_functions, evaluate, project, values_of
from fastcred.fredholm.solution import Solution
from fastcred.fredholm.solutions import Solutions
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError, warn
from fastcred.support.threads import serial_blas
from fastcred.support.wording import first_few

_MOST_PERIODS = 1_000_000
_RATED_ON = ("amounts", "counts", "single claims")


class Joint(ABC):
    """The joint distribution of a contract's claims in two periods."""

    #: The relative error of the model itself, if it was rounded from another.
    _rounding = 0.0

    def _default_tolerances(self) -> tuple[float, float]:
        """The error to aim at, and that above which to warn, if the user names none."""
        return 1e-9, 1e-3 if self._rounding > 1e-10 else 1e-9

    @abstractmethod
    def _solve(self, periods: Floats, target: Target, tolerance: float) -> list[Solution]:
        """`periods` rise."""

    @abstractmethod
    def _project(self, periods: Floats, target: Target, tolerance: float, functions: Functions) -> list[Solution]:
        """As `_solve`, among the mixes of these functions of the claim."""

    def _solve_with_sizes(
        self, periods: Floats, target: Target, tolerance: float, functions: Functions | None, rated_on: str
    ) -> list[Solution]:
        raise DataError(
            f"A premium rated on {rated_on} needs a model of both counts and sizes, and this one has a single figure "
            "for each period. Use a Mixture or FinitePortfolio.with_sizes, or functions of that figure such as 'cap:5'."
        )


class _Options(TypedDict, total=False):
    target: Target
    tolerance: float | None
    functions: Any
    rated_on: str | None


@overload
def solve(joint: Joint, *, periods: int, **options: Unpack[_Options]) -> Solution: ...


@overload
def solve(joint: Joint, *, periods: Iterable[int], **options: Unpack[_Options]) -> Solutions: ...


def solve(
    joint: Joint,
    *,
    periods: Any,
    target: Target = None,
    tolerance: float | None = None,
    functions: Any = None,
    rated_on: str | None = None,
) -> Solution | Solutions:
    """Find the f for which f(X₁) + … + f(X_t) best forecasts f₀(X_{t+1}) (De Vylder 1976).

    Parameters
    ----------
    joint : Mixture, JointTable, JointDensity or FinitePortfolio
        The model of the risks.
    periods : int or iterable of int
        The number t of periods observed, or several.
    target : callable, str or array_like, optional
        The function f₀, or its name as in `functions`; by default the claim itself. For a table or portfolio it
        may be a number for each value.
    tolerance : float, optional
        The relative error allowed in a premium. A solution that misses it warns, and is not `converged`.
        By default 1e-9, but 1e-6 for a `Mixture`, and 1e-5 for one with sizes. Beyond 10,000 periods, rounding grows
        with t and so does the default, up to 1e-4.
    functions : list of str or callable, optional
        Hold f to a constant plus a mix of these, named as for `Semilinear`. By default f is free.
    rated_on : {"amounts", "counts", "single claims"}, optional
        For a model with sizes: find f(X), f(N, X), or φ of each claim.
        By default the first that `functions` and `target` allow.

    Returns
    -------
    Solution or Solutions
        For several `periods`, a mapping from each t to its solution.

    Examples
    --------
    >>> import fastcred as fc
    >>> table = fc.JointTable([[0.70, 0.09, 0.01], [0.09, 0.05, 0.02], [0.01, 0.02, 0.01]])
    >>> best = fc.solve(table, periods=3)
    >>> rule = fc.solve(table, periods=3, functions=["indicator"])
    >>> round(best.mean_square_error, 4), round(rule.mean_square_error, 4)
    (0.0346, 0.0404)
    """
    if not isinstance(joint, Joint):
        raise TypeError(
            f"Expected a Mixture, JointTable, JointDensity or FinitePortfolio and got a {type(joint).__name__}. "
            "Wrap it, as in fc.JointTable(matrix)."
        )
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 < tolerance < 1):
        raise DataError(f"tolerance is {tolerance!r}. Give a number between 0 and 1, such as 1e-9.")
    periods = periods.tolist() if isinstance(periods, np.ndarray) else periods
    several = isinstance(periods, Iterable) and not isinstance(periods, str)
    wanted = _listed(periods if several else [periods])
    rising = sorted(wanted)
    functions = None if functions is None else as_functions(functions)
    rated_on, target = _observed(rated_on, target, functions)
    aim, allowed = joint._default_tolerances()
    question = np.array(rising, np.float64), target, float(tolerance or aim)
    with serial_blas():
        if rated_on != "amounts":
            solutions = joint._solve_with_sizes(*question, functions, rated_on)
        else:
            solutions = joint._solve(*question) if functions is None else joint._project(*question, functions)
    found = {
        t: replace(
            solution,
            tolerance=float(tolerance or max(allowed, min(1e-13 * t, 1e-4))),
            accuracy=solution.accuracy + joint._rounding,
        )
        for t, solution in zip(rising, solutions, strict=True)
    }
    if missed := [solution for solution in found.values() if not solution.converged]:
        warn(
            "not-converged",
            f"The solution for {first_few([f'{solution.periods:,}' for solution in missed])} periods has not "
            f"converged: premiums may be off by {max(solution.accuracy for solution in missed):.1e} of their size, "
            f"and the tolerance is {missed[0].tolerance:g}. Raise it if that will do; see docs/solver.md.",
        )
    return Solutions({t: found[t] for t in wanted}) if several else found[wanted[0]]


def _observed(rated_on: str | None, target: Target, functions: Functions | None) -> tuple[str, Target]:
    """What the premium is rated on, and the target in the form for that."""
    if rated_on is not None and rated_on not in list(_RATED_ON):
        raise DataError(f"rated_on is {rated_on!r}. Give 'amounts', 'counts' or 'single claims'.")
    named = isinstance(target, str) or (isinstance(target, tuple) and any(isinstance(part, str) for part in target))
    wanted = [*(functions or []), *([as_function(target)] if named else [])]
    if rated_on is None:
        sources = {function.source for function in wanted}
        rated_on = "single claims" if "claims" in sources else "amounts" if sources <= {"ratio"} else "counts"
    if rated_on == "amounts":
        if other := [function for function in wanted if function.source != "ratio"]:
            raise DataError(f"The function {other[0]} needs more than the amounts. Leave out rated_on.")
        return rated_on, partial(values_of, wanted[-1]) if named else target
    if not (named or callable(target) or target is None):
        raise DataError(f"For a premium rated on {rated_on}, give target as a function, and not as numbers.")
    return rated_on, as_function(target)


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


def projected_solutions(
    points: Points,
    equation: Equation,
    functions: Functions,
    periods: Floats,
    tolerance: float,
    *,
    slack: float = np.inf,
    values: Floats | None = None,
) -> list[Solution]:
    """As `point_solutions`, from given functions. `values` has a row for each, if they are not of the points."""
    check_memory(6 * len(functions) * len(points.values), f"Solving for {len(functions):,} functions", "Use fewer.")
    if values is None:
        values = np.array([evaluate(function, points.values, possible=equation.margins > 0) for function in functions])
    projection, heights = project(equation, values, periods, slack)
    answer = SolvedHeights(heights, projection.residuals, 0)
    return projection.described(point_solutions(points, equation, answer, periods, tolerance, METHOD), functions)
