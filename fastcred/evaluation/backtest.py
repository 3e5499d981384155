"""Forecast each of the last periods from those before it, and compare the models."""

from dataclasses import replace
from functools import partial, reduce
from numbers import Integral
from typing import Any, NamedTuple

from fastcred.core.outline import AGAINST, Needs, Outline
from fastcred.core.passes import Estimation, ask, on, run, together
from fastcred.core.period_totals import MOST_LISTED, PeriodTotals, list_periods
from fastcred.core.portfolio import PortfolioSums, TooLittleData, summarise_portfolio
from fastcred.evaluation.candidates import MEAN, REFERENCE, Candidate, Models, line_up
from fastcred.evaluation.checks import Assumptions, check_assumptions
from fastcred.evaluation.forecasts import list_forecasts, with_rates
from fastcred.evaluation.holdout import Holdout, fit_before
from fastcred.evaluation.result import Backtest
from fastcred.evaluation.scoring import score
from fastcred.evaluation.target import Target
from fastcred.models.shared.model import Columns, Factors
from fastcred.panel import Panel, store_of
from fastcred.support.errors import DataError, Note, code_of, warn_of
from fastcred.support.wording import count_of
from fastcred.tariff.development import Development
from fastcred.tariff.estimation import start_tariff
from fastcred.tariff.options import FitOptions

_USUAL_PERIODS = 3
#: The code of a fault that makes the scores themselves wrong.
_FLATTERING = "factor-follows-claim"
#: Every model needs two periods to tell the variance within contracts from that between them.
_LEAST_HISTORY = 2


def backtest(
    panel: Panel,
    models: Models = None,
    *,
    periods: int | None = None,
    by: Columns = None,
    factors: Factors = None,
    index: Any = None,
    trend: float | str | None = None,
    claim_cap: float | None = None,
    development: Any = None,
    exclude: Any = None,
    against: str | None = None,
) -> Backtest:
    """Forecast each of the last periods from those before it, and score the forecasts.

    Parameters
    ----------
    panel
        The claims histories, with three periods or more.
    models
        Models to compare with the portfolio mean, Bühlmann-Straub and the optimal premium: a list, or a dict
        from names to models. A pair (model, options) has its own factors, index, trend or claim_cap. If they
        have a target, it must be the same, and all are scored against it.
    periods
        How many of the last periods to forecast. By default three, or as many of them as the data allows.
    by
        A column of sectors. Each model but the mean is then also tested with a fit for each sector.
    factors, index, trend, claim_cap
        As for `fit`. Every model gets them but the mean and plain Bühlmann-Straub, from which gains are measured.
        Relativities and an estimated index come from the earlier periods alone.
    development, exclude
        As for `fit`, and for every model. A forecast is scaled by its period's share, and an excluded period is not
        forecast.
    against
        A column of the rates that were charged, or of other forecasts, per unit of weight. In each period they are
        scaled to the total of the first model given, and compared with it.

    Returns
    -------
    Backtest
        The scores, their uncertainty and the checks of the models' assumptions.

    Examples
    --------
    >>> import fastcred as fc
    >>> panel = fc.Panel(fc.simulate("lognormal", contracts=5000))
    >>> fc.backtest(panel).scores["squared_error"].idxmin()
    'optimal'
    """
    options = FitOptions.of(
        by=by, factors=factors, index=index, trend=trend, claim_cap=claim_cap, development=development, exclude=exclude
    )
    return run_backtest(panel, models, periods, options, against=against)


def run_backtest(
    panel: Panel,
    models: Models,
    periods: int | None,
    options: FitOptions,
    *,
    in_full: bool = False,
    against: str | None = None,
) -> Backtest:
    """`in_full` adds the evolutionary premium, as the command and the report do."""
    store = store_of(panel)
    if periods is not None and (isinstance(periods, bool) or not isinstance(periods, Integral) or periods < 1):
        raise DataError(f"periods is {periods!r}. Give how many of the last periods to forecast, such as 3.")
    candidates, target, featured = line_up(models, options, store.outline().counts, in_full=in_full)
    target.observable.require(store.outline())
    if not store.scale.ordered:
        raise TooLittleData(
            f"The labels in column {store.settings.roles.period!r} have no order, so a backtest cannot tell the "
            "past from the future. Give periods as numbers or dates."
        )
    rates = Needs(numbers=() if against is None else (f"{AGAINST}{against}",))
    dataset = store.dataset(reduce(Needs.union, (candidate.needs for candidate in candidates), rates))
    estimation = _estimate(dataset.outline, candidates, target, periods, options, against and (featured, str(against)))
    result, holdouts = run(estimation, dataset.make_pass)
    result = replace(result, _list_forecasts=partial(list_forecasts, holdouts, dataset.make_pass))
    warn_of(note for note in result.notes if code_of(note) == _FLATTERING)
    if not (options := replace(options, development=(), exclude=())).has_tariff:
        return result
    note = f"Every model but {candidates[MEAN].name} and {candidates[REFERENCE].name} has {options.describe()}."
    return replace(result, notes=(note, *result.notes))


