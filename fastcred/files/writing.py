"""Write a table as CSV, Parquet or xlsx, whole or not at all."""

import fnmatch
import os
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from itertools import chain
from pathlib import Path, PurePosixPath

import numpy as np
import pyarrow as pa
import pyarrow.csv as csv

from fastcred.files.formulas import escape_formulas
from fastcred.files.places import PathLike, Place, place_of
from fastcred.support import arrow
from fastcred.support import compute as pc
from fastcred.support.errors import DataError, Note
from fastcred.support.threads import stream_ahead

SUFFIXES = (".csv", ".csv.gz", ".tsv", ".tsv.gz", ".parquet", ".pq", ".xlsx")

_TEXT_BATCH_ROWS = 1 << 16
#: Fewer rows would not repay loading the kernels.
_KERNEL_ROWS = 1 << 15
_LEAST_GROUP_ROWS, _GROUP_ROWS = 1 << 17, 1 << 20
_GZIP_LEVEL, _GZIP_FORMAT = 3, 31


def check_output(path: PathLike, inputs: Sequence[PathLike], suffixes: Sequence[str] | None = SUFFIXES) -> None:
    """Refuse an output that cannot be written or would harm an input. With no `suffixes`, any will do."""
    output = place_of(path)
    if suffixes is not None:
        _suffix(output, suffixes)
    for source in map(place_of, inputs):
        if source.is_local == output.is_local:
            _check_apart(output, source)
    output.check_writable()


def atomic_path(path: PathLike) -> AbstractContextManager[Path]:
    """Yield a temporary local path with the suffix of `path`. It replaces `path` if the block succeeds."""
    return place_of(path).replacing()


def write_table(tables: pa.Table | Iterable[pa.Table], path: PathLike) -> list[str]:
    """Write one table, or several in a row with the same columns. Returns notes for the user."""
    path = place_of(path)
    suffix = _suffix(path, SUFFIXES)
    stream = iter([tables] if isinstance(tables, pa.Table) else tables)
    first = next(stream, None)
    if first is None:
        raise DataError(f"There is nothing to write to {path}.")
    stream = chain([first], stream)
    del first
    with atomic_path(path) as temporary:
        if suffix == ".xlsx":
            from fastcred.files.excel.sheet_writing import write_sheet

            return write_sheet(stream, temporary)
        if suffix in (".parquet", ".pq"):
            _write_parquet(stream, temporary)
            return []
        return _write_text(stream, temporary, "\t" if ".tsv" in suffix else ",", suffix.endswith(".gz"))


def _suffix(path: Place, suffixes: Sequence[str]) -> str:
    for suffix in suffixes:
        if path.name.lower().endswith(suffix):
            return suffix
    raise DataError(f"The name of the output {path} must end in one of {', '.join(suffixes)}.")


def _check_apart(output: Place, source: Place) -> None:
    target, is_glob = output.resolved(), source.is_glob()
    for found in source.matches() if is_glob else [source]:
        if target.is_same_file(found):
            raise DataError(f"The output {output} is the input {found}. Choose another name.")
        if any(up.is_same_file(found) for up in target.parents()):
            raise DataError(
                f"The output {output} is inside the input folder {found}, where it would be read as data next "
                "time. Choose another folder."
            )
    if is_glob:
        path, pattern = ("/".join(("", *place.parts)) for place in (target, source.resolved()))
        at_any_depth = "**" in pattern and fnmatch.fnmatch(path, pattern.replace("**/", "*"))
        if at_any_depth or PurePosixPath(path).match(pattern):
            raise DataError(
                f"The output {output} matches the input {source}, so it would be read as data next time. "
                "Choose another name."
            )


