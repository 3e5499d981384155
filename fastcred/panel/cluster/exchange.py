"""Bring each contract's rows into one partition, with dask's shuffle.

Dask's cost is mostly by the row. So each piece is first cut into a parcel for each partition, and what dask
shuffles is a short frame of parcels. Empty ones go too, so that each partition can tell that none was lost.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dask.dataframe
import numpy as np
import pandas
import pyarrow as pa
from dask.dataframe.shuffle import partitioning_index

from fastcred.ids.buckets import Buckets
from fastcred.ids.identity import as_text
from fastcred.ids.shapes import hash_loosely
from fastcred.panel.cluster.scheduling import Lazy, active_client, make_temporary_directory, runs_here, task
from fastcred.panel.intake.factors import Factor
from fastcred.panel.intake.rows import Rows
from fastcred.support.arrays import Array, narrowed
from fastcred.support.errors import DataError

_ARRAYS = ("period", "values", "weight", "end", "day")
_PARCEL = pandas.ArrowDtype(pa.large_binary())


def shuffle(parts: Sequence[Lazy], empty: Rows, partitions: int, *, fits_in_memory: bool) -> list[Lazy]:
    """Lazy rows, regrouped. An id goes to the same place in any table that has as many partitions."""
    pack = partial(_pack, _addresses(partitions))
    frame = dask.dataframe.from_delayed([task(pack, part) for part in parts], meta=pack(empty), verify_meta=False)
    method = _method(fits_in_memory)
    shuffled = frame.shuffle(on="address", npartitions=partitions, ignore_index=True, shuffle_method=method)
    return [task(partial(_unpack, empty, len(parts)), part) for part in shuffled.to_delayed()]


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


def _pack(addresses: Array, rows: Rows) -> Any:
    columns = {f"id {n}": column for n, column in enumerate(rows.ids.columns)}
    columns |= {f"label {n}": as_text(column) for n, column in enumerate(rows.labels.columns)}
    columns |= {f"number {n}": column for n, column in enumerate(rows.numbers.values())}
    for n, factor in enumerate(rows.factors.values()):
        columns[f"factor {n}{'' if factor.table.numeric else ' as text'}"] = factor.to_arrow()
    columns |= {name: narrowed(getattr(rows, name)) for name in _ARRAYS if getattr(rows, name) is not None}
    # The low half of the hash, since folds go by the high half of one that is the same for integers.
    choice = hash_loosely(rows.ids).astype(np.uint32) % np.uint32(len(addresses))
    buckets = Buckets(choice, 0, len(addresses))
    table = pa.table(columns).take(buckets.deal([np.arange(len(choice), dtype=np.int32)])[0])
    parcels = _wrap([table[span] for span in buckets.slices])
    return pandas.DataFrame({"address": addresses, "parcel": pandas.array(parcels, _PARCEL)})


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
    tables = [pa.ipc.open_stream(parcel).read_all() for parcel in parcels if parcel.size]
    if not tables:
        return empty

    def table(prefix: str, like: pa.Table) -> pa.Table:
        names = [f"{prefix} {n}" for n in range(like.num_columns)]
        joined = [pa.concat_arrays([chunk for part in tables for chunk in part[name].chunks]) for name in names]
        return pa.table(joined, names=like.column_names)

    def array(name: str) -> Any:
        if name not in tables[0].column_names:
            return None
        parts = [part[name].to_numpy() for part in tables]
        return np.concatenate(parts, dtype=np.int64 if all(part.dtype.kind == "i" for part in parts) else np.float64)

    def factor(n: int, like: Factor) -> Factor:
        names = [f"factor {n}" if f"factor {n}" in part.column_names else f"factor {n} as text" for part in tables]
        parts = [chunk for part, name in zip(tables, names, strict=True) for chunk in part[name].chunks]
        return Factor.from_arrow(parts, like.table.numeric and f"factor {n} as text" not in names)

    return replace(
        empty,
        factors={name: factor(n, like) for n, (name, like) in enumerate(empty.factors.items())},
        ids=table("id", empty.ids),
        labels=table("label", empty.labels),
        numbers={name: array(f"number {n}") for n, name in enumerate(empty.numbers)},
        **{name: array(name) for name in _ARRAYS},
    )
