"""The claims that a table or a finite portfolio allows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastcred.fredholm.inputs import as_floats
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError

_SINGLE_PRECISION = 2e-7


class Points:
    """Distinct values in any order. The default is the counts 0, 1, 2 and so on."""

    def __init__(self, values: Any, size: int) -> None:
        self.values = frozen(np.arange(size) if values is None else as_floats(values, "values").copy(), np.float64)
        if self.values.shape != (size,):
            raise DataError(f"values has the shape {self.values.shape}. Give one number for each of {size:,} points.")
        if not np.isfinite(self.values).all():
            raise DataError(f"values[{np.isfinite(self.values).argmin()}] is not finite. Give each point a number.")
        if not (np.diff(self.values) > 0).all():
            ordered = self._sorted[0]
            if (repeats := ordered[1:][np.diff(ordered) == 0]).size:
                raise DataError(f"values has {repeats[0]:g} twice. Add the two points' probabilities together.")

    @cached_property
    def are_counts(self) -> bool:
        return np.array_equal(self.values, np.arange(len(self.values)))

    @cached_property
    def _sorted(self) -> tuple[Floats, Array]:
        order = np.argsort(self.values, kind="stable")
        return self.values[order], order

    def find(self, claims: Floats) -> Array:
        """The position of each claim. It may differ from its point by rounding, and by no more."""
        if self.are_counts:
            places = np.nan_to_num(claims.clip(0, len(self.values) - 1)).astype(np.intp)
            if np.array_equal(places, claims):
                return places
        ordered, order = self._sorted
        ranks = np.searchsorted(ordered[:-1] / 2 + ordered[1:] / 2, claims)
        gaps = np.diff(ordered) if len(ordered) > 1 else np.ones(1)
        gap = np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]])[ranks]
        slack = np.minimum(_SINGLE_PRECISION * np.abs(ordered[ranks]) + 1e-9 * gap, 0.01 * gap)
        matched = np.abs(claims - ordered[ranks]) <= slack
        if not matched.all():
            raise DataError(
                f"The claim {claims[matched.argmin()]:.12g} is not among the model's {len(ordered):,} values, which "
                f"run from {ordered[0]:g} to {ordered[-1]:g}. Round or cap it to one of them, or extend the model."
            )
        return order[ranks]


@dataclass(frozen=True, eq=False)
class PointCurve:
    """A function on the points. It is NaN where the model gives no probability."""

    points: Points
    heights: Floats

    def __call__(self, claims: Floats) -> Floats:
        heights = self.heights[self.points.find(claims)]
        if np.isnan(heights).any():
            raise DataError(
                f"The claim {claims[np.isnan(heights).argmax()]:g} has probability 0 in the model, so it has no "
                "premium. Use a model that allows it, such as an adjusted table."
            )
        return heights

    def tabulated(self, curves: list["PointCurve"]) -> tuple[Floats, ...]:
        """The arguments of `ClaimTable.of`, for curves on these points."""
        values, order = self.points._sorted
        heights = np.array([curve.heights[order] for curve in curves])[:, None]
        return np.empty(0), np.empty((len(curves), 1, 0, 1)), values, heights
