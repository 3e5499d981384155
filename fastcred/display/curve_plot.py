"""What a period's ratio adds to the premium, beside the linear rule and over the spread of the data."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastcred.core.portfolio import PortfolioSums
from fastcred.display import canvas
from fastcred.display.canvas import COLOURS, FAINT, LINEAR
from fastcred.evaluation.spread import Spread
from fastcred.models.shared.charts import LINEAR_RULE, CurveChart, Scene
from fastcred.support.arrays import Floats

_BARS = 40
_MOST_WHOLE = 30


@dataclass(frozen=True, eq=False)
class RatioAxis:
    """The ratios to show. Over a heavy tail the axis is straight up to about `bend`, and then logarithmic."""

    low: float
    high: float
    bend: float | None = None
    #: Whether only whole numbers occur.
    whole: bool = False

    @classmethod
    def of(cls, portfolio: PortfolioSums, knots: Floats | None, spread: Spread | None) -> "RatioAxis":
        if spread is None and knots is None:
            # All that such a fit knows of its data is the mean and the variance.
            mean = portfolio.mean
            reach = 3 * math.sqrt((portfolio.within_squares + portfolio.between_squares) / (portfolio.weight or 1.0))
            reach = reach or abs(mean) or 1.0
            return cls(max(mean - reach, 0.0) if mean >= 0 else mean - reach, mean + reach)
        values = spread.ratios.values if spread is not None else np.asarray(knots)
        low, high = float(values[0]), float(values[-1])
        if spread is not None and (inner := tuple(map(spread.ratios.quantile, (1e-5, 1 - 1e-5))))[0] < inner[1]:
            low, high = inner  # a speck of weight can have any ratio
        if low == high:
            return cls(low, low + (abs(low) or 1.0))
        if high - low <= _MOST_WHOLE and np.abs(values - np.rint(values)).max() < 1e-9:
            return cls(round(low), round(high), whole=True)
        if spread is not None and spread.of_counts:  # one claim on a day's exposure must not stretch the axis
            return cls(0.0, max(spread.ratios.quantile(0.9999), values[values > 0][0]))
        shares = (spread.ratios.shares if spread is not None else np.ones(len(values)))[values != 0]
        sizes = np.abs(values[values != 0])
        order = np.argsort(sizes)
        small, middle = sizes[order][np.searchsorted(np.cumsum(shares[order]), np.array([0.2, 0.5]) * shares.sum())]
        if high - low < 12 * middle:
            return cls(low, high)
        return cls(low, high, 10.0 ** math.floor(math.log10(max(small, 1e-6 * (high - low)))))

    def steps(self, count: int) -> Floats:
        """Ratios that lie evenly along the axis."""
        if self.whole:
            return np.arange(self.low, self.high + 1, dtype=np.float64)
        if self.bend is None:
            return np.linspace(self.low, self.high, count)
        along = np.linspace(math.asinh(self.low / self.bend), math.asinh(self.high / self.bend), count)
        return np.concatenate([[self.low], self.bend * np.sinh(along[1:-1]), [self.high]])

    def stretch(self, ax: Any) -> None:
        """Give the axes this scale. It is smooth, so that no corner of its own passes for one of the curve's."""
        ax.set_xscale("asinh", linear_width=self.bend, subs=None)
        ax.xaxis.get_major_locator().set_params(numticks=7)


def draw_curves(chart: CurveChart, scene: Scene, spread: Spread | None, ax: Any) -> None:
    if chart.most_claims is None:
        axis, across = RatioAxis.of(scene.portfolio, chart.knots, spread), "A period's ratio"
    else:
        axis, across, spread = RatioAxis(0, chart.most_claims, whole=True), "A period's number of claims", None
    ratios = axis.steps(300)
    knots = np.empty(0) if chart.knots is None or axis.whole else chart.knots
    ratios = np.union1d(ratios, knots[(knots >= axis.low) & (knots <= axis.high)])
    style = "o-" if axis.whole and len(ratios) <= _MOST_WHOLE + 1 else "-"
    for colour, (name, curve) in zip(COLOURS, chart.curves.items(), strict=False):
        ax.plot(ratios, curve(ratios), style, color=colour, markersize=4, label=canvas.literal(name))
    if chart.claim_free is not None and axis.low == 0:
        ax.plot([0], chart.claim_free(np.zeros(1)), "o", color="black", label="No claim", clip_on=False, zorder=3)
    if chart.linear is not None:
        ax.plot(ratios, chart.linear(ratios), "--", color=LINEAR, label=LINEAR_RULE)
    _scale(axis, across, ax)
    if spread is not None:
        _draw_spread(axis, spread, ax)
    elif len(knots):
        ticks = {"color": FAINT, "transform": ax.get_xaxis_transform(), "label": "Knots, where the data lay"}
        ax.plot(knots, np.full(len(knots), 0.015), "|", **ticks)
    canvas.legend(ax)


def _scale(axis: RatioAxis, across: str, ax: Any) -> None:
    ax.set(xlabel=across, ylabel="Adds to the premium")
    if axis.bend is None:
        ax.locator_params(axis="x", nbins=6, integer=axis.whole)
    else:
        axis.stretch(ax)
        ax.set_xlabel(f"{across} (log scale)")
        lowest, highest = ax.dataLim.intervaly
        if 0 < 20 * lowest < highest:
            ax.set(yscale="log", ylabel="Adds to the premium (log scale)")
    canvas.plain_numbers(ax.xaxis)
    canvas.plain_numbers(ax.yaxis)


def _draw_spread(axis: RatioAxis, spread: Spread, ax: Any) -> None:
    """Bars along the foot. The ratio 0 often holds most of the weight, so the legend says how much."""
    values, shares = spread.ratios.values, spread.ratios.shares
    edges = np.arange(axis.low - 0.5, axis.high + 1) if axis.whole else axis.steps(_BARS + 1)
    label, free = "The data", shares[values == 0].sum()
    if not axis.whole and 0.1 < free < 1:
        shares = np.where(values == 0, 0.0, shares)
        label += f" ({free:.0%} at 0 not shown)"
    bars, _ = np.histogram(np.clip(values, edges[0], edges[-1]), edges, weights=shares)
    # Heights are fractions of the axes, so the bars leave the curves' scale alone.
    ax.autoscale_view()
    ax.set_ylim(ax.get_ylim())
    style = {"color": FAINT, "alpha": 0.3, "linewidth": 0, "zorder": 0, "transform": ax.get_xaxis_transform()}
    ax.fill_between(edges, np.append(bars, 0) * 0.3 / bars.max(), step="post", label=label, **style)
    if not axis.whole:
        ax.set_xlim(axis.low, axis.high)
