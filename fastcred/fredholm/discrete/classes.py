"""The equation for risk classes, without forming their table."""

from typing import Any

import numpy as np

from fastcred.fredholm.equation import Equation, per_margin, pose
from fastcred.fredholm.gradients import iterate
from fastcred.fredholm.inputs import check_entries
from fastcred.fredholm.points import Points
from fastcred.fredholm.solution import Solution
from fastcred.fredholm.solver import point_solutions
from fastcred.support.arrays import Floats, frozen
from fastcred.support.errors import DataError

SUM_SLACK = 1e-6


def checked_rows(probabilities: Floats) -> Floats:
    """A copy whose rows sum to exactly 1."""
    check_entries(probabilities, "probabilities")
    sums = probabilities.sum(axis=1)
    if (wrong := np.flatnonzero(np.abs(sums - 1) > SUM_SLACK)).size:
        raise DataError(
            f"Row {wrong[0]} of probabilities sums to {sums[wrong[0]]:.9g}, not 1. Give a row for each class, "
            "with enough values to hold all its claims, or divide each row by its sum."
        )
    return frozen(probabilities / sums[:, None])


def usable_margins(shares: Floats, probabilities: Floats) -> Any:
    """0 for a margin so small that its own terms have underflowed."""
    margins = shares @ probabilities
    margins[margins < 1e-290] = 0
    return margins


def pose_classes(shares: Floats, probabilities: Floats, margins: Floats, target: Floats) -> Equation:
    def expect(vectors: Floats) -> Floats:
        return per_margin((vectors @ probabilities.T * shares) @ probabilities, margins)

    return pose(expect, margins, target)


def solve_classes(points: Points, equation: Equation, periods: Floats, tolerance: float) -> list[Solution]:
    # The answer is wanted to the last digit or so, since products with a portfolio cost little.
    answer = iterate(equation, periods, tolerance / 1000, slack=np.inf)
    return point_solutions(points, equation, answer, periods, tolerance, "conjugate gradients on the classes")
