"""Look over a workbook's XML before calamine loads it.

Calamine holds a sheet as a full rectangle, so one far cell can exhaust memory. It also gives errors such
as #DIV/0!, and formulas that were never calculated, as blank cells.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any
from xml.etree import ElementTree

from fastcred.files import limits
from fastcred.support.errors import DataError
from fastcred.values.number_spelling import UNCALCULATED

_STEP = 4 << 20
_FILLED_CELL = re.compile(rb""" r=["']([A-Z]+)([0-9]+)["'][^>/]*>""")
_ERROR_CELL = re.compile(rb""" t=["']e["']""")
_BARE_FORMULA = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)\s*(?:<v ?/>|<v></v>)?\s*</(?:\w+:)?c>")
_ZERO_FORMULA = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)\s*<(?:\w+:)?v>0(?:\.0*)?<")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>]")
_RANGE_FORMULA = re.compile(
    rb"""<(?:\w+:)?f\s(?=[^>]*\bt=["'](?:array|dataTable))[^>]*\bref=["']([A-Z]+)([0-9]+):([A-Z]+)([0-9]+)"""
)
_CELL_TAG = re.compile(rb"<(?:\w+:)?c\s")
_CELL_START = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)([0-9]+)["'][^>]*>""")
_UNPLACED_CELL = re.compile(rb"[<:]c(?=[\s>/])(?![^>]*\sr=)")
_ROW_OR_CELL = re.compile(rb"""<(?:\w+:)?(row|c)(?=[\s>/])(?=[^>]*\sr=["']([A-Z]*)([0-9]+)|)""")
_ERROR_VALUE = re.compile(rb"v>(#[^<]{1,30})<")


def check_size(archive: zipfile.ZipFile, label: str) -> None:
    size = sum(member.file_size for member in archive.infolist())
    if size > limits.WORKBOOK_BYTES:
        raise DataError(
            f"{label} unpacks to {size / 2**30:,.1f} GB, and the limit for a workbook is "
            f"{limits.WORKBOOK_BYTES >> 30} GB. Save the table as CSV or Parquet."
        )
    # Reading to the end checks the declared sizes, which calamine takes on trust.
    for name in archive.namelist():
        if name.endswith((".xml", ".rels")) and "worksheets/" not in name:
            with archive.open(name) as member:
                while member.read(_STEP):
                    pass


def sheet_members(archive: zipfile.ZipFile) -> dict[str, str]:
    """The file in the archive that holds each sheet."""
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {relation.get("Id"): relation.get("Target", "") for relation in relations}
    members = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = next(targets[value] for key, value in sheet.attrib.items() if key.endswith("}id"))
        members[sheet.attrib["name"]] = posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")
    return members


@dataclass(frozen=True)
class Inspection:
    """Rows and columns count from 0."""

    faults: dict[tuple[int, int], str]
    #: The rows and columns that each array formula fills. Only its first cell shows that it is one.
    arrays: list[tuple[range, range]]
    zeros_stand_in: bool
    may_be_stale: bool

    def faults_among(self, cells: list[list[Any]]) -> dict[tuple[int, int], str]:
        """The error in each cell that has one."""
        faults = dict(self.faults)
        for rows, columns in self.arrays if cells else ():
            uncalculated = self.faults.get((rows.start, columns.start)) == UNCALCULATED
            if uncalculated or self.zeros_stand_in:
                filled = rows[: max(len(cells) - rows.start, 0)], columns[: max(len(cells[0]) - columns.start, 0)]
                for row, column in product(*filled):
                    if cells[row][column] == 0 or (uncalculated and cells[row][column] == ""):
                        faults.setdefault((row, column), UNCALCULATED)
        return faults


