"""Tables in memory, behind the same small face as a file."""

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from fastcred.files import Place, TableFile, WideLayout, open_table
from fastcred.support.arrays import allocate
from fastcred.support.arrow import from_numpy, in_usual_types
from fastcred.support.errors import DataError
from fastcred.values.column_names import find_column
from fastcred.values.options import ReadOptions


class Source(Protocol):
    @property
    def names(self) -> list[str]: ...

    @property
    def notes(self) -> list[str]: ...

    def read(self, text: Sequence[str], numbers: Sequence[str] = ()) -> pa.Table: ...

    def locate(self, row: int) -> str: ...


def is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike | Place)


def is_dask(data: Any) -> bool:
    frames = sys.modules.get("dask.dataframe")
    return frames is not None and isinstance(data, frames.DataFrame)


def open_source(data: Any, options: ReadOptions, expected: Sequence[str]) -> Source:
    return open_table(data, options, expected) if is_path(data) else open_frame(data)


def open_frame(data: Any) -> "PandasSource | ArrowSource":
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(data, pandas.DataFrame):
        return PandasSource(data.copy(deep=False))
    if isinstance(data, pa.RecordBatch | pa.RecordBatchReader):
        data = pa.table(data)
    import narwhals

    try:
        frame = narwhals.from_native(data)
    except TypeError:
        raise DataError(
            f"Cannot read a table from a {type(data).__name__}. Give a pandas, polars, Arrow or dask frame, "
            "or a path. For two-dimensional arrays use Panel.from_wide."
        ) from None
    return ArrowSource(frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame.clone())


@dataclass(frozen=True, eq=False)
class PandasSource:
    frame: Any
    #: Said after the row, such as " of partition 3".
    whereabouts: str = ""

    @property
    def names(self) -> list[str]:
        return [str(name) for name in (*self.frame.columns, *self._index_levels)]

    @property
    def notes(self) -> list[str]:
        return []

    def read(self, text: Sequence[str], numbers: Sequence[str] = ()) -> pa.Table:
        return in_usual_types(pa.table({name: to_arrow(self._column(name)) for name in (*text, *numbers)}))

    def locate(self, row: int) -> str:
        label = self.frame.index[row : row + 1].tolist()[0]
        return f"row {row}{self.whereabouts}" + ("" if str(label) == str(row) else f" (index {label!r})")

    def frame_like(self, ids: pa.Table, columns: dict[str, Any], retyped: Sequence[str]) -> Any:
        frame = to_pandas(ids, columns)
        for name in retyped:
            kind = self._column(name).dtype
            if frame[name].dtype != kind and _restorable(kind, frame[name]):
                frame[name] = frame[name].astype(kind)
        return frame

    @property
    def _index_levels(self) -> list[Any]:
        return [name for name in self.frame.index.names if name is not None and name not in self.frame.columns]

    def _column(self, name: str) -> Any:
        if self.names.count(name) > 1:
            raise DataError(f"The frame has several columns named {name!r}. Rename or drop all but one.")
        place = self.names.index(name) - self.frame.shape[1]
        if place < 0:
            return self.frame.iloc[:, place]
        return self.frame.index.get_level_values(self._index_levels[place])


@dataclass(frozen=True, eq=False)
class ArrowSource:
    """A polars or Arrow frame, or any other that narwhals knows."""

    frame: Any

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    @property
    def notes(self) -> list[str]:
        return []

    def read(self, text: Sequence[str], numbers: Sequence[str] = ()) -> pa.Table:
        import narwhals

        frame = self.frame[list(dict.fromkeys((*text, *numbers)))]
        # Arrow has no integers this wide.
        wide = [name for name, kind in frame.schema.items() if kind in (narwhals.Int128, narwhals.UInt128)]
        frame = frame.with_columns(narwhals.col(*wide).cast(narwhals.String)) if wide else frame
        return in_usual_types(frame.to_arrow())

    def locate(self, row: int) -> str:
        return f"row {row}"

    def frame_like(self, ids: pa.Table, columns: dict[str, Any], retyped: Sequence[str]) -> Any:
        import narwhals

        table = to_table(ids, columns)
        if self.frame.implementation.is_pyarrow():
            return table
        frame = narwhals.from_arrow(table, backend=self.frame.implementation)
        kinds = {name: self.frame.schema[name] for name in retyped}
        changed = [narwhals.col(name).cast(kind) for name, kind in kinds.items() if frame.schema[name] != kind]
        return (frame.with_columns(changed) if changed else frame).to_native()


