"""Estimate the optimal premium from amounts alone: by curves where weights are equal, and by layers where not."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation, ask, on, together
from fastcred.core.portfolio import usual_periods
from fastcred.models.buhlmann_straub import BuhlmannStraubFit, estimate_linear
from fastcred.models.learning.errors import steadied_between
from fastcred.models.learning.extent import Extent, measure_extent
from fastcred.models.learning.regression import Learnt, regress
from fastcred.models.learning.rule import Form, far_weight
from fastcred.models.learning.sizes import Sizes, level_of, measure_sizes
from fastcred.models.learning.tuning import FEWEST_CONTRACTS, Verdict
from fastcred.models.optimal.curves import FredholmCurves, Shape
from fastcred.models.optimal.fit import OptimalSemilinearFit
from fastcred.models.optimal.knots import choose_knots
from fastcred.models.optimal.pairs import Heights, balance_curves, sum_hat_pairs, tune_curves
from fastcred.models.shared.cautions import idle_cap
from fastcred.models.shared.functions import ClaimFunction, as_function
from fastcred.models.shared.observables import as_observable
from fastcred.models.shared.portfolio import survey_portfolio
from fastcred.support.arrays import Floats, frozen
from fastcred.support.errors import DataError, Note

_PENALTIES = 10.0 ** np.arange(0.0, -8.0, -1.0)
#: The quantiles of the claims at which layers meet, and the values of K as multiples of Bühlmann-Straub's.
_LEVELS, _CONSTANTS = (0.1, 0.6, 0.96), 5.0 ** np.arange(-2.0, 2.0)
MOST_EDGES = 16
_UNTESTED = Note(
    "simpler-model", "Too few contracts have two periods or more to test a curve, so the premium is the linear one."
)


@dataclass(frozen=True)
class Choices:
    target: ClaimFunction
    knots: int | tuple[float, ...] | None
    penalty: float | None
    smoothing: bool


@dataclass(frozen=True, eq=False)
class Groundwork:
    """The fit to the amounts, and what a fit to counts or single claims takes over from it."""

    fit: OptimalSemilinearFit
    extent: Extent
    #: The share of the estimator for equal weights. The layers have a form if it is below 1.
    evenness: float
    form: Form | None


def estimate_amounts(choices: Choices, outline: Outline) -> Estimation[Groundwork]:
    target = choices.target
    first = {
        "portfolio": on(target.applied_to, survey_portfolio(outline)),
        "extent": ask(partial(measure_extent, target)),
    }
    portfolio, extent = (yield from together(first)).values()
    evenness, unit = extent.evenness(portfolio), portfolio.weight / portfolio.observations
    ends = frozen(sorted({extent.ratio.least, extent.ratio.greatest}))
    rising = _rises(target, extent)
    # Small claims foretell large ones, so a target that rises is forecast from layers of the claim itself.
    layered = as_function(None) if rising else target
    second: dict[str, Estimation[object]] = {"linear": on(target.applied_to, estimate_linear(portfolio))}
    if evenness > 0:
        second["knots"] = choose_knots(choices.knots, choices.smoothing, extent, unit, outline.claims)
    if evenness < 1:
        second["sizes"] = measure_sizes(layered, portfolio, extent)
    found = yield from together(second)
    linear: BuhlmannStraubFit = found["linear"]
    form = _lay_out(choices, linear, extent, layered, found["sizes"]) if evenness < 1 else None
    knots = found.get("knots", ends)
    if form is not None and evenness == 0 and rising:
        inner = form.layers[0].edges * found["sizes"].ratio_per_edge(unit)
        least, greatest = extent.ratio.least, extent.ratio.greatest
        bends = choices.knots if isinstance(choices.knots, tuple) else inner.tolist()
        knots = frozen(sorted({least, greatest, *(bend for bend in bends if least < bend < greatest)}))
    fit = OptimalSemilinearFit(
        portfolio=portfolio,
        target=target,
        linear=linear,
        knots=knots,
        _curves=None,
        penalty=0.0,
        optimal_share=0.0,
        gain=0.0,
        gain_standard_error=0.0,
        floor=extent.target.least if choices.smoothing else -math.inf,
        _top_slope=_top_slope(target, knots),
        _far_weight=far_weight(portfolio, extent.largest),
        _minds_weight=True,
    )
    if portfolio.varies and len(knots) > 1:
        fit = yield from _improve(fit, choices, extent, evenness, form, outline)
    idle = idle_cap(as_observable(target), extent.ratio.greatest)
    notes = (*filter(None, [idle]), *fit.notes, *(() if fit.optimal_share else linear.notes))
    return Groundwork(replace(fit, notes=notes), extent, evenness, form)


def _top_slope(target: ClaimFunction, knots: Floats) -> float:
    if len(knots) < 2:
        return 0.0
    lower, upper = target(knots[-2:])
    slope = float((upper - lower) / (knots[-1] - knots[-2]))
    return slope if math.isfinite(slope) else float(np.nan_to_num(slope))


def _lay_out(choices: Choices, linear: BuhlmannStraubFit, extent: Extent, layered: ClaimFunction, sizes: Sizes) -> Form:
    portfolio, constant = linear.portfolio, sizes.usable(linear.credibility_constant)
    levels = np.array(_LEVELS)
    if isinstance(choices.knots, int):
        levels = 1 / (1 + np.exp(-np.linspace(-3, 5, min(choices.knots, MOST_EDGES) + 2)[1:-1]))
    layers = sizes.amount_layers(layered, levels, level_of(portfolio))
    if isinstance(choices.knots, tuple) and layered.is_identity:
        given = np.unique([knot for knot in choices.knots if 0 < knot < extent.ratio.greatest])
        given = given[np.linspace(0, len(given) - 1, min(len(given), MOST_EDGES)).round().astype(int)]
        layers = replace(layers, edges=frozen(given / sizes.ratio_per_edge(portfolio.weight / portfolio.observations)))
    return Form(
        layers=(layers,),
        constants=frozen(constant * (_CONSTANTS if choices.smoothing else np.ones(1))),
        memories=frozen([1.0]),
        collective_mean=linear.collective_mean,
        floor=min(extent.target.least, 0.0),
        onset=0.0,
        reach=2 * max(constant, sizes.large),
        ramp=sizes.typical / 10,
    )


def _improve(
    fit: OptimalSemilinearFit, choices: Choices, extent: Extent, evenness: float, form: Form | None, outline: Outline
) -> Estimation[OptimalSemilinearFit]:
    """The linear fit, with curves and layers as far as they forecast better."""
    work: dict[str, Estimation[object]] = {}
    if evenness > 0:
        work["curves"] = _estimate_curves(fit, choices, extent)
    if form is not None:
        work["layers"] = regress(form, fit.linear, fit.target, outline)
    found = yield from together(work)
    if None in found.values():
        return replace(fit, notes=(_UNTESTED,))
    curves, verdict = found.get("curves", (None, Verdict()))
    learnt = Learnt()
    if form is not None:
        learnt = found["layers"].learn(choices.penalty) if choices.smoothing else found["layers"].solve_plainly()
    # A small book says little of the ends of a curve, so some of the linear premium always stays.
    most = 1 / (1 + 3 / math.sqrt(fit.portfolio.contracts)) if choices.smoothing else 1.0
    layer_share = (1 - evenness) * min(learnt.verdict.share, most) if learnt.rule else 0.0
    return replace(
        fit,
        notes=() if choices.smoothing or curves is None else _check_table(curves),
        _curves=curves,
        _rule=learnt.rule,
        _between=found["layers"].between if form is not None else _capped_between(fit, curves),
        _rule_share=layer_share,
        penalty=learnt.penalty if curves is None else curves.penalty,
        optimal_share=evenness * min(verdict.share, most) + layer_share,
        gain=evenness * verdict.gain + (1 - evenness) * learnt.verdict.gain,
        gain_standard_error=evenness * verdict.standard_error + (1 - evenness) * learnt.verdict.standard_error,
    )


def _estimate_curves(
    fit: OptimalSemilinearFit, choices: Choices, extent: Extent
) -> Estimation[tuple[FredholmCurves, Verdict] | None]:
    portfolio, ones = fit.portfolio, np.ones(len(fit.knots))
    moments = yield partial(sum_hat_pairs, fit.knots, fit.target, fit.linear, extent.lengths)
    periods, unit = usual_periods(portfolio), portfolio.weight / portfolio.observations
    same, pairs, cross = moments.averages(ones, clipped=choices.smoothing)
    if not choices.smoothing:
        plain = FredholmCurves(same, pairs, cross, unit, 0.0, None)
        try:
            _, verdict = tune_curves(moments, lambda _: plain, np.ones((1, 1)), periods, 0.0)
        except DataError:  # other lengths of history may have a solution still
            verdict = Verdict()
        return plain, replace(verdict, share=1.0)
    if moments.contracts < FEWEST_CONTRACTS:
        return None
    shape = Shape(fit.floor - fit.collective_mean, _direction(fit.target(fit.knots)))
    # A penalty weaker than a tenth of an observation lets a single claim make a spike.
    grid = _PENALTIES[portfolio.observations * _PENALTIES >= 0.1] if choices.penalty is None else [choices.penalty]
    curves, verdict = tune_curves(
        moments,
        lambda penalty: FredholmCurves(same, pairs, cross, unit, float(penalty[0]), shape),
        np.c_[grid],
        periods,
        0.0,
    )
    return (yield from balance_curves(curves, moments, extent, fit.linear, partial(_measure_heights, fit))), verdict


def _capped_between(fit: OptimalSemilinearFit, curves: FredholmCurves) -> float | None:
    """From the moments of the claims capped where nine tenths of those above the least have stopped."""
    margins = curves.same.sum(axis=1)
    if not (fit.target.is_identity and margins[1:].sum() > 0):
        return None
    cap = np.interp(0.9, np.cumsum(margins[1:]) / margins[1:].sum(), fit.knots[1:])
    mean = float(margins @ np.minimum(fit.knots, cap))
    gaps = np.minimum(fit.knots, cap) - mean
    between, variance = float(gaps @ curves.pairs @ gaps), float(gaps @ curves.same @ gaps)
    return steadied_between(fit.portfolio, mean, (variance - between) * curves.unit, between)


def _measure_heights(fit: OptimalSemilinearFit, curves: FredholmCurves, block: Block) -> Heights:
    trial = replace(fit, _curves=curves)
    mass, rise = (
        block.experience.weight * trial._likeness(block.experience.weight, block.lengths),
        fit.collective_mean - fit.floor,
    )
    return Heights.of(mass, trial._curve_lifts(block) + rise, trial._linear_lifts(block) + rise)


def _rises(target: ClaimFunction, extent: Extent) -> bool:
    if target.is_identity:
        return True
    least, greatest = extent.ratio.least, extent.ratio.greatest
    places = np.union1d(np.linspace(0, 1, 65), 0.7 ** np.arange(1, 60))
    return _direction(target(least + (greatest - least) * places)) == 1


def _direction(heights: Floats) -> int:
    rises = np.diff(heights[np.isfinite(heights)])
    if not rises.any():  # the target varies, so it does so between these ratios
        return 0
    return 1 if (rises >= 0).all() else -1 if (rises <= 0).all() else 0


def _check_table(curves: FredholmCurves) -> tuple[str, ...]:
    margins = curves.same.sum(axis=1)
    if not margins.all():
        raise DataError(
            f"With smoothing off, knot number {margins.argmin() + 1} has no equation: no contract of two "
            "periods or more has a ratio next to it. Leave that knot out, or leave smoothing on."
        )
    lowest = np.linalg.eigvalsh(curves.pairs / np.sqrt(np.outer(margins, margins)))[0]
    if lowest > -1e-12:
        return ()
    return (
        Note(
            "odd-covariance",
            f"The observed table of pairs is not positive semidefinite (its least scaled eigenvalue is {lowest:.3g}), "
            "so no portfolio has exactly this table. Premiums follow its noise, and long histories may have none.",
        ),
    )
