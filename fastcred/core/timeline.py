"""Real time: the periods that a model was fitted to, the one that it prices, and the age of each row."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation
from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import DataError, Note, coded
from fastcred.values.period_scale import PeriodScale

_KEPT = 4096
#: Scales whose periods are written as plain numbers, and so have a period 0.
_NUMERIC = ("number", "year", "fraction")
#: A history this many times the fitted span before the first period must be numbered in another way.
_FARTHEST = 10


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
    def of(cls, periods: PeriodKeys, scale: PeriodScale) -> tuple["Timeline", list[str]]:
        """The timeline that prices the next period, and notes on the spacing."""
        keys = periods.latest
        if len(keys) < 2:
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
    timeline, notes = Timeline.of(periods, outline.scale)
    return timeline if outline.forecast_period is None else replace(timeline, priced=outline.forecast_period), notes


def _are_dates(keys: Array) -> bool:
    """Whether every key reads as 201903 or 20190331, or as the quarter 20193."""
    if ((keys >= 18_000) & (keys < 22_000) & (keys % 10 >= 1) & (keys % 10 <= 4)).all():
        return True
    year, month = np.divmod(np.where(keys >= 10**7, keys // 100, keys), 100)
    return bool(((year >= 1800) & (year < 2200) & (month >= 1) & (month <= 12)).all())
