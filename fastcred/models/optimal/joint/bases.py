"""The functions of a period among which the best is sought, as sums of non-negative features.

Feature 0 is the constant. The others vanish in a period without claims, so that such a period costs no work.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from fastcred.core.block import Block
from fastcred.core.claims import single_claims_of
from fastcred.support.arrays import Array, Floats, frozen, offsets_of
from fastcred.support.saved import Saved
from fastcred_kernels.semilinear.features import spread_hats

#: A penalty that leaves no bend to speak of.
_RIGID = 1e4
#: Against bends in size, the weight on slopes, which draws a function towards one of the count alone.
_SLOPE = 0.2


class Features(NamedTuple):
    """As the kernels in `fastcred_kernels.semilinear.features` take them."""

    starts: Array
    feature: Array
    value: Floats


class Family(NamedTuple):
    """Coefficients are `steps` @ rises, and no rise is negative. Rise 0 is the constant's height above the floor."""

    steps: Floats
    #: The kinds of penalty on the rises, and rows of multipliers for them to try, the stiffest first.
    roughness: Floats
    grid: Floats
    #: The rises of the plainest function. Its variance is the unit of the penalties.
    plain: Floats


@dataclass(frozen=True, eq=False)
class Basis(Saved, ABC):
    name: ClassVar[str]

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def features(self, block: Block, counts: str | None) -> Features: ...

    @abstractmethod
    def family(self) -> Family: ...


@dataclass(frozen=True, eq=False)
class CountBasis(Basis):
    """f(N, X) as a surface over the frequency and the mean size of claim. It holds both N and X themselves."""

    kind = "count basis"
    name = "counts"

    #: The knots. The first frequency is 0, and has no features.
    frequencies: Floats
    sizes: Floats
    #: The median frequency of a period with claims.
    typical: float

    @property
    def size(self) -> int:
        return 1 + (len(self.frequencies) - 1) * len(self.sizes)

    def features(self, block: Block, counts: str | None) -> Features:
        assert counts is not None
        claimed, frequency, size = frequency_and_size(block.numbers[counts], block.ratio, block.weight)
        # Past the last knot each further claim costs what the average one did.
        rows, across = _hats(frequency, self.frequencies, np.maximum(frequency / self.frequencies[-1], 1.0))
        columns, along = _hats(size, self.sizes, np.ones(len(size)))
        across *= rows > 0
        index = (np.maximum(rows - 1, 0) * len(self.sizes) + 1)[:, :, None] + columns[:, None, :]
        return _features(offsets_of(claimed) * 4, index, across[:, :, None] * along[:, None, :])

    def family(self) -> Family:
        # A rise is the slope over one stretch of frequency, or what a step up in size adds to that slope.
        widths, sizes = np.diff(self.frequencies) / self.typical, len(self.sizes)
        steps = np.kron(np.tri(len(widths)) * widths, np.tri(sizes))
        by_count = np.kron(_squares(np.diff(np.eye(len(widths)), axis=0)), np.eye(sizes))
        by_size = np.kron(np.eye(len(widths)) / len(widths), _size_roughness(sizes))
        grid = [(bend, slope) for slope in (_RIGID, 0.3, 0.03, 3e-3, 1e-4) for bend in (_RIGID, 0.3, 0.01, 3e-4)]
        return _with_constant(steps, [by_count, by_size], np.array(grid), np.tile(np.eye(sizes)[0], len(widths)))


@dataclass(frozen=True, eq=False)
class ClaimBasis(Basis):
    """Σ φ(claim) per unit of weight, with φ piecewise linear, and flat beyond its knots."""

    kind = "claim basis"
    name = "single claims"

    sizes: Floats
    #: The average weight of a period, which keeps the features near 1.
    unit: float

    @property
    def size(self) -> int:
        return 1 + len(self.sizes)

    def features(self, block: Block, counts: str | None) -> Features:
        offsets, sizes = single_claims_of(block)
        index, value = _hats(sizes, self.sizes, np.repeat(self.unit / block.weight, np.diff(offsets)))
        return _features(offsets * 2, index + 1, value)

    def family(self) -> Family:
        count = len(self.sizes)
        grid = np.c_[[_RIGID, 3.0, 0.3, 0.03, 3e-3, 3e-4, 3e-5]]
        return _with_constant(np.tri(count), [_size_roughness(count)], grid, np.eye(count)[0])


def frequency_and_size(counts: Floats, ratios: Floats, weights: Floats) -> tuple[Array, Floats, Floats]:
    """Which periods had claims, and their frequency and mean size. An amount with a count of 0 is one claim."""
    claimed = (counts > 0) | (ratios > 0)
    rows = np.flatnonzero(claimed)
    counts = counts[rows]
    frequency = np.where(counts > 0, counts, 1.0) / weights[rows]
    return claimed, frozen(frequency), frozen(ratios[rows] / frequency)


def _hats(values: Floats, knots: Floats, scale: Floats) -> tuple[Array, Floats]:
    index, heights = np.empty((len(values), 2), np.int32), np.empty((len(values), 2))
    spread_hats(frozen(values), frozen(knots), frozen(scale), index, heights)
    return index, heights


def _features(starts: Array, index: Array, value: Floats) -> Features:
    return Features(frozen(starts, np.int64), frozen(index.ravel(), np.int32), frozen(value.ravel()))


def _squares(contrasts: Floats) -> Floats:
    return contrasts.T @ contrasts


def _size_roughness(knots: int) -> Floats:
    """For the height at the least size, which is free, and then the step up to each further knot."""
    slopes = np.eye(knots)[1:]
    return _squares(np.diff(slopes, axis=0)) + _SLOPE * _squares(slopes)


def _with_constant(steps: Array, roughness: list[Array], grid: Floats, plain: Array) -> Family:
    steps = np.pad(steps, (1, 0))
    steps[0, 0] = 1.0
    return Family(steps, np.pad(roughness, ((0, 0), (1, 0), (1, 0))), grid, np.pad(plain, (1, 0)))
