"""Equations for the between covariance: the readings' products, set equal to what is expected of them.

Covariances here are relative to the within variance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastcred.core.passes import Totals
from fastcred.models.hachemeister.lines import Lines
from fastcred.support.arrays import Array, Floats


class LineEstimate(NamedTuple):
    #: The between covariance over the within variance.
    relative: Floats
    #: The collective line that goes with it, counted from the portfolio's least-squares line.
    collective: Floats
    settled: bool = True


@dataclass(frozen=True, eq=False)
class LineMoments(Totals):
    """Sums over contracts, for the factors F and readings y of their `Lines`."""

    #: By coefficient: how many contracts have a reading.
    counts: Array
    #: Σ y ⊗ y, Σ F ⊗ y and Σ F ⊗ F.
    readings: Floats
    mixed: Floats
    factors: Floats

    @classmethod
    def of(cls, lines: Lines) -> "LineMoments":
        return cls(
            np.count_nonzero(lines.pivots, axis=1),
            np.einsum("kj,lj->kl", lines.readings, lines.readings),
            np.einsum("ikj,lj->ikl", lines.factors, lines.readings),
            np.einsum("ikj,mlj->ikml", lines.factors, lines.factors),
        )

    @property
    def information(self) -> Floats:
        return np.einsum("ikmk->im", self.factors)

    def collective(self) -> Floats:
        """The generalised least-squares line."""
        return invert(self.information) @ np.einsum("ikk->i", self.mixed)

    def freedom(self) -> Floats:
        """The products expected about the collective line from noise alone."""
        return np.diag(self.counts) - np.einsum("ikml,im->kl", self.factors, invert(self.information))

    def excess(self, within: float) -> Floats:
        """By how much the products about the collective line exceed `freedom`."""
        line = self.collective()
        cross = np.einsum("ikl,i->kl", self.mixed, line)
        products = self.readings - cross - cross.T + np.einsum("ikml,i,m->kl", self.factors, line, line)
        return products / within - self.freedom()


@dataclass(frozen=True, eq=False)
class Leverage(Totals):
    """The further sums that allow exactly for the collective line being estimated. M is F Fᵀ."""

    #: Σ M ⊗ M and Σ M F ⊗ F.
    squares: Floats
    cubes: Floats

    @classmethod
    def of(cls, lines: Lines, weight: float) -> "Leverage":
        """For undiscounted lines, whose M add up to the portfolio's `weight` times the identity."""
        shares = lines.information() / weight
        return cls(
            np.einsum("abj,cdj->abcd", shares, shares),
            np.einsum("ikj,mlj->ikml", np.einsum("iaj,akj->ikj", shares, lines.factors), lines.factors),
        )

    def growth(self, moments: LineMoments) -> Floats:
        """[k, l, i, m]: what entry (i, m) of the covariance adds to the expected `LineMoments.excess` (k, l)."""
        own = self.cubes.transpose(1, 3, 0, 2)
        shared = np.einsum("akbl,aimb->klim", moments.factors, self.squares)
        return moments.factors.transpose(1, 3, 0, 2) - own - own.transpose(1, 0, 3, 2) + shared


def solve_covariance(growth: Floats, wanted: Floats, varying: Array, full: bool) -> Floats:
    """The covariance that `growth` turns into `wanted`, made valid.

    Only the `varying` coefficients have a variance, and unless the matrix is `full` they are uncorrelated.
    """
    size = len(wanted)
    # In these units each coefficient is known about equally well, so clipping harms the well-known ones least.
    units = np.sqrt(np.where(varying, np.abs(np.einsum("kkkk->k", growth)), 1.0))
    area = np.outer(units, units)
    growth, kept = growth / area, varying.copy()
    while True:
        free = np.outer(kept, kept) if full else np.diag(kept)
        scaled = np.zeros((size, size))
        scaled[free] = np.linalg.lstsq(growth[free][:, free], wanted[free])[0]
        if full:
            return clip(scaled) / area * free
        negative = np.flatnonzero(np.diag(scaled) < 0)
        if not len(negative):
            return scaled / area
        kept[negative[-1]] = False


def clip(matrix: Floats, rank: int | None = None) -> Floats:
    """The nearest positive semidefinite matrix, of at most this rank."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    if rank is not None:
        values[: len(values) - rank] = 0.0
    return (vectors * np.maximum(values, 0.0)) @ vectors.T


def invert(information: Floats) -> Floats:
    """Scaled first, because the coefficients may be known to very different precision."""
    units = np.sqrt(np.diag(information))
    area = np.outer(units, units)
    return np.linalg.inv(information / area) / area
