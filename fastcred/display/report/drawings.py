"""The plots that only a report has."""

from functools import partial
from typing import Any

import numpy as np

from fastcred.display import canvas
from fastcred.display.canvas import FAINT, LINEAR, MAIN, Drawing
from fastcred.evaluation.bands import Bands
from fastcred.evaluation.breakdown import SIZE
from fastcred.evaluation.spread import ColumnSpread

_BARS = 40


def of_premiums(premium: ColumnSpread) -> Drawing:
    caption = "Each contract counts once, whatever its weight. The end bars include any premiums beyond them."
    return Drawing("Spread of the premiums", caption, partial(_draw_premiums, premium))


def of_bands(title: str, bands: Bands) -> Drawing:
    size = (canvas.SIZE[0], 1.15 + 0.27 * len(bands.names))
    caption = "Size is a contract's mean weight per period." if title == SIZE else ""
    return Drawing(f"Actual over expected, by {title}", caption, partial(_draw_bands, bands), size)


def _draw_premiums(premium: ColumnSpread, ax: Any) -> None:
    low, high = premium.quantile(0.001), premium.quantile(0.999)
    if not high - low > 1e-9 * abs(high):
        low, high = premium.least, premium.greatest
    stretched = 0 < 10 * low < high
    edges = (np.geomspace if stretched else np.linspace)(low, high, _BARS + 1)
    values, shares = premium.distribution.values, premium.distribution.shares
    ax.stairs(
        np.histogram(np.clip(values, low, high), edges, weights=shares)[0], edges, fill=True, color=MAIN, alpha=0.6
    )
    ax.axvline(premium.quantile(0.5), color="black", linestyle="--", linewidth=1, label="Median")
    ax.margins(y=0.15)
    ax.set(xlabel="Premium", ylabel="Share of the contracts")
    if stretched:
        ax.set(xscale="log", xlabel="Premium (log scale)")
        ax.xaxis.get_major_locator().set_params(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=9)
    else:
        ax.locator_params(axis="x", nbins=6)
    canvas.plain_numbers(ax.xaxis)
    canvas.percentages(ax.yaxis)
    canvas.legend(ax)


def _draw_bands(bands: Bands, ax: Any) -> None:
    places, ratios, bars = np.arange(len(bands.names)), bands.actual_over_expected[0], 2 * bands.standard_error[0]
    ax.axvline(1, color=FAINT, linewidth=0.8)
    ax.axvline(bands.overall[0], color="black", linestyle="--", linewidth=1)
    for chosen, colour in ((~bands.is_off[0], MAIN), (bands.is_off[0], LINEAR)):
        if (chosen := chosen & np.isfinite(ratios)).any():
            ax.errorbar(ratios[chosen], places[chosen], xerr=bars[chosen], fmt="o", color=colour, capsize=3)
    if not (ratios < 0).any():
        ax.set_xlim(left=max(ax.get_xlim()[0], -0.02 * ax.get_xlim()[1]))
    ax.set_yticks(places, [canvas.literal(name, 24) for name in bands.names])
    ax.set_ylim(len(places) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=6)
    canvas.percentages(ax.xaxis)
