"""De Vylder and Ballegeer's adjustment of an observed table of claim counts (their sections 3 and 4.2)."""

from collections.abc import Iterator
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln, softmax

from fastcred.fredholm.inputs import as_count
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError, warn

#: Falling, and in the paper's steps of 0.1 where the choice matters.
_BETAS = [100.0, 50.0, 30.0, 20.0, 15.0, *(tenths / 10 for tenths in range(100, 9, -1))]
_ROUNDING = 1e-11
#: A small beta can make any table semidefinite, by piling the tail on its last cell. So the two periods' total
#: must also keep its mean and its mean square to within these shares.
_MOMENT_TOLERANCES = np.array([0.02, 0.1])


class Adjustment(NamedTuple):
    """The last diagonal kept, and the extrapolation's parameters.

    The parameters are None if every diagonal was kept, and k0 is too if a Poisson mixture took the table's place.
    """

    k0: int | None
    beta: float | None
    alpha: float | None


class _Diagonals:
    """The table's sums along i + j = k, and the Poisson way to spread them out again."""

    def __init__(self, table: Floats) -> None:
        counts = np.arange(len(table))
        self.index = counts[:, None] + counts
        self.sums: Any = np.bincount(self.index.ravel(), table.ravel())
        self.log_factorials = gammaln(np.arange(len(self.sums)) + 1)
        logs = self.log_factorials[self.index] - self.log_factorials[counts] - self.log_factorials[counts, None]
        logs -= self.index * np.log(2)
        self.log_shares = logs - np.log(np.bincount(self.index.ravel(), np.exp(logs).ravel()))[self.index]

    def spread(self, log_sums: Floats) -> Floats | None:
        """The table with these sums, if it is positive semidefinite."""
        logs = log_sums[self.index] + self.log_shares
        # On a unit diagonal, the test sees the far tail as clearly as the common counts.
        roots = np.where(np.isfinite(logs.diagonal()), logs.diagonal() / 2, -1e3)
        scaled = np.exp((logs - roots - roots[:, None]).clip(max=1))
        return np.exp(logs) if np.linalg.eigvalsh(scaled)[0] >= -_ROUNDING else None

    def extrapolate(self, k0: int, beta: float) -> tuple[Floats, float] | None:
        """The logarithms of all the sums, and the alpha that makes them add up to 1."""
        kept = np.log(self.sums[: k0 + 1])
        before, last = kept[-2:] + self.log_factorials[k0 - 1 : k0 + 1]
        damping = np.exp(-np.log(beta) * np.arange(len(self.sums) - k0 - 1))

        def tail(alpha: float) -> Floats:
            steps = last - before + np.cumsum(np.log1p(alpha * damping))
            return last + np.cumsum(steps) - self.log_factorials[k0 + 1 :]

        def excess(alpha: float) -> float:
            return float(np.logaddexp.reduce(tail(alpha))) - np.log(self.sums[k0 + 1 :].sum())

        if excess(0) > _ROUNDING or excess(1e12) < 0:
            return None
        highest = next(bound for bound in (1, 10, 1e3, 1e12) if excess(bound) >= 0)
        alpha = brentq(excess, 0, highest, xtol=1e-16, rtol=1e-15, maxiter=500) if excess(0) < 0 else 0.0
        return np.r_[kept, tail(alpha)], alpha

    def distortion(self, log_sums: Floats) -> float:
        """At most 1 if these sums are faithful to the observed ones."""
        return float((np.abs(_moments(np.exp(log_sums)) / _moments(self.sums) - 1) / _MOMENT_TOLERANCES).max())

    def may_keep(self, k0: int) -> bool:
        """Whether there is something to extrapolate from and to."""
        return bool(self.sums[: k0 + 1].all() and self.sums[k0 + 1 :].any())


