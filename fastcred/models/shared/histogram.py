"""Quantiles from summaries that merge exactly."""

from dataclasses import dataclass

import numpy as np

from fastcred.support.arrays import Floats, frozen
from fastcred_kernels.semilinear import hats

#: The outer quantile knots leave at least this many observations, and this share of them, beyond.
_FEWEST_IN_TAIL, _SMALLEST_TAIL = 3, 1e-4
_HAIR = 3e-3


@dataclass(frozen=True, eq=False)
class Histogram:
    """Counts in narrow bins, with the least and greatest ratio in each, so that knots are real ratios."""

    counts: np.ndarray
    least: Floats
    greatest: Floats

    def merge(self, other: "Histogram") -> "Histogram":
        return Histogram(
            self.counts + other.counts,
            np.minimum(self.least, other.least),
            np.maximum(self.greatest, other.greatest),
        )


def count_ratios(ratios: Floats, least: float, greatest: float) -> Histogram:
    """The histogram of ratios that are known to lie between `least` and `greatest`, which differ."""
    # Measuring from the value nearest zero keeps the bins narrow even for ratios such as 1e9 + 1, 1e9 + 2.
    origin = min(max(0.0, least), greatest)
    histogram = Histogram(np.zeros(hats.BINS, np.int64), np.full(hats.BINS, np.inf), np.full(hats.BINS, -np.inf))
    hats.count_bins(ratios, origin, 1 / (greatest - least), histogram.counts, histogram.least, histogram.greatest)
    return histogram


def place_knots(histogram: Histogram, quantiles: int) -> Floats:
    """A knot for each value if they are few. Else the ends, any atom and its neighbours, and `quantiles` more."""
    filled = histogram.counts > 0
    counts, least, greatest = histogram.counts[filled], histogram.least[filled], histogram.greatest[filled]
    # A value and one a hair beside it are one value, even where a bin's edge parts them.
    hair = _HAIR * np.abs(greatest - min(max(0.0, least[0]), greatest[-1]))
    firsts = np.flatnonzero(np.append(True, greatest[1:] - least[:-1] > hair[1:]))
    counts, least, greatest = np.add.reduceat(counts, firsts), least[firsts], np.maximum.reduceat(greatest, firsts)
    single = greatest - least <= hair[firsts]
    if len(counts) <= quantiles + 3 and single.all():
        return frozen(np.append(least[:-1], greatest[-1]))
    knots = [least[0], greatest[-1]]
    atom = int(counts.argmax())
    if single[-1]:
        least = np.append(least[:-1], greatest[-1])
    if single[atom] and counts[atom] >= max(0.05 * counts.sum(), 2) and len(counts) > 1:
        # No claim differs in kind from a small claim, so f may jump there.
        knots += [least[atom], *least[atom + 1 : atom + 2], *greatest[max(atom - 1, 0) : atom]]
        counts = np.where(np.arange(len(counts)) == atom, 0, counts)
    tail = min(max(_FEWEST_IN_TAIL / counts.sum(), _SMALLEST_TAIL), 0.25)
    reach = np.log((1 - tail) / tail)
    levels = 1 / (1 + np.exp(-np.linspace(-reach, reach, quantiles)))
    return frozen(np.unique([*knots, *least[np.searchsorted(np.cumsum(counts), levels * counts.sum())]]))


@dataclass(frozen=True)
class Range:
    least: float
    greatest: float

    @classmethod
    def of(cls, values: Floats) -> "Range":
        return cls(float(values.min()), float(values.max())) if len(values) else cls(np.inf, -np.inf)

    def merge(self, other: "Range") -> "Range":
        return Range(min(self.least, other.least), max(self.greatest, other.greatest))
