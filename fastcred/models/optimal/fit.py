"""The fitted optimal semilinear premium."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.models.buhlmann_straub import BuhlmannStraubFit
from fastcred.models.optimal.curves import Curves, WeightedCurve
from fastcred.models.optimal.knots import locate
from fastcred.models.shared.charts import LINEAR_RULE, Chart, Curve, Scene, credibility_at, credibility_chart
from fastcred.models.shared.fit import Facts, Fit
from fastcred.models.shared.functions import ClaimFunction
from fastcred.models.shared.observables import Observable, as_observable
from fastcred.models.shared.portfolio import usual_periods
from fastcred.models.shared.probes import history_charts, linear_rule, ratio_chart
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError
from fastcred.support.wording import figure
from fastcred_kernels.hats import sum_curves


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OptimalSemilinearFit(Fit):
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
    #: The share of the linear premium's squared forecast error that the curve saved in cross-validation.
    gain: float
    gain_standard_error: float
    #: The least target seen, or minus infinity with smoothing off.
    floor: float
    #: The target's rise per unit of ratio between the last two knots.
    _top_slope: float

    @property
    def collective_mean(self) -> float:
        return self.linear.collective_mean

    @property
    def within_variance(self) -> float:
        return self.linear.within_variance

    @property
    def between_variance(self) -> float:
        return self.linear.between_variance

    def f(self, ratio: Any, periods: int | None = None, *, weight: float | None = None) -> Any:
        """What a period with this ratio adds to the premium: f(x₁) + … + f(x_t) prices a history of t periods.

        `weight` is the whole history's, taken as spread evenly; in general a period counts t w / W times.
        Both default to the portfolio's average.
        """
        portfolio = self.portfolio
        if periods is None:
            periods = usual_periods(portfolio)
        total = periods * portfolio.weight / portfolio.observations if weight is None else weight
        if periods < 1 or periods != int(periods) or not 0 < total < np.inf:
            raise DataError("f takes a whole number of periods from 1 up, and a positive weight.")
        ratios = np.asarray(ratio, np.float64)
        lift = self._lift(frozen(ratios.ravel()), np.full(ratios.size, float(total)))
        return ((self.collective_mean + lift) / periods).reshape(ratios.shape)[()]

    def _facts(self) -> Facts:
        facts = [] if self.target.is_identity else [("Target", str(self.target))]
        facts += self.linear._structure()
        if self._curves is None:
            return facts
        facts.append(("Knots", f"{len(self.knots)}, from {figure(self.knots[0])} to {figure(self.knots[-1])}"))
        if isinstance(self._curves, WeightedCurve):
            facts.append(("Weight for half of the curve", figure(self._curves.constant)))
        facts += [
            ("Smoothing penalty", figure(self.penalty) if np.isfinite(self.floor) else "smoothing is off"),
            (
                "Gain over the linear premium",
                f"{self.gain:.2%} ± {self.gain_standard_error:.2%} of the squared forecast error, cross-validated",
            ),
            ("Premium", f"{self.optimal_share:.0%} optimal curve, {1 - self.optimal_share:.0%} linear"),
        ]
        return facts + self._examples()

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
        premium = self.linear._price(self.target.applied_to(block))["premium"]
        if self.optimal_share > 0:
            totals = block.experience.weight
            sums = self._sum_curves(block.offsets, block.ratio, block.weight, totals)
            sums /= np.where(totals > 0, totals, 1.0)
            sums += self.collective_mean
            if np.isfinite(self.floor) and self.floor >= 0:
                np.maximum(sums, 0.0, out=sums)  # the curve is not negative, but its rounding may be
            premium *= 1 - self.optimal_share
            premium += self.optimal_share * sums
        return {"premium": premium}

    def _contributions(self, block: Block, outline: Outline) -> Floats:
        totals = block.experience.weight[block.owner]
        return block.weight / totals * self._lift(block.ratio, totals)

    def _lift(self, ratios: Floats, totals: Floats) -> Floats:
        """The premium of a history of weight `totals` that is all at one ratio, less the collective mean."""
        factor = totals / (totals + self.linear.credibility_constant)
        lift = (1 - self.optimal_share) * factor * (self.target(ratios) - self.collective_mean)
        if self.optimal_share > 0:
            rows = frozen(np.arange(len(ratios) + 1))
            lift += self.optimal_share * self._sum_curves(rows, ratios, frozen(np.ones(len(ratios))), totals)
        return lift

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
