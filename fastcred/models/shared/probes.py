"""Price made-up histories, so that a plot shows what the fit would really charge."""

from contextlib import suppress

import numpy as np
import pyarrow as pa

from fastcred.core.block import Block, SingleClaims
from fastcred.core.outline import Outline
from fastcred.models.shared.fit import Fit
from fastcred.support.arrays import Floats, frozen, offsets_of
from fastcred.support.errors import DataError, collected_warnings
from fastcred.values.period_scale import PeriodScale


def usual_weight(fit: Fit) -> float:
    """Of one period."""
    return fit.portfolio.weight / max(fit.portfolio.observations, 1) or 1.0


def price_histories(fit: Fit, ratios: Floats, counts: Floats, weight: float) -> Floats:
    """The premiums for a row of ratios each, when every period has this weight. The fit must need no labels.

    A period has `counts` claims of equal size.
    """
    contracts, periods = ratios.shape
    numbers = np.rint(counts).astype(np.int64).ravel()
    sizes = np.repeat(ratios.ravel() * weight / np.maximum(numbers, 1), numbers)
    block = Block(
        ids=pa.table({"contract": np.arange(contracts)}),
        offsets=frozen(np.arange(contracts + 1) * periods),
        period=frozen(np.tile(np.arange(periods), contracts)),
        values=frozen(ratios.ravel(), np.float64),
        given_weight=frozen(np.full(ratios.size, weight)),
        numbers={"count": frozen(numbers, np.float64)},
        single_claims=SingleClaims(frozen(offsets_of(numbers)), frozen(sizes)),
    )
    outline = Outline(fit.portfolio.weighted, PeriodScale(), "ratio", "count", True, pa.table({}))
    with collected_warnings():  # they would be about contracts that do not exist
        return fit._pricer(outline)(block)["premium"]


def period_adds(fit: Fit, periods: int, weight: float, counts: Floats | int, ratios: Floats | float) -> Floats:
    """f: one period's part of the premium of a history of such periods. NaN where the fit's functions have none."""
    ratios, counts = (np.repeat(part[:, None], periods, axis=1) for part in np.broadcast_arrays(ratios, counts))
    try:
        return price_histories(fit, ratios, counts, weight) / periods
    except DataError:
        premiums = np.full(len(ratios), np.nan)
        for place in range(len(ratios)):
            with suppress(DataError):
                premiums[place] = price_histories(fit, ratios[[place]], counts[[place]], weight)[0]
        if np.isnan(premiums).all():
            raise
        return premiums / periods
