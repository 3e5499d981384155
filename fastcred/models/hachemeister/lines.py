"""What each contract's history says about its own line. Arrays have the contract as their last axis."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastcred.core.block import Block
from fastcred.core.passes import Result
from fastcred.support.arrays import Array, Floats
from fastcred_kernels.regression import factor_contracts

#: The classical formula may understate the variance of a contract's own coefficient by this factor at most.
#: Beyond it, a half-credible contract would be better priced with no history at all.
MOST_INFLATION = 4.0


@dataclass(frozen=True, eq=False)
class Lines:
    """Each history reduced to a reading for each coefficient: readings = factorsᵀ × coefficients + noise.

    The noise is uncorrelated and has the within variance. A coefficient that a history cannot tell from those
    before it has a column of zeros and a reading of zero, so short histories need no case of their own.
    """

    #: Lower triangular. Times its transpose, it is XᵀWX for the contract's regressors X and weights W.
    factors: Floats
    readings: Floats

    @property
    def pivots(self) -> Floats:
        return np.einsum("kkj->kj", self.factors)

    def merge(self, other: "Lines") -> "Lines":
        return Lines(np.dstack([self.factors, other.factors]), np.hstack([self.readings, other.readings]))

    def with_data(self) -> "Lines":
        present = self.pivots[0] > 0
        return self if present.all() else Lines(self.factors.compress(present, -1), self.readings.compress(present, -1))

    def information(self) -> Floats:
        """XᵀWX."""
        return np.einsum("ikj,lkj->ilj", self.factors, self.factors)

    def scores(self, coefficients: Floats) -> Floats:
        """XᵀW times the residuals from a line that all contracts share."""
        residuals = self.readings - np.einsum("ikj,i->kj", self.factors, coefficients)
        return np.einsum("ikj,kj->ij", self.factors, residuals)

    def inverse_factors(self) -> Floats:
        """Not finite for a contract with too few periods for a line of its own."""
        inverse = np.zeros_like(self.factors)
        with np.errstate(all="ignore"):
            for row in range(len(inverse)):
                inverse[row, row] = 1.0
                for earlier in range(row):
                    inverse[row] -= self.factors[row, earlier] * inverse[earlier]
                inverse[row] /= self.factors[row, row]
        return inverse

    def classical(self, allowed: Array) -> tuple["Lines", Array]:
        """Treat a contract's own coefficients as uncorrelated, where that is allowed and does little harm.

        It is true when the contract's barycentre is the portfolio's. Also says which contracts were so treated.
        """
        inverse, squares = self.inverse_factors(), np.einsum("ikj,ikj->ij", self.factors, self.factors)
        with np.errstate(all="ignore"):
            chosen = allowed & (squares * np.einsum("kij,kij->ij", inverse, inverse) <= MOST_INFLATION).all(axis=0)
            roots = np.sqrt(squares)
            readings = roots * np.einsum("kij,kj->ij", inverse, self.readings)
        factors = np.eye(len(roots))[:, :, None] * roots
        if not chosen.all():
            factors, readings = np.where(chosen, factors, self.factors), np.where(chosen, readings, self.readings)
        return Lines(factors, readings), chosen

    def discounted(self, relative: Floats) -> "Lines":
        """The readings of the collective line, for which a contract's own departure from it is noise too.

        `relative` is the between covariance over the within variance.
        """
        size = len(relative)
        noise = np.einsum("ikj,ilj->klj", self.factors, np.einsum("im,mlj->ilj", relative, self.factors))
        factors, readings = self.factors.copy(), self.readings.copy()
        # Cholesky's method from the last coefficient back, which keeps the factors lower triangular.
        for last in reversed(range(size)):
            root = np.sqrt(1.0 + np.maximum(noise[last, last], 0.0))
            factors[last:, last] /= root
            readings[last] /= root
            shares = noise[:last, last] / root
            for earlier in range(last):
                noise[:last, earlier] -= shares * shares[earlier]
                factors[last:, earlier] -= shares[earlier] * factors[last:, last]
                readings[earlier] -= shares[earlier] * readings[last]
        return Lines(factors, readings)


#: An `Estimation` whose passes take the lines of a block in place of the block.
LineEstimation = Generator[Callable[[Lines], Any], Any, Result]


def regress(block: Block, columns: Floats) -> tuple[Lines, Floats]:
    """Each contract's line and its squared residuals, from standardised columns, which are overwritten."""
    factors, residual_squares = np.zeros((len(columns) + 1, len(columns), block.contracts)), np.empty(block.contracts)
    factor_contracts(block.offsets, block.weight, columns, factors, residual_squares)
    return Lines(factors[:-1], factors[-1]), residual_squares
