"""The fitted optimal premium from counts or single claims."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.models.buhlmann_straub import BuhlmannStraubFit
from fastcred.models.optimal.curves import Curves, WeightedCurve
from fastcred.models.optimal.fit import OptimalSemilinearFit
from fastcred.models.optimal.joint.bases import Basis, ClaimBasis, CountBasis, Features
from fastcred.models.shared.charts import (
    Chart,
    Scene,
    credibility_at,
    credibility_chart,
)
from fastcred.models.shared.fit import Facts, Fit
from fastcred.models.shared.functions import ClaimFunction
from fastcred.models.shared.observables import Observable, as_observable, require_counts, require_single_claims
from fastcred.models.shared.portfolio import usual_periods
from fastcred.models.shared.probes import count_and_ratio_chart, history_charts, ratio_chart
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError
from fastcred.support.wording import figure
from fastcred_kernels.features import sum_feature_curves


@dataclass(frozen=True, eq=False)
class Rating:
    """The best function in one basis, and how it fared against the amounts alone."""

    basis: Basis
    curves: Curves
    share: float
    gain: float
    standard_error: float

    def sum_over(self, offsets: Array, features: Features, weights: Floats, totals: Floats) -> Floats:
        """Σ w c over each stretch of rows, where c is the curve of a history of weight `totals`."""
        curves, terms = self.curves.for_weights(totals)
        total, sums = np.zeros(len(totals)), np.empty(len(totals))
        for rows, factor in terms:
            sum_feature_curves(offsets, *features, weights, frozen(curves), frozen(rows, np.int64), sums)
            sums *= factor
            total += sums
        return total

    def lift(self, features: Features, totals: Floats) -> Floats:
        """By row: the premium of a history of weight `totals` that is all like it, less the collective mean."""
        return self.sum_over(frozen(np.arange(len(totals) + 1)), features, frozen(np.ones(len(totals))), totals)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class JointFit(Fit):
    kind = "optimal joint"

    #: The optimal fit to the amounts alone, which gets the rest of the premium.
    amounts: OptimalSemilinearFit
    #: The one that prices comes first.
    _ratings: tuple[Rating, ...]

    @property
    def title(self) -> str:  # type: ignore[override]
        return f"{self.amounts.title}, with {self.rated_on}"

    @property
    def rated_on(self) -> str:
        """Which of "counts" and "single claims" the premium uses. Given both, it is the one that forecast better."""
        return self._ratings[0].basis.name

    @property
    def optimal_share(self) -> float:
        """The part of the premium that comes from f(N, X) or φ."""
        return self._ratings[0].share

    @property
    def gain(self) -> float:
        """The share of the squared forecast error from amounts alone that was saved in cross-validation."""
        return self._ratings[0].gain

    @property
    def gain_standard_error(self) -> float:
        return self._ratings[0].standard_error

    @property
    def target(self) -> ClaimFunction:
        return self.amounts.target

    @property
    def linear(self) -> BuhlmannStraubFit:
        return self.amounts.linear

    @property
    def collective_mean(self) -> float:
        return self.amounts.collective_mean

    @property
    def within_variance(self) -> float:
        return self.amounts.within_variance

    @property
    def between_variance(self) -> float:
        return self.amounts.between_variance

    def f(self, count: Any, ratio: Any, *, periods: int | None = None, weight: float | None = None) -> Any:
        """What a period with this many claims and this ratio adds to the premium that is rated on counts.

        `weight` is the whole history's, taken as spread evenly. It and `periods` default to the portfolio's average.
        """
        rating = self._rating(CountBasis, "f(count, ratio)")
        assert isinstance(rating.basis, CountBasis)
        periods, total = self._history(periods, weight)
        counts, ratios = np.broadcast_arrays(_finite("count", count), _finite("ratio", ratio))
        if (counts < 0).any():
            raise DataError("A count is negative. Give the number of claims in the period.")
        features = rating.basis.at(counts.ravel(), ratios.ravel(), np.full(ratios.size, total / periods))
        own = (self.collective_mean + rating.lift(features, np.full(ratios.size, total))) / periods
        alone = self.amounts.f(ratios, periods, weight=total)
        return (rating.share * own.reshape(ratios.shape) + (1 - rating.share) * alone)[()]

    def phi(self, size: Any, *, periods: int | None = None, weight: float | None = None) -> Any:
        """What one claim of this size adds to the premium from single claims, before the blend with the amounts."""
        rating = self._rating(ClaimBasis, "phi")
        assert isinstance(rating.basis, ClaimBasis)
        sizes, (_, total) = _finite("size", size), self._history(periods, weight)
        # The first row has no claim, and each of the others has one.
        offsets, totals = np.append(0, np.arange(sizes.size + 1)), np.full(sizes.size + 1, total)
        lifts = rating.lift(rating.basis.at(offsets, sizes.ravel(), totals), totals)
        return (lifts[1:] - lifts[0]).reshape(sizes.shape)[()]

    def _rating(self, basis: type[Basis], wanted: str) -> Rating:
        for rating in self._ratings:
            if isinstance(rating.basis, basis):
                return rating
        raise DataError(f"This fit has no {wanted}: its panel had no {basis.name}. Fit one that has them.")

    def _history(self, periods: int | None, weight: float | None) -> tuple[int, float]:
        portfolio = self.portfolio
        if periods is None:
            periods = usual_periods(portfolio)
        total = periods * portfolio.weight / portfolio.observations if weight is None else weight
        if not (1 <= periods < np.inf and periods == int(periods) and 0 < total < np.inf):
            raise DataError("Give a whole number of periods from 1 up, and a positive weight.")
        return int(periods), float(total)

    def _facts(self) -> Facts:
        facts = [] if self.target.is_identity else [("Target", str(self.target))]
        facts += self.linear._structure()
        amounts, share, curve = self.amounts, self.optimal_share, self.amounts.optimal_share
        facts.append(("Gain of amounts over the linear premium", _gain(amounts.gain, amounts.gain_standard_error)))
        for rating in self._ratings:
            facts.append((f"Gain of {rating.basis.name} over amounts", _gain(rating.gain, rating.standard_error)))
        facts += [
            ("Premium", f"{share:.0%} from {self.rated_on}, {1 - share:.0%} from amounts alone"),
            ("Premium from amounts alone", f"{curve:.0%} optimal curve, {1 - curve:.0%} linear"),
        ]
        return facts + self._examples()

    def _examples(self) -> Facts:
        basis, (periods, total) = self._ratings[0].basis, self._history(None, None)
        if isinstance(basis, ClaimBasis):
            sizes = basis.sizes[(len(basis.sizes) - 1) % 2 :: 2]
            lines = [(f"  of {figure(x)}", figure(y)) for x, y in zip(sizes, self.phi(sizes), strict=True)]
            return [("φ of one claim", ""), *lines]
        assert isinstance(basis, CountBasis)
        usual, large = basis.sizes[len(basis.sizes) // 3], basis.sizes[-1]
        count = max(round(basis.typical * total / periods), 1)
        shown = dict.fromkeys([(0, 0.0), (count, count * usual), (count, count * large), (2 * count, count * usual)])
        return [
            (f"Each of {periods} average periods adds", ""),
            *(
                (f"  with a count of {n:,} and an amount of {figure(x)}", figure(self.f(n, x * periods / total)))
                for n, x in shown
            ),
        ]

    def _forecasts(self) -> Observable:
        return as_observable(self.target)

    def _linear_part(self) -> Fit:
        return self.linear

    def _charts(self, scene: Scene) -> dict[str, Chart]:
        rule, knots, factors = self.amounts._linear_rule(scene), self.amounts.knots, self.amounts._credibilities()
        curve = ratio_chart(self, scene, linear=rule, knots=knots)
        if self.optimal_share > 0:
            typical = [rating.basis.typical for rating in self._ratings if isinstance(rating.basis, CountBasis)]
            curve = count_and_ratio_chart(self, scene, typical[0] if typical else 0.0, rule, knots)
            if isinstance(curves := self._ratings[0].curves, WeightedCurve):
                factors = {f"Curve of {self.rated_on}": credibility_at(curves.constant), **factors}
        return {"curve": curve, "credibility": credibility_chart(factors), **history_charts(self, scene, knots)}

    def _pricer(self, outline: Outline) -> Pricer:
        require = require_counts if isinstance(self._ratings[0].basis, CountBasis) else require_single_claims
        require(outline, "This fit")
        return partial(self._price, outline.counts, self.amounts._pricer(outline))

    def _price(self, counts: str | None, price_amounts: Pricer, block: Block) -> dict[str, Floats]:
        rating, premium = self._ratings[0], price_amounts(block)["premium"]
        if rating.share == 0:
            return {"premium": premium}
        totals = block.experience.weight
        own = rating.sum_over(block.offsets, rating.basis.features(block, counts), block.weight, totals)
        own /= np.where(totals > 0, totals, 1.0)
        own += self.collective_mean
        if self.amounts.floor >= 0:
            np.maximum(own, 0.0, out=own)  # the curve is not negative, but its rounding may be
        return {"premium": rating.share * own + (1 - rating.share) * premium}

    def _contributions(self, block: Block, outline: Outline) -> Floats:
        rating, totals = self._ratings[0], block.experience.weight[block.owner]
        own = block.weight / totals * rating.lift(rating.basis.features(block, outline.counts), totals)
        return rating.share * own + (1 - rating.share) * self.amounts._contributions(block, outline)


def _gain(gain: float, standard_error: float) -> str:
    return f"{gain:.2%} ± {standard_error:.2%} of the squared forecast error, cross-validated"


def _finite(name: str, given: Any) -> Floats:
    values = np.asarray(given, np.float64)
    if not np.isfinite(values).all():
        raise DataError(f"A {name} is blank or infinite. Give finite numbers.")
    return values
