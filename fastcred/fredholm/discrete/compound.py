"""Classes with a distribution of counts and one of sizes, and the best f(N, X) (De Vylder 1976, section 8.4)."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sparse

from fastcred.fredholm.discrete.classes import checked_rows, pose_classes, solve_classes, usable_margins
from fastcred.fredholm.inputs import as_floats
from fastcred.fredholm.memory import check_memory
from fastcred.fredholm.points import Points
from fastcred.fredholm.projection import Functions, evaluate_pairs
from fastcred.fredholm.solution import Solution
from fastcred.fredholm.solver import check_room, projected_solutions
from fastcred.support.arrays import Floats, frozen, offsets_of
from fastcred.support.errors import DataError
from fastcred_kernels.fredholm.totals import SAME_TOTAL, add_claim, next_totals

_MOST_CLAIMS, _MOST_PAIRS = 10_000, 3_000_000
#: Additions of a size to a total, over all classes: about ten seconds' work.
_MOST_ADDITIONS = 2e10


@dataclass(frozen=True, eq=False)
class Pairs:
    """For each count that can happen, the totals that it can have. The pairs are numbered in that order."""

    totals: dict[int, Points]

    @cached_property
    def counts(self) -> Floats:
        return np.repeat(np.array(list(self.totals), np.float64), self._lengths)

    @cached_property
    def amounts(self) -> Floats:
        return np.concatenate([points.values for points in self.totals.values()])

    @property
    def _lengths(self) -> Any:
        return np.array([len(points.values) for points in self.totals.values()])

    def number(self, possible: Any, counts: Floats, amounts: Floats) -> Floats:
        """NaN for a period not observed."""
        numbers = np.full(counts.shape, np.nan)
        starts = dict(zip(self.totals, offsets_of(self._lengths), strict=False))
        for count in np.unique(counts[~np.isnan(counts)]).tolist():
            if count not in self.totals:
                raise DataError(
                    f"The count {count:g} has probability 0 in the model, whose counts run up to "
                    f"{max(self.totals):,}. Check the count, or extend the model."
                )
            chosen = counts == count
            try:
                places = starts[count] + self.totals[count].find(amounts[chosen])
            except DataError as error:
                raise DataError(f"With a count of {count:g}, the model allows only some totals. {error}") from None
            if not possible[places].all():
                raise DataError(
                    f"The count {count:g} with the amount {self.amounts[places[possible[places].argmin()]]:g} has "
                    "probability 0 in the model, so it has no premium. Use a model that allows it."
                )
            numbers[chosen] = places
        return numbers


class Compound:
    """Given the class, the sizes are independent of each other and of the count."""

    def __init__(self, shares: Floats, counts: Floats, count_chances: Floats, probabilities: Any, values: Any) -> None:
        if (bad := counts[(counts < 0) | (counts % 1 != 0)]).size:
            raise DataError(f"The portfolio has the value {bad[0]:g}. Give sizes to a portfolio of claim counts.")
        chances = np.atleast_2d(as_floats(probabilities, "probabilities"))
        if chances.ndim != 2 or len(chances) not in (1, len(shares)):
            raise DataError(
                f"probabilities has the shape {chances.shape}. Give one row, or {len(shares):,}: one a class."
            )
        self.shares, self.counts, self.count_chances = shares, counts, count_chances
        self.size_chances: Floats = np.broadcast_to(checked_rows(chances), (len(shares), chances.shape[1]))
        self.sizes = Points(as_floats(values, "values"), chances.shape[1])
        if self.sizes.values.min() < 0:
            raise DataError(f"values has the size {self.sizes.values.min():g}. Give sizes from 0 up.")

    @cached_property
    def joint(self) -> tuple[Pairs, Floats]:
        """The pairs of a count and a total, and each class's row of their probabilities."""
        order = np.argsort(self.sizes.values)
        order = order[self.size_chances.max(axis=0)[order] > 0]
        sizes, size_chances = frozen(self.sizes.values[order]), frozen(self.size_chances.T[order])
        columns = {int(self.counts[column]): column for column in np.flatnonzero(self.count_chances.any(axis=0))}
        classes = len(self.shares)
        room = int(min(_MOST_PAIRS, _MOST_ADDITIONS / len(sizes) / (classes + 10)))
        totals, chances = np.zeros(1), np.ones((1, classes))
        found, parts = {}, list[Floats]()
        for count in range(max(columns) + 1):
            if count:
                following = next_totals(frozen(totals), sizes, room)
                room -= len(following)
                if room < 0 or max(columns) > _MOST_CLAIMS:
                    raise DataError(
                        f"Up to {max(columns):,} claims of {len(sizes):,} sizes make too many totals to list. Round "
                        "the sizes to multiples of a larger unit, or solve with rated_on='single claims'."
                    )
                cells = classes * (len(following) + sum(map(len, parts)))
                check_memory(4 * cells, "Listing the totals of the claims", "Use fewer classes, counts or sizes.")
                out = np.zeros((len(following), classes))
                add_claim(frozen(totals), frozen(chances), sizes, size_chances, frozen(following), out)
                totals, chances = following, out
            if count in columns:
                found[count] = Points(totals, len(totals))
                parts.append(chances * self.count_chances[:, columns[count]])
        return Pairs(found), np.concatenate(parts).T

    @cached_property
    def totals(self) -> tuple[Points, Floats]:
        """The totals whatever the count, and each class's row of their probabilities."""
        pairs, probabilities = self.joint
        order = np.argsort(pairs.amounts)
        amounts = pairs.amounts[order]
        firsts = np.flatnonzero(np.r_[True, np.diff(amounts) > SAME_TOTAL * amounts[1:]])
        gather = sparse.csr_array((np.ones(len(order)), order, np.r_[firsts, len(order)]))
        return Points(amounts[firsts], len(firsts)), frozen((gather @ probabilities.T).T)


def solve_counts(
    model: Compound, periods: Floats, target: Any, tolerance: float, functions: Functions | None
) -> list[Solution]:
    pairs, probabilities = model.joint
    check_room(len(pairs.amounts), periods)
    margins = usable_margins(model.shares, probabilities)
    at_pairs = partial(evaluate_pairs, counts=pairs.counts, amounts=pairs.amounts, possible=margins > 0)
    equation, points = pose_classes(model.shares, probabilities, margins, at_pairs(target)), Points(None, len(margins))
    if functions is None:
        solutions = solve_classes(points, equation, periods, tolerance)
    else:
        values = np.array([at_pairs(function) for function in functions])
        solutions = projected_solutions(points, equation, functions, periods, tolerance, values=values)
    number_pairs = partial(pairs.number, margins > 0)
    return [replace(solution, rated_on="counts", _number_pairs=number_pairs) for solution in solutions]
