"""Plots of a backtest, and of the evidence behind the checks."""

import textwrap
from functools import partial
from typing import Any

import numpy as np

from fastcred.display import canvas
from fastcred.display.canvas import FAINT, LINEAR, MAIN, Drawing
from fastcred.evaluation.candidates import MEAN, REFERENCE
from fastcred.evaluation.checks import Assumptions, Series
from fastcred.evaluation.result import Backtest
from fastcred.evaluation.scoring import ERROR
from fastcred.evaluation.verdict import noise_limit


def plot(backtest: Backtest, kind: str | None, ax: Any) -> Any:
    canvas.require_matplotlib()
    return canvas.show(of_scores(backtest, backtest._leader()) | of_checks(backtest._assumptions), kind, ax)


def of_scores(backtest: Backtest, featured: str) -> dict[str, Drawing]:
    lift = Drawing(
        "Double lift",
        "On the left the model charges less than the given rates, and on the right more. The better line is nearer "
        "the bars.",
        partial(_draw_lift, backtest),
    )
    return ({} if backtest._challenger is None else {"double lift": lift}) | {
        "errors": Drawing(
            "Squared error in the backtest",
            "Left of the dashed line is better. A bar is a 95% interval: one that crosses the line may be only noise.",
            partial(_draw_errors, backtest),
        ),
        "deciles": Drawing(
            f"Actual against expected: {featured}",
            "Each period forecast is cut into tenths of its weight, in order of premium. Contracts with the same "
            "premium are shared out evenly, so neighbouring tenths can be alike.",
            partial(_draw_deciles, backtest.deciles.loc[featured]),
        ),
        "sizes": Drawing(
            "Actual over expected, by size of contract",
            "Size is a contract's mean weight in the earlier periods. Under a fair model all bands are level, and one "
            "below the others is overcharged. Bars are two standard errors.",
            partial(_draw_sizes, backtest, featured),
        ),
    }


def of_checks(assumptions: Assumptions) -> dict[str, Drawing]:
    found = {}
    if assumptions.means is not None:
        found["means"] = Drawing(
            "Mean by period",
            "Plain credibility assumes a level line. Bars are two standard errors. These are the means of all "
            "contracts; the check allows for contracts that join and leave.",
            partial(_draw_series, assumptions.means, "Period", "Mean ratio", False),
        )
    if assumptions.covariances is not None:
        found["covariances"] = Drawing(
            "Covariance by lag",
            "Plain credibility assumes that two periods of a contract are as alike when far apart as when adjacent. "
            "Bars are two standard errors.",
            partial(_draw_series, assumptions.covariances, "Periods apart", "Covariance", True),
        )
    return found


def _draw_errors(backtest: Backtest, ax: Any) -> None:
    scores, names = backtest._scores, backtest._names
    others = [place for place in range(len(names)) if place != REFERENCE]
    gaps, errors = np.array([scores.error_gap(place, REFERENCE) for place in others]).T
    base, limit = scores.values[ERROR, REFERENCE] or 1.0, noise_limit(scores)
    across = f"Difference from {canvas.literal(names[REFERENCE], 20)}"
    reach = np.abs(gaps) + np.nan_to_num(errors)
    if reach[MEAN] > 5 * reach[MEAN + 1 :].max() > 0:  # it would squash the rest into a dot
        across += f"\nOff the scale: {canvas.literal(names[MEAN], 20)}, at {gaps[MEAN] / base:+,.1%}"
        others, gaps, errors = others[MEAN + 1 :], gaps[MEAN + 1 :], errors[MEAN + 1 :]
    bars = errors * limit / base if np.isfinite(limit) else None
    ax.axvline(0, color=LINEAR, linestyle="--", linewidth=1)
    ax.errorbar(gaps / base, np.arange(len(others)), xerr=bars, fmt="o", color=MAIN, capsize=3)
    ax.set_yticks(np.arange(len(others)), [textwrap.fill(canvas.literal(names[place], 44), 18) for place in others])
    ax.set(ylim=(len(others) - 0.5, -0.5), xlabel=across)
    ax.locator_params(axis="x", nbins=5)
    canvas.percentages(ax.xaxis)


def _draw_deciles(deciles: Any, ax: Any) -> None:
    ax.bar(deciles.index, deciles["actual"], color=FAINT, alpha=0.5, label="Actual")
    ax.plot(deciles.index, deciles["expected"], "o-", color=MAIN, label="Expected")
    ax.margins(y=0.2)  # room for the legend
    ax.set(xticks=deciles.index, xlabel="Premium decile", ylabel="Claims per unit of weight")
    canvas.plain_numbers(ax.yaxis)
    canvas.legend(ax)


def _draw_lift(backtest: Backtest, ax: Any) -> None:
    lift = backtest.double_lift
    ax.plot(lift.index, lift["against"], "s--", color=LINEAR, label=canvas.literal(backtest._names[-1]))
    _draw_deciles(lift.rename(columns={"model": "expected"}), ax)
    ax.set_xlabel("Decile of the model's premium over the given rate")


def _draw_sizes(backtest: Backtest, featured: str, ax: Any) -> None:
    bands, names = backtest._scores.by_size, backtest._names
    places, shown = np.arange(len(bands.names)), dict.fromkeys([names.index(featured), REFERENCE])
    ax.axhline(1, color=FAINT, linewidth=0.8)
    for model, colour, shift in zip(shown, (MAIN, LINEAR), (0, 0.12), strict=False):
        ratios, bars = bands.actual_over_expected[model], 2 * bands.standard_error[model]
        style = {"fmt": "o", "color": colour, "capsize": 3, "label": canvas.literal(names[model])}
        ax.errorbar(places + shift, ratios, yerr=bars, **style)
    ax.set_xticks(places, [textwrap.fill(name, 8) for name in bands.names], fontsize="small")
    ax.set(xlabel="Contracts, in order of size", ylabel="Actual over expected", xlim=(-0.5, len(places) - 0.5))
    canvas.percentages(ax.yaxis)
    canvas.legend(ax)


def _draw_series(series: Series, across: str, upward: str, from_zero: bool, ax: Any) -> None:
    places, few = np.arange(len(series.labels)), len(series.labels) <= 60
    bars = 2 * series.standard_errors if few else None
    ax.errorbar(places, series.values, yerr=bars, fmt="o-" if few else "-", color=MAIN, capsize=3, markersize=4)
    if from_zero:
        ax.axhline(0, color=FAINT, linewidth=0.8)
    ax.set(xlabel=across, ylabel=upward, xlim=(-0.5, len(places) - 0.5))
    canvas.label_places(ax.xaxis, series.labels)
    canvas.plain_numbers(ax.yaxis)
