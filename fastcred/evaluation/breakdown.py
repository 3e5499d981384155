"""One model's actual over expected claims, by rating factor, by period and by size of contract."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import FactorLabels, Outline
from fastcred.core.passes import Estimation, Summaries, Totals
from fastcred.evaluation.bands import Bands, sum_bands
from fastcred.evaluation.holdout import Forecasts, Holdout
from fastcred.evaluation.ranking import Ranking
from fastcred.evaluation.result import Backtest
from fastcred.evaluation.sizes import find_bands, rank_sizes, size_bands, sum_sizes
from fastcred.evaluation.target import Target
from fastcred.models.shared.fit import Fit
from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import collected_warnings
from fastcred.tariff.relativities import numbers_of

MOST_BANDS, _RANGES = 12, 8
SIZE = "size of contract"
_SIZE, _PERIOD = 0, 1  # no factor's name is a number
Source = Callable[[Block], list[Forecasts]]


@dataclass(frozen=True, eq=False)
class Breakdown:
    """Each of the bands has one candidate."""

    #: Whether the premiums are forecasts from earlier periods alone.
    out_of_sample: bool
    by_factor: dict[str, Bands]
    by_period: Bands
    by_size: Bands

    def titled(self) -> list[tuple[str, Bands]]:
        return [*self.by_factor.items(), ("period", self.by_period), (SIZE, self.by_size)]


def out_of_sample(backtest: Backtest, place: int, outline: Outline) -> Estimation[Breakdown]:
    """Of one of the backtest's candidates. The outline must be that of the same data."""
    candidates, target = [backtest._candidates[place]], Target(backtest._target, outline.counts)
    holdouts = [
        Holdout(key, candidates, [fits[place]], outline, target, backtest._development)
        for key, fits in backtest._fits.items()
    ]
    sizes = backtest._scores.by_size.of_candidate(place)
    return _break_down(partial(_held_out, holdouts), np.array(list(backtest._fits)), outline, sizes)


def in_sample(fit: Fit, periods: Array, outline: Outline) -> Estimation[Breakdown]:
    """Each contract's premium against its own past claims, at each period's level and relativities."""
    return _break_down(partial(_in_hindsight, fit, outline), periods, outline, None)


def _held_out(holdouts: Sequence[Holdout], block: Block) -> list[Forecasts]:
    return [forecasts for holdout in holdouts if (forecasts := holdout.forecast(block))]


def _in_hindsight(fit: Fit, outline: Outline, block: Block) -> list[Forecasts]:
    if not block.rows:
        return []
    with collected_warnings():  # they belong to pricing, which gives them itself
        premiums, owner = fit._full_rule._in_hindsight(block, outline), block.owner
    size = block.experience.weight[owner] / block.lengths[owner]
    actual, is_new = Target(fit._forecasts(), outline.counts).of(block), np.zeros(block.rows, bool)
    return [Forecasts(owner, is_new, size, block.weight, actual, premiums[None], block.period, block.factors)]


@dataclass(frozen=True, eq=False)
class _Whole(Totals):
    rows: int
    #: The premiums and the claims.
    totals: Floats
    weight: float
    squared_error: float
    #: Of the rows' premiums, without their signs or weights.
    levels: float

    def variances(self, forecasts: Forecasts) -> Floats:
        """By row: its share of the whole scatter, by weight and by the average of its premium and the mean."""
        mean = abs(self.totals[1]) / self.weight
        levels = self.levels + mean * self.rows
        share = (np.abs(forecasts.premiums[0]) + mean) / levels if levels > 0 else 1 / self.rows
        return forecasts.weight * share * self.squared_error


@dataclass(frozen=True, eq=False)
class _Weights(Totals):
    by_label: Array


def _survey(source: Source, outline: Outline, block: Block) -> Summaries:
    found = Summaries()
    for forecasts in source(block):
        weight, actual, (premium,) = forecasts.weight, forecasts.actual, forecasts.premiums
        totals = np.array([(weight * premium).sum(), (weight * actual).sum()])
        error = (weight * (actual - premium) ** 2).sum()
        whole = _Whole(len(weight), totals, weight.sum(), error, np.abs(premium).sum())
        part = Summaries({None: whole, _SIZE: rank_sizes(forecasts)})
        for name, factor in outline.factors.items():
            part[name] = _Weights(np.bincount(forecasts.factors[name], weight, len(factor.labels)))
        found = found.merge(part)
    return found


