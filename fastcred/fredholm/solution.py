"""What `solve` returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastcred.fredholm.equation import Moments
from fastcred.fredholm.inputs import as_floats, as_histories
from fastcred.fredholm.pricing import PricesBooks
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError
from fastcred.support.threads import map_threads
from fastcred.support.wording import count_of

Curve = Callable[[Floats], Floats]

_BLOCK = 1 << 16


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(PricesBooks):
    """The function f of the best premium f(X₁) + … + f(X_t), for one number of periods t.

    Errors are against the risk premium E[f₀(X) | Θ]. The linear premium is Bühlmann's, on f₀(X).
    `solve` makes solutions.

    Attributes
    ----------
    periods : int
        The number t of periods observed.
    mean_square_error : float
        Of `premium`.
    rated_on : str
        "amounts" for f(X), "counts" for f(N, X), or "single claims" for φ of each claim.
    functions : tuple of str or None
        The names of the functions that f was held to, if any.
    factors, function_means : ndarray or None
        With `functions`, the premium is `collective_mean` + Σ factor × (the contract's mean of the function over its
        periods − the function's mean).
    method : str
        How it was solved, with the counts `nodes`, `iterations` and, for a low-rank factor, `rank`.
    residual : float
        The largest relative amount by which f misses its equations.
    accuracy, tolerance : float
        The estimated relative error of a premium, from the solver and any quadrature, and the error allowed.

    Examples
    --------
    >>> import fastcred as fc
    >>> portfolio = fc.FinitePortfolio([0.75, 0.25], [[0.9, 0.1, 0.0], [0.5, 0.3, 0.2]])
    >>> solution = fc.solve(portfolio, periods=2)
    >>> round(solution.mean_square_error, 4), round(solution.linear_mean_square_error, 4), solution.converged
    (0.0416, 0.0418, True)
    """

    periods: int
    mean_square_error: float
    method: str
    residual: float
    accuracy: float
    tolerance: float
    iterations: int
    nodes: int
    rank: int | None = None
    rated_on: str = "amounts"
    functions: tuple[str, ...] | None = None
    factors: Floats | None = None
    function_means: Floats | None = None
    _moments: Moments = field(repr=False)
    #: f less its mean, and f₀.
    _deviation: Curve = field(repr=False)
    _target: Curve = field(repr=False)
    #: For f(N, X): numbers each pair of a count and an amount. The curves take those numbers.
    _number_pairs: Callable[[Floats, Floats], Floats] | None = field(default=None, repr=False)

    @property
    def converged(self) -> bool:
        """Whether `accuracy` meets the tolerance. If not, `solve` has warned."""
        return self.accuracy <= self.tolerance

    @property
    def collective_mean(self) -> float:
        """The mean of f₀(X)."""
        return self._moments.mean

    @property
    def between_variance(self) -> float:
        """The covariance of two periods."""
        return min(max(self._moments.covariance, 0.0), self._moments.variance)

    @property
    def within_variance(self) -> float:
        """The mean variance of f₀(X) for a given risk."""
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

    def __call__(self, claims: Any, *, counts: Any = None) -> Any:
        """What a period adds to the premium: f. Rated on single claims, what one claim adds: φ.

        Parameters
        ----------
        claims : float or array_like
            A period's claims, or a single claim's size.
        counts : array_like, optional
            The number of claims behind each amount, for a solution rated on counts.

        Returns
        -------
        float or ndarray
            In the shape of `claims`.

        Examples
        --------
        >>> import fastcred as fc
        >>> portfolio = fc.FinitePortfolio([0.75, 0.25], [[0.9, 0.1, 0.0], [0.5, 0.3, 0.2]])
        >>> fc.solve(portfolio, periods=2)([0, 1, 2]).round(4).tolist()
        [0.0795, 0.2462, 0.4886]
        """
        given = self._arguments(as_floats(claims, "claims"), None if counts is None else as_floats(counts, "counts"))
        heights = _apply(self._deviation, given)
        heights += self._level
        return heights if given.ndim else float(heights)

    def premium(self, history: Any, *, counts: Any = None) -> Any:
        """The forecast of the next period.

        Parameters
        ----------
        history : array_like
            The claims of t periods, or a row of them for each contract. NaN is a period not observed.
            Rated on single claims: the sizes of all the claims in the t periods, or a row of them for each contract.
        counts : array_like, optional
            The number of claims behind each amount, for a solution rated on counts.

        Returns
        -------
        float or ndarray
            One premium, or one for each row.

        Examples
        --------
        >>> import fastcred as fc
        >>> portfolio = fc.FinitePortfolio([0.75, 0.25], [[0.9, 0.1, 0.0], [0.5, 0.3, 0.2]])
        >>> fc.solve(portfolio, periods=2).premium([[0, 0], [0, 2]]).round(4).tolist()
        [0.1591, 0.5682]
        """
        return self._total(self._deviation, history, counts) + self._base_premium

    def linear_premium(self, history: Any, *, counts: Any = None) -> Any:
        """The forecast by Bühlmann's formula.

        Parameters
        ----------
        history, counts : array_like
            As for `premium`.

        Returns
        -------
        float or ndarray
            One premium, or one for each row.

        Examples
        --------
        >>> import fastcred as fc
        >>> portfolio = fc.FinitePortfolio([0.75, 0.25], [[0.9, 0.1, 0.0], [0.5, 0.3, 0.2]])
        >>> round(fc.solve(portfolio, periods=2).linear_premium([0, 2]), 4)
        0.5352
        """
        mean = self._total(self._target, history, counts) / self.periods
        return self.collective_mean + self.linear_credibility * (mean - self.collective_mean)

    @property
    def _level(self) -> float:
        return self.collective_mean / self.periods

    @property
    def _base_premium(self) -> float:
        return self.collective_mean

    def _arguments(self, claims: Floats, counts: Floats | None) -> Floats:
        if self._number_pairs is None:
            if counts is not None:
                raise DataError(f"This solution is rated on {self.rated_on}. Leave out counts, or solve for them.")
            return claims
        if counts is None:
            raise DataError("This solution is rated on counts too. Give the number of claims in each period as counts.")
        if counts.shape != claims.shape or (np.isnan(counts) != np.isnan(claims)).any():
            raise DataError("counts and the amounts differ in shape or in their gaps. Give a count for each amount.")
        return self._number_pairs(counts, claims)

    def _total(self, curve: Curve, history: Any, counts: Any) -> Any:
        return self._sum(
            curve, self._arguments(as_histories(history), None if counts is None else as_histories(counts))
        )

    def _sum(self, curve: Curve, claims: Floats) -> Any:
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


@dataclass(frozen=True, eq=False, kw_only=True)
class SingleClaimsSolution(Solution):
    """The premium is a constant plus φ of each claim, so the curves are of sizes and the periods do not matter."""

    rated_on: str = "single claims"
    _claim_free_premium: float = field(repr=False)

    @property
    def _level(self) -> float:
        return 0.0

    @property
    def _base_premium(self) -> float:
        return self._claim_free_premium

    def _total(self, curve: Curve, history: Any, counts: Any) -> Any:
        sizes = self._arguments(as_histories(history), counts)
        seen, added = ~np.isnan(sizes), np.zeros(sizes.shape)
        added[seen] = _apply(curve, sizes[seen])
        return added.sum(axis=1) if sizes.ndim == 2 else float(added.sum())


def _apply(curve: Curve, claims: Floats) -> Floats:
    flat, heights = claims.ravel(), np.empty(claims.size)

    def fill(start: int) -> None:
        heights[start : start + _BLOCK] = curve(flat[start : start + _BLOCK])

    map_threads(fill, range(0, len(flat), _BLOCK))
    return heights.reshape(claims.shape)
