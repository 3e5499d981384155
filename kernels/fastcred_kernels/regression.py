"""Each contract's own weighted regression.

Contract j has the rows offsets[j] to offsets[j + 1], in any order of period.
"""

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, kernel

_ONE = np.uint64(1)
#: A regressor with less than this share of its squares left is, within the contract, only rounding.
_NEGLIGIBLE = 1e-20


@kernel
def factor_contracts(offsets: Integers, weight: Floats, columns: Floats, factors: Floats, leftovers: Floats) -> None:
    """Orthogonalise an intercept and `columns`, which are overwritten, within each contract (Gram-Schmidt).

    The columns are regressors of about unit variance, and last the response. With the intercept as column 0,
    factors[i, k, j] becomes column i's coordinate along contract j's k-th unit vector; it must start as zeros.
    A regressor that adds nothing to those before it has no vector. `leftovers` gets the squared residuals.
    """
    count = len(columns)
    for contract in range(len(leftovers)):
        start, stop = np.uint64(offsets[contract]), np.uint64(offsets[contract + 1])
        leftovers[contract] = 0.0
        if start == stop:
            continue
        total = 0.0
        for row in range(start, stop):
            total += weight[row]
        root = np.sqrt(total)
        factors[0, 0, contract] = root
        squares = total
        for column in range(count):
            mean = 0.0
            for row in range(start, stop):
                mean += weight[row] * columns[column, row]
            mean /= total
            for row in range(start, stop):
                columns[column, row] -= mean
            factors[column + 1, 0, contract] = mean * root
            if column < count - 1:
                squares += mean * mean * total
        vectors = _ONE
        for column in range(count):
            left = 0.0
            for row in range(start, stop):
                left += weight[row] * columns[column, row] * columns[column, row]
            if vectors == stop - start:
                break
            if column == count - 1:
                leftovers[contract] = left
            elif left > _NEGLIGIBLE * squares:
                vectors += _ONE
                squares += left
                root = np.sqrt(left)
                factors[column + 1, column + 1, contract] = root
                for later in range(column + 1, count):
                    slope = 0.0
                    for row in range(start, stop):
                        slope += weight[row] * columns[column, row] * columns[later, row]
                    slope /= left
                    for row in range(start, stop):
                        columns[later, row] -= slope * columns[column, row]
                    factors[later + 1, column + 1, contract] = slope * root


@kernel
def hash_regressors(offsets: Integers, bits: Integers, signatures: Integers) -> None:
    """Hash each contract's rows of `bits` (uint64, column by row), so that their order does not matter."""
    for contract in range(len(signatures)):
        signature = np.uint64(0)
        for row in range(np.uint64(offsets[contract]), np.uint64(offsets[contract + 1])):
            mixed = np.uint64(0x9E3779B97F4A7C15)
            for column in range(len(bits)):
                mixed ^= bits[column, row]
                mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
                mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)
            signature += mixed ^ (mixed >> np.uint64(32))
        signatures[contract] = signature
