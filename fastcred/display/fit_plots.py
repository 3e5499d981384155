"""Choose the plots that suit a fit."""

from functools import partial
from typing import Any

from fastcred.core.outline import Needs
from fastcred.display import canvas
from fastcred.display.canvas import Drawing
from fastcred.display.credibility_plot import LINEAR_RULE, draw_credibility
from fastcred.display.curve_choice import curve_of, knots_of, named_fits, whole_of
from fastcred.display.curve_plot import Curve
from fastcred.display.group_plot import draw_groups
from fastcred.display.history_plot import draw_histories
from fastcred.display.line_plot import draw_line
from fastcred.evaluation.spread import Spread, measure_spread
from fastcred.models.buhlmann_straub import credibility_constant
from fastcred.models.optimal.curves import WeightedCurve
from fastcred.models.optimal.joint.fit import JointFit
from fastcred.models.shared.fit import Fit
from fastcred.panel import Panel
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError
from fastcred.values.period_scale import PeriodScale

#: Of levels, criteria or regressors, each of which has a plot.
_MOST_COLUMNS = 4


def plot(fit: Fit, panel: Panel | None, kind: str | None, ax: Any) -> Any:
    canvas.require_matplotlib()
    spread = scale = None
    if panel is not None:
        dataset = fit._checked(panel).dataset(Needs())
        spread, scale = dataset.make_pass(measure_spread), dataset.outline.scale
        if not len(spread.periods.keys):
            raise DataError(f"Column {dataset.outline.claims!r} has no figure in any row. Plot without the panel.")
    return canvas.show(drawings(fit, spread, scale, assume_counts=kind == "histories"), kind, ax)


def drawings(
    fit: Fit, spread: Spread | None, scale: PeriodScale | None, *, assume_counts: bool = False
) -> dict[str, Drawing]:
    whole = whole_of(fit)
    if whole.kind == "hachemeister":
        return _lines(whole, spread, scale)
    if whole._needs().labels:
        return _groups(whole, "" if whole is fit else ": whole portfolio") | {"credibility": _credibility(fit, spread)}
    found = {"curve": curve_of(fit, spread), "credibility": _credibility(fit, spread)}
    if assume_counts or _has_counts(whole, spread):
        found["histories"] = Drawing(
            "Premium by history" + ("" if whole is fit else ": whole portfolio"),
            "“1, 1” is a claim in each of two periods, and “2” is two claims in one. A linear premium charges them "
            "alike.",
            partial(draw_histories, whole),
        )
    return found


def _credibility(fit: Any, spread: Spread | None) -> Drawing:
    whole, title = whole_of(fit), "Credibility against weight"
    caption = "The share of the premium that rests on the contract's own experience."
    # These models have no single factor of their own, so Bühlmann-Straub's is shown.
    borrowed = whole.kind in ("iterative", "semilinear") or hasattr(whole, "linear")
    named = named_fits(fit, LINEAR_RULE if borrowed else "A contract's own mean")
    factors: dict[str, Curve] = {name: partial(_factor, _constant(own)) for name, own in named.items()}
    if whole is not fit:
        title += ": linear premium" if borrowed else ""
    elif fit.kind == "semilinear" and fit.between_variance > 0:
        factors = {"Semilinear": lambda weights: 1 - fit.mean_square_error(weights) / fit.between_variance, **factors}
        caption = "The share of the variance between contracts that the premium captures. For the linear one it is Z."
    else:
        factors = {name: partial(_factor, constant) for name, constant in _curve_constants(fit).items()} | factors
    return Drawing(title, caption, partial(draw_credibility, factors, whole.portfolio, spread))


def _curve_constants(fit: Any) -> dict[str, float]:
    """The K of each optimal curve that has one, and a share in the premium."""
    curves: Any
    if isinstance(fit, JointFit):
        name, curves, others = f"Curve of {fit.rated_on}", fit._ratings[0].curves, _curve_constants(fit.amounts)
    else:
        name, curves, others = "Optimal curve", getattr(fit, "_curves", None), {}
    return {name: curves.constant, **others} if isinstance(curves, WeightedCurve) and fit.optimal_share else others


def _factor(constant: float, weights: Floats) -> Floats:
    return weights / (weights + constant)


def _constant(fit: Any) -> float:
    if fit.kind == "hierarchical":
        return float(fit._terms()[0])
    return credibility_constant(fit.within_variance, fit.between_variance)


def _groups(fit: Any, scope: str) -> dict[str, Drawing]:
    found = {}
    for place, column in enumerate(fit._needs().labels[:_MOST_COLUMNS]):
        if fit.kind == "hierarchical":
            frame, depth, shown = fit.premiums(column), place + 1, {"Premium": "premium"}
            if fit.function == fit.target:
                shown["Own mean"] = "mean"
            caption = "Each group's premium lies between its own mean and the premium of the level above."
        elif fit.kind == "crossed":
            frame, depth, shown = fit.effects(column), 1, {"Premium": "premium"}
            caption = "The collective mean plus each label's effect. A contract's effects add up."
        else:
            frame, depth, shown = fit.means(column), 1, {"Mean": "mean"}
            caption = "Each class's credibility-weighted mean, which has a share in its contracts' premiums."
        figures = {name: frame[source].to_numpy() for name, source in shown.items()}
        draw = partial(draw_groups, frame.iloc[:, :depth], figures, fit.collective_mean)
        found[f"groups:{column}" if place else "groups"] = Drawing(
            f"{next(iter(shown))} by {column}{scope}", caption, draw
        )
    return found


def _has_counts(fit: Fit, spread: Spread | None) -> bool:
    if spread is not None:
        return spread.of_counts
    knots = knots_of(fit)
    if knots is None or len(knots) < 2:
        return False
    # After no claim comes one claim in a whole period, and a leap year's weight is a little above 1.
    return bool(knots[0] == 0 and 0.99 < knots[1] <= 1 and fit.portfolio.mean < 30)


def _lines(fit: Any, spread: Spread | None, scale: PeriodScale | None) -> dict[str, Drawing]:
    caption = "Each contract's line is drawn from its own towards this one, the more so the less weight it has."
    names = fit.regressors[:_MOST_COLUMNS] or ("period",)
    return {
        f"line:{name}" if place else "line": Drawing(
            f"Collective line, by {name}", caption, partial(draw_line, fit, place, spread, scale)
        )
        for place, name in enumerate(names)
    }
