"""Find the one factor on all premiums at which a book collects the income that its terms aim at.

Income is piecewise linear in the factor, with a kink wherever a contract meets a limit. Each pass sums the kinks in
the cells of a grid, which gives the income at every edge, and the next pass divides the cell that holds the total.
The edges are evenly spaced among the floats, so the fourth pass at the latest has a float to a cell.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fastcred.panel.engine.terms import Book
from fastcred.support.arrays import Array, Floats

_BITS = 16
_CELLS = 1 << _BITS
_ROUNDING = 1e-13
_INFINITY = int(np.float64(np.inf).view(np.int64))


@dataclass(frozen=True, eq=False)
class _Kinks:
    total: float
    #: The income of contracts that no factor moves.
    fixed: float
    #: For the lower limits and then the upper: Σ weight × premium and Σ weight × limit, by the first edge that the
    #: kink does not exceed. The last place is for kinks beyond the grid.
    sums: Floats
    #: Income changes only between these factors.
    first: float
    last: float

    def merge(self, other: "_Kinks") -> "_Kinks":
        return _Kinks(
            self.total + other.total,
            self.fixed + other.fixed,
            self.sums + other.sums,
            min(self.first, other.first),
            max(self.last, other.last),
        )

    def incomes(self, edges: Floats) -> Floats:
        # Summed from the far end, no term exceeds the income, so no digits are lost.
        waiting, at_lower, below_upper = np.cumsum(self.sums[:3, ::-1], axis=1)[:, -2::-1]
        with np.errstate(over="ignore"):
            return self.fixed + at_lower + edges * (below_upper - waiting).clip(0) + np.cumsum(self.sums[3])[:-1]


def _sum_kinks(start: int, shift: int, book: Book) -> _Kinks:
    lower, upper = book.bounds()
    moves = book.moves & (book.weight > 0)
    fixed = book.weight[~moves] @ book.bounded[~moves].clip(lower[~moves], upper[~moves])
    premium, weight = book.bounded[moves], book.weight[moves]
    sums, kinks = [], []
    for limit in (np.abs(lower[moves].clip(0)), upper[moves]):
        with np.errstate(over="ignore"):
            kinks.append(limit / premium)
        places = (-((start - kinks[-1].view(np.int64)) >> shift)).clip(0, _CELLS + 1)
        places[np.isinf(kinks[-1])] = _CELLS + 1
        sums += [np.bincount(places, weight * each, _CELLS + 2) for each in (premium, limit)]
    first, last = kinks[0].min(initial=np.inf), kinks[1].max(initial=0.0)
    return _Kinks(book.aim, float(fixed), np.array(sums, np.float64), first, last)


def _edges(start: int, shift: int) -> Array:
    places = np.uint64(start) + (np.arange(_CELLS + 1, dtype=np.uint64) << np.uint64(shift))
    return np.minimum(places, np.uint64(_INFINITY - 1)).view(np.float64)


def find_factor(make_pass: Callable[[Callable[[Book], Any]], Any]) -> float:
    """The factor nearest to 1 of those that come nearest to the total. `make_pass` merges a step over all books."""
    start, shift, rising = 0, 63 - _BITS, None
    while True:
        kinks: _Kinks = make_pass(partial(_sum_kinks, start, shift))
        edges, total = _edges(start, shift), kinks.total
        incomes, slack = kinks.incomes(edges), _ROUNDING * abs(total)
        if rising is None:
            unscaled = incomes[np.searchsorted(edges, 1.0)]
            if abs(unscaled - total) <= slack:
                return 1.0
            rising = unscaled < total
            # A hair beyond the last kink, so that rounding leaves no contract short of its limit.
            if rising and incomes[-1] <= total + slack:
                return max(float(kinks.last) * (1 + _ROUNDING), 1.0)
            if not rising and incomes[0] >= total - slack:
                return min(float(kinks.first) * (1 - _ROUNDING), 1.0)
        short = incomes < total - slack if rising else incomes <= total + slack
        cell = int(np.clip(short.sum() - 1, 0, _CELLS - 1))
        width, gain = edges[cell + 1] - edges[cell], incomes[cell + 1] - incomes[cell]
        # The kinks within the cell bend the income from a straight line by no more than this.
        if shift == 0 or width * kinks.sums[::2, cell + 1].sum() <= slack:
            return float(edges[cell] + width * (np.clip((total - incomes[cell]) / gain, 0, 1) if gain > 0 else 0))
        start, shift = start + (cell << shift), max(shift - _BITS, 0)
