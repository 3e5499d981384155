"""Choose a penalty, and how far to trust the result, without setting any contract aside.

Folds would have to come from ids, and then a premium would depend on the policy's number. In their place: the gradient
u of the squared forecast error is a sum over contracts, so its noise is about normal with their scatter S. For ε of
that law, u + αε and u − ε / α are independent, and serve as a training set and a test set.
The values of ε are a fixed design, so nothing is random.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from fastcred.support.arrays import Floats, frozen
from fastcred.support.caching import cached_property
from fastcred_kernels.semilinear import rises

#: With fewer contracts of two periods or more, their scatter says too little.
FEWEST_CONTRACTS = 4
_ALPHA = 0.3
_MOST_DIRECTIONS = 48


def solve_rises(normal: Floats, crosses: Floats, balance: Floats, height: float) -> Floats:
    """For each row of `crosses`, minimise xᵀ normal x − 2 xᵀ cross over x ≥ 0 with balanceᵀ x = height."""
    solutions = np.empty(crosses.shape)
    rises.solve_rises(frozen(normal), frozen(crosses), frozen(balance), float(height), solutions)
    return solutions


@cache
def _design(size: int) -> Floats:
    """Waves whose covariance is α² times the identity."""
    waves = np.linspace(0, size - 1, min(size, _MOST_DIRECTIONS)).round()
    return frozen(_ALPHA * np.sqrt(2) * np.cos(np.pi * np.outer(waves + 0.5, np.arange(size) + 0.5) / size))


@dataclass(frozen=True, eq=False)
class Verdict:
    #: How much of the step from the rival the test sets bear out.
    share: float = 0.0
    #: The share of the rival's squared forecast error that the whole step saves, and that share's standard error.
    gain: float = 0.0
    standard_error: float = 0.0


def describe_gain(gain: float, standard_error: float) -> str:
    return f"{gain:.2%} ± {standard_error:.2%} of the squared forecast error, out of sample"


@dataclass(frozen=True, eq=False)
class Contest:
    """A step d from the rival's coefficients takes 2 dᵀ gradient − dᵀ normal d off its squared forecast `error`."""

    normal: Floats
    gradient: Floats
    #: The sum of the outer products of each contract's part of the gradient.
    scatter: Floats
    rival: Floats
    error: float

    @classmethod
    def of(
        cls, normal: Floats, gradient: Floats, squares: Floats, contracts: int, rival: Floats, error: float
    ) -> "Contest":
        """From outer products that are not yet centred."""
        scatter = (squares - np.outer(gradient, gradient) / contracts) * contracts / max(contracts - 1, 1)
        return cls(normal, gradient, scatter + 1e-6 * np.diag(np.diag(squares)), rival, error)

    def against(self, rival: Floats) -> "Contest":
        step = rival - self.rival
        gain = float(step @ (2 * self.gradient - self.normal @ step))
        return Contest(self.normal, self.gradient - self.normal @ step, self.scatter, rival, self.error - gain)

    @cached_property
    def noise(self) -> Floats:
        """The rows are what each training set adds to the gradient. Their covariance is α² × the scatter."""
        size = len(self.gradient)
        units = np.sqrt(np.maximum(self.scatter.diagonal(), 1e-300))
        root = np.linalg.cholesky(self.scatter / np.outer(units, units) + 1e-8 * np.eye(size))
        noise = _design(size) @ root.T * units
        return np.concatenate([noise, -noise])

    @cached_property
    def _tests(self) -> Floats:
        """The gradient of each test set."""
        return self.gradient - self.noise / _ALPHA**2

    def judge(self, trained: Floats) -> Verdict:
        """`trained` has the coefficients that each training set gave."""
        steps = trained - self.rival
        pull = np.vdot(steps, self._tests) / len(steps)
        cost = np.vdot(steps @ self.normal, steps) / len(steps)
        if not (self.error > 0 and cost > 1e-12 * self.error):
            return Verdict()
        share = min(max(float(pull / cost), 0.0), 1.0)
        return Verdict(share, float((2 * pull - cost) / self.error), self._error_of(steps.sum(axis=0) / len(steps)))

    def choose(self, grid: Floats, train: Callable[[Floats], Floats], caution: float = 0.0) -> Floats:
        """The penalties, as a geometric mean of the rows of `grid` that favours those that forecast best.

        Picking the single best would make premiums jump. The first row is the plainest, and each of the others must
        pay `caution` standard errors of its gain over it.
        """
        if len(grid) == 1:
            return grid[0]
        trained = [train(penalties) for penalties in grid]
        gains = np.array([self.judge(each).gain for each in trained])
        gains -= caution * np.array([self._error_of((each - trained[0]).mean(axis=0)) for each in trained])
        # What one needless coefficient costs.
        unit = np.trace(self.scatter) / max(np.trace(self.normal) * self.error, 1e-300)
        weights = np.exp((gains - gains.max()) / max(unit, 1e-12))
        return np.exp(weights @ np.log(grid) / weights.sum())

    def _error_of(self, step: Floats) -> float:
        return 2 * math.sqrt(max(float(step @ self.scatter @ step), 0.0)) / max(float(self.error), 1e-300)