class Survey(NamedTuple):
    development: Development | None
    #: Of the target in all rows, as they are.
    portfolio: PortfolioSums
    #: Those that are not excluded.
    periods: PeriodTotals
    #: The checks of the models' assumptions, still to be run. They allow for the share of claims that is known.
    checking: Estimation[Assumptions]


def survey(target: Target, options: FitOptions, outline: Outline) -> Estimation[Survey]:
    tariff = yield from start_tariff(options.shares_only, outline, None)
    known = partial(on, tariff.applied_to(outline).rescaled) if tariff.development else lambda estimation: estimation
    passes = {"portfolio": known(on(target.applied_to, ask(summarise_portfolio)))}
    passes["periods"] = known(on(target.applied_to, ask(list_periods)))
    if tariff.development:
        passes["as they are"] = on(target.applied_to, ask(summarise_portfolio))
    portfolio, periods, *raw = (yield from together(passes)).values()
    checking = known(on(target.applied_to, check_assumptions(portfolio, periods, outline.scale)))
    return Survey(tariff.development, raw[0] if raw else portfolio, periods, checking)


def _estimate(
    outline: Outline, candidates: list[Candidate], target: Target, wanted: int | None, options: FitOptions, against: Any
) -> Estimation[tuple[Backtest, list[Holdout]]]:
    known, portfolio, periods, checking = yield from survey(target, options, outline)
    held = _choose(periods, wanted)
    work: dict[Any, Estimation[Any]] = {period: fit_before(period, candidates, outline) for period in held}
    work["checks"] = checking
    found = yield from together(work)
    holdouts, notes = [], []
    for period in held:
        failure = next((fit for fit in found[period] if isinstance(fit, TooLittleData)), None)
        if failure is None:
            holdouts.append(Holdout(period, candidates, found[period], outline, target, known))
        elif period == held[-1]:
            raise failure
        elif wanted is not None:
            raise TooLittleData(f"{failure} Or forecast fewer than {wanted} periods.")
        else:
            notes.append(f"Period {outline.scale.label(period)} was left out: {failure}")
    notes += _notes_of_fits(holdouts)
    if against:
        holdouts = yield from with_rates(holdouts, *against)
        candidates = list(holdouts[0].candidates)
    caps = [fit.claim_cap for fit in holdouts[0].fits if fit.claim_cap]
    work = {cap: score([replace(each, cap=cap) for each in holdouts]) for cap in (None, *caps[:1])}
    scores, *on_capped = (yield from together(work)).values()
    if scores.total.rows < 0.02 * len(holdouts) * portfolio.contracts:
        notes.append(
            f"The periods forecast hold only {count_of(scores.total.rows, 'row')}. If the periods are dates that "
            "differ by contract, group them with period_unit (--period-unit)."
        )
    *premiums, ratios = scores.total.negatives
    notes += [
        f"{candidate.name} gave {count_of(count, 'negative premium')}, though no ratio forecast was negative."
        for candidate, count in zip(candidates, premiums, strict=True)
        if count and not ratios
    ]
    notes += [
        f"{candidate.name} gave {count_of(count, 'premium')} of zero."
        for candidate, count in zip(candidates, scores.total.zeros, strict=True)
        if count and scores.total.claims > 0
    ]
    result = Backtest(
        periods=tuple(outline.scale.label(holdout.period) for holdout in holdouts),
        notes=tuple(notes),
        _names=tuple(candidate.name for candidate in candidates),
        _candidates=tuple(candidates),
        _fits={holdout.period: holdout.fits for holdout in holdouts},
        _target=target.observable,
        _portfolio=portfolio,
        _scores=scores,
        _assumptions=found["checks"],
        _development=known,
    )
    capped = replace(result, _scores=on_capped[0]) if on_capped else None
    return replace(result, capped=capped, _challenger=against[0] if against else None), holdouts


def _choose(periods: PeriodTotals, wanted: int | None) -> list[int]:
    keys = periods.keys.tolist()
    most = len(keys) - _LEAST_HISTORY
    if most < 1:
        raise TooLittleData(
            f"The panel has data for {count_of(len(keys), 'period')}, and a backtest takes three or more: "
            "two to fit to and one to forecast. Add periods."
        )
    if wanted is not None and wanted > most:
        cause = f"The panel has {len(keys):,} periods" if len(keys) < MOST_LISTED else "Only so many are kept in view"
        raise DataError(f"periods is {wanted}. {cause}, and the first fit takes two. Give {most:,} or fewer.")
    return keys[-min(int(wanted or _USUAL_PERIODS), most) :]


def _notes_of_fits(holdouts: list[Holdout]) -> list[str]:
    """For each model, the first note of its latest fit that has any. Models often say the same."""
    notes: dict[str, str] = {}
    for place, candidate in enumerate(holdouts[0].candidates):
        if noted := [holdout for holdout in holdouts if holdout.fits[place].notes]:
            own, label = noted[-1].fits[place].notes, noted[-1].outline.scale.label(noted[-1].period)
            for note in (own[0], *(each for each in own if code_of(each) == _FLATTERING)):
                key = note.partition(":")[0] if code_of(note) == _FLATTERING else note
                notes.setdefault(key, Note(code_of(note), f"{candidate.name}, fitted before period {label}: {note}"))
    return list(notes.values())
