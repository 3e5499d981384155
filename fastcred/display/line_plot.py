"""A regression model's collective line, and how far the contracts' own lines lie from it."""

from typing import Any

import numpy as np

from fastcred.display import canvas
from fastcred.display.canvas import FAINT, MAIN
from fastcred.evaluation.spread import Spread
from fastcred.values.period_scale import PeriodScale


def draw_line(fit: Any, place: int, spread: Spread | None, scale: PeriodScale | None, ax: Any) -> None:
    """Along the regressor at `place`, with the others at their means."""
    basis, timeline = fit._basis, fit._timeline
    low, high = basis.lowest[place], basis.highest[place]
    if timeline is not None:
        low, high = min(low, timeline.priced), max(high, timeline.priced)
    along = np.linspace(low, high, 100)
    points = np.repeat(basis.centre[:, None], len(along), axis=1)
    points[place] = along
    design = np.vstack([np.ones(len(along)), basis.standardise(points)])
    line = (basis.line + fit._collective) @ design
    width = np.sqrt(np.maximum(np.einsum("ip,ik,kp->p", design, fit._between, design), 0.0))
    ax.plot(along, line, color=MAIN, label="Collective line")
    band = {"color": MAIN, "alpha": 0.15, "linewidth": 0, "label": "± one standard deviation between contracts"}
    ax.fill_between(along, line - width, line + width, **band)
    ax.set(xlabel=canvas.literal(fit.regressors[place]) if timeline is None else "Period", ylabel="Ratio")
    canvas.plain_numbers(ax.yaxis)
    if timeline is None:
        canvas.plain_numbers(ax.xaxis)
    else:
        ax.axvline(timeline.priced, color=FAINT, linestyle=":", label="The period priced")
        if spread is not None and scale is not None:
            keys = timeline.convert(spread.periods.keys.astype(np.float64), scale)
            ax.plot(keys, spread.periods.means, "o", color="black", markersize=3, label="Observed mean")
        room = max(48 // (len(timeline.scale.label(high)) + 2), 2)
        stride = timeline.step * int(np.ceil(((high - low) / timeline.step + 1) / room))
        ticks = np.arange(high, low - 1, -stride)
        ax.set_xticks(ticks, [canvas.literal(timeline.scale.label(key)) for key in ticks])
    canvas.legend(ax)
