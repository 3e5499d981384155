"""The scale of a panel's claims and weights, by which a fit can tell its own book from another."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.support.arrays import Array
from fastcred_kernels.experience import count_classes

#: A positive float's leading bits number its class: four to each doubling.
CLASSES_PER_DOUBLING = 4
_SHIFT = 50


@dataclass(frozen=True)
class Profile:
    """Only contracts with data count. It is part of a saved fit."""

    contracts: int
    observations: int
    weight: float
    claims: float
    #: Σ w x², over all rows.
    squares: float
    #: Contracts by class of their average weight per period.
    weights: Mapping[int, int]
    #: Contracts with claims by class of Σ w x² / Σ w x, which periods free of claims do not change.
    sizes: Mapping[int, int]
    #: The key of the last period. Release 0.1 did not keep it.
    last: int | None = None

    @classmethod
    def of(cls, block: Block) -> "Profile":
        counts = np.zeros((2, 1 << 64 - _SHIFT), np.int32)
        totals = count_classes(block.offsets, *block.experience, _SHIFT, counts)
        weights, sizes = map(_classes, counts)
        return cls(
            sum(weights.values()), block.rows, *totals, weights, sizes, int(block.period.max()) if block.rows else None
        )

    def merge(self, other: "Profile") -> "Profile":
        return Profile(
            self.contracts + other.contracts,
            self.observations + other.observations,
            self.weight + other.weight,
            self.claims + other.claims,
            self.squares + other.squares,
            _added(self.weights, other.weights),
            _added(self.sizes, other.sizes),
            max((each for each in (self.last, other.last) if each is not None), default=None),
        )


def _classes(counts: Array) -> dict[int, int]:
    """Only those of values that are positive and finite."""
    places = np.flatnonzero(counts[1 : 2047 * CLASSES_PER_DOUBLING] > 0) + 1
    return dict(zip(places.tolist(), counts[places].tolist(), strict=True))


def _added(left: Mapping[int, int], right: Mapping[int, int]) -> dict[int, int]:
    return {place: left.get(place, 0) + right.get(place, 0) for place in sorted({*left, *right})}
