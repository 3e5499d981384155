"""The problems on which the solver is timed, each with its f at some claims."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from fastcred.fredholm.density.joint import JointDensity
from fastcred.fredholm.discrete.table import JointTable
from fastcred.fredholm.mixture.model import Mixture
from fastcred.fredholm.solver import Joint, solve
from fastcred.support.arrays import Floats


class Problem(NamedTuple):
    #: Makes the model. That is a part of the work, since it checks a table.
    model: Callable[[], Joint]
    claims: Floats
    #: From the number of periods to f at those claims.
    exact: Callable[[int], Floats]

    def error(self, found: Floats, periods: int) -> float:
        """f can pass through 0, so the unit includes its size at the first claim."""
        exact = self.exact(periods)
        return float((np.abs(found - exact) / (np.abs(exact) + np.abs(exact[0]))).max())


def uniform_pareto(x: Any, y: Any) -> Any:
    """X is uniform on (0, Θ), and Θ is Pareto from 1 with the index 3. The kinks are along x = y and at 1."""
    inverse = 1 / np.maximum(np.maximum(x, y), 1.0)
    square = inverse * inverse
    return 0.6 * square * square * inverse


def density(nodes: int | None) -> Problem:
    """Above 1 the equation becomes Euler's differential equation, and below 1 f is constant."""
    claims = np.array([0.3, 0.9, 1.1, 1.7, 3, 5, 10, 30])

    def exact(periods: int) -> Floats:
        slope, power, above = 2 / (2 * periods + 1), 1.5 - np.sqrt(2.25 + 4 * periods), np.maximum(claims, 1)
        return slope * above + (2 - slope * (4 * periods - 1)) / (4 * periods - power) * above**power

    return Problem(partial(JointDensity, uniform_pareto, (0, np.inf), nodes), claims, exact)


def full_rank_table(size: int) -> tuple[Floats, Floats]:
    """That density from 1 to 20, where each row adds to the rank, and the claims of its rows."""
    claims = 1 + (np.arange(size) + 0.5) * 19 / size
    return np.minimum(claims[:, None] ** -5.0, claims**-5.0), claims


def table(size: int) -> Problem:
    matrix, claims = full_rank_table(size)

    def multiply(vector: Any) -> Any:
        """By running sums in extended precision, which this table's form allows and the solver does not use."""
        later = np.cumsum((matrix.diagonal() * vector)[::-1])[::-1]
        return matrix.diagonal() * np.cumsum(vector) + np.append(later[1:], 0)

    def exact(periods: int) -> Floats:
        heights = np.zeros(size, np.longdouble)
        margins = multiply(heights + 1)
        for _ in range(24 * periods):  # each step leaves at most (t − 1) / (t + 1) of the error
            heights += (multiply(claims - (periods - 1) * heights) / margins - heights) * 2 / (periods + 1)
        return heights.astype(np.float64)

    return Problem(partial(JointTable, matrix, claims), claims, exact)


def compound(nodes: int | None) -> Problem:
    """Gamma frequencies, Poisson counts and lognormal sizes. With no closed form, a much finer solve stands in."""
    return Problem(partial(_compound, nodes), _TOTALS, _finely_solved)


_TOTALS = np.array([0, 100, 1e3, 1e4, 1e5])


def _compound(nodes: int | None) -> Mixture:
    from scipy import stats

    return Mixture(stats.gamma(1.5, scale=0.2), stats.poisson, sizes=stats.lognorm(1.3, scale=np.exp(7)), nodes=nodes)


@cache
def _finely_solved(periods: int) -> Floats:
    return solve(_compound(1 << 21), periods=periods, tolerance=1e-6)(_TOTALS)
