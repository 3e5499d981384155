"""What a rule reads of a period: its claims, cut into layers that may each earn a credibility of their own."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate

import numpy as np

from fastcred.core.block import Block
from fastcred.core.claims import require_single_claims, single_claims_of
from fastcred.core.outline import Outline
from fastcred.core.passes import Totals
from fastcred.models.shared.functions import ClaimFunction
from fastcred.models.shared.observables import counts_of, require_counts
from fastcred.support.arrays import Array, Floats, allocate, allocate_zeros, frozen
from fastcred.support.saved import Saved
from fastcred_kernels.covariances import add_items
from fastcred_kernels.semilinear import layers

_BIN_VALUES = (layers.FIRST_BITS + (np.arange(layers.BINS) << (52 - layers.STEP_BITS))).view(np.float64)
_ONES_AND_LOGS = np.array([np.ones(layers.BINS), np.log(_BIN_VALUES)])


@dataclass(frozen=True, eq=False)
class Layers(Saved, ABC):
    edges: Floats
    #: The money that a unit of a layer stands for, so that all kinds are of a size.
    worth: float

    @property
    def size(self) -> int:
        return len(self.edges) + 1

    def require(self, outline: Outline) -> None:
        """Refuse a panel that lacks what these layers read."""

    @abstractmethod
    def reached(self, block: Block, counts: str | None) -> Array:
        """By row: whether any layer may hold something."""

    @abstractmethod
    def fill(self, block: Block, counts: str | None, signals: Floats) -> None:
        """Fill signals[layer, row]."""


@dataclass(frozen=True, eq=False)
class AmountLayers(Layers):
    """The period's total, cut at the edges × √(weight + least_weight), much as Gisler and Reinhard truncate it.

    Fixed edges on the ratio would overcharge large contracts, whose ratios are steady and so never reach them.
    """

    kind = "amount layers"

    #: Applied to the ratio first.
    function: ClaimFunction
    #: A contract much smaller than this seldom has two claims, so its edges must not fall with its size.
    least_weight: float

    def reached(self, block: Block, counts: str | None) -> Array:
        return (block.values if self.function.is_identity else self.function.of(block)) > 0

    def fill(self, block: Block, counts: str | None, signals: Floats) -> None:
        layers.cut_layers(
            self.function.of(block), block.weight, frozen(self.edges), self.least_weight, self.worth, signals
        )


@dataclass(frozen=True, eq=False)
class CountLayers(Layers):
    """The period's number of claims, cut in the same way."""

    kind = "count layers"

    def require(self, outline: Outline) -> None:
        if not outline.has_single_claims:
            require_counts(outline, "This fit")

    def reached(self, block: Block, counts: str | None) -> Array:
        return (counts_of(block, counts) > 0) | (block.values > 0)

    def fill(self, block: Block, counts: str | None, signals: Floats) -> None:
        layers.cut_layers(rated_frequency(block, counts), block.weight, frozen(self.edges), 0.0, self.worth, signals)


@dataclass(frozen=True, eq=False)
class ClaimLayers(Layers):
    """The number of single claims, and then the sum of their parts between each two edges."""

    kind = "claim layers"

    @property
    def size(self) -> int:
        return len(self.edges)

    def require(self, outline: Outline) -> None:
        require_single_claims(outline, "This fit")

    def reached(self, block: Block, counts: str | None) -> Array:
        return np.diff(single_claims_of(block).offsets) > 0

    def fill(self, block: Block, counts: str | None, signals: Floats) -> None:
        offsets, sizes = single_claims_of(block)
        signals[0], ones = np.diff(offsets) * self.worth, frozen(np.ones(block.rows))
        for low, high, sums in zip(self.edges, self.edges[1:], signals[1:], strict=False):
            add_items(offsets, frozen(np.clip((sizes - low) / (high - low), 0, 1) * self.worth), ones, sums)


@dataclass(frozen=True, eq=False)
class Signals:
    """The layers of a block's rows. Most rows have nothing in any, and only the others are listed."""

    listed: Block
    #: Their places in the whole block.
    rows: Array
    #: By layer and listed row.
    amounts: Floats

    @classmethod
    def of(cls, kinds: Sequence[Layers], block: Block, counts: str | None) -> "Signals":
        listed, rows = block.listing_rows(reduce(np.logical_or, (kind.reached(block, counts) for kind in kinds)))
        ends = list(accumulate(kind.size for kind in kinds))
        amounts = allocate(ends[-1] * listed.rows).reshape(ends[-1], listed.rows)
        for kind, end in zip(kinds, ends, strict=True):
            kind.fill(listed, counts, amounts[end - kind.size : end])
        return cls(listed, rows, frozen(amounts))

    def remembered(self, owner: Array, owners: int, ages: Floats, memories: Floats) -> Floats:
        """As `sum_remembered`, with an owner for each listed row and an age for each of the whole block's."""
        return sum_remembered(owner, owners, self.amounts, ages[self.rows] if len(ages) else ages, memories)

    def by_contract(self, ages: Floats, memories: Floats) -> Floats:
        return self.remembered(self.listed.owner, self.listed.contracts, ages, memories)


def sum_remembered(owner: Array, owners: int, amounts: Floats, ages: Floats, memories: Floats) -> Floats:
    """By memory, layer and owner: what is kept of amounts[layer, item]."""
    sums = allocate_zeros(len(memories) * len(amounts) * owners).reshape(len(memories), len(amounts), owners)
    layers.add_remembered(frozen(owner), frozen(amounts), frozen(ages), frozen(memories), sums)
    return frozen(sums)


def remembered_totals(block: Block, ages: Floats, memories: Floats) -> Floats:
    """By memory and contract: the weight that is kept."""
    if len(ages):
        return frozen(sum_remembered(block.owner, block.contracts, block.weight[None], ages, memories)[:, 0])
    totals = block.experience.weight[None]
    return totals if len(memories) == 1 else frozen(totals.repeat(len(memories), axis=0))


def rated_frequency(block: Block, counts: str | None) -> Floats:
    """By row: claims per unit of weight. An amount with a count of 0 is one claim."""
    number = counts_of(block, counts)
    return frozen(np.where(number > 0, number, block.ratio > 0) / block.weight)


@dataclass(frozen=True, eq=False)
class LogHistogram(Totals):
    """Of positive values over a scale. Its quantiles move smoothly with the data."""

    bins: Floats

    @classmethod
    def of(cls, values: Floats, weight: Floats, scale: float, least_weight: float = 0.0) -> "LogHistogram":
        """Ratios are put on the scale of the edges of layers."""
        bins = np.zeros(layers.BINS)
        layers.spread_logarithms(frozen(values), frozen(weight), least_weight, 1 / scale, bins)
        return cls(bins)

    def quantiles(self, levels: Sequence[float] | Floats, scale: float) -> Floats:
        """Each is the geometric mean of the values near its level, so that a gap in the data makes no jump."""
        (filled,) = self.bins.nonzero()
        if not len(filled):
            return np.full(len(levels), scale)
        running = np.zeros((2, len(filled) + 1))
        (self.bins[filled] * _ONES_AND_LOGS[:, filled]).cumsum(axis=1, out=running[:, 1:])
        running /= running[0, -1]
        centres = np.asarray(levels)
        reach = 0.2 * np.minimum(centres, 1 - centres)
        lower, upper = np.interp([centres - reach, centres + reach], *running)
        return np.exp((upper - lower) / (2 * reach)) * scale
