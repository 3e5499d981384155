"""One look at every piece: how its columns are written, and whether it holds whole contracts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa

from fastcred.ids.identity import number_ids
from fastcred.ids.shapes import hash_loosely
from fastcred.panel.cluster.footers import Footer
from fastcred.panel.cluster.pieces import Pieces
from fastcred.panel.cluster.scheduling import gather, merge_in_tree, task
from fastcred.panel.cluster.stretches import mark_ids
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.rows import (
    Conventions,
    encode_factor,
    read_columns,
    refuse_blank_ids,
    survey_latest,
    survey_period,
    written_as_integers,
)
from fastcred.panel.intake.sources import Source, writing_of
from fastcred.support import compute as pc
from fastcred.support.arrays import Array
from fastcred.support.arrow import is_text, value_type
from fastcred.values.numbers import NumberEvidence, survey_numbers
from fastcred.values.period_evidence import INTEGERS

_SAMPLE = 512
_HASHES_PER_TASK = 8_000_000


@dataclass(frozen=True, eq=False)
class Survey:
    piece_rows: tuple[int, ...]
    conventions: Conventions
    notes: tuple[str, ...]
    #: Each piece's least and greatest id, where the ids are integers.
    id_ranges: tuple[tuple[int, int] | None, ...]
    #: For every piece, the marks of its ids if they are in order.
    marks: tuple[Array | None, ...]
    #: The least hashes of the ids. Pieces that share many contracts are all but sure to share one of these.
    sample: Array
    #: A shuffle is never wrong, so there is no need to make sure.
    likely_to_overlap: bool = False

    @property
    def rows(self) -> int:
        return sum(self.piece_rows)

    @property
    def ranges_apart(self) -> bool:
        """Whether the ranges of the ids show that no contract lies in two pieces."""
        ranges = sorted(span for span in self.id_ranges if span is not None)
        return len(self.id_ranges) < 2 or (
            len(ranges) == len(self.id_ranges) and all(left[1] < right[0] for left, right in pairwise(ranges))
        )

    def merge(self, other: "Survey") -> "Survey":
        piece_rows, marks = self.piece_rows + other.piece_rows, self.marks + other.marks
        if not (self.rows and other.rows):  # an empty piece has no say in how columns are written
            return replace(
                self if self.rows else other, piece_rows=piece_rows, marks=marks, notes=self.notes + other.notes
            )
        sample = np.union1d(self.sample, other.sample)
        return Survey(
            piece_rows,
            self.conventions.merge(other.conventions),
            self.notes + other.notes,
            self.id_ranges + other.id_ranges,
            marks,
            sample[:_SAMPLE],
            self.likely_to_overlap or other.likely_to_overlap or len(sample) < len(self.sample) + len(other.sample),
        )


def survey(pieces: Pieces, roles: Roles) -> Survey:
    sources = pieces.open(roles.text_columns + roles.number_columns)
    return merge_in_tree([task(partial(_survey_piece, roles), source) for source in sources], "Surveying")


def _survey_piece(roles: Roles, source: Source) -> Survey:
    footer = Footer.of(source) if roles.text_columns else None
    if footer and (found := _survey_footer(roles, footer)):
        return found
    stored = footer.types if footer else {}
    marks, id_types = None, {}
    if footer and len(roles.contract) == 1 and roles.period not in (None, *roles.contract) and not roles.factors:
        marks = footer.mark_ids(roles.contract[0])
    if marks is not None:
        id_types, roles = {name: stored[name] for name in roles.contract}, replace(roles, contract=())
    # Only text can be written in several ways, so columns that are stored as numbers need not be read yet.
    numbers = {name: name for name in roles.number_columns if name not in stored}
    table = read_columns(source, Roles(contract=tuple(roles.text_columns), numbers=numbers))
    evidence = {name: survey_numbers(table[name], name, source.locate) for name in numbers}
    refuse_blank_ids(table, roles, source.locate)
    writing = writing_of(source)
    conventions = Conventions(
        survey_period(table, roles, source.locate),
        dict.fromkeys(roles.number_columns, NumberEvidence()) | evidence,
        id_types | {name: _id_type(table[name], writing.untyped) for name in roles.contract},
        {
            name: encode_factor(table, column).survey(writing_of(source, column))
            for name, column in roles.factors.items()
        },
        latest=survey_latest(table, roles, source.locate),
    )
    rows, notes, no_sample = (table.num_rows,), tuple(source.notes), np.empty(0, np.uint64)
    if marks is not None:
        return Survey(rows, conventions, notes, ((int(marks[0]), int(marks[-1])),), (marks,), no_sample)
    if not roles.contract:
        return Survey(rows, conventions, (), (), (None,), no_sample)
    first, id_range = table[roles.contract[0]], None
    if is_text(first.type) and conventions.id_types[roles.contract[0]] == pa.int64():
        first = first.cast(pa.int64())
    if pa.types.is_integer(first.type) and table.num_rows:
        id_range = (pc.min(first).as_py(), pc.max(first).as_py())
    hashes = hash_loosely(table.select(roles.contract))
    # Hashes are uniform, so a cut keeps the least of them with no sort, unless ids repeat very often.
    least = hashes[hashes < np.uint64(min(2**70 * _SAMPLE // max(len(hashes), 1), 2**64 - 1))]
    return Survey(rows, conventions, notes, (id_range,), (mark_ids(first),), np.unique(least)[:_SAMPLE])


def _survey_footer(roles: Roles, footer: Footer) -> Survey | None:
    """With no row read, if all columns are numbers and the statistics say enough of the ids and the periods."""
    if len(roles.contract) != 1 or roles.period is None or roles.dated or len(roles.text_columns) > 2:
        return None
    (name,), periods = roles.contract, footer.span(roles.period)
    if not (periods and (ids := footer.span(name)) and footer.types.keys() >= {*roles.number_columns}):
        return None
    marks = footer.mark_ids(name)
    # A file for each period shares its contracts with the others.
    overlaps = periods[0] == periods[1] and footer.rules_out_order(name)
    if marks is None and not overlaps:
        return None
    conventions = Conventions(
        INTEGERS, dict.fromkeys(roles.number_columns, NumberEvidence()), {name: footer.types[name]}
    )
    # Only marks are checked against the rows later, so a range without them must prove nothing.
    id_range = None if marks is None else ids
    return Survey((len(footer.file.rows),), conventions, (), (id_range,), (marks,), np.empty(0, np.uint64), overlaps)


def _id_type(column: pa.ChunkedArray, untyped: bool) -> pa.DataType:
    kind = value_type(column)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return kind
    return pa.int64() if untyped and written_as_integers(column) else pa.large_string()


def holds_whole_contracts(pieces: Pieces, roles: Roles, found: Survey) -> bool:
    """Whether no contract lies in two pieces. Two ids with one hash can only make it say no."""
    if found.likely_to_overlap:
        return False
    ids, count = Roles(contract=roles.contract), found.rows // _HASHES_PER_TASK + 1
    hashes = [task(partial(_distinct_hashes, ids, count), source) for source in pieces.open(roles.contract)]
    shares = [[task(partial(_share, share), piece) for piece in hashes] for share in range(count)]
    return not any(gather([task(_share_a_hash, *share) for share in shares], "Checking partitions"))


def _distinct_hashes(roles: Roles, count: int, source: Source) -> list[Array]:
    ids = read_columns(source, roles)
    hashes = np.sort(hash_loosely(ids.take(number_ids(ids).first_rows)))
    edges = np.array([(share << 64) // count for share in range(1, count)], np.uint64)
    return np.split(hashes, np.searchsorted(hashes, edges))


def _share(share: int, hashes: Sequence[Array]) -> Array:
    return hashes[share].copy()


def _share_a_hash(*hashes: Array) -> bool:
    ordered = np.sort(np.concatenate(hashes))
    return bool((ordered[1:] == ordered[:-1]).any())
