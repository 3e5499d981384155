"""A portfolio with a finite number of risk classes (De Vylder and Ballegeer, section 2)."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from fastcred.fredholm.discrete import bayes
from fastcred.fredholm.equation import per_margin, pose
from fastcred.fredholm.gradients import iterate
from fastcred.fredholm.inputs import Target, as_count, as_floats, as_histories, check_entries, checked_target
from fastcred.fredholm.memory import check_memory
from fastcred.fredholm.points import Points
from fastcred.fredholm.solution import Solution
from fastcred.fredholm.solver import Joint, check_room, point_solutions
from fastcred.support.arrays import Floats, frozen
from fastcred.support.errors import DataError

if TYPE_CHECKING:
    from fastcred.panel import Panel

_SUM_SLACK = 1e-6


class FinitePortfolio(Joint):
    """Risk classes, each with its own distribution of claims.

    Parameters
    ----------
    shares
        Each class's share of the contracts. They sum to 1.
    probabilities
        A row for each class and a column for each value. Each row sums to 1.
    values
        The claim of each column. By default 0, 1, 2 and so on.
    """

    def __init__(self, shares: Any, probabilities: Any, values: Any = None) -> None:
        shares, probabilities = as_floats(shares, "shares"), as_floats(probabilities, "probabilities")
        if shares.ndim != 1 or probabilities.ndim != 2 or len(probabilities) != len(shares):
            raise DataError(
                f"shares has the shape {shares.shape} and probabilities {probabilities.shape}. "
                "Give a share and a row of probabilities for each class."
            )
        check_memory(1.5 * probabilities.size, "A copy of the probabilities", "Use fewer classes or values.")
        check_entries(shares, "shares")
        check_entries(probabilities, "probabilities")
        if abs(shares.sum() - 1) > _SUM_SLACK:
            raise DataError(f"shares sum to {shares.sum():.9g}, not 1. Divide them by their sum.")
        sums = probabilities.sum(axis=1)
        if (wrong := np.flatnonzero(np.abs(sums - 1) > _SUM_SLACK)).size:
            raise DataError(
                f"Row {wrong[0]} of probabilities sums to {sums[wrong[0]]:.9g}, not 1. Give a row for each class, "
                "with enough values to hold all its claims, or divide each row by its sum."
            )
        self.shares: Floats = frozen(shares / shares.sum())
        self.probabilities: Floats = frozen(probabilities / sums[:, None])
        self._points = Points(values, probabilities.shape[1])

    @classmethod
    def from_distributions(
        cls, mixing: Any, conditional: Callable[[Any], Any], *, classes: int = 400, values: Any = None
    ) -> "FinitePortfolio":
        """From a frozen scipy.stats distribution of the risk Θ, and a function from Θ to that of a claim.

        A continuous `mixing` is replaced by a quadrature rule with `classes` points. Claims are rounded to the
        nearest of `values`, which a discrete `conditional` does not need.
        """
        from fastcred.fredholm.discrete.mixtures import discretise

        return cls(*discretise(mixing, conditional, as_count(classes, "classes"), values))

    @classmethod
    def fit(cls, panel: "Panel", *, classes: int = 3) -> "FinitePortfolio":
        """The most likely portfolio for a panel of claim counts, by EM. Classes come in order of their means."""
        from fastcred.fredholm.discrete.em import fit_classes

        return cls(*fit_classes(panel, as_count(classes, "classes")))

    @property
    def values(self) -> Floats:
        return self._points.values

    @property
    def margins(self) -> Floats:
        """The probability of each value in one period."""
        return self.shares @ self.probabilities

    def __repr__(self) -> str:
        return f"<FinitePortfolio of {len(self.shares):,} classes on {len(self.values):,} values>"

    def bayes_premium(self, history: Any, *, target: Target = None) -> Any:
        """E[f₀(X_{t+1}) | X₁ … X_t] for one history, or for each row of a table. NaN is a period not observed."""
        claims = as_histories(history)
        rows = np.atleast_2d(claims)
        seen = ~np.isnan(rows)
        tallies = bayes.tally(seen.sum(axis=1), self._points.find(rows[seen]), len(self.values))
        premiums = bayes.premiums(self.shares, self.probabilities, self._class_means(target), tallies)
        return premiums if claims.ndim == 2 else float(premiums[0])

    def bayes_mean_square_error(self, periods: int, *, target: Target = None) -> float:
        """The error of the Bayes premium, below which no premium can go.

        It is exact unless there are too many histories to list. Then it is simulated, and a warning says how well.
        """
        means = self._class_means(target)
        return bayes.mean_square_error(self.shares, self.probabilities, means, as_count(periods, "periods"))

    def _class_means(self, target: Target) -> Floats:
        return self.probabilities @ checked_target(target, self.values, self.margins > 0)

    def _solve(self, periods: Floats, target: Target, tolerance: float) -> list[Solution]:
        check_room(len(self.values), periods)
        margins = self.margins

        def expect(vectors: Floats) -> Floats:
            return per_margin((vectors @ self.probabilities.T * self.shares) @ self.probabilities, margins)

        # Below this, a margin's own terms have underflowed.
        margins[margins < 1e-290] = 0
        equation = pose(expect, margins, checked_target(target, self.values, margins > 0))
        # The answer is wanted to the last digit or so, since products with a portfolio cost little.
        answer = iterate(equation, periods, tolerance / 1000, slack=np.inf)
        return point_solutions(self._points, equation, answer, periods, tolerance, "conjugate gradients on the classes")
