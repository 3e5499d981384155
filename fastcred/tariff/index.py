"""The level of claims in each period, as a fit keeps it."""

from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.timeline import Timeline
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError
from fastcred.support.wording import first_few
from fastcred.tariff.options import Levels


@dataclass(frozen=True, eq=False)
class PeriodIndex:
    """The lasting level of the fit's last period is 1."""

    timeline: Timeline
    #: "estimated", "given" or "flat".
    source: str
    #: Of periods, rising. Between them the level changes at a steady rate.
    keys: Array
    levels: Floats
    #: Per period, before the first key and after the last.
    earlier_growth: float = 0.0
    growth: float = 0.0
    #: By month, quarter or half of the year, with a mean of 1. They multiply the levels.
    seasons: tuple[float, ...] = ()

    @classmethod
    def of_rate(cls, timeline: Timeline, rate: float | None, trend: float | None) -> "PeriodIndex":
        keys, source = frozen([timeline.last]), "flat" if rate is None else "given"
        return cls(timeline, source, keys, frozen([1.0]), rate or 0.0, (rate or 0.0) if trend is None else trend)

    @classmethod
    def of_levels(cls, timeline: Timeline, given: Levels, periods: Array, trend: float | None) -> "PeriodIndex":
        label, by_key = timeline.scale.label, dict[int, float]()
        for period, level in given:
            if by_key.setdefault(timeline.scale.key(period), level) != level:
                raise DataError(f"The index has two levels for period {label(timeline.scale.key(period))}. Give one.")
        if lacking := [label(key) for key in periods.tolist() if key not in by_key]:
            raise DataError(f"The index has no level for these periods of the panel: {first_few(lacking)}. Add them.")
        keys = sorted(key for key in by_key if trend is None or key <= timeline.last)
        levels = np.array([by_key[key] for key in keys]) / by_key.get(timeline.last, by_key[periods[-1]])
        return cls(timeline, "given", frozen(keys), frozen(levels), 0.0, trend or 0.0)

    def at(self, keys: Floats) -> Floats:
        """The level at the year's average season."""
        step, first, last = self.timeline.step, self.keys[0], self.keys[-1]
        # A passing shock in the last period is no part of those to come.
        lasting = 1.0 if self.source == "estimated" else self.levels[-1]
        known = np.exp(np.interp(keys, self.keys, np.log(self.levels)))
        known *= (1 + self.earlier_growth) ** (np.minimum(keys - first, 0) / step)
        return np.where(keys > last, lasting * (1 + self.growth) ** (np.maximum(keys - last, 0) / step), known)

    @property
    def priced_level(self) -> float:
        return float(self.priced_at(np.array([self.timeline.priced]))[0])

    def priced_at(self, keys: Floats, *, named: bool = False) -> Floats:
        """A premium is for the year's average season, unless its period was named."""
        return self.in_season(keys) if named or self.timeline.named else self.at(keys)

    @property
    def varies(self) -> bool:
        """Whether any two periods differ in level."""
        return bool(self.earlier_growth or self.growth or len(self.keys) > 1 or self.seasons)

    def in_season(self, keys: Floats) -> Floats:
        """The level with each period's own season."""
        return self.at(keys) * (np.take(self.seasons, self.timeline.seasons_of(keys)[0]) if self.seasons else 1.0)

    def of_rows(self, block: Block, outline: Outline) -> Floats:
        return self.timeline.by_row(block, outline, self.in_season)

    def shown(self) -> tuple[Array, Floats]:
        """The periods that were fitted and the one priced, and their levels."""
        timeline = self.timeline
        keys = self.keys if len(self.keys) > 1 else np.arange(timeline.last, timeline.first - 1, -timeline.step)[:1000]
        keys = np.union1d(keys[(keys >= timeline.first) & (keys <= timeline.last)], [timeline.priced])
        return keys, np.where(keys == timeline.priced, self.priced_level, self.in_season(keys.astype(np.float64)))
