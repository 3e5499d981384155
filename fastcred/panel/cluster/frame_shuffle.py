"""Have dask's shuffle deliver parcels, which scales to any cluster and to disk.

Dask's cost is mostly by the row, so what it shuffles is a short frame of parcels. Empty ones go too, so that each
partition can tell that none was lost.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.dataframe
import numpy as np
import pandas
import pyarrow as pa
from dask.dataframe.shuffle import partitioning_index

from fastcred.panel.cluster.parcels import join_parcels
from fastcred.panel.cluster.scheduling import Lazy, active_client, make_temporary_directory, runs_here, task
from fastcred.panel.intake.rows import Rows
from fastcred.support.arrays import Array
from fastcred.support.errors import DataError

_PARCEL = pandas.ArrowDtype(pa.large_binary())


def deliver(parcels: Sequence[Lazy], empty: Rows, partitions: int, *, fits_in_memory: bool) -> list[Lazy]:
    """Each of `parcels` is a list with a table for each partition."""
    pack = partial(_pack, _addresses(partitions))
    meta = pack([pa.table({})] * partitions)
    frame = dask.dataframe.from_delayed([task(pack, part) for part in parcels], meta=meta, verify_meta=False)
    method = _method(fits_in_memory)
    shuffled = frame.shuffle(on="address", npartitions=partitions, ignore_index=True, shuffle_method=method)
    return [task(partial(_unpack, empty, len(parcels)), part) for part in shuffled.to_delayed()]


def _method(fits_in_memory: bool) -> str:
    """Never left to dask, which may choose "disk" for workers that share none, and then loses rows in silence."""
    if active_client() is not None:
        return "tasks" if dask.config.get("dataframe.shuffle.method", None) == "tasks" else "p2p"
    if fits_in_memory or not runs_here():
        return "tasks"
    make_temporary_directory()
    return "disk"


def _addresses(partitions: int) -> Array:
    """A number that dask sends to each partition."""
    numbers = np.arange(50 * partitions, dtype=np.int64)
    destinations = partitioning_index(pandas.DataFrame({"address": numbers}), partitions, {"address": np.float64})
    return numbers[np.unique(destinations, return_index=True)[1]]


def _pack(addresses: Array, parcels: Sequence[pa.Table]) -> Any:
    return pandas.DataFrame({"address": addresses, "parcel": pandas.array(_wrap(parcels), _PARCEL)})


def _wrap(tables: Sequence[pa.Table]) -> pa.Array:
    """Each table as one binary value. Building that from memoryviews would leak them, in pyarrow."""
    sink, bounds = pa.BufferOutputStream(), [0]
    for table in tables:
        if table.num_rows:
            with pa.ipc.new_stream(sink, table.schema) as writer:
                writer.write_table(table)
        bounds.append(sink.tell())
    buffers = [None, pa.py_buffer(np.array(bounds, np.int64)), sink.getvalue()]
    return pa.Array.from_buffers(pa.large_binary(), len(tables), buffers)


def _unpack(empty: Rows, senders: int, frame: Any) -> Rows:
    if len(frame) != senders:
        raise DataError(
            f"Dask's shuffle lost or repeated rows: a partition heard from {len(frame):,} of {senders:,} pieces. "
            "If the workers are on a cluster, connect to it before you make the Panel and call predict."
        )
    parcels = (parcel.as_buffer() for parcel in pa.array(frame["parcel"]))
    return join_parcels(empty, *(pa.ipc.open_stream(parcel).read_all() for parcel in parcels if parcel.size))
