"""The linear credibility premium of Bühlmann and Straub (1970)."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation, Totals
from fastcred.core.portfolio import PortfolioSums, average_weight
from fastcred.core.rating_tables import Tables
from fastcred.models.command_options import BUILT_IN
from fastcred.models.shared.charts import (
    Chart,
    Scene,
    credibility_at,
    credibility_chart,
)
from fastcred.models.shared.fit import Fit
from fastcred.models.shared.model import Model
from fastcred.models.shared.portfolio import NOTHING_GIVEN, Given, by_premium, likely_between, survey_given
from fastcred.models.shared.probes import history_charts, ratio_chart
from fastcred.models.shared.rules.pricing_rule import Facts
from fastcred.models.shared.tables import steps
from fastcred.models.shared.tables.readings import add_readings
from fastcred.panel.engine.intervals import Errors
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Floats
from fastcred.support.errors import Note
from fastcred.support.wording import check_choice, figure
from fastcred_kernels.experience import price_linear, sum_credibility

METHODS = ("buhlmann-gisler", "ohlsson", "iterative")
_TOLERANCE = 1e-13
_MOST_ITERATIONS = 200


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BuhlmannStraubFit(Fit):
    """What `BuhlmannStraub.fit` returns.

    Examples
    --------
    >>> import fastcred as fc
    >>> fit = fc.BuhlmannStraub().fit(fc.Panel(fc.thyrion()))
    >>> round(fit.collective_mean, 2)
    0.2
    """

    kind = "buhlmann-straub"
    title = "Bühlmann-Straub credibility"

    method: str
    collective_mean: float
    within_variance: float
    #: Never negative. The estimate before it was clipped at zero is in the notes and the summary.
    between_variance: float
    _given: Given = NOTHING_GIVEN

    @property
    def credibility_constant(self) -> float:
        """K in Z = W / (W + K): the weight that earns half credibility."""
        return credibility_constant(self.within_variance, self.between_variance)

    def _facts(self) -> Facts:
        return [("Estimator", self.method), *self._structure()]

    def _structure(self) -> Facts:
        constant = self.credibility_constant
        average = average_weight(self.portfolio)
        return [
            ("Collective mean", self._given._shown("collective_mean", self.collective_mean)),
            ("Variance within contracts", self._given._shown("within_variance", self.within_variance)),
            ("Variance between contracts", self._given._shown("between_variance", self.between_variance)),
            (
                "Weight for half credibility",
                figure(constant) if math.isfinite(constant) else "infinite",
            ),
            ("Credibility at the average weight", f"{average / (average + constant):.1%}"),
        ]

    def _linear_part(self) -> Fit:
        return self

    def _tables(self, scene: Scene) -> Tables:
        tables = steps.linear(self.collective_mean, self.credibility_constant)
        return add_readings(tables, scene, self._charts(scene))

    def _charts(self, scene: Scene) -> dict[str, Chart]:
        return {
            "curve": ratio_chart(self, scene, "Linear premium"),
            "credibility": credibility_chart({"A contract's own mean": credibility_at(self.credibility_constant)}),
            **history_charts(self, scene),
        }

    def _pricer(self, outline: Outline) -> Pricer:
        return self._price

    def _price(self, block: Block) -> dict[str, Floats]:
        premium, factor = np.empty((2, block.contracts))
        weight, mean, _ = block.experience
        price_linear(weight, mean, self.credibility_constant, self.collective_mean, premium, factor)
        return {"premium": premium, "credibility": factor}

    def _errors(self, outline: Outline) -> Errors:
        between = self._likely_between()
        return lambda block, columns: self._in_full(between * (1 - columns["credibility"]), columns)

    def _likely_between(self) -> float:
        if self._given.between_variance is not None:
            return self.between_variance
        return likely_between(self.portfolio, self.within_variance, self.between_variance)

    def _in_full(self, errors: Floats, columns: Mapping[str, Floats]) -> Floats:
        """These errors with that of the collective mean, and in proportion to the premium."""
        portfolio = self.portfolio
        if self._given.collective_mean is None:
            of_mean = self.within_variance + self.between_variance * portfolio.weight_squares / portfolio.weight
            errors = errors + (1 - columns["credibility"]) ** 2 * of_mean / portfolio.weight
        return by_premium(errors, columns["premium"], replace(portfolio, mean=self.collective_mean))

    def _contributions(self, block: Block, outline: Outline) -> Floats:
        return row_shares(block, self.credibility_constant) * (block.ratio - self.collective_mean)


class BesideLinear:
    """For a fit that improves on Bühlmann-Straub's, and has that one's structure."""

    if TYPE_CHECKING:  # a field in some fits, and a property in others

        @property
        def linear(self) -> BuhlmannStraubFit: ...

    @property
    def collective_mean(self) -> float:
        return self.linear.collective_mean

    @property
    def within_variance(self) -> float:
        return self.linear.within_variance

    @property
    def between_variance(self) -> float:
        return self.linear.between_variance


@dataclass(frozen=True, kw_only=True)
class BuhlmannStraub(Given, Model[BuhlmannStraubFit]):
    """The best premium that is linear in a contract's own mean: Z × mean + (1 − Z) × collective mean.

    Parameters
    ----------
    method
        The estimator of the between variance: "buhlmann-gisler" or "ohlsson", which agree in this model, or Bichsel
        and Straub's "iterative".
    collective_mean, within_variance, between_variance
        Known values. Those left out are estimated. For numbers of claims, `within_variance="poisson"` is the mean.
    complement
        What weights the contracts in an estimated collective mean: "credibility", which makes premiums add up to
        the claims, or "exposure".

    Examples
    --------
    >>> import fastcred as fc
    >>> panel = fc.Panel.from_wide([[0, 1, 0], [2, 1, 3], [0, 0, 1], [1, 0, 0]])
    >>> fc.BuhlmannStraub().fit(panel).predict(panel)["premium"].round(2).tolist()
    [0.43, 1.7, 0.43, 0.43]
    """

    method: str = "buhlmann-gisler"

    command_options = BUILT_IN["buhlmann-straub"]

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("method", self.method, METHODS)

    def _estimate(self, outline: Outline) -> Estimation[BuhlmannStraubFit]:
        portfolio, notes = yield from survey_given(outline, self._given_part())
        fit = yield from estimate_linear(portfolio, self.method, self._given_part())
        return replace(fit, notes=(*notes, *fit.notes))


@dataclass(frozen=True, eq=False)
class CredibilitySums(Totals):
    """Σ z, Σ z d and Σ z d², where d is a contract's mean less a centre."""

    factors: float
    first: float
    second: float


