"""Estimate the relativities and the index together with the contracts' experience, in a few passes.

A contract counts for K / (K + E) of its claims, where E is what the tariff expects of it. That is what its own
credibility leaves to explain, so one large contract is not mistaken for its class (Ohlsson and Johansson's
multi-level factors). Each pass also crosses the factors in pairs, so that they can be fitted in turn many times
before the next.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation, Summaries, Totals
from fastcred.core.period_totals import PeriodTotals
from fastcred.models.shared.portfolio import PortfolioSums, average_weight, summarise_portfolio
from fastcred.models.shared.tariff.effects import Effect
from fastcred.models.shared.tariff.index import PeriodIndex, PeriodSums, improve_index
from fastcred.support.arrays import Array, Floats, allocate, frozen
from fastcred_kernels import tariff

#: Fixed, since a test of convergence would make premiums jump.
_PASSES, _INDEX_PASSES, _TURNS, _TUNING_TURNS = 4, 3, 16, (0, 4)
_LARGEST_DENSE = 1 << 18


@dataclass(frozen=True, eq=False)
class _Sum(Totals):
    #: A number, an array or a sparse matrix.
    value: Any


@dataclass(frozen=True, eq=False)
class _Comparison:
    """The pass that compares the claims with a tariff."""

    outline: Outline
    #: By factor: the relativity of each code.
    relativities: dict[str, Floats]
    #: Each distinct way of binning a factor: its name, the bin of each code, and the number of bins.
    binnings: list[tuple[str, Array, int]]
    index: PeriodIndex | None
    #: If the index is being estimated.
    periods: PeriodTotals | None
    base_rate: float
    constant: float

    def __call__(self, block: Block) -> Summaries:
        claims, expected = totals_of(block), block.weight * self.base_rate
        if self.index is not None:
            expected *= self.index.of_rows(block, self.outline)
        for name, relativities in self.relativities.items():
            expected *= relativities.take(block.factors[name])
        expected, found = frozen(expected), Summaries()
        if self.periods is not None:
            found["periods"] = PeriodSums.of(self.periods, block, claims, expected)
        if not self.binnings:
            return found
        found["portfolio"] = summarise_portfolio(with_totals(block, claims, expected))
        dampings = allocate(block.rows)
        found["squares"] = _Sum(tariff.damp(block.offsets, claims, expected, self.constant, dampings))
        claims, expected = frozen(claims * dampings), frozen(expected * dampings)
        labels = [(frozen(bins.take(block.factors[name])), size) for name, bins, size in self.binnings]
        for place, (codes, size) in enumerate(labels):
            found[place] = _Sum(np.zeros((size, tariff.EXPECTED_SQUARES + 1)))
            tariff.sum_labels(block.offsets, codes, claims, expected, found[place].value)
        for first, second in combinations(range(len(labels)), 2):
            found[first, second] = _Sum(_cross(*labels[first], *labels[second], expected))
        return found


def _cross(first: Array, rows: int, second: Array, columns: int, expected: Floats) -> Any:
    if rows * columns > _LARGEST_DENSE:
        from scipy import sparse

        return sparse.csr_array((expected, (first, second)), (rows, columns))
    table = np.zeros((rows, columns))
    tariff.cross_labels(first, second, expected, table)
    return table


def totals_of(block: Block) -> Floats:
    """By row: the period's total claims."""
    return frozen(block.values if block.are_totals else block.values * block.weight, np.float64)


def with_totals(block: Block, claims: Floats, weight: Array | None) -> Block:
    return replace(block, values=claims, are_totals=True, given_weight=weight, known_experience=None)


def backfit(
    effects: list[Effect],
    index: PeriodIndex | None,
    periods: PeriodTotals | None,
    portfolio: PortfolioSums,
    outline: Outline,
) -> Estimation[tuple[list[Effect], PeriodIndex | None]]:
    """With `periods` the index is estimated too, and else it stays as it is."""
    distinct = {id(effect.bins): effect for effect in effects}
    binnings = [(effect.factor, effect.bins, len(effect.relativities)) for effect in distinct.values()]
    places = [list(distinct).index(id(effect.bins)) for effect in effects]
    base_rate, constant = portfolio.mean, _usable_constant(portfolio) * portfolio.mean
    for _ in range(_PASSES if effects else _INDEX_PASSES if periods is not None else 0):
        relativities: dict[str, Floats] = {}
        for effect in effects:
            relativities[effect.factor] = relativities.get(effect.factor, 1.0) * effect.by_code()
        found = yield _Comparison(outline, relativities, binnings, index, periods, base_rate, constant)
        moved = 1.0
        if index is not None and periods is not None:
            before, index = index, improve_index(index, found["periods"])
            moved = float(periods.weight @ index.levels / (periods.weight @ before.levels))
        if effects:
            effects, level = _refit(effects, places, found)
            base_rate *= level / moved
            constant = _usable_constant(found["portfolio"]) * level
    return effects, index


def _usable_constant(portfolio: PortfolioSums) -> float:
    between, average = portfolio.between_variance, average_weight(portfolio)
    return float(np.clip(portfolio.within_variance / between if between > 0 else np.inf, average / 1000, average * 30))


def _refit(effects: list[Effect], places: list[int], found: Summaries) -> tuple[list[Effect], float]:
    """The effects fitted in turn, and what the base rate must then be multiplied by."""
    sums = {place: found[place].value for place in places}
    actual, total = sums[0][:, tariff.ACTUAL].sum(), sums[0][:, tariff.EXPECTED].sum()
    if not actual > 0:
        return effects, 1.0
    # The claims' scatter about the tariff, less what comes of its level being off.
    dispersion = max(found["squares"].value / total * min(actual / total, 1.0), 1e-12 * total)
    before, effects = effects, list(effects)

    def expected(place: int) -> Floats:
        """By bin, under the effects as they now are. It is exact for two factors, and near for more."""
        then = sums[place][:, tariff.EXPECTED]
        changes: dict[int, Any] = dict.fromkeys(places, 1.0)
        for old, new, at in zip(before, effects, places, strict=True):
            changes[at] = changes[at] * new.relativities / old.relativities
        now = then * changes.pop(place)
        for other, change in changes.items():
            table = found[place, other].value if place < other else found[other, place].value.T
            now = now * np.divide(table @ change, then, out=np.ones(len(then)), where=then > 0)
        return now

    # Few labels first: where factors overlap, the coarser one should take what they share.
    order = sorted(range(len(effects)), key=lambda at: len(effects[at].relativities))
    for turn in range(_TURNS):
        for at in order:
            refit = partial(effects[at].refitted, tuning=turn in _TUNING_TURNS)
            effects[at] = refit(sums[places[at]], expected(places[at]) / effects[at].relativities, dispersion)
    return effects, float(actual / expected(0).sum())
