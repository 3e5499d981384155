"""Three problems with known answers, and each entrant's way to f at the claims that are checked."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import roots_legendre

import fastcred as fc
from benchmarks.solver.rivals import collocation
from fastcred.fredholm import problems
from tests.fredholm import oracles

PERIODS = 5
OURS, CHOLESKY, GRADIENTS, NYSTROM = "fastcred", "Dense Cholesky", "SciPy CG", "Gauss-Legendre Nyström"


def cholesky(table, claims):
    """One copy of the matrix, and no checks."""
    system = (PERIODS - 1) * table
    system[np.diag_indices(len(table))] += table.sum(axis=1)
    factor = cho_factor(system.T, lower=True, overwrite_a=True, check_finite=False)
    return cho_solve(factor, table @ claims, check_finite=False)


def gradients(table, claims):
    """With our preconditioner, no copy and no checks."""
    margins = table.sum(axis=1)
    system = LinearOperator(table.shape, lambda f: margins * f + (PERIODS - 1) * (table @ f), dtype=float)
    return cg(system, table @ claims, rtol=1e-12, M=diags_array(1 / margins))[0]


def error(found, exact, mean):
    """f can pass through 0, so the unit includes a period's share of the mean."""
    return float((np.abs(found - exact) / (np.abs(exact) + mean / PERIODS)).max())


@dataclass(frozen=True)
class Density:
    pdf: Callable
    support: tuple
    target: Callable
    #: For the rivals: the claims at points of (0, 1), and the slope of that map.
    stretch: Callable
    checked: np.ndarray
    exact: np.ndarray
    mean: float

    def entrants(self, size):
        """By name: a call that gives f at the checked claims. Each starts from the density itself."""
        return {
            OURS: lambda: self.solution(size)(self.checked),
            CHOLESKY: partial(self._on_midpoints, cholesky, size),
            GRADIENTS: partial(self._on_midpoints, gradients, size),
            NYSTROM: partial(self._nystrom, size),
        }

    def collocated(self, size):
        return collocation(self.pdf, size, PERIODS, self.checked)

    def solution(self, nodes):
        return fc.solve(fc.JointDensity(self.pdf, self.support, nodes), periods=PERIODS, target=self.target)

    def error(self, found):
        return error(found, self.exact, self.mean)

    def _on_midpoints(self, solver, size):
        claims, slopes = self.stretch((np.arange(size) + 0.5) / size)
        table = self._rows(claims, slopes)
        table *= slopes[:, None]
        return self._between_nodes(claims, slopes, solver(table, self.target(claims)))

    def _nystrom(self, size):
        nodes, weights = roots_legendre(size)
        claims, slopes = self.stretch((nodes + 1) / 2)
        system = self._rows(claims, weights * slopes)
        system /= system.sum(axis=1, keepdims=True)
        forecast = system @ self.target(claims)
        system *= PERIODS - 1
        system[np.diag_indices(size)] += 1
        return self._between_nodes(claims, weights * slopes, np.linalg.solve(system, forecast))

    def _rows(self, claims, weights):
        rows = np.empty((len(claims), len(claims)))
        for start in range(0, len(claims), 32):  # a block that stays in the cache
            rows[start : start + 32] = self.pdf(claims[start : start + 32, None], claims) * weights
        return rows

    def _between_nodes(self, claims, weights, heights):
        rows = self.pdf(self.checked[:, None], claims) * weights
        return rows @ (self.target(claims) - (PERIODS - 1) * heights) / rows.sum(axis=1)


LOGS, CLAIMS = np.linspace(-4, 6, 11), problems.density(None).claims
SMOOTH = Density(
    oracles.normal_pdf(0, 0.5, 1.2),
    (-11, 13),
    np.exp,
    lambda u: (24 * u - 11, np.ones(len(u))),
    LOGS,
    oracles.lognormal(LOGS, 0.5, 1.2, PERIODS)[0],
    math.exp(1.3**2 / 2),
)
KINKED = Density(
    problems.uniform_pareto,
    (0, np.inf),
    lambda x: x,
    lambda u: (u / (1 - u), (1 - u) ** -2),
    CLAIMS,
    oracles.uniform_pareto(CLAIMS, 3, PERIODS),
    0.75,
)


class FullRankTable:
    """The kinked density on a grid up to 20. Above 1, each row adds to the rank, so the grid starts there."""

    def __init__(self, size):
        self.exact = problems.table(size).exact(PERIODS)
        self.table, self.claims = problems.full_rank_table(size)
        self.mean = (self.table @ self.claims).sum() / self.table.sum()

    def entrants(self):
        return {
            OURS: lambda: fc.solve(fc.JointTable(self.table, self.claims), periods=PERIODS)(self.claims),
            CHOLESKY: partial(cholesky, self.table, self.claims),
            GRADIENTS: partial(gradients, self.table, self.claims),
        }

    def error(self, found):
        return error(found, self.exact, self.mean)
