"""The passes over the data: its extent, and the moments of the hat functions by fold."""

from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.core.passes import Totals
from fastcred.models.optimal.knots import locate
from fastcred.models.shared.functions import ClaimFunction
from fastcred.support.arrays import Array, Floats, allocate, frozen
from fastcred_kernels import hats
from fastcred_kernels.machine import LANES

FOLDS = 10


@dataclass(frozen=True, eq=False)
class Extent:
    #: Of the ratio, the weight and the target.
    least: Floats
    greatest: Floats
    #: Σ log W over contracts, for a typical weight that a few giants do not sway.
    log_weights: float
    #: The lengths of history that occur.
    lengths: Array

    def merge(self, other: "Extent") -> "Extent":
        return Extent(
            np.minimum(self.least, other.least),
            np.maximum(self.greatest, other.greatest),
            self.log_weights + other.log_weights,
            np.union1d(self.lengths, other.lengths),
        )


def measure_extent(target: ClaimFunction, block: Block) -> Extent:
    ratio = _ends(block.ratio)
    weighted = block.given_weight is not None
    ends = [
        ratio,
        _ends(block.weight) if weighted else (1, 1),
        ratio if target.is_identity else _ends(target.of(block)),
    ]
    least, greatest = np.array(ends, np.float64).T
    totals = block.experience.weight
    log_weights = float(np.log(np.where(totals > 0, totals, 1.0)).sum()) if weighted else 0.0
    return Extent(least, greatest, log_weights, np.flatnonzero(np.bincount(block.lengths)))


def _ends(values: Floats) -> tuple[float, float]:
    return values.min(initial=np.inf), values.max(initial=-np.inf)


@dataclass(frozen=True, eq=False)
class HatBasis:
    knots: Floats
    target: ClaimFunction
    #: Targets are measured from the collective mean, which keeps the digits of their moments.
    collective_mean: float

    def read(self, block: Block) -> tuple[Array, Floats, Floats]:
        cell, along = locate(block.ratio, self.knots)
        return cell, along, np.subtract(self.target.of(block), self.collective_mean, out=allocate(block.rows))


@dataclass(frozen=True, eq=False)
class PairMoments(Totals):
    """As `hats.sum_pairs` leaves them. All but `by_length` have the fold first."""

    same: Floats
    pairs: Floats
    cross: Floats
    targets: Floats
    by_length: Floats


def sum_pairs(basis: HatBasis, lengths: Array, block: Block) -> PairMoments:
    size = len(basis.knots)
    slots = np.zeros(lengths[-1] + 1, np.uint32)
    slots[lengths] = np.arange(len(lengths))
    shapes = [(FOLDS, 2, size), (FOLDS, size, size), (FOLDS, size), (FOLDS, 2), (len(lengths), size)]
    sums = [np.zeros(shape) for shape in shapes]
    first_target = float(basis.target(basis.knots[:1])[0]) - basis.collective_mean
    hats.sum_pairs(block.offsets, *basis.read(block), first_target, block.folds(FOLDS), slots, *sums)
    return PairMoments(*sums)


@dataclass(frozen=True, eq=False)
class RegressionMoments(Totals):
    """As `hats.sum_regressions` leaves them: fold first, if any, and the value of K last."""

    normal: Floats
    cross: Floats
    balance: Floats
    linear_error: Floats


def sum_regressions(basis: HatBasis, constants: Floats, linear_constant: float, block: Block) -> RegressionMoments:
    size = len(basis.knots)
    normal, cross, balance = map(_aligned_zeros, [(FOLDS, size, size, LANES), (FOLDS, size, LANES), (size, LANES)])
    linear_error = np.zeros((FOLDS, 2))
    hats.sum_regressions(
        block.offsets,
        *basis.read(block),
        block.weight,
        block.folds(FOLDS),
        frozen(constants),
        linear_constant,
        size,
        normal.reshape(-1),
        cross.reshape(-1),
        balance.reshape(-1),
        linear_error,
    )
    return RegressionMoments(normal, cross, balance, linear_error)


def _aligned_zeros(shape: tuple[int, ...]) -> Floats:
    """Zeros that start on a cache line, so that no vector of lanes straddles two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + LANES)
    start = -spare.ctypes.data // 8 % LANES
    return spare[start : start + size].reshape(shape)
