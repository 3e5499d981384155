"""Put premiums in their place, whole or not at all, and remove nothing that we did not write."""

import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa

from fastcred.files import PathLike, check_output, open_table, write_table
from fastcred.ids.identity import as_text, is_bytes
from fastcred.support.errors import DataError
from fastcred.values.options import ReadOptions

PARQUET = (".parquet", ".pq")
#: Lists the parts of a folder that we wrote. Parquet readers pass over names that start with an underscore.
_MANIFEST = "_fastcred.json"


def part_name(number: int) -> str:
    return f"part-{number:05d}.parquet"


def check_destination(path: PathLike, inputs: Sequence[PathLike]) -> None:
    """Refuse, before any work, a destination that cannot be written or that holds someone else's files."""
    folder = Path(path)
    if not folder.is_dir():
        check_output(path, inputs)
        return
    place = folder.resolve()
    for source in (Path(source).resolve() for source in inputs):
        if source.is_relative_to(place) or place.is_relative_to(source):
            raise DataError(f"The output {path} overlaps the input {source}. Choose another place.")
    if foreign := sorted(set(os.listdir(folder)) - _our_files(folder)):
        raise DataError(
            f"The output folder {path} holds files that fastcred did not write, such as {foreign[0]!r}. "
            "Choose a new name, or empty the folder yourself."
        )
    if folder.suffix.lower() not in PARQUET:
        raise DataError(f"The output {path} is a folder. Give a name that ends in .csv, .parquet or .xlsx.")


def check_holds_premiums(path: PathLike) -> None:
    """A dask frame does not tell which files it reads, so beside one we replace earlier premiums only."""
    if not Path(path).is_file() or os.path.getsize(path) == 0:
        return
    if not {"periods", "mean", "premium"} <= set(open_table(path, ReadOptions()).names):
        raise DataError(f"The output {path} exists and holds no premiums: it may be the input. Choose another name.")


def write_whole(make_table: Callable[[], pa.Table], path: PathLike, inputs: Sequence[PathLike]) -> list[str]:
    """Write one file, or one part where an earlier run left a folder of parts. Return notes for the user."""
    check_destination(path, inputs)
    if not Path(path).is_dir():
        table = make_table()
        if Path(path).suffix.lower() not in PARQUET:
            columns = [as_text(column) if is_bytes(column.type) else column for column in table.columns]
            return write_table(pa.Table.from_arrays(columns, table.column_names), path)
        # Parquet writes a column much faster if it is declared to have no nulls.
        fields = [field.with_nullable(table[field.name].null_count > 0) for field in table.schema]
        return write_table(pa.Table.from_arrays(table.columns, schema=pa.schema(fields)), path)
    with staging_folder(path) as staging:
        write_table(make_table(), staging / part_name(0))
        publish_folder(staging, [part_name(0)], path)
    return []


@contextmanager
def staging_folder(path: PathLike) -> Iterator[Path]:
    """A hidden folder beside `path`, on the same disk, which is gone afterwards."""
    place = Path(path).resolve()
    staging = place.with_name(f".{place.name}.{uuid.uuid4().hex[:12]}.tmp")
    staging.mkdir()
    try:
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def check_parts(staging: Path, parts: Sequence[str]) -> None:
    if not set(parts) <= set(os.listdir(staging)):
        raise DataError(
            f"The workers' files did not appear in {staging.parent}. "
            "Write to a folder that the workers and this machine all see under the same path."
        )


def publish_folder(staging: Path, parts: Sequence[str], path: PathLike) -> None:
    for leftover in set(os.listdir(staging)) - set(parts):  # from a worker that died in mid-file
        (staging / leftover).unlink()
    (staging / _MANIFEST).write_text(json.dumps({"parts": list(parts)}))
    place = Path(path).resolve()
    if not place.exists():
        staging.rename(place)
        return
    check_destination(path, [])  # someone may have added a file since the work began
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


def _our_files(folder: Path) -> set[str]:
    try:
        return {_MANIFEST, *json.loads((folder / _MANIFEST).read_text())["parts"]}
    except (OSError, ValueError, KeyError, TypeError):
        return set()
