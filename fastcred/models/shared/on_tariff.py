"""Estimate a tariff, and then a model on what it leaves."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Needs, Outline
from fastcred.core.passes import Estimation, ask, on
from fastcred.core.portfolio import TooLittleData, summarise_portfolio
from fastcred.core.rating_tables import Tables
from fastcred.models.shared.charts import Scene
from fastcred.models.shared.fit import Estimator, Fit
from fastcred.models.shared.members import Lacking
from fastcred.models.shared.observables import RATIO, Observable
from fastcred.models.shared.rules.pricing_rule import Facts
from fastcred.models.shared.tables import steps
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Floats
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
        if (target != RATIO and options.claim_cap) or (not scales and options.rescales):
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
        fitted, portfolio, notes = yield from estimate_tariff(self.options, outline, view, self.at)
        tariff = fitted.tariff
        # The trend lies beyond the rows, and must not turn a panel with no weights into one that has them.
        flat = tariff.index is not None and tariff.index.source == "flat"
        applied = (replace(tariff, index=None) if flat else tariff).applied_to(outline)
        excluded = tariff.development.excluded if tariff.development else ()
        seen = replace(outline, weighted=outline.weighted or applied.changes_weight, factors={}, excluded=excluded)
        experience: Fit
        try:
            preparing = self.model._prepare(seen, fitted)
            model, signals = yield from on(partial(applied.rescaled, keep_factors=True), preparing)
            with_signals = replace(applied, signals={name: own.applied_to(outline) for name, own in signals.items()})
            experience = yield from on(with_signals.rescaled, model._estimate(seen))
            used = experience._signals()
            tariff = replace(tariff, signals=tuple(each for each in signals.items() if each[0] in used))
        except TooLittleData:
            rescaled = yield from on(applied.rescaled, ask(summarise_portfolio))
            if not (tariff.factors and target == RATIO and rescaled.observations == rescaled.contracts > 1):
                raise
            experience = TariffAlone(portfolio=rescaled, collective_mean=rescaled.mean)
        return experience._on_tariff(tariff, portfolio, tuple(dict.fromkeys([*notes, *experience.notes])))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TariffAlone(Fit):
    """It stands in for any model's fit where the panel has factors, and only one period for each contract."""

    kind = "tariff alone"
    title = "The tariff alone"

    collective_mean: float

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            raise Lacking(f"This fit has no {name}: one period shows no experience. Fit to two periods or more.")

    def _facts(self) -> Facts:
        return [("Credibility", "none: one period shows no experience, so every contract pays the tariff")]

    def _tables(self, scene: Scene) -> Tables:
        return steps.flat(self.collective_mean, "One period showed no experience.")

    def _pricer(self, outline: Outline) -> Pricer:
        return lambda block: {
            "premium": np.full(block.contracts, self.collective_mean),
            "credibility": np.zeros(block.contracts),
        }

    def _contributions(self, block: Block, outline: Outline) -> Floats:
        return np.zeros(block.rows)
