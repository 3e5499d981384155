"""Write rows as text, with numbers spelt as Arrow spells them. A kernel may scribble a little past its text."""

from typing import Any

import numpy as np

from fastcred_kernels.compiler import Integers, folded, inlined, lean_kernel
from fastcred_kernels.machine import high_product, leading_zeros, load_word, store_word, trailing_zeros
from fastcred_kernels.text.powers import REACH, powers_of_ten

#: The most that one number takes, and the most that is scribbled past the end.
NUMBER_BYTES, SPARE_BYTES = 25, 32
INTEGER, FLOAT, TEXT = range(3)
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


@folded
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
    carried = high_product(_POWERS[_U(row), 1], value)
    low = _POWERS[_U(row), 0] * value + carried
    return (high_product(_POWERS[_U(row), 0], value) + _U(low < carried)) | _U(low > _U(1))


@folded
def _shortest(fraction: Any, biased: int) -> tuple[Any, int]:
    """The roundest digits that read back as this float, and their exponent, by Giulietti's Schubfach method (2020)."""
    whole, binary = (fraction | _U(1 << 52), biased - 1075) if biased else (fraction, -1074)
    lopsided = fraction == _U(0) and biased > 1
    exponent = (binary * 1262611 - 524031 * lopsided) >> 22
    shift, row, odd = _U(binary + ((-exponent * 1741647) >> 19) + 1), REACH - exponent, whole & _U(1)
    least = _scaled(row, (_U(4) * whole - _U(2) + _U(lopsided)) << shift) + odd
    middle = _scaled(row, _U(4) * whole << shift)
    most = _scaled(row, (_U(4) * whole + _U(2)) << shift) - odd
    digits, fewer = middle >> _U(2), middle // _U(40)
    below, above = least <= _U(40) * fewer, _U(40) * fewer + _U(40) <= most
    shorter, rounded = (digits >= _U(10)) & (below != above), _U(10) * (fewer + _U(above))
    below, above = least <= _U(4) * digits, _U(4) * digits + _U(4) <= most
    nearer_above = (middle & _U(3)) + (digits & _U(1)) > _U(2)
    digits += _U(above & ~below | (below == above) & nearer_above)
    # Either is as likely as the other, so a branch would be mispredicted.
    return digits + _U(shorter) * (rounded - digits), exponent


@folded
def _put_float(text: Integers, place: int, bits: int) -> int:
    """Return where it ends. NaN is a blank, and there must be no infinity."""
    biased, fraction = (bits >> 52) & 0x7FF, _U(bits & ((1 << 52) - 1))
    if biased == 0x7FF:
        return place
    text[_U(place)] = _MINUS
    place += bits < 0
    if biased == 0 and fraction == _U(0):
        text[_U(place)] = _ZERO
        return place + 1
    digits, exponent = _shortest(fraction, biased)
    count = ((64 - leading_zeros(digits)) * 1233) >> 12
    count += digits >= _TENS[_U(count)]
    # All 17 digits are spelt, and those up to the last that is not zero count.
    point, digits = count + exponent, digits * _TENS[_U(17 - count)]
    head, tail = _eight_digits(digits // _U(10**9)), _eight_digits(digits % _U(10**8))
    ninth = digits // _U(10**8) % _U(10)
    count = 17 - (leading_zeros(tail) >> 3) if tail else 9 if ninth else 8 - (leading_zeros(head) >> 3)
    small = -6 < point <= 0
    first = place + 2 - point if small else place + 1
    store_word(text, place, _ZEROS ^ _U((_ZERO ^ _POINT) << 8))
    store_word(text, first, head | _ZEROS)
    text[_U(first + 8)] = ninth + _U(_ZERO)
    store_word(text, first + 9, tail | _ZEROS)
    if small:
        return first + count
    before = point if 0 < point <= 10 else 1
    if before < 8:
        kept = (_U(1) << _U(8 * before)) - _U(1)
        store_word(text, place, (head & kept | head << _U(8) & ~kept) | _ZEROS)
    else:
        for at in range(place, place + before):
            text[_U(at)] = text[_U(at + 1)]
    text[_U(place + before)] = _POINT
    stop = first + count if count > before else place + before
    if before == point:
        return stop
    text[stop], text[stop + 1] = _E, _PLUS if point > 0 else _MINUS
    return _put_digits(text, stop + 2, _U(abs(point - 1)))


@lean_kernel
def spell_rows(words: Integers, kinds: Integers, content: Integers, delimiter: int, text: Integers) -> int:
    """Return the length. words[column, row] is an integer, the bits of a float, or where a text starts in `content`.

    A text ends where the next starts, so there is one more word than there are rows. `content` has bytes to spare.
    """
    place = 0
    for row in range(words.shape[1] - 1):
        for column in range(len(kinds)):
            word = words[column, row]
            if kinds[column] == FLOAT:
                place = _put_float(text, place, word)
            elif kinds[column] == INTEGER:
                text[_U(place)] = _MINUS
                place = _put_digits(text, place + (word < 0), _U(0) - _U(word) if word < 0 else _U(word))
            else:
                size = words[column, row + 1] - word
                for step in range(0, size, 8):
                    store_word(text, place + step, load_word(content, word + step))
                place += size
            text[_U(place)] = delimiter
            place += 1
        text[_U(place - 1)] = _NEWLINE
    return place
