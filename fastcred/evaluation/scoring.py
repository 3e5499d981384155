"""Score forecasts in two passes: one for the totals and the ranks, and one for each contract's pull on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import kl_div

from fastcred.core.block import Block
from fastcred.core.passes import Estimation, Summaries, Totals, merge_all
from fastcred.evaluation.candidates import REFERENCE
from fastcred.evaluation.holdout import Forecasts, Holdout
from fastcred.evaluation.ranking import Ranking, below_less_above
from fastcred.support.arrays import Array, Floats

METRICS = ("squared_error", "deviance", "balance", "gini")
ERROR, DEVIANCE, BALANCE, GINI = range(len(METRICS))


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


@dataclass(frozen=True, eq=False)
class PeriodScores:
    tally: ScoreSums
    #: By candidate: the weight, the claims and the premiums, in order of premium.
    rankings: list[Ranking]

    def merge(self, other: "PeriodScores") -> "PeriodScores":
        pairs = zip(self.rankings, other.rankings, strict=True)
        return PeriodScores(self.tally.merge(other.tally), [mine.merge(theirs) for mine, theirs in pairs])

    @property
    def concentration(self) -> Floats:
        """By candidate: the Gini index times the claims."""
        leads = [ranking.sums[1] @ below_less_above(ranking.sums[0]) for ranking in self.rankings]
        return np.array(leads) / self.tally.weight

    def deciles(self) -> Floats:
        """By candidate, the three sums in each tenth of the weight. Ties are shared out in proportion."""
        tenths = []
        for ranking in self.rankings:
            running = np.cumsum(np.pad(ranking.sums, ((0, 0), (1, 0))), axis=1)
            edges = np.linspace(0, running[0, -1], 11)
            tenths.append([np.diff(np.interp(edges, running[0], quantity)) for quantity in running])
        return np.array(tenths)


@dataclass(frozen=True, eq=False)
class _InfluenceSums:
    """Sums over contracts of what each adds to the error of a difference from the reference."""

    contracts: int
    #: By metric: the products of those influences for each pair of candidates.
    products: Floats
    #: The greatest part of the reference's weighted squared error that one contract holds.
    largest_error: float

    def merge(self, other: "_InfluenceSums") -> "_InfluenceSums":
        largest = max(self.largest_error, other.largest_error)
        return _InfluenceSums(self.contracts + other.contracts, self.products + other.products, largest)


@dataclass(frozen=True, eq=False)
class Scores:
    periods: list[PeriodScores]
    total: ScoreSums
    contracts: int
    #: By metric and candidate.
    values: Floats
    #: By metric: the covariance of the candidates' differences from the reference.
    covariance: Floats
    #: The greatest share of the reference's squared error that one contract holds.
    largest_share: float

    def error_gap(self, first: int, second: int) -> tuple[float, float]:
        """The first candidate's squared error less the second's, and the standard error of that."""
        pair = self.covariance[ERROR]
        variance = pair[first, first] + pair[second, second] - 2 * pair[first, second]
        return float(self.values[ERROR, first] - self.values[ERROR, second]), float(np.sqrt(np.maximum(variance, 0.0)))


def score(holdouts: Sequence[Holdout]) -> Estimation[Scores]:
    found = yield partial(_tally, holdouts)
    periods = [found[holdout.period] for holdout in holdouts]
    total, values = merge_all(period.tally for period in periods), metrics_of(periods)
    steps = [[_gini_steps(ranking) for ranking in period.rankings] for period in periods]
    influences: _InfluenceSums = yield partial(_sum_influences, holdouts, steps, total, values)
    correction = influences.contracts / (influences.contracts - 1) if influences.contracts > 1 else np.nan
    error = total.sums[ERROR, REFERENCE]
    share = influences.largest_error / error if error > 0 else 0.0
    return Scores(periods, total, influences.contracts, values, influences.products * correction, share)


def metrics_of(periods: Sequence[PeriodScores]) -> Floats:
    """By metric and candidate, with NaN where one is not defined."""
    total = merge_all(period.tally for period in periods)
    values = np.vstack([total.sums, sum(period.concentration for period in periods)]) / _denominators(total)[:, None]
    return np.where(np.isfinite(values), values, np.nan)


def _denominators(total: ScoreSums) -> Floats:
    """What each metric's sum is divided by."""
    claims = total.claims if total.claims > 0 else np.nan
    return np.array([total.weight, total.weight, claims, claims])


def _terms(forecasts: Forecasts) -> Floats:
    """By metric but Gini, candidate and row. The deviance is infinite where it is not defined."""
    actual, premiums = forecasts.actual, forecasts.premiums
    return np.array([(actual - premiums) ** 2, 2 * kl_div(actual, premiums), premiums]) * forecasts.weight


def _tally(holdouts: Sequence[Holdout], block: Block) -> Summaries:
    found = Summaries()
    for holdout in holdouts:
        if forecasts := holdout.forecast(block):
            weight, claims = forecasts.weight, forecasts.weight * forecasts.actual
            sums = _terms(forecasts).sum(axis=2)
            negatives = np.append((forecasts.premiums < 0).sum(axis=1), (claims < 0).sum())
            tally = ScoreSums(len(weight), int(forecasts.is_new.sum()), weight.sum(), claims.sum(), sums, negatives)
            rankings = [Ranking.of(premium, weight, claims, weight * premium) for premium in forecasts.premiums]
            found[holdout.period] = PeriodScores(tally, rankings)
    return found


def _gini_steps(ranking: Ranking) -> Ranking:
    """By bin: what a unit of claims there, and a unit of weight, add to the Gini index times the claims."""
    weight, claims = ranking.sums[:2]
    per_claim = below_less_above(weight) / weight.sum()
    per_weight = -(below_less_above(claims) + claims @ per_claim) / weight.sum()
    return replace(ranking, sums=np.array([per_claim, per_weight]))


def _sum_influences(
    holdouts: Sequence[Holdout],
    gini_steps: Sequence[Sequence[Ranking]],
    total: ScoreSums,
    values: Floats,
    block: Block,
) -> _InfluenceSums:
    sums = np.zeros((*values.shape, block.contracts))
    weight, claims = np.zeros((2, block.contracts))
    for holdout, rankings in zip(holdouts, gini_steps, strict=True):
        if forecasts := holdout.forecast(block):
            owner = slice(None) if len(forecasts.owner) == block.contracts else forecasts.owner
            held_claims = forecasts.weight * forecasts.actual
            weight[owner] += forecasts.weight
            claims[owner] += held_claims
            sums[:GINI, :, owner] += _terms(forecasts)
            for place, ranking in enumerate(rankings):
                per_claim, per_weight = ranking.sums.take(ranking.places(forecasts.premiums[place]), axis=1)
                sums[GINI, place, owner] += held_claims * per_claim + forecasts.weight * per_weight
    largest = float(sums[ERROR, REFERENCE].max())
    with np.errstate(invalid="ignore", over="ignore"):  # a metric that is not defined has no standard error
        # Each metric is a ratio of sums, so a contract pulls by its numerator less the metric times its base.
        sums -= sums[:, [REFERENCE]]
        sums -= (values - values[:, [REFERENCE]])[:, :, None] * np.array([weight, weight, claims, claims])[:, None]
        sums /= _denominators(total)[:, None, None]
        return _InfluenceSums(int(np.count_nonzero(weight)), np.einsum("mac,mbc->mab", sums, sums), largest)
