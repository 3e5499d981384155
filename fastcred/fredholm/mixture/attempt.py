"""Solve on one choice of classes and points, and measure the result against that of a coarser choice."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from fastcred.fredholm.density.mesh import ORDER, TO_SERIES, roughness
from fastcred.fredholm.discrete.classes import pose_classes, usable_margins
from fastcred.fredholm.equation import Moments, SolvedHeights, per_margin
from fastcred.fredholm.inputs import checked_target
from fastcred.fredholm.mixture.layout import Layout
from fastcred.fredholm.points import Points
from fastcred.fredholm.projection import Functions, evaluate, evaluate_pairs
from fastcred.fredholm.solution import Solution
from fastcred.fredholm.solver import check_room, point_solutions, projected_solutions
from fastcred.models.solved import ClaimTable
from fastcred.support.arrays import Floats

#: `accuracy` may leave out claims that have this probability in all.
_RARITY = 1e-7
_DOUBTFUL = 1e-3


@dataclass(frozen=True, eq=False)
class Question:
    periods: Floats
    #: As `solve` passes it on: for amounts a function or None, and else an `Observable`.
    target: Any
    functions: Functions | None
    rated_on: str

    def target_at(self, claims: Floats, counts: Any = None, possible: Any = True) -> Floats:
        if self.rated_on == "counts":
            return evaluate_pairs(self.target, counts, claims, possible)
        if self.rated_on == "amounts":
            return checked_target(self.target, claims, possible)
        return np.ones(len(claims)) if str(self.target) == "count" else evaluate(self.target, claims)


@dataclass(frozen=True, eq=False)
class TableCurve:
    """One row of a table. A complex claim has the number of claims for its imaginary part."""

    table: ClaimTable
    row: int

    def __call__(self, claims: Any) -> Floats:
        return self.table.at(self.row, claims.real, claims.imag if np.iscomplexobj(claims) else None)

    def tabulated(self, curves: list["TableCurve"]) -> ClaimTable:
        return replace(self.table, series=self.table.series[[curve.row for curve in curves]])


@dataclass(frozen=True, eq=False)
class Attempt:
    layout: Layout
    #: At the layout's points.
    solutions: list[Solution]
    #: By number of claims and point: the probability, and the relative error from what the layout leaves out.
    margins: Floats
    lost: Floats
    #: The unit of errors in a small premium, and the error in the mean from the end of the values and the classes.
    size: float
    cut_off: float

    @cached_property
    def heights(self) -> Floats:
        """By t, number of claims and point. A node with next to no probability takes the mean of its piece."""
        found: Any = [solution._deviation for solution in self.solutions]
        heights = np.array([curve.heights for curve in found]).reshape(-1, *self.margins.shape)
        with np.errstate(invalid="ignore"):
            means = self.layout.by_piece(np.nan_to_num(heights) * self.margins, np.sum) / self.piece_margins
        known = self.margins > 1e-7 * self._by_point(self.piece_margins)
        return np.where(known, heights, self._by_point(means))

    def _by_point(self, values: Floats) -> Floats:
        return np.c_[values[..., : self._pieces].repeat(ORDER, -1), values[..., self._pieces :]]

    @cached_property
    def piece_margins(self) -> Floats:
        return self.layout.by_piece(self.margins, np.sum)

    @property
    def _pieces(self) -> int:
        return self.layout.masses.shape[2]

    def table(self, doubtful: Any = False) -> ClaimTable:
        nodes = ORDER * self._pieces
        series = self.heights[..., :nodes].reshape(*self.heights.shape[:2], -1, ORDER) @ TO_SERIES
        return ClaimTable.of(self.layout.edges, series, self.layout.atoms, self.heights[..., nodes:], doubtful)

    def errors(self, earlier: "Attempt", *, own: bool = True) -> Floats:
        """By number of claims and piece or atom, for the worst t. `own` adds what no comparison would show."""
        claims, listed, table = self.layout.claims, len(self.margins), earlier.table()
        counts = np.repeat(np.arange(listed), len(claims)) if listed > 1 else None
        worst = np.zeros(self.piece_margins.shape)
        for row, (heights, solution) in enumerate(zip(self.heights, self.solutions, strict=True)):
            before = table.unchecked(row, np.tile(claims, listed), counts)[0].reshape(heights.shape)
            unit = np.maximum(np.abs(heights), self.size / solution.periods)
            gaps = self.layout.by_piece(np.abs(heights - before) / unit + own * self.lost, np.max)
            smooth = (heights / self.size * solution.periods)[:, : ORDER * self._pieces].reshape(listed, -1, ORDER)
            gaps[:, : self._pieces] += own * roughness(smooth) / np.abs(smooth).min(axis=2).clip(1)
            worst = np.maximum(worst, np.where(np.isnan(gaps), 1.0, gaps))
        return worst

    def accuracy(self, earlier: "Attempt", errors: Floats) -> float:
        order = np.argsort(-errors, axis=None)
        common = np.cumsum(self.piece_margins.ravel()[order]) > _RARITY * self.piece_margins.sum()
        now, before = (
            np.array([(each._base_premium, each.between_variance, each.mean_square_error) for each in one.solutions])
            for one in (self, earlier)
        )
        units = np.array([0, 1, 1]) * now[0, 1] + self.size ** np.array([1, 2, 2])
        return float(max(errors.ravel()[order][common].max(initial=0), (np.abs(now - before) / units).max(), 1e-13))

    def finished(self, question: Question, errors: Floats, accuracy: float, **facts: Any) -> list[Solution]:
        # So little may be nothing but what wraps round in an FFT, which no finer lattice would show.
        faint = (self.piece_margins < 1e-13 * bool(self.layout.lattice)) & (np.arange(errors.shape[1]) < self._pieces)
        table = self.table((errors > max(_DOUBTFUL, accuracy)) | faint)
        facts |= {"accuracy": accuracy, "rated_on": question.rated_on, "_target": partial(_target_at, question)}
        facts |= {"nodes": self.layout.lattice or self.margins.size}
        facts |= {"_number_pairs": _as_complex} if question.rated_on == "counts" else {}
        return [replace(each, _deviation=TableCurve(table, row), **facts) for row, each in enumerate(self.solutions)]


def attempt(shares: Floats, layout: Layout, question: Question, known: tuple[Floats, Floats] | None = None) -> Attempt:
    """`known` has the target's mean and mean square by class, if the layout has them less exactly."""
    periods, (classes, listed, size) = question.periods, layout.probabilities.shape
    check_room(listed * size, periods)
    claims, counts = np.tile(layout.claims, listed), np.repeat(np.arange(listed) * 1.0, size)
    sums = layout.probabilities.sum(axis=(1, 2))
    rows = layout.probabilities.reshape(classes, -1) / sums.clip(1e-300)[:, None]
    margins = usable_margins(shares, rows)
    values, points = question.target_at(claims, counts, margins > 0), Points(None, len(margins))
    posterior, equation = per_margin(shares[:, None] * rows, margins), pose_classes(shares, rows, margins, values)
    risks = rows @ equation.deviations if known is None else known[0] - shares @ known[0]
    if known is not None:
        equation = replace(equation, mean=float(shares @ known[0]), forecast=risks @ posterior)
    if question.functions is None:
        overlap = rows @ posterior.T
        heights = np.array([np.linalg.solve(np.eye(classes) + (t - 1) * overlap, risks) for t in periods]) @ posterior
        answer = SolvedHeights(heights, equation.size_of(equation.remainders(heights, periods)), 0)
        solutions = point_solutions(points, equation, answer, periods, 0, "elimination on the classes")
    else:
        given = np.array([evaluate_pairs(function, counts, claims, margins > 0) for function in question.functions])
        solutions = projected_solutions(points, equation, question.functions, periods, 0, values=given)
    if known is not None:
        moments = Moments(equation.mean, float(shares @ known[1] - equation.mean**2), float(shares @ risks**2))
        solutions = [replace(solution, _moments=moments) for solution in solutions]
    unit = abs(equation.mean) + equation.spread * bool(values.min() < 0 or not values.any())
    missing = np.abs(1 - sums) * (np.abs(1 - sums) > 1e-13)
    lost = missing * (1 + np.abs(risks) / unit) @ posterior / np.maximum(np.abs(equation.forecast) / unit, 1)
    return Attempt(layout, solutions, margins.reshape(listed, size), lost.reshape(listed, size), unit, 0.0)


def _as_complex(counts: Floats, amounts: Floats) -> Any:
    return amounts + 1j * counts


def _target_at(question: Question, claims: Any) -> Floats:
    return question.target_at(claims.real, claims.imag)
