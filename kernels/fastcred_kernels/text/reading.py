"""Find the fields of text with no quotes, and read them. Whatever is unusual is declined, and never guessed at.

A column's field in row r is data[starts[r] : stops[r]].
"""

from typing import Any

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, folded, inlined, lean_kernel
from fastcred_kernels.machine import high_product, leading_zeros, load_word, match_bytes, trailing_zeros
from fastcred_kernels.text.powers import REACH, powers_of_ten

_NEWLINE, _RETURN, _MINUS, _PLUS, _ZERO, _E = b"\n\r-+0e"
_POWERS = powers_of_ten(round_up=False)
_EXACT_POWERS = np.array([float(10**exponent) for exponent in range(23)])
_U = np.uint64
_ZEROS = _U(0x3030303030303030)
#: A field that ends this far into the data can be read in whole words.
_MARGIN = 24


@lean_kernel
def find_separators(data: Integers, delimiter: int, width: int, ends: Integers) -> int:
    """Put −1 and then the place of each separator in `ends`. Return the rows, or −1 unless all have this width."""
    ends[0], found, returns = -1, 1, 0
    whole = len(data) - len(data) % 64
    for start in range(0, whole, 64):
        marks = match_bytes(data, start, delimiter) | match_bytes(data, start, _NEWLINE)
        while marks:
            ends[_U(found)] = start + trailing_zeros(marks)
            found += 1
            marks &= marks - _U(1)
    for place in range(whole, len(data)):
        if data[place] == delimiter or data[place] == _NEWLINE:
            ends[found] = place
            found += 1
    lines = 0
    for start in range(0, len(data), 1 << 12):
        part, both = data[start : start + (1 << 12)], np.int32(0)
        for place in range(len(part)):
            both = np.int32(both + (part[place] == _NEWLINE) + ((part[place] == _RETURN) << 16))
        lines, returns = lines + (both & 0xFFFF), returns + (both >> 16)
    if found != lines * width + 1 or ends[found - 1] != len(data) - 1:
        return -1
    for row in range(1, lines + 1):
        end = ends[row * width]
        if data[end] != _NEWLINE:
            return -1
        returns -= end > 0 and data[end - 1] == _RETURN
    return lines if returns == 0 else -1


@lean_kernel
def find_column(data: Integers, ends: Integers, width: int, column: int, starts: Integers, stops: Integers) -> None:
    for row in range(len(starts)):
        start, stop = ends[_U(row * width + column)] + 1, ends[_U(row * width + column + 1)]
        starts[row] = start
        stops[row] = stop - (column == width - 1 and stop > start and data[_U(stop - 1)] == _RETURN)


@lean_kernel
def copy_text(data: Integers, starts: Integers, stops: Integers, content: Integers, offsets: Integers) -> None:
    offsets[0] = filled = 0
    for row in range(len(starts)):
        for place in range(starts[row], stops[row]):
            content[_U(filled)] = data[_U(place)]
            filled += 1
        offsets[row + 1] = filled


@inlined
def _not_digits(word: Any) -> Any:
    """Zero if each byte is from 0 to 9."""
    return (word | (word + _U(0x0606060606060606))) & _U(0xF0F0F0F0F0F0F0F0)


@inlined
def _number_of(word: Any) -> Any:
    """From a byte for each digit, the first one lowest."""
    word = (word * _U(10) + (word >> _U(8))) & _U(0x00FF00FF00FF00FF)
    word = (word * _U(100) + (word >> _U(16))) & _U(0x0000FFFF0000FFFF)
    return (word * _U(10_000) + (word >> _U(32))) & _U(0xFFFFFFFF)


@inlined
def _word_before(data: Integers, stop: int, count: int) -> Any:
    """Up to eight digits that end at `stop`, with zeros in front."""
    half = _U(32 - 4 * min(count, 8))  # one shift of 64 would not be defined
    return (load_word(data, stop - 8) ^ _ZEROS) & (_U(0xFFFFFFFFFFFFFFFF) << half << half)


@folded
def _read_digits(data: Integers, stop: int, count: int) -> tuple[Any, Any]:
    """The number in up to 19 bytes before `stop`, and zero if all are digits. No branch hangs on a usual length."""
    last = _word_before(data, stop, count)
    if count <= 8:
        return _number_of(last), _not_digits(last)
    middle, first = _word_before(data, stop - 8, count - 8), _word_before(data, stop - 16, max(count - 16, 0))
    value = _number_of(first) * _U(10**16) + _number_of(middle) * _U(10**8) + _number_of(last)
    return value, _not_digits(first) | _not_digits(middle) | _not_digits(last)


