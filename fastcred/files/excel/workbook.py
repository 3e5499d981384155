"""Excel workbooks. A sheet can only be loaded whole, so it is loaded once and kept."""

import datetime
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any
from xml.etree import ElementTree

import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from fastcred.files import limits
from fastcred.files.cells import tidy_text
from fastcred.files.excel import sheet_xml
from fastcred.files.foot import FOOT_ROWS, find_foot
from fastcred.files.header import Header, Row, column_names, find_header
from fastcred.files.places import Place
from fastcred.files.source import ZIP_DAMAGE
from fastcred.files.table import TableFile, file_label
from fastcred.support.errors import DataError, Note
from fastcred.values.column_names import plain_name
from fastcred.values.number_spelling import PADDING, without_mark
from fastcred.values.numbers import ambiguous_number, first_unsettled
from fastcred.values.options import ReadOptions, option

_CELL_BYTES = 16
_DAMAGE = (*ZIP_DAMAGE, CalamineError, ElementTree.ParseError, LookupError, StopIteration)


class _Sheet:
    """The cells of a sheet from A1 on, with "" for blanks."""

    def __init__(self, file: Place, name: str) -> None:
        self.name, self.label = name, f"sheet {name!r} of {file_label(file)}"
        with _damage_reported(file):
            with file.open() as packed, zipfile.ZipFile(packed) as archive:
                found = sheet_xml.inspect_sheet(archive, sheet_xml.sheet_members(archive)[name], self.label)
                self.from_1904 = sheet_xml.counts_from_1904(archive)
            with _calamine(file) as workbook:
                sheet = workbook.get_sheet_by_name(name)
                self.cells: list[list[Any]] = sheet.to_python(skip_empty_area=False)
                self.merged = sheet.merged_cell_ranges or []
        self.faults, self.may_be_stale = found.faults_among(self.cells), found.may_be_stale
        for (row, column), error in self.faults.items():
            if row < len(self.cells) and column < len(self.cells[row]):
                self.cells[row][column] = error

    def row(self, number: int) -> Row:
        return Row(number, [_as_text(cell) for cell in self.cells[number]])

    def filled_rows(self, start: int = 0) -> Iterator[int]:
        for number in range(start, len(self.cells)):
            if any(not isinstance(cell, str) or cell.strip(PADDING) for cell in self.cells[number]):
                yield number

    def header(self, expected: Sequence[str]) -> Header | None:
        return find_header([self.row(n) for n in islice(self.filled_rows(), limits.TITLE_ROWS + 50)], expected)

    def place(self, number: int) -> str:
        return f"row {number + 1} of {self.label}"


