"""Estimate the relativities and the index together with the contracts' experience, in a few passes.

A contract counts for K / (K + E) of its claims, where E is what the tariff expects of it. That is what its own
credibility leaves to explain, so one large contract is not mistaken for its class (Ohlsson and Johansson's
multi-level factors). Each pass also crosses the factors in pairs, so that they can be fitted in turn many times
before the next.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from fastcred.core.block import Block
from fastcred.core.claims import totals_of
from fastcred.core.passes import Estimation, Summaries, Totals
from fastcred.core.period_totals import PeriodTotals
from fastcred.support.arrays import Array, Floats, allocate, frozen
from fastcred.tariff.doubtful_labels import Changes
from fastcred.tariff.effects import Effect, multiplied
from fastcred.tariff.level.levels import EstimatedIndex
from fastcred.tariff.level.period_sums import PeriodEvidence, PeriodSums
from fastcred.tariff.spread import Spread
from fastcred.tariff.tariff import AppliedTariff
from fastcred_kernels import tariff

#: Fixed, since a test of convergence would make premiums jump.
_PASSES, _INDEX_PASSES, _TURNS, _TUNING_TURNS = 4, 3, 16, (0, 4)
_LARGEST_DENSE = 1 << 18
Responses = Callable[[Block], tuple[Block, Floats, Sequence[Floats]]]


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

    def compare(
        self, block: Block, responses: Sequence[Floats], expected: Floats, constant: float, periods: PeriodTotals | None
    ) -> Summaries:
        """The sums by bin of each response beside what is expected, and of that by pair of bins, which all share.

        All are by part. With `periods`, the bins are crossed with those too.
        """
        found, dampings, offsets = Summaries(), allocate(len(expected)), block.part_offsets
        for number, actual in enumerate(responses):
            found["squares", number] = _Sum(tariff.damp(offsets, actual, expected, constant, dampings))
        expected = frozen(expected * dampings)
        labels = [(frozen(bins.take(block.codes_by_part(name))), size) for name, bins, size in self.each]
        for number, actual in enumerate(frozen(response * dampings) for response in responses):
            for place, (codes, size) in enumerate(labels):
                found["sums", number, place] = sums = _Sum(np.zeros((size, tariff.EXPECTED_SQUARES + 1)))
                tariff.sum_labels(offsets, codes, actual, expected, sums.value)
        if periods is not None:
            places = periods.listed(block)[1]
            labels.append(
                (frozen(places.take(block.parts.owner) if block.parts else places, np.int32), len(periods.keys))
            )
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
    #: The weight in a period at which a contract counts for half in the index.
    giant: float
    #: Whether to see if changes of label go with the claims.
    watches: bool

    def __call__(self, block: Block) -> Summaries:
        claims, expected, found = totals_of(block), self.tariff.expected(block, self.base_rate), Summaries()
        if self.binnings.each:
            actual, due = block.by_part(claims, "claims"), self.tariff.weighed(block).by_part(expected)
            found = self.binnings.compare(block, [actual], due, self.constant, self.periods)
            if self.watches:
                found["changes"] = Changes.by_factor(block, actual, due, dict(self.tariff.relativities), self.constant)
        found["spread"] = Spread.of(block, claims, expected, self.constant)
        if self.periods is not None:
            giant = self.giant * self.base_rate
            found["periods"] = PeriodSums.of(self.periods, block, claims, expected, self.constant, giant)
        return found


def _cross(first: Array, rows: int, second: Array, columns: int, expected: Floats) -> Any:
    if rows * columns > _LARGEST_DENSE:
        from scipy import sparse

        return sparse.csr_array((expected, (first, second)), (rows, columns))
    table = np.zeros((rows, columns))
    tariff.cross_labels(first, second, expected, table)
    return table


@dataclass(frozen=True, eq=False)
class Backfit:
    """A tariff while it is being estimated."""

    applied: AppliedTariff
    effects: list[Effect]
    #: The index and its periods, if it is estimated. Else the tariff's own stays as it is.
    estimate: EstimatedIndex | None
    periods: PeriodTotals | None
    base_rate: float
    #: Bühlmann-Straub's K, in expected claims.
    constant: float
    giant: float
    notes: Sequence[str] = ()

    def run(self) -> Estimation["Backfit"]:
        for left in reversed(range(_PASSES if self.effects else _INDEX_PASSES if self.estimate else 0)):
            periods = self.periods if self.estimate else None
            found = yield self._comparison(
                self.effects, periods, watches=not left and self.applied.outline.scale.ordered
            )
            notes = {name: note for (name, _), each in found.get("changes", {}).items() for note in each.notes(name)}
            self = replace(self._improved(found), notes=list(notes.values()))
        return self

    def evidence(self) -> Estimation[PeriodEvidence]:
        """What the claims say of each period's level, over the one that the tariff has."""
        found = yield self._comparison([], self.periods)
        return PeriodEvidence.of(found["periods"], np.ones(len(found["periods"].sums)))

    def _comparison(self, effects: list[Effect], periods: PeriodTotals | None, *, watches: bool = False) -> _Comparison:
        figures = self.base_rate, self.constant, self.giant
        return _Comparison(self.applied, _Binnings.of(effects), periods, *figures, watches)

    def _improved(self, found: Summaries) -> "Backfit":
        """The index first, and then the factors on it: if both moved at once, each would take what they share."""
        effects, estimate, applied, level, moved = self.effects, self.estimate, self.applied, 1.0, None
        if estimate is not None:
            evidence = PeriodEvidence.of(found["periods"], estimate.levels)
            before, estimate = estimate.levels, estimate.improved(evidence)
            level = float(evidence.off_level * (evidence.exposure @ before) / (evidence.exposure @ estimate.levels))
            applied = replace(applied, tariff=replace(applied.tariff, index=estimate.index))
            moved = estimate.levels / before
        if effects:
            effects, level = _refit(effects, _Binnings.of(effects).places, found, moved=moved)
        applied = replace(applied, relativities=multiplied(effects))
        return replace(
            self,
            applied=applied,
            effects=effects,
            estimate=estimate,
            base_rate=self.base_rate * level,
            constant=found["spread"].constant,
        )


