"""Deal rows into buckets that fit in the cache. Work that jumps about in memory is then done a bucket at a time."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fastcred.support.arrays import Array, allocate, as_bits, frozen, offsets_of
from fastcred.support.threads import map_threads, split_evenly
from fastcred_kernels import grouping as kernels

_BUCKET_ROWS = 1 << 16
_MOST_BUCKETS = 1 << 10


def buckets_for(rows: int) -> int:
    return min(max(rows // _BUCKET_ROWS, 1), _MOST_BUCKETS)


class Buckets:
    """Row r goes to bucket codes[r] >> shift. Within a bucket, rows keep their order."""

    def __init__(self, codes: Array, shift: int, count: int) -> None:
        self.codes, self.shift = frozen(codes, np.int32), shift
        self.parts = [slice(*part) for part in split_evenly(len(codes))]
        counts = np.zeros((len(self.parts), count), np.int64)
        map_threads(lambda n: kernels.count_buckets(self.codes[self.parts[n]], shift, counts[n]), range(len(counts)))
        #: Where each thread's first row of each bucket goes.
        self.cursors = offsets_of(counts.T.ravel())[:-1].reshape(count, -1).T
        self.slices = [slice(*ends) for ends in pairwise(offsets_of(counts.sum(axis=0)).tolist())]

    def deal(self, columns: Sequence[Array]) -> list[Array]:
        dealt = [allocate(len(column), column.dtype) for column in columns]

        def deal_part(part: int) -> None:
            rows = self.parts[part]
            for column, target in zip(columns, dealt, strict=True):
                source, cursors = as_bits(frozen(column[rows])), self.cursors[part].copy()
                kernels.deal(self.codes[rows], self.shift, cursors, source, as_bits(target))

        map_threads(deal_part, range(len(self.parts)))
        return dealt

    def collect(self, dealt: Array) -> Array:
        """Undo the deal."""
        column = allocate(len(dealt), dealt.dtype)

        def collect_part(part: int) -> None:
            rows = self.parts[part]
            kernels.collect(self.codes[rows], self.shift, self.cursors[part].copy(), dealt, column[rows])

        map_threads(collect_part, range(len(self.parts)))
        return column
