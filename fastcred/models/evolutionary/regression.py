"""Choose the plan's components, by regressing each period on the contract's earlier ones."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fastcred.core.block import Block
from fastcred.core.passes import Totals
from fastcred.core.timeline import Timeline
from fastcred.models.evolutionary.signals import Signal
from fastcred.models.learning.tuning import Contest, Verdict, solve_rises
from fastcred.support.arrays import Array, Floats, allocate, frozen
from fastcred.support.threads import serial_blas
from fastcred_kernels import plan

#: The ridge, in units of the noise of one observation.
_RIDGE = 0.1
#: A component is left out if the premiums then change by less than this share of their variance, and by less
#: than a tenth of that share of the forecast error, which is the lesser where contracts are large.
_LOSS = 0.003
#: The features of so many rows stay in the cache.
_BATCH = 2048


@dataclass(frozen=True, eq=False)
class RegressionSums(Totals):
    """As `plan.fill_forecasts` gives them, multiplied out."""

    normal: Floats
    scatter: Floats
    gradient: Floats
    balances: Floats
    contracts: int
    squares: float

    def balance(self, shares: Floats) -> float:
        """The scale of the mean at which forecasts of past periods add up to their claims, as far as it can tell."""
        (lifts, credibility), (gap, weight) = self.balances[:, :-1] @ shares, self.balances[:, -1]
        return float(np.clip(1 + (gap - lifts) / max(weight - credibility, weight / 2), 0.5, 2.0))


@dataclass(frozen=True, eq=False)
class Candidates:
    """The components that a plan may have. The first is Bühlmann-Straub's premium."""

    signals: list[Signal]
    #: By signal: its mean for each unit of its weight, and that as a multiple of the unit of the regression.
    rates: Floats
    units: Floats
    #: By kind of candidate: the place of its signal, its memory, and several constants.
    places: Array
    memories: Floats
    constants: Floats
    #: The total weight at which a contract counts for half in the mean.
    giant: float
    timeline: Timeline
    counts: str | None

    def sum_regression(self, block: Block) -> RegressionSums:
        gaps, weights = allocate(2 * len(self.signals) * block.rows).reshape(2, len(self.signals), block.rows)
        for signal, rate, unit, gap, weight in zip(self.signals, self.rates, self.units, gaps, weights, strict=True):
            weight[:] = signal.weight(block)
            np.multiply(weight, -rate, out=gap)
            gap += signal.actual(block, self.counts)
            gap *= 1 / unit
        ages, order = frozen((self.timeline.last - block.period) / self.timeline.step), allocate(block.rows, np.int64)
        plan.order_by_age(block.offsets, ages, order)
        cuts = np.unique([0, *np.searchsorted(block.offsets, range(_BATCH, block.rows, _BATCH)), block.contracts])
        size, longest = self.constants.size, int(np.diff(block.offsets[cuts]).max())
        features, scores = allocate(2 * longest * size).reshape(2, longest, size)
        (normal, scatter), gradient, balances = np.zeros((2, size, size)), np.zeros(size), np.zeros((2, size + 1))
        kinds = self.places, self.memories, self.constants
        data = order, ages, gaps, weights, *kinds, float(self.rates[0] / self.units[0]), self.giant
        contracts, squares = 0, 0.0
        with serial_blas():
            for start, stop in pairwise(cuts.tolist()):
                offsets = block.offsets[start : stop + 1]
                rows, tested, error = plan.fill_forecasts(offsets, *data, features, scores, *balances)
                normal += features[:rows].T @ features[:rows]
                scatter += scores[:tested].T @ scores[:tested]
                gradient += np.ones(tested) @ scores[:tested]
                contracts, squares = contracts + tested, squares + error
        return RegressionSums(normal, scatter, gradient, balances, contracts, squares)


def choose_shares(found: RegressionSums, start: float, most: int) -> tuple[Floats, Verdict]:
    """The candidates' shares, at most `most` of them positive. `start` is the first one's in the linear premium."""
    size, normal = len(found.gradient), found.normal
    rival = start * np.eye(size)[0]
    contest = Contest.of(normal, found.gradient, found.scatter, found.contracts, np.eye(size)[0], found.squares)
    contest = contest.against(rival)
    # The ridge draws the shares towards the linear premium's. A last one takes up what they leave of 1.
    ridge = _RIDGE * contest.scatter.trace() / normal.trace() + 1e-9 * normal.trace() / size
    stiff = np.pad(normal, (0, 1)) + ridge * np.eye(size + 1)
    crosses = np.pad(contest.gradient + contest.noise, ((0, 0), (0, 1))) + stiff @ np.append(rival, 1 - start)
    trained = solve_rises(stiff, crosses, np.ones(size + 1), 1.0)[:, :-1]
    verdict = contest.judge(trained)
    full = rival + verdict.share * (trained.mean(axis=0) - rival)
    (used,) = np.nonzero(full > 1e-3 * full.max())
    chosen, shares, aim = np.zeros(most, np.int64), np.zeros(most), normal @ full
    enough = full @ aim - _LOSS * min(full @ aim, contest.error / 10)
    count = plan.choose_fewest(normal[np.ix_(used, used)], aim[used], enough, chosen, shares)
    return np.eye(size)[used[chosen[:count]]].T @ shares[:count], verdict
