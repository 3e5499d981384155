"""Moment estimators: each sets weighted sums of squares equal to their expectations."""

from collections.abc import Sequence

import numpy as np

from fastcred.core.portfolio import TooLittleData
from fastcred.models.crossed.layout import Layout
from fastcred.models.shared.group_sums import GroupSums
from fastcred.models.shared.labels import no_variance
from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import Note, coded

#: Contracts are compared within cells alone if that keeps this part of the degrees of freedom.
_ENOUGH_WITHIN_CELLS = 0.25
_ROUNDING = 1e-11


def contract_variance(cells: GroupSums, codes: Sequence[Array], within: float, criteria: Sequence[str]) -> float:
    """The unbiased estimate, which may be negative, from cells in which contracts have their own weights."""
    contracts = cells.members.sum()
    if cells.freedom >= _ENOUGH_WITHIN_CELLS * contracts:
        # No criterion's effect enters here, however large it is or however the criteria go together.
        return float((cells.squares.sum() - cells.freedom * within) / cells.spread.sum())
    # Henderson's first method: the squares between each criterion's labels, and between all contracts.
    layout, total = Layout.of(cells, codes), cells.weight.sum()
    squared_weights = cells.weight * (cells.weight - cells.spread)  # Σ u²
    explained = [
        (np.bincount(labels, squared_weights) / weights).sum()
        for labels, weights in zip(codes, layout.weights, strict=True)
    ]
    of_contracts = np.append(explained, total) - squared_weights.sum() / total
    of_criteria = np.vstack([layout.expected_squares(), layout.spreads()])
    overall = cells.squares.sum() + (cells.weight * (cells.mean - layout.mean) ** 2).sum()
    freedom = np.array([*map(len, layout.weights), contracts]) - 1
    excess = np.append(layout.squares(), overall) - freedom * within
    # Keep the part of the equations that no variance of a criterion can account for.
    unexplained = of_contracts - of_criteria @ _solve(of_criteria, of_contracts, total)
    if np.linalg.norm(unexplained) > _ROUNDING * total:
        return float(unexplained @ excess / (unexplained @ unexplained))
    alone = [name for name, weights in zip(criteria, layout.weights, strict=True) if len(weights) == contracts]
    cause = f"No two contracts with data share a label of {alone[0]!r}" if alone else "Too few contracts share labels"
    raise TooLittleData(
        f"{cause}, so the variance between contracts cannot be told from those of the criteria. "
        "Leave out a criterion, or use coarser labels."
    )


def criterion_variances(layout: Layout, noise_variance: float, criteria: Sequence[str]) -> tuple[Floats, list[str]]:
    """The variances, never negative, and notes. A cell's mean has `noise_variance` over its weight."""
    expected_squares, total = layout.expected_squares(), layout.cells.weight.sum()
    freedom = np.array([len(weights) - 1 for weights in layout.weights])
    excess, estimated, variances = layout.squares() - freedom * noise_variance, freedom > 0, np.zeros(len(criteria))
    notes: list[str] = [
        Note("idle-level", f"Only one label of {criteria[place]!r} has data, so that criterion has no effect.")
        for place in np.flatnonzero(~estimated).tolist()
    ]
    while estimated.any():
        variances[estimated] = _solve(expected_squares[np.ix_(estimated, estimated)], excess[estimated], total)
        worst = int(np.where(estimated, variances, np.inf).argmin())
        if variances[worst] > 0:
            break
        # The others made up for this one, so they are estimated again without it.
        notes.append(
            no_variance(f"the labels of {criteria[worst]!r}", variances[worst], "That criterion has no effect.")
        )
        variances[worst], estimated[worst] = 0.0, False
    if np.linalg.matrix_rank(expected_squares[np.ix_(estimated, estimated)], _ROUNDING * total) < estimated.sum():
        notes += coded(
            "idle-level", "Some criteria divide the contracts in the same way, so they share their variance equally."
        )
    return variances, notes


def _solve(matrix: Floats, right: Floats, total: float) -> Array:
    """The smallest solution by least squares. Entries are differences of sums as large as `total`."""
    left, values, axes = np.linalg.svd(matrix, full_matrices=False)
    kept = values > _ROUNDING * total
    return axes[kept].T @ (left[:, kept].T @ right / values[kept])
