"""A model's fit on top of a tariff."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fastcred.core.block import Block, SingleClaims
from fastcred.core.outline import Needs, Outline
from fastcred.core.rating_tables import Tables
from fastcred.models.shared.charts import MOST_COLUMNS, Chart, LineChart, Scene
from fastcred.models.shared.fit import Facts, Fit
from fastcred.models.shared.observables import Observable, require_single_claims, single_claims_of
from fastcred.models.shared.tariff.backfit import totals_of, with_totals
from fastcred.models.shared.tariff.factors import Factor
from fastcred.models.shared.tariff.index import PeriodIndex
from fastcred.models.shared.tariff.tables import tariff_tables
from fastcred.panel.engine.intervals import Errors
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError, collected_warnings, once
from fastcred.support.wording import figure, first_few
from fastcred_kernels.covariances import add_items

_LEVELS_SHOWN = 6


def capped(cap: float | None, block: Block) -> Block:
    """The block with each single claim counted up to the cap."""
    if cap is None:
        return block
    (offsets, sizes), excess, totals = single_claims_of(block), np.empty(block.rows), totals_of(block)
    add_items(offsets, frozen(np.maximum(sizes - cap, 0.0)), frozen(np.ones(block.rows)), excess)
    # Where the two tables disagree, the excess must not take a total below zero.
    block = with_totals(block, frozen(totals - np.minimum(excess, np.maximum(totals, 0.0))), block.given_weight)
    return replace(block, single_claims=SingleClaims(offsets, frozen(np.minimum(sizes, cap))))


@dataclass(frozen=True, eq=False)
class Rescaling:
    """Gives a block the weights of the tariff, so that a model sees what the tariff leaves to explain."""

    outline: Outline
    #: By factor: the relativity of each code.
    relativities: dict[str, Floats]
    index: PeriodIndex | None
    claim_cap: float | None

    @property
    def changes_weight(self) -> bool:
        index = self.index
        return bool(self.relativities or (index and (index.earlier_growth or index.growth or len(index.keys) > 1)))

    def __call__(self, block: Block) -> Block:
        block = capped(self.claim_cap, block)
        if self.changes_weight:
            weight = block.weight * (1.0 if self.index is None else self.index.of_rows(block, self.outline))
            for name, relativities in self.relativities.items():
                weight *= relativities.take(block.factors[name])
            block = with_totals(block, totals_of(block), frozen(weight))
        return replace(block, factors={}, next_factors={})


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TariffFit(Fit):
    """Any attribute that this fit lacks is that of `experience_fit`."""

    kind = "tariff"

    #: The model's own fit: to capped claims, per unit of weight × relativities × index.
    experience_fit: Fit
    claim_cap: float | None
    #: All claims over capped claims, less 1.
    excess_load: float
    _factors: tuple[Factor, ...]
    _index: PeriodIndex | None

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "experience_fit":
            raise AttributeError(name)
        return getattr(self.experience_fit, name)

    @property
    def title(self) -> str:  # type: ignore[override]
        return self.experience_fit.title + (", with rating factors" if self._factors else "")

    @property
    def base_rate(self) -> float:
        """The tariff of the period priced, where every relativity is 1. It includes the load."""
        level = 1.0 if self._index is None else self._index.at(np.array([self._index.timeline.priced]))[0]
        return float(self.experience_fit._typical_premium() * level * (1 + self.excess_load))

    @property
    def index(self) -> Any:
        """A pandas series of the level by period, up to the one priced. None if there is no index or trend."""
        import pandas

        if self._index is None:
            return None
        keys = self._keys()
        labels = pandas.Index([self._index.timeline.scale.label(key) for key in keys], name="period")
        return pandas.Series(self._index.at(keys), labels, name="level")

    def relativities(self, factor: str) -> Any:
        """A pandas frame of the factor's labels as text, each one's `relativity` and its `credibility`.

        For a number with a curve it has the knots instead, between which the relativity is interpolated.
        """
        for known in self._factors:
            if known.name == factor:
                return known.frame()
        raise DataError(f"The fit has no factor {factor!r}. Its factors are {[known.name for known in self._factors]}.")

    def at(self, when: Any) -> Self:
        """The same fit, pricing another period."""
        return self._moved_to(when)

    def _retimed(self, when: Any) -> Self:
        index = self._index
        if index is not None and not isinstance(when, dict):
            index = replace(index, timeline=index.timeline.at(when))
        return replace(self, experience_fit=self.experience_fit._retimed(when), _index=index)

    def _minds_time(self) -> bool:
        return self._index is not None or self.experience_fit._minds_time()

    def _keys(self) -> Array:
        assert self._index is not None
        timeline, keys = self._index.timeline, self._index.keys
        keys = keys if len(keys) > 1 else np.arange(timeline.last, timeline.first - 1, -timeline.step)[:1000]
        return np.union1d(keys[(keys >= timeline.first) & (keys <= timeline.last)], [timeline.priced])

    def _needs(self) -> Needs:
        return self.experience_fit._needs().union(Needs(factors=tuple(factor.name for factor in self._factors)))

    def _forecasts(self) -> Observable:
        return self.experience_fit._forecasts()

    def _typical_premium(self) -> float:
        return self.base_rate

    def _facts(self) -> Facts:
        facts = [("Base rate", figure(self.base_rate))]
        facts += [(f"Relativities of {factor.name}", factor.describe()) for factor in self._factors]
        if (index := self._index) is not None:
            keys, label = self._keys(), index.timeline.scale.label
            keys = np.append(keys[:-_LEVELS_SHOWN][:1], keys[-_LEVELS_SHOWN:])
            levels = ", ".join(f"{label(key)}: {level:.3f}" for key, level in zip(keys, index.at(keys), strict=True))
            facts.append((f"Index, {index.source}", levels))
            facts.append(("Level priced", f"that of period {label(index.timeline.priced)}"))
            if index.keys[-1] < index.timeline.priced:
                facts.append(("Trend", f"{index.growth:+.2%} a period" if index.growth else "none"))
        if self.claim_cap is not None:
            facts += [("Cap on each claim", figure(self.claim_cap)), ("Load for the excess", f"{self.excess_load:.2%}")]
        inner = [(f"  {name}", value) for name, value in self.experience_fit._facts()]
        return [*facts, ("Experience on top of the tariff", ""), *inner]

    def _tables(self, scene: Scene) -> Tables:
        inner = self.experience_fit
        model, rate = inner._tables(replace(scene, portfolio=inner.portfolio)), inner._typical_premium()
        return tariff_tables(model, self._factors, self._index, self.claim_cap, load=self.excess_load, model_rate=rate)

    def _charts(self, scene: Scene) -> dict[str, Chart]:
        charts = self.experience_fit._charts(replace(scene, portfolio=self.experience_fit.portfolio))
        for place, factor in enumerate(self._factors[:MOST_COLUMNS]):
            charts[f"relativities:{factor.name}" if place else "relativities"] = factor.chart()
        if self._index is not None:
            keys, timeline = self._keys(), self._index.timeline
            charts["index"] = LineChart(
                "Index by period",
                "The level of the same contracts' claims. Premiums are at the level of the period priced.",
                "Index",
                keys.astype(np.float64),
                self._index.at(keys),
                "Period",
                "Level",
                marks={"The period priced": timeline.priced},
                periods=(timeline.scale.label, timeline.step),
            )
        return charts

    def _prepare(self, outline: Outline) -> tuple[Rescaling, Callable[[Block], dict[str, Floats]]]:
        """How to rescale a block, and by contract, what the model's premium is then multiplied by."""
        if self.claim_cap is not None:
            require_single_claims(outline, "This fit caps each claim, so it")
        found = {factor.name: factor.look_up(outline.factors[factor.name]) for factor in self._factors}
        tell = once()

        def multipliers(block: Block) -> dict[str, Floats]:
            parts = {}
            for name, (relativities, unseen) in found.items():
                codes, labels = block.next_factors[name], outline.factors[name].labels
                parts[f"Relativity of {name}"] = relativities.take(codes)
                met = [each[unseen[each]] for each in (codes, block.factors[name])] if unseen.any() else []
                if any(map(len, met)):
                    shown = first_few(
                        [repr(label) for label in labels.take(np.unique(np.concatenate(met))[:3]).to_pylist()]
                    )
                    tell(
                        name,
                        f"The fit never saw some labels of the factor {name!r}, such as {shown}. "
                        "Their relativity is 1.",
                    )
                if codes.min(initial=0) < 0:
                    tell(
                        (name,),
                        f"New business has no value of the factor {name!r}, so its relativity is 1. "
                        "Give it in the renewals.",
                    )
            if self._index is not None:
                parts["Index"] = self._index.at(self._index.timeline.priced_for(block, outline, tell))
            if self.claim_cap is not None:
                parts["Load for the excess"] = np.full(block.contracts, 1 + self.excess_load)
            return parts

        relativities = {name: table for name, (table, _) in found.items()}
        return Rescaling(outline, relativities, self._index, self.claim_cap), multipliers

    def _pricer(self, outline: Outline) -> Pricer:
        (rescale, multipliers), inner = self._prepare(outline), self.experience_fit._pricer(outline)
        typical = self.experience_fit._typical_premium()
        varies = self.experience_fit._needs() != Needs() or self.experience_fit._minds_time()

        def price(block: Block) -> dict[str, Floats]:
            scale, rescaled = _product(multipliers(block), block), rescale(block)
            columns = dict(inner(rescaled))
            premium = columns.pop("premium")
            # Only a model with groups, regressors or a trend charges newcomers differently.
            base = inner(rescaled.without_rows())["premium"] if varies else np.full(block.contracts, typical)
            base = np.where(base > 0, base, typical if typical > 0 else 1.0)
            return {"premium": premium * scale, "tariff": base * scale, "experience": premium / base, **columns}

        return price

    def _errors(self, outline: Outline) -> Errors:
        (rescale, multipliers), inner = self._prepare(outline), self.experience_fit._errors(outline)

        def errors(block: Block, columns: Mapping[str, Floats]) -> Floats:
            with collected_warnings():
                scale = _product(multipliers(block), block)
            return inner(rescale(block), {**columns, "premium": columns["premium"] / scale}) * scale**2

        return errors

    def _contributions(self, block: Block, outline: Outline) -> Floats:
        rescale, multipliers = self._prepare(outline)
        with collected_warnings():
            scale = _product(multipliers(block), block)
        return self.experience_fit._contributions(rescale(block), outline) * scale[block.owner]

    def _base_parts(self, block: Block, outline: Outline) -> dict[str, Floats]:
        rescale, multipliers = self._prepare(outline)
        with collected_warnings():
            (base,) = self.experience_fit._base_parts(rescale(block), outline).values()
            return {"Collective mean": base, **multipliers(block)}


def _product(parts: dict[str, Floats], block: Block) -> Floats:
    scale = np.ones(block.contracts)
    for part in parts.values():
        scale *= part
    return scale
