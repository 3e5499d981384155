"""Equal weights: from the moments of pairs of periods to the curves that solve De Vylder's equation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastcred.core.block import Block
from fastcred.core.passes import Estimation, Totals
from fastcred.core.portfolio import usual_periods
from fastcred.models.buhlmann_straub import BuhlmannStraubFit
from fastcred.models.learning.extent import Extent
from fastcred.models.learning.tuning import Contest, Verdict
from fastcred.models.optimal.curves import FredholmCurves, normal_matrix
from fastcred.models.optimal.knots import locate
from fastcred.models.shared.functions import ClaimFunction
from fastcred.support.arrays import Array, Floats, allocate, frozen
from fastcred_kernels.semilinear import hats

_RIDGE = 1e-11


@dataclass(frozen=True, eq=False)
class PairMoments(Totals):
    """As `hats.sum_pairs` leaves them, but that `same` plus its transpose is G."""

    same: Floats
    pairs: Floats
    cross: Floats
    gradient: Floats
    scatter: Floats
    by_length: Floats
    #: Those with two periods or more.
    contracts: int

    @classmethod
    def empty(cls, size: int, lengths: Array, block: Block) -> tuple["PairMoments", Array]:
        """Zeros for a kernel to fill, and the row of `by_length` for each length of history."""
        slots = np.zeros(lengths[-1] + 1, np.uint32)
        slots[lengths] = np.arange(len(lengths))
        shapes: list[tuple[int, ...]] = [
            (size, size),
            (size, size),
            (size + 2,),
            (size + 1,),
            (size + 1, size + 1),
            (len(lengths), size),
        ]
        same, pairs, cross, gradient, scatter, by_length = map(np.zeros, shapes)
        return cls(same, pairs, cross, gradient, scatter, by_length, int(np.count_nonzero(block.lengths > 1))), slots

    @property
    def arrays(self) -> tuple[Floats, ...]:
        return self.same, self.pairs, self.cross, self.gradient, self.scatter, self.by_length

    def averages(self, constant: Floats, *, clipped: bool) -> tuple[Floats, Floats, Floats]:
        """G, P and r. `constant` has the coefficients of the function that is 1 everywhere."""
        same, pairs = self.same + self.same.T, self.pairs + self.pairs.T
        rows = constant @ same @ constant
        pairs = _clip_pairs(same, pairs) if clipped else pairs
        return frozen(same / rows), frozen(pairs / rows), frozen(self.cross[:-2] / rows)

    def contest(self, constant: Floats, periods: int) -> Contest:
        """The rival premium is one more feature, after the others."""
        same, pairs = self.same + self.same.T, self.pairs + self.pairs.T
        rows, size = constant @ same @ constant, len(constant)
        normal = np.pad(normal_matrix(same, pairs, periods), (0, 1))
        normal[size] = normal[:, size] = self.cross[:-1] - self.gradient
        error = self.cross[-1] - self.cross[-2] - self.gradient[-1]
        # The rival is in money and the others are not, so it is divided by a sum of money.
        units = np.append(np.ones(size), math.sqrt(max(self.cross[-1] / rows, 1e-300)))
        normal, scatter = (part / np.outer(units, units) for part in (normal, self.scatter + self.scatter.T))
        rival = np.eye(size + 1)[size] * units
        return Contest.of(
            normal / rows, self.gradient / units / rows, scatter / rows**2, self.contracts, rival, error / rows
        )


def sum_hat_pairs(
    knots: Floats, target: ClaimFunction, linear: BuhlmannStraubFit, lengths: Array, block: Block
) -> PairMoments:
    """A pass, whose rival is the linear premium. Targets are measured from the collective mean, to keep digits."""
    portfolio, mean = linear.portfolio, linear.collective_mean
    periods, (moments, slots) = usual_periods(portfolio), PairMoments.empty(len(knots), lengths, block)
    factor = periods / (periods + linear.credibility_constant * portfolio.observations / portfolio.weight)
    targets = np.subtract(target.of(block), mean, out=allocate(block.rows))
    residual = (1 - factor * (1 - 1 / periods), factor / periods)
    first = float(target(knots[:1])[0]) - mean
    bands = np.zeros((2, len(knots)))
    hats.sum_pairs(
        block.offsets, *locate(block.ratio, knots), targets, first, residual, slots, bands, *moments.arrays[1:]
    )
    moments.same[:] = np.diag(bands[0] / 2) + np.diag(bands[1, :-1], 1)
    # The rival's feature is the target times its credibility.
    for part in (moments.cross[-2:-1], moments.gradient[-1:], moments.scatter[-1], moments.scatter[:, -1]):
        part *= factor
    return moments


def tune_curves(
    moments: PairMoments, curves_for: Callable[[Floats], FredholmCurves], grid: Floats, periods: int, caution: float
) -> tuple[FredholmCurves, Verdict]:
    """The curves at the best penalties, and how they fare against the rival at the usual length of history."""
    contest = moments.contest(curves_for(grid[0]).constant, periods)

    def train(penalties: Floats) -> Floats:
        trained = np.zeros(contest.noise.shape)
        trained[:, :-1] = curves_for(penalties).solve(periods, contest.noise[:, :-1])
        return trained

    penalties = contest.choose(grid, train, caution)
    return curves_for(penalties), contest.judge(train(penalties))


@dataclass(frozen=True, eq=False)
class Heights(Totals):
    """What the curves collect above the floor, and what their rival does, as far as the curves apply."""

    curves: float
    rival: float

    @classmethod
    def of(cls, mass: Floats, curves: Floats, rival: Floats) -> "Heights":
        return cls(float((mass * curves).sum()), float((mass * rival).sum()))


def balance_curves(
    curves: FredholmCurves,
    moments: PairMoments,
    extent: Extent,
    linear: BuhlmannStraubFit,
    measure: Callable[[FredholmCurves, Block], Heights],
) -> Estimation[FredholmCurves]:
    """Curves that collect what their rival does. That takes a pass only if weights are not quite equal."""
    assert curves.shape is not None
    portfolio, floor = linear.portfolio, curves.shape.floor
    if extent.spread(portfolio) < 1e-6:
        collected = np.sum(moments.by_length * curves.at(extent.lengths)) - portfolio.observations * floor
        heights = Heights(collected, portfolio.observations * (portfolio.mean - linear.collective_mean - floor))
    else:
        heights = yield partial(measure, curves)
    return replace(curves, off_balance=float(heights.rival / heights.curves)) if heights.curves > 0 else curves


def _clip_pairs(same: Floats, pairs: Floats) -> Floats:
    """P with its eigenvalues relative to G moved into [0, 1], as those of a true P are."""
    margins = np.maximum(same.sum(axis=1), 1e-30)
    root = np.sqrt(np.outer(margins, margins))
    factor = np.linalg.cholesky(same / root + _RIDGE * np.eye(len(same)))
    inverse = np.linalg.inv(factor)
    values, vectors = np.linalg.eigh(inverse @ (pairs / root) @ inverse.T)
    back = factor @ vectors
    return (back * np.clip(values, 0, 1)) @ back.T * root
