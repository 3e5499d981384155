"""For counts: the table of premiums by history."""

from typing import Any

import numpy as np

from fastcred.evaluation.spread import Spread
from fastcred.models.shared.charts import HistoryChart, Scene
from fastcred.models.shared.tables.readings import HISTORIES, period_weight, premiums_by_history

_HISTORIES = HISTORIES[:7]
_MOST_ROWS = 8


def draw_histories(chart: HistoryChart, scene: Scene, spread: Spread | None, ax: Any) -> None:
    table = premiums_by_history(chart.price, scene, min(max(scene.periods, 5), _MOST_ROWS), _HISTORIES)
    shown = table[np.isfinite(table)]
    low, high = (shown.min(), shown.max()) if len(shown) else (0.0, 1.0)
    # Only the pale end of the colours is used, so that black figures stay legible.
    ax.pcolormesh(np.ma.masked_invalid(table), cmap="Blues", vmin=low, vmax=low + 1.9 * (high - low or 1.0))
    for (row, column), premium in np.ndenumerate(table):
        if np.isfinite(premium):
            text = f"{premium:,.0f}" if 1e3 <= abs(premium) < 1e6 else f"{premium:#.3g}".rstrip(".")
            ax.text(column + 0.5, row + 0.5, text, ha="center", va="center", fontsize="small", color="black")
    ax.set_xticks(np.arange(len(_HISTORIES)) + 0.5, [", ".join(map(str, counts)) or "none" for counts in _HISTORIES])
    ax.set_yticks(np.arange(len(table)) + 0.5, [str(periods + 1) for periods in range(len(table))])
    weight = f", each of weight {period_weight(scene):,.10g}" if scene.portfolio.weighted else ""
    ax.set(ylim=(len(table), 0), xlabel="Claims, in each period that had any", ylabel=f"Periods{weight}")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
