"""Say in plain words which differences in a backtest are real."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from fastcred.evaluation.bands import FEWEST_CONTRACTS
from fastcred.evaluation.candidates import MEAN, REFERENCE
from fastcred.evaluation.scoring import DEVIANCE, ERROR, GINI, Scores
from fastcred.support.wording import first_few, percent

_ROUNDING = 1e-9
SCORE_NAMES = {ERROR: "squared error", DEVIANCE: "deviance"}


def noise_limit(scores: Scores) -> float:
    """How many standard errors hold 95% of chance differences."""
    return float(stdtrit(scores.contracts - 1, 0.975)) if scores.contracts >= FEWEST_CONTRACTS else np.inf


def _beyond_noise(scores: Scores, gap: float, error: float, rounding: float = 0.0) -> bool:
    return scores.contracts >= FEWEST_CONTRACTS and bool(abs(gap) > noise_limit(scores) * error + rounding)


def compare(scores: Scores, first: int, second: int, metric: int = ERROR) -> str:
    """The first candidate's squared error or deviance beside the second's: "same", "noise", "better" or "worse"."""
    gap, error = scores.error_gap(first, second, metric)
    # The second term is for forecasts so good that their errors are themselves rounding.
    rounding = _ROUNDING * scores.values[metric, second] + (1e-14 * scores.total.claims / scores.total.weight) ** 2
    if abs(gap) <= rounding and not error > rounding:
        return "same"
    if not _beyond_noise(scores, gap, error):
        return "noise"
    return "better" if gap < 0 else "worse"


def leading_metric(scores: Scores, *places: int) -> int:
    """The deviance, which one large claim sways less, if these candidates have one."""
    return DEVIANCE if (scores.values[DEVIANCE, list(places)] > 0).all() else ERROR


def state_gap(scores: Scores, own: int, rival: int, called: str) -> str:
    """The end of a sentence on how one candidate's leading score compares with a rival's."""
    metric = leading_metric(scores, own, rival)
    outcome, base, score = compare(scores, own, rival, metric), scores.values[metric, rival], SCORE_NAMES[metric]
    if outcome == "same":
        return f"the same {score} as {called}."
    if not base > 0:
        return f"more {score} than {called}, which had none."
    gap, error = scores.error_gap(own, rival, metric)
    if scores.contracts < FEWEST_CONTRACTS:
        return f"{_less(gap / base)} {score} than {called}."
    reach = noise_limit(scores) * error
    low, high = sorted((max(gap - reach, -base), gap + reach), key=abs)
    sure = "may be only noise" if outcome == "noise" else "is more than noise"
    interval = f"the 95% interval runs from {_less(low / base)} to {_less(high / base)}"
    return f"{_less(gap / base)} {score} than {called}. That {sure}: {interval}."


def _less(change: float) -> str:
    size = abs(100 * change)
    return f"{float(f'{size:.{3 if size >= 1 else 2}g}'):,g}% {'less' if change < 0 else 'more'}"


def put_in_words(scores: Scores, names: Sequence[str], *, has_cap: bool) -> list[str]:
    """The advice, and then a sentence for each model."""
    sentences = [_advise(scores, names)]
    sentences += [_describe(scores, names, place) for place in range(len(names)) if place != REFERENCE]
    sentences += _unfair_sizes(scores, names)
    return sentences + dominance(scores, has_cap=has_cap)


def dominance(scores: Scores, *, has_cap: bool) -> list[str]:
    """A sentence if one contract swamps the rest."""
    if scores.largest_share <= 0.25:
        return []
    return [
        f"One contract holds {scores.largest_share:.0%} of the squared error, so that score says little about "
        "the rest. Look at the deviance and the Gini index too, "
        + (
            "and at any scores on capped claims."
            if has_cap
            else "or cap the claims: with claim_cap, or a capped target."
        )
    ]


def _advise(scores: Scores, names: Sequence[str]) -> str:
    errors, reference = scores.values[ERROR], names[REFERENCE]
    if scores.contracts < FEWEST_CONTRACTS:
        return "Too few contracts were forecast to tell any difference from noise."
    order = np.argsort(errors, kind="stable").tolist()
    winners = [place for place in order if compare(scores, place, REFERENCE) == "better"]
    if not winners:
        advice = f"On squared error, no model beats {reference} by more than noise"
        earns_its_keep = compare(scores, MEAN, REFERENCE) == "worse"
        advice += "." if earns_its_keep else ", and it does not clearly beat the portfolio mean."
        for place in order:
            if better := [name for name, judged in side_findings(scores, place).items() if judged == "better"]:
                return f"{advice} But {names[place]} beats it on the {' and the '.join(better)}."
        return f"{advice} This test gives no reason to leave it." if earns_its_keep else advice
    best = winners[0]
    if errors.min() < errors[best] * (1 - _ROUNDING):
        advice = f"Of the models that beat {reference} by more than noise, {names[best]} forecasts best."
    else:
        advice = f"The best forecasts are those of {names[best]}, which beats {reference} by more than noise."
    others = [place for place in order if place not in (best, REFERENCE)]
    if close := [names[place] for place in others if compare(scores, best, place) != "better"]:
        advice += f" This test cannot tell it from: {first_few(close, 4)}."
    free = scores.total.negatives[best] + scores.total.zeros[best]
    if free and not scores.total.negatives[-1]:
        advice += f" But it charges nothing, or less, in {free:,} of its forecasts."
    if scores.by_size.is_off[best, scores.by_size.size > 0].any():
        advice += " It is not fair to contracts of every size."
    return advice


def _unfair_sizes(scores: Scores, names: Sequence[str]) -> list[str]:
    """A sentence for each model that is off in some band. The mean does not claim to tell contracts apart."""
    bands, sentences = scores.by_size, []
    for place in range(REFERENCE, len(names)):
        ratios, errors, verdicts = bands.actual_over_expected[place], bands.standard_error[place], bands.verdicts[place]
        if found := [
            f"{bands.names[band]} {verdicts[band]}, at {ratios[band]:.1%} ± {errors[band]:.1%}"
            for band in np.flatnonzero(bands.is_off[place])
        ]:
            sentences.append(
                f"{names[place]} is off by size of contract, beyond noise. Actual over expected is "
                f"{bands.overall[place]:.1%} for all with a history, and these bands stand apart: {'; '.join(found)}."
            )
    return sentences


def _describe(scores: Scores, names: Sequence[str], place: int) -> str:
    outcome, base = compare(scores, place, REFERENCE), scores.values[ERROR, REFERENCE]
    if outcome == "same":
        return f"{names[place]} has the same squared error as {names[REFERENCE]}."
    gap, error = scores.error_gap(place, REFERENCE)
    size = ""
    if base > 0:
        size = f"{percent(abs(gap) / base)} " + (f"± {percent(error / base)} " if np.isfinite(error) else "")
    ending = "that may be only noise" if outcome == "noise" else "that is more than noise"
    told = f"{names[place]} has {size}{'less' if gap < 0 else 'more'} squared error than {names[REFERENCE]}: {ending}."
    others = [f"{name} is {judged}" for name, judged in side_findings(scores, place).items() if judged != outcome]
    return told + (f" Beyond noise, its {' and its '.join(others)}." if others else "")


def side_findings(scores: Scores, place: int) -> dict[str, str]:
    """The other scores that differ from the reference's by more than noise. Large claims drown them less."""
    found = {}
    for metric, name, sign in ((DEVIANCE, "deviance", -1), (GINI, "Gini index", 1)):
        gain = sign * (scores.values[metric, place] - scores.values[metric, REFERENCE])
        rounding = _ROUNDING * (scores.values[metric, REFERENCE] if metric == DEVIANCE else 1.0)
        if _beyond_noise(scores, gain, scores.standard_errors[metric, place], rounding):
            found[name] = "better" if gain > 0 else "worse"
    return found
