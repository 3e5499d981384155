"""The passes over the data that a report needs. Nothing here depends on how the page shows them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from fastcred.core.passes import Estimation, ask, run, together
from fastcred.core.portfolio import PortfolioSums, summarise_portfolio
from fastcred.display.report.provenance import without_folders
from fastcred.display.report.quotes import LabelIncomes, LargestClaims, sum_by_factor
from fastcred.evaluation.backtest import run_backtest, survey
from fastcred.evaluation.breakdown import Breakdown, in_sample, out_of_sample
from fastcred.evaluation.checks import DRIFT, FADE, Assumptions
from fastcred.evaluation.result import Backtest
from fastcred.evaluation.spread import ColumnSpread, Spread, measure_premiums, measure_spread
from fastcred.evaluation.target import Target
from fastcred.files import Place
from fastcred.models.evolutionary.fit import EvolutionaryFit
from fastcred.models.optimal.model import OptimalSemilinear
from fastcred.models.semilinear.model import Semilinear
from fastcred.models.shared.fit import Fit
from fastcred.models.shared.model import Model
from fastcred.models.shared.observables import RATIO
from fastcred.panel import Panel
from fastcred.panel.engine.impact import Impact
from fastcred.panel.engine.store import Dataset, Store
from fastcred.panel.engine.terms import Terms
from fastcred.panel.intake.findings import Remark
from fastcred.support.errors import DataError, collected_warnings, warn_of
from fastcred.tariff.options import FitOptions

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Evidence:
    """Text in place of a finding says why there is none."""

    fit: Fit
    store: Store
    portfolio: PortfolioSums
    spread: Spread
    backtest: Backtest | str
    #: The place of the fit's own model among the backtest's, if it is there.
    own: int | None
    assumptions: Assumptions
    premiums: Mapping[str, ColumnSpread] | str
    breakdown: Breakdown | str
    largest: LargestClaims | None
    impact: Impact | None
    by_factor: Mapping[str, LabelIncomes]
    #: What was left out, added up or filled in.
    data_notes: list[str]
    #: About the data, the renewals, and whether they suit the fit.
    warnings: list[str]

    @property
    def allowed_for(self) -> dict[str, str]:
        """By failed check: how the fit deals with its finding already."""
        fit, found = self.fit, {}
        if fit._tariff and (index := fit._tariff.index) and (len(index.keys) > 1 or index.earlier_growth):
            found[DRIFT] = "its index gives each period a level"
        if isinstance(fit, EvolutionaryFit) and fit.optimal_share > 0:
            found[FADE] = "it weighs each period by its age"
        failed = [check.name for check in self.assumptions.checks if check.outcome == "failed"]
        return {name: found[name] for name in failed if name in found}


def gather(
    fit: Fit, panel: Panel, given: Backtest | str | None, renewals: Any, terms: Terms | None, inputs: Sequence[Place]
) -> Evidence:
    """`given` is a backtest, or the column of rates for the report's own to compare with."""
    with collected_warnings() as told:
        store, impact, by_factor = fit._checked(panel), None, {}
        if renewals is not None or terms is not None:
            impact, by_factor = store.impact_and(fit._request(panel, renewals, None, terms or Terms()), sum_by_factor)
    warn_of(dict.fromkeys(told))
    dataset = store.dataset(fit._full_rule._needs())
    first = together({"portfolio": ask(summarise_portfolio), "spread": ask(measure_spread)})
    portfolio, spread = run(first, dataset.make_pass).values()
    if not portfolio.observations:
        raise DataError(f"Column {dataset.outline.claims!r} has no figure in any row, so there is nothing to report.")
    backtest, assumptions = _test(fit, panel, dataset, given)
    same_target, own = fit._forecasts() == RATIO, None
    if not _same_data(fit.portfolio, portfolio, same_target):
        told.append("The model was fitted to other data than the panel described here.")
    breakdown = in_sample(fit, spread.periods.keys, dataset.outline)
    if isinstance(backtest, Backtest):
        own = next((place for place, each in enumerate(backtest._candidates) if each.model == fit._model), None)
        if not _same_data(backtest._portfolio, portfolio, same_target):
            told.append("The backtest used other data than the panel described here.")
        elif own is not None and set(backtest._fits) <= set(spread.periods.keys.tolist()):
            breakdown = out_of_sample(backtest, own, dataset.outline)

    def attempt(estimation: Estimation[Result]) -> Result | str:
        try:
            return run(estimation, dataset.make_pass)
        except DataError as reason:  # such as a regressor whose next value only the renewals hold
            return str(reason)

    notes = [without_folders(note, inputs) for note in store.notes]
    told += [note for note in store.notes if not isinstance(note, Remark)]
    return Evidence(
        fit,
        store,
        portfolio,
        spread,
        backtest,
        own,
        assumptions,
        attempt(ask(partial(measure_premiums, fit, dataset.outline))),
        attempt(breakdown),
        dataset.make_pass(partial(LargestClaims.of, fit.claim_cap)) if dataset.outline.has_single_claims else None,
        impact,
        by_factor,
        notes,
        [without_folders(note, inputs) for note in dict.fromkeys(told)],
    )


def _same_data(one: PortfolioSums, other: PortfolioSums, same_target: bool) -> bool:
    slack = 1e-9 * math.sqrt((one.within_squares + one.between_squares) / one.weight)
    return (
        (one.contracts, one.observations) == (other.contracts, other.observations)
        and math.isclose(one.weight, other.weight)
        and (not same_target or math.isclose(one.mean, other.mean, abs_tol=slack))
    )


def _test(fit: Fit, panel: Panel, dataset: Dataset, given: Backtest | str | None) -> tuple[Backtest | str, Assumptions]:
    target = Target(fit._forecasts(), dataset.outline.counts)
    target.observable.require(dataset.outline)
    options = fit._model._tariff_options() if fit._model else FitOptions()
    try:
        model = fit._model or _stand_in(target)
        backtest = (
            given
            if isinstance(given, Backtest)
            else run_backtest(panel, model, None, options, in_full=True, against=given)
        )
    except DataError as reason:
        if given:  # the user asked for this comparison
            raise
        checking = run(survey(target, FitOptions(), dataset.outline), dataset.make_pass).checking
        return str(reason), run(checking, dataset.make_pass)
    return backtest, backtest._assumptions


def _stand_in(target: Target) -> Model[Any] | None:
    """For a fit whose file does not name its model, as in format 1: a plain one with the same target."""
    observable: Any = target.observable
    if observable.source != "ratio":
        return Semilinear(functions=[observable], target=observable)
    return None if observable == RATIO else OptimalSemilinear(target=observable.definition)
