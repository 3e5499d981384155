"""For counts: the table of premiums by history."""

from typing import Any

import numpy as np

from fastcred.evaluation.spread import Spread
from fastcred.models.shared.charts import HistoryChart, Scene
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError

#: The counts of the periods that had claims. A linear premium tells only their sums apart.
_HISTORIES = ((), (1,), (1, 1), (2,), (1, 1, 1), (2, 1), (3,))
_MOST_ROWS = 8


def period_weight(scene: Scene) -> float:
    """A whole period where weights are parts of one, and else a round figure near the average."""
    weight = scene.weight
    return 1.0 if 0.5 <= weight <= 1.05 else float(f"{weight:.2g}")


def premiums_by_history(chart: HistoryChart, scene: Scene) -> Floats:
    """A row for each length of history, and a column for each of the histories. NaN where there is none."""
    weight = period_weight(scene)
    table = np.full((min(max(scene.periods, 5), _MOST_ROWS), len(_HISTORIES)), np.nan)
    for periods, row in enumerate(table, 1):
        possible = [len(history) <= periods for history in _HISTORIES]
        counts = [[*history, *[0] * (periods - len(history))] for history in _HISTORIES if len(history) <= periods]
        try:
            row[possible] = chart.price(np.array(counts), weight)
        except DataError:  # with smoothing off, long histories may have no premium
            continue
    return table


def draw_histories(chart: HistoryChart, scene: Scene, spread: Spread | None, ax: Any) -> None:
    table = premiums_by_history(chart, scene)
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
