"""Look over a workbook's XML before calamine loads it.

Calamine holds a sheet as a full rectangle, so one far cell can exhaust memory. It also gives errors such
as #DIV/0!, and formulas that were never calculated, as blank cells.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from fastcred.files import limits
from fastcred.support.errors import DataError
from fastcred.values.number_spelling import UNCALCULATED

_STEP = 4 << 20
_FILLED_CELL = re.compile(rb""" r=["']([A-Z]+)([0-9]+)["'][^>/]*>""")
_ERROR_CELL = re.compile(rb""" t=["']e["']""")
_BARE_FORMULA = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)\s*(?:<v ?/>|<v></v>)?\s*</(?:\w+:)?c>")
_ZERO_FORMULA = re.compile(rb"</f><v>0</v>")
_CELL_TAG = re.compile(rb"<(?:\w+:)?c\s")
_CELL_START = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)([0-9]+)["'][^>]*>""")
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


def faulty_cells(archive: zipfile.ZipFile, member: str, label: str) -> dict[tuple[int, int], str]:
    """The error in each cell that has one, by row and column from 0. A sheet that is too large is refused."""
    faults, height, width = {}, 0, 0
    # Programs that cannot calculate write 0 for each formula, and ask the spreadsheet to do so on opening.
    zeros_stand_in = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    for xml in _whole_rows(archive, member):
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
        if b"f>" in xml or b"f t=" in xml:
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
    return faults


def _whole_rows(archive: zipfile.ZipFile, member: str) -> Iterator[bytes]:
    rest = b""
    with archive.open(member) as file:
        while fresh := file.read(_STEP):
            xml = rest + fresh
            end = xml.rfind(b"row>") + 4 if b"row>" in xml else max(len(xml) - _STEP, 0)
            yield xml[:end]
            rest = xml[end:]
    yield rest


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters[:8])))