def adjust(table: Floats, k0: int | None, beta: float | None) -> tuple[Floats, Adjustment]:
    """`table` is symmetric and sums to 1."""
    if len(table) > 500:
        raise DataError("The adjustment is for up to 500 claim counts. Cap the counts, or use FinitePortfolio.fit.")
    diagonals = _Diagonals(table)
    last = len(diagonals.sums) - 1
    if k0 is not None and (k0 := as_count(k0, "k0")) > last:
        raise DataError(f"k0 is {k0}, and the table has at most {last} claims in two periods. Lower it.")
    if beta is not None and not (isinstance(beta, Real) and 1 <= beta < np.inf):
        raise DataError(f"beta is {beta!r}. Give a number from 1 up, such as 2.9.")
    if k0 in (None, last):
        with np.errstate(divide="ignore"):
            smoothed = diagonals.spread(np.log(diagonals.sums))
        if smoothed is not None:
            return smoothed, Adjustment(last, None, None)
    elif k0 is not None and not diagonals.may_keep(k0):
        raise DataError(
            f"k0 is {k0}. The table needs contracts with each total from 0 to {k0} claims, and some with more. "
            "Lower k0, or leave it out."
        )
    automatic = k0 is None and beta is None
    nearest: tuple[float, Floats, Adjustment] | None = None
    for log_sums, adjustment in _candidates(diagonals, k0, beta):
        distortion = diagonals.distortion(log_sums)
        to_beat = nearest[0] if nearest else 1 if automatic else np.inf
        if distortion < to_beat and (matrix := diagonals.spread(log_sums)) is not None:
            if distortion <= 1:
                return matrix, adjustment
            nearest = distortion, matrix, adjustment
    if automatic:
        matrix = _poisson_mixture(diagonals)
        warn(
            "adjusted-table",
            "No k0 and beta give a semidefinite table near this one, so a mixture of Poisson distributions was "
            f"fitted to its two-period totals instead. That {_describe_change(table, matrix)}.",
        )
        return matrix, Adjustment(None, None, None)
    if nearest is None:
        given = " and ".join(f"{name} = {value:g}" for name, value in (("k0", k0), ("beta", beta)) if value)
        raise DataError(f"No adjustment with {given} is positive semidefinite. Give less, or leave the choice open.")
    if nearest[0] > 2:
        warn(
            "adjusted-table",
            f"The adjustment {_describe_change(table, nearest[1])}. "
            "Check that this will do, or leave k0 and beta open.",
        )
    return nearest[1:]


def _poisson_mixture(diagonals: _Diagonals) -> Floats:
    """The likeliest mixture of the paper's truncated Poisson distributions, by EM on a grid of means."""
    counts = np.arange(len(diagonals.index))
    means = np.geomspace(1e-3 * _moments(diagonals.sums)[0], 2 * len(counts), 300)
    classes = softmax(np.log(means)[:, None] * counts - gammaln(counts + 1), axis=1)
    seen = diagonals.sums > 0
    totals = np.array([np.convolve(chances, chances) for chances in classes])[:, seen]
    shares = np.full(len(means), 1 / len(means))
    for _ in range(2_000):
        shares = shares * (totals @ (diagonals.sums[seen] / (shares @ totals))) + 1e-100
    return classes.T * shares @ classes


def _describe_change(table: Floats, adjusted: Floats) -> str:
    (mean, square), (new_mean, new_square) = (_moments(one.sum(axis=1)) for one in (table, adjusted))
    return (
        f"moves the mean claim count from {mean:.4g} to {new_mean:.4g}, "
        f"and its mean square from {square:.4g} to {new_square:.4g}"
    )


def _candidates(diagonals: _Diagonals, k0: int | None, beta: float | None) -> Iterator[tuple[Floats, Adjustment]]:
    """In the paper's order of preference: the largest k0, and for that the largest beta."""
    for kept in filter(diagonals.may_keep, range(len(diagonals.sums) - 2, 0, -1) if k0 is None else [k0]):
        for damping in _BETAS if beta is None else [float(beta)]:
            if (tail := diagonals.extrapolate(kept, damping)) is None:
                break  # the Poisson tail is too heavy already, whatever beta is
            yield tail[0], Adjustment(kept, damping, tail[1])


def _moments(probabilities: Floats) -> Floats:
    return np.arange(len(probabilities)) ** np.array([[1], [2]]) @ probabilities
