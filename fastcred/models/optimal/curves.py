"""The optimal part of the premium, in its two forms: for equal weights and for unequal ones."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from fastcred.models.optimal.tuning import Problem, Shape, solve_shaped
from fastcred.models.shared.storage import Saved
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError


@dataclass(frozen=True, eq=False)
class Curves(Saved, ABC):
    """A contract of total weight W is charged the collective mean plus Σ w c(x) / W, for the curve c of that W."""

    @abstractmethod
    def for_weights(self, totals: Floats) -> tuple[Floats, list[tuple[Array, Floats]]]:
        """Curves at the knots, and terms (row, factor) by contract such that c = Σ factor × curves[row]."""


@dataclass(frozen=True, eq=False)
class WeightedCurve(Curves):
    """One curve g, which a contract earns in the measure W / (K + W)."""

    kind = "weighted curve"

    values: Floats
    constant: float

    def for_weights(self, totals: Floats) -> tuple[Floats, list[tuple[Array, Floats]]]:
        return self.values[None], [(np.zeros(len(totals), np.int64), totals / (self.constant + totals))]


@dataclass(frozen=True, eq=False)
class FredholmCurves(Curves):
    """De Vylder's t × f for each length t of history, solved from G, P and r when it is first asked for."""

    kind = "Fredholm curves"

    same: Floats
    pairs: Floats
    cross: Floats
    #: The weight of one period.
    unit: float
    penalty: float
    #: None for the papers' plain linear system.
    shape: Shape | None
    #: Scales each curve's height above its floor, to balance a portfolio whose histories differ in length.
    off_balance: float = 1.0
    _solved: dict[int, Floats] = field(default_factory=dict, init=False, repr=False)

    def for_weights(self, totals: Floats) -> tuple[Floats, list[tuple[Array, Floats]]]:
        periods = np.minimum(totals / self.unit, 1e15)
        whole = np.rint(periods)
        if (np.abs(periods - whole) <= 1e-9).all():
            lengths, rows = _distinct(whole)
            return self.at(lengths), [(rows, np.ones(len(totals)))]
        # Weights other than the fit's give a fraction of a period, priced between the two whole numbers.
        below = np.floor(periods + 1e-9)
        part = np.where(periods - below > 1e-9, periods - below, 0.0)
        lengths, rows = _distinct(np.concatenate([below, below + (part > 0)]))
        return self.at(lengths), [(rows[: len(part)], 1 - part), (rows[len(part) :], part)]

    def at(self, lengths: Array) -> Floats:
        """A row for each length."""
        for length in set(lengths.tolist()) - self._solved.keys():
            self._solved[length] = frozen(self._solve(length) if length else np.zeros(len(self.cross)))
        return np.array([self._solved[length] for length in lengths.tolist()]).reshape(-1, len(self.cross))

    def _solve(self, periods: int) -> Floats:
        problem = fredholm_problem(self.same, self.pairs, self.cross, periods)
        if self.shape is None:
            return solve_plain(problem, f"for {periods} periods")
        curve = solve_shaped(problem, self.shape, np.array([self.penalty]))[0]
        return self.shape.floor + self.off_balance * (curve - self.shape.floor)


def fredholm_problem(same: Floats, pairs: Floats, cross: Floats, periods: int) -> Problem:
    """(G + (t − 1) P) f = r, as least squares for t × f."""
    normal = same / periods + pairs * (1 - 1 / periods)
    return Problem(normal, cross, same.sum(axis=-1), np.zeros(cross.shape[:-1]))


def solve_plain(problem: Problem, case: str) -> Floats:
    scale = 1 / np.sqrt(np.maximum(np.diag(problem.normal), 1e-300))
    scaled = problem.normal * np.outer(scale, scale)
    if not np.isfinite(scaled).all() or np.linalg.eigvalsh(scaled)[0] < 1e-10:
        raise DataError(
            f"With smoothing off there is no best premium {case}: the observed table of pairs is too sparse or "
            "too far from positive semidefinite, so the squared error has no single minimum. Leave smoothing on, "
            "give fewer knots, or adjust the table as a JointTable."
        )
    return scale * np.linalg.solve(scaled, scale * problem.cross)


def _distinct(lengths: Floats) -> tuple[Array, Array]:
    """As np.unique with the inverse, but with no sort for the short histories that are usual."""
    whole = lengths.astype(np.int64)
    if whole.max(initial=0) > 1 << 16:
        return np.unique(whole, return_inverse=True)
    present = np.bincount(whole) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[whole]
