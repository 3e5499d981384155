"""A fitted tariff, and how it is applied to a panel's rows and to the period that is priced."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fastcred.core.block import Block
from fastcred.core.child_table import Parts
from fastcred.core.claims import capped, require_single_claims, totals_of, with_totals
from fastcred.core.outline import TENURE, Outline
from fastcred.core.timeline import Timeline
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError
from fastcred.tariff import tenure
from fastcred.tariff.development import Development
from fastcred.tariff.index import PeriodIndex
from fastcred.tariff.relativities import Relativities

#: Is given a key and a warning, and issues each key's warning once.
Tell = Callable[[Any, str], None]


@dataclass(frozen=True, eq=False)
class Tariff:
    """A row's expected claims are a base rate × its weight × its period's level × the relativity of each factor."""

    factors: tuple[Relativities, ...] = ()
    index: PeriodIndex | None = None
    claim_cap: float | None = None
    #: All claims over capped claims, less 1.
    excess_load: float = 0.0
    development: Development | None = None
    #: Only if the factor `tenure` is worked out from the rows, and is no column.
    tenure: Timeline | None = None
    #: Under a cap, `factors` are for the capped claims of the history, and these for the period priced.
    loaded: tuple[Relativities, ...] = ()
    #: By signal of an experience plan: what its expected value is multiplied by, beyond this tariff.
    signals: tuple[tuple[str, "Tariff"], ...] = ()
    #: A fit of release 0.1 rates a period by its heaviest label.
    by_parts: bool = True

    @property
    def priced_factors(self) -> tuple[Relativities, ...]:
        """With each class's own load for the excess, if there is one."""
        return self.loaded or self.factors

    @property
    def columns(self) -> tuple[str, ...]:
        """The factors that a panel must have."""
        return tuple(factor.name for factor in self.factors if not (self.tenure and factor.name == TENURE))

    @property
    def priced_level(self) -> float:
        """The index of the period priced, with the load."""
        return (1.0 if self.index is None else self.index.priced_level) * (1 + self.excess_load)

    def at(self, when: Any) -> "Tariff":
        """For another period. A dict holds the values of a model's regressors, and leaves the period as it is."""
        if isinstance(when, dict):
            return self
        index = self.index and replace(self.index, timeline=self.index.timeline.within_reach(when))
        return replace(self, index=index, tenure=self.tenure and self.tenure.within_reach(when))

    def applied_to(self, outline: Outline) -> "AppliedTariff":
        if self.claim_cap is not None:
            require_single_claims(outline, "This fit caps each claim, so it")
        if TENURE in self.columns and TENURE not in outline.factors:
            raise DataError(f"The fit read the factor {TENURE!r} from a column, and this panel has none. Add it.")
        return AppliedTariff(
            lean(outline),
            replace(self, factors=(), loaded=(), signals=()),
            {each.name: self._look_up(each, outline) for each in self.factors},
            {each.name: self._look_up(each, outline) for each in self.loaded},
            {name: own.applied_to(outline) for name, own in self.signals},
        )

    def _look_up(self, factor: Relativities, outline: Outline) -> Floats:
        own = factor.name in self.columns
        return (factor.look_up(outline.factors[factor.name]) if own else tenure.look_up(factor))[0]


@dataclass(frozen=True, eq=False)
class AppliedTariff:
    """A tariff in terms of one panel's codes and periods."""

    outline: Outline
    #: Without its factors, whose tables of labels would go to every worker with every pass.
    tariff: Tariff
    #: By factor: the relativity of each code.
    relativities: Mapping[str, Floats] = field(default_factory=dict)
    #: As in the tariff.
    loaded: Mapping[str, Floats] = field(default_factory=dict)
    signals: Mapping[str, "AppliedTariff"] = field(default_factory=dict)

    @property
    def changes_weight(self) -> bool:
        index, development = self.tariff.index, self.tariff.development
        return bool(self.relativities or (index and index.varies) or (development and development.scales_claims))

    def as_rated(self, block: Block) -> Block:
        """With the factor tenure if it is used, and with parts only if they are."""
        if not self.tariff.by_parts:
            block = replace(block, parts=None, next_parts=None)
        return block if self.tariff.tenure is None else tenure.with_tenure(self.tariff.tenure, block, self.outline)

    def counted(self, block: Block) -> tuple[Block, Array | slice]:
        """The rows of the periods that are not excluded, with all factors, and their places in the block."""
        block, development = self.as_rated(block), self.tariff.development
        if development is None or not development.excluded:
            return block, slice(None)
        return block.listing_rows(development.of_rows(block, self.outline) > 0)

    def expected(self, block: Block, base_rate: float = 1.0) -> Floats:
        """By row: the claims that the tariff expects to be known, up to any cap. The block has all factors."""
        expected, index, development = block.weight * base_rate, self.tariff.index, self.tariff.development
        if index is not None:
            expected *= index.of_rows(block, self.outline)
        if development is not None and development.scales_claims:
            shares = development.of_rows(block, self.outline)
            expected *= np.where(shares > 0, shares, 1.0)
        split = block.parts.factors if block.parts else {}
        for name, relativities in self.relativities.items():
            if name not in split:
                expected *= relativities.take(block.factors[name])
        return frozen(expected * block.parts.summed(self._mix(block.parts)) if block.parts else expected)

    def weighed(self, block: Block) -> Block:
        """The block with each part's share of what is expected, in place of its share of the weight."""
        parts = block.parts
        return replace(block, parts=parts.changed(share=parts.shares_of(self._mix(parts)))) if parts else block

    def _mix(self, parts: Parts) -> Floats:
        mix = parts.columns["share"]
        for name, codes in parts.factors.items():
            mix = mix * self.relativities[name].take(codes) if name in self.relativities else mix
        return mix

    def rescaled(self, block: Block, *, keep_factors: bool = False) -> Block:
        """The block as a model sees it: with capped claims, and with what the tariff expects as the weight."""
        block = capped(self.tariff.claim_cap, self.counted(block)[0])
        if self.changes_weight:
            block = with_totals(block, totals_of(block), self.expected(block))
        block = self.weighed(block) if keep_factors or self.signals else block
        weights = {name: own.expected(block) for name, own in self.signals.items()}
        block = block if keep_factors else replace(block, factors={}, parts=None)
        return replace(block, next_factors={}, next_parts=None, signal_weights=weights)

    def multipliers(self, block: Block, outline: Outline, tell: Tell | None = None) -> dict[str, Floats]:
        """By contract, for the period priced: each relativity, the index and the load, under their headings."""
        parts, block, index = {}, self.as_rated(block), self.tariff.index
        mix = block.next_parts
        for name, relativities in (self.loaded or self.relativities).items():
            found = parts[f"Relativity of {name}"] = relativities.take(block.next_factors[name])
            if mix and name in mix.factors:  # the mean over the parts, each weighted by the factors before this one
                before, mix = mix, mix.changed(share=mix.columns["share"] * relativities.take(mix.factors[name]))
                weight, rated = (each.summed(each.columns["share"]) for each in (before, mix))
                np.divide(rated, weight, out=found, where=weight > 0)
        if index is not None:
            priced = index.timeline.priced_for(block, outline, tell)
            parts["Index"] = index.priced_at(priced, named=outline.forecast_period is not None)
        if self.tariff.claim_cap is not None:
            parts["Load for the excess"] = np.full(block.contracts, 1 + self.tariff.excess_load)
        return parts


def lean(outline: Outline) -> Outline:
    """Without the tables of labels, which would go to every worker with every pass."""
    return replace(outline.narrowed([])[0], factors={})
