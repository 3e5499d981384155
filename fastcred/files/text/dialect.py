"""Work out from its first lines how a text file is laid out."""

import codecs
import re
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

from fastcred.files import cells, limits
from fastcred.files.alignment import Alignment
from fastcred.files.header import Header, Row, column_names, find_header
from fastcred.files.source import TextSource
from fastcred.files.text.records import Grammar, endless_record
from fastcred.support.errors import DataError
from fastcred.values.number_spelling import spelling_of
from fastcred.values.options import ReadOptions, option

_DELIMITERS = ",;\t|"
_HEAD_BYTES = 1 << 16
_HEAD_ROWS = limits.TITLE_ROWS + 50
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or a workbook with a password",
    rb"%PDF-": "a PDF document",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*": "a SAS data set",
    rb"RD[AX]\d\n|X\n\0\0\0": "an R data file",
    rb"ARROW1|FEA1": "an Arrow file",
    rb"SQLite format": "an SQLite database",
    rb"PAR1|PK\x03\x04|\x1f\x8b|(?s:.{257})ustar": "an archive, or a file packed twice",
    rb"(?i)\s*<(\?xml|!doctype|html|table)": "a web page or an XML file",
    rb'\s*(\[\s*)?\{\s*"': "a JSON file",
}
_CONTROL = bytes([*range(9), *range(14, 26), *range(28, 32)])


@dataclass(frozen=True)
class Dialect:
    source: TextSource
    delimiter: str
    names: list[str]
    width: int  # fields in a record; any beyond the names are blank
    body_start: int
    points_may_group: bool  # the file may come from a country where 1.234 is a whole number
    comma_columns: frozenset[int]  # those whose first rows already demand a decimal comma
    unpacked_bytes: int
    notes: list[str]


def sniff(source: TextSource, options: ReadOptions, expected: Sequence[str]) -> Dialect:
    source = source if source.alignment else _with_encoding(source, options, expected)
    head, whole = _read_head(source)
    _refuse_other_formats(head, source.label)
    start = len(codecs.BOM_UTF8) if head.startswith(codecs.BOM_UTF8) else 0
    delimiters = _DELIMITERS
    if hint := re.match(rb'"?sep=([^"\r\n\x80-\xff])"?[,;]*(?:\r\n?|\n)', head[start : start + 200], re.I):
        delimiters, start = hint[1].decode(), start + hint.end()
    delimiters = "\t" if source.alignment else options.delimiter or delimiters
    present = [mark for mark in delimiters if mark.encode() in head] or [delimiters[0]]
    trials = [_try(head, start, delimiter, expected) for delimiter in present]
    if delimiters == " " or (delimiters == _DELIMITERS and max(trial.merit for trial in trials)[0] < 2):
        spaced = _try(head, start, " ", expected)
        if delimiters == " " or spaced.merit[0] >= 2:
            if alignment := _find_alignment(head, spaced):
                return sniff(replace(source, alignment=alignment), options, expected)
            trials.append(spaced)
    best = max(trials, key=lambda trial: trial.merit)
    header = best.header
    if header is None:
        raise DataError(f"{source.label} is empty: it has no column names and no rows.")
    limits.check_columns(len(header.row.cells), source.label)
    names, width = _names_and_width(header, head)
    last = header.units or header.row
    following = (row.start for row in best.rows if row.start > last.start)
    demands = {(at, spelling_of(cell).marks) for row in header.body[:50] for at, cell in enumerate(row.cells[:200])}
    marks = {mark for _, mark in demands}
    return Dialect(
        source,
        best.delimiter,
        names,
        width,
        next(following, len(head)),
        "," in marks or ("." not in marks and best.delimiter != ","),
        frozenset(at for at, mark in demands if mark == ","),
        len(head) if whole else _estimate_size(source, head),
        header.notes(source.label),
    )


@dataclass(frozen=True)
class _DelimiterTrial:
    delimiter: str
    rows: list[Row]
    header: Header | None

    @property
    def merit(self) -> tuple[int, bool, float, int]:
        if self.header is None:
            return -1, False, 0.0, 0
        width, body = len(self.header.row.cells), self.header.body
        agreeing = sum(len(row.cells) == width for row in body) / max(len(body), 1)
        hits = self.header.hits if self.header.hits > 1 else 0
        return hits, width > 1, round(agreeing, 1) - 0.01 * len(self.header.titles), width


