"""Check what credibility assumes: that periods are alike, and that a contract's risk stays as it is.

Periods are compared with the contracts' credibility estimates, as for an estimated index, so lapses that follow claims
raise no alarm. Nor does a change in the mix of contracts, since their own claims must bear a drift out. Each
statistic is scaled by the contracts' own parts of it, so neither can a few huge claims.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from fastcred.core.block import Block
from fastcred.core.claims import totals_of
from fastcred.core.passes import Estimation, Totals, ask, together
from fastcred.core.period_totals import PeriodTotals
from fastcred.core.portfolio import PortfolioSums, usable_constant
from fastcred.support.arrays import Floats, frozen
from fastcred.support.tables import Table
from fastcred.tariff.spread import Spread
from fastcred.values.period_scale import PeriodScale
from fastcred_kernels.lags import sum_drift, sum_lags

#: In standard errors. Chance goes so far about once in 2,000 tests.
_ALARM = 3.5
#: With fewer, the statistics cannot reach the alarm, or hardly.
FEWEST_TO_CHECK = 20
#: A large portfolio shows faults too small to matter. These shares, over all periods or lags, do matter.
_LEAST_DRIFT, _LEAST_FADE = 0.02, 0.10
#: A check passes only if it can rule out a fault this gross, at two standard errors.
_GROSS_DRIFT, _GROSS_FADE = 0.25, 0.50
_MOST_LAGS = 24
DRIFT, FADE = "steady mean", "steady risk"


@dataclass(frozen=True)
class Check:
    name: str
    #: "passed", "failed", or "untested" where the data cannot tell.
    outcome: str
    #: What was found and, after a failure, what to do.
    message: str


@dataclass(frozen=True, eq=False)
class Series:
    """The evidence behind a check, for plots."""

    labels: list[str]
    values: Floats
    standard_errors: Floats


@dataclass(frozen=True, eq=False)
class Assumptions:
    checks: tuple[Check, ...]
    means: Series | None = None
    covariances: Series | None = None
    #: Whether the mean failed for a trend, and not only for one period.
    has_trend: bool = False

    def table(self) -> Table:
        rows = [(check.name.capitalize(), check.outcome, check.message) for check in self.checks]
        return Table(("Check", "Outcome", "Finding"), rows, words=3)


@dataclass(frozen=True, eq=False)
class _Drift(Totals):
    contracts: int
    #: Of the trend and then of each period's own level: the regression's numerator and denominator, and two
    #: estimates of the numerator's variance.
    sums: Floats
    #: By period: Σ w (its place less the contract's mean place), which ties its level to the trend.
    overlap: Floats
    #: By period: Σ w² (x − the period's mean)².
    scatter: Floats
    #: Σ w |x|, the scale of claims whose mean may be near zero.
    magnitude: float
    #: By period: Σ w (1 − credibility), which ties its level to the collective mean.
    unheard: Floats

    def about_the_mean(self, middle: float) -> "_Drift":
        """Without what a change of the collective mean explains. The trend was measured from the place `middle`."""
        ties = np.append(self.unheard @ (np.arange(len(self.unheard)) - middle), self.unheard)
        shares, (numerator, denominator, *variances) = ties / self.unheard.sum(), self.sums
        left = np.maximum(denominator - shares * ties, 0.0)
        kept = np.divide(left, denominator, out=np.zeros(len(left)), where=denominator > 0)
        sums = np.array([numerator - shares * numerator[1:].sum(), left, *(kept * each for each in variances)])
        return replace(self, sums=sums, overlap=self.overlap - shares[0] * self.unheard)


@dataclass(frozen=True, eq=False)
class _Fade(Totals):
    contracts: int
    numerator: float
    squares: float
    denominator: float
    by_lag: Floats


def check_assumptions(portfolio: PortfolioSums, periods: PeriodTotals, scale: PeriodScale) -> Estimation[Assumptions]:
    if not scale.ordered or not portfolio.varies:
        reason = "The claims do not vary." if scale.ordered else "The periods are labels with no order."
        return Assumptions((Check(DRIFT, "untested", reason), Check(FADE, "untested", reason)))
    deviation = math.sqrt((portfolio.within_squares + portfolio.between_squares) / portfolio.weight)
    labels = [scale.label(key) for key in periods.keys]
    middle = float(np.average(np.arange(len(labels)), weights=periods.weight))
    constant = usable_constant(portfolio)
    if portfolio.mean > 0:
        constant = (yield partial(_measure_spread, portfolio.mean, constant)).constant / portfolio.mean
    priors = {"own": 0.0, "credible": constant}
    own, drift = (
        yield from together(
            {
                name: ask(partial(_sum_drift, periods, (constant, portfolio.mean, middle)))
                for name, constant in priors.items()
            }
        )
    ).values()
    drift = drift.about_the_mean(middle)
    least = _LEAST_DRIFT * min(abs(portfolio.mean), deviation)
    steady_mean = _judge_drift(drift, own, periods, labels, portfolio.mean, least)
    has_trend = steady_mean.outcome == "failed" and _find_effects(drift, least)[0] is not None
    means = Series(labels, periods.means, np.sqrt(drift.scatter) / periods.weight)
    # A drift makes distant periods differ, which must not pass for a second fault.
    centres = periods.means if steady_mean.outcome == "failed" else np.full(len(labels), portfolio.mean)
    fade: _Fade = yield partial(_sum_fade, periods, centres, deviation, portfolio.weight / portfolio.observations)
    seen = np.flatnonzero(fade.by_lag[:, 0])
    pairs, products, pair_squares, cross, squares = fade.by_lag[seen].T
    covariance = products / pairs
    error = np.sqrt(np.maximum(squares - 2 * covariance * cross + covariance**2 * pair_squares, 0.0)) / pairs
    covariances = Series([str(lag + 1) for lag in seen], covariance * deviation**2, error * deviation**2)
    return Assumptions((steady_mean, _judge_fade(fade)), means, covariances if len(seen) else None, has_trend)


def _measure_spread(mean: float, constant: float, block: Block) -> Spread:
    return Spread.of(block, totals_of(block), frozen(block.weight * mean), constant * mean)


def _sum_drift(periods: PeriodTotals, prior: tuple[float, float, float], whole: Block) -> _Drift:
    block, place = periods.listed(whole)
    sums, rows = np.zeros((1 + len(periods.keys), 7)), (frozen(place, np.int64), block.weight, block.ratio)
    magnitude = sum_drift(block.offsets, *rows, *block.experience, periods.means, prior, sums)
    return _Drift(
        int(np.count_nonzero(block.lengths > 1)), sums[:, :4].T, sums[1:, 4], sums[1:, 5], magnitude, sums[1:, 6]
    )


class _Effect(NamedTuple):
    change: float
    #: The change in standard errors, without its sign.
    score: float


def _find_effects(drift: _Drift, least: float) -> tuple[_Effect | None, int, _Effect | None]:
    """The trend if there is one, and the place and the shift of the period that stands out, if one does."""
    numerator, denominator, *variances = drift.sums
    # The first variance is large when a period has a huge claim, and the second when it was spared one.
    variance, periods = np.maximum(*variances), len(drift.overlap)
    alarm = -ndtri(ndtr(-_ALARM) / periods)  # for the most extreme of the periods

    def effect(place: int, beside: int | None = None) -> _Effect | None:
        """Place 0 is the trend. With `beside`, only what that other effect leaves unexplained."""
        total, left = numerator[place], 1.0
        if beside is not None:
            overlap = drift.overlap[max(place, beside) - 1]
            total -= overlap * numerator[beside] / denominator[beside]
            left -= overlap**2 / (denominator[place] * denominator[beside])
        if left < 1e-6 or not variance[place] > 0:
            return None
        found = _Effect(total / (denominator[place] * left), abs(total) / math.sqrt(variance[place] * left))
        limit, reach = (alarm, 1) if place else (_ALARM, periods - 1)
        return found if found.score > limit and abs(found.change) * reach > least else None

    trend, places = effect(0), (np.flatnonzero(denominator[1:] > 0) + 1).tolist()
    shifts = [(place, found) for place in places if (found := effect(place, 0 if trend else None))]
    if not shifts:
        return trend, 0, None
    place, shift = max(shifts, key=lambda item: item[1].score)
    return effect(0, place) if trend else None, place - 1, shift


def _widest_doubt(drift: _Drift) -> tuple[int, float]:
    """The largest change that the data leave open, and its place: 0 for the trend from first period to last."""
    numerator, denominator, *variances = drift.sums
    # A period with a sliver of the weight can never be pinned down, and counts for as little in a premium.
    heard = denominator > np.append(0, np.full(len(drift.overlap), denominator[1:].mean() / 4))
    reach = np.abs(numerator) + 2 * np.sqrt(np.maximum(*variances))
    doubts = np.divide(reach, denominator, out=np.zeros(len(reach)), where=heard)
    doubts[0] *= len(drift.overlap) - 1
    return int(doubts.argmax()), float(doubts.max())


def _is_borne_out(own: _Drift, place: int, effect: _Effect) -> bool:
    """Whether the same contracts' claims change by at least half as much, and beyond chance."""
    numerator, denominator, *variances = own.sums[:, place]
    return bool(
        numerator * np.sign(effect.change) > max(denominator * abs(effect.change) / 2, 2 * max(variances) ** 0.5)
    )