def fit_responses(
    effects: list[Effect], responses: Responses, count: int, constant: float
) -> Estimation[list[tuple[list[Effect], float]]]:
    """Relativities of their own for `count` further responses, such as numbers of claims, in one pass for all.

    `responses` gives the block with all factors, and by part the expected claims and each response. The
    relativities multiply those expected claims, so where the data are thin a response follows the main tariff. Each
    comes with its overall level.
    """
    binnings = _Binnings.of(effects)
    found = yield partial(_compare_responses, binnings, responses, constant)
    levels = [found["total", number].value / found["total"].value for number in range(count)]
    return [
        _refit(effects, binnings.places, found, n) if effects and x > 0 else (effects, x) for n, x in enumerate(levels)
    ]


def _compare_responses(binnings: _Binnings, responses: Responses, constant: float, block: Block) -> Summaries:
    block, expected, actuals = responses(block)
    found = binnings.compare(block, actuals, expected, constant, None) if binnings.each else Summaries()
    found.update(
        {("total", number): _Sum(each.sum()) for number, each in enumerate(actuals)}, total=_Sum(expected.sum())
    )
    return found


def _refit(
    effects: list[Effect], places: list[int], found: Summaries, response: int = 0, moved: Floats | None = None
) -> tuple[list[Effect], float]:
    """The effects fitted in turn, and what the base rate must then be multiplied by.

    `moved` is what each period's level has been multiplied by since the pass.
    """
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
        changes: dict[int, Any] = dict.fromkeys(places, 1.0) | ({} if moved is None else {len(sums): moved})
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