def _write_parquet(tables: Iterator[pa.Table], path: Path) -> None:
    import pyarrow.parquet as pq

    tables = _in_groups(tables)
    table = next(tables)
    schema = table.schema
    # Premiums and ids hardly repeat or compress, and trying would take most of the time.
    sample = table.slice(0, 4096)
    repeating = [name for name in schema.names if _repeats(sample[name])]
    packed = {field.name: "none" if pa.types.is_floating(field.type) else "snappy" for field in schema}
    summarised = [field.name for field in schema if pa.types.is_integer(field.type)]
    with (
        pa.OSFile(os.fsencode(path), "wb") as sink,
        pq.ParquetWriter(
            sink,
            schema,
            use_dictionary=repeating,
            compression=packed,
            write_statistics=summarised,
            write_batch_size=1 << 16,
        ) as writer,
    ):
        while table is not None:
            writer.write_table(table, _GROUP_ROWS)
            table = next(tables, None)


def _in_groups(tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
    """With the types of the first, and joined where they are too small for a row group."""
    held = next(tables)
    for table in tables:
        table = table if table.schema == held.schema else table.cast(held.schema)
        if held.num_rows >= _LEAST_GROUP_ROWS:
            yield held
            held = table
        else:
            held = pa.concat_tables([held, table])
    yield held


def _repeats(sample: pa.ChunkedArray) -> bool:
    if pa.types.is_dictionary(sample.type):
        return True
    if pa.types.is_integer(sample.type) and not sample.null_count:
        return 20 * len(set(arrow.to_numpy(sample).tolist())) < len(sample)
    return sample.type in (pa.string(), pa.large_string()) and 20 * len(sample.unique()) < len(sample)


def _write_text(tables: Iterator[pa.Table], path: Path, delimiter: str, gzip: bool) -> list[str]:
    def render(batch: pa.RecordBatch) -> tuple[bytes | pa.Buffer, bool]:
        text, escaped = _as_text(batch, delimiter)
        # Gzip members may follow one another, so each batch is packed on its own thread.
        return zlib.compress(text, _GZIP_LEVEL, _GZIP_FORMAT) if gzip else text, escaped

    def batches() -> Iterator[pa.RecordBatch]:
        for number, table in enumerate(tables):
            yield from [_header(table.column_names)] * (not number) + table.to_batches(_TEXT_BATCH_ROWS)

    any_shielded = False
    with open(path, "wb") as file:
        for text, escaped in stream_ahead(render, batches()):
            file.write(text)
            any_shielded |= escaped
    note = Note(
        "escaped-text",
        "Text that a spreadsheet would run as a formula was written with an apostrophe in front. "
        "Parquet and xlsx keep it unchanged.",
    )
    return [note] if any_shielded else []


def _header(names: list[str]) -> pa.RecordBatch:
    return pa.record_batch([arrow.from_texts([name]) for name in names], names)


def _as_text(batch: pa.RecordBatch, delimiter: str) -> tuple[pa.Buffer, bool]:
    columns, escaped, needs_quotes = [], False, False
    for column in map(arrow.decoded, batch.columns):
        if arrow.is_text(column.type) and len(column):
            safe = escape_formulas(column)
            content = arrow.text_parts(safe)[0]
            escaped |= safe is not column and not safe.equals(column)
            needs_quotes |= any((content == byte).any() for byte in b'"\r\n;\t,')
            column = safe
        elif pa.types.is_floating(column.type) and len(column):
            column = column.cast(pa.float64())  # so that a float32 is read back as the same number
        columns.append(column)
    if len(batch) >= _KERNEL_ROWS and not needs_quotes:
        from fastcred.files.text.plain import write_plain

        if (text := write_plain(columns, delimiter)) is not None:
            return pa.py_buffer(text), escaped
    for at, column in enumerate(columns):
        if column.type == pa.float64() and np.isnan(arrow.view(column)).any():
            columns[at] = pc.if_else(pc.is_nan(column), pa.nulls(len(column), column.type), column)
    sink = pa.BufferOutputStream()
    options = csv.WriteOptions(
        include_header=False,
        batch_size=8192,
        delimiter=delimiter,
        quoting_style="needed" if needs_quotes else "none",
    )
    csv.write_csv(pa.record_batch(columns, batch.schema.names), sink, options)
    return sink.getvalue(), escaped
