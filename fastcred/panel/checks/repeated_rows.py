"""Rows that are about to count one by one, but look like copies, like valuations or like payments."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from fastcred.core.passes import Totals
from fastcred.ids.identity import hash_ids, take_ids
from fastcred.panel.intake.findings import Fault, Report
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.rows import Rows
from fastcred.panel.intake.versions import number_within
from fastcred.support.arrays import Array
from fastcred.support.errors import coded
from fastcred.values.options import option

#: Shares are judged on whole contracts with about this many rows in all.
_SAMPLE = 50_000
#: So many things in a row do not each come an even number of times by chance.
_BEYOND_CHANCE = 20


def inspect_rows(rows: Rows, roles: Roles, repeats: str | None) -> dict[str, Report]:
    """For a panel, or for terms, in which some rows repeat or overlap."""
    rows = _sample(rows)
    assert rows.period is not None
    if roles.dated:
        return {"copies": Copies.of(rows, rows.period // 91, "terms", _BEYOND_CHANCE)}
    if rows.values is None:
        return {}
    paid = rows.take(np.flatnonzero(np.nan_to_num(rows.values)))
    assert paid.period is not None
    valuations = Valuations.of(rows, rows.period, rows.period, roles, alike_is_odd=repeats == "sum-claims")
    return {"copies": Copies.of(paid, paid.period, "rows with claims", 3), "valuations": valuations}


def inspect_claims(rows: Rows, roles: Roles) -> dict[str, Report]:
    """For single claims, before any payments are added up."""
    rows, reports = _sample(rows), dict[str, Report]()
    assert rows.period is not None
    days = rows.period if roles.dated else rows.day
    if days is None and rows.scale is not None and rows.scale.unit == "month" and rows.item is None:
        days = rows.period * 30
    fewest = 3 if rows.values is not None or roles.dated or rows.item is not None else _BEYOND_CHANCE
    reports["claim copies"] = Copies.of(rows, rows.period if days is None else days // 91, "single claims", fewest)
    if roles.claim_id is None:
        reports["payments"] = Payments.of(rows, days, roles)
    elif roles.latest is None and rows.values is not None:
        years = rows.period if days is None else (days / 365.25).astype(np.int64)
        reports["claim valuations"] = Valuations.of(rows, rows.item, years, roles, alike_is_odd=False)
    return reports


def _sample(rows: Rows) -> Rows:
    step = rows.ids.num_rows // _SAMPLE + 1
    if step == 1:
        return rows
    return rows.take(np.flatnonzero(hash_ids(take_ids(rows.ids, np.arange(rows.ids.num_rows))) < 2**64 // step))


def _by(periods: Array, values: Array) -> Counter[int]:
    distinct, places = np.unique(periods, return_inverse=True)
    return Counter(dict(zip(distinct.tolist(), np.bincount(places, values).tolist(), strict=True)))


@dataclass(frozen=True, eq=False)
class Copies(Report):
    """An extract that was pasted in twice has every row twice, in all periods or in some."""

    what: str
    #: The number of distinct rows that is evidence enough, if the whole table is doubled.
    fewest: int
    #: By period: the distinct rows, and those that come an even number of times.
    distinct: Counter[int]
    doubled: Counter[int]

    @classmethod
    def of(cls, rows: Rows, periods: Array, what: str, fewest: int) -> "Copies":
        alike = number_within(rows.ids, rows.period, rows.end, rows.day, rows.item, rows.values, rows.weight)
        times, periods = np.bincount(alike.codes), periods[alike.first_rows]
        return cls(what, fewest, _by(periods, times > 0), _by(periods, times % 2 == 0))

    def merge(self, other: "Copies") -> "Copies":
        return replace(self, distinct=self.distinct + other.distinct, doubled=self.doubled + other.doubled)

    def notes(self, roles: Roles) -> list[str]:
        text = f"{self._finding} Every copy counts. If they are copies, delete them."
        return coded("copied-rows", text) if self._finding else []

    def cause_of_repeats(self, fault: Fault, roles: Roles) -> str | None:
        return f"{self._finding} Delete the copies." if self._finding else None

    @property
    def _finding(self) -> str:
        text = f"Nearly all the {self.what}{{}} come twice, as when an extract is pasted in again."
        if self.doubled.total() >= max(0.9 * self.distinct.total(), self.fewest):
            return text.format("")
        some = any(count >= max(0.95 * self.distinct[key], _BEYOND_CHANCE) for key, count in self.doubled.items())
        return text.format(" of some periods") * some


@dataclass(frozen=True, eq=False)
class Valuations(Report):
    """Valuations form a triangle, in which older periods have more rows; and one thing's amounts are much alike."""

    column: str | None
    #: Whether amounts that are alike are evidence, even with no column that is named like a valuation.
    alike_is_odd: bool
    #: By period: the things that have rows, and their rows. Then the sum of the squares of those numbers.
    things: Counter[int]
    rows: Counter[int]
    squares: int
    #: The things that have several amounts, and those whose least is at least half their greatest.
    several: int
    alike: int

    @classmethod
    def of(cls, rows: Rows, key: Array | None, periods: Array, roles: Roles, *, alike_is_odd: bool) -> "Valuations":
        assert rows.values is not None
        things, values = number_within(rows.ids, key), np.abs(np.nan_to_num(rows.values * 1.0))
        times, periods = np.bincount(things.codes), periods[things.first_rows]
        least, greatest = values[things.first_rows], values[things.first_rows]
        np.minimum.at(least, things.codes, values)
        np.maximum.at(greatest, things.codes, values)
        several = (times > 1) & (greatest > 1)  # a join of counts has a 1 on each row
        alike = several & (2 * least >= greatest)
        if rows.weight is not None:  # shares of a period differ in weight
            alike &= np.bincount(things.codes, rows.weight != things.spread(rows.weight[things.first_rows])) == 0
        sums = _by(periods, times > 0), _by(periods, times), int(times @ times), int(several.sum()), int(alike.sum())
        return cls(roles.likely_latest, alike_is_odd, *sums)

    def merge(self, other: "Valuations") -> "Valuations":
        names = ("things", "rows", "squares", "several", "alike")
        return replace(self, **{name: getattr(self, name) + getattr(other, name) for name in names})

    def notes(self, roles: Roles) -> list[str]:
        text = f"Rows were added up that look like valuations or versions of one amount. {self._remedy}"
        return coded("summed-valuations", text) if self._suspect else []

    def cause_of_repeats(self, fault: Fault, roles: Roles) -> str | None:
        return f"They look like valuations or versions of one amount. {self._remedy}" if self._suspect else None

    @property
    def _remedy(self) -> str:
        return f"If so, keep only the last of each with {option('latest', self.column)}."

    @property
    def _suspect(self) -> bool:
        things, rows = np.array([(self.things[key], self.rows[key]) for key in sorted(self.things)]).reshape(-1, 2).T
        falls, scatter = -np.diff(rows / things)[-2:], self.squares - (rows**2 / things).sum()
        triangle = len(falls) == 2 and falls.min() > 0.8 and scatter < 0.1 * things.sum() and things[-3:].min() > 1
        fewest = 2 if self.column else 10 if self.alike_is_odd else np.inf
        return bool(triangle or self.alike >= max(0.8 * self.several, fewest))


