"""Read a two-period table of counts from a text file, with or without labels."""

import csv
import io
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from fastcred.files import Place, cells, place_of
from fastcred.files.source import TextSource, compression_of
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError, warn
from fastcred.values.number_spelling import is_figure
from fastcred.values.numbers import parse_numbers
from fastcred.values.options import ReadOptions

Grid = list[list[str]]

_TOTAL = re.compile(r"all|sum|Σ|(grand )?total\w*|summe|gesamt\w*", re.IGNORECASE)
_LABEL = re.compile(r"(\D*?)(-?\d+(?:[.,]\d+)?)(\D*)")
_OPEN_ENDED = re.compile(r"[+>≥]|more|over|plus", re.IGNORECASE)
_LAYOUT = "Give a row and a column for each claim, either bare or with a header row and a label column."


def read_counts(
    path: str, options: ReadOptions, *, labels: bool | None = None, values: Sequence[float] | None = None
) -> tuple[Floats, Floats]:
    """The counts, and the claim of each row. `labels` says whether there are any; `values` overrides them."""
    place = place_of(path)
    if not place.is_file():
        raise DataError(f"There is no file {place}.")
    name = place.name
    grid, lines = _read_grid(place, name, options)
    has_header, has_column = _find_labels(grid, name, labels)
    top, side = int(has_header), int(has_column)
    header = grid[0][side:] if has_header else None
    column = [row[0] for row in grid[top:]] if has_column else None
    rows, columns = len(grid) - top, len(grid[0]) - side
    if not rows or not columns:
        raise DataError(f"{name} has labels and no counts. {_LAYOUT}")

    def locate(cell: int) -> str:
        return f"line {lines[top + cell // columns]}, field {side + cell % columns + 1}"

    cells = pa.array([cell or None for row in grid[top:] for cell in row[side:]], pa.string())
    if options.decimal is None and all(re.fullmatch(r"\d{1,3}(\.\d{3})*", cell or "0") for cell in cells.to_pylist()):
        pointed = [cell for cell in cells.to_pylist() if cell and "." in cell]
        if pointed and not any(cell.startswith("0.") for cell in pointed) and len(pointed) < len(cells):
            raise DataError(f"In {name}, the point of {pointed[0]} could mark thousands. Give --decimal . or ,")
    counts = np.array(parse_numbers(cells, name, locate, options), np.float64)
    if (bad := np.flatnonzero(~((counts >= 0) & (counts < np.inf)))).size:
        fault = "negative" if counts[bad[0]] < 0 else "blank or not finite"
        raise DataError(f"The count on {locate(int(bad[0]))} of {name} is {fault}. Write 0 where there are none.")
    counts = counts.reshape(rows, columns)
    if column and _TOTAL.fullmatch(column[-1]):
        counts, column = counts[:-1], column[:-1]
    if header and _TOTAL.fullmatch(header[-1]):
        counts, header = counts[:, :-1], header[:-1]
    if len(counts) != counts.shape[1]:
        raise DataError(f"{name} is not square: it has {len(counts)} rows of {counts.shape[1]} counts. {_LAYOUT}")
    if labels is not False and not (header and column) and _ends_in_totals(counts):
        raise DataError(f"The last row and column of {name} look like totals. Delete them, or give --no-labels.")
    return counts, _values(header, column, values, len(counts), name)


