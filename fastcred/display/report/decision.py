"""What a report opens with: the model's gain, how sure that is, and what needs a look."""

import re

from fastcred.display.report import layout, premiums
from fastcred.display.report.evidence import Evidence
from fastcred.evaluation import verdict
from fastcred.evaluation.bands import FEWEST_CONTRACTS
from fastcred.evaluation.breakdown import Breakdown
from fastcred.evaluation.candidates import MEAN, ON_THE_TARIFF, REFERENCE
from fastcred.evaluation.checks import DRIFT
from fastcred.evaluation.result import Backtest
from fastcred.evaluation.scoring import ERROR
from fastcred.models.shared.fit import Fit
from fastcred.support.markup import Html, bullets, join, tag
from fastcred.support.wording import count_of, first_few, reread

_MOST_NOTES = 5
#: A large portfolio shows an imbalance too small to matter.
_LEAST_IMBALANCE = 0.02


def opening(found: Evidence) -> Html:
    headline, sentences = _gain(found)
    looks = list(map(_without_code, _needs_a_look(found)))
    return join(
        tag("h2", headline),
        *(tag("p", text) for text in (*sentences, " ".join(premiums.in_brief(found))) if text),
        tag("h3", "What needs a look"),
        bullets(looks) or tag("p", "Nothing that this report checks."),
    )


def _without_code(text: str) -> str:
    """Without the later sentences that speak of options. The sections below have them."""
    first, *others = re.split(r"(?<=[.?]) (?=[A-Z])", text)
    return " ".join([first, *(each for each in others if not re.search(r"--[a-z]|\w=|\w_\w|\w\(", each))])


def _gain(found: Evidence) -> tuple[str, list[str]]:
    backtest, own = found.backtest, found.own
    if isinstance(backtest, str):
        return "This model is untested", [f"There is no backtest. {backtest}"]
    if own is None:
        told = "The backtest does not include it, so what follows is about other models."
        return "This model is untested", [told, backtest._sentences()[0]]
    scores, names = backtest._scores, backtest._names
    rival, called = (MEAN, "the portfolio mean") if own == REFERENCE else (REFERENCE, "Bühlmann-Straub")
    called = f"plain {called}" if ON_THE_TARIFF in names and own != REFERENCE else called
    periods = f"period{'s' if len(backtest.periods) > 1 else ''} {first_few(backtest.periods, 5)}"
    sentences = [
        f"It forecast {periods} from earlier periods alone, with {verdict.state_gap(scores, own, rival, called)}"
    ]
    if scores.contracts < FEWEST_CONTRACTS:
        return "Too few contracts to judge this model", sentences
    metric = verdict.leading_metric(scores, own, rival)
    if metric != ERROR and (judged := verdict.compare(scores, own, rival)) in ("better", "worse"):
        sentences[0] += f" Its squared error is {judged}, beyond noise."
    if backtest._challenger == own:
        sentences.insert(0, backtest._against_rates("this model"))
    if ON_THE_TARIFF in names and (tariff := names.index(ON_THE_TARIFF)) != own != REFERENCE:
        sentences.append(f"It had {verdict.state_gap(scores, own, tariff, 'Bühlmann-Straub on the same tariff')}")
    headline = {
        "better": f"This model forecasts better than {called}",
        "worse": f"This model forecasts worse than {called}",
        "noise": f"The backtest cannot tell this model from {called}",
        "same": f"This model forecasts just as {called} does",
    }
    return headline[verdict.compare(scores, own, rival, metric)], sentences


def _needs_a_look(found: Evidence) -> list[str]:
    looks = []
    if isinstance(found.backtest, Backtest) and found.own is not None:
        looks += _of_backtest(found.backtest, found.own)
    checks = found.assumptions.checks
    failed = [check for check in checks if check.outcome == "failed" and check.name not in found.allowed_for]
    looks += [f"The check of a {check.name} failed. {check.message}" for check in failed]
    if DRIFT in found.allowed_for and found.assumptions.has_trend and not _looks_ahead(found.fit):
        looks.append("Claims drift, and premiums are at the last period's level. If that will go on, give a trend.")
    if isinstance(found.breakdown, Breakdown):
        looks += _of_breakdown(found.breakdown)
    looks += [*found.warnings, *map(reread, found.fit.notes[:_MOST_NOTES])]
    if more := len(found.fit.notes[_MOST_NOTES:]):
        looks.append(f"The fit has {count_of(more, 'more note')}, under Model.")
    if untested := [f"a {check.name}" for check in checks if check.outcome == "untested"]:
        looks.append(f"The data cannot confirm {' or '.join(untested)}. See Assumptions.")
    return looks


def _looks_ahead(fit: Fit) -> bool:
    index = fit._tariff.index if fit._tariff else None
    return index is not None and bool(index.growth or index.keys[-1] >= index.timeline.priced)


def _of_backtest(backtest: Backtest, own: int) -> list[str]:
    scores, looks = backtest._scores, []
    if scores.contracts < FEWEST_CONTRACTS:
        return []
    metric = verdict.leading_metric(scores, *range(len(backtest._names)))
    order = scores.values[metric].argsort(kind="stable").tolist()
    if rivals := [place for place in order if verdict.compare(scores, place, own, metric) == "better"]:
        gap = verdict.state_gap(scores, rivals[0], own, "this one")
        looks.append(f"Another model did better: {backtest._names[rivals[0]]} had {gap}")
    elif own != REFERENCE and verdict.compare(scores, own, MEAN, metric) != "better":
        looks.append("The model does not clearly beat one premium for all, the portfolio mean.")
    if (free := scores.total.negatives[own] + scores.total.zeros[own]) and not scores.total.negatives[-1]:
        looks.append(f"The model charged nothing, or less, in {free:,} of its forecasts.")
    return looks + verdict.dominance(scores, has_cap=backtest.capped is not None)


def _of_breakdown(breakdown: Breakdown) -> list[str]:
    looks, periods = [], breakdown.by_period
    where = "In the backtest" if breakdown.out_of_sample else "In sample"
    (overall,), (error,) = periods.overall, periods.overall_error
    if periods.forecasts.max() >= FEWEST_CONTRACTS and abs(overall - 1) > max(2 * error, _LEAST_IMBALANCE):
        looks.append(f"{where}, claims were {overall:.1%} of those expected, ± {error:.1%}.")
    for title, bands in breakdown.titled():
        off = zip(bands.names, bands.actual_over_expected[0], bands.is_off[0], strict=True)
        if apart := [f"{layout.short(name, 40)} at {ratio:.1%}" for name, ratio, is_off in off if is_off]:
            looks.append(
                f"{where}, actual over expected is uneven by {title}: {first_few(apart, 4)}, "
                f"against {bands.overall[0]:.1%} for the whole."
            )
    return looks
