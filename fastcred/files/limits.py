"""Sizes past which a file is refused, so that a damaged one cannot exhaust memory."""

from fastcred.support.errors import DataError

LINE_BYTES = 4 << 20
COLUMNS = 20_000
TITLE_ROWS = 200
WORKBOOK_BYTES = 1 << 30
SHEET_CELLS = 25_000_000

# These are Excel's own.
SHEET_ROWS = 1_048_576
SHEET_COLUMNS = 16_384
CELL_CHARACTERS = 32_767
EXACT_BELOW = 10**15  # it keeps 15 digits


def check_columns(count: int, file: str) -> None:
    if count > COLUMNS:
        raise DataError(
            f"{file} has more than {COLUMNS:,} columns, which is the limit. "
            "If it is a table, export only the columns you need."
        )
