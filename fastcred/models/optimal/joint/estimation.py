"""Fit the amounts alone, and then see how much the counts or the single claims improve on them."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation, together
from fastcred.core.portfolio import usual_periods
from fastcred.models.learning.regression import Learnt, regress
from fastcred.models.learning.signals import ClaimLayers, CountLayers, Layers
from fastcred.models.learning.sizes import level_of
from fastcred.models.learning.tuning import FEWEST_CONTRACTS, Verdict
from fastcred.models.optimal.amounts import Groundwork
from fastcred.models.optimal.curves import FredholmCurves, RisingCurves, Shape
from fastcred.models.optimal.fit import OptimalSemilinearFit
from fastcred.models.optimal.joint.bases import Basis, ClaimBasis, CountBasis
from fastcred.models.optimal.joint.fit import JointFit
from fastcred.models.optimal.joint.rating import Rating
from fastcred.models.optimal.joint.survey import ClaimSurvey, survey_claims
from fastcred.models.optimal.pairs import Heights, PairMoments, balance_curves, tune_curves
from fastcred.support.arrays import Array, frozen
from fastcred.support.errors import Note
from fastcred_kernels.semilinear.features import sum_feature_pairs


def estimate_joint(
    amounts_alone: Estimation[Groundwork], outline: Outline
) -> Estimation[OptimalSemilinearFit | JointFit]:
    """Where the claims' detail cannot be used, the result is the fit to the amounts, with a note that says why."""
    ground, survey = (yield from together({"amounts": amounts_alone, "survey": survey_claims(outline)})).values()
    amounts: OptimalSemilinearFit = ground.fit
    if obstacle := _find_obstacle(amounts, survey):
        return _alone(amounts, obstacle, outline)
    work = {place: _rate(basis, ground, survey, outline) for place, basis in enumerate(survey.bases)}
    ratings = list((yield from together(work)).values())
    if None in ratings:
        return _alone(amounts, "too few contracts have two periods or more to test them", outline)
    # Rounding must not choose between two that are the same premium, as flat ones are.
    if len(ratings) > 1 and ratings[1].gain > ratings[0].gain + 1e-9:
        ratings.reverse()
    notes = survey.notes + (amounts.notes if ratings[0].share == 0 else ())
    return JointFit(portfolio=amounts.portfolio, notes=notes, amounts=amounts, _ratings=tuple(ratings))


def _find_obstacle(amounts: OptimalSemilinearFit, survey: ClaimSurvey) -> str | None:
    if not math.isfinite(amounts.floor):
        return "smoothing is off"
    if not amounts.portfolio.varies or len(amounts.knots) < 2:
        return "the target never varies"
    if not survey.bases or survey.frequency.mean == 0:
        return "they show no claim"
    rises = np.diff(amounts.target(amounts.knots))
    return None if (rises >= 0).all() and rises.any() else "the target does not rise with the claim"


def _alone(amounts: OptimalSemilinearFit, obstacle: str, outline: Outline) -> OptimalSemilinearFit:
    detail = " and ".join(["counts"] * bool(outline.counts) + ["single claims"] * outline.has_single_claims)
    note = Note(
        "simpler-model", f"The premium rests on the amounts alone. The {detail} are not used, because {obstacle}."
    )
    return replace(amounts, notes=(*amounts.notes, note))


def _rate(basis: Basis, ground: Groundwork, survey: ClaimSurvey, outline: Outline) -> Estimation[Rating | None]:
    evenness, work = ground.evenness, dict[str, Estimation[object]]()
    if evenness > 0:
        work["curves"] = _estimate_curves(basis, ground, outline.counts)
    if evenness < 1:
        work["layers"] = _estimate_layers(basis, ground, survey, outline)
    found = yield from together(work)
    if None in found.values():
        return None
    (curves, verdict), learnt = found.get("curves", (None, Verdict())), found.get("layers", Learnt())
    rule_share = (1 - evenness) * learnt.verdict.share
    return Rating(
        basis,
        curves,
        share=evenness * verdict.share + rule_share,
        gain=evenness * verdict.gain + (1 - evenness) * learnt.verdict.gain,
        standard_error=evenness * verdict.standard_error + (1 - evenness) * learnt.verdict.standard_error,
        rule=learnt.rule,
        rule_share=rule_share,
    )


