"""Estimate a tariff, and then a model on what it leaves."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Needs, Outline
from fastcred.core.passes import Estimation, Summaries, Totals, ask, on, together
from fastcred.core.period_totals import PeriodTotals, list_periods
from fastcred.core.timeline import PeriodKeys, Timeline
from fastcred.models.shared.fit import Estimator
from fastcred.models.shared.observables import RATIO, Observable, require_single_claims, single_claims_of
from fastcred.models.shared.portfolio import PortfolioSums, TooLittleData, summarise_portfolio
from fastcred.models.shared.tariff.backfit import backfit
from fastcred.models.shared.tariff.effects import as_factor, plan_effects
from fastcred.models.shared.tariff.fit import Rescaling, TariffFit, capped
from fastcred.models.shared.tariff.index import MOST_ESTIMATED, PeriodIndex, first_guess
from fastcred.models.shared.tariff.options import ESTIMATE, TariffOptions
from fastcred.support.errors import DataError
from fastcred.support.wording import figure


@dataclass(frozen=True, eq=False)
class _Count(Totals):
    rows: Any


@dataclass(frozen=True)
class OnTariff(Estimator):
    model: Estimator
    options: TariffOptions
    #: Whether the index is the model's default, and so is left out where it cannot be estimated.
    by_default: bool = False
    #: The period that the model was told to price.
    at: Any = None

    def __post_init__(self) -> None:
        target, options = self.model._forecasts(), self.options
        # A function of the ratio does not scale with the tariff, as a sum over claims does.
        scales = target.source == "claims" or (target.source != "both" and target.definition == "identity")
        if (target != RATIO and options.claim_cap) or (not scales and (options.factors or options.has_index)):
            raise DataError(
                f"The target {target} does not go with {options.describe()}, which would change what it means. "
                "Put the amounts to be forecast in a column of their own, and fit to that."
            )

    def _name(self) -> str:
        return self.model._name()

    def _needs(self) -> Needs:
        return self.model._needs().union(Needs(factors=self.options.factors))

    def _forecasts(self) -> Observable:
        return self.model._forecasts()

    def _tariff_options(self) -> TariffOptions:
        return replace(self.options, index=None) if self.by_default else self.options

    def _estimate(self, outline: Outline) -> Estimation[TariffFit]:
        options, target, cap = self.options, self._forecasts(), self.options.claim_cap
        target.require(outline)
        if cap is not None:
            require_single_claims(outline, "claim_cap")
        view = partial(_claims_rated, cap, target, outline.counts)
        whole = on(partial(target.applied_to, outline.counts), ask(summarise_portfolio))
        portfolio, found = (
            yield from together({0: whole, 1: on(view, ask(partial(_survey, options, outline)))})
        ).values()
        rated: PortfolioSums = found["portfolio"]
        if not rated.observations:
            raise TooLittleData(f"Column {outline.claims!r} has no figure in any row. Check the table.")
        if not rated.mean > 0 and (options.factors or cap or (options.index == ESTIMATE and not self.by_default)):
            raise TooLittleData(
                f"Column {outline.claims!r} averages {figure(rated.mean)}, and a tariff is a multiple of a positive "
                f"mean. Fit without {options.describe()}."
            )
        index, notes = self._start_index(found.get("periods"), rated, outline)
        estimated = found["periods"] if index is not None and index.source == "estimated" else None
        rows = {name: found["rows", name].rows for name in options.factors}
        effects = [
            each for name in rows for each in plan_effects(name, outline.factors[name], rows[name], rated.contracts)
        ]
        effects, index = yield from on(view, backfit(effects, index, estimated, rated, _lean(outline)))
        factors = tuple(
            as_factor(name, outline.factors[name], rows[name], [each for each in effects if each.factor == name])
            for name in rows
        )
        relativities = {factor.name: factor.look_up(outline.factors[factor.name])[0] for factor in factors}
        # The trend lies beyond the rows, and must not turn a panel with no weights into one that has them.
        past = index if index is not None and index.source != "flat" else None
        rescale = Rescaling(_lean(outline), relativities, past, cap)
        inner_outline = replace(outline, weighted=outline.weighted or rescale.changes_weight, factors={})
        inner = yield from on(rescale, self.model._estimate(inner_outline))
        if cap is not None and not found["capped"].rows:
            notes.append(f"No single claim is above the cap of {figure(cap)}, so it changes nothing in this panel.")
        return TariffFit(
            portfolio=portfolio,
            notes=tuple(dict.fromkeys([*notes, *inner.notes])),
            experience_fit=inner,
            claim_cap=cap,
            excess_load=0.0 if cap is None else max(portfolio.mean / rated.mean - 1, 0.0),
            _factors=factors,
            _index=index,
        )

    def _start_index(
        self, periods: PeriodTotals | None, rated: PortfolioSums, outline: Outline
    ) -> tuple[PeriodIndex | None, list[str]]:
        given, trend = self.options.index, self.options.trend
        if periods is None:
            return None, []
        if not outline.scale.ordered:
            if self.by_default and trend is None:
                return None, []
            raise DataError(
                "The periods are labels with no order, so they can have no index or trend. "
                "Write them as numbers or dates."
            )
        timeline, notes = Timeline.of(PeriodKeys(int(periods.keys[0]), periods.keys), outline.scale)
        timeline = timeline if self.at is None else timeline.at(self.at)
        if given == ESTIMATE:
            if rated.mean > 0 and len(periods.keys) <= MOST_ESTIMATED:
                return first_guess(timeline, periods, trend), notes
            cause = "the claims have no positive mean"
            if rated.mean > 0:
                cause = f"there are over {MOST_ESTIMATED} periods; group them with period_unit (--period-unit)"
            if not self.by_default:
                raise DataError(f"The index cannot be estimated, because {cause}.")
            notes.append(f"No index is estimated, because {cause}.")
        if isinstance(given, tuple):
            index = PeriodIndex.of_levels(timeline, given, periods.keys, trend)
            if trend is None and index.keys[-1] < timeline.priced:
                notes.append(
                    f"The index has no level for period {timeline.scale.label(timeline.priced)}, which is priced, so "
                    "the last one stands. Add that period, or give a trend."
                )
            return index, notes
        return PeriodIndex.of_rate(timeline, given if isinstance(given, float) else None, trend), notes


def _lean(outline: Outline) -> Outline:
    """Without the tables of labels, which would go to every worker with every pass."""
    return replace(outline.narrowed([])[0], factors={})


def _claims_rated(cap: float | None, target: Observable, counts: str | None, block: Block) -> Block:
    return target.applied_to(counts, capped(cap, block))


def _survey(options: TariffOptions, outline: Outline, block: Block) -> Summaries:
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
