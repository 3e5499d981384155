"""Find the row of column names among the first rows of a sheet or text file."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

from fastcred.files import limits
from fastcred.support.errors import coded
from fastcred.values.column_names import plain_name
from fastcred.values.number_spelling import is_figure, is_missing

_USUAL_NAMES = ("contract", "period", "claims", "ratio", "weight", "ratio.1", "ratio.2", "weight.1")
_SAMPLE_ROWS = 30


class Row(NamedTuple):
    """A row's trimmed cells, and where it starts: a byte of a text file or a row of a sheet."""

    start: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")


@dataclass(frozen=True)
class Header:
    row: Row
    hits: int  # how many of the expected names it has
    titles: list[Row]
    units: Row | None  # a row of units, or a ruled line, under the names
    body: list[Row]

    def notes(self, label: str) -> list[str]:
        notes = []
        if self.titles:
            count = f"{len(self.titles)} rows" if len(self.titles) > 1 else "1 row"
            notes += coded(
                "skipped-text", f"Skipped {count} above the column names of {label}: {preview(self.titles[0])}."
            )
        if self.units:
            notes += coded("skipped-text", f"Skipped the row under the column names of {label}: {preview(self.units)}.")
        return notes


def find_header(rows: Sequence[Row], expected: Sequence[str]) -> Header | None:
    """The header is the row with the expected names, or else the fullest row of words above the data."""
    rows = [row for row in rows if row.filled]
    if not rows:
        return None
    wanted, usual = set(map(plain_name, expected)), set(_USUAL_NAMES)
    widths = Counter(row.filled for row in rows if row.filled > 1)
    usual_width = widths.most_common(1)[0][0] if widths else 1
    candidates = rows[: limits.TITLE_ROWS + 1]
    above_data = len(list(takewhile(lambda row: not _looks_like_data(row, usual_width), candidates)))

    def hits(row: Row) -> tuple[int, int]:
        """How many known names it has, and how many of them were asked for."""
        names = {plain_name(cell) for cell in row.cells if not cell[:1].isdigit() or cell in expected}
        return len(names & (wanted | usual)), len(names & wanted)

    def merit(at: int) -> tuple[int, ...]:
        row = candidates[at]
        known, asked = hits(row)
        if known < 2 and at >= max(above_data, 1):
            return (-1,)
        words = {cell for cell in row.cells if cell and not is_figure(cell)}
        # In a table without figures, a row of data may be fuller than a header with a nameless column.
        fullness = len(words) if above_data < len(candidates) else min(len(words), max(usual_width - 1, 2))
        # One known name proves little: a title can be "Claims".
        return known + asked if known > 1 else 0, fullness, known, -at

    complete = hits(rows[0])[1] == len(wanted) > 1 and rows[0].filled >= usual_width
    at = 0 if complete else max(range(len(candidates)), key=merit)
    body = rows[at + 1 :]
    units = body[0] if body and _is_units(body[0], body[1:_SAMPLE_ROWS]) else None
    return Header(rows[at], hits(rows[at])[0], rows[:at], units, body[1:] if units else body)


def column_names(cells: Sequence[str]) -> list[str]:
    return [cell or f"column {at + 1}" for at, cell in enumerate(cells)]


def preview(row: Row) -> str:
    text = ", ".join(cell for cell in row.cells[:50] if cell)
    return repr(text if len(text) <= 70 else text[:67] + "...")


def _looks_like_data(row: Row, usual_width: int) -> bool:
    return row.filled >= max(usual_width, 2) and any(map(is_figure, row.cells))


def _is_units(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row has no figure at all, and words where the rows below have figures."""
    if all(re.fullmatch("[-=+: ]*", cell) for cell in row.cells):
        return True
    if not below or any(map(is_figure, row.cells)):
        return False
    over_figures = False
    for at, cell in enumerate(row.cells):
        if is_missing(cell):
            continue
        under = [other.cells[at] for other in below if at < len(other.cells)]
        if cell in under or re.search(r"\d", re.sub(r"1?[',. ]?000", "", cell)):
            return False
        values = [value for value in under if not is_missing(value)]
        over_figures |= bool(values) and all(map(is_figure, values)) and cell[0] not in "#-"
    return over_figures
