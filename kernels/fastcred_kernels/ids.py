"""Hash ids, and number them in order of first appearance.

Text arrives as Arrow holds it: string i is data[bounds[i] : bounds[i + 1]].
"""

from typing import Any

import numpy as np

from fastcred_kernels.compiler import Integers, inlined, lean_kernel
from fastcred_kernels.machine import load_word, prefetch

_LOOK_AHEAD = 64
_MINUS, _POINT, _SPACE, _ZERO = b"-. 0"


@inlined
def _scramble(value: Any) -> Any:
    """The finaliser of SplitMix64 (Steele, Lea and Flood 2014). It is one-to-one."""
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@inlined
def _word(data: Integers, start: int, stop: int) -> Any:
    """Up to eight bytes from `start`, with zeros in place of those from `stop` on."""
    size = min(stop - start, 8)
    if start + 8 <= len(data):
        return load_word(data, start) & (np.uint64(0xFFFFFFFFFFFFFFFF) >> np.uint64(64 - 8 * size))
    word = np.uint64(0)
    for byte in range(size):
        word |= np.uint64(data[start + byte]) << np.uint64(8 * byte)
    return word


@inlined
def _hash_bytes(data: Integers, start: int, stop: int) -> Any:
    state = np.uint64(stop - start) * np.uint64(0x9E3779B97F4A7C15)
    while start < stop:
        state = _scramble(state ^ _word(data, start, stop))
        start += 8
    return state


@inlined
def _compare(left: Integers, left_start: int, right: Integers, right_start: int, size: int) -> Any:
    """Zero if `size` bytes are the same on both sides."""
    difference = np.uint64(0)
    for step in range(0, size, 8):
        word = _word(left, left_start + step, left_start + size)
        difference |= word ^ _word(right, right_start + step, right_start + size)
    return difference


@lean_kernel
def hash_text(bounds: Integers, data: Integers, keys: Integers, checks: Integers) -> None:
    """Two unrelated 64-bit hashes. Different strings agree in both about once in 10³⁸ pairs."""
    for row in range(len(keys)):
        start, stop = np.int64(bounds[row]), np.int64(bounds[row + 1])
        key, check = np.uint64(stop - start) * np.uint64(0x9E3779B97F4A7C15), np.uint64(stop - start)
        while start < stop:
            word = _word(data, start, stop)
            key = _scramble(key ^ word)
            check = _scramble(check * np.uint64(0xD6E8FEB86659FD93) + word)
            start += 8
        keys[row], checks[row] = np.int64(key), np.int64(check)


@inlined
def _tidy(data: Integers, start: int, stop: int) -> tuple[int, int]:
    """The text's bounds without spaces at its ends, and without a ".0" or ".00" that ends it."""
    while start < stop and data[start] == _SPACE:
        start += 1
    while start < stop and data[stop - 1] == _SPACE:
        stop -= 1
    point = stop - 1
    while point > start and data[point] == _ZERO:
        point -= 1
    return start, point if start < point < stop - 1 and data[point] == _POINT else stop


@lean_kernel
def has_untidy_text(bounds: Integers, data: Integers) -> bool:
    for row in range(len(bounds) - 1):
        start, stop = _tidy(data, np.int64(bounds[row]), np.int64(bounds[row + 1]))
        if stop - start != bounds[row + 1] - bounds[row]:
            return True
    return False


@lean_kernel
def key_text_like_integers(bounds: Integers, data: Integers, keys: Integers) -> None:
    """A hash of the tidied text or, if that is an integer, the integer."""
    for row in range(len(keys)):
        start, stop = _tidy(data, np.int64(bounds[row]), np.int64(bounds[row + 1]))
        negative = stop > start and data[start] == _MINUS
        first = start + negative
        whole = first < stop
        value = 0
        while whole and first < stop:
            digit = np.int64(data[first]) - _ZERO
            whole = 0 <= digit <= 9
            value = value * 10 + digit
            first += 1
        keys[row] = (-value if negative else value) if whole else np.int64(_hash_bytes(data, start, stop))


@lean_kernel
def mix_keys(keys: Integers, hashes: Integers) -> None:
    """Fold one more id column into running hashes."""
    for row in range(len(keys)):
        hashes[row] = np.int64(_scramble(np.uint64(hashes[row] * 31 + keys[row] + 0x632BE59BD9B4E019)))


@lean_kernel
def keys_match(keys: Integers, codes: Integers, known: Integers) -> bool:
    """Whether each key equals the known key of its code."""
    difference = 0
    for row in range(len(codes)):
        if row + _LOOK_AHEAD < len(codes):
            prefetch(known, codes[row + _LOOK_AHEAD])
        difference |= keys[row] ^ known[np.uint64(codes[row])]
    return difference == 0


