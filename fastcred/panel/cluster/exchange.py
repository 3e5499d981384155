"""Bring each contract's rows into one partition. Each piece is cut into a parcel for each partition, by a hash."""

from collections.abc import Sequence
from functools import partial
from operator import itemgetter

import numpy as np
import pyarrow as pa

from fastcred.ids.buckets import Buckets
from fastcred.ids.identity import single_chunk
from fastcred.ids.shapes import hash_loosely
from fastcred.panel.cluster.parcels import as_parcel, join_parcels
from fastcred.panel.cluster.scheduling import Lazy, task
from fastcred.panel.intake.rows import Rows
from fastcred.support.arrow import from_numpy, view

#: Beyond this many parcels, a task for each would cost more than dask's shuffle does.
_MOST_PARCELS = 20_000


def shuffle(parts: Sequence[Lazy], empty: Rows, partitions: int, *, fits_in_memory: bool) -> list[Lazy]:
    """Lazy rows, regrouped. An id goes to the same place in any table that has as many partitions."""
    direct = fits_in_memory and len(parts) * partitions <= _MOST_PARCELS
    parcels = [task(partial(_cut, partitions, apart=direct), part) for part in parts]
    if not direct:
        from fastcred.panel.cluster.frame_shuffle import deliver  # dask's frames are slow to import

        return deliver(parcels, empty, partitions, fits_in_memory=fits_in_memory)
    shares = ([task(itemgetter(partition), each) for each in parcels] for partition in range(partitions))
    return [task(partial(join_parcels, empty), *share) for share in shares]


def _cut(partitions: int, rows: Rows, *, apart: bool) -> list[pa.Table]:
    """Parcels that lie `apart` in memory are freed one by one, which leaves room for the partitions."""
    # The low half of the hash: ids that agree in the high half would crowd into one bucket when they are numbered.
    buckets = Buckets(hash_loosely(rows.ids).astype(np.uint32) % np.uint32(partitions), 0, partitions)
    table = as_parcel(rows)
    numeric = [pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in table.schema.types]
    order = None if all(numeric) else from_numpy(buckets.deal([np.arange(table.num_rows, dtype=np.int32)])[0])
    pieces = []
    for column, is_number in zip(map(single_chunk, table.columns), numeric, strict=True):
        dealt = from_numpy(buckets.deal([view(column)])[0]) if is_number else column.take(order)
        pieces.append([pa.concat_arrays([dealt[span]]) if apart else dealt[span] for span in buckets.slices])
    return [pa.Table.from_arrays(list(parcel), schema=table.schema) for parcel in zip(*pieces, strict=True)]
