"""Score forecasts in two passes: one for the totals and the ranks, and one for each contract's pull on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastcred.core.block import Block
from fastcred.core.passes import Estimation, Summaries, Totals, merge_all
from fastcred.evaluation.bands import Bands, BandSums
from fastcred.evaluation.candidates import MEAN, REFERENCE
from fastcred.evaluation.holdout import Forecasts, Holdout
from fastcred.evaluation.ranking import Ranking, below_less_above
from fastcred.evaluation.sizes import find_bands, rank_sizes, size_bands, sum_sizes
from fastcred.support.arrays import Array, Floats, allocate, allocate_zeros, frozen
from fastcred_kernels import scores
from fastcred_kernels.scores import Scored

METRICS = ("squared_error", "deviance", "balance", "gini")
ERROR, DEVIANCE, BALANCE, GINI = scores.ERROR, scores.DEVIANCE, scores.BALANCE, scores.GINI


@dataclass(frozen=True, eq=False)
class ScoreSums(Totals):
    rows: int
    new_rows: int
    weight: float
    claims: float
    #: By candidate: the weighted sums of squared errors, of deviances and of premiums.
    sums: Floats
    #: How many of each candidate's premiums are negative, and last how many of the ratios.
    negatives: Array
    #: By candidate: how many premiums are exactly zero.
    zeros: Array
    #: The sum of the rows' `_levels`.
    levels: float
    #: Over the rows with a history: each candidate's premiums, and last the claims.
    renewed: Floats


@dataclass(frozen=True, eq=False)
class PeriodScores:
    tally: ScoreSums
    #: By candidate: the weight, the claims and the premiums, in order of premium.
    rankings: list[Ranking]
    #: The number of contracts, in order of size.
    sizes: Ranking
    #: In order of a model's premium over its rival's: the weight, the claims and the two premiums.
    lift: Ranking | None

    def merge(self, other: "PeriodScores") -> "PeriodScores":
        pairs = zip(self.rankings, other.rankings, strict=True)
        rankings = [mine.merge(theirs) for mine, theirs in pairs]
        lift = merge_all([self.lift, other.lift])
        return PeriodScores(self.tally.merge(other.tally), rankings, self.sizes.merge(other.sizes), lift)

    @property
    def concentration(self) -> Floats:
        """By candidate: the Gini index times the claims."""
        leads = [ranking.sums[1] @ below_less_above(ranking.sums[0]) for ranking in self.rankings]
        return np.array(leads) / self.tally.weight

    def deciles(self) -> Floats:
        """By candidate, the three sums in each tenth of the weight. Ties are shared out in proportion."""
        return np.array([tenths_of(ranking) for ranking in self.rankings])


def tenths_of(ranking: Ranking) -> Floats:
    running = np.cumsum(np.pad(ranking.sums, ((0, 0), (1, 0))), axis=1)
    edges = np.linspace(0, running[0, -1], 11)
    return np.array([np.diff(np.interp(edges, running[0], quantity)) for quantity in running])


@dataclass(frozen=True, eq=False)
class _InfluenceSums:
    """Sums over contracts of what each adds to the error of a difference from the reference."""

    contracts: int
    #: Laid out as `Scores.covariances`: the products of those influences for each pair of candidates.
    products: Floats
    sizes: BandSums
    #: The greatest part of the reference's weighted squared error that one contract holds.
    largest_error: float

    def merge(self, other: "_InfluenceSums") -> "_InfluenceSums":
        largest = max(self.largest_error, other.largest_error)
        contracts, sizes = self.contracts + other.contracts, self.sizes.merge(other.sizes)
        return _InfluenceSums(contracts, self.products + other.products, sizes, largest)


@dataclass(frozen=True, eq=False)
class Scores:
    periods: list[PeriodScores]
    total: ScoreSums
    contracts: int
    #: By metric and candidate.
    values: Floats
    #: By metric: two estimates of the covariance of the candidates' differences from the reference. One is from each
    #: contract's own claims. It is too small just when the contracts on which models differ were spared a large claim,
    #: so the other gives every row its share of the whole portfolio's scatter. The larger counts.
    covariances: Floats
    #: The greatest share of the reference's squared error that one contract holds.
    largest_share: float
    by_size: Bands

    @property
    def standard_errors(self) -> Floats:
        """By metric and candidate: of the difference from the reference."""
        return np.sqrt(np.diagonal(self.covariances, axis1=2, axis2=3).max(axis=0))

    def error_gap(self, first: int, second: int, metric: int = ERROR) -> tuple[float, float]:
        """The first candidate's score less the second's, and the standard error of that."""
        pair = self.covariances[:, metric]
        variance = (pair[:, first, first] + pair[:, second, second] - 2 * pair[:, first, second]).max()
        return float(np.subtract(*self.values[metric, [first, second]])), float(np.sqrt(np.maximum(variance, 0.0)))


def score(holdouts: Sequence[Holdout]) -> Estimation[Scores]:
    found = yield partial(_tally, holdouts)
    periods = [found[holdout.period] for holdout in holdouts]
    total, values = merge_all(period.tally for period in periods), metrics_of(periods)
    steps = [replace(period, rankings=list(map(_gini_steps, period.rankings))) for period in periods]
    influences: _InfluenceSums = yield partial(_sum_influences, holdouts, steps, total, values)
    correction = influences.contracts / (influences.contracts - 1) if influences.contracts > 1 else np.nan
    error = total.sums[ERROR, REFERENCE]
    share = influences.largest_error / error if error > 0 else 0.0
    by_size = size_bands(influences.sizes)
    return Scores(periods, total, influences.contracts, values, influences.products * correction, share, by_size)


def metrics_of(periods: Sequence[PeriodScores]) -> Floats:
    """By metric and candidate, with NaN where one is not defined."""
    total = merge_all(period.tally for period in periods)
    values = np.vstack([total.sums, sum(period.concentration for period in periods)]) / _denominators(total)[:, None]
    return np.where(np.isfinite(values), values, np.nan)


def _denominators(total: ScoreSums) -> Floats:
    """What each metric's sum is divided by."""
    claims = total.claims if total.claims > 0 else np.nan
    return np.array([total.weight, total.weight, claims, claims])


