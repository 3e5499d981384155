"""Bring each contract's rows into one partition, with dask's shuffle."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dask.dataframe
import numpy as np
import pandas
import pyarrow as pa

from fastcred.engine.scheduling import Lazy, active_client, task
from fastcred.ids import as_text, hash_ids
from fastcred.intake.rows import Rows

_ARRAYS = {"period": np.int64, "values": np.float64, "weight": np.float64}
_TEXT = pandas.ArrowDtype(pa.large_string())


def shuffle(parts: Sequence[Lazy], empty: Rows, partitions: int, *, fits_in_memory: bool) -> list[Lazy]:
    """Lazy rows, regrouped. An id goes to the same place in any table that has as many partitions."""
    frames = [task(_pack, part) for part in parts]
    frame = dask.dataframe.from_delayed(frames, meta=_pack(empty), verify_meta=False)
    method = None if active_client() is not None else "tasks" if fits_in_memory else "disk"
    shuffled = frame.shuffle(on="bucket", npartitions=partitions, ignore_index=True, shuffle_method=method)
    return [task(partial(_unpack, empty), part) for part in shuffled.to_delayed()]


def _pack(rows: Rows) -> Any:
    # Dask would hash 17 and "17" apart, and is slow on text, so it gets a short hash of our own.
    columns: dict[str, Any] = {"bucket": hash_ids(rows.ids).astype(np.uint16)}
    columns |= {f"id {n}": _to_pandas(column) for n, column in enumerate(rows.ids.columns)}
    columns |= {f"label {n}": _to_pandas(as_text(column)) for n, column in enumerate(rows.labels.columns)}
    columns |= {f"number {n}": column for n, column in enumerate(rows.numbers.values())}
    for name, kind in _ARRAYS.items():
        if getattr(rows, name) is not None:
            columns[name] = np.asarray(getattr(rows, name), kind)
    return pandas.DataFrame(columns, copy=False)


def _to_pandas(column: pa.ChunkedArray) -> Any:
    return pandas.array(column, _TEXT) if column.type == pa.large_string() else column.to_numpy()


def _unpack(empty: Rows, frame: Any) -> Rows:
    def table(prefix: str, like: pa.Table) -> pa.Table:
        columns = [pa.array(frame[f"{prefix} {n}"]) for n in range(like.num_columns)]
        return pa.table(columns, names=like.column_names)

    def array(name: str) -> Any:
        return frame[name].to_numpy() if name in frame else None

    return replace(
        empty,
        ids=table("id", empty.ids).cast(empty.ids.schema),
        labels=table("label", empty.labels),
        numbers={name: array(f"number {n}") for n, name in enumerate(empty.numbers)},
        **{name: array(name) for name in _ARRAYS},
    )
