"""A line over periods or other numbers."""

from typing import Any

import numpy as np

from fastcred.display import canvas
from fastcred.display.canvas import FAINT, MAIN
from fastcred.evaluation.spread import Spread
from fastcred.models.shared.charts import LineChart, Scene


def draw_line(chart: LineChart, scene: Scene, spread: Spread | None, ax: Any) -> None:
    along, heights = chart.along, chart.heights
    ax.plot(along, heights, "o-" if len(along) <= 30 else "-", color=MAIN, markersize=4, label=chart.name)
    if chart.band is not None:
        name, width = chart.band
        ax.fill_between(along, heights - width, heights + width, color=MAIN, alpha=0.15, linewidth=0, label=name)
    for name, place in chart.marks.items():
        ax.axvline(place, color=FAINT, linestyle=":", label=name)
    for name, points in chart.points.items():
        ax.plot(*points, "o", color="black", markersize=3, label=name)
    ax.set(xlabel=canvas.literal(chart.across, 60), ylabel=chart.upward)
    if chart.from_zero:
        ax.set_ylim(0, 1.15 * heights.max() or 1.0)
    canvas.plain_numbers(ax.yaxis)
    if chart.periods is None:
        canvas.plain_numbers(ax.xaxis)
    else:
        (label, step), low, high = chart.periods, along.min(), along.max()
        room = max(48 // (len(label(high)) + 2), 2)
        ticks = np.arange(high, low - 1, -step * int(np.ceil(((high - low) / step + 1) / room)))
        ax.set_xticks(ticks, [canvas.literal(label(key)) for key in ticks])
    if chart.band or chart.marks or chart.points:
        canvas.legend(ax)
