"""Estimate the relativities and the index together with the contracts' experience, in a few passes.

A contract counts for K / (K + E) of its claims, where E is what the tariff expects of it. That is what its own
credibility leaves to explain, so one large contract is not mistaken for its class (Ohlsson and Johansson's
multi-level factors). Each pass also crosses the factors in pairs, so that they can be fitted in turn many times
before the next.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from fastcred.core.block import Block
from fastcred.core.claims import totals_of, with_totals
from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation, Summaries, Totals
from fastcred.core.period_totals import PeriodTotals
from fastcred.core.portfolio import PortfolioSums, average_weight, summarise_portfolio
from fastcred.support.arrays import Array, Floats, allocate, frozen
from fastcred.tariff.effects import Effect
from fastcred.tariff.index import PeriodIndex, PeriodSums, improve_index
from fastcred.tariff.tariff import AppliedTariff
from fastcred_kernels import tariff

#: Fixed, since a test of convergence would make premiums jump.
_PASSES, _INDEX_PASSES, _TURNS, _TUNING_TURNS = 4, 3, 16, (0, 4)
_LARGEST_DENSE = 1 << 18
Responses = Callable[[Block], tuple[Floats, Sequence[Floats]]]


@dataclass(frozen=True, eq=False)
class _Sum(Totals):
    #: A number, an array or a sparse matrix.
    value: Any


@dataclass(frozen=True, eq=False)
class _Binnings:
    """The distinct ways in which some effects sort rows into bins. A curve's slope and curvature share theirs."""

    #: Of each: the factor's name, the bin of each code, and the number of bins.
    each: list[tuple[str, Array, int]]
    #: By effect: the place of its binning.
    places: list[int]

    @classmethod
    def of(cls, effects: list[Effect]) -> "_Binnings":
        distinct = {id(effect.bins): effect for effect in effects}
        each = [(effect.factor, effect.bins, len(effect.relativities)) for effect in distinct.values()]
        return cls(each, [list(distinct).index(id(effect.bins)) for effect in effects])

    def compare(self, block: Block, responses: Sequence[Floats], expected: Floats, constant: float) -> Summaries:
        """The sums by bin of each response beside what is expected, and of that by pair of bins, which all share."""
        found, dampings = Summaries(), allocate(block.rows)
        for number, actual in enumerate(responses):
            found["squares", number] = _Sum(tariff.damp(block.offsets, actual, expected, constant, dampings))
        expected = frozen(expected * dampings)
        labels = [(frozen(bins.take(block.factors[name])), size) for name, bins, size in self.each]
        for number, actual in enumerate(frozen(response * dampings) for response in responses):
            for place, (codes, size) in enumerate(labels):
                found["sums", number, place] = sums = _Sum(np.zeros((size, tariff.EXPECTED_SQUARES + 1)))
                tariff.sum_labels(block.offsets, codes, actual, expected, sums.value)
        for first, second in combinations(range(len(labels)), 2):
            found[first, second] = _Sum(_cross(*labels[first], *labels[second], expected))
        return found


@dataclass(frozen=True, eq=False)
class _Comparison:
    """The pass that compares the claims with a tariff."""

    tariff: AppliedTariff
    binnings: _Binnings
    #: If the index is being estimated.
    periods: PeriodTotals | None
    base_rate: float
    constant: float

    def __call__(self, block: Block) -> Summaries:
        claims, expected, found = totals_of(block), self.tariff.expected(block, self.base_rate), Summaries()
        if self.binnings.each:
            found = self.binnings.compare(block, [claims], expected, self.constant)
            found["portfolio"] = summarise_portfolio(with_totals(block, claims, expected))
        if self.periods is not None:
            found["periods"] = PeriodSums.of(self.periods, block, claims, expected)
        return found


def _cross(first: Array, rows: int, second: Array, columns: int, expected: Floats) -> Any:
    if rows * columns > _LARGEST_DENSE:
        from scipy import sparse

        return sparse.csr_array((expected, (first, second)), (rows, columns))
    table = np.zeros((rows, columns))
    tariff.cross_labels(first, second, expected, table)
    return table


def backfit(
    effects: list[Effect],
    index: PeriodIndex | None,
    periods: PeriodTotals | None,
    portfolio: PortfolioSums,
    outline: Outline,
) -> Estimation[tuple[list[Effect], PeriodIndex | None]]:
    """With `periods` the index is estimated too, and else it stays as it is."""
    binnings = _Binnings.of(effects)
    base_rate, constant = portfolio.mean, _usable_constant(portfolio) * portfolio.mean
    for _ in range(_PASSES if effects else _INDEX_PASSES if periods is not None else 0):
        relativities: dict[str, Floats] = {}
        for effect in effects:
            relativities[effect.factor] = relativities.get(effect.factor, 1.0) * effect.by_code()
        found = yield _Comparison(AppliedTariff(outline, relativities, index), binnings, periods, base_rate, constant)
        moved = 1.0
        if index is not None and periods is not None:
            before, index = index, improve_index(index, found["periods"])
            moved = float(periods.weight @ index.levels / (periods.weight @ before.levels))
        if effects:
            effects, level = _refit(effects, binnings.places, found)
            base_rate *= level / moved
            constant = _usable_constant(found["portfolio"]) * level
    return effects, index


def fit_responses(
    effects: list[Effect], responses: Responses, count: int, constant: float
) -> Estimation[list[tuple[list[Effect], float]]]:
    """Relativities of their own for `count` further responses, such as numbers of claims, in one pass for all.

    `responses` gives each row's expected claims and its value of each response. The relativities multiply those
    expected claims, so where the data are thin a response follows the main tariff. Each comes with its overall level.
    """
    binnings = _Binnings.of(effects)
    found = yield partial(_compare_responses, binnings, responses, constant)
    return [_refit(effects, binnings.places, found, number) for number in range(count)]


def _compare_responses(binnings: _Binnings, responses: Responses, constant: float, block: Block) -> Summaries:
    expected, actuals = responses(block)
    return binnings.compare(block, actuals, expected, constant)


def _usable_constant(portfolio: PortfolioSums) -> float:
    between, average = portfolio.between_variance, average_weight(portfolio)
    return float(np.clip(portfolio.within_variance / between if between > 0 else np.inf, average / 1000, average * 30))


def _refit(effects: list[Effect], places: list[int], found: Summaries, response: int = 0) -> tuple[list[Effect], float]:
    """The effects fitted in turn, and what the base rate must then be multiplied by."""
    sums = {place: found["sums", response, place].value for place in places}
    actual, total = sums[0][:, tariff.ACTUAL].sum(), sums[0][:, tariff.EXPECTED].sum()
    if not actual > 0:
        return effects, 1.0
    # The claims' scatter about the tariff, less what comes of its level being off.
    dispersion = max(found["squares", response].value / total * min(actual / total, 1.0), 1e-12 * total)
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
