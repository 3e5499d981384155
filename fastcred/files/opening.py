"""Recognise a file by its content, whatever it is called."""

import zipfile
from collections.abc import Sequence

from fastcred.files.places import PathLike, Place, place_of
from fastcred.files.source import ZIP_DAMAGE, TextSource, compression_of
from fastcred.files.table import TableFile, file_label
from fastcred.support.errors import DataError
from fastcred.values.options import ReadOptions

_ENCRYPTED = 0x1
_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)


def open_table(path: PathLike, options: ReadOptions, expected: Sequence[str] = ()) -> TableFile:
    """Open a Parquet, xlsx or delimited text file. The `expected` column names help to find its header."""
    place = place_of(path, options.storage_options)
    start, label = _first_bytes(place), file_label(place)
    if (start.startswith(b"PAR1") and not start.isascii()) or start.startswith((b"PAR1\x15", b"PARE\x15")):
        from fastcred.files.parquet import ParquetFile

        return ParquetFile(place)
    source = TextSource(place, label, compression_of(start))
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        members = _zip_members(place, label)
        if "xl/workbook.xml" in members:
            from fastcred.files.excel.workbook import WorkbookFile

            return WorkbookFile(place, options, expected)
        if "xl/workbook.bin" in members or "content.xml" in members:
            raise DataError(f"{label} is an xlsb or OpenDocument file. Save the table as xlsx or CSV.")
        if len(members) != 1:
            raise DataError(f"{label} is an archive of {len(members)} files. Unpack it, and name the table.")
        source = TextSource(place, label, "zip", members[0])
    from fastcred.files.text.delimited import DelimitedFile
    from fastcred.files.text.dialect import sniff

    return DelimitedFile(sniff(source, options, expected), options)


def _first_bytes(place: Place) -> bytes:
    try:
        if not place.is_file() and place.exists():
            raise DataError(f"{place} is a folder, pipe or device. Save the table as a file, and name that.")
        with place.open() as file:
            return file.read(64)
    except FileNotFoundError:
        raise DataError(f"There is no file {place}.") from None
    except OSError as error:
        raise DataError(f"{place} cannot be read: {error.strerror}.") from None


def _zip_members(place: Place, label: str) -> list[str]:
    """The files in an archive, without those that macOS adds."""
    try:
        with place.open() as file, zipfile.ZipFile(file) as archive:
            members = [member for member in archive.infolist() if not member.filename.endswith("/")]
    except ZIP_DAMAGE:
        raise DataError(f"{label} is cut short or damaged, and cannot be unpacked. Copy it again.") from None
    if any(member.flag_bits & _ENCRYPTED or member.compress_type not in _ZIP_METHODS for member in members):
        raise DataError(f"{label} has a password or an unusual compression. Unpack it first.")
    names = [member.filename for member in members]
    return [name for name in names if not name.startswith("__MACOSX/") and not name.endswith(".DS_Store")]
