"""Choose the plots that suit a fit."""

from functools import partial
from typing import Any

from fastcred.arrays import Floats
from fastcred.display import canvas
from fastcred.display.canvas import Drawing
from fastcred.display.credibility_plot import LINEAR_RULE, draw_credibility
from fastcred.display.curve_plot import RatioAxis, draw_curves
from fastcred.display.history_plot import draw_histories
from fastcred.display.line_plot import draw_line
from fastcred.display.probes import steady_premiums, usual_periods, usual_weight
from fastcred.errors import DataError
from fastcred.evaluation.candidates import target_of
from fastcred.evaluation.spread import Spread, measure_spread
from fastcred.files import PeriodScale
from fastcred.models.base import Fit
from fastcred.models.buhlmann_straub import credibility_constant
from fastcred.models.sectors import SectorFit
from fastcred.outline import Needs
from fastcred.panel import Panel
from fastcred.wording import count_of

_MOST_SECTORS = 4
_MOST_REGRESSORS = 4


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
    whole = fit.whole if isinstance(fit, SectorFit) else fit
    if whole.kind == "hachemeister":
        return _lines(whole, spread, scale)
    found = {"curve": _curve(fit, whole, spread), "credibility": _credibility(fit, whole, spread)}
    if assume_counts or _has_counts(whole, spread):
        found["histories"] = Drawing(
            "Premium by history" + ("" if whole is fit else ": whole portfolio"),
            "“1, 1” is a claim in each of two periods, and “2” is two claims in one. A linear premium charges them "
            "alike.",
            partial(draw_histories, whole),
        )
    return found


def _named_fits(fit: Fit, name: str) -> dict[str, Fit]:
    if not isinstance(fit, SectorFit):
        return {name: fit}
    largest = sorted(fit.sectors.items(), key=lambda item: -item[1].portfolio.weight)[:_MOST_SECTORS]
    named = {f"Sector {key if isinstance(key, str) else ' / '.join(key)}": own for key, own in largest}
    return {"Whole portfolio": fit.whole, **named}


def _curve(fit: Fit, whole: Fit, spread: Spread | None) -> Drawing:
    periods, weight = usual_periods(whole), usual_weight(whole)
    knots, linear = getattr(whole, "knots", None), getattr(whole, "linear", None)

    def part(own: Fit, ratios: Floats) -> Floats:
        return steady_premiums(own, ratios, periods, weight) / periods

    def draw(ax: Any) -> None:
        named = _named_fits(fit, "Linear premium" if whole.kind == "buhlmann-straub" else "Fitted f")
        draw_curves(
            {name: partial(part, own) for name, own in named.items()},
            None if linear is None else lambda ratios: part(linear, target_of(whole)(ratios)),
            RatioAxis.of(whole.portfolio, knots, spread),
            knots,
            spread,
            "Adds to the premium",
            ax,
        )

    history = count_of(periods, "average period" if whole.portfolio.weighted else "period")
    return Drawing(
        f"f(x), for a history of {history}",
        "The premium is the sum of f over a contract's periods. Where f lies below the linear rule, such a period "
        "counts for less against the contract.",
        draw,
    )


def _credibility(fit: Fit, whole: Fit, spread: Spread | None) -> Drawing:
    is_linear = whole.kind == "buhlmann-straub"
    named: dict[str, Any] = _named_fits(fit, "Own mean" if is_linear else LINEAR_RULE)
    constants = {name: credibility_constant(own.within_variance, own.between_variance) for name, own in named.items()}
    curves: Any = getattr(fit, "_curves", None)
    if hasattr(curves, "constant") and getattr(fit, "optimal_share", 0) > 0:
        constants = {"Optimal curve": curves.constant, **constants}
    return Drawing(
        "Credibility against weight" + ("" if is_linear or whole is fit else ": linear premium"),
        "The share of the premium that rests on the contract's own experience.",
        partial(draw_credibility, constants, whole.portfolio, spread),
    )


def _has_counts(fit: Fit, spread: Spread | None) -> bool:
    if spread is not None:
        return spread.of_counts
    knots = getattr(fit, "knots", None)
    if knots is None or len(knots) < 2:
        return False
    # After no claim comes one claim in a whole period, and a leap year's weight is a little above 1.
    return bool(knots[0] == 0 and 0.99 < knots[1] <= 1 and fit.portfolio.mean < 30)


def _lines(fit: Any, spread: Spread | None, scale: PeriodScale | None) -> dict[str, Drawing]:
    caption = "Each contract's line is drawn from its own towards this one, the more so the less weight it has."
    names = fit.regressors[:_MOST_REGRESSORS] or ("period",)
    return {
        "line" if len(names) == 1 else f"line:{name}": Drawing(
            f"Collective line, by {name}", caption, partial(draw_line, fit, place, spread, scale)
        )
        for place, name in enumerate(names)
    }
