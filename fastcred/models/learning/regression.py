"""Learn a layered rule, by regressing each period on the contract's others."""

import math
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from fastcred.core.block import Block, Experience
from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation, Summaries, Totals
from fastcred.core.portfolio import PortfolioSums, summarise_portfolio
from fastcred.models.buhlmann_straub import BuhlmannStraubFit
from fastcred.models.learning.errors import steadied_between
from fastcred.models.learning.rule import TIMELESS, Form, LayeredRule
from fastcred.models.learning.signals import Signals
from fastcred.models.learning.sizes import level_of
from fastcred.models.learning.tuning import FEWEST_CONTRACTS, Contest, Verdict, solve_rises
from fastcred.models.shared.functions import ClaimFunction
from fastcred.support.arrays import Array, Floats, frozen
from fastcred_kernels.semilinear import histories, layer_regression, layers

#: The ridge, in units of the noise of one observation.
_RIDGE = 0.1
#: The total weights at which a rule's tilt by size is measured, as multiples of its ramp.
_SIZES = np.array([3.0, 10.0, 30.0, 100.0])
#: The penalties to try on doubtful features.
_DOUBTS = (100.0, 1.0, 0.1, 0.01, 1e-4)
#: A rule that must be cut by more than this to balance is no rule for this portfolio.
_LEAST_OFF_BALANCE = -0.9


@dataclass(frozen=True, eq=False)
class _RegressionSums(Totals):
    """As `layer_regression.sum_regression` leaves them."""

    normal: Floats
    scatter: Floats
    sums: Floats
    layer_totals: Floats
    contracts: int


