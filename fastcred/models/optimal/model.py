"""The settings of the optimal semilinear model, and the passes that it asks for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation, ask, on, together
from fastcred.models.buhlmann_straub import estimate_linear
from fastcred.models.optimal import moments
from fastcred.models.optimal.estimation import Estimate, Search, from_pairs, from_regressions
from fastcred.models.optimal.fit import OptimalSemilinearFit
from fastcred.models.optimal.joint.estimation import estimate_joint
from fastcred.models.optimal.joint.fit import JointFit
from fastcred.models.optimal.knots import MOST_KNOTS, knot_per_value, quantile_knots
from fastcred.models.optimal.tuning import Shape, penalties_for
from fastcred.models.shared.functions import FunctionLike, as_function
from fastcred.models.shared.model import Model, Options
from fastcred.models.shared.observables import Observable, as_observable
from fastcred.models.shared.portfolio import survey_portfolio
from fastcred.support.arrays import Floats, frozen
from fastcred.support.errors import DataError

_QUANTILES = 16
#: The values of K to try, beside Bühlmann-Straub's, as multiples of a contract's typical weight.
_CONSTANTS = 3.0 ** np.arange(-3.0, 4.0)


@dataclass(frozen=True, kw_only=True)
class OptimalSemilinear(Model[OptimalSemilinearFit | JointFit]):
    """The best premium of the form f(X₁) + … + f(X_t) (De Vylder 1976), with f estimated from the panel.

    If the panel has counts, f takes the count and the amount together. If it has single claims, a function φ of
    each claim is sought. `knots` and `penalty` then apply to the part of the premium that rests on amounts alone.

    Parameters
    ----------
    target
        The function f₀ of next period's ratio to forecast: text such as "cap:1000", or a Python function.
    knots
        Where f may bend: a number of quantiles, or the ratios themselves. The ends of the data are added.
    penalty
        The weight on the squared second differences of f. By default cross-validation chooses it.
    smoothing
        False solves the papers' linear system as it stands, by default with a knot per value: no penalty,
        no constraints and no blend with the linear premium.
    """

    target: FunctionLike | None = None
    knots: int | Sequence[float] | None = None
    penalty: float | None = None
    smoothing: bool = True

    command_options: ClassVar[Options] = {
        "target": {"metavar": "FUNCTION", "help": "What to forecast, such as excess:50000."},
        "knots": {"help": "A number of knots, or their ratios."},
        "penalty": {"type": "number", "help": "The smoothing penalty.  [default: cross-validated]"},
        "smoothing": {"type": "switch", "help": "Off solves the papers' plain system."},
    }

    def __post_init__(self) -> None:
        as_function(self.target)
        if self.penalty is not None and not 0 <= self.penalty < math.inf:
            raise DataError(f"penalty is {self.penalty!r}. Give a number from 0 up, or leave it out.")
        if self.penalty and not self.smoothing:
            raise DataError("A penalty is smoothing, and smoothing is off. Leave out one of the two.")
        if self.knots is not None:
            given, most = np.asarray(self.knots, np.float64), MOST_KNOTS - 5
            count = given.size if given.ndim else float(given)
            if given.ndim > 1 or not np.isfinite(given).all() or count % 1 or not 1 <= count <= most:
                raise DataError(f"knots must be a whole number from 1 to {most}, or up to {most} finite ratios.")
            object.__setattr__(self, "knots", tuple(given.tolist()) if given.ndim else int(count))

    def _forecasts(self) -> Observable:
        return as_observable(self.target)

    @staticmethod
    def _read_option(name: str, value: Any) -> Any:
        if name != "knots":
            return value
        try:
            return int(value) if value.isdecimal() else [float(ratio) for ratio in value.split(",")]
        except ValueError:
            raise ValueError("Give a number of knots, such as 12, or ratios, such as 0,100,1000.") from None

    def _estimate(self, outline: Outline) -> Estimation[OptimalSemilinearFit | JointFit]:
        amounts = self._estimate_amounts(outline)
        if outline.counts is None and not outline.has_single_claims:
            return amounts
        return estimate_joint(amounts, as_function(self.target), outline)

    def _estimate_amounts(self, outline: Outline) -> Estimation[OptimalSemilinearFit]:
        target = as_function(self.target)
        first = yield from together(
            {
                "portfolio": on(target.applied_to, survey_portfolio(outline)),
                "extent": ask(partial(moments.measure_extent, target)),
            }
        )
        extent = first["extent"]
        second = yield from together(
            {
                "linear": on(target.applied_to, estimate_linear(first["portfolio"])),
                "knots": self._place_knots(float(extent.least[0]), float(extent.greatest[0]), outline),
            }
        )
        linear, knots = second["linear"], second["knots"]
        estimate, heights = Estimate(None), target(knots)
        floor = float(extent.least[2]) if self.smoothing else -math.inf
        if linear.portfolio.varies and len(knots) > 1:
            shape = Shape(floor - linear.collective_mean, _direction(heights)) if self.smoothing else None
            chosen = self.penalty if self.smoothing else 0.0
            search = Search(linear, shape, penalties_for(linear.portfolio.observations, chosen))
            estimate = yield from _estimate_curves(
                moments.HatBasis(knots, target, linear.collective_mean), extent, search
            )
        share = estimate.verdict.share if self.smoothing or estimate.curves is None else 1.0
        return OptimalSemilinearFit(
            portfolio=linear.portfolio,
            notes=estimate.notes + (linear.notes if share == 0 else ()),
            target=target,
            linear=linear,
            knots=knots,
            _curves=estimate.curves,
            penalty=estimate.penalty,
            optimal_share=share,
            gain=estimate.verdict.gain,
            gain_standard_error=estimate.verdict.standard_error,
            floor=floor,
            _top_slope=float(np.nan_to_num(np.diff(heights)[-1] / np.diff(knots)[-1])) if len(knots) > 1 else 0.0,
        )

    def _place_knots(self, least: float, greatest: float, outline: Outline) -> Estimation[Floats]:
        if least == greatest:
            return frozen([least])
        if isinstance(self.knots, tuple):
            return frozen(np.unique(np.clip([least, *self.knots, greatest], least, greatest)))
        if self.knots is None and not self.smoothing:
            return (yield from knot_per_value(outline.claims))
        return (yield from quantile_knots(least, greatest, self.knots if isinstance(self.knots, int) else _QUANTILES))


def _estimate_curves(basis: moments.HatBasis, extent: moments.Extent, search: Search) -> Estimation[Estimate]:
    if extent.greatest[1] <= extent.least[1] * (1 + 1e-12):
        pairs = yield partial(moments.sum_pairs, basis, extent.lengths)
        return from_pairs(pairs, extent.lengths, search)
    linear_constant = search.linear.credibility_constant
    typical = math.exp(extent.log_weights / search.linear.portfolio.contracts)
    constants = np.array([np.clip(linear_constant, 1e-3 * typical, 1e3 * typical), *(typical * _CONSTANTS)])
    regressions = yield partial(moments.sum_regressions, basis, constants, linear_constant)
    return from_regressions(regressions, constants, search)


def _direction(heights: Floats) -> int:
    rises = np.diff(heights)
    if not rises.any():  # the target varies, so it does so between the knots
        return 0
    return 1 if (rises >= 0).all() else -1 if (rises <= 0).all() else 0
