"""Open a file."""

import os
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.csv as csv
import pyarrow.parquet as pq

from fastcred.files.options import ReadOptions
from fastcred.files.table import TableFile


class _PlainFile(TableFile):
    def __init__(self, path: str) -> None:
        self.path, self.notes, self.unpacked_bytes = path, [], os.path.getsize(path)
        with open(path, "rb") as file:
            self.parquet = file.read(4) == b"PAR1"
        self.names = (pq.read_schema(path) if self.parquet else csv.open_csv(path).schema).names

    def read(self, text: Sequence[str], numbers: Sequence[str] = ()) -> pa.Table:
        wanted = list(dict.fromkeys([*text, *numbers]))
        if self.parquet:
            return pq.ParquetFile(self.path).read(wanted)
        types = dict.fromkeys(wanted, pa.string())
        convert = csv.ConvertOptions(
            column_types=types, include_columns=wanted, null_values=[""], strings_can_be_null=True
        )
        return csv.read_csv(self.path, convert_options=convert)

    def locate(self, row: int) -> str:
        place = f"row {row + 1}" if self.parquet else f"line {row + 2}"
        return f"{place} of {os.path.basename(self.path)}"

    def split(self, target_bytes: int) -> list[TableFile]:
        return [self]


def open_table(path: str | os.PathLike[str], options: ReadOptions, expected: Sequence[str] = ()) -> TableFile:
    return _PlainFile(os.fspath(path))
