"""A portfolio with a finite number of risk classes (De Vylder and Ballegeer, section 2)."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fastcred.fredholm.discrete import bayes
from fastcred.fredholm.discrete.classes import SUM_SLACK, checked_rows, pose_classes, solve_classes, usable_margins
from fastcred.fredholm.discrete.compound import Compound, solve_counts
from fastcred.fredholm.discrete.single_claims import solve_single_claims
from fastcred.fredholm.equation import Equation
from fastcred.fredholm.inputs import Target, as_count, as_floats, as_histories, check_entries, checked_target
from fastcred.fredholm.memory import check_memory
from fastcred.fredholm.points import Points
from fastcred.fredholm.projection import Functions
from fastcred.fredholm.solution import Solution
from fastcred.fredholm.solver import Joint, check_room, projected_solutions
from fastcred.support.arrays import Floats, frozen
from fastcred.support.errors import DataError

if TYPE_CHECKING:
    from fastcred.panel import Panel


class FinitePortfolio(Joint):
    """Risk classes, each with its own distribution of claims.

    Parameters
    ----------
    shares : array_like
        Each class's share of the contracts. They sum to 1.
    probabilities : array_like
        A row for each class and a column for each value. Each row sums to 1.
    values : array_like, optional
        The claim of each column. By default 0, 1, 2 and so on.

    Examples
    --------
    >>> import fastcred as fc
    >>> fc.FinitePortfolio([0.75, 0.25], [[0.9, 0.1], [0.5, 0.5]], values=[0, 10]).margins.round(4).tolist()
    [0.8, 0.2]
    """

    #: Each class's claims per unit of exposure, on a portfolio that `fit` made of Poisson classes.
    frequencies: Floats | None = None
    _compound: Compound | None = None

    def __init__(self, shares: Any, probabilities: Any, values: Any = None) -> None:
        shares, probabilities = as_floats(shares, "shares"), as_floats(probabilities, "probabilities")
        if shares.ndim != 1 or probabilities.ndim != 2 or len(probabilities) != len(shares):
            raise DataError(
                f"shares has the shape {shares.shape} and probabilities {probabilities.shape}. "
                "Give a share and a row of probabilities for each class."
            )
        check_memory(1.5 * probabilities.size, "A copy of the probabilities", "Use fewer classes or values.")
        check_entries(shares, "shares")
        if abs(shares.sum() - 1) > SUM_SLACK:
            raise DataError(f"shares sum to {shares.sum():.9g}, not 1. Divide them by their sum.")
        self.shares: Floats = frozen(shares / shares.sum())
        self.probabilities = checked_rows(probabilities)
        self._points = Points(values, probabilities.shape[1])

    @classmethod
    def from_distributions(
        cls, mixing: Any, conditional: Callable[[Any], Any], *, classes: int = 400, values: Any = None
    ) -> "FinitePortfolio":
        """From the distribution of the risk Θ, and that of a claim given the risk.

        Parameters
        ----------
        mixing : frozen scipy.stats distribution
            Of Θ.
        conditional : callable
            From Θ to the frozen distribution of a claim.
        classes : int, default 400
            The points of the quadrature rule that replaces a continuous `mixing`.
        values : array_like, optional
            Claims are rounded to the nearest of these. A discrete `conditional` does not need them.

        Returns
        -------
        FinitePortfolio

        Examples
        --------
        >>> import fastcred as fc
        >>> from scipy import stats
        >>> portfolio = fc.FinitePortfolio.from_distributions(stats.gamma(2, scale=0.1), stats.poisson)
        >>> round(fc.solve(portfolio, periods=10).linear_credibility, 6)
        0.5
        """
        from fastcred.fredholm.discrete.mixtures import discretise

        *parts, rounding = discretise(mixing, conditional, as_count(classes, "classes"), values)
        portfolio = cls(*parts)
        portfolio._rounding = rounding
        return portfolio

    @classmethod
    def fit(cls, panel: "Panel", *, classes: int = 3, family: str | None = None) -> "FinitePortfolio":
        """The most likely portfolio for a panel of claim counts, by EM.

        Parameters
        ----------
        panel : Panel
            Its claims are counts, and its weights, if any, are exposures.
        classes : int, default 3
            The number of classes.
        family : {"free", "poisson"}, optional
            Each class's distribution. By default free if every weight is 1, and otherwise Poisson, with a mean in
            proportion to the exposure.

        Returns
        -------
        FinitePortfolio
            For periods with one unit of exposure. Classes come in order of their means.

        Examples
        --------
        >>> import fastcred as fc
        >>> fc.FinitePortfolio.fit(fc.Panel(fc.thyrion()), classes=2, family="poisson").frequencies.round(2).tolist()
        [0.13, 0.82]
        """
        from fastcred.fredholm.discrete.em import fit_classes

        shares, probabilities, frequencies = fit_classes(panel, as_count(classes, "classes"), family)
        portfolio = cls(shares, probabilities)
        portfolio.frequencies = frequencies
        return portfolio

    def with_sizes(self, probabilities: Any, values: Any) -> "FinitePortfolio":
        """Take this portfolio's claims for counts, and give each class a distribution of a single claim's size.

        Parameters
        ----------
        probabilities : array_like
            A row for each class and a column for each size, or one row for all the classes.
        values : array_like
            The size of each column, from 0 up.

        Returns
        -------
        FinitePortfolio
            Of a period's total amount. `solve` can also rate it on counts or on single claims.

        Examples
        --------
        >>> import fastcred as fc
        >>> portfolio = fc.FinitePortfolio([0.75, 0.25], [[0.9, 0.1, 0.0], [0.5, 0.3, 0.2]])
        >>> amounts = portfolio.with_sizes([[0.8, 0.2], [0.5, 0.5]], values=[100, 1000])
        >>> fc.solve(amounts, periods=3, rated_on="single claims")([100, 1000]).round(1).tolist()
        [72.3, 120.1]
        """
        if self._compound is not None:
            raise DataError("This portfolio has sizes already. Call with_sizes on the portfolio of its counts.")
        portfolio = object.__new__(type(self))
        portfolio.shares, portfolio._rounding = self.shares, self._rounding
        portfolio._compound = Compound(self.shares, self.values, self.probabilities, probabilities, values)
        return portfolio

    # With sizes, these two wait until they are asked for: φ needs no list of totals, which may be very long.
    @cached_property
    def probabilities(self) -> Floats:
        """A row for each class and a column for each value."""
        assert self._compound is not None
        return self._compound.totals[1]

    @cached_property
    def _points(self) -> Points:
        assert self._compound is not None
        return self._compound.totals[0]

    @property
    def values(self) -> Floats:
        """The claims that a period can have."""
        return self._points.values

    @property
    def margins(self) -> Floats:
        """The probability of each value in one period."""
        return self.shares @ self.probabilities

    def __repr__(self) -> str:
        if self._compound is not None:
            return f"<FinitePortfolio of {len(self.shares):,} classes with {len(self._compound.sizes.values):,} sizes>"
        return f"<FinitePortfolio of {len(self.shares):,} classes on {len(self.values):,} values>"

    def bayes_premium(self, history: Any, *, target: Target = None, exposure: Any = None) -> Any:
        """E[f₀(X_{t+1}) | X₁ … X_t]: the best premium of any form.

        Parameters
        ----------
        history : array_like
            One contract's claims by period, or a row for each contract. NaN is a period not observed.
        target : callable or array_like, optional
            The function f₀, or a number for each value. By default the claim itself.
        exposure : array_like, optional
            Of each period, for Poisson classes made by `fit`. The premium is for one unit.

        Returns
        -------
        float or ndarray
            One premium, or one for each row.

        Examples
        --------
        >>> import fastcred as fc
        >>> portfolio = fc.FinitePortfolio([0.75, 0.25], [[0.9, 0.1, 0.0], [0.5, 0.3, 0.2]])
        >>> portfolio.bayes_premium([[0, 0], [0, 2]]).round(4).tolist()
        [0.156, 0.7]
        """
        claims = as_histories(history)
        rows = np.atleast_2d(claims)
        if self.frequencies is not None:
            logs = bayes.poisson_logarithms(self.shares, self.frequencies)
            tallies = bayes.poisson_tallies(rows, as_histories(1.0 if exposure is None else exposure))
        elif exposure is None:
            logs, seen = bayes.logarithms(self.shares, self.probabilities), ~np.isnan(rows)
            tallies = bayes.tally(seen.sum(axis=1), self._points.find(rows[seen]), len(self.values))
        else:
            raise DataError("Only Poisson classes have an exposure. Fit with family='poisson', or leave it out.")
        premiums = bayes.premiums(logs, self._class_means(target), tallies)
        return premiums if claims.ndim == 2 else float(premiums[0])

    def bayes_mean_square_error(self, periods: int, *, target: Target = None) -> float:
        """The error of the Bayes premium, below which no premium from the same observations can go.

        Parameters
        ----------
        periods : int
            The number of periods observed.
        target : callable or array_like, optional
            As for `bayes_premium`.

        Returns
        -------
        float
            Exact, unless there are too many histories to list. Then it is simulated, and a warning says how well.

        Examples
        --------
        >>> import fastcred as fc
        >>> portfolio = fc.FinitePortfolio([0.75, 0.25], [[0.9, 0.1, 0.0], [0.5, 0.3, 0.2]])
        >>> round(portfolio.bayes_mean_square_error(2), 4)
        0.0398
        """
        means = self._class_means(target)
        return bayes.mean_square_error(self.shares, self.probabilities, means, as_count(periods, "periods"))

    def _class_means(self, target: Target) -> Floats:
        return self.probabilities @ checked_target(target, self.values, self.margins > 0)

    def _pose(self, periods: Floats, target: Target) -> Equation:
        check_room(len(self.values), periods)
        margins = usable_margins(self.shares, self.probabilities)
        return pose_classes(self.shares, self.probabilities, margins, checked_target(target, self.values, margins > 0))

    def _solve(self, periods: Floats, target: Target, tolerance: float) -> list[Solution]:
        return solve_classes(self._points, self._pose(periods, target), periods, tolerance)

    def _project(self, periods: Floats, target: Target, tolerance: float, functions: Functions) -> list[Solution]:
        return projected_solutions(self._points, self._pose(periods, target), functions, periods, tolerance)

    def _solve_with_sizes(
        self, periods: Floats, target: Target, tolerance: float, functions: Functions | None, rated_on: str
    ) -> list[Solution]:
        if self._compound is None:
            return super()._solve_with_sizes(periods, target, tolerance, functions, rated_on)
        method = solve_counts if rated_on == "counts" else solve_single_claims
        return method(self._compound, periods, target, tolerance, functions)
