"""Check what a report is asked for, and put its page together."""

from typing import Any

from fastcred.display import canvas
from fastcred.display.report import decision, layout, premiums, provenance, sections
from fastcred.display.report.evidence import gather
from fastcred.evaluation.result import Backtest
from fastcred.files import PathLike, atomic_path, check_output
from fastcred.models.shared.fit import Fit, check_request
from fastcred.panel import Panel, store_of
from fastcred.panel.engine.terms import Terms
from fastcred.panel.intake.sources import is_path
from fastcred.support.errors import DataError
from fastcred.support.wording import for_reading


def write_report(
    fit: Fit,
    panel: Panel,
    path: PathLike,
    backtest: Backtest | None,
    renewals: Any = None,
    terms: Terms | None = None,
    command: str | None = None,
    against: str | None = None,
) -> None:
    """`command` is the line that asked for the report, with no folder or secret in it."""
    store = store_of(panel)
    canvas.require_matplotlib()
    inputs = [*store.inputs, *([store.place_of(renewals)] if is_path(renewals) else [])]
    check_output(path, inputs, [".html"])
    check_request(renewals, None, terms)
    if backtest is not None and not isinstance(backtest, Backtest):
        raise DataError(f"backtest is {backtest!r}. Give what fc.backtest returns, or leave it out.")
    if backtest is not None and backtest._target != fit._forecasts():
        raise DataError(
            f"The fit forecasts the target {fit._forecasts()} and the backtest {backtest._target}. "
            "Give a backtest of the fit's own model, or leave it out."
        )
    made = provenance.made_on()
    found = gather(fit, panel, backtest or against, renewals, terms, inputs)
    with for_reading():
        parts = {
            "Premiums": premiums.spread(found),
            "Renewal terms": premiums.impact(found),
            "Largest claims": premiums.largest_claims(found),
            "Actual over expected": sections.breakdown(found),
            "Backtest": sections.backtest(found),
            "Assumptions": sections.assumptions(found),
            "Model": sections.model(found),
            "Data": sections.data(found),
        }
        page = layout.page(fit.title, provenance.byline(made, command, fit, terms), decision.opening(found), parts)
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
