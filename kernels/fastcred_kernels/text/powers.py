"""Powers of ten to 128 bits, for exact conversion between decimals and floats."""

import numpy as np

from fastcred_kernels.compiler import Integers

#: Row REACH + k of a table is for 10^k.
REACH = 330


def powers_of_ten(round_up: bool) -> Integers:
    """The upper and lower word of each power, scaled by a power of two so that its top bit is set."""
    rows = []
    for exponent in range(-REACH, REACH + 1):
        power = 10 ** abs(exponent)
        size = power.bit_length()
        scaled, rest = divmod(power << 128, 1 << size) if exponent >= 0 else divmod(1 << (size + 127), power)
        rows.append(divmod(scaled + (round_up and rest > 0), 1 << 64))
    return np.array(rows, np.uint64)
