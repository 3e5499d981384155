"""What the values of a period column, or of a part of it, show about how it is written."""

import re
from dataclasses import dataclass, field

import numpy as np

from fastcred.values import period_spelling as spelling
from fastcred.values.period_scale import months_of
from fastcred.values.period_spelling import DATE_ORDERS, DAY, FRACTION_DIGITS

_LABELS_KEPT = 1000
_KINDS_KEPT = 20


@dataclass(frozen=True)
class DateGrid:
    """The days of the month on which all dates could fall, and their times of day."""

    earliest_day: int = 1
    latest_day: int = 31
    earliest_time: int = DAY
    latest_time: int = 0

    @staticmethod
    def of(seconds: np.ndarray) -> "DateGrid":
        days, times = np.divmod(seconds, DAY)
        firsts = (months_of(seconds) - 12 * 1970).astype("datetime64[M]").astype("datetime64[D]")
        day = days - firsts.astype(np.int64) + 1
        # The last day of a month stands for every later day that the month lacks.
        latest = np.where(months_of(seconds + DAY) > months_of(seconds), 31, day)
        return DateGrid(int(day.max()), int(latest.min()), int(times.min()), int(times.max()))

    def merge(self, other: "DateGrid") -> "DateGrid":
        return DateGrid(
            max(self.earliest_day, other.earliest_day),
            min(self.latest_day, other.latest_day),
            min(self.earliest_time, other.earliest_time),
            max(self.latest_time, other.latest_time),
        )

    @property
    def unit(self) -> str:
        if self.earliest_time < self.latest_time:
            return "second"
        return "month" if self.earliest_day <= self.latest_day else "day"


@dataclass(frozen=True)
class PeriodEvidence:
    """A summary that does not grow with the column. The default is that of no rows."""

    possible: frozenset[str] | None = None  # the readings that fit every value
    kinds: dict[tuple[str, ...], str] = field(default_factory=dict)  # a value for each set of readings met
    grids: dict[str, DateGrid] = field(default_factory=dict)  # for each date order
    disputes: dict[tuple[str, str], str] = field(default_factory=dict)  # a date that two orders read apart
    days_of_year: frozenset[str] = frozenset()  # up to two of the dates without their years
    two_digit_months: bool = False  # as in 2019.01 and 2019.10
    tells_time: bool = False  # some value is plainly a number or a time, so these are not free labels
    decimals: int = 0
    labels: tuple[str, ...] = ()

    def merge(self, other: "PeriodEvidence") -> "PeriodEvidence":
        if self.possible is None or other.possible is None:
            return other if self.possible is None else self
        return PeriodEvidence(
            self.possible & other.possible,
            dict(sorted(_least(self.kinds, other.kinds).items())[:_KINDS_KEPT]),
            {order: self.grids[order].merge(other.grids[order]) for order in self.grids.keys() & other.grids},
            _least(self.disputes, other.disputes),
            frozenset(sorted(self.days_of_year | other.days_of_year)[:2]),
            self.two_digit_months or other.two_digit_months,
            self.tells_time or other.tells_time,
            max(self.decimals, other.decimals),
            tuple(sorted({*self.labels, *other.labels})[:_LABELS_KEPT]),
        )


INTEGERS = PeriodEvidence(
    frozenset({"number", "year", "fraction"}), {("fraction", "number", "year"): ""}, tells_time=True
)


def evidence_of_dates(seconds: np.ndarray) -> PeriodEvidence:
    """For dates that need no reading."""
    return PeriodEvidence(
        frozenset(DATE_ORDERS),
        {DATE_ORDERS: str(np.datetime64(int(seconds.min()) // DAY, "D"))},
        dict.fromkeys(DATE_ORDERS, DateGrid.of(seconds)),
        days_of_year=frozenset({"certain"}),
        tells_time=True,
    )


def evidence_of_texts(texts: list[str], readings: list[dict[str, int]]) -> PeriodEvidence:
    """For distinct values, each with at least one reading."""
    kinds: dict[tuple[str, ...], str] = {}
    disputes: dict[tuple[str, str], str] = {}
    days_of_year, labels = set(), []
    for text, found in sorted(zip(texts, readings, strict=True), key=lambda pair: pair[0]):
        kinds.setdefault(tuple(sorted(found)), text)
        orders = [order for order in DATE_ORDERS if order in found]
        for pair in ((one, other) for one in orders for other in orders if one < other):
            if found[pair[0]] != found[pair[1]]:
                disputes.setdefault(pair, text)
        if orders:
            start = re.match(r"(\d\d?)\D+(\d\d?)\D", text)
            days_of_year.add(f"{int(start[1])}/{int(start[2])}" if start else "certain")
        if spelling.LABEL in found:
            labels.append(text)
    possible = frozenset.intersection(*map(frozenset, kinds))
    fractions = (f"{abs(found.get('fraction', 0)):0{FRACTION_DIGITS}}" for found in readings)
    return PeriodEvidence(
        possible,
        dict(sorted(kinds.items())[:_KINDS_KEPT]),
        {
            order: DateGrid.of(np.array([found[order] for found in readings], np.int64))
            for order in possible.intersection(DATE_ORDERS)
        },
        disputes,
        frozenset(sorted(days_of_year)[:2]),
        spelling.DOTTED_MONTH in possible and any(text[-3:-2] == "." for text in texts),
        len(labels) < len(texts),
        max(len(digits[-FRACTION_DIGITS:].rstrip("0")) for digits in fractions),
        tuple(labels[:_LABELS_KEPT]),
    )


def _least(one: dict, other: dict) -> dict:
    """Join two sets of examples so that the order of merging does not matter."""
    return one | other | {key: min(one[key], other[key]) for key in one.keys() & other.keys()}