def _judge_drift(
    drift: _Drift, own: _Drift, periods: PeriodTotals, labels: list[str], mean: float, least: float
) -> Check:
    if drift.contracts < FEWEST_TO_CHECK:
        return Check(DRIFT, "untested", f"It takes {FEWEST_TO_CHECK} contracts with two periods or more.")
    trend, odd, shift = _find_effects(drift, least)

    def size(change: float) -> str:
        share = abs(change) / mean if mean > 0 else 0.0
        return f"{share:.1%} of the portfolio's mean" if 1e-3 <= share <= 10 else f"{abs(change):,.3g}"

    if not (trend or shift):
        place, doubt = _widest_doubt(drift)
        if doubt > _GROSS_DRIFT * drift.magnitude / periods.weight.sum():
            where = f"in period {labels[place - 1]}" if place else "from the first period to the last"
            message = f"The claims are too noisy to tell. No drift is beyond chance, but a change {where} of up to"
            return Check(DRIFT, "untested", f"{message} {size(doubt)} cannot be ruled out.")
        slack = size(2 * math.sqrt(drift.sums[2:, 0].max()) / drift.sums[1, 0])
        message = f"No drift shows that is both beyond chance and large enough to matter. A trend of {slack} a period"
        return Check(DRIFT, "passed", f"{message} would be within two standard errors.")
    if not ((trend and _is_borne_out(own, 0, trend)) or (shift and _is_borne_out(own, odd + 1, shift))):
        message = "The level of claims changes, and the same contracts' claims do not bear that out."
        return Check(DRIFT, "untested", f"{message} New business may be unlike the old: try the factor tenure.")
    found = []
    if trend:
        moves, misleads = ("rise", "understates") if trend.change > 0 else ("fall", "overstates")
        found.append(
            f"The same contracts' claims {moves} by {size(trend.change)} a period ({trend.score:.1f} standard "
            f"errors), so their past {misleads} their future."
        )
        time = np.arange(len(labels)) - np.average(np.arange(len(labels)), weights=periods.weight)
        overall = float((periods.weight * time) @ (periods.means - mean) / (periods.weight @ time**2))
        if overall / trend.change < 0.5:
            found.append(
                f"The mean of all contracts {'rises' if overall > 0 else 'falls'} by {size(overall)} a period, so "
                "see first whether claims depend on a contract's age, or lapses on its claims."
            )
    if shift:
        found.append(
            f"Claims in period {labels[odd]} are {'above' if shift.change > 0 else 'below'} what the same contracts' "
            f"other periods suggest, by {size(shift.change)} ({shift.score:.1f} standard errors)."
        )
        if odd == len(labels) - 1 and shift.change < 0:
            found.append("See whether its claims are all reported yet.")
    advice = "Give each period its level with index='estimate' (--index estimate), which Evolutionary does by itself."
    if trend:
        advice += " If the drift will go on, give trend= (--trend) too."
    return Check(DRIFT, "failed", " ".join([*found, advice]))


