"""Warn where the index or the trend that the user gave is probably not what was meant."""

import numpy as np

from fastcred.support.arrays import Floats
from fastcred.support.errors import coded
from fastcred.tariff.index import PeriodIndex
from fastcred.tariff.level.period_sums import PeriodEvidence

#: Levels from this up are on a base such as 100, and are never doubted.
_LARGE_BASE = 30.0
#: A history that is off by less than this share does not matter.
_LEAST_ERROR = 0.02


def may_be_changes(levels: Floats) -> bool:
    return len(levels) > 1 and float(np.median(levels)) < _LARGE_BASE


def doubt_levels(levels: Floats, evidence: PeriodEvidence) -> list[str]:
    """`levels` are the user's figures for the panel's periods. `evidence` is about the claims at those levels."""
    if levels.max() < 0.5:
        reading, factors = "rates of change", 1 + levels
    elif levels.min() > 0.7 and levels.max() < 1.5:
        reading, factors = "factors from one period to the next", levels
    else:
        reading, factors = "changes in percent", 1 + levels / 100
    time, steps = np.arange(len(levels), dtype=np.float64), np.diff(np.log(levels))
    # How much faster the claims grow than the levels, if the figures are changes.
    gap = np.polyfit(time, np.log(factors).cumsum() - np.log(levels), 1)[0]
    steady = (steps > 0).all() or (steps < 0).all()
    if steady and 1 in levels:
        return []
    if factors is levels:  # a base period has the level 1, and levels on both sides of 1 have one between them
        by_shape = not steady and (levels.min() > 1 or levels.max() < 1)
    else:
        by_shape = levels.max() < 0.5 or (not steady and np.abs(steps).max() > 0.2 and levels.min() != 1)
    growth, error = evidence.steady_growth(time)
    by_claims = abs(growth) > 3 * error and abs(growth - gap) < abs(growth) / 2
    if not (by_shape or (by_claims and abs(gap) * len(levels) / 2 > _LEAST_ERROR)):
        return []
    shown, meant = (", ".join(f"{each:.4g}" for each in part[:4]) for part in (levels, 100 * factors.cumprod()))
    return coded(
        "doubtful-index",
        f"The index starts {shown}, which looks like {reading}, and was taken as each period's level. If these are "
        f"changes, multiply them up to levels: {meant}. If they are levels, put them on a base of 100.",
    )


def doubt_trend(index: PeriodIndex, time: Floats, evidence: PeriodEvidence) -> list[str]:
    """For a trend with no index, which leaves earlier periods at their own prices."""
    growth, error = evidence.steady_growth(time)
    shortfall = growth * (time[-1] - evidence.exposure @ time / evidence.exposure.sum())
    if growth * index.growth <= 0 or abs(growth) < 2.3 * error or abs(shortfall) < _LEAST_ERROR:
        return []
    return coded(
        "trend-without-index",
        f"Claims change by {growth:+.1%} a period, and trend moves the level only from the last period on. The "
        f"history stays at old prices, so premiums are about {abs(shortfall / (1 + shortfall)):.0%} too "
        f"{'low' if growth > 0 else 'high'}. Give index={index.growth:.4g} (--index {index.growth:.2%}) too, "
        "or index='estimate'.",
    )
