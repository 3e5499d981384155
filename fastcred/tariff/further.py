"""Fit the tariff's factors to more than its claims: to the excess over a cap, or to an experience plan's signals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from fastcred.core.block import Block
from fastcred.core.passes import Estimation, on
from fastcred.core.period_totals import PeriodTotals
from fastcred.support.arrays import frozen
from fastcred.tariff.backfit import Responses, fit_responses
from fastcred.tariff.effects import Effect, FixedEffect, LabelEffect
from fastcred.tariff.forms import FactorPlan
from fastcred.tariff.index import PeriodIndex
from fastcred.tariff.relativities import Relativities
from fastcred.tariff.tariff import Tariff

#: The name under which the period serves as a factor. No column can have it.
_PERIOD = ""


@dataclass(frozen=True, eq=False)
class FittedFactors:
    """What the estimation of a tariff leaves for further ones. The default stands for a fit with no tariff."""

    tariff: Tariff = field(default_factory=Tariff)
    plans: Sequence[FactorPlan] = ()
    effects: Sequence[Effect] = ()
    periods: PeriodTotals | None = None

    def relativities(self, effects: Sequence[Effect], level: float = 1.0) -> tuple[Relativities, ...]:
        """The level goes to the first factor whose relativities are not fixed."""
        first = next((plan for plan in self.plans if not isinstance(plan.effects[0], FixedEffect)), None)
        return tuple(plan.relativities(_of(plan, effects), level if plan is first else 1.0) for plan in self.plans)

    def afresh(self, *, free: bool) -> list[Effect]:
        return [each for plan in self.plans for each in plan.afresh(_of(plan, self.effects), free=free)]

    def fit_tariffs(
        self, responses: Responses, count: int, constant: float, more: Sequence[Effect]
    ) -> Estimation[list[tuple[Tariff, list[Effect], float]]]:
        """For each response: a tariff that multiplies this one, with an index if this has one; `more`; a level."""
        index, periods = self.tariff.index, self.periods
        others = {each.factor for each in more}
        view: Callable[[Block], Block] = replace
        if index is not None and periods is not None and (len(index.keys) > 1 or index.earlier_growth):
            more, view = [*more, LabelEffect.of(_PERIOD, len(periods.keys))], partial(_with_period, periods)
        tariffs = []
        for effects, level in (
            yield from on(view, fit_responses([*self.afresh(free=True), *more], responses, count, constant))
        ):
            factors = (plan.relativities(_of(plan, effects), counted=False) for plan in self.plans)
            own = Tariff(tuple(each for each in factors if each.matters), tenure=self.tariff.tenure)
            if index and periods and effects[-1].factor == _PERIOD and np.ptp(levels := effects[-1].relativities):
                own = replace(own, index=PeriodIndex(index.timeline, "given", periods.keys, frozen(levels)))
            tariffs.append((own, [each for each in effects if each.factor in others], level))
        return tariffs


def _of(plan: FactorPlan, effects: Sequence[Effect]) -> list[Effect]:
    return [effect for effect in effects if effect.factor == plan.name]


def _with_period(periods: PeriodTotals, block: Block) -> Block:
    block, places = periods.listed(block)
    return replace(block, factors={**block.factors, _PERIOD: places})
