"""Put premiums in their place, whole or not at all, and remove nothing that we did not write."""

import json
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import pyarrow as pa

from fastcred.files import PathLike, Place, check_output, open_table, place_of, write_table
from fastcred.files.places.publishing import published_together
from fastcred.ids.identity import as_text, is_bytes
from fastcred.support.errors import DataError
from fastcred.values.options import ReadOptions

PARQUET = (".parquet", ".pq")
#: Lists the parts of a folder that we wrote. Parquet readers pass over names that start with an underscore.
_MANIFEST = "_fastcred.json"
#: What file browsers leave in any folder that they show.
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini", ".directory"}


def part_name(number: int) -> str:
    return f"part-{number:05d}.parquet"


def check_destination(path: PathLike, inputs: Sequence[PathLike]) -> None:
    """Refuse, before any work, a destination that cannot be written or that holds someone else's files."""
    folder = place_of(path)
    if not (folder.is_local and folder.is_folder()):
        check_output(folder, inputs)
        return
    place = folder.resolved()
    for source in (place_of(source).resolved() for source in inputs):
        if place in (source, *source.parents()) or source in place.parents():
            raise DataError(f"The output {folder} overlaps the input {source}. Choose another place.")
    ours = _our_files(folder) | _LITTER
    # On some disks macOS keeps a file's attributes beside it, under "._" and its name.
    if foreign := sorted(name for name in folder.names() if name.removeprefix("._") not in ours):
        raise DataError(
            f"The output folder {folder} holds files that fastcred did not write, such as {foreign[0]!r}. "
            "Choose a new name, or empty the folder yourself."
        )
    if folder.suffix not in PARQUET:
        raise DataError(f"The output {folder} is a folder. Give a name that ends in .csv, .parquet or .xlsx.")


def check_holds_premiums(path: Place) -> None:
    """A dask frame does not tell which files it reads, so beside one we replace earlier premiums only."""
    if not path.is_file() or path.size() == 0:
        return
    if not {"periods", "mean", "premium"} <= set(open_table(path, ReadOptions()).names):
        raise DataError(f"The output {path} exists and holds no premiums: it may be the input. Choose another name.")


def write_whole(tables: Iterable[pa.Table], path: Place) -> list[str]:
    """Write one file, or one part where an earlier run left a folder of parts. Return notes for the user."""
    if not path.is_folder():
        return write_table(tables if path.suffix in PARQUET else map(_bytes_as_text, tables), path)
    with published_together(path) as publication:
        staging = publication.enter_context(path.staging())
        write_table(tables, staging / part_name(0))
        publication.steps.append(partial(publish_folder, staging, [part_name(0)], path))
    return []


def _bytes_as_text(table: pa.Table) -> pa.Table:
    columns = [as_text(column) if is_bytes(column.type) else column for column in table.columns]
    return pa.Table.from_arrays(columns, table.column_names)


def check_parts(staging: Place, parts: Sequence[str]) -> None:
    if not set(parts) <= set(staging.names()):
        raise DataError(
            f"The workers' files did not appear in {staging.parent}. "
            "Write to a folder that the workers and this machine all see under the same path."
        )


def publish_folder(folder: Place, parts: Sequence[str], path: Place) -> None:
    """Only on a disk: a store cannot rename a folder in one step."""
    staging, place = Path(folder.path), Path(path.resolved().path)
    for leftover in set(folder.names()) - set(parts):  # from a worker that died in mid-file
        (staging / leftover).unlink()
    (staging / _MANIFEST).write_text(json.dumps({"parts": list(parts)}))
    if not place.exists():
        staging.rename(place)
        return
    check_destination(path, [])  # someone may have added a file since the work began
    mode = (place if place.is_file() else next(place.glob("part-*"), staging / _MANIFEST)).stat().st_mode & 0o666
    with suppress(OSError):  # some disks have no permissions
        for file in staging.iterdir():
            file.chmod(mode)
        staging.chmod(place.stat().st_mode if place.is_dir() else 0o700 | mode | (mode & 0o444) >> 2)
    earlier = staging.with_suffix(".old")
    place.rename(earlier)
    try:
        staging.rename(place)
    except BaseException:
        earlier.rename(place)
        raise
    if earlier.is_dir():
        shutil.rmtree(earlier)
    else:
        earlier.unlink()


def _our_files(folder: Place) -> set[str]:
    try:
        return {_MANIFEST, *json.loads(Path(folder.path, _MANIFEST).read_text())["parts"]}
    except (OSError, ValueError, KeyError, TypeError):
        return set()
