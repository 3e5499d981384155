"""Learn a layered rule, by regressing each period on the contract's others or on its earlier ones."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation, Totals
from fastcred.models.buhlmann_straub import BuhlmannStraubFit
from fastcred.models.learning.rule import TIMELESS, Form, LayeredRule
from fastcred.models.learning.signals import read_signals
from fastcred.models.learning.sizes import level_of
from fastcred.models.learning.tuning import FEWEST_CONTRACTS, Contest, Verdict, solve_rises
from fastcred.models.shared.functions import ClaimFunction
from fastcred.support.arrays import Array, Floats, frozen
from fastcred_kernels import layers

#: The ridge, in units of the noise of one observation.
_RIDGE = 0.1
#: A rule that must be cut by more than this to balance is no rule for this portfolio.
_LEAST_OFF_BALANCE = -0.9


@dataclass(frozen=True, eq=False)
class _RegressionSums(Totals):
    """As `layers.sum_regression` leaves them."""

    normal: Floats
    scatter: Floats
    sums: Floats
    layer_totals: Floats
    contracts: int


def _sum_regression(
    form: Form,
    terms: layers.Terms,
    target: ClaimFunction,
    counts: str | None,
    ages: Callable[[Block], Floats] | None,
    block: Block,
) -> _RegressionSums:
    size = -(-(2 + math.prod(form.shape)) // 4) * 4
    normal, scatter, sums = np.zeros((size, size)), np.zeros((size, size)), np.zeros((layers.COUNTS + 1, size))
    signals = read_signals(form.layers, block, counts)
    if block.rows:
        rows = block.offsets, block.weight, target.of(block), signals
        timing = TIMELESS if ages is None else frozen(ages(block)), frozen(form.memories), frozen(form.constants)
        layers.sum_regression(*rows, *timing, terms, normal, scatter, sums)
    return _RegressionSums(normal, scatter, sums, signals.sum(axis=1), int(np.count_nonzero(block.lengths > 1)))


@dataclass(frozen=True, eq=False)
class Learnt:
    rule: LayeredRule | None = None
    verdict: Verdict = Verdict()  # noqa: RUF009
    penalty: float = 0.0


@dataclass(frozen=True, eq=False)
class Regression:
    """Everything is per unit of the rows' weight in it."""

    form: Form
    contest: Contest
    #: By feature: its mean in the regression, and two sums over the contracts' whole histories.
    sizes: Floats
    balance: Floats
    ramped_balance: Floats
    layer_shares: Floats

    @property
    def of_mean(self) -> Array:
        """Which features are the collective mean for a contract with no history."""
        return np.append([True, True], np.indices(self.form.shape)[2].ravel() == 0)

    def against(self, rival: Floats) -> "Regression":
        return replace(self, contest=self.contest.against(rival))

    def learn(
        self, penalty: float | None = None, allowed: Array | None = None, doubtful: Array | None = None
    ) -> Learnt:
        """The rule on the `allowed` features. The `doubtful` ones come in only as far as they clearly help."""
        contest, count = self.contest, len(self.sizes)
        used = np.ones(count, bool) if allowed is None else allowed
        if penalty is None:
            penalty = _RIDGE * float(np.trace(contest.scatter) / np.trace(contest.normal))
        # The ridge spares the linear premium, and so draws the rule towards it.
        ridge = np.append(0.0, np.maximum(self.sizes[1:] / self.sizes.max(), 0.01)) * penalty
        crosses = (contest.gradient + contest.normal @ contest.rival + contest.noise)[:, used]

        def train(stiffness: Floats) -> Floats:
            more = 0.0 if doubtful is None else stiffness[0] * doubtful * np.diag(contest.normal)
            normal, trained = contest.normal + np.diag(ridge + more), np.zeros(contest.noise.shape)
            trained[:, used] = solve_rises(normal[np.ix_(used, used)], crosses, self.of_mean[used] * 1.0, 1.0)
            return trained

        grid = np.ones((1, 1)) if doubtful is None else 10.0 ** np.array([[2.0], [0.0], [-1.0], [-2.0], [-4.0]])
        trained = train(contest.choose(grid, train, caution=1.0))
        rule = self._balanced(trained.mean(axis=0))
        return Learnt(rule, contest.judge(trained), penalty) if rule else Learnt(penalty=penalty)

    def solve_plainly(self) -> Learnt:
        """Least squares, with no ridge and no bound."""
        contest, of_mean = self.contest, self.of_mean
        # Steps that keep the premium with no history: each feature, less the linear premium if it has the mean.
        steps = (np.eye(len(of_mean)) - np.outer(contest.rival, of_mean))[:, 1:]
        normal = steps.T @ contest.normal @ steps
        units = np.sqrt(np.maximum(np.diag(normal), 1e-12 * contest.normal.max()))
        inverse = np.linalg.pinv(normal / np.outer(units, units), 1e-9, hermitian=True) / np.outer(units, units)
        trained = contest.rival + (contest.gradient + contest.noise) @ steps @ inverse @ steps.T
        return Learnt(self._balanced(trained.mean(axis=0)), replace(contest.judge(trained), share=1.0))

    def _balanced(self, coefficients: Floats) -> LayeredRule | None:
        """The rule that collects what the linear premium does."""
        form = self.form
        mass = self.ramped_balance[1] / form.collective_mean if form.collective_mean else 0.0
        base = float(self.ramped_balance @ coefficients - form.floor * mass)
        off_balance = float(self.balance[0] - self.balance @ coefficients) / base if base > 0 else -1.0
        return (
            LayeredRule(form, frozen(coefficients), off_balance, self.layer_shares)
            if off_balance > _LEAST_OFF_BALANCE
            else None
        )


def regress(
    form: Form,
    linear: BuhlmannStraubFit,
    target: ClaimFunction,
    outline: Outline,
    ages: Callable[[Block], Floats] | None = None,
) -> Estimation[Regression | None]:
    """One pass. None if too few contracts have two periods. With `ages`, a period is forecast from earlier ones."""
    level = level_of(linear.portfolio)
    shape = (form.collective_mean, level, linear.credibility_constant, form.onset, form.reach, form.ramp)
    found = yield partial(_sum_regression, form, layers.Terms(*map(float, shape)), target, outline.counts, ages)
    count, (squares, mass) = 2 + math.prod(form.shape), found.sums[layers.COUNTS, :2]
    if found.contracts < FEWEST_CONTRACTS or not found.normal.any():
        return None
    normal, scatter = (np.tril(half) + np.tril(half, -1).T for half in (found.normal, found.scatter))
    gradient, sizes, balance, ramped = found.sums[: layers.COUNTS, :count]
    contest = Contest.of(
        normal[:count, :count] / mass,
        gradient / mass,
        scatter[:count, :count] / mass**2,
        found.contracts,
        np.eye(count)[0],
        squares / mass,
    )
    return Regression(
        form,
        contest,
        np.abs(sizes) / mass,
        balance,
        ramped,
        frozen(found.layer_totals / (linear.portfolio.weight * level)),
    )
