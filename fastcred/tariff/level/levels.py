"""Estimate the index: each period's level, as far as noise, the season and odd periods do not explain it."""

from dataclasses import dataclass, replace

import numpy as np

from fastcred.core.timeline import Timeline
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import coded
from fastcred.tariff.effects import LabelEffect
from fastcred.tariff.index import PeriodIndex
from fastcred.tariff.level.odd_periods import PeriodScreen
from fastcred.tariff.level.period_sums import PeriodEvidence
from fastcred_kernels import tariff

MOST_ESTIMATED = 400
#: The variances of the log level's change over the whole panel that are weighed, and the odds on no change at all.
_VARIANCES, _ODDS_ON_FLAT = 2.0 ** np.arange(-13.0, 5.0), 3.0
#: The shares of that variance that are a steady drift, and of the rest, passing shocks such as a hard winter.
_KINDS = ((0.0, 0.0), (0.0, 0.5), (0.0, 1.0), (0.95, 0.0), (0.95, 0.5))
#: It takes this many years to tell a season from a trend. In fewer, a swing of this size gets a warning.
_YEARS_FOR_SEASONS, _SWING = 1.5, 2.0
#: The level of a period with no claims, until it is excluded. Its rows then count for nothing.
_NIL = 1e-9


@dataclass(frozen=True, eq=False)
class EstimatedIndex:
    """The index after some passes."""

    index: PeriodIndex
    #: By key: whether the period has no say in the level priced.
    set_aside: Array
    notes: tuple[str, ...] = ()

    @classmethod
    def flat(cls, timeline: Timeline, keys: Array, trend: float | None) -> "EstimatedIndex":
        index = PeriodIndex(timeline, "estimated", frozen(keys), frozen(np.ones(len(keys))), 0.0, trend or 0.0)
        return cls(index, np.zeros(len(keys), bool))

    @property
    def levels(self) -> Floats:
        return self.index.in_season(self.index.keys)

    @property
    def empty(self) -> Array:
        """By key: whether the period was set aside with no claims."""
        return self.set_aside & (self.index.levels <= _NIL)

    def final(self) -> PeriodIndex:
        """Without the empty periods."""
        index, empty = self.index, self.empty
        keys = index.keys[~empty]
        growth = (1 + index.growth) ** ((index.keys[-1] - keys[-1]) / index.timeline.step)
        return replace(index, keys=frozen(keys), levels=frozen(index.levels[~empty] * growth))

    def improved(self, evidence: PeriodEvidence) -> "EstimatedIndex":
        index, timeline, aside = self.index, self.index.timeline, self.set_aside
        time, (season, count) = (index.keys - index.keys[0]) / timeline.step, timeline.seasons_of(index.keys)
        years = time / (timeline.per_year or 1.0)
        seasonal = count > 1 and years[-1] + 1 / count > _YEARS_FOR_SEASONS - 1e-9
        for _ in range(1 + seasonal):  # an odd period must not pass for a season, nor a season for an odd period
            seasons = _seasons(evidence, years, season, count, ~aside) if seasonal else np.ones(count)
            screen = PeriodScreen(evidence, evidence.exposure * seasons[season], time, index.growth)
            aside = screen.set_aside
        kept, levels = ~aside, screen.levels
        # Steps start from the last pass's levels, or from the neighbours' for a period that was set aside then.
        start = np.exp(np.interp(time, time[~self.set_aside], np.log(index.levels[~self.set_aside])))
        start *= evidence.claims[kept].sum() / (screen.exposure * start)[kept].sum() or 1.0
        noise = evidence.noise(screen.exposure * start)[np.ix_(kept, kept)]
        smooth = _smoothed(_as_logs(start[kept], levels[kept], np.sqrt(noise.diagonal())), noise, time[kept])
        smooth /= (1 + index.growth) ** (time[-1] - time[kept][-1])
        levels = levels * (screen.exposure[kept] @ smooth / (evidence.claims[kept].sum() or 1.0))
        levels[kept] = smooth
        notes = screen.warnings([timeline.scale.label(key) for key in index.keys])
        if count > 1 and not seasonal and smooth.max() > _SWING * smooth.min():
            notes += coded(
                "season",
                f"The level of claims swings by a factor of {smooth.max() / smooth.min():.2g} in under "
                f"{_YEARS_FOR_SEASONS} years, which is too short to tell a season from a trend. Premiums are at the "
                "latest level. If it is a season, add earlier periods, or give index=False (--index none).",
            )
        by_season = tuple(seasons.tolist()) if np.ptp(seasons) else ()
        index = replace(index, levels=frozen(np.maximum(levels, _NIL)), seasons=by_season)
        return EstimatedIndex(index, aside, tuple(notes))


