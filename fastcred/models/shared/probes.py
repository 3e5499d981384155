"""Charts made by pricing made-up histories, so that they show what the fit would really charge."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from fastcred.core.block import Block, SingleClaims
from fastcred.core.outline import Outline
from fastcred.core.portfolio import PortfolioSums
from fastcred.models.shared.charts import Chart, Curve, CurveChart, HistoryChart, Scene
from fastcred.models.shared.fit import Fit
from fastcred.models.shared.functions import ClaimFunction
from fastcred.models.shared.observables import Observable
from fastcred.support.arrays import Floats, frozen, offsets_of
from fastcred.support.arrow import from_numpy
from fastcred.support.errors import DataError, collected_warnings
from fastcred.support.wording import count_of
from fastcred.values.period_scale import PeriodScale

_SUM_OF_F = "The premium is the sum of f over a contract's periods."
#: A made-up history has its single claims spelled out, so their number is bounded.
_MOST_CLAIMS = 1500


def ratio_chart(
    fit: Fit, scene: Scene, name: str = "Fitted f", linear: Curve | None = None, knots: Floats | None = None
) -> CurveChart:
    """f of a period's ratio."""
    caption = " Where f lies below the linear rule, such a period costs the contract less." if linear else ""
    curves = {name: partial(period_adds, fit, scene.periods, scene.weight, 1)}
    return CurveChart(f"f(x), for a history of {_history(scene)}", _SUM_OF_F + caption, curves, linear, knots)


def count_chart(fit: Fit, scene: Scene, frequency: float) -> CurveChart:
    """f of a period's number of claims."""
    curves: dict[str, Curve] = {"Fitted f": lambda counts: period_adds(fit, scene.periods, scene.weight, counts, 0.0)}
    most = max(5, 3 * _usual_count(scene, frequency))
    return CurveChart(f"f(N), for {_history(scene)}", _SUM_OF_F, curves, most_claims=most)


def count_and_ratio_chart(
    fit: Fit, scene: Scene, frequency: float, linear: Curve | None, knots: Floats | None = None
) -> CurveChart:
    """f of a period's ratio, for a few numbers of claims."""
    adds = partial(period_adds, fit, scene.periods, scene.weight)
    counts = [_usual_count(scene, frequency) * times for times in (1, 2, 3)]
    caption = f"{_SUM_OF_F} Each line shares the period's amount equally among so many claims."
    curves = {count_of(count, "claim"): partial(adds, count) for count in counts}
    return CurveChart(f"f, for {_history(scene)}", caption, curves, linear, knots, partial(adds, 0))


def history_charts(fit: Fit, scene: Scene, knots: Floats | None = None) -> dict[str, Chart]:
    """The premiums by history, if the claims are counts. With no panel to tell, the knots may."""
    of_counts = scene.of_counts if scene.of_counts is not None else scene.portfolio.of_counts or None
    if of_counts is None and knots is not None and len(knots) > 1:
        # After no claim comes one claim in a whole period, and a leap year's weight is a little above 1.
        of_counts = bool(knots[0] == 0 and 0.99 < knots[1] <= 1 and scene.portfolio.mean < 30)
    caption = (
        "“1, 1” is a claim in each of two periods, and “2” is two claims in one. A linear premium charges them alike."
    )

    def price(counts: Floats, weight: float) -> Floats:
        return price_histories(fit, counts / weight, counts, weight)

    return {"histories": HistoryChart("Premium by history", caption, price)} if of_counts else {}


def linear_rule(scene: Scene, target: Observable, mean: float, constant: float) -> Curve | None:
    """What a period adds to Bühlmann-Straub's premium, if the target is a function of the ratio."""
    if target.source != "ratio":
        return None
    total, function = scene.periods * scene.weight, ClaimFunction(target.definition)

    def rule(ratios: Floats) -> Floats:
        values = function(ratios)
        values = np.where(np.isfinite(values), values, np.nan)
        return (mean + total / (total + constant) * (values - mean)) / scene.periods

    return rule


def linear_terms(portfolio: PortfolioSums, collective_mean: float | None) -> tuple[float, float]:
    """Bühlmann-Straub's collective mean and constant. Format 1 kept no such mean, and the observed one stands in."""
    between = portfolio.between_variance
    constant = portfolio.within_variance / between if between > 0 else np.inf
    return portfolio.mean if collective_mean is None else collective_mean, constant


def _history(scene: Scene) -> str:
    return count_of(scene.periods, "average period" if scene.portfolio.weighted else "period")


def _usual_count(scene: Scene, frequency: float) -> int:
    """The claims of a period of average weight, where they are many, and else 1."""
    count = min(round(frequency * scene.weight), _MOST_CLAIMS // scene.periods)
    return count if count > 3 else 1


def made_up(ratios: Floats, weight: Floats | float, counts: Floats | None = None, *, listed: bool = True) -> Block:
    """Contracts with a row of ratios each. A period has `counts` claims, which if `listed` are of equal size."""
    contracts, periods = ratios.shape
    weights = frozen(np.repeat(np.broadcast_to(weight, contracts), periods), np.float64)
    block = Block(
        ids=pa.table({"contract": from_numpy(np.arange(contracts))}),
        offsets=frozen(np.arange(contracts + 1) * periods),
        period=frozen(np.tile(np.arange(periods), contracts)),
        values=frozen(ratios.ravel(), np.float64),
        given_weight=weights,
        numbers={} if counts is None else {"count": frozen(counts.ravel(), np.float64)},
    )
    if counts is None or not listed:
        return block
    numbers = np.rint(counts).astype(np.int64).ravel()
    sizes = np.repeat(ratios.ravel() * weights / np.maximum(numbers, 1), numbers)
    return replace(block, single_claims=SingleClaims(frozen(offsets_of(numbers)), frozen(sizes)))


def price_histories(fit: Fit, ratios: Floats, counts: Floats, weight: float) -> Floats:
    """The premiums for a row of ratios each, when every period has this weight. The fit must need no labels."""
    block = made_up(ratios, weight, counts)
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
