"""A joint distribution given as a table."""

from typing import Any

import numpy as np

from fastcred.fredholm.discrete.adjustment import Adjustment, adjust
from fastcred.fredholm.discrete.matrices import Dense, as_matrix, frame_values
from fastcred.fredholm.discrete.portfolio import FinitePortfolio
from fastcred.fredholm.equation import Equation, centre, eliminate, indefinite, lowest_eigenvalue, per_margin
from fastcred.fredholm.gradients import iterate
from fastcred.fredholm.inputs import Target, checked_target
from fastcred.fredholm.low_rank import pivoted_cholesky, woodbury
from fastcred.fredholm.points import Points
from fastcred.fredholm.projection import Functions
from fastcred.fredholm.solution import Solution
from fastcred.fredholm.solver import Joint, check_room, point_solutions, projected_solutions
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError, warn
from fastcred.support.threads import serial_blas

#: Up to these sizes, elimination and a full test of definiteness take next to no time.
_LARGEST_ELIMINATED, _LARGEST_FULLY_TESTED = 32, 500
_GUESS_RANK = 64


class JointTable(Joint):
    """The probabilities of each pair of claims in two periods.

    Parameters
    ----------
    matrix : array_like or scipy.sparse matrix
        Square and symmetric. It is taken in proportion to its total, so counts will do.
        It is not copied, so leave it unchanged.
    values : array_like, optional
        The claim of each row. By default a pandas frame's labels, or else 0, 1, 2 and so on.

    Examples
    --------
    >>> import fastcred as fc
    >>> table = fc.JointTable([[0.7, 0.1], [0.1, 0.1]], values=[0, 1000])
    >>> round(fc.solve(table, periods=1).premium([1000]), 6)
    500.0
    """

    #: What `adjusted` did, on a table that it made.
    adjustment: Adjustment | None = None

    def __init__(self, matrix: Any, values: Any = None) -> None:
        self._matrix = as_matrix(matrix)
        self._points = Points(frame_values(matrix) if values is None else values, self._matrix.size)
        self._sums = self._matrix.checked_sums()
        if (total := self._sums.sum()) < 0.999:
            warn(
                "rescaled-distribution",
                f"The table sums to {total:.6g}, and is scaled up to 1. Check that no claims are missing from it.",
            )

    @classmethod
    def from_counts(cls, counts: Any, values: Any = None) -> "JointTable":
        """From the numbers of contracts with each claim in one period (row) and in another (column).

        Parameters
        ----------
        counts : array_like or scipy.sparse matrix
            Square. It is averaged with its transpose.
        values : array_like, optional
            The claim of each row, as for `JointTable`.

        Returns
        -------
        JointTable

        Examples
        --------
        >>> import fastcred as fc
        >>> fc.JointTable.from_counts([[70, 8], [12, 10]]).matrix.tolist()
        [[0.7, 0.1], [0.1, 0.1]]
        """
        observed = as_matrix(counts)
        observed.check_entries()
        table = observed.table.astype(np.float64)
        table = table + table.T
        return cls(table / (table.sum() or 1), frame_values(counts) if values is None else values)

    @property
    def matrix(self) -> Any:
        """The table, dense or sparse."""
        return self._matrix.table

    @property
    def values(self) -> Floats:
        """The claim of each row."""
        return self._points.values

    @property
    def margins(self) -> Floats:
        """The probability of each value in one period."""
        return self._sums / self._sums.sum()

    def __repr__(self) -> str:
        return f"<JointTable on {self._matrix.size:,} values>"

    def adjusted(self, *, k0: int | None = None, beta: float | None = None) -> "JointTable":
        """A positive semidefinite table near this one, by De Vylder and Ballegeer's method for claim counts.

        An option left out is taken as large as leaves the table semidefinite and its mean within 2%. If no choice
        does, a Poisson mixture is fitted instead, with a warning.

        Parameters
        ----------
        k0 : int, optional
            The frequencies of 0 to `k0` claims in two periods are kept, and the rest extrapolated.
        beta : float, optional
            The larger it is, the sooner the tail turns Poisson.

        Returns
        -------
        JointTable
            Its `adjustment` has `k0`, `beta` and `alpha`.

        Examples
        --------
        >>> import fastcred as fc
        >>> from fastcred.examples import THYRION_COUNTS
        >>> table = fc.JointTable.from_counts(THYRION_COUNTS).adjusted(k0=3, beta=2.9)
        >>> fc.solve(table, periods=1)([0, 1, 2]).round(4).tolist()
        [0.1639, 0.3225, 0.5663]
        """
        if not self._points.are_counts:
            raise DataError(
                "The adjustment is for the claim counts 0, 1, 2 and so on, and this table has other values. "
                "Put in rows and columns of zeros for the counts that are missing."
            )
        with serial_blas():
            matrix, adjustment = adjust(self._matrix.to_dense() / self._sums.sum(), k0, beta)
        table = JointTable(matrix)
        table.adjustment = adjustment
        return table

    def decompose(self) -> FinitePortfolio:
        """A finite portfolio that has this table, by Lagrange's completion of squares in the order of the rows.

        Returns
        -------
        FinitePortfolio
            One of many with this table. If the method gives a negative probability, `DataError` is raised.

        Examples
        --------
        >>> import fastcred as fc
        >>> fc.JointTable([[0.7, 0.1], [0.1, 0.1]]).decompose().shares.round(4).tolist()
        [0.9143, 0.0857]
        """
        left = self._matrix.to_dense() / self._sums.sum()
        self._check_definite(left)
        margins, slack = self.margins, self._matrix.slack
        noise = 1e-5 * slack * np.sqrt(left.diagonal())
        noise = noise[:, None] * np.sqrt(left.diagonal())
        forms = []
        for i in range(len(left)):
            if left[i, i] > noise[i, i]:
                forms.append(np.where(left[i] > noise[i], left[i], 0) / np.sqrt(left[i, i]))
                left -= np.outer(forms[-1], forms[-1])
        # Negative coefficients were left out of the forms, so any that matter show in what remains.
        if (unmatched := np.abs(left).sum(axis=1) > 100 * slack * margins).any():
            raise DataError(
                f"Lagrange's decomposition gives a negative probability in row {unmatched.argmax()}, so it is no "
                "portfolio. The table can still be solved; for a portfolio, use FinitePortfolio.fit on the panel."
            )
        sums = np.sum(forms, axis=1)
        return FinitePortfolio(sums**2 / (sums @ sums), np.array(forms) / sums[:, None], self.values)

    def _pose(self, periods: Floats, target: Target) -> tuple[Equation, Floats]:
        """The equation, and the rows' sums that it divides by."""
        matrix = self._matrix
        check_room(matrix.size, periods)
        mean, deviations = centre(self.margins, checked_target(target, self.values, self._sums > 0))
        # The margins are those of the half that is read, which may differ from the other half by rounding.
        sums, forecast = matrix.multiply(np.array([np.ones(matrix.size), deviations]))
        if not (np.abs(sums - self._sums) <= 100 * matrix.slack * self._sums + 1e-30 * sums.max()).all():
            raise DataError("The matrix has changed since it was checked. Make a new JointTable from it.")
        equation = Equation(
            lambda vectors: per_margin(matrix.multiply(vectors), sums),
            sums / sums.sum(),
            mean,
            deviations,
            per_margin(forecast, sums),
        )
        if matrix.size <= _LARGEST_FULLY_TESTED:
            self._check_definite(matrix.to_dense() / self._sums.sum())
        if equation.moments.covariance < -matrix.slack * equation.moments.variance:
            raise indefinite("the two periods have a negative covariance")
        return equation, sums

    def _project(self, periods: Floats, target: Target, tolerance: float, functions: Functions) -> list[Solution]:
        equation = self._pose(periods, target)[0]
        return projected_solutions(self._points, equation, functions, periods, tolerance, slack=self._matrix.slack)

    def _solve(self, periods: Floats, target: Target, tolerance: float) -> list[Solution]:
        matrix, (equation, sums) = self._matrix, self._pose(periods, target)
        if matrix.size <= _LARGEST_ELIMINATED:
            answer = eliminate(equation, per_margin(matrix.to_dense(), sums).T, periods)
            return point_solutions(self._points, equation, answer, periods, tolerance, "elimination")
        guess = _low_rank_guess(matrix, sums, equation.deviations, periods) if isinstance(matrix, Dense) else None
        answer = iterate(equation, periods, tolerance, slack=matrix.slack, guess=guess)
        method = "conjugate gradients" + ("" if guess is None else " from a low-rank start")
        return point_solutions(self._points, equation, answer, periods, tolerance, method)

    def _check_definite(self, table: Floats) -> None:
        if (lowest := lowest_eigenvalue(table, self.margins)) < -self._matrix.slack:
            raise indefinite(f"scaled by its margins, it has the eigenvalue {lowest:.3g}")


def _low_rank_guess(matrix: Dense, sums: Floats, deviations: Floats, periods: Floats) -> Floats | None:
    """A smooth table is nearly solved from a few of its rows, which saves most of the passes over it."""
    precision = 1e-14 if matrix.slack <= 1e-9 else matrix.slack
    factor = pivoted_cholesky(
        matrix.rows.diagonal().astype(np.float64), matrix.rows.__getitem__, _GUESS_RANK, precision
    )
    if factor.greatest > 1e-6 or factor.least < -1e-4 or not factor.pivots:
        return None
    conditional = per_margin(factor.rows.copy(), sums)
    return woodbury(conditional @ factor.rows.T, factor.rows @ deviations, periods) @ conditional