def inspect_sheet(archive: zipfile.ZipFile, member: str, label: str) -> Inspection:
    """A sheet that is too large is refused."""
    faults, arrays, height, width, has_formulas = {}, [], 0, 0, False
    due, on_request = _calculation(archive)
    # Programs that cannot calculate write 0 for each formula, and leave the rest to the spreadsheet.
    zeros_stand_in = due or on_request
    for xml in _with_references(_whole_rows(archive, member)):
        if cells := _FILLED_CELL.findall(xml):
            letters, numbers = zip(*cells, strict=True)
            height = max(height, *map(int, set(numbers)))
            width = max(width, *map(_column_number, set(letters)))
        if height * width > limits.SHEET_CELLS:
            raise DataError(
                f"{label} spans {height:,} rows and {width:,} columns, and the limit is "
                f"{limits.SHEET_CELLS:,} cells. Delete stray cells far from the table, or save it as CSV."
            )
        suspects = list(_ERROR_CELL.finditer(xml))
        if (b"f>" in xml or b"f " in xml) and _FORMULA.search(xml):
            has_formulas = True
            for left, top, right, bottom in _RANGE_FORMULA.findall(xml):
                arrays.append(
                    (range(int(top) - 1, int(bottom)), range(_column_number(left) - 1, _column_number(right)))
                )
            suspects += _BARE_FORMULA.finditer(xml)
            suspects += _ZERO_FORMULA.finditer(xml) if zeros_stand_in else ()
        tag = _CELL_TAG.search(xml)
        for found in suspects:
            cell = tag and _CELL_START.match(xml, xml.rfind(tag[0][:-1] + b" ", 0, found.start() + 1))
            # A formula whose value is empty text has been calculated.
            if cell and not re.search(rb"""t=["']str["']""", cell[0]):
                value = _ERROR_VALUE.search(xml, cell.end(), xml.find(b"c>", cell.end()) + 1)
                position = int(cell[2]) - 1, _column_number(cell[1]) - 1
                faults[position] = value[1].decode(errors="replace") if value else UNCALCULATED
    return Inspection(faults, arrays, zeros_stand_in, has_formulas and on_request)


def _calculation(archive: zipfile.ZipFile) -> tuple[bool, bool]:
    """Whether the workbook says that it has yet to be calculated, and whether it is saved without that."""
    element = ElementTree.fromstring(archive.read("xl/workbook.xml")).find("{*}calcPr")
    settings = {} if element is None else element.attrib
    due = settings.get("fullCalcOnLoad") in ("1", "true") or settings.get("calcCompleted") in ("0", "false")
    return due, settings.get("calcMode") == "manual" and settings.get("calcOnSave") in ("0", "false")


def _whole_rows(archive: zipfile.ZipFile, member: str) -> Iterator[bytes]:
    rest = b""
    with archive.open(member) as file:
        while fresh := file.read(_STEP):
            xml = rest + fresh
            end = xml.rfind(b"row>") + 4 if b"row>" in xml else max(len(xml) - _STEP, 0)
            yield xml[:end]
            rest = xml[end:]
    yield rest


def _with_references(parts: Iterator[bytes]) -> Iterator[bytes]:
    """A row or a cell need not say where it is: it then follows the one before. Spell that out in each cell."""
    row = column = 0

    def place(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        if tag[1] == b"row":
            row, column = int(tag[3] or row + 1), 0
            return tag[0]
        column = _column_number(tag[2]) if tag[2] else column + 1
        return tag[0] if tag[2] else tag[0] + f' r="{xl_rowcol_to_cell(max(row - 1, 0), column - 1)}"'.encode()

    for xml in parts:
        if _UNPLACED_CELL.search(xml):
            from xlsxwriter.utility import xl_rowcol_to_cell

            xml = _ROW_OR_CELL.sub(place, xml)
        elif last := list(_ROW_OR_CELL.finditer(xml, max(xml.rfind(b"c "), 20) - 20)):
            row = int(last[-1][3] or row)
        yield xml


def counts_from_1904(archive: zipfile.ZipFile) -> bool:
    element = ElementTree.fromstring(archive.read("xl/workbook.xml")).find("{*}workbookPr")
    return element is not None and element.get("date1904") in ("1", "true")


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters[:8])))
