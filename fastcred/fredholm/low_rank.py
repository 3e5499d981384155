"""Pivoted Cholesky factors, and Woodbury's identity on them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastcred.support.arrays import Floats


class Cholesky(NamedTuple):
    """P ≈ rowsᵀ rows."""

    rows: Floats
    pivots: list[int]
    #: The least and the greatest share of a diagonal entry that is left over. A true P leaves none negative.
    least: float
    greatest: float


def pivoted_cholesky(diagonal: Floats, column: Callable[[int], Floats], most: int, precision: float) -> Cholesky:
    """Factor P scaled to a unit diagonal, so that rare points are matched as closely as common ones."""
    usable = diagonal > 1e-290
    roots = np.sqrt(np.where(usable, diagonal, np.inf))
    left = usable.astype(np.float64)
    rows = np.empty((min(most, len(diagonal)), len(diagonal)))
    pivots: list[int] = []
    pivot = int(diagonal.argmax())
    while len(pivots) < len(rows) and left[pivot] > precision and left.min() > -0.5:
        rank = len(pivots)
        entries = (column(pivot) / roots / roots[pivot]).clip(max=1e100)
        rows[rank] = (entries - rows[:rank, pivot] @ rows[:rank]) / np.sqrt(left[pivot])
        left -= rows[rank] ** 2
        left[pivot] = 0
        pivots.append(pivot)
        pivot = int(left.argmax())
    return Cholesky(rows[: len(pivots)] * np.where(usable, roots, 0), pivots, float(left.min()), float(left.max()))


def woodbury(gram: Floats, load: Floats, periods: Floats) -> Floats:
    """For P = LᵀL, gram = L diag(p)⁻¹ Lᵀ and load = L f₀: a row a for each t, such that p f = Lᵀa."""
    eigenvalues, vectors = np.linalg.eigh(gram)
    return (load @ vectors) / (1 + (periods[:, None] - 1) * eigenvalues.clip(0)) @ vectors.T
