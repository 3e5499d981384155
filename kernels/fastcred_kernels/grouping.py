"""Bring each contract's rows together, keeping their order.

Scattering rows straight to their places would miss the cache at every row. So they go first to buckets of
neighbouring codes, and each bucket is then put in order while it fits in the cache.
"""

import numpy as np

from fastcred_kernels.compiler import Floats, Integers, lean_kernel
from fastcred_kernels.machine import prefetch

#: There are more buckets than the processor can follow by itself.
_LOOK_AHEAD = 16


@lean_kernel
def count_buckets(codes: Integers, shift: int, counts: Integers) -> None:
    for row in range(len(codes)):
        counts[np.uint64(codes[row] >> shift)] += 1


@lean_kernel
def deal(codes: Integers, shift: int, cursors: Integers, source: Integers, target: Integers) -> None:
    for row in range(len(codes)):
        bucket = np.uint64(codes[row] >> shift)
        place = cursors[bucket]
        prefetch(target, min(place + _LOOK_AHEAD, len(target) - 1))
        target[np.uint64(place)] = source[row]
        cursors[bucket] = place + 1


@lean_kernel
def collect(codes: Integers, shift: int, cursors: Integers, source: Integers, target: Integers) -> None:
    for row in range(len(codes)):
        bucket = np.uint64(codes[row] >> shift)
        place = cursors[bucket]
        prefetch(source, min(place + _LOOK_AHEAD, len(source) - 1))
        target[row] = source[np.uint64(place)]
        cursors[bucket] = place + 1


@lean_kernel
def rank_in_bucket(codes: Integers, first_code: int, first_row: int, ends: Integers) -> None:
    """Replace each code by its row's place in the bucket. `ends` gets where each contract's rows stop."""
    for contract in range(len(ends)):
        ends[contract] = 0
    for row in range(len(codes)):
        ends[np.uint64(codes[row] - first_code)] += 1
    start = 0
    for contract in range(len(ends)):
        start, ends[contract] = start + ends[contract], start
    for row in range(len(codes)):
        slot = np.uint64(codes[row] - first_code)
        codes[row] = ends[slot]
        ends[slot] += 1
    for contract in range(len(ends)):
        ends[contract] += first_row


@lean_kernel
def move_to_places(places: Integers, column: Integers, scratch: Integers) -> None:
    for row in range(len(places)):
        scratch[np.uint64(places[row])] = column[row]
    for row in range(len(places)):
        column[row] = scratch[row]


@lean_kernel
def latest_labels(offsets: Integers, period: Integers, labels: Integers, latest: Integers) -> int:
    """Give each contract with rows the label of its last period. Return how many have several labels."""
    changed = 0
    for contract in range(len(latest)):
        start, stop = offsets[contract], offsets[contract + 1]
        if start < stop:
            last, differs = start, False
            for row in range(start + 1, stop):
                differs |= labels[row] != labels[start]
                # A tie goes to the greater label, so that the order of rows does not matter.
                if period[row] > period[last] or (period[row] == period[last] and labels[row] > labels[last]):
                    last = row
            latest[contract] = labels[last]
            changed += differs
    return changed


@lean_kernel
def gather_claims(
    rows: Integers, sizes: Floats, offsets: Integers, gathered: Floats, number: Floats, amount: Floats
) -> None:
    """Put the claims in order of row, and count and add up each row's. A claim of row −1 is left out."""
    for row in range(len(number)):
        number[row] = amount[row] = 0.0
    for claim in range(len(rows)):
        if rows[claim] >= 0:
            number[rows[claim]] += 1.0
            amount[rows[claim]] += sizes[claim]
    offsets[0] = start = 0
    for row in range(len(number)):
        offsets[row + 1] = start
        start += np.int64(number[row])
    for claim in range(len(rows)):
        if rows[claim] >= 0:
            gathered[offsets[rows[claim] + 1]] = sizes[claim]
            offsets[rows[claim] + 1] += 1


@lean_kernel
def select_rows(offsets: Integers, keep: Integers, kept_offsets: Integers, rows: Integers) -> None:
    """List the rows where `keep` is 1, and where each contract's start. `rows` has one place to spare."""
    found = np.uint64(0)
    kept_offsets[0] = 0
    for contract in range(len(offsets) - 1):
        row, stop = np.uint64(offsets[contract]), np.uint64(offsets[contract + 1])
        while row < stop:
            rows[found] = row
            found += keep[row]
            row += np.uint64(1)
        kept_offsets[contract + 1] = found


@lean_kernel
def find_owners(offsets: Integers, owner: Integers) -> None:
    """Each row's contract. `owner` has one place to spare. No branch hangs on a length, so none is mispredicted."""
    for row in range(len(owner)):
        owner[row] = 0
    for contract in range(len(offsets) - 1):
        owner[np.uint64(offsets[contract])] = contract
    latest = 0
    for row in range(len(owner)):
        latest = owner[row] = max(latest, owner[row])
