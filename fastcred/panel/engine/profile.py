"""The scale of a panel's claims and weights, by which a fit can tell its own book from another."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.support.arrays import Floats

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
        weight, mean, spread = block.experience
        with np.errstate(all="ignore"):
            claims = weight * mean
            squares = spread + claims * mean
            weights, sizes = _classes(weight / block.lengths), _classes(squares / claims)
            totals = float(weight.sum()), float(claims.sum()), float(squares.sum())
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


def _classes(values: Floats) -> dict[int, int]:
    """Counts of the values that are positive and finite. It overwrites them."""
    bits = values.view(np.uint64)
    counts = np.bincount(np.right_shift(bits, np.uint64(_SHIFT), out=bits).view(np.int64))
    counts = counts[: 2047 * CLASSES_PER_DOUBLING]
    return {int(place): int(counts[place]) for place in np.flatnonzero(counts) if place}
