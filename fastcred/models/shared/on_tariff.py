"""Estimate a tariff, and then a model on what it leaves."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from fastcred.core.outline import Needs, Outline
from fastcred.core.passes import Estimation, on
from fastcred.models.shared.fit import Estimator, Fit
from fastcred.models.shared.observables import RATIO, Observable
from fastcred.support.errors import DataError
from fastcred.tariff.estimation import estimate_tariff
from fastcred.tariff.options import WHERE_POSSIBLE, FitOptions


@dataclass(frozen=True)
class OnTariff(Estimator):
    model: Estimator
    options: FitOptions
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

    def _tariff_options(self) -> FitOptions:
        return replace(self.options, index=None) if self.options.index == WHERE_POSSIBLE else self.options

    def _estimate(self, outline: Outline) -> Estimation[Fit]:
        target = self._forecasts()
        target.require(outline)
        view = partial(target.applied_to, outline.counts)
        tariff, portfolio, notes = yield from estimate_tariff(self.options, outline, view, self.at)
        applied = tariff.applied_to(outline)
        # The trend lies beyond the rows, and must not turn a panel with no weights into one that has them.
        if tariff.index is not None and tariff.index.source == "flat":
            applied = replace(applied, index=None)
        seen = replace(outline, weighted=outline.weighted or applied.changes_weight, factors={})
        experience: Fit = yield from on(applied.rescaled, self.model._estimate(seen))
        return experience._on_tariff(tariff, portfolio, tuple(dict.fromkeys([*notes, *experience.notes])))
