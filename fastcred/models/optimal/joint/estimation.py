"""Fit the amounts alone, and then see how much the counts or the single claims improve on them."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation, ask, together
from fastcred.models.buhlmann_straub import credibility_constant
from fastcred.models.optimal.fit import OptimalSemilinearFit
from fastcred.models.optimal.joint.bases import AmountBasis
from fastcred.models.optimal.joint.fit import JointFit, Rating
from fastcred.models.optimal.joint.moments import MomentPass
from fastcred.models.optimal.joint.survey import ClaimSurvey, survey_claims
from fastcred.models.optimal.joint.tuning import Trial, try_pairs, try_regressions
from fastcred.models.optimal.moments import Extent, measure_extent
from fastcred.models.optimal.tuning import judge
from fastcred.models.shared.functions import ClaimFunction
from fastcred.support.arrays import Floats, frozen


def estimate_joint(
    amounts_alone: Estimation[OptimalSemilinearFit], target: ClaimFunction, outline: Outline
) -> Estimation[OptimalSemilinearFit | JointFit]:
    """Where the claims' detail cannot be used, the result is the fit to the amounts, with a note that says why."""
    steps = {"amounts": amounts_alone, "survey": survey_claims(outline), "extent": ask(partial(measure_extent, target))}
    amounts, survey, extent = (yield from together(steps)).values()
    if obstacle := _find_obstacle(amounts, survey):
        return _alone(amounts, obstacle, outline)
    linear, bases = amounts.linear, (AmountBasis(amounts.knots), *survey.bases)
    floor = amounts.floor - linear.collective_mean
    constants = _constants(amounts, survey, extent)
    moments = yield MomentPass(
        bases, outline.counts, target, linear.collective_mean, extent.lengths, constants, linear.credibility_constant
    )
    trials: list[Trial] = []
    for place, basis in enumerate(bases):
        if constants is None:
            trial = try_pairs(moments[place], extent.lengths, basis.family(), linear, floor)
        else:
            trial = try_regressions(moments[place], constants[place], basis.family(), linear, floor)
        if trial is None:
            return _alone(amounts, "too few contracts have two periods or more to test them", outline)
        trials.append(trial)
    rival = min(trials[0].linear_errors, trials[0].errors, key=np.sum)
    ratings = []
    for basis, trial in zip(survey.bases, trials[1:], strict=True):
        verdict = judge(trial.errors[:, None], rival)
        ratings.append(Rating(basis, trial.curves, verdict.share, verdict.gain, verdict.standard_error))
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
    note = f"The premium rests on the amounts alone. The {detail} are not used, because {obstacle}."
    return replace(amounts, notes=(*amounts.notes, note))


def _constants(amounts: OptimalSemilinearFit, survey: ClaimSurvey, extent: Extent) -> tuple[Floats, ...] | None:
    """The values of K to try for each basis, with the likeliest first. None if the weights are equal."""
    if extent.greatest[1] <= extent.least[1] * (1 + 1e-12):
        return None
    typical = math.exp(extent.log_weights / amounts.portfolio.contracts)
    for_counts = credibility_constant(survey.frequency.within_variance, survey.frequency.between_variance)
    linear, count = np.clip([amounts.linear.credibility_constant, for_counts], 1e-3 * typical, 1e3 * typical)
    for_amounts = frozen([linear, *(typical * 3.0 ** np.arange(-3.0, 4.0))])
    for_claims = frozen([count, count / 2, count * 2, count / 6, count * 6, linear, typical / 3, typical * 3])
    return (for_amounts, *[for_claims] * len(survey.bases))
