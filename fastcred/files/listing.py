"""The tables that a file, a folder or a glob stands for."""

import json
from contextlib import suppress
from fnmatch import fnmatchcase

from fastcred.files.places import Place, map_places
from fastcred.support.errors import DataError

_PARQUET_SUFFIXES = {"", ".parquet", ".parq", ".pq"}
_TABLE_SUFFIXES = _PARQUET_SUFFIXES | {".csv", ".tsv", ".tab", ".txt", ".xlsx", ".gz", ".bz2", ".zst", ".xz", ".zip"}
_MARKS = ("_started_", "_committed_")
#: How to get the current rows of each format that keeps old ones in its folder.
_READERS = {
    (_SPARK := "a Spark streaming"): "Spark",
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
            if not any(map(_is_private, (*file.parts[depth:], *_met_by_wildcards(match, place)))):
                (tables if file.suffix in _TABLE_SUFFIXES else others).add(file)
            elif file.suffix and file.suffix in _TABLE_SUFFIXES:  # unlike _SUCCESS, this may be data
                others.add(file)
    others |= (uncommitted := _uncommitted(tables))
    # Links may lead to one file by several paths. Its own comes last, and so stands for them all.
    by_link_first = sorted(tables - uncommitted, key=lambda table: (table.resolved() == table, table.path))
    tables = set({table.resolved(): table for table in by_link_first}.values())
    if not tables:
        raise DataError(f"{place} matches no CSV, Parquet or xlsx file. Check the path.")
    _refuse_versioned_tables(tables)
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


def _met_by_wildcards(match: Place, pattern: Place) -> list[str]:
    """The names on the way that the user neither wrote out, nor asked for with a leading underscore."""
    asked = [part for part in pattern.parts if _is_private(part)]
    return [name for name in match.parts if not any(fnmatchcase(name, part) or name == part for part in asked)]


def _uncommitted(tables: set[Place]) -> set[Place]:
    """Databricks marks each write with _started_ID, and lists what it added and removed in _committed_ID."""
    folders = list({table.parent for table in tables})
    left: set[Place] = set()
    for folder, names in zip(folders, map_places(_names_if_open, folders), strict=True):
        started, committed = ({n[len(mark) :] for n in names if n.startswith(mark)} for mark in _MARKS)
        for write in committed:
            with (folder / f"_committed_{write}").open() as record, suppress(ValueError, AttributeError):
                left.update(folder / name for name in json.load(record).get("removed", ()))
        for write in started - committed:
            left.update(folder / name for name in names if f"-tid-{write}-" in name)
            if any(table.parent == folder and "-tid-" not in table.name for table in tables):
                raise DataError(
                    f"{folder} has _started_{write} and no _committed_{write}, so some of its files may be from an "
                    "unfinished write. Wait for the writer, or remove that write's files and its marker."
                )
    return left & tables


def _names_if_open(folder: Place) -> list[str]:
    with suppress(DataError, OSError):
        return folder.names()
    return []


def _refuse_versioned_tables(tables: set[Place]) -> None:
    """The user may have named a part of such a table, so the folders above count too."""
    folders, has_parquet = {table.parent for table in tables}, any(t.suffix in _PARQUET_SUFFIXES for t in tables)
    around = sorted({up for folder in folders for up in (folder, *folder.parents())}, key=lambda up: up.path)
    for folder, kind in zip(around, map_places(_table_format, around), strict=True):
        if kind == _SPARK or (kind and has_parquet):
            raise DataError(
                f"{folder} is {kind} table. Its files also hold rows that were deleted, replaced or never committed, "
                f"so they cannot be read as a folder. Read its current rows with {_READERS[kind]} and give Panel "
                "the result, or export them as plain Parquet."
            )


def _table_format(folder: Place) -> str | None:
    with suppress(DataError, OSError):  # a folder above the data may be closed to us
        if (folder / "_delta_log").is_folder():
            return "a Delta Lake"
        if (folder / "_spark_metadata").is_folder():
            return _SPARK
        if (folder / ".hoodie").is_folder():
            return "a Hudi"
        if (folder / "metadata").is_folder() and any(".metadata.json" in n for n in (folder / "metadata").names()):
            return "an Iceberg"
    return None
