"""Price made-up histories, so that a plot shows what the fit would really charge."""

import numpy as np
import pyarrow as pa

from fastcred.arrays import Floats, frozen
from fastcred.block import Block
from fastcred.files import PeriodScale
from fastcred.models.base import Fit
from fastcred.outline import Outline


def usual_periods(fit: Fit) -> int:
    return max(round(fit.portfolio.observations / fit.portfolio.contracts), 1)


def usual_weight(fit: Fit) -> float:
    """Of one period."""
    return fit.portfolio.weight / fit.portfolio.observations


def price_histories(fit: Fit, ratios: Floats, weight: float) -> Floats:
    """The premiums for a row of ratios each, when every period has this weight. The fit must need no labels."""
    contracts, periods = ratios.shape
    block = Block(
        ids=pa.table({"contract": np.arange(contracts)}),
        offsets=frozen(np.arange(contracts + 1) * periods),
        period=frozen(np.tile(np.arange(periods), contracts)),
        values=frozen(ratios.ravel(), np.float64),
        given_weight=frozen(np.full(ratios.size, weight)),
    )
    outline = Outline(fit.portfolio.weighted, PeriodScale(), "ratio", None, False, pa.table({}))
    return fit._pricer(outline)(block)["premium"]


def steady_premiums(fit: Fit, ratios: Floats, periods: int, weight: float) -> Floats:
    """The premiums of histories that stay at one ratio."""
    return price_histories(fit, np.repeat(ratios[:, None], periods, axis=1), weight)
