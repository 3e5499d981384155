"""The terms of policies: checked, and put in order within their contracts."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fastcred.ids.identity import number_ids, take_ids
from fastcred.panel.intake.grouping import group_rows
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.rows import Rows, refuse_rows
from fastcred.panel.policies.cover import Cover, DatesSeen
from fastcred.support.arrays import Array, Floats, allocate, frozen
from fastcred.support.arrow import Locate
from fastcred.support.threads import map_threads, split_evenly
from fastcred.values.dates import NO_DATE, spell_day
from fastcred.values.options import option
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

    @property
    def exclusive_end(self) -> Array:
        """The first day without cover, if ends are not covered. An end that names a month is held as its last day."""
        if self.rows.scale is None:
            return self.end
        months = self.end.astype("datetime64[D]").astype("datetime64[M]")
        return frozen(months.astype("datetime64[D]").astype(np.int32))

    def dates_seen(self, claims: Rows | None = None) -> DatesSeen:
        exclusive = self.exclusive_end
        joints = map_threads(
            lambda share: kernels.count_joints(self.offsets_of(share), self.start, self.end, exclusive), self.shares
        )
        same_day, next_day = map(sum, zip(*joints, strict=True))
        days = np.empty(0) if claims is None or claims.period is None else claims.period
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


def check_policy_terms(cover: Cover, terms: Rows, roles: Roles, locate: Locate) -> None:
    start, end = terms.period, terms.end
    assert start is not None and end is not None

    def with_dates(row: int) -> str:
        until = f" to {spell_day(end[row])}" if end[row] < NO_DATE else ""
        return f"{locate(row)} (from {spell_day(start[row])}{until})"

    refuse_rows(end < start, f"Column {roles.end!r} is before {roles.period!r}", with_dates, "Correct the dates.")
    fault = f"Column {roles.period!r} has a stopgap for a date"
    total = cover.weight_is == "total"
    unknown = (start <= _LONG_AGO) & (cover.since is None or total)
    remedy = f", or the first day of the claims with {option('since')}" * (cover.since is None and not total)
    refuse_rows(unknown | (start >= NEVER), fault, with_dates, f"Give the day on which cover started{remedy}.")
    if total:
        fault = f"A total weight is earned over the term's days, and column {roles.end!r} has no date"
        refuse_rows(end >= NEVER, fault, with_dates, "Give the day on which the term runs out.")
    if terms.values is not None:
        refuse_rows(np.isinf(terms.values), f"Column {roles.values!r} is infinite", with_dates, "Correct them.")
    if terms.weight is not None:
        fault = f"Column {roles.weight!r} is blank, negative or infinite"
        remedy = "Give each term its weight for a whole period. For a cancellation, bring the term's end forward."
        refuse_rows(~(np.isfinite(terms.weight) & (terms.weight >= 0)), fault, with_dates, remedy)
    for name, column in terms.numbers.items():
        wrong = ~np.isfinite(column)
        if name == roles.counts_column:
            wrong = (wrong & (terms.values is None or ~np.isnan(terms.values))) | (column < 0)
        refuse_rows(
            wrong,
            f"Column {name!r} is blank or infinite{', or negative,' * (name == roles.counts_column)}",
            with_dates,
            "Fill it in.",
        )