class WorkbookFile(TableFile):
    def __init__(self, file: Place, options: ReadOptions, expected: Sequence[str]) -> None:
        sheet, header, others = _choose_sheet(file, options, expected)
        names = column_names(header.row.cells)
        super().__init__(file, names, len(sheet.cells) * len(names) * _CELL_BYTES)
        self.sheet_name, self.body_start = sheet.name, (header.units or header.row).start + 1
        self.options, self.from_1904 = options, sheet.from_1904
        self._loaded: _Sheet | None = sheet
        self._rows: list[int] | None = None
        if others:
            self._note(Note("other-sheets", f"Read {sheet.label}, and not {', '.join(map(repr, others))}."))
        self._note(*header.notes(sheet.label))
        if sheet.may_be_stale:
            self._note(
                Note(
                    "stale-formulas",
                    f"The formulas on {sheet.label} may be out of date, as the workbook is calculated only on request. "
                    "Set its calculation to automatic, and save it.",
                )
            )

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_loaded": None, "_rows": None}

    def read(self, text: Sequence[str], numbers: Sequence[str] = ()) -> pa.Table:
        positions = self._positions([*text, *numbers])
        return pa.table({name: self._text(at) if name in text else self._numbers(at) for name, at in positions.items()})

    def locate(self, row: int) -> str:
        return self._sheet().place(self._data_rows()[row])

    def split(self, target_bytes: int) -> list[TableFile]:
        return [self]

    def _sheet(self) -> _Sheet:
        if self._loaded is None:
            self._loaded = _Sheet(self.place, self.sheet_name)
        return self._loaded

    def _data_rows(self) -> list[int]:
        if self._rows is None:
            sheet = self._sheet()
            rows = list(sheet.filled_rows(self.body_start))

            def read_body(stop: int, positions: list[int]) -> Iterator[list[pa.Array]]:
                body = [sheet.cells[number] for number in rows if number < stop]
                yield [pa.array([_as_text(cells[at]) for cells in body], pa.string()) for at in positions]

            last = sorted({near for n in rows[-FOOT_ROWS:] for near in (n - 1, n) if near >= self.body_start})
            foot = find_foot([sheet.row(number) for number in last], len(self.names), read_body, sheet.place)
            self._note(*foot.notes)
            self._rows = [number for number in rows if foot.start is None or number < foot.start]
        return self._rows

    def _text(self, at: int) -> pa.Array:
        sheet, rows = self._sheet(), self._data_rows()
        column = [cells[at] for cells in sheet.cells]
        for (top, left), (bottom, _) in sheet.merged:  # an id merged down its rows belongs to them all
            if left == at and top >= self.body_start:
                column[top : bottom + 1] = column[top : top + 1] * len(column[top : bottom + 1])
        texts = []
        for number in rows:
            cell = column[number]
            if isinstance(cell, float | int) and abs(cell) >= limits.EXACT_BELOW:
                raise DataError(
                    f"Column {self.names[at]!r} has the number {cell:.0f} on {sheet.place(number)}. Excel keeps "
                    "only 15 digits of a number, so ids may have merged. Export that column as text."
                )
            if (number, at) in sheet.faults:  # all such rows would become one contract
                raise DataError(f"Column {self.names[at]!r} has {cell} on {sheet.place(number)}. Correct the cell.")
            texts.append(_as_text(cell) or None)
        return pa.array(texts, pa.string())

    def _numbers(self, at: int) -> pa.Array:
        cells = self._sheet().cells
        column = [cells[number][at] for number in self._data_rows()]
        if all(cell == "" or isinstance(cell, float | int) for cell in column):
            return pa.array([None if cell == "" else float(cell) for cell in column], pa.float64())
        texts = (without_mark(c) if isinstance(c, float | int) else _as_text(c) or None for c in column)
        array = pa.array(texts, pa.string())
        # Numbers are often stored as text just because they came from a country with another decimal mark.
        if self.options.decimal is None and (row := first_unsettled(array)) is not None:
            raise ambiguous_number(array[row].as_py(), self.names[at], self.locate(row))
        return array


def _as_text(cell: object) -> str:
    if isinstance(cell, str):
        return tidy_text(cell)
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return str(cell.date())
    return str(cell)


def _choose_sheet(file: Place, options: ReadOptions, expected: Sequence[str]) -> tuple[_Sheet, Header, list[str]]:
    """The sheet that is named, or the one that has the columns; and the others that hold anything."""
    label = file_label(file)
    with _damage_reported(file):
        with file.open() as packed, zipfile.ZipFile(packed) as archive:
            sheet_xml.check_size(archive, label)
        with _calamine(file) as workbook:
            sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if options.sheet is not None:
        names = [_named_sheet(str(options.sheet), [sheet.name for sheet in sheets], label)]
    best: tuple[_Sheet, Header] | None = None
    hits = {}
    for name in names:
        sheet = _Sheet(file, name)
        if header := sheet.header(expected):
            hits[name] = header.hits
            best = (sheet, header) if best is None or header.hits > best[1].hits else best
    if best is None:
        where = label if options.sheet is None else f"Sheet {names[0]!r} of {label}"
        raise DataError(f"{where} is empty: it has no column names and no rows.")
    rivals = [name for name in hits if hits[name] == best[1].hits]
    if len(rivals) > 1:
        raise DataError(
            f"{label} has several sheets that could hold the data: {', '.join(map(repr, rivals))}. "
            f"Choose one with {option('sheet', rivals[0])}, or put all the rows on one sheet."
        )
    return *best, [name for name in hits if name != best[0].name]


def _named_sheet(wanted: str, names: list[str], label: str) -> str:
    for name in names:
        if plain_name(name) == plain_name(wanted):
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise DataError(
        f"{label} has no sheet {wanted!r}. Give {option('sheet')} a number from 1, or one of "
        f"{', '.join(map(repr, names))}."
    )


def _calamine(file: Place) -> CalamineWorkbook:
    if file.is_local and file.path.endswith((".xlsx", ".xlsm")):
        return CalamineWorkbook.from_path(file.path)
    with file.open() as content:  # given a path, calamine would trust its suffix
        return CalamineWorkbook.from_filelike(content)


@contextmanager
def _damage_reported(file: Place) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise DataError(
            f"{file_label(file)} is damaged, and cannot be read as a workbook ({error}). Save it again."
        ) from None
