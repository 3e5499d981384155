"""The experience plan: premium = mean × (1 + Σ share × (actual − expected) / (constant + expected))."""

from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.core.claims import totals_of
from fastcred.core.outline import Outline
from fastcred.models.evolutionary.signals import Signal
from fastcred.models.learning.signals import sum_remembered
from fastcred.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Component:
    signal: Signal
    #: A period of age a counts for memory^a, both in the actual and in the expected.
    memory: float
    #: In units of the signal's weight. Times `rate`, it is in those of the signal.
    constant: float
    share: float
    #: The signal's expected value for each unit of its weight.
    rate: float

    def remembered(self, block: Block, ages: Floats, values: Floats, by_row: bool) -> Floats:
        owner, count = (np.arange(block.rows), block.rows) if by_row else (block.owner, block.contracts)
        return sum_remembered(owner, count, values[None], ages, np.array([self.memory]))[0, 0]


@dataclass(frozen=True, eq=False)
class Plan:
    components: tuple[Component, ...]
    #: The premium with no history.
    mean: float

    def require(self, outline: Outline) -> None:
        for component in self.components:
            component.signal.require(outline)

    @property
    def by_signal(self) -> dict[str, Component]:
        """One component for each signal."""
        return {each.signal.name: each for each in self.components}

    def read(self, each: Component, block: Block, counts: str | None) -> tuple[Floats, Floats]:
        """By row: the component's signal, and its weight."""
        actual, weight = each.signal.actual(block, counts), each.signal.weight(block)
        if block.weight.max(initial=0) <= each.signal.largest:
            return actual, weight
        own = np.minimum(each.signal.largest / block.weight, 1.0)
        claims = totals_of(block) * (each.rate / self.mean)
        return own * actual + (1 - own) * claims, own * weight + (1 - own) * block.weight

    def weigh(self, block: Block, counts: str | None, ages: Floats, *, by_row: bool = False) -> tuple[Floats, Floats]:
        """What the history adds to the mean, and its credibility: by contract, or each row's part of them."""
        lifts, credibility = np.zeros((2, block.rows if by_row else block.contracts))
        rows = {name: self.read(each, block, counts) for name, each in self.by_signal.items()}
        for each in self.components:
            actual, weight = (each.remembered(block, ages, values, by_row) for values in rows[each.signal.name])
            total = np.bincount(block.owner, weight, block.contracts)[block.owner] if by_row else weight
            gain = each.share / (each.constant + total)
            lifts += gain * (actual * (self.mean / each.rate if each.rate else 1.0) - self.mean * weight)
            credibility += gain * weight
        return lifts, credibility
