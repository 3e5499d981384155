"""The tables that a file, a folder or a glob stands for."""

from contextlib import suppress

from fastcred.files.places import Place, map_places
from fastcred.support.errors import DataError

_PARQUET_SUFFIXES = {"", ".parquet", ".parq", ".pq"}
_TABLE_SUFFIXES = _PARQUET_SUFFIXES | {".csv", ".tsv", ".tab", ".txt", ".xlsx", ".gz", ".bz2", ".zst", ".xz", ".zip"}
#: How to get the current rows of each format that keeps old ones in its folder.
_READERS = {
    "a Delta Lake": "deltalake.DeltaTable(path).to_pyarrow_table()",
    "an Iceberg": "pyiceberg's table.scan().to_arrow()",
    "a Hudi": "the package hudi",
}


def list_tables(place: Place) -> tuple[list[Place], list[str]]:
    """Also the names of the other files among them."""
    if place.is_file():
        return [place], []
    tables: set[Place] = set()
    others: set[Place] = set()
    matches = place.matches() if place.is_glob() else [place] if place.is_folder() else []
    for match, is_file in zip(matches, map_places(Place.is_file, matches), strict=True):
        depth = len(match.parts) - is_file
        for file in [match] if is_file else match.files():
            if not any(map(_is_private, file.parts[depth:])):
                (tables if file.suffix in _TABLE_SUFFIXES else others).add(file)
            elif file.suffix and file.suffix in _TABLE_SUFFIXES:  # unlike _SUCCESS, this may be data
                others.add(file)
    if not tables:
        raise DataError(f"{place} matches no CSV, Parquet or xlsx file. Check the path.")
    _refuse_versioned_tables({table.parent for table in tables if table.suffix in _PARQUET_SUFFIXES})
    return sorted(tables, key=lambda table: table.path), sorted(other.name for other in others)


def is_empty(file: Place) -> bool:
    """Some writers leave a byte-order mark or a line end in a file of no rows."""
    if file.size() >= 8:
        return False
    with file.open() as content:
        return not content.read().strip(b"\xef\xbb\xbf\xff\xfe\0\r\n ")


def _is_private(name: str) -> bool:
    """Writers keep such names for their own use."""
    return name.startswith(("_", "~$")) and "=" not in name


def _refuse_versioned_tables(folders: set[Place]) -> None:
    """The user may have named a part of such a table, so the folders above count too."""
    around = sorted({up for folder in folders for up in (folder, *folder.parents())}, key=lambda up: up.path)
    for folder, kind in zip(around, map_places(_table_format, around), strict=True):
        if kind is not None:
            raise DataError(
                f"{folder} is {kind} table. Its files also hold rows that were deleted or replaced, so they cannot "
                f"be read as a folder. Read its current rows with {_READERS[kind]} and give Panel the result, "
                "or export them as plain Parquet."
            )


def _table_format(folder: Place) -> str | None:
    with suppress(DataError, OSError):  # a folder above the data may be closed to us
        if (folder / "_delta_log").is_folder():
            return "a Delta Lake"
        if (folder / ".hoodie").is_folder():
            return "a Hudi"
        if (folder / "metadata").is_folder() and any(".metadata.json" in n for n in (folder / "metadata").names()):
            return "an Iceberg"
    return None
