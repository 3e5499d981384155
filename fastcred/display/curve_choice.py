"""Which curves show a fit that rates on a contract's own history alone."""

from functools import partial
from typing import Any

import numpy as np

from fastcred.display.canvas import Drawing
from fastcred.display.curve_plot import Curve, CurvePlot, RatioAxis
from fastcred.evaluation.spread import Spread
from fastcred.evaluation.target import target_of
from fastcred.models.buhlmann_straub import credibility_constant
from fastcred.models.optimal.joint.bases import CountBasis
from fastcred.models.optimal.joint.fit import JointFit
from fastcred.models.semilinear.fit import SemilinearFit
from fastcred.models.shared.fit import Fit
from fastcred.models.shared.functions import ClaimFunction
from fastcred.models.shared.portfolio import usual_periods
from fastcred.models.shared.probes import period_adds, usual_weight
from fastcred.models.shared.sectors import SectorFit
from fastcred.support.arrays import Floats
from fastcred.support.wording import count_of

_MOST_SECTORS = 4
#: A made-up history has its single claims spelled out, so their number is bounded.
_MOST_CLAIMS = 1500


def whole_of(fit: Fit) -> Any:
    return fit.whole if isinstance(fit, SectorFit) else fit


def named_fits(fit: Fit, name: str) -> dict[str, Any]:
    """The fit under this name, or the whole portfolio's and those of the largest sectors."""
    if not isinstance(fit, SectorFit):
        return {name: fit}
    largest = sorted(fit.sectors.items(), key=lambda item: -item[1].portfolio.weight)[:_MOST_SECTORS]
    named = {f"Sector {key if isinstance(key, str) else ' / '.join(key)}": own for key, own in largest}
    return {"Whole portfolio": fit.whole, **named}


def knots_of(fit: Fit) -> Floats | None:
    return getattr(fit.amounts if isinstance(fit, JointFit) else fit, "knots", None)


def curve_of(fit: Fit, spread: Spread | None) -> Drawing:
    whole = whole_of(fit)
    periods, weight, knots = usual_periods(whole.portfolio), usual_weight(whole), knots_of(whole)
    history = count_of(periods, "average period" if whole.portfolio.weighted else "period")
    sources = {function.source for function in whole._functions} if isinstance(whole, SemilinearFit) else set()
    adds, scope = partial(period_adds, whole, periods, weight), "" if whole is fit else ": whole portfolio"
    caption = "The premium is the sum of f over a contract's periods."
    if sources == {"count"}:
        axis = RatioAxis(0, max(5, 3 * _usual_count(whole)), whole=True)
        curves = CurvePlot({"Fitted f": lambda counts: adds(counts, 0.0)}, axis, across="A period's number of claims")
        return Drawing(f"f(N), for {history}{scope}", caption, curves.draw)
    axis, linear = RatioAxis.of(whole.portfolio, knots, spread), _linear_rule(whole, periods, weight)
    if (isinstance(whole, JointFit) and whole.optimal_share > 0) or sources - {"ratio"}:
        counts = [_usual_count(whole) * times for times in (1, 2, 3)]
        by_count: dict[str, Curve] = {count_of(count, "claim"): partial(adds, count) for count in counts}
        curves = CurvePlot(by_count, axis, linear, knots, spread, claim_free=lambda zero: adds(0, zero))
        caption += " Each line shares the period's amount equally among so many claims."
        return Drawing(f"f, for {history}{scope}", caption, curves.draw)
    named = named_fits(fit, "Linear premium" if whole.kind == "buhlmann-straub" else "Fitted f")
    if isinstance(whole, JointFit):  # a sector's fit may rest on counts even so, and then one line cannot show it
        named = {name: own for name, own in named.items() if not (isinstance(own, JointFit) and own.optimal_share)}
    by_fit: dict[str, Curve] = {name: partial(period_adds, own, periods, weight, 1) for name, own in named.items()}
    caption += " Where f lies below the linear rule, such a period costs the contract less." if linear else ""
    return Drawing(f"f(x), for a history of {history}", caption, CurvePlot(by_fit, axis, linear, knots, spread).draw)


def _linear_rule(fit: Any, periods: int, weight: float) -> Curve | None:
    target = target_of(fit)
    if fit.kind == "buhlmann-straub" or target.source != "ratio":
        return None
    factor = periods * weight / (periods * weight + credibility_constant(fit.within_variance, fit.between_variance))
    mean, function = fit.collective_mean, ClaimFunction(target.definition)

    def rule(ratios: Floats) -> Floats:
        values = function(ratios)
        return (mean + factor * (np.where(np.isfinite(values), values, np.nan) - mean)) / periods

    return rule


def _usual_count(fit: Any) -> int:
    """The claims of a period of average weight, where the fit knows them to be many, and else 1."""
    if isinstance(fit, JointFit):
        known = [rating.basis.typical for rating in fit._ratings if isinstance(rating.basis, CountBasis)]
    else:
        known = [mean for name, mean in zip(fit.functions, fit.means[1:], strict=True) if name == "count"]
    count = min(round(known[0] * usual_weight(fit)), _MOST_CLAIMS // usual_periods(fit.portfolio)) if known else 1
    return count if count > 3 else 1
