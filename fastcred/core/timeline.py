"""Real time: the periods that a model was fitted to, the one that it prices, and the age of each row."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation
from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import DataError, Note, coded
from fastcred.values.period_scale import PeriodScale, months_of
from fastcred.values.period_spelling import DAY, EPOCH, PER_YEAR

_KEPT = 4096
#: Scales whose periods are written as plain numbers, and so have a period 0.
_NUMERIC = ("number", "year", "fraction")
#: A history this many times the fitted span before the first period must be numbered in another way.
_FARTHEST = 10
#: The days in a unit of a scale, and the seconds from the Thursday of week 0 to 1970.
_DAYS, _FIRST_WEEK = {"week": 7.0, "day": 1.0, "second": 1 / DAY}, (EPOCH.toordinal() - 4) * DAY


@dataclass(frozen=True, eq=False)
class PeriodKeys:
    """The first period of a panel and its latest distinct ones, in order."""

    first: int
    latest: Array

    @classmethod
    def of(cls, keys: Array) -> "PeriodKeys":
        first = int(keys.min())
        dense = int(keys.max()) - first <= len(keys)
        return cls(first, (np.flatnonzero(np.bincount(keys - first)) + first if dense else np.unique(keys))[-_KEPT:])

    def merge(self, other: "PeriodKeys") -> "PeriodKeys":
        return PeriodKeys(min(self.first, other.first), np.union1d(self.latest, other.latest)[-_KEPT:])


@dataclass(frozen=True)
class Timeline:
    """PeriodKeys are keys of `scale`."""

    scale: PeriodScale
    first: int
    last: int
    #: The usual distance from one period to the next.
    step: int
    priced: int
    #: Whether the user chose the period that is priced.
    named: bool = False

    @classmethod
    def of(cls, periods: PeriodKeys, outline: Outline) -> tuple["Timeline", list[str]]:
        """The timeline that prices the next period, and notes on the spacing."""
        if outline.excluded:
            periods = periods.merge(PeriodKeys.of(np.array(outline.excluded)))
        keys, scale = periods.latest, outline.scale
        if len(keys) < 2 or not scale.ordered:
            return cls(scale, periods.first, periods.first, 1, periods.first + 1), []
        gaps = np.diff(keys)
        step, last = int(np.sort(gaps)[(len(gaps) - 1) // 2]), int(keys[-1])
        timeline = cls(scale, periods.first, last, step, last + step)
        if (gaps == step).all():
            return timeline, []
        odd = int(np.abs(gaps - step).argmax())
        jump = f"{scale.label(keys[odd])} is followed by {scale.label(keys[odd + 1])}"
        if scale.unit == "number" and _are_dates(keys):
            raise DataError(
                f"The periods are dates written as plain numbers ({jump}), and the model would take the distance "
                "between the numbers for time. Give their unit, such as period_unit='month' or 'quarter' "
                "(--period-unit)."
            )
        return timeline, coded(
            "uneven-periods",
            f"The periods are not evenly spaced: {jump}. The model takes such distances for time. "
            "If they are not, give their unit with period_unit (--period-unit), or renumber them. "
            "Check the period priced too.",
        )

    def at(self, period: object) -> "Timeline":
        return replace(self, priced=self.scale.key(period), named=True)

    def within_reach(self, period: object) -> "Timeline":
        """As `at`, for a fit whose level and ages mean nothing far from its own periods."""
        moved = self.at(period)
        if max(moved.priced - self.last, self.first - moved.priced) > _FARTHEST * self.span:
            raise DataError(
                f"Period {self.scale.label(moved.priced)} is too far from those of the fit, {self.range}. Give one "
                f"that is numbered as they are, and within {_FARTHEST} times their span."
            )
        return moved

    def doubts(self) -> list[str]:
        """Notes on the period that is priced."""
        if max(self.priced - self.last, self.first - self.priced) <= self.span:
            return []
        return coded(
            "far-period",
            f"Period {self.scale.label(self.priced)} is far from those of the fit, {self.range}. "
            "Check that it is numbered as they are, and that the trend holds for so long.",
        )

    @property
    def span(self) -> int:
        return self.last - self.first + self.step

    @property
    def range(self) -> str:
        return f"{self.scale.label(self.first)} to {self.scale.label(self.last)}"

    @property
    def per_year(self) -> float | None:
        """The periods in a year, if the scale says how long one is."""
        unit, years = self.scale.unit, self.last / 10**self.scale.decimals
        if unit in _NUMERIC:
            return 10**self.scale.decimals / self.step if 1800 <= years < 2200 else None
        if unit not in PER_YEAR and unit not in _DAYS:
            return None
        count = (PER_YEAR.get(unit) or 365.25 / _DAYS[unit]) / self.step
        # Dates that are a month or a year apart differ by a day or two more or less.
        return next((float(usual) for usual in PER_YEAR.values() if abs(count / usual - 1) < 0.1), count)

    def seasons_of(self, keys: Array | Floats) -> tuple[Array, int]:
        """The month, quarter or half of the year in which each period starts, and how many there are: 1 if none."""
        count, unit = min(self.per_year or 1.0, 12.0), self.scale.unit
        if count not in PER_YEAR.values():
            return np.zeros(len(keys), np.int64), 1
        if unit in _DAYS:
            months = months_of((keys * _DAYS[unit] * DAY).astype(np.int64) - (unit == "week") * _FIRST_WEEK)
        else:
            months = np.rint(keys * 12 / (PER_YEAR.get(unit, 1) * 10**self.scale.decimals)).astype(np.int64)
        return months % 12 // (12 // int(count)), int(count)

    @property
    def reckoning(self) -> tuple[int, int]:
        """The key at which intercepts are shown, and the keys that one unit of slope spans."""
        if self.scale.unit in (*_NUMERIC, "numbered", "season"):
            return 0, 10**self.scale.decimals
        return self.first - self.step, self.step

    def convert(self, keys: Floats, scale: PeriodScale) -> Floats:
        """Another panel's keys as this scale's. A few rows may show fewer decimals than the whole did."""
        own = self.scale
        if own.unit in _NUMERIC and scale.unit in _NUMERIC:
            shift = own.decimals - scale.decimals
            return keys if not shift else keys * 10.0**shift if shift > 0 else keys / 10.0**-shift
        if (own.unit, own.pattern.casefold()) != (scale.unit, scale.pattern.casefold()):
            raise DataError(
                f"The model was fitted to periods of the kind {own.unit!r}, {self.range}, and this panel's are of "
                f"the kind {scale.unit!r}, such as {scale.label(int(keys[0]))}. Write them the same way, "
                "give both panels the same period_unit (--period-unit), or fit again."
            )
        return keys

    def by_row(self, block: Block, outline: Outline, function: Callable[[Floats], Floats]) -> Floats:
        """A function of each row's period, which it is given as a key of this scale."""
        if not block.rows:
            return np.empty(0)
        first, last = int(block.period.min()), int(block.period.max())
        few = last - first < block.rows
        keys = np.arange(first, last + 1) if few else block.period
        values = function(self.convert(keys.astype(np.float64), outline.scale))
        return values.take(block.period - first) if few else values

    def priced_for(self, block: Block, outline: Outline, tell: Callable[[str, str], None] | None = None) -> Floats:
        """The key of the period priced: one for all contracts, or one for each.

        A contract that has the fit's next period already is priced for the one after its own last. The other
        contracts of the batch play no part. `tell` is given a warning about it.
        """
        if outline.forecast_period is not None:
            return np.array([float(outline.forecast_period)])
        priced = np.array([float(self.priced)])
        if not block.rows:
            return priced
        first, last = self.convert(np.array([block.period.min(), block.period.max()], np.float64), outline.scale)
        if max(self.first - first, last - self.last) > _FARTHEST * self.span:
            raise DataError(
                f"The panel has periods from {self.scale.label(first)} to {self.scale.label(last)}, far from those "
                f"of the fit, {self.range}. Number the periods as they were in fitting, or fit again."
            )
        if last < self.priced:
            return priced
        label, outcome = self.scale.label, "Their premiums are not forecasts."
        if not self.named:
            outcome = (
                "Each of them is priced for the period after its own last, and the others are not moved. "
                "Fit again, or name one period for all with fit.at(period) (--at)."
            )
            present, priced = block.lengths > 0, np.full(block.contracts, priced)
            latest = np.maximum.reduceat(block.period, block.offsets[:-1][present]).astype(np.float64)
            priced[present] = np.maximum(self.convert(latest, outline.scale) + self.step, self.priced)
        if tell is not None:
            tell(
                "later",
                Note(
                    "period-reached",
                    f"The fit prices period {label(self.priced)}, which some contracts have reached. {outcome}",
                ),
            )
        return priced

    def ages(self, block: Block, outline: Outline, tell: Callable[[str, str], None] | None = None) -> Floats:
        """By row: how many usual steps it lies before the period priced. A gap ages what came before it."""
        if not block.rows:
            return np.empty(0)
        priced, keys = (
            self.priced_for(block, outline, tell),
            self.convert(block.period.astype(np.float64), outline.scale),
        )
        return ((priced if len(priced) == 1 else priced[block.owner]) - keys) / self.step

    def check(self, earliest: float, latest: float) -> list[str]:
        """Refuse histories that this timeline would misprice, and give warnings about doubtful ones."""
        label, warnings = self.scale.label, []
        if earliest < self.first - _FARTHEST * self.span:
            raise DataError(
                f"The panel has period {label(int(earliest))}, far before those of the fit, {self.range}. "
                "Number the periods as they were in fitting, or fit again."
            )
        if latest >= self.priced and not self.named:
            raise DataError(
                f"The fit prices period {label(self.priced)}, and this panel already has period "
                f"{label(int(latest))}. Fit again, or name the period to price with fit.at(period) (--at)."
            )
        if earliest < self.first:
            warnings += coded(
                "far-period",
                f"The panel has periods before those of the fit, {self.range}. "
                "Check that they are numbered as they were in fitting.",
            )
        if latest >= self.priced:
            warnings += coded(
                "period-reached",
                f"The period being priced, {label(self.priced)}, is not later than all of the panel's, "
                "so these premiums are not forecasts.",
            )
        return warnings


def list_keys(block: Block) -> PeriodKeys | None:
    return PeriodKeys.of(block.period) if block.rows else None


def survey_timeline(outline: Outline) -> Estimation[tuple[Timeline, list[str]]]:
    """The panel's timeline and notes on its spacing, in one pass."""
    if not outline.scale.ordered:
        raise DataError("The periods are labels with no order, so they have no age. Write them as numbers or dates.")
    periods = yield list_keys
    if periods is None:
        raise DataError(f"Column {outline.claims!r} has no figure in any row. Check the table and any filter on it.")
    timeline, notes = Timeline.of(periods, outline)
    return timeline if outline.forecast_period is None else replace(timeline, priced=outline.forecast_period), notes


def _are_dates(keys: Array) -> bool:
    """Whether every key reads as 201903 or 20190331, or as the quarter 20193."""
    if ((keys >= 18_000) & (keys < 22_000) & (keys % 10 >= 1) & (keys % 10 <= 4)).all():
        return True
    year, month = np.divmod(np.where(keys >= 10**7, keys // 100, keys), 100)
    return bool(((year >= 1800) & (year < 2200) & (month >= 1) & (month <= 12)).all())
