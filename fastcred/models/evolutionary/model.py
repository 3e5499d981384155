"""The evolutionary model, and the passes that it asks for."""

import math
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation, Summaries, ask, together
from fastcred.core.portfolio import PortfolioSums, average_weight, usable_constant
from fastcred.core.timeline import Timeline, list_keys
from fastcred.models.buhlmann_straub import BuhlmannStraubFit, estimate_linear
from fastcred.models.command_options import BUILT_IN
from fastcred.models.evolutionary.drift import Drift, sum_signal_lags
from fastcred.models.evolutionary.fit import EvolutionaryFit
from fastcred.models.evolutionary.plan import Component, Plan
from fastcred.models.evolutionary.regression import Candidates, choose_shares
from fastcred.models.evolutionary.signals import HIGH_CAP, Signal, find_signals
from fastcred.models.learning.errors import steadied_between
from fastcred.models.learning.extent import measure_extent
from fastcred.models.learning.sizes import level_of
from fastcred.models.learning.tuning import FEWEST_CONTRACTS, Verdict
from fastcred.models.optimal.model import OptimalSemilinear
from fastcred.models.shared.fit import Estimator, Fit
from fastcred.models.shared.functions import as_function
from fastcred.models.shared.histogram import Range
from fastcred.models.shared.model import Model
from fastcred.models.shared.portfolio import survey_portfolio
from fastcred.models.shared.sectors import SectorFit
from fastcred.support.arrays import Floats, frozen
from fastcred.support.errors import DataError, coded
from fastcred.tariff.further import FittedFactors
from fastcred.tariff.spread import Spread
from fastcred.tariff.tariff import Tariff

_FEWEST_PERIODS = 3
#: The constants that are tried, as multiples of the one that a signal's own variances give.
_CONSTANTS = np.array([1, 1 / 3, 3, 12])
#: In periods: the shortest time in which a memory falls to 1 / e. It keeps a tenth from one period to the next.
_SHORTEST_MEMORY = 0.43
#: In the mean, a contract counts for half once it is this many times the average size.
_GIANT = 20.0


@dataclass(frozen=True, kw_only=True)
class Evolutionary(Model[EvolutionaryFit]):
    """An experience plan in which recent periods count for more and large claims for less, as far as the data bear out.

    The premium is tariff × (1 + Σ share × (actual − expected) / (constant + expected)), over a few components. Each
    reads a signal, such as the claims, their number or the capped claims. `fit` estimates a period index unless it is
    told otherwise.

    Parameters
    ----------
    components
        The most that the plan may have.

    Examples
    --------
    >>> import fastcred as fc
    >>> panel = fc.Panel(fc.simulate("motor", contracts=10_000))
    >>> list(fc.Evolutionary().fit(panel, factors=["usage", "age"]).plan)
    ['signal', 'memory', 'constant', 'share']
    """

    components: int = 4

    command_options = BUILT_IN["evolutionary"]
    _estimates_index: ClassVar[bool] = True

    def __post_init__(self) -> None:
        most = self.components
        if isinstance(most, bool) or not (isinstance(most, Real) and most in range(1, 101)):
            raise DataError(f"components is {most!r}. Give the most that the plan may have, from 1 to 100.")
        object.__setattr__(self, "components", int(most))

    @staticmethod
    def _gather_sectors(fit: SectorFit[Any]) -> SectorFit[Any]:
        """All price the same period, even a sector whose histories end early."""
        if not isinstance(whole := fit.whole, EvolutionaryFit):
            return fit
        fits = (own._on(whole._timeline) if isinstance(own, EvolutionaryFit) else own for own in fit._fits)
        return replace(fit, _fits=tuple(fits))

    def _prepare(self, outline: Outline, fitted: FittedFactors) -> Estimation[tuple[Estimator, dict[str, Tariff]]]:
        portfolio, found = (yield from together({0: survey_portfolio(outline), 1: ask(_survey)})).values()
        if not outline.scale.ordered or len(found["periods"].latest) < _FEWEST_PERIODS:
            return _StandIn("there are only two" if outline.scale.ordered else "these are labels with no order"), {}
        timeline, notes = Timeline.of(found["periods"], outline)
        signals, tariffs = yield from find_signals(outline, fitted, portfolio, found["extent"])
        return _Planner(self.components, signals, timeline, tuple(notes), portfolio), tariffs

    def _estimate(self, outline: Outline) -> Estimation[Fit]:
        prepared, _ = yield from self._prepare(outline, FittedFactors())
        return (yield from prepared._estimate(outline))


@dataclass(frozen=True)
class _StandIn(Estimator):
    cause: str

    def _name(self) -> str:
        return "optimal"

    def _estimate(self, outline: Outline) -> Estimation[Fit]:
        fit = yield from OptimalSemilinear()._estimate(outline)
        note = f"Evolutionary credibility takes three ordered periods, and {self.cause}. The optimal premium stands in."
        return replace(fit, notes=(*coded("simpler-model", note), *fit.notes))


