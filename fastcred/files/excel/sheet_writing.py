"""Write a table as an Excel workbook."""

import datetime
import math
import tempfile
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

import pyarrow as pa
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from fastcred.files import limits
from fastcred.support import compute as pc
from fastcred.support.errors import DataError, coded

_BATCH_ROWS = 1 << 13


class _AllDigits(float):
    """xlsxwriter formats numbers to 16 digits, which is one short of telling all floats apart."""

    def __format__(self, specification: str) -> str:
        return float.__repr__(self)


def write_sheet(stream: Iterator[pa.Table], path: Path) -> list[str]:
    tables = _fitting_one_sheet(stream)
    names = tables[0].column_names
    long_ids = [at for at in range(len(names)) if any(_has_long_numbers(table[at]) for table in tables)]
    with tempfile.TemporaryDirectory(prefix="fastcred-") as scratch, open(path, "wb") as file:
        options = {"constant_memory": True, "tmpdir": scratch, "default_date_format": "yyyy-mm-dd"}
        workbook = xlsxwriter.Workbook(file, options | {"use_zip64": True, "remove_timezone": True})
        sheet, plain = workbook.add_worksheet(), workbook.add_format()
        sheet.freeze_panes(1, 0)
        sheet.set_column(0, len(names) - 1, 18)
        for row, values in enumerate(_rows(tables, long_ids)):
            for column, value in enumerate(values):
                write_cell(sheet, row, column, value, plain)
        try:
            workbook.close()
        except FileCreateError as error:
            raise error.args[0] from None
    told = (f"Column {names[at]!r} was written as text, because Excel keeps only 15 digits." for at in long_ids)
    return coded("ids-as-text", *told)


def _fitting_one_sheet(stream: Iterator[pa.Table]) -> list[pa.Table]:
    """Count the rows before the slow work starts. A sheet's worth takes little memory."""
    tables, rows = [], 0
    for table in stream:
        rows += table.num_rows
        if rows >= limits.SHEET_ROWS or table.num_columns > limits.SHEET_COLUMNS:
            raise DataError(
                f"A sheet holds {limits.SHEET_ROWS - 1:,} rows below its header and {limits.SHEET_COLUMNS:,} "
                "columns, and this table has more. Write it as .csv or .parquet."
            )
        tables.append(table)
    return tables


def _has_long_numbers(column: pa.ChunkedArray) -> bool:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if getattr(column.type, "scale", 0) > 0:
        return any(len(_in_full(value).replace(".", "").lstrip("-0")) > 15 for value in column.drop_null().to_pylist())
    if not (pa.types.is_integer(column.type) or pa.types.is_decimal(column.type)):
        return False
    return any(abs(end or 0) >= limits.EXACT_BELOW for end in pc.min_max(column).as_py().values())


def _rows(tables: list[pa.Table], long_ids: list[int]) -> Iterator[tuple[Any, ...]]:
    yield tuple(tables[0].column_names)
    for table in tables:
        for batch in table.to_batches(_BATCH_ROWS):
            columns = [column.to_pylist() for column in batch.columns]
            for at in long_ids:
                columns[at] = [None if value is None else _in_full(value) for value in columns[at]]
            yield from zip(*columns, strict=True)


def _in_full(number: int | Decimal) -> str:
    whole, _, decimals = format(Decimal(number), "f").partition(".")
    return f"{whole}.{decimals.rstrip('0')}".rstrip(".")


def write_cell(sheet: Any, row: int, column: int, value: Any, plain: Any, style: Any = None) -> None:
    """Text stays text, and a number keeps every digit. `plain` is a format of the workbook with nothing set."""
    if isinstance(value, float) and math.isfinite(value):
        sheet.write_number(row, column, _AllDigits(value), style)
    elif isinstance(value, bool):
        sheet.write_boolean(row, column, value, style)
    elif isinstance(value, int | Decimal):
        sheet.write_number(row, column, value, style)
    elif isinstance(value, datetime.date):
        sheet.write_datetime(row, column, value, style)
    elif value is not None and value == value:
        text = str(value)
        if len(text) > limits.CELL_CHARACTERS:
            raise DataError(
                f"Row {row + 1} has a text of {len(text):,} characters, and a cell holds "
                f"{limits.CELL_CHARACTERS:,}. Write the table as .csv or .parquet."
            )
        if text.startswith("<r>") and text.endswith("</r>"):  # xlsxwriter would take it for its own XML
            sheet.write_rich_string(row, column, text[:1], plain, text[1:], *([style] if style else []))
        else:
            sheet.write_string(row, column, text, style)
