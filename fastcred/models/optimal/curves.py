"""The optimal premium for equal weights: De Vylder's t × f for each length t of history."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from fastcred.models.learning.tuning import solve_rises
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError
from fastcred.support.saved import Saved

#: Periods whose weight is within this factor of the fit's count as the fit's own.
ALIKE = 1.25


@dataclass(frozen=True)
class Shape:
    """What is known of the curve before seeing its moments."""

    #: The least target seen, less the collective mean. No premium goes below it.
    floor: float
    #: 1 if the target rises with the claim, −1 if it falls, and 0 if it does neither.
    direction: int


@dataclass(frozen=True, eq=False)
class Curves(Saved, ABC):
    """A contract of total weight W is charged the collective mean plus Σ w c(x) / W, for the curve c of that W."""

    @abstractmethod
    def for_weights(self, totals: Floats) -> tuple[Floats, list[tuple[Array, Floats]]]:
        """Curves at the knots, and terms (row, factor) by contract such that c = Σ factor × curves[row]."""


@dataclass(frozen=True, eq=False)
class WeightedCurve(Curves):
    """One curve g, which a contract earns in the measure W / (K + W). Only files of format 1 hold one."""

    kind = "weighted curve"

    values: Floats
    constant: float

    def for_weights(self, totals: Floats) -> tuple[Floats, list[tuple[Array, Floats]]]:
        return self.values[None], [(np.zeros(len(totals), np.int64), totals / (self.constant + totals))]


@dataclass(frozen=True, eq=False)
class FredholmCurves(Curves):
    """Each length's curve is solved from G, P and r when it is first asked for. Its values are those at the knots."""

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
        fewer = np.floor(periods + 1e-9)
        part = np.where(periods - fewer > 1e-9, periods - fewer, 0.0)
        lengths, rows = _distinct(np.concatenate([fewer, fewer + (part > 0)]))
        return self.at(lengths), [(rows[: len(part)], 1 - part), (rows[len(part) :], part)]

    def at(self, lengths: Array) -> Floats:
        """A row for each length."""
        for length in set(lengths.tolist()) - self._solved.keys():
            self._solved[length] = frozen(self.solve(length)[0] if length else np.zeros(len(self.cross)))
        return np.array([self._solved[length] for length in lengths.tolist()]).reshape(-1, len(self.cross))

    @property
    def constant(self) -> Floats:
        """The coefficients of the function that is 1 everywhere."""
        return np.ones(len(self.cross))

    def solve(self, periods: int, noise: Floats | None = None) -> Floats:
        """(G + (t − 1) P) f = r as least squares for t × f, with a row for each row of `noise` that is added to r."""
        normal = normal_matrix(self.same, self.pairs, periods)
        crosses = self.cross[None] if noise is None else self.cross + noise
        if self.shape is None:
            return _solve_plainly(normal, crosses, periods)
        steps, roughness = self._family(normal)
        floor, balance = self.shape.floor * self.constant, self.same @ self.constant
        rises = solve_rises(
            steps.T @ normal @ steps + self.penalty * roughness,
            (crosses - normal @ floor) @ steps,
            balance @ steps / (balance @ self.constant),
            max(-self.shape.floor, 0.0),
        )
        return floor + self.off_balance * rises @ steps.T

    def _family(self, normal: Floats) -> tuple[Floats, Floats]:
        """A curve is its floor plus `steps` @ rises, with no rise negative; and the penalty on those rises."""
        assert self.shape is not None
        size = len(self.cross)
        steps = {1: np.tri(size), -1: np.tri(size).T, 0: np.eye(size)}[self.shape.direction]
        bends = np.diff(steps, 2, axis=0)
        return steps, bends.T @ bends


@dataclass(frozen=True, eq=False)
class RisingCurves(FredholmCurves):
    """The same for features of counts or single claims, of which the first is the constant."""

    kind = "rising curves"

    steps: Floats = field(kw_only=True)
    roughness: Floats = field(kw_only=True)
    #: The rises of the plainest function. Its variance is the unit of the roughness.
    plain: Floats = field(kw_only=True)

    @property
    def constant(self) -> Floats:
        return np.eye(len(self.cross))[0]

    def _family(self, normal: Floats) -> tuple[Floats, Floats]:
        plain = self.steps @ self.plain
        variance = plain @ normal @ plain - (normal[0] @ plain) ** 2 / normal[0, 0]
        return self.steps, max(variance, 1e-9 * normal[0, 0]) * self.roughness


def normal_matrix(same: Floats, pairs: Floats, periods: int) -> Floats:
    return same / periods + pairs * (1 - 1 / periods)


def likeness(curves: Curves, totals: Floats, periods: Array | int) -> Floats:
    """By contract: how far the curves apply. They know periods of one weight, and would misprice others by size."""
    assert isinstance(curves, FredholmCurves)
    sizes = totals / (np.maximum(periods, 1) * curves.unit)
    unlike = np.flatnonzero((sizes > ALIKE) | ((sizes < 1 / ALIKE) & (totals > 0)))
    shares = np.ones(len(totals))
    shares[unlike] = np.exp(-2 * np.square(np.abs(np.log(sizes[unlike])) - np.log(ALIKE)))
    return shares


def _solve_plainly(normal: Floats, crosses: Floats, periods: int) -> Floats:
    scale = 1 / np.sqrt(np.maximum(np.diag(normal), 1e-300))
    scaled = normal * np.outer(scale, scale)
    if not np.isfinite(scaled).all() or np.linalg.eigvalsh(scaled)[0] < 1e-10:
        raise DataError(
            f"With smoothing off there is no best premium for {periods} periods: the observed table of pairs is too "
            "sparse or too far from positive semidefinite, so the squared error has no single minimum. Leave "
            "smoothing on, give fewer knots, or adjust the table as a JointTable."
        )
    return scale * np.linalg.solve(scaled, (scale * crosses).T).T


def _distinct(lengths: Floats) -> tuple[Array, Array]:
    """As np.unique with the inverse, but with no sort for the short histories that are usual."""
    whole = lengths.astype(np.int64)
    if whole.max(initial=0) > 1 << 16:
        return np.unique(whole, return_inverse=True)
    present = np.bincount(whole) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[whole]