def _seasons(evidence: PeriodEvidence, years: Floats, season: Array, count: int, kept: Array) -> Floats:
    """Each period against the whole year around it, shrunk as a factor's labels are: only what years share counts."""
    claims, years, season = frozen(evidence.claims[kept]), years[kept], frozen(season[kept], np.int32)
    slack = 0.5 / count
    starts = np.clip(years - 0.5, years[0], years[-1] - 1 + 2 * slack)[:, None] - slack
    window, later, earlier = (
        (years > starts) & (years < starts + 1),
        years > years[0] + 1 - slack,
        years < years[-1] - 1 + slack,
    )
    effect = LabelEffect.of("season", count)
    if not (claims[later].sum() > 0 and claims[earlier].sum() > 0):
        return effect.relativities
    for _ in range(3):
        exposure = evidence.exposure[kept] * effect.relativities[season]
        growth = (claims @ later / (exposure @ later) / (claims @ earlier / (exposure @ earlier))) ** years
        due = evidence.exposure[kept] * growth * (window @ claims) / (window @ (exposure * growth))
        sums = np.zeros((count, tariff.EXPECTED_SQUARES + 1))
        tariff.sum_labels(frozen(np.arange(len(due) + 1)), season, claims, frozen(due), sums)
        effect = effect.refitted(sums, sums[:, tariff.EXPECTED], evidence.dispersion, tuning=True)
    return effect.relativities / effect.relativities.mean()


def _as_logs(start: Floats, levels: Floats, errors: Floats) -> Floats:
    """The logarithms of the levels. Within noise of `start` they are taken as linear, so that a level of 0 has one."""
    steps = levels / start - 1
    within = np.clip(steps, -3 * errors, 3 * errors)
    return np.log(start) + within + np.log1p(np.maximum(steps - within, -0.999))


def _smoothed(seen: Floats, noise: Floats, time: Floats) -> Floats:
    """The levels over the last one's lasting part, from logarithms seen through noise of this covariance.

    The log level is taken to be a steady drift, a random walk and passing shocks. Their sizes are not known, so the
    results for each are averaged by their likelihood.
    """
    if (size := len(seen)) < 2:
        return np.ones(size)
    changes, time = np.diff(np.eye(size), axis=0), (time - time[0]) / (time[-1] - time[0])
    white = np.linalg.solve(np.linalg.cholesky(changes @ noise @ changes.T + 1e-12 * np.eye(size - 1)), changes)
    variances, likelihoods, levels = np.append(0.0, _VARIANCES)[:, None], [], []
    for drift, passing in _KINDS:
        walk = drift * np.outer(time, time) + (1 - drift) * (1 - passing) * np.minimum.outer(time, time)
        prior = walk + (1 - drift) * passing / (2 * (size - 1)) * np.eye(size)
        values, vectors = np.linalg.eigh(white @ prior @ white.T)
        totals, parts = 1 + variances * np.maximum(values, 0.0), white @ seen @ vectors
        likelihoods.append(-0.5 * (parts**2 / totals + np.log(totals)).sum(axis=1))
        likelihoods[-1][0] += np.log(_ODDS_ON_FLAT)
        levels.append((variances * parts / totals) @ vectors.T @ white @ (prior - walk[:, -1:]))
    weights = np.exp(np.concatenate(likelihoods) - np.max(likelihoods))
    return np.exp(weights @ np.concatenate(levels) / weights.sum())
