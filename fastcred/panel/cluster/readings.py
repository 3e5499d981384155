"""A table in pieces, surveyed and ready to be parsed the same way on every worker."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.ids.identity import find_ids
from fastcred.panel.cluster import exchange
from fastcred.panel.cluster.pieces import Pieces
from fastcred.panel.cluster.scheduling import Lazy, gather, memory_for_tasks, task
from fastcred.panel.cluster.stretches import Stretches
from fastcred.panel.cluster.survey import Survey, survey
from fastcred.panel.engine.unused import list_unused
from fastcred.panel.intake.claims import PLACE
from fastcred.panel.intake.findings import Fault
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.rows import Check, Conventions, Rows, parse_rows, read_columns
from fastcred.panel.intake.sources import Source
from fastcred.support.arrays import Array
from fastcred.support.arrow import no_rows, to_numpy
from fastcred.support.errors import DataError
from fastcred.values.options import ReadOptions

#: What a row takes at the peak of an exchange in memory, with room for text ids.
_BYTES_PER_ROW = 200
_PIECE_ROWS = 1 << 31


@dataclass(frozen=True, eq=False)
class Parser:
    """The part of a reading that goes to the workers."""

    roles: Roles
    options: ReadOptions
    conventions: Conventions
    check: Check | None = None

    def parse(self, source: Source) -> Rows:
        table = read_columns(source, self.roles)
        if table.num_rows == 0:
            return self.empty()
        rows = parse_rows(table, self.roles, source.locate, self.options, self.conventions)
        if self.check is not None:
            self.check(rows, self.roles, source.locate)
        return rows

    def empty(self) -> Rows:
        roles = self.roles
        kinds = dict.fromkeys(roles.text_columns, pa.large_string()) | dict.fromkeys(roles.number_columns, pa.float64())
        table = no_rows(kinds | self.conventions.id_types)
        return parse_rows(table, roles, str, self.options, self.conventions)


@dataclass(frozen=True, eq=False)
class Reading:
    pieces: Pieces
    parser: Parser
    survey: Survey

    @classmethod
    def of(cls, pieces: Pieces, roles: Roles, options: ReadOptions) -> "Reading":
        try:
            found = survey(pieces, roles)
            parser = Parser(roles, options, found.conventions)
            if roles.period is not None and not roles.dated and found.conventions.period.possible == frozenset():
                parser.empty()  # refuses periods of several kinds
            return cls(pieces, parser, found)
        except DataError:
            if pieces.trim is not None or roles.period is None:
                raise
        return cls.of(pieces.trimmed(roles), roles, options)  # the fault may lie in rows of totals

    def parsed_with(self, **changes: Any) -> "Reading":
        """With these fields of its parser changed."""
        return replace(self, parser=replace(self.parser, **changes))

    @property
    def notes(self) -> list[str]:
        return [*self.pieces.notes, *self.survey.notes]

    @property
    def fits_in_memory(self) -> bool:
        return self.survey.rows * _BYTES_PER_ROW < memory_for_tasks()

    def extended(self, roles: Roles) -> "Reading":
        """With the further columns that a model needs."""
        conventions = self.parser.conventions
        if roles.numbers or roles.factors:
            # A weight that is a factor too is now read as text, of which the first survey knows nothing.
            numbers = {name: name for name in roles.number_columns if name in roles.text_columns} | roles.numbers
            further = survey(self.pieces, Roles(contract=(), numbers=numbers, factors=roles.factors)).conventions
            conventions = replace(conventions, numbers=conventions.numbers | further.numbers, factors=further.factors)
        return self.parsed_with(roles=roles, conventions=conventions)

    def rows(self) -> list[Lazy]:
        pieces = zip(self._sources(), self.survey.piece_rows, self.survey.marks, strict=True)
        return [task(partial(_parse_all, self.parser, rows, marks), source) for source, rows, marks in pieces]

    def shuffled_rows(self, partitions: int) -> list[Lazy]:
        return exchange.shuffle(self.rows(), self.parser.empty(), partitions, fits_in_memory=self.fits_in_memory)

    def rows_in(self, stretches: Stretches) -> list[Lazy]:
        return stretches.regroup(self.rows(), self.parser.empty())

    def shuffled_with_places(self, partitions: int) -> list[Lazy]:
        """As `shuffled_rows`, where each row has its piece and its position there among its numbers."""
        parts = [task(partial(_with_places, piece), rows) for piece, rows in enumerate(self.rows())]
        empty = _with_places(0, self.parser.empty())
        return exchange.shuffle(parts, empty, partitions, fits_in_memory=self.fits_in_memory)

    def unused_rows(self, unused: Array) -> list[pa.Table]:
        """The single claims with these places and fates, in a table for each piece."""
        pieces, rows = np.divmod(unused[0], _PIECE_ROWS)
        listings = [
            task(partial(_list_unused, self.parser, np.array([rows, unused[1]])[:, pieces == piece]), source)
            for piece, source in enumerate(self.pieces.open(self.pieces.names))
            if piece in pieces or not (piece or len(pieces))
        ]
        return gather(listings, "Listing the claims")

    def place(self, kind: str, fault: Fault) -> str | None:
        """Look for a faulty row in the user's files. Carrying every row's origin would slow the shuffle."""
        searches = [task(partial(_search, self.parser, fault), source) for source in self._sources()]
        places = [place for found in gather(searches, "Finding the row") for place in found]
        return " and ".join(places[: 2 if kind == "repeat" else 1]) or None

    def _sources(self) -> list[Lazy]:
        return self.pieces.open(self.parser.roles.text_columns + self.parser.roles.number_columns)


def _parse_all(parser: Parser, surveyed: int, marks: Array | None, source: Source) -> Rows:
    rows = parser.parse(source)
    if rows.ids.num_rows != surveyed:
        raise DataError(
            f"A piece of the table had {surveyed:,} rows when the panel first read it, and now has "
            f"{rows.ids.num_rows:,}. Its files have changed, or a dask frame gives other rows each time. "
            "Persist the frame or write it to files, and make a new Panel."
        )
    if marks is not None and pa.types.is_integer(rows.ids.column(0).type):
        ids = to_numpy(rows.ids.column(0))
        if ids.min() < marks[0] or ids.max() > marks[-1]:
            raise DataError(
                f"The piece of the table that starts at {source.locate(0)} had ids from {marks[0]} to {marks[-1]} "
                f"when the panel first looked, and now has {ids.min()} to {ids.max()}. It has changed, or its "
                "Parquet statistics are wrong. Persist the frame or write the files again, and make a new Panel."
            )
    return rows


def _with_places(piece: int, rows: Rows) -> Rows:
    return replace(rows, numbers={PLACE: piece * _PIECE_ROWS + np.arange(rows.ids.num_rows, dtype=np.float64)})


def _list_unused(parser: Parser, unused: Array, source: Source) -> pa.Table:
    return list_unused(parser.roles, parser.parse(source).values, unused, source)


def _search(parser: Parser, fault: Fault, source: Source) -> list[str]:
    rows = parser.parse(source)
    matches = np.flatnonzero((find_ids(fault.contract, rows.ids) == 0) & (rows.period == fault.period))
    return [source.locate(int(row)) for row in matches[:2]]
