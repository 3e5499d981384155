"""The pass that sums the moments of a basis by fold."""

from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.core.passes import Summaries
from fastcred.models.optimal.joint.bases import Basis
from fastcred.models.optimal.moments import FOLDS, PairMoments, RegressionMoments
from fastcred.models.shared.functions import ClaimFunction
from fastcred.support.arrays import Array, Floats
from fastcred_kernels.features import sum_feature_pairs, sum_feature_regressions
from fastcred_kernels.machine import LANES


@dataclass(frozen=True, eq=False)
class MomentPass:
    """Gives each basis's moments, under its place among `bases`."""

    bases: tuple[Basis, ...]
    counts: str | None
    target: ClaimFunction
    collective_mean: float
    #: The lengths of history that occur.
    lengths: Array
    #: With unequal weights, the values of K to try for each basis. None with equal ones.
    constants: tuple[Floats, ...] | None
    linear_constant: float

    def __call__(self, block: Block) -> Summaries:
        target, folds, found = self.target.of(block) - self.collective_mean, block.folds(FOLDS), Summaries()
        slots = np.zeros(self.lengths[-1] + 1, np.int64)
        slots[self.lengths] = np.arange(len(self.lengths))
        for place, basis in enumerate(self.bases):
            rows, size = (block.offsets, *basis.features(block, self.counts), target), basis.size
            square, line = (FOLDS, size, size), (FOLDS, size)
            if self.constants is None:
                pairs = PairMoments(*map(np.zeros, [square, square, line, (FOLDS, 2), (len(self.lengths), size)]))
                sum_feature_pairs(*rows, folds, slots, *vars(pairs).values())
                found[place] = pairs
            else:
                shapes = [(*square, LANES), (*line, LANES), (size, LANES), (FOLDS, 2)]
                sums, tried = RegressionMoments(*map(np.zeros, shapes)), (self.constants[place], self.linear_constant)
                flat = (sums.normal.reshape(-1), sums.cross.reshape(-1), sums.balance.reshape(-1))
                sum_feature_regressions(*rows, block.weight, folds, *tried, *flat, sums.linear_error)
                found[place] = sums
        return found
