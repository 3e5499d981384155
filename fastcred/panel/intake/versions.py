"""Tables with several rows for one thing: its valuations or versions, or the payments on a claim."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from fastcred.ids.identity import number_ids
from fastcred.ids.numbering import Numbering
from fastcred.panel.intake.claims import PLACE
from fastcred.panel.intake.findings import Remark, Report
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.rows import Rows
from fastcred.support.arrays import Array
from fastcred.support.arrow import from_numpy
from fastcred.support.wording import count_of


@dataclass(frozen=True, eq=False)
class _Reduction(Report):
    #: Has a place for each of the two numbers of rows, and for the column.
    text: str
    column: str | None
    before: int
    after: int

    def merge(self, other: "_Reduction") -> "_Reduction":
        return replace(self, before=self.before + other.before, after=self.after + other.after)

    def notes(self, roles: Roles) -> list[str]:
        return [Remark(self.text.format(count_of(self.before, "row"), f"{self.after:,}", repr(self.column)))]


def number_within(ids: pa.Table, *keys: Array | None) -> Numbering:
    """Number the rows by their contract and these keys."""
    columns = [*ids.columns, *(from_numpy(np.ascontiguousarray(key)) for key in keys if key is not None)]
    return number_ids(pa.table(columns, names=list(map(str, range(len(columns))))))


def keep_latest(roles: Roles, rows: Rows) -> tuple[Rows, Array]:
    """Of the rows for one period, term or claim, those with the greatest `latest`; and a mark for each that stays."""
    assert rows.latest is not None
    things = number_within(rows.ids, rows.period if rows.item is None else rows.item)
    codes, greatest = things.codes, rows.latest[things.first_rows]
    np.maximum.at(greatest, codes, rows.latest)
    keep, table = rows.latest == greatest[codes], "single claims" if roles.claim_id else "table"
    kept = rows.take(np.flatnonzero(keep))
    text = f"Of {{}} in the {table}, {{}} had the latest {{}}, and only those count."
    done = _Reduction(text, roles.latest, len(keep), kept.ids.num_rows)
    return replace(kept, superseded=done.before - done.after, reports={f"latest of {table}": done}), keep


def add_payments(roles: Roles, rows: Rows, places: Array) -> Rows:
    """A row for each claim, with the sum of its payments and the earliest of their dates.

    An id belongs to its contract, so claims may be numbered anew for each. `places` are those of the rows in their
    table, unless they carry their own.
    """
    numbering = number_within(rows.ids, rows.item)
    claims, codes = rows.take(numbering.first_rows), numbering.codes
    for earliest, each in ((claims.period, rows.period), (claims.day, rows.day)):
        if earliest is not None and each is not None:
            np.minimum.at(earliest, codes, each)
    sizes = None if rows.values is None else np.bincount(codes, rows.values, claims.ids.num_rows)
    done = _Reduction("Claims: {} added up to {} by {}.", roles.claim_id, len(codes), claims.ids.num_rows)
    payments = rows.numbers.get(PLACE, places), codes
    return replace(claims, values=sizes, payments=payments, reports=rows.reports | {"payments added": done})