def _scored(forecasts: Forecasts) -> Scored:
    actual, premiums = forecasts.actual, forecasts.premiums
    logs = (np.log(values if values.min() > 0 else np.maximum(values, values <= 0)) for values in (actual, premiums))
    return Scored(forecasts.weight, actual, frozen(premiums), *logs)


def _levels(forecasts: Forecasts) -> Floats:
    """By row: what the variance of its claims grows with. The mean keeps a cheap contract from looking certain."""
    return np.abs(forecasts.premiums[REFERENCE]) + np.abs(forecasts.premiums[MEAN])


def _pooled_variances(forecasts: Forecasts, total: ScoreSums) -> Floats:
    """By row: the variance of its total claims, if all rows scatter alike for their weight and their premium."""
    by_level = total.levels > 0 and not total.negatives[-1]
    share = _levels(forecasts) / total.levels if by_level else 1 / total.rows
    return forecasts.weight * share * total.sums[ERROR, REFERENCE]


def _tally(holdouts: Sequence[Holdout], block: Block) -> Summaries:
    found = Summaries()
    for holdout in holdouts:
        if forecasts := holdout.forecast(block):
            weight, claims = forecasts.weight, forecasts.weight * forecasts.actual
            sums, renewed_weight = np.empty((scores.ZEROS + 1, len(forecasts.premiums))), weight * ~forecasts.is_new
            scores.tally_premiums(_scored(forecasts), renewed_weight, sums)
            tally = ScoreSums(
                rows=len(weight),
                new_rows=int(np.count_nonzero(forecasts.is_new)),
                weight=weight.sum(),
                claims=claims.sum(),
                sums=sums[:GINI],
                negatives=np.append(sums[scores.NEGATIVES], np.count_nonzero(claims < 0)).astype(np.int64),
                zeros=sums[scores.ZEROS].astype(np.int64),
                levels=_levels(forecasts).sum(),
                renewed=np.append(sums[scores.RENEWED], np.einsum("r,r", forecasts.actual, renewed_weight)),
            )
            rankings = [Ranking.of(premium, weight, claims, weight * premium) for premium in forecasts.premiums]
            lift = None
            if holdout.rivals:
                ours, theirs = forecasts.premiums[list(holdout.rivals)]
                lift = Ranking.of(ours / theirs, weight, claims, weight * ours, weight * theirs)
            found[holdout.period] = PeriodScores(tally, rankings, rank_sizes(forecasts), lift)
    return found


def _gini_steps(ranking: Ranking) -> Ranking:
    """By bin: what a unit of claims there, and a unit of weight, add to the Gini index times the claims."""
    weight, claims = ranking.sums[:2]
    per_claim = below_less_above(weight) / weight.sum()
    per_weight = -(below_less_above(claims) + claims @ per_claim) / weight.sum()
    return replace(ranking, sums=np.array([per_claim, per_weight]))


def _sum_influences(
    holdouts: Sequence[Holdout], steps: Sequence[PeriodScores], total: ScoreSums, values: Floats, block: Block
) -> _InfluenceSums:
    """`steps` holds the `_gini_steps` of each period's rankings."""
    metrics, candidates = values.shape
    size = -(-candidates // 4) * 4
    sums = allocate_zeros(values.size * block.contracts).reshape(metrics, candidates, -1)
    errors = np.zeros(block.contracts)
    pooled, forecast = np.zeros((metrics, size, size)), np.zeros(block.contracts, bool)
    gaps, banded = values - values[:, [REFERENCE]], []
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):  # such a metric has no standard error
        for holdout, period in zip(holdouts, steps, strict=True):
            if forecasts := holdout.forecast(block):
                variances, gini = _pooled_variances(forecasts, total), _gini_by_row(period.rankings, forecasts.premiums)
                rows = _scored(forecasts), forecasts.owner, gini, np.sqrt(variances)
                scores.add_influences(*rows, gaps, REFERENCE, sums, errors, pooled)
                forecast[forecasts.owner] = True
                banded.append((forecasts, find_bands(period.sizes, forecasts), variances))
        pooled = (np.tril(pooled) + np.tril(pooled, -1).mT)[:, :candidates, :candidates]
        products = np.array([np.einsum("mac,mbc->mab", sums, sums), pooled]) / _denominators(total)[:, None, None] ** 2
    sizes = sum_sizes(banded, total.renewed)
    return _InfluenceSums(int(np.count_nonzero(forecast)), products, sizes, float(errors.max()))


def _gini_by_row(steps: Sequence[Ranking], premiums: Floats) -> Floats:
    """The two `_gini_steps`, by candidate and row."""
    gini = allocate(2 * premiums.size).reshape(2, *premiums.shape)
    for candidate, ranking in enumerate(steps):
        places = ranking.places(premiums[candidate])
        for by_bin, by_row in zip(ranking.sums, gini[:, candidate], strict=True):
            by_bin.take(places, out=by_row, mode="clip")  # the default mode goes through a buffer
    return gini