@lean_kernel
def choose_buckets(keys: Integers, count: int, buckets: Integers) -> None:
    """By the high bits of a hash, since `number_sparse` goes by the low ones."""
    for row in range(len(keys)):
        buckets[row] = ((_scramble(np.uint64(keys[row])) >> np.uint64(32)) * np.uint64(count)) >> np.uint64(32)


@lean_kernel
def text_steady(bounds: Integers, data: Integers, offsets: Integers) -> bool:
    """Whether the strings from each offset to the next are all equal."""
    for run in range(len(offsets) - 1):
        first, last = offsets[run], offsets[run + 1]
        start, stop = np.int64(bounds[first]), np.int64(bounds[last])
        size = np.int64(bounds[first + 1]) - start
        for row in range(first + 1, last):
            if bounds[row + 1] - bounds[row] != size:
                return False
        # Equal strings laid end to end look the same when shifted by one of them.
        if _compare(data, start, data, start + size, stop - start - size) != 0:
            return False
    return True


@lean_kernel
def keys_steady(keys: Integers, offsets: Integers) -> bool:
    """Whether the keys from each offset to the next are all equal."""
    changes = 0
    earlier, later = keys[offsets[0] :], keys[offsets[0] + 1 : offsets[-1]]
    for row in range(len(later)):
        changes += later[row] != earlier[row]
    for run in range(1, len(offsets) - 1):
        changes -= keys[offsets[run]] != keys[offsets[run] - 1]
    return changes == 0


@lean_kernel
def scan_keys(keys: Integers) -> tuple[int, int, int, int]:
    """Count the changes and the falls from one key to the next, and find the least and greatest key."""
    changes = falls = 0
    least = greatest = keys[0]
    later = keys[1:]
    for row in range(len(later)):
        changes += later[row] != keys[row]
        falls += later[row] < keys[row]
        least = min(least, later[row])
        greatest = max(greatest, later[row])
    return changes, falls, least, greatest


@lean_kernel
def find_changes(keys: Integers, first_row: int, rows: Integers) -> None:
    """Fill `rows` with each row whose key differs from the one before. keys[0] is at `first_row`."""
    found = row = 0
    while found < len(rows):
        row += 1
        rows[found] = first_row + row
        found += keys[row] != keys[row - 1]


@lean_kernel
def number_dense(keys: Integers, least: int, table: Integers, codes: Integers, first_rows: Integers) -> int:
    """Number keys that lie close together. `table` starts as zeros, one for each possible key."""
    found = 0
    for row in range(len(keys)):
        if row + _LOOK_AHEAD < len(keys):
            prefetch(table, keys[row + _LOOK_AHEAD] - least)
        slot = np.uint64(keys[row] - least)
        held = np.int64(table[slot])
        fresh = np.int64(held == 0)
        first_rows[np.uint64(found)] = row
        found += fresh
        held += fresh * found
        table[slot] = held
        codes[row] = held - 1
    return found


@lean_kernel
def number_sparse(
    keys: Integers, row: int, found: int, table: Integers, codes: Integers, first_rows: Integers
) -> tuple[int, int]:
    """Number keys from `row` on, until they end or the table is too full. Return the new `row` and `found`.

    `table` holds pairs of a key and its code plus one, with linear probing. Its size is a power of two.
    """
    mask = np.uint64(len(table) - 2)
    while row < len(keys) and 10 * found < 3 * len(table):
        if row + _LOOK_AHEAD < len(keys):
            prefetch(table, _scramble(np.uint64(keys[row + _LOOK_AHEAD])) & mask)
        key = keys[row]
        slot = _scramble(np.uint64(key)) & mask
        while (table[slot] != key) & (table[slot + np.uint64(1)] != 0):
            slot = (slot + np.uint64(2)) & mask
        held = table[slot + np.uint64(1)]
        fresh = np.int64(held == 0)
        first_rows[found] = row
        found += fresh
        held += fresh * found
        table[slot], table[slot + np.uint64(1)] = key, held
        codes[row] = held - 1
        row += 1
    return row, found


@lean_kernel
def move_table(old: Integers, new: Integers) -> None:
    """Put the pairs of a full `number_sparse` table into a larger, empty one."""
    mask = len(new) - 2
    for place in range(0, len(old), 2):
        if old[place + 1] != 0:
            slot = np.int64(_scramble(np.uint64(old[place]))) & mask
            while new[slot + 1] != 0:
                slot = (slot + 2) & mask
            new[slot], new[slot + 1] = old[place], old[place + 1]
