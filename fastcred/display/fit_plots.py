"""Draw the charts that a fit offers."""

from collections.abc import Callable
from functools import partial
from typing import Any

from fastcred.core.outline import Needs
from fastcred.display import canvas
from fastcred.display.canvas import Drawing
from fastcred.display.credibility_plot import draw_credibility
from fastcred.display.curve_plot import draw_curves
from fastcred.display.group_plot import draw_groups
from fastcred.display.history_plot import draw_histories
from fastcred.display.line_plot import draw_line
from fastcred.evaluation.spread import Spread, measure_spread
from fastcred.models.shared.charts import CredibilityChart, CurveChart, GroupChart, HistoryChart, LineChart, Scene
from fastcred.models.shared.fit import Fit
from fastcred.panel import Panel
from fastcred.support.errors import DataError
from fastcred.values.period_scale import PeriodScale

_PAINTERS: dict[type, Callable[[Any, Scene, Spread | None, Any], None]] = {
    CredibilityChart: draw_credibility,
    CurveChart: draw_curves,
    GroupChart: draw_groups,
    HistoryChart: draw_histories,
    LineChart: draw_line,
}


def plot(fit: Fit, panel: Panel | None, kind: str | None, ax: Any) -> Any:
    canvas.require_matplotlib()
    spread = scale = None
    if panel is not None:
        dataset = fit._checked(panel).dataset(Needs())
        spread, scale = dataset.make_pass(measure_spread), dataset.outline.scale
        if not len(spread.periods.keys):
            raise DataError(f"Column {dataset.outline.claims!r} has no figure in any row. Plot without the panel.")
    found = drawings(fit, spread, scale, assume_counts=kind == "histories")
    if not found:
        raise DataError(f"{fit.title} offers no plot. Use its summary, or plot a backtest of it.")
    return canvas.show(found, kind, ax)


def drawings(
    fit: Fit, spread: Spread | None, scale: PeriodScale | None, *, assume_counts: bool = False
) -> dict[str, Drawing]:
    of_counts = assume_counts or (None if spread is None else spread.of_counts)
    scene = Scene(fit.portfolio, of_counts, None if spread is None else spread.periods, scale)
    return {
        kind: Drawing(chart.title, chart.caption, partial(_PAINTERS[type(chart)], chart, scene, spread))
        for kind, chart in fit._full_rule._charts(scene).items()
    }
