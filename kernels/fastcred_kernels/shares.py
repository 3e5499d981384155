"""De Vylder's iterative credibility: each contract's shares in its own mean and in those of its sets.

A contract has the credibility z. Set I has the total z_I, and the overlap of two sets z_IJ. In units of the
between variance the normal equations are (z h hᵀ + (1 − z)² R) β = z h, with h_I = 1 + (1 − z) / z_I and
R_IJ = (z_IJ − z) / (z_I z_J). Solving with R alone keeps all digits as z nears 1.
"""

import math

import numpy as np

from fastcred_kernels.compiler import Floats, inlined, kernel

PREMIUM, ERROR, LINEAR_ERROR, OWN_SHARE, COLLECTIVE_SHARE, OWN_IN_ALL, FIRST_SET = range(7)
_ROUNDING = 1e-13


@inlined
def _diagonalise(matrix: Floats, vectors: Floats) -> None:
    """Jacobi's rotations. LAPACK's overhead would be many times the work on matrices this small."""
    size = len(matrix)
    for row in range(size):
        for column in range(size):
            vectors[row, column] = row == column
    turned = True
    while turned:
        turned = False
        for p in range(size):
            for q in range(p):
                off = matrix[p, q]
                if off * off > 1e-34 * abs(matrix[p, p] * matrix[q, q]):
                    turned = True
                    half = (matrix[q, q] - matrix[p, p]) / 2
                    tangent = off / (half + math.copysign(math.sqrt(half * half + off * off), half))
                    cosine = 1 / math.sqrt(1 + tangent * tangent)
                    sine = tangent * cosine
                    matrix[p, p] -= tangent * off
                    matrix[q, q] += tangent * off
                    matrix[p, q] = matrix[q, p] = 0.0
                    for r in range(size):
                        left, right = vectors[r, p], vectors[r, q]
                        vectors[r, p], vectors[r, q] = cosine * left - sine * right, sine * left + cosine * right
                        if r != p and r != q:
                            left, right = matrix[r, p], matrix[r, q]
                            matrix[r, p] = matrix[p, r] = cosine * left - sine * right
                            matrix[r, q] = matrix[q, r] = sine * left + cosine * right


@inlined
def _solve(factor: float, inverses: Floats, matrix: Floats, vectors: Floats, beta: Floats, exact: Floats) -> None:
    """The smallest β, from the diagonalised R. `exact` is working space."""
    size, rest = len(beta), 1.0 - factor
    gain = exact_gain = length = 0.0
    for row in range(size):
        beta[row] = exact[row] = 0.0
    for axis in range(size):
        along = scale = 0.0
        for row in range(size):
            along += vectors[row, axis] * (1.0 + rest * inverses[row])
            scale += vectors[row, axis] ** 2 * inverses[row]
        length += along * along
        if matrix[axis, axis] > _ROUNDING * scale:
            step = along / matrix[axis, axis]
            gain += along * step
            for row in range(size):
                beta[row] += step * vectors[row, axis]
        else:
            exact_gain += along * along
            for row in range(size):
                exact[row] += along * vectors[row, axis]
    # Where the other contracts can be cancelled, as when a set holds no other, that is the best that can be done.
    cancels = exact_gain > _ROUNDING * length
    shrink = 1.0 / exact_gain if cancels else factor / (rest * rest + factor * gain)
    for row in range(size):
        beta[row] = shrink * (exact[row] if cancels else beta[row])


@kernel
def share_out(
    factors: Floats,
    deviations: Floats,
    cells: Floats,
    overlaps: Floats,
    set_sums: Floats,
    total: float,
    out: Floats,
) -> None:
    """Fill the rows of `out`, with the premium less the collective mean, and errors over the between variance.

    By contract: `cells` is Σ z over its cell, `overlaps` is z_IJ, and `set_sums` is each set's Σ z × deviation.
    """
    size = set_sums.shape[1]
    matrix, vectors = np.empty((size, size)), np.empty((size, size))
    inverses, beta, spare = np.empty(size), np.empty(size), np.empty(size)
    for contract in range(len(factors)):
        factor, deviation = factors[contract], deviations[contract]
        # Credibility beyond all that its cell had cannot have been in the fit, so it joins the sets now.
        own = min(factor, cells[contract])
        joining = factor - own
        rest, whole = 1.0 - factor, 1.0 / (total + joining)
        for row in range(size):
            beta[row] = inverses[row] = 0.0
        if factor > 0.0:
            for row in range(size):
                inverses[row] = 1.0 / (overlaps[contract, row, row] + joining)
                for column in range(row + 1):
                    shared = (overlaps[contract, row, column] - own) * inverses[row] * inverses[column]
                    matrix[row, column] = matrix[column, row] = shared
            _diagonalise(matrix, vectors)
            _solve(factor, inverses, matrix, vectors, beta, spare)
        taken = premium = 0.0
        for row in range(size):
            taken += beta[row]
            out[FIRST_SET + row, contract] = rest * beta[row]
            spare[row] = rest * beta[row] * inverses[row]
            premium += spare[row] * (set_sums[contract, row] + joining * deviation)
        # Another contract's mean gets its z times `spare` summed over its sets, plus its z times `common`.
        common = (1.0 - taken) * whole
        reach, others = taken + common, common * common * (total - own)
        for row in range(size):
            reach += spare[row]
            others += 2 * common * spare[row] * (overlaps[contract, row, row] - own)
            for column in range(size):
                others += spare[row] * spare[column] * (overlaps[contract, row, column] - own)
        out[PREMIUM, contract] = premium + factor * taken * deviation
        out[ERROR, contract] = rest + factor * (reach - 1.0) ** 2 + others
        out[LINEAR_ERROR, contract] = rest * (1.0 + rest * whole)
        out[OWN_SHARE, contract], out[COLLECTIVE_SHARE, contract] = factor * taken, 1.0 - taken
        out[OWN_IN_ALL, contract] = factor * (reach - common)