@dataclass(frozen=True, eq=False)
class WideSource:
    """A table with a row per contract and a column per period, seen with a row per period."""

    inner: Source
    layout: WideLayout

    @property
    def names(self) -> list[str]:
        return self.layout.long_names(self.inner.names)

    @property
    def notes(self) -> list[str]:
        return self.inner.notes

    def read(self, text: Sequence[str], numbers: Sequence[str] = ()) -> pa.Table:
        def columns(names: Sequence[str]) -> list[str]:
            return [column for name in names if name != "period" for column in self.layout.stems.get(name, [name])]

        figures = [name for name in dict.fromkeys(columns(numbers)) if name not in columns(text)]
        return self.layout.to_long(self.inner.read(list(dict.fromkeys(columns(text))), figures), [*text, *numbers])

    def locate(self, row: int) -> str:
        contract, period = divmod(row, self.layout.periods)
        return f"{self.inner.locate(contract)}, under {self.layout.columns[period]}"


class Writing(NamedTuple):
    """What the kind of table says about how its values are written."""

    #: Whether it is a text file or a sheet, whose ids and numbers come with no type of their own.
    untyped: bool = False
    #: Whether it may come from a country where 1.234 is a whole number.
    points_may_group: bool = False
    #: Whether it is a workbook that numbers its days from 1904.
    from_1904: bool = False


def writing_of(source: Source, column: str | None = None) -> Writing:
    """A `column` that the file lacks is spelt out in its path, as in age=42, and so has no type."""
    file = _innermost(source)
    if not isinstance(file, TableFile):
        return Writing()
    in_path = column is not None and find_column(column, file.names) is None
    return Writing(in_path or not file.typed, file.points_may_group, file.from_1904)


def _innermost(source: Source) -> Source:
    return _innermost(source.inner) if hasattr(source, "inner") else source


def frame_like(source: Source, ids: pa.Table, columns: dict[str, Any], *, same_ids: bool = True) -> Any:
    """Results in the kind of frame that came in. The source's own ids get back the types that they had."""
    source = _innermost(source)
    if isinstance(source, PandasSource | ArrowSource):
        return source.frame_like(ids, columns, ids.column_names if same_ids else [])
    return to_pandas(ids, columns)


def to_table(ids: pa.Table, columns: dict[str, Any], may_be_blank: Sequence[str] = ("mean",)) -> pa.Table:
    for name, values in columns.items():
        # A mean of no periods, or the change of new business, is missing, which Arrow says with a null.
        gaps = name in may_be_blank and np.isnan(values).any()
        ids = ids.append_column(name, pa.array(values, from_pandas=True) if gaps else from_numpy(values))
    return ids


def to_pandas(ids: pa.Table, columns: dict[str, Any]) -> Any:
    import pandas

    def convert(values: Any) -> Any:
        if isinstance(values, np.ndarray):
            return values
        if not pa.types.is_integer(values.type):
            return values.to_pandas().copy()
        view = values.to_numpy()  # read-only, and the panel's own
        own = allocate(len(view), view.dtype)
        own[:] = view
        return own

    named = dict(zip(ids.column_names, ids.columns, strict=True)) | columns
    return pandas.DataFrame({name: convert(values) for name, values in named.items()}, copy=False)


def _restorable(kind: Any, column: Any) -> bool:
    """Intervals and categories of mixed types were read as text, and casting back to them would lose ids."""
    if str(kind).startswith(("interval", "binary_view")) or not getattr(kind, "isnative", True):
        return False
    return not hasattr(kind, "categories") or bool(column.isin(kind.categories).all())


def _is_span(kind: Any) -> bool:
    return str(kind).startswith(("period", "interval"))


def to_arrow(column: Any) -> Any:
    if isinstance(column.dtype, np.dtype) and not column.dtype.isnative:  # as from SAS transport files
        column = column.astype(column.dtype.newbyteorder("="))
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return pa.array(column.to_numpy())  # no copy, and no search for NaN
    if _is_span(getattr(column.dtype, "categories", column).dtype):
        column = column.astype("string")  # Arrow would keep only a period's ordinal, or an interval's ends
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError, OverflowError):
        return pa.array(
            np.asarray(column.astype(str), object), pa.large_string(), mask=np.asarray(column.isna())
        )  # mixed types
