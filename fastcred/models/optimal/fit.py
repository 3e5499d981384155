"""The fitted optimal semilinear premium."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, overload

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.portfolio import average_weight, usual_periods
from fastcred.core.rating_tables import Tables
from fastcred.models.buhlmann_straub import BesideLinear, BuhlmannStraubFit
from fastcred.models.learning.errors import unexplained
from fastcred.models.learning.rule import LayeredRule, linear_factors
from fastcred.models.learning.tables import add_linear_lift
from fastcred.models.learning.tuning import describe_gain
from fastcred.models.optimal.curves import Curves, WeightedCurve, likeness
from fastcred.models.optimal.knots import locate
from fastcred.models.optimal.tables import add_blend, add_ratio_curve, finish_tables
from fastcred.models.shared.charts import LINEAR_RULE, Chart, Curve, Scene, credibility_at, credibility_chart
from fastcred.models.shared.fit import Fit
from fastcred.models.shared.functions import ClaimFunction
from fastcred.models.shared.members import WithoutAges, lacking
from fastcred.models.shared.observables import Observable, as_observable
from fastcred.models.shared.probes import history_charts, linear_rule, made_up, ratio_chart
from fastcred.models.shared.rules.pricing_rule import Facts
from fastcred.models.shared.tables import steps
from fastcred.panel.engine.intervals import Errors
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError
from fastcred.support.wording import figure
from fastcred_kernels.semilinear.hats import sum_curves

_AMOUNTS_ALONE = "its panel had no counts or single claims. Fit one that has them."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OptimalSemilinearFit(WithoutAges, BesideLinear, Fit):
    """What `OptimalSemilinear.fit` returns.

    Examples
    --------
    >>> import fastcred as fc
    >>> fit = fc.OptimalSemilinear().fit(fc.Panel(fc.thyrion()))
    >>> bool(fit.f(1) > fit.f(0))
    True
    """

    kind = "optimal"
    title = "Optimal semilinear credibility"

    target: ClaimFunction
    #: Bühlmann-Straub's fit to the target, which gets the rest of the premium.
    linear: BuhlmannStraubFit
    knots: Floats
    _curves: Curves | None
    penalty: float
    #: The part of the premium that comes from the optimal curve.
    optimal_share: float
    #: The share of the linear premium's squared forecast error that the curve saves out of sample.
    gain: float
    gain_standard_error: float
    #: The least target seen, or minus infinity with smoothing off.
    floor: float
    #: The target's rise per unit of ratio between the last two knots.
    _top_slope: float
    #: For unequal weights: the rule, and the part of `optimal_share` that is its own and not the curves'.
    _rule: LayeredRule | None = None
    _rule_share: float = 0.0
    _far_weight: float = math.inf
    #: Whether the curves give way for periods of another weight than the fit's. In format 1 they do not.
    _minds_weight: bool = False
    #: For intervals, if it is better known than the linear fit knows it.
    _between: float | None = None

    # With counts or single claims, a fit of another class stands in for this one, and has these.
    amounts: ClassVar["OptimalSemilinearFit"] = lacking("amounts", _AMOUNTS_ALONE)
    rated_on: ClassVar[str] = lacking("rated_on", _AMOUNTS_ALONE)
    phi: ClassVar[Callable[..., Any]] = lacking("phi", _AMOUNTS_ALONE)

    @overload
    def f(self, ratio: Any, periods: int | None = None, *, weight: float | None = None) -> Any: ...

    @overload
    def f(self, count: Any, ratio: Any, *, periods: int | None = None, weight: float | None = None) -> Any: ...

    def f(self, ratio: Any, periods: Any = None, *, weight: Any = None, count: Any = None) -> Any:  # type: ignore[misc]
        """What a period with this ratio adds to the premium: f(x₁) + … + f(x_t) prices a history of t periods.

        `weight` is the whole history's, taken as spread evenly. It and `periods` default to the portfolio's average.
        """
        if count is not None or np.ndim(periods):
            raise DataError(f"This fit has no f(count, ratio): {_AMOUNTS_ALONE}")
        periods, total = self._history(periods, weight)
        ratios = np.asarray(ratio, np.float64)
        lifts = self._steady_lifts(frozen(ratios.ravel()), periods, total)
        return ((self.collective_mean + lifts) / periods).reshape(ratios.shape)[()]

    def _history(self, periods: int | None, weight: float | None) -> tuple[int, float]:
        portfolio = self.experience_fit.portfolio
        if periods is None:
            periods = usual_periods(portfolio)
        total = periods * portfolio.weight / portfolio.observations if weight is None else weight
        if not (1 <= periods < np.inf and periods == int(periods) and 0 < total < np.inf):
            raise DataError("Give a whole number of periods from 1 up, and a positive weight.")
        return int(periods), float(total)

    def _facts(self) -> Facts:
        facts = [] if self.target.is_identity else [("Target", str(self.target))]
        facts += self._structure(self._credibility)
        if self._curves is None and self._rule is None:
            return facts
        facts.append(("Knots", f"{len(self.knots)}, from {figure(self.knots[0])} to {figure(self.knots[-1])}"))
        if isinstance(self._curves, WeightedCurve):
            facts.append(("Weight for half of the curve", figure(self._curves.constant)))
        facts += [
            ("Smoothing penalty", figure(self.penalty) if np.isfinite(self.floor) else "smoothing is off"),
            ("Gain over the linear premium", describe_gain(self.gain, self.gain_standard_error)),
            ("Premium", f"{self.optimal_share:.0%} optimal curve, {1 - self.optimal_share:.0%} linear"),
        ]
        return facts + self._examples()

    def _structure(self, credibility: Callable[[Block], Floats]) -> Facts:
        """The linear fit's figures, with this premium's own credibility."""
        *facts, _, (name, linear) = self.linear._structure()
        periods = usual_periods(self.portfolio)
        total = average_weight(self.portfolio)
        try:
            own = f"{float(np.clip(credibility(made_up(np.zeros((1, periods)), total / periods))[0], 0, 1)):.1%}"
        except DataError:  # with smoothing off, this length of history may have no solution
            return facts
        if own == linear:
            return self.linear._structure()
        return [*facts, (name, f"{own}, where the linear premium has {linear}")]

    def _examples(self) -> Facts:
        periods = usual_periods(self.portfolio)
        shown = self.knots[np.unique(np.linspace(0, len(self.knots) - 1, 6).round().astype(int))]
        try:
            parts = self.f(shown, periods)
        except DataError:  # with smoothing off, this length of history may have no solution
            return []
        heading = (f"Each of {periods} average periods adds", "")
        return [
            heading,
            *((f"  at a ratio of {figure(x)}", figure(y)) for x, y in zip(shown, parts, strict=True)),
        ]

    def _forecasts(self) -> Observable:
        return as_observable(self.target)

    def _linear_part(self) -> Fit:
        return self.linear

    def _tables(self, scene: Scene) -> Tables:
        return finish_tables(*self._lift_tables(scene), scene, self._charts(scene), self._price, held=self.floor >= 0)

    def _lift_tables(self, scene: Scene) -> tuple[Tables, str]:
        """The steps as far as the lift, and its name."""
        tables = steps.start(self.collective_mean)
        add_linear_lift(tables, self.linear.credibility_constant, self._far_weight, self.target)
        curve = partial(add_ratio_curve, tables, scene, self._curves, self.knots, self._top_slope)
        shares = self.optimal_share, self._rule_share
        return tables, add_blend(tables, "linear", "", curve, self._rule, *shares, minds_weight=self._minds_weight)

    def _charts(self, scene: Scene) -> dict[str, Chart]:
        return {
            "curve": ratio_chart(self, scene, linear=self._linear_rule(scene), knots=self.knots),
            "credibility": credibility_chart(self._credibilities()),
            **history_charts(self, scene, self.knots),
        }

    def _linear_rule(self, scene: Scene) -> Curve | None:
        return linear_rule(scene, self._forecasts(), self.collective_mean, self.linear.credibility_constant)

    def _credibilities(self) -> dict[str, Curve]:
        factors = {LINEAR_RULE: credibility_at(self.linear.credibility_constant)}
        if isinstance(self._curves, WeightedCurve) and self.optimal_share:
            return {"Optimal curve": credibility_at(self._curves.constant), **factors}
        return factors

    def _pricer(self, outline: Outline) -> Pricer:
        return self._price

    def _price(self, block: Block) -> dict[str, Floats]:
        return {"premium": self._premiums(self._lifts(block)), "credibility": np.clip(self._credibility(block), 0, 1)}

    def _credibility(self, block: Block) -> Floats:
        totals = block.experience.weight
        linear = self._linear_factors(totals)
        return self._blend(
            linear,
            totals,
            block.lengths,
            lambda: self._discounts(self._curves, totals, int(np.nanargmin(self.target(self.knots)))),
            lambda rule: rule.credibility(block, linear),
        )

    def _discounts(self, curves: Curves | None, totals: Floats, place: int) -> Floats:
        """How far balanced curves go from the collective mean to the least target, for a history that is all at it."""
        assert curves is not None
        table, terms = curves.for_weights(totals)
        way = float(np.nanmin(self.target(self.knots))) - self.collective_mean
        return sum(factor * (table[:, place] / (way or 1.0)).take(rows) for rows, factor in terms) + np.zeros(
            len(totals)
        )

    def _premiums(self, lifts: Floats) -> Floats:
        lifts += self.collective_mean
        return np.maximum(lifts, 0.0, out=lifts) if self.floor >= 0 else lifts  # rounding may go below zero

    def _lifts(self, block: Block) -> Floats:
        """By contract: the premium less the collective mean."""
        linear = self._linear_lifts(block)
        return self._blend(
            linear,
            block.experience.weight,
            block.lengths,
            lambda: self._curve_lifts(block),
            lambda rule: rule.lifts(block, None, linear),
        )

    def _errors(self, outline: Outline) -> Errors:
        between = self._between or self.linear._likely_between()

        def errors(block: Block, columns: Mapping[str, Floats]) -> Floats:
            left = unexplained(columns["credibility"], self._linear_factors(block.experience.weight))
            return self.linear._in_full(between * left, columns)

        return errors

    def _contributions(self, block: Block, outline: Outline) -> Floats:
        totals, linear = block.experience.weight[block.owner], self._linear_row_lifts(block)
        return self._blend(
            linear,
            totals,
            block.lengths[block.owner],
            lambda: block.weight / totals * self._each_curve(block.ratio, totals),
            lambda rule: rule.row_lifts(block, None, linear),
        )

    def _steady_lifts(self, ratios: Floats, periods: int, total: Floats | float) -> Floats:
        """For histories of so many periods, all at one of these ratios."""
        totals = np.broadcast_to(total, len(ratios))
        linear = self._steady_linear(ratios, totals)
        return self._blend(
            linear,
            totals,
            periods,
            lambda: self._each_curve(ratios, totals),
            lambda rule: rule.steady_lifts(made_up(ratios[:, None], totals / periods), None, linear, periods),
        )

    def _blend(
        self,
        linear: Floats,
        totals: Floats,
        periods: Array | int,
        of_curves: Callable[[], Floats],
        of_rule: Callable[[LayeredRule], Floats],
    ) -> Floats:
        share = (self.optimal_share - self._rule_share) * self._likeness(totals, periods)
        lifts = np.maximum(1 - share - self._rule_share, 0.0) * linear
        if self.optimal_share > self._rule_share:
            lifts += share * of_curves()
        if self._rule is not None and self._rule_share:
            lifts += self._rule_share * of_rule(self._rule)
        return lifts

    def _likeness(self, totals: Floats, periods: Array | int) -> Floats | float:
        return likeness(self._curves, totals, periods) if self._curves and self._minds_weight else 1.0

    def _linear_factors(self, totals: Floats) -> Floats:
        return linear_factors(totals, self.linear.credibility_constant, self._far_weight)

    def _linear_lifts(self, block: Block) -> Floats:
        totals, means, _ = self.target.applied_to(block).experience
        return self._linear_factors(totals) * (means - self.collective_mean)

    def _linear_row_lifts(self, block: Block) -> Floats:
        totals = block.experience.weight[block.owner]
        return block.weight / totals * self._steady_linear(block.ratio, totals)

    def _steady_linear(self, ratios: Floats, totals: Floats) -> Floats:
        return self._linear_factors(totals) * (self.target(ratios) - self.collective_mean)

    def _curve_lifts(self, block: Block) -> Floats:
        totals = block.experience.weight
        return self._sum_curves(block.offsets, block.ratio, block.weight, totals) / np.where(totals > 0, totals, 1.0)

    def _each_curve(self, ratios: Floats, totals: Floats) -> Floats:
        return self._sum_curves(frozen(np.arange(len(ratios) + 1)), ratios, frozen(np.ones(len(ratios))), totals)

    def _sum_curves(self, offsets: Array, ratios: Floats, weights: Floats, totals: Floats) -> Floats:
        assert self._curves is not None
        curves, terms = self._curves.for_weights(totals)
        # Past the last knot a rising curve keeps its last slope, but never rises faster than the target does.
        steepest = max(self._top_slope, 0.0) * (self.knots[-1] - self.knots[-2])
        table = np.column_stack([curves, np.clip(curves[:, -1] - curves[:, -2], 0.0, steepest)])
        cell, along = locate(ratios, self.knots)
        total, sums = np.zeros(len(totals)), np.empty(len(totals))
        for rows, factor in terms:
            sum_curves(offsets, cell, along, weights, frozen(table), frozen(rows), sums)
            sums *= factor
            total += sums
        return total