def _read_grid(place: Place, name: str, options: ReadOptions) -> tuple[Grid, list[int]]:
    """The cells, in rows of one length, and the line of each row."""
    with place.open() as file:
        start = file.read(4096)
    encoding = cells.marked_encoding(start) or options.encoding
    with TextSource(place, name, compression_of(start), transcode=encoding).open() as stream:
        content = cells.decode(b"".join(iter(lambda: stream.read(1 << 20), b"")))[0].lstrip("\ufeff").rstrip("\x1a")
    if "\0" in content:
        raise DataError(f"{name} is not a text file. Save the table as CSV.")
    delimiter = options.delimiter
    if hint := re.match(r"sep=(.)(?=[\r\n])", content):
        delimiter, content = delimiter or hint[1], content[hint.end() :]
    unquoted = re.sub('"[^"]*"', "", content)
    delimiter = delimiter or next((mark for mark in ";\t|," if mark in unquoted), " ")
    reader = csv.reader(io.StringIO(content, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        numbered = [(reader.line_num, [cells.tidy_text(cell) for cell in row]) for row in reader]
    except csv.Error as error:
        raise DataError(f"Line {reader.line_num} of {name} cannot be read ({error}). Check its quotes.") from None
    lines, grid = [line for line, row in numbered if any(row)], [row for _, row in numbered if any(row)]
    if not grid:
        raise DataError(f"{name} is empty. {_LAYOUT}")
    for row in grid:
        while not row[-1]:
            row.pop()
    width = len(grid[-1])
    if len(grid[0]) == width - 1 and _are_labels(grid[0]) and _are_labels([row[0] for row in grid[1:]]):
        grid[0].insert(0, "")  # R gives the row labels no heading
    for line, row in zip(lines, grid, strict=True):
        if len(row) != width:
            raise DataError(
                f"Line {line} of {name} has {len(row)} fields, and the last line has {width}. "
                f"Write 0 where there are none, and delete any title. {_LAYOUT}"
            )
    return grid, lines


def _find_labels(grid: Grid, name: str, labels: bool | None) -> tuple[bool, bool]:
    """Whether there is a header row, and whether there is a label column."""
    rows, columns = len(grid), len(grid[0])
    if labels is False:
        return False, False
    across, down = grid[0], [row[0] for row in grid]
    if rows == columns + 1 and across[0] and _are_labels(across) and not _are_labels(down[1:]):
        return True, False
    if columns == rows + 1 and across[0] and _are_labels(down) and not _are_labels(across[1:]):
        return False, True
    if labels or (not is_figure(across[0]) and rows > 1):
        return True, True
    if rows == columns > 2 and _are_labels(across[1:]) and _are_labels(down[1:]):
        raise DataError(
            f"The first row and column of {name} could be labels or counts. Say which: --labels or --no-labels."
        )
    if rows == columns + 1 and _are_labels(across):
        return True, False
    return False, columns == rows + 1 and _are_labels(down)


def _are_labels(cells: list[str]) -> bool:
    """Words, or numbers that rise from 0 or 1 as no line of a real table's counts does."""
    if not cells or sum(map(is_figure, cells)) <= len(cells) // 2:
        return any(cells)
    numbers = [_number(cell) for cell in cells if not _TOTAL.fullmatch(cell)]
    return bool(numbers[0] in (0, 1) and (np.diff(numbers) > 0).all())


def _number(label: str) -> float:
    found = _LABEL.fullmatch(label)
    if found is None or re.search(r"[1-9]\d*[.,]\d{3}$", found[2]):  # that could be thousands or decimals
        return np.nan
    number = float(found[2].replace(",", "."))
    # After a word, a hyphen is no minus sign. "More than 4" is 5 or more.
    return (abs(number) if found[1] else number) + bool(re.search(r"(>|than|over)\s*$", found[1], re.IGNORECASE))


def _values(
    header: list[str] | None, column: list[str] | None, given: Sequence[float] | None, size: int, name: str
) -> Floats:
    sides = [side for side in (header, column) if side]
    if given is not None:
        if len(given) != size:
            raise DataError(f"--values has {len(given)} numbers, and {name} has {size} rows of counts.")
        if header and column and header != column and sorted(header) == sorted(column):
            raise DataError(f"The rows and columns of {name} are in different orders. Put them in the same order.")
        return np.array(given, np.float64)
    if not sides:
        return np.arange(size, dtype=np.float64)
    found = [np.array([_number(label) for label in side]) for side in sides]
    # Names such as V1, V2 and row numbers from 1 count the lines, and say nothing of the claims.
    counted = any(np.array_equal(numbers, np.arange(1, size + 1)) for numbers in found)
    if counted or np.isnan(found).any() or not (np.diff(found) > 0).all():
        raise DataError(
            f"The labels of {name} ({', '.join(sides[0][:3])} ...) do not say for sure which claim each row is for. "
            f"Give the claims, as in --values 0-{size - 1}."
        )
    if not np.array_equal(found[0], found[-1]):
        at = int((found[0] != found[-1]).argmax())
        raise DataError(
            f"{name} has the column {sides[0][at]!r} where it has the row {sides[-1][at]!r}. "
            "Give both the same claims in the same order, with zeros where there are none."
        )
    if _OPEN_ENDED.search(sides[0][-1]):
        warn(
            "open-class",
            f"The class {sides[0][-1]!r} is taken as exactly {found[0][-1]:g}. Give its mean claim with --values.",
        )
    return found[0]


def _ends_in_totals(counts: Floats) -> bool:
    return (
        len(counts) > 2
        and np.allclose(counts[-1], counts[:-1].sum(axis=0), rtol=1e-3)
        and np.allclose(counts[:, -1], counts[:, :-1].sum(axis=1), rtol=1e-3)
    )
