"""Credibility against a contract's weight."""

from typing import Any

import numpy as np

from fastcred.core.portfolio import average_weight
from fastcred.display import canvas
from fastcred.display.canvas import COLOURS, FAINT, LINEAR
from fastcred.evaluation.spread import Spread
from fastcred.models.shared.charts import LINEAR_RULE, CredibilityChart, Scene


def draw_credibility(chart: CredibilityChart, scene: Scene, spread: Spread | None, ax: Any) -> None:
    portfolio = scene.portfolio
    average = average_weight(portfolio) or 1.0
    low, high = average / 30, average * (30 if portfolio.weighted else 4)
    if spread is not None:
        low, high = min(low, spread.weights.quantile(0.01)), max(high, spread.weights.quantile(1.0))
    weights = np.geomspace(low if portfolio.weighted else 1.0, high, 200)
    for colour, (name, factor) in zip(COLOURS, chart.factors.items(), strict=False):
        label = canvas.literal(name, 40) + ("" if factor(weights).any() else ": zero")
        style = {"color": LINEAR, "linestyle": "--"} if name == LINEAR_RULE else {"color": colour}
        ax.plot(weights, factor(weights), label=label, clip_on=False, **style)
    ax.axvline(average, color=FAINT, linestyle=":", label="The average contract")
    if spread is not None:
        middle = spread.weights.quantile(0.05), spread.weights.quantile(0.95)
        if middle[1] > middle[0] * 1.001:
            ax.axvspan(*middle, color=FAINT, alpha=0.15, linewidth=0, label="The middle 90% of contracts")
    across = "A contract's total weight" if portfolio.weighted else "Periods observed"
    ax.set(xscale="log", ylim=(0, 1), xlabel=f"{across} (log scale)", ylabel="Credibility")
    ax.xaxis.get_major_locator().set_params(numticks=7, subs=(1,) if high > 100 * weights[0] else (1, 2, 5))
    canvas.plain_numbers(ax.xaxis)
    canvas.percentages(ax.yaxis)
    canvas.legend(ax)