def sum_basis_pairs(
    basis: Basis, amounts: OptimalSemilinearFit, lengths: Array, counts: str | None, block: Block
) -> PairMoments:
    """A pass, whose rival is the premium from amounts."""
    portfolio, (moments, slots) = amounts.portfolio, PairMoments.empty(basis.size, lengths, block)
    periods, target = usual_periods(portfolio), amounts.target.of(block) - amounts.collective_mean
    rival = amounts._steady_lifts(block.ratio, periods, periods * portfolio.weight / portfolio.observations)
    sum_feature_pairs(block.offsets, *basis.features(block, counts), target, rival, periods, slots, *moments.arrays)
    return moments


def _estimate_curves(
    basis: Basis, ground: Groundwork, counts: str | None
) -> Estimation[tuple[FredholmCurves, Verdict] | None]:
    amounts, family, portfolio = ground.fit, basis.family(), ground.fit.portfolio
    moments = yield partial(sum_basis_pairs, basis, amounts, ground.extent.lengths, counts)
    if moments.contracts < FEWEST_CONTRACTS:
        return None
    same, pairs, cross = moments.averages(np.eye(basis.size)[0], clipped=True)
    make = partial(
        RisingCurves,
        same,
        pairs,
        cross,
        unit=portfolio.weight / portfolio.observations,
        penalty=1.0,
        shape=Shape(amounts.floor - amounts.collective_mean, 1),
        steps=frozen(family.steps),
        plain=frozen(family.plain),
    )
    curves, verdict = tune_curves(
        moments,
        lambda penalties: make(roughness=frozen(np.tensordot(penalties, family.roughness, 1))),
        family.grid,
        usual_periods(portfolio),
        caution=1.0,  # with heavy tails, the best of many is otherwise mostly the luckiest
    )
    measure = partial(_measure_heights, basis, amounts, counts)
    return (yield from balance_curves(curves, moments, ground.extent, amounts.linear, measure)), verdict


def _measure_heights(
    basis: Basis, amounts: OptimalSemilinearFit, counts: str | None, curves: FredholmCurves, block: Block
) -> Heights:
    rating, totals = Rating(basis, curves, 1.0, 0.0, 0.0), block.experience.weight
    mass, rise = totals * rating.likeness(amounts, totals, block.lengths), amounts.collective_mean - amounts.floor
    return Heights.of(mass, rating.curve_lifts(block, counts) + rise, amounts._lifts(block) + rise)


def _estimate_layers(
    basis: Basis, ground: Groundwork, survey: ClaimSurvey, outline: Outline
) -> Estimation[Learnt | None]:
    amounts, plain = ground.fit, ground.form
    assert plain is not None
    worth = level_of(amounts.portfolio) / survey.frequency.mean
    own: Layers
    if isinstance(basis, ClaimBasis):
        own = ClaimLayers(frozen(basis.sizes[:: -max(len(basis.sizes) // 3, 1)][::-1]), worth)
    else:
        assert isinstance(basis, CountBasis)
        own = CountLayers(survey.count_edges, worth)
    form = replace(plain, layers=(*plain.layers, own))
    regression = yield from regress(form, amounts.linear, amounts.target, outline)
    if regression is None:
        return None
    layer = np.append([-1, 0], np.indices(form.shape)[2].ravel())
    of_amounts = (layer != 0) & (layer < plain.shape[2])
    rival = np.eye(len(layer))[0]
    if amounts._rule is not None:
        share = amounts._rule_share / (1 - ground.evenness)
        rival[layer < plain.shape[2]] += share * (amounts._rule.coefficients - rival[layer < plain.shape[2]])
    # The plainest rule reads the number of claims alone. φ of each claim has no place for the period's total.
    if isinstance(basis, ClaimBasis):
        return regression.against(rival).learn(allowed=~of_amounts, doubtful=layer > plain.shape[2])
    return regression.against(rival).learn(doubtful=of_amounts)
