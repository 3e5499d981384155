"""What `solve` returns."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastcred.fredholm.equation import Moments
from fastcred.fredholm.inputs import as_floats, as_histories
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError
from fastcred.support.threads import map_threads
from fastcred.support.wording import count_of, first_few

Curve = Callable[[Floats], Floats]

_BLOCK = 1 << 16


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The function f of the best premium f(X₁) + … + f(X_t), for one number of periods t.

    Errors are against the risk premium E[f₀(X) | Θ]. The linear premium is Bühlmann's, on f₀(X).
    """

    periods: int
    mean_square_error: float
    method: str
    #: The largest relative amount by which f misses the equation at any point.
    residual: float
    #: The estimated relative error of a premium, from the solver and any quadrature.
    accuracy: float
    tolerance: float
    iterations: int
    nodes: int
    rank: int | None = None
    _moments: Moments = field(repr=False)
    #: f less its mean, and f₀.
    _deviation: Curve = field(repr=False)
    _target: Curve = field(repr=False)

    @property
    def converged(self) -> bool:
        """Whether `accuracy` meets the tolerance. If not, `solve` has warned."""
        return self.accuracy <= self.tolerance

    @property
    def collective_mean(self) -> float:
        return self._moments.mean

    @property
    def between_variance(self) -> float:
        """The covariance of two periods."""
        return min(max(self._moments.covariance, 0.0), self._moments.variance)

    @property
    def within_variance(self) -> float:
        return self._moments.variance - self.between_variance

    @property
    def linear_credibility(self) -> float:
        """Bühlmann's factor Z."""
        between = self.periods * self.between_variance
        return between / (between + self.within_variance) if between else 0.0

    @property
    def linear_mean_square_error(self) -> float:
        """(1 − Z) times the between variance."""
        return self.within_variance * self.linear_credibility / self.periods

    def __call__(self, claims: Any) -> Any:
        """f at a claim, or at an array of them."""
        given = as_floats(claims, "claims")
        heights = _apply(self._deviation, given)
        heights += self.collective_mean / self.periods
        return heights if given.ndim else float(heights)

    def premium(self, history: Any) -> Any:
        """The premium for one history, or for each row of a table of them. NaN is a period not observed."""
        return self._total(self._deviation, history) + self.collective_mean

    def linear_premium(self, history: Any) -> Any:
        """As `premium`, by Bühlmann's formula."""
        mean = self._total(self._target, history) / self.periods
        return self.collective_mean + self.linear_credibility * (mean - self.collective_mean)

    def _total(self, curve: Curve, history: Any) -> Any:
        claims = as_histories(history)
        rows = np.atleast_2d(claims)
        if rows.shape[1] != self.periods or np.isnan(rows).any():
            seen = ~np.isnan(rows)
            lengths = seen.sum(axis=1)
            if (wrong := np.flatnonzero(lengths != self.periods)).size:
                raise DataError(
                    f"History {wrong[0]} has {count_of(int(lengths[wrong[0]]), 'period')}, and this solution is for "
                    f"{self.periods:,}. Give a row for each contract. For histories of several lengths, solve "
                    "with a range of periods and call premium on the result."
                )
            rows = rows[seen].reshape(-1, self.periods)
        totals = _apply(curve, rows).sum(axis=1)
        return totals if claims.ndim == 2 else float(totals[0])


class Solutions(Mapping[int, Solution]):
    """A solution for each number of periods."""

    def __init__(self, solutions: Mapping[int, Solution]) -> None:
        self._solutions = dict(solutions)

    def __getitem__(self, periods: int) -> Solution:
        return self._solutions[periods]

    def __iter__(self) -> Iterator[int]:
        return iter(self._solutions)

    def __len__(self) -> int:
        return len(self._solutions)

    def __repr__(self) -> str:
        return f"<Solutions for {first_few([str(t) for t in self])} periods>"

    def premium(self, history: Any) -> Any:
        """Price each history with the f of its own length. One with no periods gets the collective mean."""
        claims = as_histories(history)
        rows = np.atleast_2d(claims)
        lengths = (~np.isnan(rows)).sum(axis=1)
        premiums = np.full(len(rows), next(iter(self.values())).collective_mean)
        for length in np.unique(lengths[lengths > 0]).tolist():
            chosen = lengths == length
            if length not in self:
                raise DataError(
                    f"History {chosen.argmax()} has {count_of(length, 'period')}. Add {length} to periods in solve."
                )
            premiums[chosen] = self[length].premium(rows[chosen])
        return premiums if claims.ndim == 2 else float(premiums[0])


def _apply(curve: Curve, claims: Floats) -> Floats:
    flat, heights = claims.ravel(), np.empty(claims.size)

    def fill(start: int) -> None:
        heights[start : start + _BLOCK] = curve(flat[start : start + _BLOCK])

    map_threads(fill, range(0, len(flat), _BLOCK))
    return heights.reshape(claims.shape)
