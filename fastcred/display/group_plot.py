"""The premiums or means of a model's levels or criteria."""

from typing import Any

import numpy as np

from fastcred.display import canvas
from fastcred.display.canvas import FAINT, LINEAR, MAIN
from fastcred.evaluation.spread import Spread
from fastcred.models.shared.charts import GroupChart, Scene

_MOST_NAMED = 18
_MOST_DRAWN = 200


def draw_groups(chart: GroupChart, scene: Scene, spread: Spread | None, ax: Any) -> None:
    """If the groups are many, only the first of the figures is shown."""
    (name, values), *others = chart.figures.items()
    order = np.argsort(values, kind="stable")
    if len(order) <= _MOST_NAMED:
        places = np.arange(len(order))
        ax.plot(values[order], places, "o", color=MAIN, label=name, zorder=3)
        for other, beside in others:
            ax.hlines(places, values[order], beside[order], color=FAINT, linewidth=1)
            ax.plot(beside[order], places, "o", color=FAINT, markerfacecolor="white", label=other)
        names = [canvas.literal(" / ".join(path), 24) for path in chart.labels.iloc[order].itertuples(index=False)]
        ax.set_yticks(places, names, fontsize="small")
        ax.set_ylim(-0.6, len(order) - 0.4)
    else:
        places = np.linspace(0, len(order) - 1, min(len(order), _MOST_DRAWN)).round().astype(int)
        ax.plot(values[order[places]], (places + 1) / len(order), color=MAIN, label=name)
        ax.set_ylabel(f"Share of the {len(order):,} groups at or below")
        canvas.percentages(ax.yaxis)
    ax.axvline(chart.collective, color=LINEAR, linestyle="--", linewidth=1, label=chart.collective_name)
    ax.set_xlabel(chart.across)
    ax.locator_params(axis="x", nbins=5)
    canvas.plain_numbers(ax.xaxis)
    if others or not chart.collective_name.isdigit():  # else the axis says it all
        canvas.legend(ax)
