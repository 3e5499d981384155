"""Write frames as one workbook that is fit to print."""

import math
import tempfile
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from fastcred.files import PathLike, atomic_path, limits
from fastcred.files.excel.sheet_writing import write_cell
from fastcred.support.errors import DataError

#: In characters. Longer text wraps.
_WIDEST, _NARROW = 52, {"sheet": 24, "columns": 16, "constants": 22, "only for method": 8}
_LINE_POINTS, _TALLEST = 15, 409
#: In characters: what a page holds upright.
_UPRIGHT = 90
_HEADING = {"bold": True, "bottom": 1, "bg_color": "#DDE5F0", "valign": "top"}


def write_workbook(frames: Mapping[str, pd.DataFrame], path: PathLike, title: str) -> None:
    for name, frame in frames.items():
        if len(frame) >= limits.SHEET_ROWS:
            raise DataError(
                f"The table {name!r} has {len(frame):,} rows, and a sheet holds {limits.SHEET_ROWS - 1:,}. "
                "Call rating_tables() with no path, and write its frames as CSV or Parquet."
            )
    with (
        atomic_path(path) as temporary,
        tempfile.TemporaryDirectory(prefix="fastcred-") as scratch,
        open(temporary, "wb") as file,
    ):
        workbook = xlsxwriter.Workbook(file, {"tmpdir": scratch, "use_zip64": True})
        workbook.set_properties({"title": title})
        for name, frame in frames.items():
            _write_sheet(workbook, workbook.add_worksheet(name), frame, title)
        try:
            workbook.close()
        except FileCreateError as error:
            raise error.args[0] from None


def _write_sheet(workbook: Any, sheet: Any, frame: pd.DataFrame, title: str) -> None:
    plain, page, lines = workbook.add_format(), 0, dict[int, int]()
    for place, (heading, column) in enumerate(frame.items()):
        if is_number := pd.api.types.is_numeric_dtype(column):
            form, width = _number_format(column.to_numpy(np.float64))
            style: dict[str, Any] = {"num_format": form, "align": "right"}
        else:
            width = max((len(text) for text in column if isinstance(text, str)), default=0)
            # As text, a label such as 007 stays itself even if its cell is edited.
            style = {"num_format": "@" if width < 255 else "General", "text_wrap": True}
            style |= {"align": "left", "indent": 1}
        width = min(max(width, len(heading)), _NARROW.get(heading, _WIDEST))
        page += width + 4
        sheet.set_column(place, place, width + 4)
        for row, text in enumerate([heading, *(() if is_number else column)]):
            if isinstance(text, str) and len(text) > width:
                lines[row] = max(lines.get(row, 1), len(textwrap.wrap(text, width)))
        write_cell(sheet, 0, place, heading, plain, workbook.add_format(style | _HEADING))
        body = workbook.add_format(style | {"valign": "top", "bottom": 1, "bottom_color": "#D9D9D9"})
        for row, value in enumerate(column.tolist(), 1):
            if value == "" or value != value:
                sheet.write_blank(row, place, None, body)
            else:
                write_cell(sheet, row, place, value, plain, body)
    for row, count in lines.items():  # not every program fits a row to its wrapped text
        sheet.set_row(row, min(count * _LINE_POINTS, _TALLEST))
    sheet.set_margins(left=0.4, right=0.4)
    sheet.freeze_panes(1, 0)
    sheet.repeat_rows(0)
    sheet.fit_to_pages(1, 0)
    sheet.set_header(f"&L{title[:100].replace('&', '&&')}&R&A")
    sheet.set_footer("&CPage &P of &N")
    if page > _UPRIGHT:
        sheet.set_landscape()


def _number_format(values: np.ndarray) -> tuple[str, int]:
    """A format that lines the column up and shows its small figures, and its width. Cells keep every digit."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes):
        return "0", 1
    exact = next((places for places in range(5) if (sizes.round(places) == sizes).all()), math.inf)
    places = int(min(exact, max(3 - math.floor(math.log10(np.quantile(sizes, 0.1, method="lower"))), 2)))
    places = max(places, 4) if sizes.max() < 100 and math.isinf(exact) else places
    if places > 8 or sizes.max() >= 1e12:
        return "0.0000E+00", 11
    return "#,##0" + f".{'0' * places}" * bool(places), len(f"{-sizes.max():,.{places}f}")