def _sum_fade(periods: PeriodTotals, centres: Floats, unit: float, usual_weight: float, whole: Block) -> _Fade:
    block, place = periods.listed(whole)
    by_lag = np.zeros((min(len(centres) - 1, _MOST_LAGS), 5))
    deviation = frozen((block.ratio - centres[place]) / unit)
    # Light periods are noisy, but the heaviest must not be the only ones heard.
    weight = frozen(block.weight / (block.weight + usual_weight))
    return _Fade(*sum_lags(block.offsets, frozen(place, np.int64), len(centres), deviation, weight, by_lag), by_lag)


def _judge_fade(fade: _Fade) -> Check:
    if fade.contracts < FEWEST_TO_CHECK:
        return Check(FADE, "untested", f"It takes {FEWEST_TO_CHECK} contracts with three periods or more.")
    lags = np.flatnonzero(fade.by_lag[:, 0])
    nearest = fade.by_lag[lags[0], 1] / fade.by_lag[lags[0], 0]
    score = -fade.numerator / math.sqrt(fade.squares) if fade.squares > 0 else 0.0
    fall = -fade.numerator / fade.denominator / nearest if nearest > 0 else 0.0
    if score <= _ALARM or fall * (lags[-1] - lags[0]) <= _LEAST_FADE:
        reach = 2 * math.sqrt(fade.squares) - fade.numerator
        if not reach * (lags[-1] - lags[0]) < _GROSS_FADE * nearest * fade.denominator or nearest <= 0:
            message = "The claims are too noisy to tell. No fall in the covariance with the lag is beyond chance,"
            return Check(FADE, "untested", f"{message} but a fall by half cannot be ruled out.")
        message = "No fall in the covariance with the lag shows that is both beyond chance and large enough to matter."
        return Check(FADE, "passed", message)
    return Check(
        FADE,
        "failed",
        f"The covariance of a contract's periods fades: each further period between them takes {fall:.1%} off its "
        f"value at lag {lags[0] + 1} ({score:.1f} standard errors). Risks change over time, so old periods get too "
        "much credit and recent ones too little. Use Evolutionary (--model evolutionary), which weighs "
        "each period by its age.",
    )