def _sum_regression(
    form: Form,
    terms: layer_regression.Terms,
    target: ClaimFunction,
    counts: str | None,
    block: Block,
) -> Summaries:
    signals, count = Signals.of(form.layers, block, counts), 2 + math.prod(form.shape)
    size = -(-count // 4) * 4
    normal, scatter, sums = (
        np.zeros((size, size)),
        np.zeros((size, size)),
        np.zeros((layer_regression.COUNTS + 1, size)),
    )
    data = _histories(form, target.applied_to(block), signals)
    layer_regression.sum_regression(data, frozen(form.constants), terms, normal, scatter, sums)
    tested = int(np.count_nonzero(block.lengths > 1))
    found = Summaries(sums=_RegressionSums(normal, scatter, sums, signals.amounts.sum(axis=1), tested))
    if len(form.layers) == 1:
        found["capped"] = _summarise_capped(block, signals.listed, signals.amounts[: form.layers[0].size - 1])
    return found


def _histories(form: Form, block: Block, signals: Signals) -> histories.Histories:
    items = np.zeros(block.rows, np.uint32)
    items[signals.rows] = np.arange(1, len(signals.rows) + 1, dtype=np.uint32)
    amounts = np.concatenate([np.zeros((len(signals.amounts), 1)), signals.amounts], axis=1)
    totals = signals.by_contract(TIMELESS, form.memories)[0]
    return histories.Histories(block.offsets, block.weight, block.ratio, items, amounts, *block.experience[:2], totals)


def _summarise_capped(block: Block, listed: Block, amounts: Floats) -> PortfolioSums:
    """As if each row's claims were the sum of these layers."""
    totals, (means, spreads) = block.experience.weight, np.empty((2, block.contracts))
    layers.sum_listed(listed.owner, amounts.sum(axis=0), listed.weight, totals, means, spreads)
    return summarise_portfolio(block, Experience(totals, frozen(means), frozen(spreads)))


@cache
def _kernel_places(shape: tuple[int, int, int]) -> tuple[Array, tuple[Array, Array]]:
    """Where the kernel, which goes layer by layer, has each feature; and each pair in its lower triangle."""
    places = np.append([0, 1], 2 + np.arange(math.prod(shape)).reshape(shape[2], -1).T)
    return places, (np.maximum.outer(places, places), np.minimum.outer(places, places))


@cache
def _of_mean(shape: tuple[int, int, int]) -> Array:
    """Which features are the collective mean for a contract with no history."""
    return frozen(np.append([True, True], np.arange(math.prod(shape)) % shape[2] == 0))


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
    #: By feature: two sums over the contracts' whole histories.
    balance: Floats
    ramped_balance: Floats
    layer_shares: Floats
    #: As `_size_tilts` gives them.
    tilts: Floats
    #: The variance between contracts, for intervals.
    between: float | None

    def against(self, rival: Floats) -> "Regression":
        return replace(self, contest=self.contest.against(rival))

    def learn(
        self, penalty: float | None = None, allowed: Array | None = None, doubtful: Array | None = None
    ) -> Learnt:
        """The rule on the `allowed` features. The `doubtful` ones come in only as far as they clearly help."""
        contest, count = self.contest, len(self.balance)
        used = np.ones(count, bool) if allowed is None else allowed
        if penalty is None:
            penalty = _RIDGE * float(contest.scatter.trace() / contest.normal.trace())
        # The ridge spares the linear premium, and so draws the rule towards it.
        sizes = np.abs(contest.normal[1])  # in proportion to each feature's mean
        ridge = np.append(0.0, np.maximum(sizes[1:] / (sizes.max() or 1.0), 0.01)) * penalty
        crosses = (contest.gradient + contest.normal @ contest.rival + contest.noise)[:, used]

        def train(stiffness: Floats) -> Floats:
            more = 0.0 if doubtful is None else stiffness[0] * doubtful * np.diag(contest.normal)
            normal = contest.normal + np.diag(ridge + more) + self.tilts.T @ self.tilts
            trained = np.zeros(contest.noise.shape)
            trained[:, used] = solve_rises(normal[used][:, used], crosses, _of_mean(self.form.shape)[used] * 1.0, 1.0)
            return trained

        grid = np.array((1.0,) if doubtful is None else _DOUBTS)[:, None]
        trained = train(contest.choose(grid, train, caution=1.0))
        rule = self._balanced(trained.mean(axis=0))
        return Learnt(rule, contest.judge(trained), penalty) if rule else Learnt(penalty=penalty)

    def solve_plainly(self) -> Learnt:
        """Least squares, with no ridge and no bound."""
        contest, of_mean = self.contest, _of_mean(self.form.shape)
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
) -> Estimation[Regression | None]:
    """One pass. None if too few contracts have two periods."""
    level = level_of(linear.portfolio)
    shape = (form.collective_mean, level, linear.credibility_constant, form.onset, form.reach, form.ramp)
    summaries = yield partial(_sum_regression, form, layer_regression.Terms(*map(float, shape)), target, outline.counts)
    found, capped = summaries["sums"], summaries.get("capped")
    count, (squares, mass) = 2 + math.prod(form.shape), found.sums[layer_regression.COUNTS, :2]
    if found.contracts < FEWEST_CONTRACTS or not found.normal.any():
        return None
    places, cells = _kernel_places(form.shape)
    normal, scatter = found.normal[cells], found.scatter[cells]
    gradient, balance, ramped = found.sums[: layer_regression.COUNTS, places]
    contest = Contest.of(
        normal / mass,
        gradient / mass,
        scatter / mass**2,
        found.contracts,
        np.eye(count)[0],
        squares / mass,
    )
    shares = frozen(found.layer_totals / (linear.portfolio.weight * level))
    tilts = _size_tilts(form, shares, form.collective_mean / level)
    between = None
    if capped is not None and target.is_identity:
        between = steadied_between(linear.portfolio, capped.mean, capped.within_variance, capped.between_variance)
    return Regression(form, contest, balance, ramped, shares, tilts, between)


def _size_tilts(form: Form, layer_shares: Floats, mean: float) -> Floats:
    """By size of contract and feature: how far its mean at an average risk lies from that over all sizes.

    No coefficient can be negative, so noise in those of the large constants would only ever raise the premiums of
    large contracts. A penalty on these tilts holds that off.
    """
    sizes = form.ramp * _SIZES
    totals = sizes[:, None, None]
    gains = totals / (totals + form.constants[:, None]) * np.append(-mean, layer_shares)
    tilts = np.concatenate([np.zeros((len(sizes), 2)), gains.reshape(len(sizes), -1)], axis=1)
    tilts /= 1 + np.square(np.maximum(sizes - form.onset, 0.0) / form.reach)[:, None]
    return (tilts - tilts.sum(axis=0) / len(sizes)) / math.sqrt(len(sizes))