def _try(head: bytes, start: int, delimiter: str, expected: Sequence[str]) -> _DelimiterTrial:
    rows = []
    for at, fields in islice(Grammar(delimiter).records(head, start, len(head)), _HEAD_ROWS):
        rows.append(Row(at, [cells.tidy_cell(field) for field in fields[: limits.COLUMNS + 1]]))
    return _DelimiterTrial(delimiter, rows, find_header(rows, expected))


def _find_alignment(head: bytes, spaced: _DelimiterTrial) -> Alignment | None:
    """None if single spaces part the values, so that two in a row mean a blank."""
    header = spaced.header
    if header is None:
        return None
    rows = [header.row, *header.body]
    padded = any("" in row.cells[:-1] for row in rows)
    if not padded or (all(header.row.cells[1:-1]) and len({len(row.cells) for row in rows}) == 1):
        return None
    lines = [
        re.split(rb"[\r\n]", head[row.start : row.start + 4096])[0].decode(errors="surrogateescape") for row in rows
    ]
    # A remark below the table does not keep to its columns.
    body = [
        line
        for line, row in zip(lines[1:], rows[1:], strict=True)
        if "" in row.cells or row.filled == header.row.filled
    ]
    return Alignment.of(lines[0], [line for line in body if not re.match(r"[#*(\[]|\w+: ", line.strip())])


def _with_encoding(source: TextSource, options: ReadOptions, expected: Sequence[str]) -> TextSource:
    with source.open() as stream:
        start = stream.read(_HEAD_BYTES)
    marked = cells.marked_encoding(start)
    if start.startswith(codecs.BOM_UTF8):
        return source
    if marked or options.encoding is None:
        return replace(source, transcode=marked or cells.code_page_of_names(start, expected))
    encoding = codecs.lookup(options.encoding).name
    return source if encoding in ("utf-8", "utf-8-sig", cells.WESTERN) else replace(source, transcode=encoding)


def _read_head(source: TextSource) -> tuple[bytes, bool]:
    """The first whole lines, and whether they are all there is."""
    with source.open() as stream:
        head = stream.read(_HEAD_BYTES)
        size = _HEAD_BYTES
        while len(head) == size <= limits.LINE_BYTES and max(head.count(b"\n"), head.count(b"\r")) < 10:
            _refuse_other_formats(head, source.label)
            head, size = head + stream.read(size), 2 * size
    if len(head) < size:
        return head, True
    end = max(head.rfind(b"\n"), head.rfind(b"\r")) + 1
    if not end:
        raise endless_record(head, source.place(0))
    return head[:end], False


def _refuse_other_formats(head: bytes, label: str) -> None:
    start = head[:_HEAD_BYTES].removeprefix(codecs.BOM_UTF8)
    kind = next((kind for magic, kind in _OTHER_FORMATS.items() if re.match(magic, start)), None)
    if kind:
        raise DataError(f"{label} is {kind}. Save the table as CSV, Parquet or xlsx.")
    # Fixed-width exports pad their values with zero bytes, but never the column names.
    controls = start.translate(None, bytes(set(range(256)) - set(_CONTROL)))
    if len(controls) - controls.count(0) > 2 + len(start) // 100 or start[:16].count(0) > 2:
        raise DataError(
            f"{label} is a binary file, not CSV, Parquet or xlsx. If it is text, give {option('encoding')}."
        )


def _names_and_width(header: Header, head: bytes) -> tuple[list[str], int]:
    cells, body = header.row.cells, header.body
    named = max(at for at, cell in enumerate(cells) if cell) + 1
    if not body:
        return column_names(cells[:named]), len(cells)
    width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    numbered = all(head.startswith(b'"%d"' % number, row.start) for number, row in enumerate(body[:5], 1))
    # R's write.table gives the row names no heading.
    if width == len(cells) + 1 and numbered and any(row.cells[-1] for row in body):
        return column_names(["", *cells]), width
    # Fields past the header's are a trailing delimiter if they are blank, and a fault if they are not.
    if width < named or 2 * sum(any(row.cells[len(cells) :]) for row in body) > len(body):
        width = len(cells)
    return column_names(cells[: max(named, min(width, len(cells)))]), width


def _estimate_size(source: TextSource, head: bytes) -> int:
    size = source.file.size()
    return size * len(head) // len(zlib.compress(head)) if source.compression else size
