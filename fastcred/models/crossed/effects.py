"""Solve Henderson's mixed-model equations, from which the contracts' effects have been eliminated."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fastcred.models.crossed.layout import Layout
from fastcred.support.arrays import Array, Floats

_MOST_STEPS = 1000
#: Data with no noise at all would leave the equations singular.
_LEAST_SHRINKAGE = 1e-12


def solve_effects(layout: Layout, noise_variance: float, variances: Floats) -> tuple[float, list[Array]]:
    """The collective mean and each criterion's effects. A cell's mean has `noise_variance` over its weight."""
    effects: list[Array] = [np.zeros(len(weights)) for weights in layout.weights]
    total = layout.cells.weight.sum()
    # An effect too small to show in floating point is no effect.
    active = [place for place, variance in enumerate(variances) if variance * total > 1e-30 * noise_variance]
    if not active:
        return layout.mean, effects
    weights = np.concatenate([layout.weights[place] for place in active])
    sizes = [len(layout.weights[place]) for place in active]
    shrinkage = np.maximum(noise_variance / variances[active], _LEAST_SHRINKAGE * total / np.array(sizes))
    # Unknowns are scaled to a unit diagonal. The last one is the mean.
    scale = np.append(weights + np.repeat(shrinkage, sizes), total) ** -0.5
    starts = dict(zip(active, np.cumsum([0, *sizes]), strict=False))
    rows, columns, entries = [np.arange(len(weights))], [np.full(len(weights), len(weights))], [weights]
    for (first, second), crossing in layout.crossings.items():
        if first in starts and second in starts:
            listed = crossing.tocoo()
            rows.append(listed.row + starts[first])
            columns.append(listed.col + starts[second])
            entries.append(listed.data)
    row, column = np.concatenate(rows), np.concatenate(columns)
    upper = sparse.csr_array((np.concatenate(entries) * scale[row] * scale[column], (row, column)), (len(scale),) * 2)
    sums = [layout.sums[place] for place in active]
    right = scale * np.append(np.concatenate(sums), sums[0].sum())
    solution = scale * _solve(upper + upper.T + sparse.eye_array(len(scale)), right)
    mean = solution[-1]
    for place, size in zip(active, sizes, strict=True):
        # A criterion's exact effects sum to zero. This is the direction that the equations fix most weakly.
        found = solution[starts[place] : starts[place] + size]
        effects[place], mean = found - found.mean(), mean + found.mean()
    return layout.mean + float(mean), effects


def _solve(matrix: sparse.csr_array, right: Floats) -> Array:
    """Well-mixed criteria suit conjugate gradients and fill a factorisation in; thinly linked ones, the reverse."""
    size = np.abs(right).max()
    if size == 0:
        return right
    solution = _conjugate_gradients(matrix, right / size)
    if solution is None:
        return splu(matrix.tocsc(), "COLAMD", 0.0, options={"SymmetricMode": True}).solve(right)
    return size * solution


def _conjugate_gradients(matrix: sparse.csr_array, right: Floats) -> Array | None:
    """None unless it converges. SciPy's calls threaded BLAS, which is many times slower when the cores are busy."""
    dot = partial(np.einsum, "i,i")
    solution, residual, direction = np.zeros(len(right)), right, right
    start = squares = dot(right, right)
    for _ in range(_MOST_STEPS):
        image = matrix @ direction
        if not (curvature := dot(direction, image)) > 0:
            return None
        solution, residual = solution + squares / curvature * direction, residual - squares / curvature * image
        squares, earlier = dot(residual, residual), squares
        if squares <= 1e-30 * start:
            # The running residual drifts from the true one.
            return solution if np.abs(matrix @ solution - right).max() < 1e-11 else None
        direction = residual + squares / earlier * direction
    return None
