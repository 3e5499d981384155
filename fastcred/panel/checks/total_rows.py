"""Take rows of totals out of a table, wherever they stand."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from fastcred.ids.identity import as_text, find_ids, number_ids, single_chunk
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.rows import plain_column, read_columns
from fastcred.panel.intake.sources import Source
from fastcred.support import arrow
from fastcred.support import compute as pc
from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import coded
from fastcred.support.wording import count_of
from fastcred.values.numbers import parse_loosely
from fastcred.values.total_labels import has_total_word


@dataclass(frozen=True, eq=False)
class TrimmedSource:
    inner: Source
    keep: Array
    own_notes: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        return self.inner.names

    @property
    def notes(self) -> list[str]:
        return [*self.inner.notes, *self.own_notes]

    def read(self, text: Sequence[str], numbers: Sequence[str] = ()) -> pa.Table:
        table = self.inner.read(text, numbers)
        return pa.table(list(map(plain_column, table.columns)), names=table.column_names).filter(self.keep)

    def locate(self, row: int) -> str:
        return self.inner.locate(int(np.flatnonzero(self.keep)[row]))


def without_totals(roles: Roles, contracts: pa.Table | None, source: Source) -> Source:
    """Without these contracts, and without totals that lack an id or a period. Such rows would else be refused."""
    table = read_columns(source, replace(roles, end=None))
    if not table.num_rows or roles.period is None or any(pa.types.is_nested(kind) for kind in table.schema.types):
        return source
    ids = pa.table({name: _text(table[name]) for name in roles.contract})
    period = _text(table[roles.period])
    named = np.zeros(table.num_rows, bool) if contracts is None else find_ids(contracts, ids) >= 0
    no_id = np.logical_or.reduce([arrow.flags(pc.equal(single_chunk(column), "")) for column in ids.columns])
    labelled = arrow.flags(has_total_word(period))
    undated = labelled | arrow.flags(pc.equal(period, ""))
    for column in ids.columns:
        labelled = labelled | (undated & arrow.flags(has_total_word(single_chunk(column))))
    data = ~(named | no_id | undated)
    weight, values = (_figures(table, name) for name in (roles.weight_column, roles.values_column))
    sums = [found for found in (weight, values if roles.are_totals or not weight else []) if found]
    periods = number_ids(pa.table({"period": period})).codes
    totals = _add_up(sums, no_id & ~undated & ~named, data, periods)
    whole = np.zeros(table.num_rows, np.intp)
    totals |= _add_up(sums, undated & ~named, data, whole)
    if not totals[labelled & ~named].all():
        own = number_ids(ids).codes  # the foot of a file, with its grand total, is gone by now
        totals |= _add_up(sums, labelled & ~named, data, whole) | _add_up(sums, labelled & ~named, data, own)
    doubtful = labelled & ~totals & ~named
    totals |= doubtful
    if not (totals.any() or named.any()):
        return source
    notes = []
    if totals.any():
        first = source.locate(int(totals.argmax()))
        check = " Their figures were not found to be the sums of the other rows: check that none are missing."
        skipped = f"Skipped {count_of(int(totals.sum()), 'row')} of totals, first at {first}."
        notes = (
            coded("doubtful-totals", skipped + check) if doubtful.any() and sums else coded("skipped-totals", skipped)
        )
    return TrimmedSource(source, ~(totals | named), tuple(notes))


def _text(column: pa.ChunkedArray) -> pa.Array:
    blank = column.is_null(nan_is_null=True)
    return single_chunk(pc.if_else(blank, "", as_text(column)))


def _figures(table: pa.Table, name: str | None) -> list[Floats]:
    """The column under each decimal mark, with zeros for whatever is no number."""
    if name is None:
        return []
    return [np.nan_to_num(values, posinf=0, neginf=0) for values in parse_loosely(_text(table[name])).values()]


def _add_up(figures: list[list[Floats]], suspects: Array, data: Array, groups: Array) -> Array:
    """The suspects if, in each of their groups, they hold the data's sums once or a few times over; else none."""
    count = int(groups.max()) + 1
    met = np.bincount(groups[suspects], minlength=count) > 0

    def agrees(values: Floats) -> bool:
        own, rest = (np.bincount(groups[rows], values[rows], count)[met] for rows in (suspects, data))
        terms = np.bincount(groups[data & (values != 0)], minlength=count)[met]
        return bool(terms.max() > 1) and any(np.allclose(own, n * rest, rtol=1e-3, atol=0) for n in (1, 2, 3, 4))

    filled = [readings for readings in figures if any(values[suspects].any() for values in readings)]
    return suspects & bool(filled and all(any(map(agrees, readings)) for readings in filled))
