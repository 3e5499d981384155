"""Put columns in order of contract, on all cores."""

from collections.abc import Sequence

import numpy as np

from fastcred.ids.buckets import Buckets, buckets_for
from fastcred.ids.numbering import Numbering
from fastcred.support.arrays import Array, allocate, as_bits, frozen
from fastcred.support.threads import map_threads
from fastcred_kernels import grouping as kernels


def group_rows(numbering: Numbering, columns: Sequence[Array]) -> tuple[Array, list[Array]]:
    """The contracts' offsets and the grouped columns. Columns that are grouped already are not copied."""
    if numbering.scattered_codes is None:
        return frozen(numbering.offsets), [frozen(column) for column in columns]
    codes, contracts = numbering.scattered_codes, len(numbering.first_rows)
    shift = (contracts // buckets_for(len(codes))).bit_length()
    buckets = Buckets(codes, shift, ((contracts - 1) >> shift) + 1)
    places, *dealt = buckets.deal([codes, *columns])
    offsets = allocate(contracts + 1, np.int64)
    offsets[0] = 0

    def settle(bucket: int) -> None:
        rows = buckets.slices[bucket]
        ends = offsets[1 + (bucket << shift) : 1 + ((bucket + 1) << shift)]
        kernels.rank_in_bucket(places[rows], bucket << shift, rows.start, ends)
        scratch = np.empty(rows.stop - rows.start, np.int64)
        for column in dealt:
            bits = as_bits(column[rows])
            kernels.move_to_places(places[rows], bits, scratch.view(bits.dtype))

    map_threads(settle, range(len(buckets.slices)))
    return frozen(offsets), [frozen(column) for column in dealt]