@dataclass(frozen=True, eq=False)
class _PaymentCounts(Totals):
    rows: int
    #: Rows that repeat a claim's id or, if the table seems to have none, a contract and date.
    repeats: int
    #: Pairs of one contract's rows with the same date, and with dates that follow each other among all dates.
    same_date: int = 0
    next_date: int = 0
    dates: int = 0


@dataclass(frozen=True, eq=False)
class Payments(Report):
    """A claim's payments share its id and its date. Separate claims share a date half as often as the next one."""

    claim_id: str | None
    latest: str | None
    counts: _PaymentCounts

    @classmethod
    def of(cls, rows: Rows, days: Array | None, roles: Roles) -> "Payments":
        counts = _PaymentCounts(0, 0)
        if rows.item is not None:
            rows = rows.take(np.flatnonzero(rows.item))
            assert rows.item is not None
            claims = len(number_within(rows.ids, rows.item).first_rows)
            if len(np.unique(rows.item)) < 0.9 * claims:  # numbered anew for each contract, and perhaps each year
                claims = len(number_within(rows.ids, rows.item, rows.period).first_rows)
            counts = _PaymentCounts(len(rows.item), len(rows.item) - claims)
        elif days is not None:
            dates, ranks = np.unique(days, return_inverse=True)
            cells, times = np.unique((number_within(rows.ids).codes.astype(np.int64) << 32) + ranks, return_counts=True)
            pairs = int(times @ (times - 1)) // 2, int((times[1:] * times[:-1]) @ (np.diff(cells) == 1))
            counts = _PaymentCounts(len(days), len(days) - len(cells), *pairs, len(dates))
        return cls(roles.likely_claim_id, roles.likely_latest, counts)

    def merge(self, other: "Payments") -> "Payments":
        return replace(self, counts=self.counts.merge(other.counts))

    def notes(self, roles: Roles) -> list[str]:
        found = self.counts
        if self.claim_id is None:
            # A few dates for many claims, such as each 1 July, say nothing.
            dated = found.dates > min(24, (found.rows - found.repeats) / 2)
            chance = 2 * found.next_date + 3 * found.next_date**0.5 + 2
            if not (dated and found.same_date > chance and found.repeats > 0.1 * found.rows):
                return []
        elif found.repeats <= 0.01 * found.rows:
            return []
        shared = "date" if self.claim_id is None else repr(self.claim_id)
        return coded(
            "payments-as-claims",
            f"{found.repeats / found.rows:.0%} of the single claims repeat the contract and {shared} of another, and "
            f"each counts as a claim. If they are payments, add them up with {option('claim_id', self.claim_id)}. "
            f"If they are valuations, also give {option('latest', self.latest)}.",
        )