def _sum(
    source: Source, whole: _Whole, sizes: Ranking | None, starts: Array, codes: dict[str, Array], block: Block
) -> Summaries:
    periods = [(forecasts, whole.variances(forecasts)) for forecasts in source(block)]

    def banded(band_of: Callable[[Forecasts], Array]) -> list[tuple[Forecasts, Array, Floats]]:
        return [(forecasts, band_of(forecasts), variances) for forecasts, variances in periods]

    def of_factor(name: str, forecasts: Forecasts) -> Array:
        return codes[name][forecasts.factors[name]]

    rows: dict[str | int, list[tuple[Forecasts, Array, Floats]]]
    rows = {_PERIOD: banded(lambda forecasts: np.searchsorted(starts[1:], forecasts.period, side="right"))}
    rows |= {name: banded(partial(of_factor, name)) for name in codes}
    found = Summaries({key: sum_bands(each, whole.totals, MOST_BANDS, MOST_BANDS) for key, each in rows.items()})
    if sizes is not None:
        found[_SIZE] = sum_sizes(banded(partial(find_bands, sizes)), whole.totals)
    return found


def _break_down(source: Source, periods: Array, outline: Outline, sizes: Bands | None) -> Estimation[Breakdown]:
    first = yield partial(_survey, source, outline)
    grouped = {name: group_labels(factor, first[name].by_label) for name, factor in outline.factors.items()}
    spans, label = np.array_split(periods, min(len(periods), MOST_BANDS)), outline.scale.label
    starts, codes = np.array([span[0] for span in spans]), {name: bands for name, (bands, _) in grouped.items()}
    sums = yield partial(_sum, source, first[None], None if sizes else first[_SIZE], starts, codes)
    return Breakdown(
        sizes is not None,
        {name: Bands.of(sums[name], names, MOST_BANDS) for name, (_, names) in grouped.items()},
        Bands.of(sums[_PERIOD], [_span(label(span[0]), label(span[-1])) for span in spans], MOST_BANDS),
        sizes or size_bands(sums[_SIZE]),
    )


def _span(first: str, last: str) -> str:
    return first if first == last else f"{first} to {last}"


def group_labels(factor: FactorLabels, weights: Floats) -> tuple[Array, list[str]]:
    """Each label's band, and the bands' names. Many numbers go in ranges, and many labels leave the lightest pooled."""
    used, bands = np.flatnonzero(weights), np.zeros(len(weights), np.int64)
    # Rounded, so that the order of summing cannot settle a tie.
    shares = np.round(weights / weights.sum(), 12)
    numbers = numbers_of(factor.labels) if factor.numeric else np.zeros(len(weights))
    used = used[np.argsort(numbers[used], kind="stable")]

    def spelled(code: int) -> str:
        return factor.labels[code].as_py() or "(blank)"

    if len(used) <= MOST_BANDS:
        bands[used] = np.arange(len(used))
        return bands, list(map(spelled, used.tolist()))
    if not factor.numeric:
        heaviest = np.sort(used[np.argsort(-shares[used], kind="stable")[: MOST_BANDS - 1]])
        bands[:] = len(heaviest)
        bands[heaviest] = np.arange(len(heaviest))
        return bands, [*map(spelled, heaviest), f"({len(used) - len(heaviest):,} others)"]
    used = used[~np.isnan(numbers[used])]
    middles = np.round((np.cumsum(shares[used]) - shares[used] / 2) / (shares[used].sum() or 1.0), 9)
    ranges = np.split(used, np.flatnonzero(np.diff(np.minimum(middles * _RANGES, _RANGES - 1).astype(int))) + 1)
    bands[:] = len(ranges)
    for place, members in enumerate(ranges):
        bands[members] = place
    return bands, [*(_span(*map(_bound, numbers[each[[0, -1]]])) for each in ranges), "(blank)"]


def _bound(number: float) -> str:
    """Whole numbers under a million may be years or codes, so they are neither rounded nor given commas."""
    for size, suffix in ((1e9, "bn"), (1e6, "m")):
        if abs(number) >= size:
            return f"{number / size:.4g}{suffix}"
    return f"{number:.0f}" if number == round(number) or abs(number) >= 1000 else f"{number:.4g}"
