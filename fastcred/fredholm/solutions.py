"""What `solve` returns for several numbers of periods."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fastcred.fredholm.inputs import as_histories
from fastcred.fredholm.pricing import PricesBooks
from fastcred.fredholm.solution import SingleClaimsSolution, Solution
from fastcred.support.errors import DataError
from fastcred.support.wording import count_of, first_few


class Solutions(Mapping[int, Solution], PricesBooks):
    """A mapping from each number of periods to its `Solution`. `solve` makes it.

    Examples
    --------
    >>> import fastcred as fc
    >>> portfolio = fc.FinitePortfolio([0.75, 0.25], [[0.9, 0.1, 0.0], [0.5, 0.3, 0.2]])
    >>> solutions = fc.solve(portfolio, periods=[1, 5])
    >>> {t: round(solution.mean_square_error, 4) for t, solution in solutions.items()}
    {1: 0.0515, 5: 0.0264}
    """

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

    def _listed(self) -> list[Solution]:
        return [self[t] for t in sorted(self)]

    def premium(self, history: Any, *, counts: Any = None) -> Any:
        """Price each history with the f of its own length. One with no periods gets the collective mean.

        Parameters
        ----------
        history : array_like
            One contract's claims by period, or a row for each contract. Rows may differ in length, or hold NaN.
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
        >>> fc.solve(portfolio, periods=range(1, 4)).premium([[], [1], [0, 2, 0]]).round(4).tolist()
        [0.25, 0.4, 0.4788]
        """
        first = next(iter(self.values()))
        if isinstance(first, SingleClaimsSolution):
            raise DataError("Single claims do not tell how many periods they span. Use solutions[t].premium(sizes).")
        claims = first._arguments(as_histories(history), None if counts is None else as_histories(counts))
        rows = np.atleast_2d(claims)
        lengths = (~np.isnan(rows)).sum(axis=1)
        premiums = np.full(len(rows), first.collective_mean)
        for length in np.unique(lengths[lengths > 0]).tolist():
            chosen = lengths == length
            if length not in self:
                raise DataError(
                    f"History {chosen.argmax()} has {count_of(length, 'period')}. Add {length} to periods in solve."
                )
            premiums[chosen] = self[length]._sum(self[length]._deviation, rows[chosen]) + first.collective_mean
        return premiums if claims.ndim == 2 else float(premiums[0])
