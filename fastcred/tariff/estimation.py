"""Estimate a tariff from a panel: one pass to survey it, and then those of `backfit`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastcred.core.block import Block
from fastcred.core.claims import capped, require_single_claims, single_claims_of
from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation, Summaries, Totals, ask, on, together
from fastcred.core.period_totals import PeriodTotals, list_periods
from fastcred.core.portfolio import PortfolioSums, TooLittleData, summarise_portfolio
from fastcred.core.timeline import PeriodKeys, Timeline
from fastcred.support.errors import DataError, coded
from fastcred.support.wording import figure
from fastcred.tariff.backfit import backfit
from fastcred.tariff.effects import as_relativities, plan_effects
from fastcred.tariff.index import MOST_ESTIMATED, PeriodIndex, first_guess
from fastcred.tariff.options import ESTIMATE, WHERE_POSSIBLE, FitOptions
from fastcred.tariff.tariff import Tariff, lean

View = Callable[[Block], Block]


class EstimatedTariff(NamedTuple):
    tariff: Tariff
    #: Of the panel as it is, with no cap and its own weights.
    portfolio: PortfolioSums
    notes: list[str]


@dataclass(frozen=True, eq=False)
class _Count(Totals):
    rows: Any


def estimate_tariff(options: FitOptions, outline: Outline, target: View, at: Any) -> Estimation[EstimatedTariff]:
    """`target` turns a block's claims into what is forecast. `at` is the period to price, if not the next."""
    cap = options.claim_cap
    if cap is not None:
        require_single_claims(outline, "claim_cap")
    view = partial(_claims_rated, cap, target)
    surveys = {0: on(target, ask(summarise_portfolio)), 1: on(view, ask(partial(_survey, options, outline)))}
    portfolio, found = (yield from together(surveys)).values()
    rated: PortfolioSums = found["portfolio"]
    if not rated.observations:
        raise TooLittleData(f"Column {outline.claims!r} has no figure in any row. Check the table.")
    if not rated.mean > 0 and (options.factors or cap or options.index == ESTIMATE):
        raise TooLittleData(
            f"Column {outline.claims!r} averages {figure(rated.mean)}, and a tariff is a multiple of a positive "
            f"mean. Fit without {options.describe()}."
        )
    index, notes = _start_index(options, found.get("periods"), rated, outline, at)
    estimated = found["periods"] if index is not None and index.source == "estimated" else None
    rows = {name: found["rows", name].rows for name in options.factors}
    effects = [each for name in rows for each in plan_effects(name, outline.factors[name], rows[name], rated.contracts)]
    effects, index = yield from on(view, backfit(effects, index, estimated, rated, lean(outline)))
    factors = tuple(
        as_relativities(name, outline.factors[name], rows[name], [each for each in effects if each.factor == name])
        for name in rows
    )
    if cap is not None and not found["capped"].rows:
        notes += coded(
            "idle-cap", f"No single claim is above the cap of {figure(cap)}, so it changes nothing in this panel."
        )
    load = 0.0 if cap is None else max(portfolio.mean / rated.mean - 1, 0.0)
    return EstimatedTariff(Tariff(factors, index, cap, load), portfolio, notes)


def _start_index(
    options: FitOptions, periods: PeriodTotals | None, rated: PortfolioSums, outline: Outline, at: Any
) -> tuple[PeriodIndex | None, list[str]]:
    given, trend = options.index, options.trend
    if periods is None:
        return None, []
    if not outline.scale.ordered:
        if given == WHERE_POSSIBLE and trend is None:
            return None, []
        raise DataError(
            "The periods are labels with no order, so they can have no index or trend. Write them as numbers or dates."
        )
    timeline, notes = Timeline.of(PeriodKeys(int(periods.keys[0]), periods.keys), outline.scale)
    timeline = timeline if at is None else timeline.at(at)
    if given in (ESTIMATE, WHERE_POSSIBLE):
        if rated.mean > 0 and len(periods.keys) <= MOST_ESTIMATED:
            return first_guess(timeline, periods, trend), notes
        cause = "the claims have no positive mean"
        if rated.mean > 0:
            cause = f"there are over {MOST_ESTIMATED} periods; group them with period_unit (--period-unit)"
        if given == ESTIMATE:
            raise DataError(f"The index cannot be estimated, because {cause}.")
        notes += coded("no-index", f"No index is estimated, because {cause}.")
    if isinstance(given, tuple):
        index = PeriodIndex.of_levels(timeline, given, periods.keys, trend)
        if trend is None and index.keys[-1] < timeline.priced:
            notes += coded(
                "index-ends",
                f"The index has no level for period {timeline.scale.label(timeline.priced)}, which is priced, so "
                "the last one stands. Add that period, or give a trend.",
            )
        return index, notes
    return PeriodIndex.of_rate(timeline, given if isinstance(given, float) else None, trend), notes


def _claims_rated(cap: float | None, target: View, block: Block) -> Block:
    return target(capped(cap, block))


def _survey(options: FitOptions, outline: Outline, block: Block) -> Summaries:
    found = Summaries(portfolio=summarise_portfolio(block))
    if options.has_index or options.trend is not None:
        found["periods"] = list_periods(block)
    if options.claim_cap is not None:
        found["capped"] = _Count(np.sum(single_claims_of(block).sizes >= options.claim_cap))
    for name in options.factors:
        found["rows", name] = _Count(
            np.bincount(block.factors[name], minlength=len(outline.factors[name].labels)) * 1.0
        )
    return found
