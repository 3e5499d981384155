"""Least squares with no negative unknown and one equation, by Lawson and Hanson's active sets."""

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, inlined, kernel

_RIDGE = 1e-11
#: How much more the equation counts than the squares. What is left of it is then removed by scaling.
_STIFFNESS = 1e8
_SETTLED = 1e-13


@inlined
def _solve_free(
    normal: Floats, aim: Floats, equation: Floats, free: Integers, count: int, known: int, work: Floats
) -> None:
    """Solve for the two right sides over the free unknowns, into the last two rows of `work`.

    The rows before them hold the Cholesky factor, of which the first `known` are up to date.
    """
    for i in range(known, count):
        for j in range(i + 1):
            total = normal[free[i], free[j]]
            for k in range(j):
                total -= work[i, k] * work[j, k]
            work[i, j] = total * work[j, j] if j < i else 1.0 / np.sqrt(max(total, 0.1 * _RIDGE))
    last = len(work) - 1
    for i in range(count):
        first, second = aim[free[i]], equation[free[i]]
        for k in range(i):
            first -= work[i, k] * work[last - 1, k]
            second -= work[i, k] * work[last, k]
        work[last - 1, i], work[last, i] = first * work[i, i], second * work[i, i]
    for i in range(count - 1, -1, -1):
        first, second = work[last - 1, i] * work[i, i], work[last, i] * work[i, i]
        work[last - 1, i], work[last, i] = first, second
        for k in range(i):
            work[last - 1, k] -= work[i, k] * first
            work[last, k] -= work[i, k] * second


@kernel
def solve_rises(matrix: Floats, crosses: Floats, balance: Floats, height: float, rises: Floats) -> None:
    """For each row of `crosses`, minimise xᵀ matrix x − 2 xᵀ cross over x ≥ 0 with balanceᵀ x = height.

    Each solution starts from the one before, so like rows should be neighbours.
    """
    size, largest, length = len(balance), 0.0, 0.0
    scale, equation, aim, x = np.empty(size), np.empty(size), np.empty(size), np.zeros(size)
    normal, work, free = np.empty((size, size)), np.empty((size + 2, size)), np.empty(size, np.int64)
    for i in range(size):
        largest = max(largest, matrix[i, i])
    for i in range(size):
        scale[i] = 1.0 / np.sqrt(max(matrix[i, i], 0.0) + 1e-18 * largest + 1e-300)
        equation[i] = balance[i] * scale[i]
        length += equation[i] * equation[i]
    for i in range(size):
        for j in range(size):
            normal[i, j] = matrix[i, j] * scale[i] * scale[j] + (_RIDGE if i == j else 0.0)
    count = known = 0
    for case in range(len(crosses)):
        reach, entering = 0.0, -1
        for i in range(size):
            aim[i] = crosses[case, i] * scale[i]
            reach = max(reach, abs(aim[i]))
        for _ in range(30 * size):
            _solve_free(normal, aim, equation, free, count, known, work)
            known, excess, give = count, -height, length / _STIFFNESS
            for i in range(count):
                excess += equation[free[i]] * work[size, i]
                give += equation[free[i]] * work[size + 1, i]
            price, step, blocking = excess / give, 1.0, -1
            for i in range(count):
                best, now = work[size, i] - price * work[size + 1, i], x[free[i]]
                work[size, i] = best
                if best < 0.0 and now / (now - best) < step:
                    step, blocking = now / (now - best), i
            for i in range(count):
                x[free[i]] = max(x[free[i]] + step * (work[size, i] - x[free[i]]), 0.0)
            if blocking >= 0:
                needless, entering = step == 0.0 and free[blocking] == entering, -1
                x[free[blocking]], known, count = 0.0, blocking, count - 1
                for i in range(blocking, count):
                    free[i] = free[i + 1]
                if needless:  # it was just freed, for a gain that is only rounding
                    break
                continue
            steepest, entering = _SETTLED * reach, -1
            for i in range(size):
                slope, is_free = aim[i] - price * equation[i], False
                for j in range(count):
                    slope -= normal[i, free[j]] * x[free[j]]
                    is_free |= free[j] == i
                if slope > steepest and not is_free:
                    steepest, entering = slope, i
            if entering < 0:
                break
            free[count] = entering
            count += 1
        reached = 0.0
        for i in range(size):
            reached += x[i] * equation[i]
        for i in range(size):
            rises[case, i] = x[i] * scale[i] * (height / reached if reached > 0.0 else 1.0)
