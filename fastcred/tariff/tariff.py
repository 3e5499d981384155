"""A fitted tariff, and how it is applied to a panel's rows and to the period that is priced."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fastcred.core.block import Block
from fastcred.core.claims import capped, require_single_claims, totals_of, with_totals
from fastcred.core.outline import TENURE, Outline
from fastcred.core.timeline import Timeline
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError, Note
from fastcred.support.wording import first_few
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
        found = {factor.name: self._look_up(factor, outline) for factor in self.factors}
        return AppliedTariff(
            lean(outline),
            replace(self, factors=(), loaded=(), signals=()),
            {name: relativities for name, (relativities, _) in found.items()},
            {name: unseen for name, (_, unseen) in found.items() if name in self.columns},
            {factor.name: self._look_up(factor, outline)[0] for factor in self.loaded},
            {name: own.applied_to(outline) for name, own in self.signals},
        )

    def _look_up(self, factor: Relativities, outline: Outline) -> tuple[Floats, Array]:
        return factor.look_up(outline.factors[factor.name]) if factor.name in self.columns else tenure.look_up(factor)


@dataclass(frozen=True, eq=False)
class AppliedTariff:
    """A tariff in terms of one panel's codes and periods."""

    outline: Outline
    #: Without its factors, whose tables of labels would go to every worker with every pass.
    tariff: Tariff
    #: By factor: the relativity of each code, and whether each code is of a label that the fit never saw.
    relativities: Mapping[str, Floats] = field(default_factory=dict)
    unseen: Mapping[str, Array] = field(default_factory=dict)
    #: As in the tariff.
    loaded: Mapping[str, Floats] = field(default_factory=dict)
    signals: Mapping[str, "AppliedTariff"] = field(default_factory=dict)

    @property
    def changes_weight(self) -> bool:
        index, development = self.tariff.index, self.tariff.development
        return bool(self.relativities or (index and index.varies) or (development and development.scales_claims))

    def with_tenure(self, block: Block) -> Block:
        return block if self.tariff.tenure is None else tenure.with_tenure(self.tariff.tenure, block, self.outline)

    def counted(self, block: Block) -> tuple[Block, Array | slice]:
        """The rows of the periods that are not excluded, with all factors, and their places in the block."""
        block, development = self.with_tenure(block), self.tariff.development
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
        for name, relativities in self.relativities.items():
            expected *= relativities.take(block.factors[name])
        return frozen(expected)

    def rescaled(self, block: Block, *, keep_factors: bool = False) -> Block:
        """The block as a model sees it: with capped claims, and with what the tariff expects as the weight."""
        block = capped(self.tariff.claim_cap, self.counted(block)[0])
        if self.changes_weight:
            block = with_totals(block, totals_of(block), self.expected(block))
        weights = {name: own.expected(block) for name, own in self.signals.items()}
        return replace(block, factors=block.factors if keep_factors else {}, next_factors={}, signal_weights=weights)

    def multipliers(self, block: Block, outline: Outline, tell: Tell | None = None) -> dict[str, Floats]:
        """By contract, for the period priced: each relativity, the index and the load, under their headings."""
        parts, block, index = {}, self.with_tenure(block), self.tariff.index
        for name, relativities in (self.loaded or self.relativities).items():
            parts[f"Relativity of {name}"] = relativities.take(block.next_factors[name])
            if tell is not None and name in self.unseen:
                self._review_labels(name, block, outline, tell)
        if index is not None:
            priced = index.timeline.priced_for(block, outline, tell)
            parts["Index"] = index.priced_at(priced, named=outline.forecast_period is not None)
        if self.tariff.claim_cap is not None:
            parts["Load for the excess"] = np.full(block.contracts, 1 + self.tariff.excess_load)
        return parts

    def _review_labels(self, name: str, block: Block, outline: Outline, tell: Tell) -> None:
        codes, unseen = block.next_factors[name], self.unseen[name]
        met = [each[unseen[each]] for each in (codes, block.factors[name])] if unseen.any() else []
        if any(map(len, met)):
            labels = outline.factors[name].labels.take(np.unique(np.concatenate(met))[:3]).to_pylist()
            shown = first_few([repr(label) for label in labels])
            tell(
                name,
                Note(
                    "unseen-label",
                    f"The fit never saw some labels of the factor {name!r}, such as {shown}. Their relativity is 1.",
                ),
            )
        if codes.min(initial=0) < 0:
            remedy = "Give it in the renewals."
            tell(
                (name,),
                Note(
                    "missing-factor",
                    f"New business has no value of the factor {name!r}, so its relativity is 1. {remedy}",
                ),
            )


def lean(outline: Outline) -> Outline:
    """Without the tables of labels, which would go to every worker with every pass."""
    return replace(outline.narrowed([])[0], factors={})
