"""The evolutionary model, and the passes that it asks for."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation, Summaries, ask, together
from fastcred.core.portfolio import summarise_portfolio
from fastcred.core.timeline import Timeline, list_keys
from fastcred.models.buhlmann_straub import estimate_linear
from fastcred.models.command_options import BUILT_IN
from fastcred.models.evolutionary.drift import Drift, sum_capped_lags
from fastcred.models.evolutionary.fit import EvolutionaryFit
from fastcred.models.learning.extent import measure_extent
from fastcred.models.learning.regression import Learnt, regress
from fastcred.models.learning.rule import Form, far_weight
from fastcred.models.learning.signals import CountLayers, Layers, rated_frequency
from fastcred.models.learning.sizes import level_of, measure_sizes
from fastcred.models.optimal.model import OptimalSemilinear
from fastcred.models.shared.fit import Fit
from fastcred.models.shared.functions import as_function
from fastcred.models.shared.model import Model
from fastcred.models.shared.portfolio import survey_portfolio
from fastcred.models.shared.sectors import SectorFit
from fastcred.support.arrays import Floats, frozen
from fastcred.support.errors import Note, coded

_FEWEST_PERIODS = 3
#: The quantiles of the claims at which layers meet, and the values of K as multiples of Bühlmann-Straub's.
_LEVELS, _CONSTANTS = (0.5, 0.9), np.array([1 / 16, 1 / 2, 4])
#: In periods: the shortest time in which a memory falls to 1 / e. It keeps a tenth from one period to the next.
_SHORTEST_MEMORY = 0.43
_CLAIM = as_function(None)


@dataclass(frozen=True, kw_only=True)
class Evolutionary(Model[EvolutionaryFit]):
    """Recent periods count for more and large claims for less, each as far as the data bear out.

    Each period is regressed on the contract's earlier ones, in real time. The number of claims is used too, where
    the panel has counts or single claims. `fit` estimates a period index unless it is told otherwise.

    Examples
    --------
    >>> import fastcred as fc
    >>> panel = fc.Panel(fc.simulate("motor", contracts=10_000))
    >>> latest, *_, oldest = fc.Evolutionary().fit(panel, factors=["usage", "age"]).age_weights()
    >>> bool(latest > oldest)
    True
    """

    command_options = BUILT_IN["evolutionary"]
    _estimates_index: ClassVar[bool] = True

    @staticmethod
    def _gather_sectors(fit: SectorFit[Any]) -> SectorFit[Any]:
        """All price the same period, even a sector whose histories end early."""
        whole = fit.whole
        if not isinstance(whole, EvolutionaryFit):
            return fit
        fits = (own._on(whole._timeline) if isinstance(own, EvolutionaryFit) else own for own in fit._fits)
        return replace(fit, _fits=tuple(fits))

    def _estimate(self, outline: Outline) -> Estimation[Fit]:
        counted = bool(outline.counts or outline.has_single_claims)
        first = {"portfolio": survey_portfolio(outline), "survey": ask(partial(_survey, counted, outline.counts))}
        portfolio, found = (yield from together(first)).values()
        if not outline.scale.ordered or len(found["periods"].latest) < _FEWEST_PERIODS:
            cause = "there are only two" if outline.scale.ordered else "these are labels with no order"
            fit = yield from OptimalSemilinear()._estimate(outline)
            note = Note(
                "simpler-model",
                f"Evolutionary credibility takes three ordered periods, and {cause}. The optimal premium stands in.",
            )
            return replace(fit, notes=(note, *fit.notes))
        extent, (timeline, notes) = found["extent"], Timeline.of(found["periods"], outline)
        second = {"linear": estimate_linear(portfolio), "sizes": measure_sizes(_CLAIM, portfolio, extent)}
        linear, sizes = (yield from together(second)).values()
        amounts = sizes.amount_layers(_CLAIM, _LEVELS, level_of(portfolio))
        layers: list[Layers] = [amounts]
        if counted and found["frequency"].mean > 0:
            layers.append(CountLayers(frozen(np.empty(0)), level_of(portfolio) / found["frequency"].mean))
        form = Form(
            layers=tuple(layers),
            constants=frozen(sizes.usable(linear.credibility_constant) * _CONSTANTS),
            memories=_memories(timeline),
            collective_mean=linear.collective_mean,
            floor=min(extent.ratio.least, 0.0),
            onset=extent.largest,
            reach=2 * extent.largest,
            ramp=sizes.typical / 10,
        )
        learnt, drift, between = Learnt(), Drift(), None
        if portfolio.varies:
            lags = partial(
                sum_capped_lags, timeline, amounts, portfolio.mean, portfolio.weight / portfolio.observations
            )
            third = {"rule": regress(form, linear, _CLAIM, outline, partial(_ages, timeline)), "lags": ask(lags)}
            regression, lag_sums = (yield from together(third)).values()
            drift = lag_sums.drift()
            if regression is None:
                notes += coded(
                    "simpler-model",
                    "Too few contracts have two periods or more to test a rule, so the premium is the linear one.",
                )
            else:
                learnt, between = regression.learn(), regression.between
        return EvolutionaryFit(
            portfolio=portfolio,
            notes=(*notes, *(() if learnt.verdict.share else linear.notes)),
            linear=linear,
            optimal_share=learnt.verdict.share,
            gain=learnt.verdict.gain,
            gain_standard_error=learnt.verdict.standard_error,
            _rule=learnt.rule if learnt.verdict.share else None,
            _timeline=timeline,
            _far_weight=far_weight(portfolio, extent.largest),
            _drift=drift,
            _between=between,
            _least=extent.ratio.least,
            _greatest=extent.ratio.greatest,
        )


def _survey(counted: bool, counts: str | None, block: Block) -> Summaries:
    found = Summaries(periods=list_keys(block), extent=measure_extent(_CLAIM, block))
    if counted:
        found["frequency"] = summarise_portfolio(block.with_ratio(rated_frequency(block, counts)))
    return found


def _ages(timeline: Timeline, block: Block) -> Floats:
    return (timeline.last - block.period) / timeline.step


def _memories(timeline: Timeline) -> Floats:
    """One that never fades, and others from a quarter of the panel's span down to almost one period."""
    longest = max(timeline.span / timeline.step / 4, 2.0)
    count = min(math.ceil(math.log(longest / _SHORTEST_MEMORY, 6)), 3) + 1
    return frozen([1.0, *np.exp(-1 / np.geomspace(longest, _SHORTEST_MEMORY, count))])
