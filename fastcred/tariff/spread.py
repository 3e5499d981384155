"""How far contracts differ from a tariff, and so the expected claims K at which a history earns half credibility.

Bühlmann and Straub's estimates divide by each row's exposure, so that a total loss in a policy's first week can decide
them. These use only products of different periods, and each contract's scatter about its own mean.
"""

import math
from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.core.passes import Totals
from fastcred.support.arrays import Floats
from fastcred_kernels import tariff


@dataclass(frozen=True, eq=False)
class Spread(Totals):
    contracts: float
    actual: float
    expected: float
    #: The scatter of rows about their contract's mean, and the expected claims that it rests on.
    scatter: float
    freedom: float
    #: Over pairs of a contract's periods: the products of actual claims, of actual and expected, and of expected.
    products: float
    crosses: float
    pairs: float

    @classmethod
    def of(cls, block: Block, claims: Floats, expected: Floats, guess: float) -> "Spread":
        sums = np.zeros(8)
        tariff.sum_spread(block.offsets, claims, expected, guess, sums)
        return cls(*sums.tolist())

    @property
    def rate(self) -> float:
        return self.actual / self.expected

    @property
    def within(self) -> float:
        """The variance of a row's claims, per unit expected."""
        return self.scatter / self.freedom if self.freedom > 0 else 0.0

    @property
    def between(self) -> float:
        """The variance of the contracts' risks, as multiples of the tariff. It may be negative."""
        return (self.products - 2 * self.rate * self.crosses) / self.pairs + self.rate**2 if self.pairs > 0 else 0.0

    @property
    def constant(self) -> float:
        """K, in the unit of what is expected. It has bounds, since it may be 0 or infinite."""
        average = self.expected / self.contracts
        found = self.within / self.between if self.between > 0 else math.inf
        return min(max(found, average / 1000), average * 30)
