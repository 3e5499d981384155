"""Price with a tariff and a model of the experience together."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Needs, Outline
from fastcred.core.rating_tables import Tables
from fastcred.models.shared.charts import Chart, Scene
from fastcred.models.shared.rules.pricing_rule import Facts, PricingRule
from fastcred.models.shared.rules.tariff_summary import tariff_charts, tariff_facts
from fastcred.models.shared.rules.tariff_tables import tariff_tables
from fastcred.panel.engine.intervals import Errors
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Floats
from fastcred.support.errors import code_of, once
from fastcred.support.wording import figure
from fastcred.tariff.doubtful_labels import review_priced
from fastcred.tariff.tariff import Tariff


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TariffRule(PricingRule):
    """The model prices a history as the tariff rescales it, and the tariff then multiplies the model's premium."""

    tariff: Tariff
    experience: PricingRule

    def _needs(self) -> Needs:
        return self.experience._needs().union(Needs(factors=self.tariff.columns))

    def _minds_time(self) -> bool:
        return bool(self.tariff.index or self.tariff.tenure) or self.experience._minds_time()

    def _typical_premium(self) -> float:
        return float(self.experience._typical_premium() * self.tariff.priced_level)

    def _facts(self) -> Facts:
        return [
            ("Base rate", figure(self._typical_premium())),
            *tariff_facts(self.tariff),
            ("Experience on top of the tariff", ""),
            *((f"  {name}", value) for name, value in self.experience._facts()),
        ]

    def _tables(self, scene: Scene) -> Tables:
        signals = tuple(name for name, _ in self.tariff.signals)
        model = self.experience._tables(replace(scene, portfolio=self.experience.portfolio, signals=signals))
        return tariff_tables(model, self.tariff, self.experience._typical_premium())

    def _charts(self, scene: Scene) -> dict[str, Chart]:
        return self.experience._charts(replace(scene, portfolio=self.experience.portfolio)) | tariff_charts(self.tariff)

    def _pricer(self, outline: Outline) -> Pricer:
        tariff, inner, tell = self.tariff.applied_to(outline), self.experience._pricer(outline), once()
        typical = self.experience._typical_premium()
        factors = [
            (each, outline.factors[each.name]) for each in self.tariff.factors if each.name in self.tariff.columns
        ]
        reviews = {each.name: partial(review_priced, each, given, each.look_up(given)[1]) for each, given in factors}
        varies = self.experience._needs() != Needs() or self.experience._minds_time()

        def price(block: Block) -> dict[str, Floats]:
            for name, review in reviews.items():
                for note in review(block):
                    tell((name, code_of(note)), note)
            scale, rescaled = _product(tariff.multipliers(block, outline, tell), block), tariff.rescaled(block)
            columns = dict(inner(rescaled))
            premium = columns.pop("premium")
            # Only a model with groups, regressors or a trend charges newcomers differently.
            base = inner(rescaled.without_rows())["premium"] if varies else np.full(block.contracts, typical)
            base = np.where(base > 0, base, typical if typical > 0 else 1.0)
            return {"premium": premium * scale, "tariff": base * scale, "experience": premium / base, **columns}

        return price

    def _errors(self, outline: Outline) -> Errors:
        tariff, inner = self.tariff.applied_to(outline), self.experience._errors(outline)

        def errors(block: Block, columns: Mapping[str, Floats]) -> Floats:
            scale = _product(tariff.multipliers(block, outline), block)
            return inner(tariff.rescaled(block), {**columns, "premium": columns["premium"] / scale}) * scale**2

        return errors

    def _contributions(self, block: Block, outline: Outline) -> Floats:
        tariff = self.tariff.applied_to(outline)
        scale = _product(tariff.multipliers(block, outline), block)
        contributions = np.zeros(block.rows)
        contributions[tariff.counted(block)[1]] = self.experience._contributions(tariff.rescaled(block), outline)
        return contributions * scale[block.owner]

    def _base_parts(self, block: Block, outline: Outline) -> dict[str, Floats]:
        tariff = self.tariff.applied_to(outline)
        (base,) = self.experience._base_parts(tariff.rescaled(block), outline).values()
        return {"Collective mean": base, **tariff.multipliers(block, outline)}

    def _actual_and_expected(self, block: Block, outline: Outline) -> tuple[Floats, Floats]:
        tariff, found = self.tariff.applied_to(outline), np.zeros((2, block.rows))
        found[:, tariff.counted(block)[1]] = self.experience._actual_and_expected(tariff.rescaled(block), outline)
        return found[0], found[1]

    def _plan_figures(self, block: Block, outline: Outline) -> list[dict[str, Any]]:
        return self.experience._plan_figures(self.tariff.applied_to(outline).rescaled(block), outline)

    def _in_hindsight(self, block: Block, outline: Outline) -> Floats:
        tariff = self.tariff.applied_to(outline)
        premiums = self.experience._pricer(outline)(tariff.rescaled(block))["premium"] * (1 + self.tariff.excess_load)
        loaded = replace(tariff, relativities=tariff.loaded or tariff.relativities)
        return premiums[block.owner] * loaded.expected(tariff.as_rated(block)) / block.weight


def _product(parts: dict[str, Floats], block: Block) -> Floats:
    scale = np.ones(block.contracts)
    for part in parts.values():
        scale *= part
    return scale
