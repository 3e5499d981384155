"""Write a table."""

import os
from collections.abc import Iterable, Sequence

import pyarrow as pa
import pyarrow.csv as csv
import pyarrow.parquet as pq

from fastcred.errors import DataError
from fastcred.files.atomic import atomic_path


def check_output(path: str | os.PathLike[str], inputs: Sequence[str | os.PathLike[str]]) -> None:
    if any(os.path.realpath(path) == os.path.realpath(source) for source in inputs):
        raise DataError(f"The output {path} is the input. Choose another name.")


def write_table(tables: pa.Table | Iterable[pa.Table], path: str | os.PathLike[str]) -> list[str]:
    table = tables if isinstance(tables, pa.Table) else pa.concat_tables(tables)
    with atomic_path(path) as temporary:
        (pq.write_table if temporary.suffix == ".parquet" else csv.write_csv)(table, temporary)
    return []
