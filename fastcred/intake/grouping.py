"""Put columns in order of contract, on all cores."""

from collections.abc import Sequence

import numpy as np

from fastcred.arrays import Array, frozen, offsets_of
from fastcred.ids import Numbering
from fastcred.threads import map_threads, split_evenly
from fastcred_kernels import grouping as kernels

_BUCKET_ROWS = 1 << 16
_MOST_BUCKETS = 1 << 10


def group_rows(numbering: Numbering, columns: Sequence[Array]) -> tuple[Array, list[Array]]:
    """The contracts' offsets and the grouped columns. Columns that are grouped already are not copied."""
    if numbering.scattered_codes is None:
        return frozen(numbering.offsets), [frozen(column) for column in columns]
    codes, contracts = frozen(numbering.scattered_codes), len(numbering.first_rows)
    wanted = min(max(len(codes) // _BUCKET_ROWS, 1), _MOST_BUCKETS)
    shift = (contracts // wanted).bit_length()
    buckets = ((contracts - 1) >> shift) + 1
    # Kernels move bit patterns, so one compiled version serves all columns of a width.
    columns = [column if column.itemsize in (4, 8) else column.astype(np.float64) for column in columns]
    sources = [codes, *(frozen(column).view(f"i{column.itemsize}") for column in columns)]
    places, *targets = moved = [np.empty_like(source) for source in sources]

    parts = [slice(*part) for part in split_evenly(len(codes))]
    counts = np.zeros((len(parts), buckets), np.int64)
    map_threads(lambda part: kernels.count_buckets(codes[parts[part]], shift, counts[part]), range(len(parts)))
    cursors = offsets_of(counts.T.ravel())[:-1].reshape(buckets, len(parts)).T
    bounds = offsets_of(counts.sum(axis=0))
    offsets = np.zeros(contracts + 1, np.int64)

    def spread(part: int) -> None:
        rows = parts[part]
        for source, target in zip(sources, moved, strict=True):
            kernels.spread_to_buckets(codes[rows], shift, cursors[part].copy(), source[rows], target)

    def settle(bucket: int) -> None:
        rows = slice(bounds[bucket], bounds[bucket + 1])
        ends = offsets[1 + (bucket << shift) : 1 + ((bucket + 1) << shift)]
        kernels.rank_in_bucket(places[rows], bucket << shift, rows.start, ends)
        scratch = np.empty(rows.stop - rows.start, np.int64)
        for target in targets:
            kernels.move_to_places(places[rows], target[rows], scratch.view(target.dtype))

    map_threads(spread, range(len(parts)))
    map_threads(settle, range(buckets))
    return frozen(offsets), [frozen(done.view(old.dtype)) for done, old in zip(targets, columns, strict=True)]
