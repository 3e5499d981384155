"""The best function in a family: non-negative, rising and balanced."""

from dataclasses import dataclass, field

import numpy as np

from fastcred.arrays import Floats
from fastcred.models.joint.bases import Family
from fastcred.models.optimal.curves import FredholmCurves
from fastcred.models.optimal.tuning import Problem

#: How much more the balance counts than the forecast error. What is left of it is then removed by scaling.
_BALANCE_WEIGHT = 1e4
_RIDGE = 1e-11


def solve_rising(problem: Problem, family: Family, floor: float) -> Floats:
    """coefficients[..., penalty, feature] of functions measured from the collective mean, as `floor` is."""
    from scipy.optimize import nnls

    steps, plain, size = family.steps, family.plain, len(family.plain)
    normal = steps.T @ problem.normal @ steps
    along = normal @ plain
    unit = np.maximum(along @ plain - along[..., 0] ** 2 / normal[..., 0, 0], 1e-9 * normal[..., 0, 0])
    normal = normal[..., None, :, :] + unit[..., None, None, None] * family.penalties
    cross = ((problem.cross - floor * problem.normal[..., 0]) @ steps)[..., None, :]
    mass = problem.balance[..., :1]
    balance = (problem.balance @ steps / mass)[..., None, :]
    height = np.maximum(problem.balanced[..., None] / mass - floor, 0.0)[..., None]

    diagonal = np.diagonal(normal, axis1=-2, axis2=-1)
    scale = 1 / np.sqrt(diagonal + 1e-18 * diagonal.max(axis=-1, keepdims=True))
    factor = np.linalg.cholesky(normal * scale[..., :, None] * scale[..., None, :] + _RIDGE * np.eye(size))
    aim = np.linalg.solve(factor, (cross * scale)[..., None])[..., 0]
    pull = _BALANCE_WEIGHT / np.linalg.norm(balance * scale, axis=-1, keepdims=True)
    design = np.concatenate([np.swapaxes(factor, -1, -2), (pull * balance * scale)[..., None, :]], axis=-2)
    aims = np.concatenate([aim, pull * height], axis=-1)
    rises = np.empty_like(aim)
    for place in np.ndindex(rises.shape[:-1]):
        rises[place] = nnls(design[place], aims[place], maxiter=100 * size)[0]
    rises *= scale
    reached = np.sum(rises * balance, axis=-1, keepdims=True)
    rises *= np.divide(height, reached, out=np.ones_like(reached), where=reached > 0)
    return rises @ steps.T + floor * np.eye(size)[0]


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
