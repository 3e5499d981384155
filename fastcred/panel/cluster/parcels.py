"""Parsed rows as Arrow tables, which travel well, and back again."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.ids.identity import as_text
from fastcred.panel.intake.factors import FactorColumn
from fastcred.panel.intake.rows import ARRAYS, Rows
from fastcred.support.arrays import allocate, narrowed
from fastcred.support.arrow import from_numpy, view


def as_parcel(rows: Rows) -> pa.Table:
    columns = {f"id {n}": column for n, column in enumerate(rows.ids.columns)}
    columns |= {f"label {n}": as_text(column) for n, column in enumerate(rows.labels.columns)}
    for n, factor in enumerate(rows.factors.values()):
        columns[f"factor {n}{'' if factor.table.numeric else ' as text'}"] = factor.to_arrow()
    arrays = {f"number {n}": column for n, column in enumerate(rows.numbers.values())}
    arrays |= {name: narrowed(getattr(rows, name)) for name in ARRAYS if getattr(rows, name) is not None}
    return pa.table(columns | {name: from_numpy(np.ascontiguousarray(array)) for name, array in arrays.items()})


def join_parcels(empty: Rows, *parcels: pa.RecordBatch | pa.Table) -> Rows:
    tables = [pa.table(parcel) for parcel in parcels if parcel.num_rows]
    if not tables:
        return empty

    def chunks(name: str) -> list[pa.Array]:
        return [chunk for part in tables for chunk in part[name].chunks]

    def table(prefix: str, like: pa.Table) -> pa.Table:
        joined = [pa.concat_arrays(chunks(f"{prefix} {n}")) for n in range(like.num_columns)]
        return pa.table(joined, names=like.column_names)

    def array(name: str) -> Any:
        if name not in tables[0].column_names:
            return None
        parts = [view(chunk) for chunk in chunks(name)]
        kinds = {part.dtype for part in parts}
        kind = np.result_type(*kinds) if all(kind.kind == "i" for kind in kinds) else np.dtype(np.float64)
        return np.concatenate(parts, out=allocate(sum(map(len, parts)), kind))

    def factor(n: int, like: FactorColumn) -> FactorColumn:
        names = [f"factor {n}" if f"factor {n}" in part.column_names else f"factor {n} as text" for part in tables]
        parts = [chunk for part, name in zip(tables, names, strict=True) for chunk in part[name].chunks]
        return FactorColumn.from_arrow(parts, like.table.numeric and f"factor {n} as text" not in names)

    return replace(
        empty,
        factors={name: factor(n, like) for n, (name, like) in enumerate(empty.factors.items())},
        ids=table("id", empty.ids),
        labels=table("label", empty.labels),
        numbers={name: array(f"number {n}") for n, name in enumerate(empty.numbers)},
        **{name: array(name) for name in ARRAYS},
    )
