"""A table in pieces that workers read for themselves: files, parts of files, or a dask frame's partitions."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from fastcred.files import Place, TableFile, WideLayout, open_table, place_of
from fastcred.files.listing import is_empty, list_tables
from fastcred.files.places import map_places
from fastcred.files.table import file_label
from fastcred.panel.checks.total_rows import without_totals
from fastcred.panel.cluster.scheduling import Lazy, literal, task
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.sources import PandasSource, Source, WideSource, is_dask, is_path, open_frame
from fastcred.support.errors import DataError, coded
from fastcred.support.threads import map_threads
from fastcred.support.wording import first_few
from fastcred.values.column_names import find_column, match_column
from fastcred.values.options import ReadOptions

#: Files up to the first size stay whole, since cutting one would also cut a contract.
WHOLE_FILE_BYTES, PIECE_BYTES = 160 << 20, 64 << 20


@dataclass(frozen=True, eq=False)
class FilePiece:
    """Part of a file, read under the column names of the whole collection."""

    inner: TableFile
    #: Columns that the path spells out, as in year=2019/part-0.parquet.
    from_path: dict[str, str]
    #: Of the whole file, as the driver saw it.
    size: int

    @property
    def names(self) -> list[str]:
        return [*self.inner.names, *self.from_path]

    @property
    def notes(self) -> list[str]:
        return self.inner.notes

    def check_unchanged(self) -> None:
        if self.inner.place.size() != self.size:
            raise DataError(
                f"{self.inner.place} has changed since the panel first read it, or a worker has another file under "
                "that path. Make a new Panel, from files that all machines share."
            )

    def read(self, text: Sequence[str], numbers: Sequence[str] = ()) -> pa.Table:
        self.check_unchanged()
        try:
            own = {name: match_column(name, self.names, "panel") for name in (*text, *numbers)}
        except DataError as error:
            raise DataError(f"{self.inner.place} differs from the other files. {error}") from None
        stored = [[own[name] for name in names if own[name] not in self.from_path] for names in (text, numbers)]
        table = self.inner.read(stored[0] if any(stored) else self.inner.names[:1], stored[1])
        for name, value in self.from_path.items():
            label = None if value == "__HIVE_DEFAULT_PARTITION__" else value
            table = table.append_column(name, pa.repeat(pa.scalar(label, pa.string()), table.num_rows))
        return pa.table({name: table[column] for name, column in own.items()})

    def locate(self, row: int) -> str:
        return self.inner.locate(row)


@dataclass(frozen=True, eq=False)
class Pieces:
    names: list[str]
    sources: Sequence[Source] = ()
    #: A dask frame, in place of `sources`.
    frame: Any = None
    files: Sequence[Place] = ()
    notes: Sequence[str] = ()
    #: The columns of the wide layout, if the table has that, and what gives a piece a row for each period.
    wide_columns: list[str] = field(default_factory=list)
    lengthen: Callable[[Source], Source] | None = None
    #: What takes the totals out of each piece, and the columns that it reads.
    trim: Callable[[Source], Source] | None = None
    trim_columns: Sequence[str] = ()
    #: Whether each partition of a dask frame must give its rows in the same order every time.
    in_fixed_order: bool = False

    def trimmed(self, roles: Roles, contracts: pa.Table | None = None) -> "Pieces":
        """Without rows of totals, among them those of these contracts."""
        columns = (*roles.text_columns, *roles.number_columns)
        return replace(self, trim=partial(without_totals, roles, contracts), trim_columns=columns)

    def lengthened(self, layout: WideLayout, find: Callable[[list[str]], WideLayout | None]) -> "Pieces":
        """`find` gives the layout of each piece, which may lack some periods of the whole."""
        lengthen = partial(_wide_to_long, find, layout.columns[0])
        return replace(self, names=layout.long_names(self.names), wide_columns=layout.columns, lengthen=lengthen)

    def open(self, columns: Sequence[str]) -> list[Lazy]:
        """A lazy `Source` for each piece, with at least these columns."""
        if self.frame is None:
            sources = [literal(source) for source in self.sources]
        else:
            parts = enumerate(self._partitions(columns))
            sources = [task(partial(PandasSource, whereabouts=f" of partition {n}"), part) for n, part in parts]
        sources = [task(self.lengthen, source) for source in sources] if self.lengthen else sources
        return sources if self.trim is None else [task(self.trim, source) for source in sources]

    def _partitions(self, columns: Sequence[str]) -> list[Lazy]:
        """The same partitions, whichever columns are asked for."""
        frame, needed = self.frame, (*columns, *self.wide_columns, *self.trim_columns)
        reorders = self.in_fixed_order and re.search("Shuffle|P2P|Join", _steps(frame.optimize(fuse=False)))
        if not reorders and "Repartition" not in _steps(frame):  # which may go by the size of the columns
            frame = frame[[name for name in frame.columns if str(name) in needed]]
        # The full optimiser would fuse small partitions, and the more of them the fewer columns are read.
        parts = frame.simplify().to_delayed(optimize_graph=False)
        return [task(_sorted_by_content, part) for part in parts] if reorders else parts


def _steps(frame: Any) -> str:
    return " ".join(type(step).__name__ for step in frame.expr.walk())


def _sorted_by_content(frame: Any) -> Any:
    from pandas.util import hash_pandas_object

    return frame.iloc[hash_pandas_object(frame, index=False, categorize=False).to_numpy().argsort()]


def open_pieces(data: Any, options: ReadOptions, expected: Sequence[str]) -> Pieces:
    if is_dask(data):
        return Pieces(PandasSource(data._meta).names, frame=data)
    if not is_path(data):
        source = open_frame(data)
        return Pieces(source.names, [source])
    place = place_of(data, options.storage_options)
    files, passed_over = list_tables(place)
    empty = [file for file, blank in zip(files, map_places(is_empty, files), strict=True) if blank]
    if len(empty) == len(files) > 1:
        raise DataError(f"Every file of {place} is empty. Export them again.")
    empty = empty if len(files) > 1 else []
    depth = len(place.parts) if place.is_folder() else 0
    filled = sorted(set(files) - set(empty), key=lambda file: file.path)
    opened = (map_threads if place.is_local else map_places)(partial(_open_file, options, expected, depth), filled)
    names: list[str] = []
    for spelling in dict.fromkeys(tuple(pieces[0].names) for pieces in opened if pieces):
        names += [name for name in spelling if find_column(name, names) is None]
    skipped = f"These files were passed over, by their names: {first_few(passed_over)}."
    notes = coded("skipped-file", skipped) if passed_over else []
    if empty:
        listed = first_few([file_label(file) for file in empty])
        notes += coded(
            "empty-file", f"These files are empty, and were passed over: {listed}. Check that they were meant to be."
        )
    return Pieces(names, [piece for pieces in opened for piece in pieces], files=files, notes=notes)


def _open_file(options: ReadOptions, expected: Sequence[str], depth: int, file: Place) -> list[FilePiece]:
    folders, size = file.parts[depth:-1], file.size()
    spelt = {unquote(name): unquote(value) for name, equals, value in (f.partition("=") for f in folders) if equals}
    table = open_table(file, options, [name for name in expected if find_column(name, list(spelt)) is None])
    from_path = {name: value for name, value in spelt.items() if find_column(name, table.names) is None}
    parts = table.split(PIECE_BYTES) if table.unpacked_bytes > WHOLE_FILE_BYTES else [table]
    return [FilePiece(part, from_path, size) for part in parts]


def _wide_to_long(find: Callable[[list[str]], WideLayout | None], example: str, source: Source) -> Source:
    layout = find(source.names)
    if layout is None:
        raise DataError(f"The table at {source.locate(0)} has no columns such as {example!r}, as the others have.")
    return WideSource(source, layout)
