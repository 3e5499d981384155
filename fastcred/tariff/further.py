"""Fit the tariff's factors to more than its claims: to the excess over a cap, or to an experience plan's signals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import FactorLabels
from fastcred.core.passes import Estimation, on
from fastcred.core.period_totals import PeriodTotals
from fastcred.support.arrays import Floats, frozen
from fastcred.tariff.backfit import Responses, fit_responses
from fastcred.tariff.effects import Effect, LabelEffect, as_relativities
from fastcred.tariff.index import PeriodIndex
from fastcred.tariff.relativities import Relativities
from fastcred.tariff.tariff import Tariff

#: The name under which the period serves as a factor. No column can have it.
_PERIOD = ""


@dataclass(frozen=True, eq=False)
class FittedFactors:
    """What the estimation of a tariff leaves for further ones. The default stands for a fit with no tariff."""

    tariff: Tariff = field(default_factory=Tariff)
    #: By factor: its labels, and the number of rows of each.
    labels: Mapping[str, tuple[FactorLabels, Floats]] = field(default_factory=dict)
    effects: Sequence[Effect] = ()
    periods: PeriodTotals | None = None

    def relativities(self, effects: Sequence[Effect]) -> tuple[Relativities, ...]:
        return tuple(
            as_relativities(name, *labels, [effect for effect in effects if effect.factor == name])
            for name, labels in self.labels.items()
        )

    def fit(
        self, responses: Responses, count: int, constant: float, more: Sequence[Effect] = ()
    ) -> Estimation[list[tuple[list[Effect], float]]]:
        """As `fit_responses`, starting from no effect beyond the tariff's. `more` are of factors that it lacks."""
        effects = [effect.blank() for effect in self.effects if effect.is_used]
        return fit_responses([*effects, *more], responses, count, constant)

    def fit_tariffs(
        self, responses: Responses, count: int, constant: float, more: Sequence[Effect]
    ) -> Estimation[list[tuple[Tariff, list[Effect], float]]]:
        """For each response: a tariff that multiplies this one, with an index if this has one; `more`; a level."""
        index, periods = self.tariff.index, self.periods
        view: Callable[[Block], Block] = replace
        if index is not None and periods is not None and (len(index.keys) > 1 or index.earlier_growth):
            more, view = [*more, LabelEffect.of(_PERIOD, len(periods.keys))], partial(_with_period, periods)
        tariffs = []
        for effects, level in (yield from on(view, self.fit(responses, count, constant, more))):
            own = Tariff(tuple(each for each in self.relativities(effects) if each.matters), tenure=self.tariff.tenure)
            if index and periods and effects[-1].factor == _PERIOD and np.ptp(levels := effects[-1].relativities):
                own = replace(own, index=PeriodIndex(index.timeline, "given", periods.keys, frozen(levels)))
            tariffs.append((own, [each for each in effects if each.factor not in (_PERIOD, *self.labels)], level))
        return tariffs


def _with_period(periods: PeriodTotals, block: Block) -> Block:
    block, places = periods.listed(block)
    return replace(block, factors={**block.factors, _PERIOD: places})
