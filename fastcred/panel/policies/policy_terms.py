"""The terms of policies: checked, and put in order within their contracts."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fastcred.ids.identity import number_ids, take_ids
from fastcred.panel.intake.grouping import group_rows
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.rows import Rows, refuse_rows
from fastcred.panel.policies.cover import DatesSeen
from fastcred.support.arrays import Array, Floats, allocate, frozen
from fastcred.support.arrow import Locate
from fastcred.support.threads import map_threads, split_evenly
from fastcred.values.dates import NO_DATE, spell_day
from fastcred_kernels import cover as kernels

#: Systems write 2099-12-31 or 9999-12-31 for no end, and 1900-01-01 or earlier for a date that they lack.
NEVER, _LONG_AGO = 47_117, -25_567


@dataclass(frozen=True, eq=False)
class PolicyTerms:
    """Contract j has the terms offsets[j] to offsets[j + 1], in order of start."""

    rows: Rows
    ids: pa.Table
    offsets: Array
    start: Array
    #: As written. From NEVER on, the term is still in force.
    end: Array
    weight: Floats
    #: Each term's row in `rows`.
    place: Array

    def __sizeof__(self) -> int:
        """Dask's workers decide from this when to move a partition to disk."""
        own = (self.offsets, self.start, self.end, self.weight, self.place, self.ids)
        given = (self.rows.ids, self.rows.period, self.rows.end, self.rows.weight)
        return sum(array.nbytes for array in (*own, *given) if array is not None)

    @property
    def shares(self) -> list[slice]:
        """A range of contracts for each thread."""
        return [slice(*part) for part in split_evenly(len(self.offsets) - 1, 1 << 14)]

    def offsets_of(self, share: slice) -> Array:
        return self.offsets[share.start : share.stop + 1]

    def dates_seen(self, claims: Rows) -> DatesSeen:
        assert claims.period is not None
        joints = map_threads(
            lambda share: kernels.count_joints(self.offsets_of(share), self.start, self.end), self.shares
        )
        same_day, next_day = map(sum, zip(*joints, strict=True))
        days = claims.period
        first, last = (int(days.min()), int(days.max())) if len(days) else (NO_DATE, -NO_DATE)
        open_ended = int(np.count_nonzero(self.end >= NEVER))
        return DatesSeen(same_day, next_day, open_ended, int(self.start.max(initial=-NO_DATE)), first, last)


def sort_policy_terms(rows: Rows) -> PolicyTerms:
    assert rows.period is not None and rows.end is not None
    numbering, count = number_ids(rows.ids), rows.ids.num_rows
    columns = [frozen(rows.period, np.int32), frozen(rows.end, np.int32), np.arange(count, dtype=np.int32)]
    offsets, grouped = group_rows(numbering, columns + ([] if rows.weight is None else [rows.weight]))
    start, end, place, weight = (allocate(count, kind) for kind in (np.int32, np.int32, np.int32, np.float64))

    def sort(share: tuple[int, int]) -> None:
        own = offsets[share[0] : share[1] + 1]
        terms = slice(own[0], own[-1])
        weight[terms] = 1.0
        for target, source in zip((start, end, place, weight), grouped, strict=False):
            target[terms] = source[terms]
        np.minimum(end[terms], NEVER, out=end[terms])
        kernels.sort_terms(own, start, end, weight, place)

    map_threads(sort, split_evenly(len(offsets) - 1, 1 << 14))
    ids = take_ids(rows.ids, numbering.first_rows)
    return PolicyTerms(rows, ids, offsets, frozen(start), frozen(end), frozen(weight), frozen(place))


def check_policy_terms(terms: Rows, roles: Roles, locate: Locate) -> None:
    start, end = terms.period, terms.end
    assert start is not None and end is not None

    def with_dates(row: int) -> str:
        until = f" to {spell_day(end[row])}" if end[row] < NO_DATE else ""
        return f"{locate(row)} (from {spell_day(start[row])}{until})"

    refuse_rows(end < start, f"Column {roles.end!r} is before {roles.period!r}", with_dates, "Correct the dates.")
    fault = f"Column {roles.period!r} has a stopgap for a date"
    refuse_rows((start <= _LONG_AGO) | (start >= NEVER), fault, with_dates, "Give the day on which cover started.")
    if terms.weight is not None:
        fault = f"Column {roles.weight!r} is blank, negative or infinite"
        remedy = "Give each term its weight for a whole period. For a cancellation, bring the term's end forward."
        refuse_rows(~(np.isfinite(terms.weight) & (terms.weight >= 0)), fault, with_dates, remedy)
    for name, column in terms.numbers.items():
        refuse_rows(~np.isfinite(column), f"Column {name!r} is blank or infinite", with_dates, "Fill it in.")
