"""Bring contracts together with no shuffle, where every piece is in order of an integer id.

A partition is then a range of ids, and takes one stretch of rows from each of the few pieces that reach into it.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from fastcred.panel.cluster.parcels import as_parcel, join_parcels
from fastcred.panel.cluster.scheduling import Lazy, task
from fastcred.panel.intake.rows import Rows
from fastcred.support import capacity
from fastcred.support.arrays import Array
from fastcred.support.arrow import from_numpy, to_numpy

MARKS = 65
#: Pieces that reach into one partition are in memory together. Beyond these limits a shuffle does better.
_MOST_PIECES, _MOST_ROWS = 64, 64_000_000
#: With room for the next pieces, which are read meanwhile.
_BYTES_PER_ROW = 100


def mark_ids(column: pa.ChunkedArray) -> Array | None:
    """The ids at even steps from the first row to the last, if they are integers in rising order."""
    if not pa.types.is_integer(column.type) or column.type == pa.uint64() or not len(column):
        return None
    ids = to_numpy(column)
    return ids[np.linspace(0, len(ids) - 1, MARKS).astype(np.int64)].astype(np.int64) if _in_order(ids) else None


def _in_order(ids: Array) -> bool:
    return bool((ids[:-1] <= ids[1:]).all())


@dataclass(frozen=True, eq=False)
class Stretches:
    #: The least id of each partition but the first.
    bounds: Array
    #: The first and the last partition that each piece with rows reaches into, by the number of the piece.
    reach: dict[int, tuple[int, int]]

    @classmethod
    def plan(cls, piece_rows: Sequence[int], marks: Sequence[Array | None], partitions: int) -> "Stretches | None":
        """None unless the pieces are in order, and few at a time will do."""
        filled = {piece: ids for piece, ids in enumerate(marks) if ids is not None}
        rows = np.array([piece_rows[piece] for piece in filled])
        if not filled or rows.sum() < sum(piece_rows):
            return None
        ids = np.concatenate([ids[1:] for ids in filled.values()])
        order = np.argsort(ids)
        rows_up_to = np.cumsum(np.repeat(rows, MARKS - 1)[order]) / (MARKS - 1)
        bounds = np.unique(ids[order][np.searchsorted(rows_up_to, np.arange(1, partitions) * rows.sum() / partitions)])
        reach = np.searchsorted(bounds, [ids[[0, -1]] for ids in filled.values()], side="right")
        pieces_held, rows_held = np.zeros((2, len(bounds) + 1), np.int64)
        for (first, last), count in zip(reach, rows, strict=True):
            pieces_held[first : last + 1] += 1
            rows_held[first : last + 1] += count
        most_rows = min(_MOST_ROWS, capacity.memory_bytes() // _BYTES_PER_ROW)
        # Bounds coincide where many rows share the id, as they may if it is only the first of several columns.
        if len(bounds) + 1 < partitions or pieces_held.max() > _MOST_PIECES or rows_held.max() > most_rows:
            return None
        return cls(bounds, {piece: (first, last) for piece, (first, last) in zip(filled, reach.tolist(), strict=True)})

    def regroup(self, parts: Sequence[Lazy], empty: Rows) -> list[Lazy]:
        """Lazy rows in partitions of whole contracts."""
        edges = [None, *self.bounds.tolist(), None]
        shares: list[list[Lazy]] = [[] for _ in edges[1:]]
        for piece, part in enumerate(parts):
            if piece not in self.reach:  # it is read all the same, to see that it is still empty
                shares[0].append(task(as_parcel, part))
                continue
            first, last = self.reach[piece]
            parcel = task(_ordered_parcel, part)
            for partition in range(first, last + 1):
                shares[partition].append(task(partial(_stretch, edges[partition], edges[partition + 1]), parcel))
        return [task(partial(join_parcels, empty), *share) for share in shares]


def _ordered_parcel(rows: Rows) -> pa.Table:
    ids = to_numpy(rows.ids.column(0))
    parcel = as_parcel(rows).set_column(0, "id 0", from_numpy(ids))
    if not _in_order(ids):  # a footer tells nothing of the order inside a row group, and a dask frame may change it
        parcel = parcel.take(np.argsort(ids, kind="stable"))
    return parcel.combine_chunks()


def _stretch(least: int | None, beyond: int | None, parcel: pa.Table) -> pa.RecordBatch:
    """A batch, since dask would take a slice of a table to be as large as the whole, and move it to disk."""
    ids = to_numpy(parcel.column(0))
    start = 0 if least is None else bisect_left(ids, least)
    return parcel.to_batches()[0][start : len(ids) if beyond is None else bisect_left(ids, beyond)]
