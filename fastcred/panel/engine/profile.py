"""The scale of a panel's claims and weights, by which a fit can tell its own book from another."""

from collections import Counter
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

    @classmethod
    def of(cls, block: Block) -> "Profile":
        counts = np.zeros((2, 1 << 64 - _SHIFT), np.int32)
        totals = count_classes(block.offsets, *block.experience, _SHIFT, counts)
        weights, sizes = map(_classes, counts)
        return cls(sum(weights.values()), block.rows, *totals, weights, sizes)

    def merge(self, other: "Profile") -> "Profile":
        return Profile(
            self.contracts + other.contracts,
            self.observations + other.observations,
            self.weight + other.weight,
            self.claims + other.claims,
            self.squares + other.squares,
            dict(sorted((Counter(self.weights) + Counter(other.weights)).items())),
            dict(sorted((Counter(self.sizes) + Counter(other.sizes)).items())),
        )


def _classes(counts: Array) -> dict[int, int]:
    """Only those of values that are positive and finite."""
    counts = counts[: 2047 * CLASSES_PER_DOUBLING]
    return {int(place): int(counts[place]) for place in np.flatnonzero(counts) if place}
