"""Estimate a tariff from a panel: one pass to survey it, and then those of `backfit`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastcred.core.block import Block
from fastcred.core.claims import capped, require_single_claims, single_claims_of, totals_of
from fastcred.core.outline import TENURE, Outline
from fastcred.core.passes import Estimation, Summaries, Totals, ask, on, together
from fastcred.core.period_totals import PeriodTotals, list_periods
from fastcred.core.portfolio import PortfolioSums, TooLittleData, summarise_portfolio, usable_constant
from fastcred.core.timeline import PeriodKeys, Timeline
from fastcred.support.arrays import Floats, frozen
from fastcred.support.errors import DataError, coded
from fastcred.support.wording import figure
from fastcred.tariff import tenure
from fastcred.tariff.backfit import Backfit, fit_responses
from fastcred.tariff.development import Development
from fastcred.tariff.effects import multiplied
from fastcred.tariff.forms import FactorPlan
from fastcred.tariff.further import FittedFactors
from fastcred.tariff.index import PeriodIndex
from fastcred.tariff.level.index_doubts import doubt_levels, doubt_trend, may_be_changes
from fastcred.tariff.level.levels import MOST_ESTIMATED, EstimatedIndex
from fastcred.tariff.level.period_sums import giant_weight, tally_sizes
from fastcred.tariff.options import ESTIMATE, WHERE_POSSIBLE, FitOptions, per_period
from fastcred.tariff.tariff import AppliedTariff, Tariff, lean

View = Callable[[Block], Block]


class EstimatedTariff(NamedTuple):
    fitted: FittedFactors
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
    tariff = yield from start_tariff(options, outline, at)
    if tariff.tenure is not None:
        outline = replace(outline, factors={**outline.factors, TENURE: tenure.labels()})
    outline = replace(outline, excluded=tariff.development.excluded if tariff.development else ())
    applied = AppliedTariff(lean(outline), tariff)
    view = partial(_claims_rated, applied, target)
    surveys = {0: on(target, ask(summarise_portfolio)), 1: on(view, ask(partial(_survey, options)))}
    surveys[2] = ask(partial(_tally, options.factors, outline, applied, target))
    portfolio, found, tallies = (yield from together(surveys)).values()
    rated: PortfolioSums = found["portfolio"]
    _refuse_unusable(rated, options, outline)
    periods = found.get("periods")
    index, notes = _start_index(options, periods, rated, outline, at)
    estimate = index if isinstance(index, EstimatedIndex) else None
    tariff = replace(tariff, index=index.index if isinstance(index, EstimatedIndex) else index)
    forms = dict(options.forms)
    plans = [
        FactorPlan.of(name, outline.factors[name], tallies[name].rows, rated.contracts, forms.get(name))
        for name in options.factors
    ]
    effects = [effect for plan in plans for effect in plan.effects]
    giant = giant_weight(found["sizes"].rows)
    constant = usable_constant(rated) * rated.mean
    applied = replace(applied, tariff=tariff, relativities=multiplied(effects))
    start = Backfit(applied, effects, estimate, periods, rated.mean, constant, giant)
    fitted: Backfit = yield from on(view, start.run())
    if fitted.estimate is not None:
        tariff = yield from _with_estimate(tariff, fitted.estimate)
        notes += fitted.estimate.notes
    elif tariff.index is not None and rated.mean > 0 and 1 < len(periods.keys) <= MOST_ESTIMATED:
        notes += yield from on(view, _doubt_given(options, tariff.index, periods, fitted))
    notes += [*(note for plan in plans for note in plan.notes), *fitted.notes]
    factors = FittedFactors(tariff, plans, fitted.effects, periods)
    tariff = replace(tariff, factors=factors.relativities(fitted.effects))
    if cap is not None and not found["capped"].rows:
        notes += coded(
            "idle-cap", f"No single claim is above the cap of {figure(cap)}, so it changes nothing in this panel."
        )
    if cap is not None:
        tariff = replace(tariff, excess_load=max(tallies[None].rows / (rated.mean * rated.weight) - 1, 0.0))
    if tariff.excess_load and (loads := factors.afresh(free=False)):
        loaded = partial(_with_excess, fitted.applied, fitted.base_rate)
        ((loads, level),) = yield from fit_responses(loads, loaded, 1, fitted.constant)
        # The loads average 1, since the base rate has the book's.
        tariff = replace(
            tariff, loaded=factors.relativities([*fitted.effects, *loads], level / (1 + tariff.excess_load))
        )
    return EstimatedTariff(replace(factors, tariff=tariff), portfolio, notes)


def _with_excess(applied: AppliedTariff, base_rate: float, block: Block) -> tuple[Block, Floats, list[Floats]]:
    """The response is the excess on top of what is expected up to the cap, whose own noise is thus left out."""
    block = applied.counted(block)[0]
    expected = applied.weighed(block).by_part(applied.expected(block, base_rate))
    whole, kept = (each.by_part(totals_of(each), "claims") for each in (block, capped(applied.tariff.claim_cap, block)))
    return block, expected, [frozen(expected + whole - kept)]


def start_tariff(options: FitOptions, outline: Outline, at: Any) -> Estimation[Tariff]:
    """What needs no estimate: the cap, the periods' shares and where tenure counts from."""
    tariff, counts_tenure = Tariff(claim_cap=options.claim_cap), TENURE in set(options.factors) - set(outline.factors)
    if not (counts_tenure or options.development or options.exclude):
        return tariff
    periods = yield list_periods
    if not len(periods.keys):
        return tariff
    if counts_tenure and not outline.scale.ordered:
        raise DataError("The periods are labels with no order, so they show no tenure. Write them as numbers or dates.")
    timeline, _ = _timeline(periods, outline, at)
    development = Development.of(options, periods, timeline, outline)
    return replace(
        tariff, development=development if len(development.keys) else None, tenure=timeline if counts_tenure else None
    )


