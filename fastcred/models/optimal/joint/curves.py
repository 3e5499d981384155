"""The best function in a family: non-negative, rising and balanced."""

from dataclasses import dataclass, field

import numpy as np

from fastcred.models.optimal.curves import FredholmCurves
from fastcred.models.optimal.joint.bases import Family
from fastcred.models.optimal.tuning import Problem, solve_rises
from fastcred.support.arrays import Floats


def solve_rising(problem: Problem, family: Family, floor: float) -> Floats:
    """coefficients[..., penalty, feature] of functions measured from the collective mean, as `floor` is."""
    steps, plain, size = family.steps, family.plain, len(family.plain)
    normal = steps.T @ problem.normal @ steps
    along = normal @ plain
    unit = np.maximum(along @ plain - along[..., 0] ** 2 / normal[..., 0, 0], 1e-9 * normal[..., 0, 0])
    normal = normal[..., None, :, :] + unit[..., None, None, None] * family.penalties
    cross = ((problem.cross - floor * problem.normal[..., 0]) @ steps)[..., None, :]
    mass = problem.balance[..., :1]
    balance = (problem.balance @ steps / mass)[..., None, :]
    height = np.maximum(problem.balanced[..., None] / mass - floor, 0.0)[..., None]
    return solve_rises(normal, cross, balance, height) @ steps.T + floor * np.eye(size)[0]


def pair_problem(same: Floats, pairs: Floats, cross: Floats, periods: int) -> Problem:
    """(G + (t − 1) P) f = r, as least squares for t × f."""
    return Problem(same / periods + pairs * (1 - 1 / periods), cross, same[..., 0], np.zeros(cross.shape[:-1]))


@dataclass(frozen=True, eq=False)
class RisingCurves(FredholmCurves):
    """De Vylder's t × f for each length t of history, within a family of one penalty."""

    kind = "rising curves"

    steps: Floats = field(kw_only=True)
    roughness: Floats = field(kw_only=True)
    plain: Floats = field(kw_only=True)

    def _solve(self, periods: int) -> Floats:
        assert self.shape is not None
        family = Family(self.steps, self.penalty * self.roughness[None], self.plain)
        curve = solve_rising(pair_problem(self.same, self.pairs, self.cross, periods), family, self.shape.floor)[0]
        floor = self.shape.floor * np.eye(len(curve))[0]
        return floor + self.off_balance * (curve - floor)