@lean_kernel
def read_integers(data: Integers, starts: Integers, stops: Integers, most_digits: int, values: Integers) -> bool:
    """Whether every field is bare digits with no zero in front, so that its number gives its text back."""
    for row in range(len(starts)):
        start, stop = np.int64(starts[row]), np.int64(stops[row])
        if not 0 < stop - start <= most_digits or (data[_U(start)] == _ZERO) & (stop - start > 1):
            return False
        if stop >= _MARGIN:
            value, odd = _read_digits(data, stop, stop - start)
        else:
            place, value = _append_digits(data, start, stop, _U(0))
            odd = _U(stop - place)
        if odd:
            return False
        values[row] = value
    return True


@inlined
def _append_digits(data: Integers, place: int, stop: int, value: Any) -> tuple[int, Any]:
    """Stop at the first other byte, or before the value would overflow."""
    while place + 8 <= stop and value < _U(10**11):
        word = load_word(data, place) ^ _ZEROS
        if _not_digits(word):
            break
        value = value * _U(10**8) + _number_of(word)
        place += 8
    while place < stop and value < _U(10**18) and _U(data[_U(place)] ^ _ZERO) < _U(10):
        value = value * _U(10) + _U(data[_U(place)] ^ _ZERO)
        place += 1
    return place, value


@folded
def _nearest_float(digits: Any, exponent: int) -> float:
    """digits × 10^exponent, correctly rounded (Clinger 1990; Lemire 2021). NaN if 128 bits do not settle it."""
    if digits <= _U(1 << 53) and -22 <= exponent <= 22:
        exact, power = np.float64(np.int64(digits)), _EXACT_POWERS[abs(exponent)]
        return exact / power if exponent < 0 else exact * power
    if digits == _U(0) or abs(exponent) > 280:
        return np.nan
    shift = leading_zeros(digits)
    digits <<= _U(shift)
    upper, carried = _POWERS[REACH + exponent, 0], high_product(digits, _POWERS[REACH + exponent, 1])
    low = digits * upper + carried
    high = high_product(digits, upper) + _U(low < carried)
    spare = _U(9) + (high >> _U(63))
    kept, dropped = high >> spare, high & ((_U(1) << spare) - _U(1))
    # The product falls short by less than two units of `low`. That matters only beside a point midway between floats.
    if kept & _U(1):
        if dropped == _U(0) and low == _U(0):
            return np.nan
    elif dropped + _U(1) == _U(1) << spare and low >= _U(0xFFFFFFFFFFFFFFFE):
        return np.nan
    binary = ((217706 * exponent) >> 16) + 1076 + np.int64(spare) - shift
    return _U((_U(binary) << _U(52)) + ((kept + _U(1)) >> _U(1))).view(np.float64)


@lean_kernel
def read_floats(data: Integers, starts: Integers, stops: Integers, mark: int, values: Floats) -> int:
    """Return the number of blanks, which become NaN, or −1 if some field is no plain number of up to 19 digits."""
    blanks = 0
    for row in range(len(starts)):
        start, stop = np.int64(starts[row]), np.int64(stops[row])
        if start == stop:
            values[row] = np.nan
            blanks += 1
            continue
        negative = data[_U(start)] == _MINUS
        place, digits = _append_digits(data, start + negative, stop, _U(0))
        if place == start + negative:
            return -1
        exponent = 0
        if place < stop and data[_U(place)] == mark:
            first = place + 1
            place, digits = _append_digits(data, first, stop, digits)
            exponent = first - place
        if 2 <= stop - place <= 5 and data[place] | 32 == _E:
            sign = data[place + 1]
            first = place + 1 + ((sign == _MINUS) | (sign == _PLUS))
            place, power = _append_digits(data, first, stop, _U(0))
            if place == first:
                return -1
            exponent += -np.int64(power) if sign == _MINUS else np.int64(power)
        value = _nearest_float(digits, exponent)
        if place < stop or np.isnan(value):
            return -1
        values[row] = -value if negative else value
    return blanks
