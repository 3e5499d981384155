"""A fitted tariff, and how it is applied to a panel's rows and to the period that is priced."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fastcred.core.block import Block
from fastcred.core.claims import capped, require_single_claims, totals_of, with_totals
from fastcred.core.outline import Outline
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import Note
from fastcred.support.wording import first_few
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

    @property
    def priced_level(self) -> float:
        """The index of the period priced, with the load."""
        return (1.0 if self.index is None else self.index.priced_level) * (1 + self.excess_load)

    def at(self, when: Any) -> "Tariff":
        """For another period. A dict holds the values of a model's regressors, and leaves the period as it is."""
        if self.index is None or isinstance(when, dict):
            return self
        return replace(self, index=replace(self.index, timeline=self.index.timeline.at(when)))

    def applied_to(self, outline: Outline) -> "AppliedTariff":
        if self.claim_cap is not None:
            require_single_claims(outline, "This fit caps each claim, so it")
        found = {factor.name: factor.look_up(outline.factors[factor.name]) for factor in self.factors}
        relativities, unseen = ({name: pair[place] for name, pair in found.items()} for place in (0, 1))
        return AppliedTariff(lean(outline), relativities, self.index, self.claim_cap, self.excess_load, unseen)


@dataclass(frozen=True, eq=False)
class AppliedTariff:
    """A tariff in terms of one panel's codes and periods."""

    outline: Outline
    #: By factor: the relativity of each code.
    relativities: Mapping[str, Floats]
    index: PeriodIndex | None
    claim_cap: float | None = None
    excess_load: float = 0.0
    #: By factor: whether each code is of a label that the fit never saw.
    unseen: Mapping[str, Array] = field(default_factory=dict)

    @property
    def changes_weight(self) -> bool:
        return bool(self.relativities or (self.index and self.index.varies))

    def expected(self, block: Block, base_rate: float = 1.0) -> Floats:
        """By row: the claims that the tariff expects, up to any cap."""
        expected = block.weight * base_rate
        if self.index is not None:
            expected *= self.index.of_rows(block, self.outline)
        for name, relativities in self.relativities.items():
            expected *= relativities.take(block.factors[name])
        return frozen(expected)

    def rescaled(self, block: Block) -> Block:
        """The block as a model sees it: with capped claims, and with weight × relativities × index as the weight."""
        block = capped(self.claim_cap, block)
        if self.changes_weight:
            block = with_totals(block, totals_of(block), self.expected(block))
        return replace(block, factors={}, next_factors={})

    def multipliers(self, block: Block, outline: Outline, tell: Tell | None = None) -> dict[str, Floats]:
        """By contract, for the period priced: each relativity, the index and the load, under their headings."""
        parts = {}
        for name, relativities in self.relativities.items():
            parts[f"Relativity of {name}"] = relativities.take(block.next_factors[name])
            if tell is not None:
                self._review_labels(name, block, outline, tell)
        if self.index is not None:
            parts["Index"] = self.index.at(self.index.timeline.priced_for(block, outline, tell))
        if self.claim_cap is not None:
            parts["Load for the excess"] = np.full(block.contracts, 1 + self.excess_load)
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
