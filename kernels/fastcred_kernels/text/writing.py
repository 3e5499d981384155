"""Write rows as text, with numbers spelt as Arrow spells them. A kernel may scribble a little past its text."""

from typing import Any

import numpy as np

from fastcred_kernels.compiler import Integers, inlined, lean_kernel
from fastcred_kernels.machine import high_product, leading_zeros, load_word, store_word, trailing_zeros
from fastcred_kernels.text.powers import REACH, powers_of_ten

#: The room for one number, with what is scribbled past it.
CELL_BYTES = 48
_NEWLINE, _MINUS, _PLUS, _POINT, _ZERO, _E = b"\n-+.0e"
_POWERS = powers_of_ten(round_up=True)
_TENS = np.array([10**exponent for exponent in range(20)], np.uint64)
_U = np.uint64
_ZEROS = _U(0x3030303030303030)


@inlined
def _eight_digits(value: Any) -> Any:
    """A byte for each digit, the first one lowest."""
    word = value // _U(10_000) | (value % _U(10_000)) << _U(32)
    tops = (word * _U(10486) >> _U(20)) & _U(0x0000007F0000007F)
    word = tops | (word - tops * _U(100)) << _U(16)
    tops = (word * _U(103) >> _U(10)) & _U(0x000F000F000F000F)
    return tops | (word - tops * _U(10)) << _U(8)


@lean_kernel
def _put_digits(text: Integers, place: int, value: Any) -> int:
    """Return where they end."""
    top, groups = value, 0
    while top >= _U(10**8):
        top, groups = top // _U(10**8), groups + 1
    word = _eight_digits(top)
    unused = min(trailing_zeros(word) >> 3, 7)
    store_word(text, place, (word | _ZEROS) >> _U(8 * unused))
    place += 8 - unused
    for group in range(groups - 1, -1, -1):
        store_word(text, place + 8 * group, _eight_digits(value % _U(10**8)) | _ZEROS)
        value //= _U(10**8)
    return place + 8 * groups


@inlined
def _scaled(row: int, value: Any) -> Any:
    """The top word of value × a power of ten, made odd if it is inexact."""
    carried = high_product(_POWERS[row, 1], value)
    low = _POWERS[row, 0] * value + carried
    return (high_product(_POWERS[row, 0], value) + _U(low < carried)) | _U(low > _U(1))


@lean_kernel
def _shortest(fraction: Any, biased: int) -> tuple[Any, int]:
    """The fewest digits that read back as this float, and their exponent, by Giulietti's Schubfach method (2020)."""
    whole, binary = (fraction | _U(1 << 52), biased - 1075) if biased else (fraction, -1074)
    lopsided = fraction == _U(0) and biased > 1
    exponent = (binary * 1262611 - 524031 * lopsided) >> 22
    shift, row, odd = _U(binary + ((-exponent * 1741647) >> 19) + 1), REACH - exponent, whole & _U(1)
    least = _scaled(row, (_U(4) * whole - _U(2) + _U(lopsided)) << shift) + odd
    middle = _scaled(row, _U(4) * whole << shift)
    most = _scaled(row, (_U(4) * whole + _U(2)) << shift) - odd
    digits, fewer = middle >> _U(2), middle // _U(40)
    below, above = least <= _U(40) * fewer, _U(40) * fewer + _U(40) <= most
    if digits >= _U(10) and below != above:
        return fewer + _U(above), exponent + 1
    below, above = least <= _U(4) * digits, _U(4) * digits + _U(4) <= most
    nearer_above = (middle & _U(3)) + (digits & _U(1)) > _U(2)
    return digits + _U(above if below != above else nearer_above), exponent


@lean_kernel
def spell_floats(bits: Integers, text: Integers, stops: Integers) -> None:
    """Cell r starts at CELL_BYTES × r. NaN is a blank, and there must be no infinity."""
    for row in range(len(bits)):
        place, biased, fraction = CELL_BYTES * row, (bits[row] >> 52) & 0x7FF, _U(bits[row] & ((1 << 52) - 1))
        if biased == 0x7FF:
            stops[row] = place
            continue
        text[place] = _MINUS
        place += bits[row] < 0
        if biased == 0 and fraction == _U(0):
            text[place], stops[row] = _ZERO, place + 1
            continue
        digits, exponent = _shortest(fraction, biased)
        if digits % _U(10**8) == _U(0):
            digits, exponent = digits // _U(10**8), exponent + 8
        while digits % _U(10) == _U(0):
            digits, exponent = digits // _U(10), exponent + 1
        count = ((64 - leading_zeros(digits)) * 1233) >> 12
        count += digits >= _TENS[count]
        point = count + exponent
        if -6 < point <= 0:
            store_word(text, place, _ZEROS)
            text[place + 1] = _POINT
            stops[row] = _put_digits(text, place + 2 - point, digits)
        elif exponent >= 0 and point <= 10:
            stops[row] = _put_digits(text, place, digits * _TENS[exponent])
        else:
            before = point if 0 < point <= 10 else 1
            stop = _put_digits(text, place + 1, digits) - (count == 1)
            for at in range(place, place + before):
                text[_U(at)] = text[_U(at + 1)]
            text[place + before] = _POINT
            if before != point:
                text[stop], text[stop + 1] = _E, _PLUS if point > 0 else _MINUS
                stop = _put_digits(text, stop + 2, _U(abs(point - 1)))
            stops[row] = stop


@lean_kernel
def spell_integers(values: Integers, text: Integers, stops: Integers) -> None:
    """Cell r starts at CELL_BYTES × r."""
    for row in range(len(values)):
        text[CELL_BYTES * row] = _MINUS
        size = _U(0) - _U(values[row]) if values[row] < 0 else _U(values[row])
        stops[row] = _put_digits(text, CELL_BYTES * row + (values[row] < 0), size)


@lean_kernel
def join_cells(cells: Integers, starts: Integers, stops: Integers, delimiter: int, text: Integers) -> int:
    """`starts` and `stops` are by column and row. Both texts need eight bytes to spare. Return the length."""
    place = 0
    for row in range(starts.shape[1]):
        for column in range(starts.shape[0]):
            start, size = starts[column, row], stops[column, row] - starts[column, row]
            for step in range(0, size, 8):
                store_word(text, place + step, load_word(cells, start + step))
            text[_U(place + size)] = delimiter
            place += size + 1
        text[_U(place - 1)] = _NEWLINE
    return place
