"""The fitted optimal premium from counts or single claims."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fastcred.core.block import Block
from fastcred.core.claims import require_single_claims
from fastcred.core.outline import Outline
from fastcred.core.rating_tables import Tables
from fastcred.models.buhlmann_straub import BesideLinear, BuhlmannStraubFit
from fastcred.models.learning.tuning import describe_gain
from fastcred.models.optimal.curves import WeightedCurve
from fastcred.models.optimal.fit import OptimalSemilinearFit
from fastcred.models.optimal.joint.bases import Basis, ClaimBasis, CountBasis
from fastcred.models.optimal.joint.rating import Rating
from fastcred.models.optimal.joint.tables import add_rating
from fastcred.models.optimal.tables import finish_tables
from fastcred.models.shared.charts import (
    Chart,
    Scene,
    credibility_at,
    credibility_chart,
)
from fastcred.models.shared.fit import Fit
from fastcred.models.shared.functions import ClaimFunction
from fastcred.models.shared.members import WithoutAges, lacking
from fastcred.models.shared.observables import Observable, as_observable, require_counts
from fastcred.models.shared.probes import count_and_ratio_chart, history_charts, made_up, ratio_chart
from fastcred.models.shared.rules.pricing_rule import Facts
from fastcred.panel.engine.intervals import Errors
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError
from fastcred.support.wording import figure

_OF_AMOUNTS = "it is rated on counts or single claims. Ask fit.amounts, the fit to the amounts alone."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class JointFit(WithoutAges, BesideLinear, Fit):
    kind = "optimal joint"

    #: The optimal fit to the amounts alone, which gets the rest of the premium.
    amounts: OptimalSemilinearFit
    #: The one that prices comes first.
    _ratings: tuple[Rating, ...]

    knots = lacking("knots", _OF_AMOUNTS)
    penalty = lacking("penalty", _OF_AMOUNTS)
    floor = lacking("floor", _OF_AMOUNTS)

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
        """The share of the squared forecast error from amounts alone that is saved out of sample."""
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

    def f(self, count: Any, ratio: Any, *, periods: int | None = None, weight: float | None = None) -> Any:
        """What a period with this many claims and this ratio adds to the premium that is rated on counts.

        `weight` is the whole history's, taken as spread evenly. It and `periods` default to the portfolio's average.
        """
        rating, (periods, total) = self._rating(CountBasis, "f(count, ratio)"), self.amounts._history(periods, weight)
        counts, ratios = np.broadcast_arrays(_finite("count", count), _finite("ratio", ratio))
        if (counts < 0).any():
            raise DataError("A count is negative. Give the number of claims in the period.")
        block = made_up(ratios.reshape(-1, 1), total / periods, counts, listed=False)
        _, lifts = rating.steady_lifts(self.amounts, block, periods)
        return ((self.collective_mean + lifts) / periods).reshape(ratios.shape)[()]

    def phi(self, size: Any, *, periods: int | None = None, weight: float | None = None) -> Any:
        """What one claim of this size adds to the premium from single claims, before the blend with the amounts."""
        rating, (periods, total) = self._rating(ClaimBasis, "phi"), self.amounts._history(periods, weight)
        sizes, each = _finite("size", size), total / periods
        # The first history has no claim, and each of the others has one in every period.
        block = made_up(np.append(0.0, sizes / each)[:, None], each, np.append(0.0, np.ones(sizes.size)))
        lifts, _ = rating.steady_lifts(self.amounts, block, periods)
        return ((lifts[1:] - lifts[0]) / periods).reshape(sizes.shape)[()]

    def _rating(self, basis: type[Basis], wanted: str) -> Rating:
        for rating in self._ratings:
            if isinstance(rating.basis, basis):
                return rating
        raise DataError(f"This fit has no {wanted}: its panel had no {basis.name}. Fit one that has them.")

    def _facts(self) -> Facts:
        facts = [] if self.target.is_identity else [("Target", str(self.target))]
        facts += self.amounts._structure(partial(self._ratings[0].credibility, self.amounts))
        amounts, share, curve = self.amounts, self.optimal_share, self.amounts.optimal_share
        facts.append(
            ("Gain of amounts over the linear premium", describe_gain(amounts.gain, amounts.gain_standard_error))
        )
        for rating in self._ratings:
            facts.append(
                (f"Gain of {rating.basis.name} over amounts", describe_gain(rating.gain, rating.standard_error))
            )
        facts += [
            ("Premium", f"{share:.0%} from {self.rated_on}, {1 - share:.0%} from amounts alone"),
            ("Premium from amounts alone", f"{curve:.0%} optimal curve, {1 - curve:.0%} linear"),
        ]
        return facts + self._examples()

    def _examples(self) -> Facts:
        basis, (periods, total) = self._ratings[0].basis, self.amounts._history(None, None)
        if isinstance(basis, ClaimBasis):
            sizes = basis.sizes[(len(basis.sizes) - 1) % 2 :: 2]
            lines = [(f"  of {figure(x)}", figure(y)) for x, y in zip(sizes, self.phi(sizes), strict=True)]
            return [("What one claim adds", ""), *lines]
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

    def _tables(self, scene: Scene) -> Tables:
        amounts, (tables, lift) = self.amounts, self.amounts._lift_tables(scene)
        lift = add_rating(tables, scene, self._ratings[0], lift, amounts._minds_weight)
        price = partial(self._price, "count")
        return finish_tables(tables, lift, scene, self._charts(scene), price, held=amounts.floor >= 0)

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
        return partial(self._price, outline.counts)

    def _price(self, counts: str | None, block: Block) -> dict[str, Floats]:
        amounts, rating, lifts = self.amounts, self._ratings[0], self.amounts._lifts(block)
        premiums = amounts._premiums(lifts + rating.steps(amounts, lifts, block, counts))
        return {"premium": premiums, "credibility": rating.credibility(amounts, block)}

    def _errors(self, outline: Outline) -> Errors:
        return self.amounts._errors(outline)

    def _contributions(self, block: Block, outline: Outline) -> Floats:
        lifts = self.amounts._contributions(block, outline)
        return lifts + self._ratings[0].row_steps(self.amounts, lifts, block, outline.counts)


def _finite(name: str, given: Any) -> Floats:
    values = np.asarray(given, np.float64)
    if not np.isfinite(values).all():
        raise DataError(f"A {name} is blank or infinite. Give finite numbers.")
    return values