def credibility_constant(within: float, between: float) -> float:
    return within / between if between > 0 else math.inf


def row_shares(block: Block, constant: float) -> Floats:
    """By row: its part w / (W + K) of its contract's credibility."""
    return block.weight / (block.experience.weight[block.owner] + constant)


def estimate_linear(
    portfolio: PortfolioSums, method: str = "buhlmann-gisler", given: Given = NOTHING_GIVEN
) -> Estimation[BuhlmannStraubFit]:
    between, notes = yield from estimate_between(portfolio, method, given)
    within, collective = given._within(portfolio), given._chosen_mean(portfolio)
    if collective is None:
        collective = portfolio.mean
        if between > 0:
            sums = yield partial(_sum_credibility, within / between, portfolio.mean)
            collective += sums.first / sums.factors
    return BuhlmannStraubFit(
        portfolio=portfolio,
        notes=notes,
        method=method,
        collective_mean=collective,
        within_variance=within,
        between_variance=between,
        _given=given,
    )


def estimate_between(
    portfolio: PortfolioSums, method: str, given: Given = NOTHING_GIVEN
) -> Estimation[tuple[float, tuple[str, ...]]]:
    """The variance between contracts, never negative, and any notes on it."""
    if given.between_variance is not None:
        return given.between_variance, ()
    within, known_mean = given._within(portfolio), given.collective_mean
    squares = portfolio.between_squares if portfolio.varies else 0.0
    if known_mean is None:
        centre, freedom = portfolio.mean, portfolio.contracts - 1
        spread = portfolio.weight - portfolio.weight_squares / portfolio.weight
    else:  # squares about a known mean lose no degree of freedom
        centre, freedom, spread = known_mean, portfolio.contracts, portfolio.weight
        squares += portfolio.weight * (portfolio.mean - known_mean) ** 2
    between = (squares - freedom * within) / spread if spread > 0 else 0.0
    if between <= 0:
        cause = f"is negative ({figure(between)})" if between < 0 else "is zero"
        return 0.0, (
            Note(
                "no-variance",
                f"The estimate of the between variance {cause}: contracts differ no more than chance explains. "
                "Every contract gets zero credibility, so its own claims do not move its premium.",
            ),
        )
    if method != "iterative":
        return between, ()

    def repeat(variance: float) -> Estimation[float]:
        sums = yield partial(_sum_credibility, within / variance, centre)
        return (sums.second - (sums.first**2 / sums.factors if known_mean is None else 0.0)) / freedom

    return (yield from iterate_variance(repeat, between, within * freedom / squares))


def _sum_credibility(constant: float, centre: float, block: Block) -> CredibilitySums:
    return CredibilitySums(*sum_credibility(block.experience.weight, block.experience.mean, constant, centre))


def iterate_variance(
    repeat: Callable[[float], Estimation[float]], start: float, chance_share: float
) -> Estimation[tuple[float, tuple[str, ...]]]:
    """Solve a = repeat(a) = Σ z (X − X̄_z)² / (n − 1), with a note if the solution did not settle.

    Plain repetition crawls when credibility is low. But a over the right side rises with a, and in a straight
    line if weights are equal, so secants kept inside a bracket need only a few passes. At a = 0 that quotient
    is `chance_share`: the part of the weighted squares between means that chance explains.
    """
    between, low, high = start, 0.0, math.inf
    earlier, earlier_miss = 0.0, chance_share - 1
    for _ in range(_MOST_ITERATIONS):
        miss = between / (yield from repeat(between)) - 1
        low, high = (between, high) if miss < 0 else (low, between)
        if abs(miss) <= 1e-15 or miss == earlier_miss:
            return between, ()
        guess = between - miss * (between - earlier) / (miss - earlier_miss)
        if abs(guess - between) <= _TOLERANCE * between:
            return between, ()
        if not low < guess < high:
            guess = (low + high) / 2 if math.isfinite(high) else 2 * between
        earlier, earlier_miss, between = between, miss, guess
    return between, (
        Note("not-converged", f"The iterative estimator had not settled after {_MOST_ITERATIONS} passes."),
    )
