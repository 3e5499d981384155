"""Number integer keys in order of first appearance, by the quickest way that their layout allows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fastcred.ids.buckets import Buckets, buckets_for
from fastcred.support.arrays import Array, allocate, allocate_zeros, frozen, offsets_of
from fastcred.support.threads import map_threads, split_evenly, thread_count
from fastcred_kernels import ids as kernels

#: The largest hash table that stays in a core's cache, in 8-byte words.
_CACHED_TABLE = 1 << 17


@dataclass(frozen=True)
class Numbering:
    """Distinct ids, numbered in order of first appearance."""

    #: The first row of each id, and then the number of rows.
    offsets: Array
    #: Each row's number, or None where equal ids are adjacent and `offsets` says it all.
    scattered_codes: Array | None

    @property
    def first_rows(self) -> Array:
        return self.offsets[:-1]

    @property
    def codes(self) -> Array:
        if self.scattered_codes is not None:
            return self.scattered_codes
        return self.spread(np.arange(len(self.first_rows), dtype=np.int32))

    def spread(self, by_id: Array) -> Array:
        """Give each row the value of its id."""
        if self.scattered_codes is not None:
            return by_id[self.scattered_codes]
        return np.repeat(by_id, np.diff(self.offsets))

    def agrees_with(self, values: Array) -> bool:
        """Whether all rows of an id have the same value."""
        keys = as_keys(values)
        if self.scattered_codes is None:
            return holds_for_all_runs(partial(kernels.keys_steady, keys), self.offsets, 1 << 16)
        codes, known = frozen(self.scattered_codes), frozen(keys[self.first_rows])
        parts = [slice(*part) for part in split_evenly(len(keys))]
        return all(map_threads(lambda rows: kernels.keys_match(keys[rows], codes[rows], known), parts))


def holds_for_all_runs(check: Callable[[Array], bool], offsets: Array, fewest_runs: int) -> bool:
    """Share the runs of rows among threads, about `fewest_runs` or more to each. `check` gets a share's offsets."""
    shares = [frozen(offsets[start : stop + 1]) for start, stop in split_evenly(len(offsets) - 1, fewest_runs)]
    return all(map_threads(check, shares))


def as_keys(integers: Array) -> Array:
    """Two widths are enough to compile for."""
    return frozen(integers, np.int32 if np.can_cast(integers.dtype, np.int32) else np.int64)


class _Scan(NamedTuple):
    parts: list[slice]
    #: By part: how often the key changes.
    changes: tuple[int, ...]
    in_order: bool
    least: int
    greatest: int

    @classmethod
    def of(cls, keys: Array) -> "_Scan":
        # Each part starts at the last key of the part before, so that every pair of neighbours is seen once.
        parts = [slice(max(start - 1, 0), stop) for start, stop in split_evenly(len(keys))]
        found = map_threads(lambda rows: kernels.scan_keys(keys[rows]), parts)
        changes, falls, least, greatest = zip(*found, strict=True)
        return cls(parts, changes, sum(falls) in (0, sum(changes)), min(least), max(greatest))


def number_keys(integers: Array) -> Numbering:
    keys = as_keys(integers)
    parts, changes, in_order, least, greatest = _Scan.of(keys)
    runs = sum(changes) + 1
    if not in_order and 2 * runs > len(keys):
        codes, first_rows = _number_unsorted(keys, least, greatest)
        return Numbering(np.append(first_rows, len(keys)), codes if len(first_rows) < runs else None)
    offsets = allocate(runs + 1, np.int64)
    offsets[0], offsets[-1] = 0, len(keys)
    places = np.split(offsets[1:-1], np.cumsum(changes)[:-1])
    map_threads(lambda n: kernels.find_changes(keys[parts[n]], parts[n].start, places[n]), range(len(parts)))
    return Numbering(offsets, None) if in_order else number_runs(offsets, keys[offsets[:-1]])


def number_runs(offsets: Array, integers: Array) -> Numbering:
    """Run j has the key integers[j], which differs from the one before, and the rows offsets[j] to offsets[j + 1]."""
    keys, by_run = as_keys(integers), Numbering(offsets, None)
    if (scan := _Scan.of(keys)).in_order:
        return by_run
    codes, first_runs = _number_unsorted(keys, scan.least, scan.greatest)
    if len(first_runs) == len(keys):
        return by_run
    return Numbering(np.append(offsets[first_runs], offsets[-1]), by_run.spread(codes))


def _number_unsorted(keys: Array, least: int, greatest: int) -> tuple[Array, Array]:
    """Each row's code, and each code's first row."""
    # Pages of `first_rows` that are never written cost no memory.
    codes, first_rows = allocate(len(keys), np.int32), np.empty(len(keys), np.int32)
    if greatest - least < 2 * len(keys):
        table = allocate_zeros(greatest - least + 1, np.int32)
        found = kernels.number_dense(keys, least, table, codes, first_rows)
        return codes, first_rows[:found]
    if thread_count() == 1:  # buckets pay only when threads share them
        return codes, first_rows[: _hash_all(keys, codes, first_rows)]
    row, found = kernels.number_sparse(keys, 0, 0, np.zeros(_CACHED_TABLE, np.int64), codes, first_rows)
    if row == len(keys):
        return codes, first_rows[:found]
    dense, found = _make_dense(keys, codes)
    return _number_unsorted(frozen(dense), 0, found - 1)


def _make_dense(keys: Array, scratch: Array) -> tuple[Array, int]:
    """Codes from 0 up, in no useful order, and their count. Equal keys meet in a bucket with a table of its own."""
    count, parts = buckets_for(len(keys)), [slice(*part) for part in split_evenly(len(keys))]
    map_threads(lambda rows: kernels.choose_buckets(keys[rows], count, scratch[rows]), parts)
    buckets = Buckets(scratch, 0, count)
    (dealt,) = buckets.deal([keys])
    codes = allocate(len(keys), np.int32)
    counts = map_threads(
        lambda rows: _hash_all(frozen(dealt[rows]), codes[rows], np.empty_like(codes[rows])), buckets.slices
    )
    found = offsets_of(np.array(counts))
    for rows, earlier in zip(buckets.slices, found[:-1].tolist(), strict=True):
        codes[rows] += earlier
    return buckets.collect(codes), int(found[-1])


def _hash_all(keys: Array, codes: Array, first_rows: Array) -> int:
    table = np.zeros(_CACHED_TABLE, np.int64)
    row, found = kernels.number_sparse(keys, 0, 0, table, codes, first_rows)
    while row < len(keys):
        table, full = allocate_zeros(4 * len(table), np.int64), table
        kernels.move_table(full, table)
        row, found = kernels.number_sparse(keys, row, found, table, codes, first_rows)
    return found
