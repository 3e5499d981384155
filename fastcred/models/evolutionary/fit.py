"""The fitted evolutionary premium."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.portfolio import usual_periods
from fastcred.core.rating_tables import Tables
from fastcred.core.timeline import Timeline
from fastcred.models.buhlmann_straub import BesideLinear, BuhlmannStraubFit
from fastcred.models.evolutionary.drift import Drift
from fastcred.models.evolutionary.tables import add_age_readings, add_aged_rule
from fastcred.models.learning.errors import unexplained
from fastcred.models.learning.rule import LayeredRule, linear_factors
from fastcred.models.learning.tables import add_linear_lift, add_premium
from fastcred.models.learning.tuning import describe_gain
from fastcred.models.shared.charts import (
    LINEAR_RULE,
    Chart,
    CurveChart,
    LineChart,
    Scene,
    credibility_at,
    credibility_chart,
)
from fastcred.models.shared.fit import Fit
from fastcred.models.shared.probes import made_up
from fastcred.models.shared.rules.pricing_rule import Facts
from fastcred.models.shared.tables import steps
from fastcred.models.shared.tables.readings import add_readings
from fastcred.panel.engine.intervals import Errors
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Floats, frozen
from fastcred.support.errors import DataError, once
from fastcred.support.wording import count_of, figure

_AGES_SHOWN = 8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EvolutionaryFit(BesideLinear, Fit):
    """What `Evolutionary.fit` returns.

    Examples
    --------
    >>> import fastcred as fc
    >>> fit = fc.Evolutionary().fit(fc.Panel(fc.simulate("motor", contracts=2000)))
    >>> len(fit.age_weights(4))
    4
    """

    kind = "evolutionary"
    title = "Evolutionary credibility"

    #: Bühlmann-Straub's fit, which gets the rest of the premium.
    linear: BuhlmannStraubFit
    #: The part of the premium that comes from the rule, and the share of the linear premium's error that it saves.
    optimal_share: float
    gain: float
    gain_standard_error: float
    _rule: LayeredRule | None
    _timeline: Timeline
    _far_weight: float
    _drift: Drift
    #: Of the ratios that were fitted.
    _least: float
    _greatest: float
    #: For intervals, if it is better known than the linear fit knows it.
    _between: float | None = None

    @property
    def priced_period(self) -> str:
        return self._timeline.scale.label(self._timeline.priced)

    def age_weights(self, periods: int | None = None, *, weight: float | None = None) -> Floats:
        """The credibility of each period of a history with no gaps, the latest first. Their sum is `credibility`.

        `weight` is the whole history's, taken as spread evenly. It and `periods` default to the portfolio's average.
        """
        portfolio = self.experience_fit.portfolio
        periods = usual_periods(portfolio) if periods is None else periods
        each = portfolio.weight / portfolio.observations if weight is None else weight / max(periods, 1)
        if not (1 <= periods < np.inf and periods == int(periods) and 0 < each < np.inf):
            raise DataError("Give a whole number of periods from 1 up, and a positive weight.")
        block = made_up(np.zeros((1, int(periods))), each)
        linear = self._factors(block)[block.owner] / periods
        ages = frozen(np.arange(periods), np.float64)
        return self._blend(linear, lambda rule: rule.credibility(block, linear, ages, by_row=True))

    def _retimed(self, when: Any) -> Self:
        return replace(self, _timeline=self._timeline.within_reach(when))

    def _on(self, timeline: Timeline) -> Self:
        return replace(self, _timeline=replace(timeline, step=self._timeline.step))

    def _minds_time(self) -> bool:
        return True

    def _linear_part(self) -> Fit:
        return self.linear

    def _facts(self) -> Facts:
        facts = [("Periods fitted", self._timeline.range), ("Period priced", self.priced_period)]
        weights, periods, mean = self.age_weights(), usual_periods(self.portfolio), self.collective_mean
        facts += [
            ("Collective mean", figure(mean)),
            ("Gain over the linear premium", describe_gain(self.gain, self.gain_standard_error)),
            ("Premium", f"{self.optimal_share:.0%} evolutionary rule, {1 - self.optimal_share:.0%} linear"),
            (f"Credibility of {count_of(periods, 'average period')}", f"{weights.sum():.1%}"),
            ("  by age, the latest first", ", ".join(f"{each:.1%}" for each in weights[:_AGES_SHOWN])),
        ]
        if not (mean > 0 and self._greatest > mean):
            return facts
        ratios = np.unique([float(f"{ratio:.2g}") for ratio in np.geomspace(mean, self._greatest, 4)])
        rises = self._response(periods, self.portfolio.weight / self.portfolio.observations, 0, np.append(0, ratios))
        lines = zip(ratios, rises[1:] - rises[0], strict=True)
        return [
            *facts,
            ("A claim in the latest period adds", ""),
            *((f"  at a ratio of {figure(x)}", figure(y)) for x, y in lines),
        ]

    def _response(self, periods: int, weight: float, age: int, ratios: Floats) -> Floats:
        """The premium when one period of this age has each ratio, in one claim, and the others have none."""
        table = np.zeros((len(ratios), periods))
        table[:, age] = ratios
        block = made_up(table, weight, np.where(table > 0, 1.0, 0.0), listed=False)
        return self._premiums(block, "count", frozen(block.period, np.float64))

    def _tables(self, scene: Scene) -> Tables:
        def price(counts: Floats, weight: float) -> Floats:
            block = made_up(counts / weight, weight, counts)
            return self._premiums(block, "count", frozen(block.period, np.float64))

        tables = steps.start(self.collective_mean)
        add_linear_lift(tables, self.linear.credibility_constant, self._far_weight)
        lift = add_aged_rule(tables, self._rule, self.optimal_share, self._timeline)
        add_premium(tables, lift, held=self._least >= 0)
        add_age_readings(tables, scene, self.age_weights, price)
        return add_readings(tables, scene, self._charts(scene))

    def _charts(self, scene: Scene) -> dict[str, Chart]:
        periods = max(scene.periods, 3)
        weights, history = self.age_weights(periods, weight=periods * scene.weight), count_of(periods, "average period")

        def rise(age: int, ratios: Floats) -> Floats:
            premiums = self._response(periods, scene.weight, age, np.append(0.0, ratios))
            return premiums[1:] - premiums[0]

        def credibility(totals: Floats) -> Floats:
            block = made_up(np.zeros((len(totals), periods)), totals / periods)
            return self._credibility(block, frozen(block.period, np.float64))

        names = {"In the latest period": 0, "One period earlier": 1, f"{periods - 1} periods earlier": periods - 1}
        factors = {"Evolutionary": credibility, LINEAR_RULE: credibility_at(self.linear.credibility_constant)}
        return {
            "ages": LineChart(
                f"Weight of each age, for {history}",
                "The credibility that each period earns. A level line means that risks are steady.",
                "Credibility",
                np.arange(1.0, periods + 1),
                100 * weights,
                "Periods before the one priced",
                "Credibility, %",
                periods=("{:.0f}".format, 1),
                from_zero=True,
            ),
            "curve": CurveChart(
                f"Response to a claim, for {history}",
                "What one claim adds to the premium of a history that has no other.",
                {name: partial(rise, age) for name, age in names.items()},
            ),
            "credibility": credibility_chart(factors),
        }

    def _pricer(self, outline: Outline) -> Pricer:
        if self._rule is not None:
            self._rule.form.require(outline)
        tell = once()

        def price(block: Block) -> dict[str, Floats]:
            ages = self._ages(block, outline, tell)
            return {
                "premium": self._premiums(block, outline.counts, ages),
                "credibility": self._credibility(block, ages),
            }

        return price

    def _ages(self, block: Block, outline: Outline, tell: Any = None) -> Floats:
        """By row: 0 for the period just before the one priced."""
        return frozen(np.maximum(self._timeline.ages(block, outline, tell) - 1, -1.0))

    def _factors(self, block: Block) -> Floats:
        return linear_factors(block.experience.weight, self.linear.credibility_constant, self._far_weight)

    def _blend(self, linear: Floats, of_rule: Any) -> Floats:
        share = self.optimal_share
        return linear if self._rule is None else (1 - share) * linear + share * of_rule(self._rule)

    def _premiums(self, block: Block, counts: str | None, ages: Floats) -> Floats:
        linear = self._factors(block) * (block.experience.mean - self.collective_mean)
        premiums = self.collective_mean + self._blend(linear, lambda rule: rule.lifts(block, counts, linear, ages))
        return np.maximum(premiums, 0.0) if self._least >= 0 else premiums  # rounding may go below zero

    def _credibility(self, block: Block, ages: Floats) -> Floats:
        linear = self._factors(block)
        return np.minimum(self._blend(linear, lambda rule: rule.credibility(block, linear, ages)), 1.0)

    def _errors(self, outline: Outline) -> Errors:
        between = self._between or self.linear._likely_between()

        def errors(block: Block, columns: Mapping[str, Floats]) -> Floats:
            ages, drift = self._ages(block, outline), self._drift
            linear = self._row_factors(block)
            shares = self._blend(linear, lambda rule: rule.credibility(block, linear, ages, by_row=True))
            # Each period explains its credibility times its covariance with the period priced.
            known = np.bincount(block.owner, shares * drift.persistence ** (ages + 1), block.contracts)
            left = unexplained(np.minimum(known, 1.0), self._factors(block))
            return self.linear._in_full(between * drift.excess * left, columns)

        return errors

    def _row_factors(self, block: Block) -> Floats:
        return (self._factors(block) / np.maximum(block.experience.weight, 1e-300))[block.owner] * block.weight

    def _contributions(self, block: Block, outline: Outline) -> Floats:
        ages, linear = self._ages(block, outline), self._row_factors(block) * (block.ratio - self.collective_mean)
        return self._blend(linear, lambda rule: rule.row_lifts(block, outline.counts, linear, ages))
