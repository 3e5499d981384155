"""The regressors of a portfolio, and the basis in which they are centred and uncorrelated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.core.portfolio import TooLittleData
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError
from fastcred_kernels.regression import hash_regressors

#: A regressor is collinear when those before it explain all but this share of its variance.
_COLLINEAR = 1e-11


def read_columns(block: Block, regressors: Sequence[str]) -> Floats:
    """A new array of column by row: the regressors, or else the period's key, and last the ratio."""
    given = [block.numbers[name] for name in regressors] or [block.period]
    columns = np.empty((len(given) + 1, block.rows))
    for place, column in enumerate([*given, block.ratio]):
        np.add(column, 0.0, out=columns[place])  # the sum makes -0.0 hash as 0.0 does
    return columns


def sign(block: Block, columns: Floats) -> Array:
    """By contract: a number that two contracts share when they have the same values of the regressors."""
    signatures = np.empty(block.contracts, np.uint64)
    hash_regressors(block.offsets, columns[:-1].view(np.uint64), signatures)
    return signatures


@dataclass(frozen=True, eq=False)
class RegressorMoments:
    """The weighted means and centred products of the columns."""

    weight: float
    lowest: Floats
    highest: Floats
    #: Counted from `lowest`, so that a mean keeps its digits beside a large origin.
    means: Floats
    products: Floats
    #: The signature that every contract with data has, if there is one.
    signature: int | None

    @classmethod
    def of(cls, block: Block, regressors: Sequence[str]) -> "RegressorMoments":
        """For a block that has rows."""
        columns = read_columns(block, regressors)
        signatures = sign(block, columns)[block.lengths > 0]
        lowest, highest, weight = columns.min(axis=1), columns.max(axis=1), float(block.experience.weight.sum())
        with np.errstate(all="ignore"):  # `RegressorBasis.of` looks at the result
            columns -= lowest[:, None]
            means = np.einsum("ir,r->i", columns, block.weight) / weight
            columns -= means[:, None]
            products = np.einsum("ir,kr->ik", columns * block.weight, columns)
        shared = int(signatures[0]) if (signatures == signatures[0]).all() else None
        return cls(weight, lowest, highest, means, products, shared)

    def merge(self, other: "RegressorMoments") -> "RegressorMoments":
        weight, lowest = self.weight + other.weight, np.minimum(self.lowest, other.lowest)
        share = other.weight / weight
        with np.errstate(all="ignore"):
            own = self.lowest - lowest + self.means
            gap = other.lowest - lowest + other.means - own
            means = own + gap * share
            products = self.products + other.products + np.outer(gap, gap) * (self.weight * share)
        signature = self.signature if self.signature == other.signature else None
        return RegressorMoments(weight, lowest, np.maximum(self.highest, other.highest), means, products, signature)


@dataclass(frozen=True, eq=False)
class RegressorBasis:
    """Regressors of mean 0, variance 1 and no correlation, and the least-squares line of the whole portfolio.

    Estimation and pricing work in this basis, on residuals from that line, so no origin or unit matters.
    """

    #: These three are by column, as in `RegressorMoments`.
    lowest: Floats
    highest: Floats
    means: Floats
    #: Lower triangular: from centred regressors to those of the basis.
    scaling: Floats
    #: The line's slopes in the basis.
    slopes: Floats

    @classmethod
    def of(cls, spread: RegressorMoments, names: Sequence[str]) -> "RegressorBasis":
        """`names` are the regressors as messages call them."""
        covariance = spread.products / spread.weight
        root = np.zeros((len(names), len(names)))
        for place, name in enumerate(names):
            if spread.lowest[place] == spread.highest[place]:
                raise TooLittleData(f"{name} has the same value in every row, so it has no slope. Leave it out.")
            if not np.isfinite(covariance[place, place]) or covariance[place, place] < np.finfo(float).tiny:
                raise DataError(f"{name} is too large or too small to square. Use another unit.")
            left = covariance[place:-1, place] - root[place:, :place] @ root[place, :place]
            if left[0] <= _COLLINEAR * covariance[place, place]:
                raise TooLittleData(
                    f"{name} is a linear function of the regressors before it, so their slopes cannot be told "
                    "apart. Leave it out, or if it is a power, centre the column before raising it."
                )
            root[place:, place] = left / np.sqrt(left[0])
        sizes = np.diag(root)
        scaling = np.tril(np.linalg.inv(root / sizes[:, None])) / sizes
        return cls(*map(frozen, (spread.lowest, spread.highest, spread.means, scaling, scaling @ covariance[:-1, -1])))

    @property
    def size(self) -> int:
        """The number of coefficients, with the intercept."""
        return len(self.lowest)

    @property
    def centre(self) -> Floats:
        """The barycentre of the regressors."""
        return (self.lowest + self.means)[:-1]

    @property
    def line(self) -> Floats:
        """The coefficients of the portfolio's line."""
        return np.concatenate([[self.lowest[-1] + self.means[-1]], self.slopes])

    def standardise(self, columns: Floats) -> Floats:
        """In place: regressors into the basis, and ratios, if they are there too, into residuals."""
        count = self.size - 1
        columns -= self.lowest[: len(columns), None]
        columns -= self.means[: len(columns), None]
        for place in reversed(range(count)):
            columns[place] *= self.scaling[place, place]
            for earlier in range(place):
                columns[place] += self.scaling[place, earlier] * columns[earlier]
        if len(columns) > count:
            for place in range(count):
                columns[count] -= self.slopes[place] * columns[place]
        return columns

    def translation(self, origin: float, unit: float) -> Floats:
        """The matrix from coefficients in the basis to an intercept at `origin` and slopes for each `unit`."""
        matrix = np.eye(self.size)
        matrix[0, 1:] = self.scaling @ (origin - self.lowest - self.means)[:-1]
        matrix[1:, 1:] = self.scaling.T * unit
        return matrix
