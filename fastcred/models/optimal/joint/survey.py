"""The passes that place the knots in frequency and size."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation, Summaries, Totals
from fastcred.core.portfolio import PortfolioSums, summarise_portfolio
from fastcred.models.learning.signals import LogHistogram, rated_frequency
from fastcred.models.optimal.joint.bases import Basis, ClaimBasis, CountBasis, frequency_and_size
from fastcred.models.shared.histogram import Histogram, Range, count_ratios
from fastcred.models.shared.observables import frequency_of
from fastcred.support.arrays import Floats, frozen
from fastcred.support.errors import coded
from fastcred.support.wording import count_of

_FREQUENCY_LEVELS = (0.1, 0.5, 0.8, 0.95, 0.99)
_MEAN_SIZE_LEVELS = (0.01, 0.25, 0.55, 0.8, 0.95, 0.995)
_SIZE_LEVELS = (0.01, 0.1, 0.3, 0.5, 0.7, 0.85, 0.94, 0.98, 0.995, 0.999)
#: A knot leaves at least this many values beyond it, so that no single claim sets a height.
_FEWEST_IN_TAIL = 3


@dataclass(frozen=True, eq=False)
class ClaimSurvey:
    #: A basis for the counts and one for the single claims, as far as the panel has any.
    bases: tuple[Basis, ...]
    #: The sums of squares of the claim frequency.
    frequency: PortfolioSums
    notes: tuple[str, ...]
    #: For unequal weights: where the layers of the number of claims meet.
    count_edges: Floats


@dataclass(frozen=True, eq=False)
class _Uncounted(Totals):
    periods: int


def survey_claims(outline: Outline) -> Estimation[ClaimSurvey]:
    first = yield partial(_measure, outline.counts)
    ranges = {name: found for name, found in first.items() if isinstance(found, Range) and found.least < np.inf}
    frequency: PortfolioSums = first["portfolio"]
    unit = frequency.weight / frequency.observations
    histograms = yield partial(_count, outline.counts, ranges, unit**-0.5)

    def knots(name: str, levels: Sequence[float]) -> Floats:
        return _quantiles(histograms[name], levels) if name in histograms else frozen([ranges[name].least])

    bases: list[Basis] = []
    if "size" in ranges:
        bases.append(ClaimBasis(knots("size", _SIZE_LEVELS), unit))
    if "frequency" in ranges:
        frequencies = _apart(np.unique([0.0, *knots("frequency", _FREQUENCY_LEVELS), ranges["frequency"].greatest]))
        typical = float(knots("frequency", [0.5])[0])
        bases.append(CountBasis(frozen(frequencies), knots("mean size", _MEAN_SIZE_LEVELS), typical))
    notes = []
    if outline.counts and (periods := first["uncounted"].periods):
        notes += coded(
            "claims-disagree",
            f"{count_of(periods, 'period')} had an amount in {outline.claims!r} but a count of 0 in "
            f"{outline.counts!r}. Such a period is rated as one claim.",
        )
    edges = histograms["counts"].quantiles([0.8], unit**-0.5) if outline.counts else np.empty(0)
    return ClaimSurvey(tuple(bases), frequency, tuple(notes), frozen(edges))


def _columns(counts: str | None, block: Block) -> dict[str, Floats]:
    columns = {} if block.single_claims is None else {"size": block.single_claims.sizes}
    if counts:
        _, frequency, size = frequency_and_size(block.numbers[counts], block.ratio, block.weight)
        columns |= {"frequency": frequency, "mean size": size}
    return columns


def _measure(counts: str | None, block: Block) -> Summaries:
    found = Summaries({name: Range.of(values) for name, values in _columns(counts, block).items()})
    found["portfolio"] = summarise_portfolio(block.with_ratio(frequency_of(block, counts)))
    if counts:
        found["uncounted"] = _Uncounted(int(np.count_nonzero((block.numbers[counts] == 0) & (block.ratio > 0))))
    return found


def _count(counts: str | None, ranges: dict[str, Range], scale: float, block: Block) -> Summaries:
    columns = _columns(counts, block)
    varied = {name: ends for name, ends in ranges.items() if ends.least < ends.greatest}
    found = Summaries({name: count_ratios(columns[name], ends.least, ends.greatest) for name, ends in varied.items()})
    if counts:
        found["counts"] = LogHistogram.of(rated_frequency(block, counts), block.weight, scale)
    return found


def _quantiles(histogram: Histogram, levels: Sequence[float]) -> Floats:
    running = np.cumsum(histogram.counts)
    highest = max(running[-1] - _FEWEST_IN_TAIL, (running[-1] + 1) // 2)
    ranks = np.clip(np.ceil(np.array(levels) * running[-1]), 1, highest)
    knots = np.unique(histogram.least[np.searchsorted(running, ranks)])
    return _apart(knots)


def _apart(knots: Floats) -> Floats:
    """Values that differ by a hair, as a slight change of weight makes them, are one knot."""
    return frozen(knots[np.diff(knots, prepend=-np.inf) > 3e-3 * np.abs(knots)])