def _timeline(periods: PeriodTotals, outline: Outline, at: Any) -> tuple[Timeline, list[str]]:
    timeline, notes = Timeline.of(PeriodKeys(int(periods.keys[0]), periods.keys), outline)
    return timeline if at is None else timeline.at(at), notes


def _refuse_unusable(rated: PortfolioSums, options: FitOptions, outline: Outline) -> None:
    if not rated.observations:
        cause = "outside the periods that are excluded" if outline.excluded else "in any row"
        raise TooLittleData(f"Column {outline.claims!r} has no figure {cause}. Check the table.")
    if not rated.mean > 0 and (options.factors or options.claim_cap or options.index == ESTIMATE):
        raise TooLittleData(
            f"Column {outline.claims!r} averages {figure(rated.mean)}, and a tariff is a multiple of a positive "
            f"mean. Fit without {options.describe()}."
        )


def _start_index(
    options: FitOptions, periods: PeriodTotals | None, rated: PortfolioSums, outline: Outline, at: Any
) -> tuple[PeriodIndex | EstimatedIndex | None, list[str]]:
    given = options.index
    if periods is None:
        return None, []
    if not outline.scale.ordered:
        if given == WHERE_POSSIBLE and options.trend is None:
            return None, []
        raise DataError(
            "The periods are labels with no order, so they can have no index or trend. Write them as numbers or dates."
        )
    timeline, notes = _timeline(periods, outline, at)
    trend = None if options.trend is None else per_period(options.trend, timeline)
    if given in (ESTIMATE, WHERE_POSSIBLE):
        if rated.mean > 0 and len(periods.keys) <= MOST_ESTIMATED:
            return EstimatedIndex.flat(timeline, periods.keys, trend), notes
        cause = "the claims have no positive mean"
        if rated.mean > 0:
            cause = f"there are over {MOST_ESTIMATED} periods; group them with period_unit (--period-unit)"
        if given == ESTIMATE:
            raise DataError(f"The index cannot be estimated, because {cause}.")
        return PeriodIndex.of_rate(timeline, None, trend), notes + coded(
            "no-index", f"No index is estimated, because {cause}."
        )
    if isinstance(given, tuple):
        index = PeriodIndex.of_levels(timeline, given, periods.keys, trend)
        if trend is None and index.keys[-1] < timeline.priced:
            notes += coded(
                "index-ends",
                f"The index has no level for period {timeline.scale.label(timeline.priced)}, which is priced, so "
                "the last one stands. Add that period, or give a trend.",
            )
        return index, notes
    rate = None if given is None or given is False else per_period(given, timeline)
    return PeriodIndex.of_rate(timeline, rate, trend), notes


def _with_estimate(tariff: Tariff, estimate: EstimatedIndex) -> Estimation[Tariff]:
    """A period that was set aside with no claims counts as excluded."""
    index, keys, development = estimate.final(), estimate.index.keys, tariff.development
    if estimate.set_aside.any():
        development = development or Development.complete(index.timeline, (yield list_periods))
        development = development.with_shares(dict.fromkeys(keys[estimate.empty].tolist(), 0.0))
        development = replace(development, set_aside=frozen(keys[estimate.set_aside & ~estimate.empty]))
    return replace(tariff, index=index, development=development)


def _doubt_given(
    options: FitOptions, index: PeriodIndex, periods: PeriodTotals, fitted: Backfit
) -> Estimation[list[str]]:
    if isinstance(options.index, tuple):
        given = {index.timeline.scale.key(period): level for period, level in options.index}
        levels = np.array([given[key] for key in periods.keys.tolist()])
        return doubt_levels(levels, (yield from fitted.evidence())) if may_be_changes(levels) else []
    if index.source == "flat" and index.growth:
        return doubt_trend(index, periods.keys / index.timeline.step, (yield from fitted.evidence()))
    return []


def _claims_rated(applied: AppliedTariff, target: View, block: Block) -> Block:
    return target(capped(applied.tariff.claim_cap, applied.counted(block)[0]))


def _tally(factors: Sequence[str], outline: Outline, applied: AppliedTariff, target: View, block: Block) -> Summaries:
    """All claims with no cap; and by label of each factor, the number of parts, their weight and their claims."""
    block = target(applied.counted(block)[0])
    found, claims = Summaries(), block.by_part(totals_of(block), "claims")
    found[None], columns = _Count(claims.sum()), (None, block.by_part(block.weight), claims)
    for name in factors:
        codes, size = block.codes_by_part(name).astype(np.intp), len(outline.factors[name].labels)
        found[name] = _Count(np.array([np.bincount(codes, column, size) for column in columns], np.float64))
    return found


def _survey(options: FitOptions, block: Block) -> Summaries:
    found = Summaries(portfolio=summarise_portfolio(block), sizes=_Count(tally_sizes(block)))
    if options.has_index or options.trend is not None:
        found["periods"] = list_periods(block)
    if options.claim_cap is not None:
        found["capped"] = _Count(np.sum(single_claims_of(block).sizes >= options.claim_cap))
    return found
