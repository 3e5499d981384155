"""Bounds for each contract's risk premium, from the premium and its mean square error."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Needs, Outline
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Floats

#: From a block and its priced columns to the variance of each risk premium about its premium.
Errors = Callable[[Block, Mapping[str, Floats]], Floats]
_LOG_SHAPES = np.linspace(np.log(0.02), np.log(1e6), 2000)


@dataclass(frozen=True, eq=False)
class WithInterval:
    """A fit that prices `low` and `high` too."""

    fit: Any
    level: float

    def _needs(self) -> Needs:
        return self.fit._needs()

    def _pricer(self, outline: Outline) -> Pricer:
        premiums, errors = self.fit._pricer(outline), self.fit._errors(outline)

        def price(block: Block) -> dict[str, Floats]:
            columns = dict(premiums(block))
            deviation = np.sqrt(np.maximum(errors(block, columns), 0.0))
            low, high = _bounds(columns["premium"], deviation, self.level, signed=self.fit.portfolio.signed)
            return columns | {"low": low, "high": high}

        return price


def _bounds(mean: Floats, deviation: Floats, level: float, *, signed: bool) -> tuple[Floats, Floats]:
    """Of a gamma distribution, or of a normal one where claims can be negative."""
    if signed:
        reach = NormalDist().inv_cdf((1 + level) / 2) * deviation
        return mean - reach, mean + reach
    with np.errstate(all="ignore"):
        shapes = np.nan_to_num(2 * np.log(np.maximum(mean, 0.0) / deviation))
    low, high = (mean + deviation * np.interp(shapes, _LOG_SHAPES, scores) for scores in _gamma_scores(level))
    return np.minimum(np.maximum(low, 0.0), mean), np.maximum(high, mean)


@cache
def _gamma_scores(level: float) -> Floats:
    """By side and shape: the quantile's distance from the mean, in standard deviations."""
    from scipy.special import gammaincinv

    shapes = np.exp(_LOG_SHAPES)
    return (gammaincinv(shapes, np.array([[1 - level], [1 + level]]) / 2) - shapes) / np.sqrt(shapes)
