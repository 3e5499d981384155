"""The level of claims in each period: estimated net of the mix of contracts, or given."""

from dataclasses import dataclass, replace

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.passes import Totals
from fastcred.core.period_totals import PeriodTotals
from fastcred.core.timeline import Timeline
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError
from fastcred.support.wording import first_few
from fastcred.tariff.options import Levels
from fastcred_kernels.tariff import compare_periods

MOST_ESTIMATED = 400
#: The variances of the log level's change over the whole panel that are weighed, and the odds on no change at all.
_VARIANCES, _ODDS_ON_FLAT = 2.0 ** np.arange(-13.0, 5.0), 3.0
#: The shares of that variance that are a steady drift, and of the rest, passing shocks such as a hard winter.
_KINDS = ((0.0, 0.0), (0.0, 0.5), (0.0, 1.0), (0.95, 0.0), (0.95, 0.5))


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
        levels = np.array([by_key[key] for key in keys]) / by_key[timeline.last]
        return cls(timeline, "given", frozen(keys), frozen(levels), 0.0, trend or 0.0)

    def at(self, keys: Floats) -> Floats:
        step, first, last = self.timeline.step, self.keys[0], self.keys[-1]
        # A passing shock in the last period is no part of those to come.
        lasting = 1.0 if self.source == "estimated" else self.levels[-1]
        known = np.exp(np.interp(keys, self.keys, np.log(self.levels)))
        known *= (1 + self.earlier_growth) ** (np.minimum(keys - first, 0) / step)
        return np.where(keys > last, lasting * (1 + self.growth) ** (np.maximum(keys - last, 0) / step), known)

    @property
    def priced_level(self) -> float:
        return float(self.at(np.array([self.timeline.priced]))[0])

    @property
    def varies(self) -> bool:
        """Whether any two periods differ in level."""
        return bool(self.earlier_growth or self.growth or len(self.keys) > 1)

    def shown_keys(self) -> Array:
        """The periods that were fitted, and the one priced."""
        timeline = self.timeline
        keys = self.keys if len(self.keys) > 1 else np.arange(timeline.last, timeline.first - 1, -timeline.step)[:1000]
        return np.union1d(keys[(keys >= timeline.first) & (keys <= timeline.last)], [timeline.priced])

    def of_rows(self, block: Block, outline: Outline) -> Floats:
        if not block.rows:
            return np.empty(0)
        first, last = int(block.period.min()), int(block.period.max())
        few = last - first < block.rows
        keys = np.arange(first, last + 1) if few else block.period
        levels = self.at(self.timeline.convert(keys.astype(np.float64), outline.scale))
        return levels.take(block.period - first) if few else levels


@dataclass(frozen=True, eq=False)
class PeriodSums(Totals):
    """As `compare_periods` leaves them."""

    gradient: Floats
    information: Floats
    scatter: Floats

    @classmethod
    def of(cls, periods: PeriodTotals, block: Block, claims: Floats, expected: Floats) -> "PeriodSums":
        size = len(periods.keys)
        sums = cls(np.zeros(size), np.zeros((size, size)), np.zeros((size, size)))
        compare_periods(
            block.offsets, frozen(periods.listed(block)[1], np.int64), claims, expected, *vars(sums).values()
        )
        return sums


def first_guess(timeline: Timeline, periods: PeriodTotals, trend: float | None) -> PeriodIndex:
    means = np.maximum(periods.means, 0.0) + 0.2 * periods.claims.sum() / periods.weight.sum()
    return PeriodIndex(timeline, "estimated", frozen(periods.keys), frozen(means / means[-1]), 0.0, trend or 0.0)


def improve_index(index: PeriodIndex, sums: PeriodSums) -> PeriodIndex:
    """One step of Newton's method, and then only as much of the movement as noise does not explain.

    The log level is taken to be a steady drift, a random walk and passing shocks. Their sizes are not known, so the
    results for each are averaged by their likelihood.
    """
    size, information, scatter = len(index.keys), sums.information + sums.information.T, sums.scatter + sums.scatter.T
    if size < 2 or not np.trace(information) > 0:
        return replace(index, levels=frozen(np.ones(size)))
    # The ridge gives a vast variance to the gap between periods that share no contract.
    unit = np.trace(information) / size
    dispersion, ridge = np.trace(scatter) / (unit * size), 1e-5 * unit * np.eye(size)
    inverse, changes = np.linalg.inv(information + ridge), np.diff(np.eye(size), axis=0)
    seen = changes @ (np.log(index.levels) + np.clip(inverse @ sums.gradient, -2, 2))
    # A period's own scatter is small when it was spared a large claim, so the pooled one counts too.
    spread = changes @ inverse
    noise = spread @ ((scatter + dispersion * information) / 2 + dispersion * ridge) @ spread.T + 1e-12 * np.eye(
        size - 1
    )
    root = np.linalg.inv(np.linalg.cholesky(noise))
    white, seen = root @ changes, root @ seen
    time = (index.keys - index.keys[0]) / (index.keys[-1] - index.keys[0])
    variances, likelihoods, levels = np.append(0.0, _VARIANCES)[:, None], [], []
    for drift, passing in _KINDS:
        walk = drift * np.outer(time, time) + (1 - drift) * (1 - passing) * np.minimum.outer(time, time)
        prior = walk + (1 - drift) * passing / (2 * (size - 1)) * np.eye(size)
        values, vectors = np.linalg.eigh(white @ prior @ white.T)
        totals, parts = 1 + variances * np.maximum(values, 0.0), seen @ vectors
        likelihoods.append(-0.5 * (parts**2 / totals + np.log(totals)).sum(axis=1))
        likelihoods[-1][0] += np.log(_ODDS_ON_FLAT)
        levels.append((variances * parts / totals) @ vectors.T @ white @ (prior - walk[:, -1:]))
    weights = np.exp(np.concatenate(likelihoods) - np.max(likelihoods))
    return replace(index, levels=frozen(np.exp(weights @ np.concatenate(levels) / weights.sum())))
