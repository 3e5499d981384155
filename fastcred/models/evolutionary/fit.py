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
from fastcred.models.evolutionary.former import FormerRule
from fastcred.models.evolutionary.plan import Plan
from fastcred.models.evolutionary.tables import add_age_readings, plan_columns, plan_tables
from fastcred.models.learning.errors import unexplained
from fastcred.models.learning.rule import LayeredRule, linear_factors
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
from fastcred.models.shared.members import Lacking
from fastcred.models.shared.probes import made_up
from fastcred.models.shared.rules.pricing_rule import Facts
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

    #: Bühlmann-Straub's fit, to compare with.
    linear: BuhlmannStraubFit
    #: How much of the step from that fit the data bore out, and the share of its error that the step saves.
    optimal_share: float
    gain: float
    gain_standard_error: float
    _plan: Plan | None = None
    _timeline: Timeline
    _drift: Drift
    #: Of the ratios that were fitted.
    _least: float
    _greatest: float
    #: For intervals, if it is better known than the linear fit knows it.
    _between: float | None = None
    #: Only in a fit of release 0.1, which has no plan.
    _rule: LayeredRule | None = None
    _far_weight: float = np.inf

    @property
    def plan(self) -> Any:
        """A pandas frame with a row for each component: its `signal`, `memory`, `constant` and `share`."""
        import pandas

        if self._plan is None:
            raise Lacking("This fit has no plan, since release 0.1 made it. It prices as it did. Fit again to get one.")
        return pandas.DataFrame(plan_columns(self._plan))

    @property
    def collective_mean(self) -> float:
        return self._formula.mean

    @property
    def priced_period(self) -> str:
        return self._timeline.scale.label(self._timeline.priced)

    @property
    def _formula(self) -> Plan | FormerRule:
        mean, constant = self.linear.collective_mean, self.linear.credibility_constant
        return self._plan or FormerRule(mean, constant, self._far_weight, self._rule, self.optimal_share)

    def age_weights(self, periods: int | None = None, *, weight: float | None = None) -> Floats:
        """The credibility of each period of a history with no gaps, the latest first. Their sum is `credibility`.

        It is for a contract whose relativities are all 1. `weight` is the whole history's, taken as spread evenly. It
        and `periods` default to the portfolio's average.
        """
        portfolio = self.experience_fit.portfolio
        periods = usual_periods(portfolio) if periods is None else periods
        each = portfolio.weight / portfolio.observations if weight is None else weight / max(periods, 1)
        if not (1 <= periods < np.inf and periods == int(periods) and 0 < each < np.inf):
            raise DataError("Give a whole number of periods from 1 up, and a positive weight.")
        return self._weigh_made_up(np.zeros((1, int(periods))), each, by_row=True)[1]

    def _retimed(self, when: Any) -> Self:
        return replace(self, _timeline=self._timeline.within_reach(when))

    def _on(self, timeline: Timeline) -> Self:
        return replace(self, _timeline=replace(timeline, step=self._timeline.step))

    def _signals(self) -> set[str]:
        return {each.signal.name for each in self._plan.components} if self._plan else set()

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
            ("Step from the linear premium", f"{self.optimal_share:.0%} borne out"),
            *(
                (
                    f"Component on {each.signal.name}",
                    f"share {each.share:.3f}, memory {each.memory:g}, constant {figure(each.constant * each.rate)}",
                )
                for each in (self._plan.components if self._plan else ())
            ),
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
        return self.collective_mean + self._weigh_made_up(table, weight, np.where(table > 0, 1.0, 0.0))[0]

    def _weigh_made_up(
        self, ratios: Floats, weight: Floats | float, counts: Floats | None = None, *, by_row: bool = False
    ) -> tuple[Floats, Floats]:
        """For histories with a row of ratios each, the latest first."""
        block = made_up(ratios, weight, np.zeros(ratios.shape) if counts is None else counts)
        return self._formula.weigh(block, "count", frozen(block.period, np.float64), by_row=by_row)

    def _tables(self, scene: Scene) -> Tables:
        def price(counts: Floats, weight: float) -> Floats:
            return self.collective_mean + self._weigh_made_up(counts / weight, weight, counts)[0]

        if isinstance(formula := self._formula, Plan):
            tables = plan_tables(formula, self._timeline, scene)
        else:
            tables = formula.tables(self._timeline, held=self._least >= 0)
        add_age_readings(tables, scene, self.age_weights, price)
        return add_readings(tables, scene, self._charts(scene))

    def _charts(self, scene: Scene) -> dict[str, Chart]:
        periods = max(scene.periods, 3)
        weights, history = self.age_weights(periods, weight=periods * scene.weight), count_of(periods, "average period")

        def rise(age: int, ratios: Floats) -> Floats:
            premiums = self._response(periods, scene.weight, age, np.append(0.0, ratios))
            return premiums[1:] - premiums[0]

        def credibility(totals: Floats) -> Floats:
            return np.minimum(self._weigh_made_up(np.zeros((len(totals), periods)), totals / periods)[1], 1.0)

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
        formula, tell = self._formula, once()
        formula.require(outline)
        # Rounding may take the former rule below zero.
        floor = 0.0 if self._least >= 0 and self._plan is None else -np.inf

        def price(block: Block) -> dict[str, Floats]:
            lifts, credibility = formula.weigh(block, outline.counts, self._ages(block, outline, tell))
            return {"premium": np.maximum(formula.mean + lifts, floor), "credibility": np.minimum(credibility, 1.0)}

        return price

    def _ages(self, block: Block, outline: Outline, tell: Any = None) -> Floats:
        """By row: 0 for the period just before the one priced."""
        return frozen(np.maximum(self._timeline.ages(block, outline, tell) - 1, -1.0))

    def _errors(self, outline: Outline) -> Errors:
        between = self._between or self.linear._likely_between()

        def errors(block: Block, columns: Mapping[str, Floats]) -> Floats:
            ages, drift = self._ages(block, outline), self._drift
            shares = self._formula.weigh(block, outline.counts, ages, by_row=True)[1]
            # Each period explains its credibility times its covariance with the period priced.
            known = np.bincount(block.owner, shares * drift.persistence ** (ages + 1), block.contracts)
            linear = linear_factors(block.experience.weight, self.linear.credibility_constant, self._far_weight)
            left = unexplained(np.minimum(known, 1.0), linear)
            return self.linear._in_full(between * drift.excess * left, columns)

        return errors

    def _contributions(self, block: Block, outline: Outline) -> Floats:
        return self._formula.weigh(block, outline.counts, self._ages(block, outline), by_row=True)[0]

    def _plan_figures(self, block: Block, outline: Outline) -> list[dict[str, Any]]:
        plan, ages, found = self._plan or Plan((), 0.0), self._ages(block, outline), []
        for each in plan.components:
            actual, weight = (each.remembered(block, ages, x, False)[0] for x in plan.read(each, block, outline.counts))
            figures = {
                "signal": each.signal.name,
                "memory": each.memory,
                "actual": actual,
                "expected": weight * each.rate,
            }
            adds = each.share * (actual - weight * each.rate) / ((each.constant + weight) * each.rate or np.nan)
            found.append(figures | {"constant": each.constant * each.rate, "share": each.share, "adds": adds})
        return found
