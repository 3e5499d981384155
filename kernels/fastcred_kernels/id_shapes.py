"""What ids look like, to find those that were damaged on their way through another program."""

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, lean_kernel

#: What a text holds. A byte beyond ASCII counts as a capital letter.
DIGIT, CAPITAL, SMALL, SPACE, SIGN, LEADING_ZERO, PLUS = 1, 2, 4, 8, 16, 32, 64
_BLANK, _COMMA, _MINUS, _PLUS, _POINT, _ZERO, _A, _SMALL_A = b" ,-+.0Aa"


@lean_kernel
def shape_text(bounds: Integers, data: Integers, keys: Integers, shapes: Integers) -> None:
    """Each text's shape, and a key that passes over letter case, signs, spaces, leading zeros and a final ".0".

    The key of an integer is that integer.
    """
    for row in range(len(keys)):
        start, stop = np.int64(bounds[row]), np.int64(bounds[row + 1])
        shape, key, in_number = 0, 0, False
        while start < stop and data[start] == _BLANK:
            start, shape = start + 1, SPACE
        while start < stop and data[stop - 1] == _BLANK:
            stop, shape = stop - 1, SPACE
        point = stop - 1
        while point > start and data[point] == _ZERO:
            point -= 1
        # Three zeros after a comma may as well be thousands.
        if start < point < stop - 1 and (data[point] == _POINT or (data[point] == _COMMA and stop - point != 4)):
            stop, shape = point, shape | SIGN
        for at in range(start, stop):
            byte = np.int64(data[at])
            if _ZERO <= byte <= _ZERO + 9:
                shape |= DIGIT
                if in_number or byte > _ZERO:
                    key, in_number = key * 10 + byte - _ZERO, True
                elif at + 1 < stop:
                    shape |= LEADING_ZERO
            elif byte > 127 or _A <= byte < _A + 26 or _SMALL_A <= byte < _SMALL_A + 26:
                small = _SMALL_A <= byte < _SMALL_A + 26
                shape |= SMALL if small else CAPITAL
                key = (key ^ (key >> 29) ^ ((byte - 32 * small) << 40)) * 0x2545F4914F6CDD1D
                in_number = False
            else:
                shape |= SPACE if byte == _BLANK else SIGN | PLUS if byte == _PLUS else SIGN
        keys[row], shapes[row] = -key if start < stop and data[start] == _MINUS else key, shape


@lean_kernel
def outer_keys(keys: Integers) -> tuple[int, int, int, int]:
    """The two least and the two greatest of distinct keys, in rising order. There must be two or more."""
    least = second = 2**63 - 1  # with np.iinfo, loading this kernel would import SciPy
    greatest = runner_up = -least - 1
    for row in range(len(keys)):
        key = np.int64(keys[row])
        least, greatest = min(least, key), max(greatest, key)
    for row in range(len(keys)):  # two loops without a branch are faster than one with
        key = np.int64(keys[row])
        second = min(second, key if key > least else greatest)
        runner_up = max(runner_up, key if key < greatest else least)
    return least, second, runner_up, greatest


@lean_kernel
def largest_contract(weight: Floats, mean: Floats, by_weight: bool) -> tuple[int, float, float]:
    """The contract with the most weight or else the most claims, how much it has, and how much all have."""
    largest, most, total = 0, -np.inf, 0.0
    for contract in range(len(weight)):
        size = weight[contract] if by_weight else weight[contract] * mean[contract]
        total += size
        if size > most:
            largest, most = contract, size
    return largest, most, total