@dataclass(frozen=True, eq=False)
class _Planner(Estimator):
    """It fits a plan to the portfolio or to one sector, on the signals and the periods of the whole."""

    most: int
    signals: list[Signal]
    timeline: Timeline
    notes: tuple[str, ...]
    whole: PortfolioSums

    def _name(self) -> str:
        return "evolutionary"

    def _estimate(self, outline: Outline) -> Estimation[Fit]:
        measure = partial(_measure, self.signals, outline.counts, usable_constant(self.whole))
        portfolio, found = (yield from together({0: survey_portfolio(outline), 1: ask(measure)})).values()
        ratios = found.pop("ratios")
        spreads = {signal: found[signal.name] for signal in self.signals[1:] if found[signal.name].actual > 0}
        candidates = self._candidates(portfolio, spreads, outline.counts)
        work = {"linear": estimate_linear(portfolio)}
        if portfolio.varies:
            work["regression"] = ask(candidates.sum_regression)
        between, usual = None, portfolio.weight / portfolio.observations
        for signal, spread in spreads.items():
            if signal.name == HIGH_CAP:
                work["lags"] = ask(partial(sum_signal_lags, self.timeline, signal, spread.rate, usual))
                between = steadied_between(portfolio, spread.rate, spread.within, spread.between)
        found, notes, verdict = (yield from together(work)), self.notes, Verdict()
        linear: BuhlmannStraubFit = found["linear"]
        mean, constant = linear.collective_mean, linear.credibility_constant
        linear_only = (Component(self.signals[0], 1.0, max(constant, 1e-300), 1.0, mean),)
        plan = Plan(linear_only if math.isfinite(constant) else (), mean)
        if (sums := found.get("regression")) and sums.contracts >= FEWEST_CONTRACTS and sums.normal.any():
            shares, verdict = choose_shares(sums, min(candidates.constants[0, 0] / (constant or 1e-300), 1), self.most)
            plan = _plan_of(candidates, shares, sums.balance(shares) if portfolio.mean > 0 else 1.0)
        elif sums:
            cause = "Too few contracts have two periods or more to test a plan, so the premium is the linear one."
            notes += tuple(coded("simpler-model", cause))
        return EvolutionaryFit(
            portfolio=portfolio,
            notes=(*notes, *(() if verdict.share else linear.notes)),
            linear=linear,
            optimal_share=verdict.share,
            gain=verdict.gain,
            gain_standard_error=verdict.standard_error,
            _plan=plan,
            _timeline=self.timeline,
            _drift=found["lags"].drift() if "lags" in found else Drift(),
            _between=between,
            _least=ratios.least,
            _greatest=ratios.greatest,
        )

    def _candidates(self, portfolio: PortfolioSums, spreads: dict[Signal, Spread], counts: str | None) -> Candidates:
        rates = np.array([portfolio.mean, *(each.rate for each in spreads.values())])
        constants = np.outer([usable_constant(portfolio), *(each.constant for each in spreads.values())], _CONSTANTS)
        # The cost grows with the square of the candidates, so only the claims and the steadiest signal may fade.
        kinds = [(place, memory) for place in range(len(rates)) for memory in _memories(self.timeline)]
        places, memories = map(np.array, zip(*(kind for kind in kinds if kind[0] < 2 or kind[1] == 1), strict=True))
        signals, units = [self.signals[0], *spreads], np.append(level_of(portfolio), rates[1:])
        giant = _GIANT * average_weight(portfolio)
        return Candidates(signals, rates, units, places, memories, constants[places], giant, self.timeline, counts)


def _plan_of(candidates: Candidates, shares: Floats, scale: float) -> Plan:
    components, rates = [], candidates.rates * scale
    for place in np.argsort(-shares)[: np.count_nonzero(shares > 1e-6)]:
        kind, constant = divmod(place, len(_CONSTANTS))
        signal, memory = candidates.places[kind], candidates.memories[kind]
        figures = memory, candidates.constants[kind, constant], shares[place], rates[signal]
        components.append(Component(candidates.signals[signal], *map(float, figures)))
    return Plan(tuple(components), float(rates[0]))


def _survey(block: Block) -> Summaries:
    return Summaries(periods=list_keys(block), extent=measure_extent(as_function(None), block))


def _measure(signals: list[Signal], counts: str | None, constant: float, block: Block) -> Summaries:
    found = Summaries(ratios=Range.of(block.ratio))
    for signal in signals[1:]:
        found[signal.name] = Spread.of(block, signal.actual(block, counts), signal.weight(block), constant)
    return found


def _memories(timeline: Timeline) -> Floats:
    """One that never fades, and others from a quarter of the panel's span down to almost one period."""
    longest = max(timeline.span / timeline.step / 4, 2.0)
    count = min(math.ceil(math.log(longest / _SHORTEST_MEMORY, 6)), 3) + 1
    return frozen([1.0, *np.exp(-1 / np.geomspace(longest, _SHORTEST_MEMORY, count)).round(2)])
