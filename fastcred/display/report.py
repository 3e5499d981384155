"""One page for a reviewer. It needs no other file, runs no script, and does not grow with the portfolio."""

import math
from collections.abc import Mapping
from typing import Any

from fastcred import __version__
from fastcred.core.passes import ask, on, run, together
from fastcred.core.period_totals import MOST_LISTED
from fastcred.display import backtest_plots, canvas, fit_plots
from fastcred.evaluation.backtest import run_backtest, survey
from fastcred.evaluation.candidates import REFERENCE
from fastcred.evaluation.checks import Assumptions, check_assumptions
from fastcred.evaluation.departures import find_departures
from fastcred.evaluation.result import Backtest
from fastcred.evaluation.spread import Spread, measure_spread
from fastcred.evaluation.target import Target
from fastcred.files import PathLike, atomic_path, check_output
from fastcred.models.optimal.model import OptimalSemilinear
from fastcred.models.semilinear.model import Semilinear
from fastcred.models.shared.fit import Fit
from fastcred.models.shared.model import Model
from fastcred.models.shared.observables import RATIO
from fastcred.models.shared.portfolio import PortfolioSums, summarise_portfolio
from fastcred.models.shared.tariff.options import TariffOptions
from fastcred.panel import Panel, store_of
from fastcred.panel.engine.store import Dataset, Store
from fastcred.support.errors import DataError
from fastcred.support.markup import Html, bullets, join, tag
from fastcred.support.tables import Table, or_dash
from fastcred.support.wording import figure, first_few

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = Html("""
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff; max-width: 68rem; margin: 2rem auto;
  padding: 0 1.25rem; overflow-wrap: break-word; }
h1 { font-size: 1.7rem; line-height: 1.2; margin-bottom: .3rem; }
h2 { font-size: 1.2rem; margin-top: 2.4rem; border-bottom: 1px solid #d0d5db; break-after: avoid; }
h3 { font-size: 1rem; margin-bottom: .3rem; break-after: avoid; }
p, li { max-width: 52rem; }
section { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .6rem 0; }
th, td { border-bottom: 1px solid #e6e9ed; vertical-align: top; }
th { border-bottom-color: #8a8f98; }
.lead { background: #eef5fa; border-left: 4px solid #0072b2; padding: .1rem 1rem; margin: 1.2rem 0; }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr)); gap: 1.4rem;
  margin: 1.2rem 0; }
figure { margin: 0; break-inside: avoid; }
img { width: 100%; }
figcaption, .quiet { color: #565e69; font-size: .88rem; }
""")


def write_report(fit: Fit, panel: Panel, path: PathLike, backtest: Backtest | None) -> None:
    store = fit._checked(panel)
    canvas.require_matplotlib()
    check_output(path, store.inputs, [".html"])
    if backtest is not None and not isinstance(backtest, Backtest):
        raise DataError(f"backtest is {backtest!r}. Give what fc.backtest returns, or leave it out.")
    if backtest is not None and backtest._target != fit._forecasts():
        raise DataError(
            f"The fit forecasts the target {fit._forecasts()} and the backtest {backtest._target}. "
            "Give a backtest of the fit's own model, or leave it out."
        )
    page = _page(fit, panel, backtest)
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8")


def _page(fit: Fit, panel: Panel, given: Backtest | None) -> str:
    store = store_of(panel)
    dataset = store.dataset(fit._needs())
    first = together({"portfolio": ask(summarise_portfolio), "spread": ask(measure_spread)})
    portfolio, spread = run(first, dataset.make_pass).values()
    if not portfolio.observations:
        raise DataError(f"Column {dataset.outline.claims!r} has no figure in any row, so there is nothing to report.")
    backtest, assumptions, advice = _test(fit, panel, dataset, given)
    failed = [check.name for check in assumptions.checks if check.outcome == "failed"]
    doubts = [f"Checks that failed: {' and '.join(failed)}. See Assumptions, below."] if failed else []
    for other, subject in (
        (fit.portfolio, "The model was fitted to"),
        (given and given._portfolio, "The backtest used"),
    ):
        if other and not _same_data(other, portfolio, fit._forecasts() == RATIO):
            doubts.append(f"{subject} other data than the panel described here.")
    sections = {
        "Data": _data(store, portfolio, spread),
        "Model": join(
            Table((), fit._all_facts(), words=2).as_html(),
            bullets([f"Note: {note}" for note in fit.notes]),
            _plots(fit_plots.drawings(fit, spread, store.scale)),
        ),
        "Backtest": tag("p", advice) if backtest is None else _backtest(fit, backtest),
        "Assumptions": join(assumptions.table().as_html(), _plots(backtest_plots.of_checks(assumptions))),
        "Premiums that differ most from the linear ones": _departures(fit, dataset),
    }
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", **{"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        Html('<meta name="viewport" content="width=device-width, initial-scale=1">'),
        tag("title", fit.title),
        tag("style", _STYLE),
    )
    body = tag(
        "body",
        tag("h1", fit.title),
        tag("p", f"Made with fastcred {__version__}. Premiums and ratios are per unit of weight.", class_="quiet"),
        tag("div", *(tag("p", sentence) for sentence in (advice, *doubts)), class_="lead"),
        *(tag("section", tag("h2", title), content) for title, content in sections.items()),
    )
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"


def _same_data(one: PortfolioSums, other: PortfolioSums, same_target: bool) -> bool:
    slack = 1e-9 * math.sqrt((one.within_squares + one.between_squares) / one.weight)
    return (
        (one.contracts, one.observations) == (other.contracts, other.observations)
        and math.isclose(one.weight, other.weight)
        and (not same_target or math.isclose(one.mean, other.mean, abs_tol=slack))
    )


def _test(fit: Fit, panel: Panel, dataset: Dataset, given: Backtest | None) -> tuple[Backtest | None, Assumptions, str]:
    """The backtest if there can be one, the checks, and a sentence on what the backtest found."""
    target = Target(fit._forecasts(), dataset.outline.counts)
    target.observable.require(dataset.outline)
    try:
        options = (fit._model and fit._model._tariff_options()) or TariffOptions()
        backtest = given or run_backtest(panel, fit._model or _stand_in(target), None, None, options, in_full=True)
    except DataError as reason:
        portfolio, periods = run(survey(target), dataset.make_pass)
        checking = on(target.applied_to, check_assumptions(portfolio, periods, dataset.outline.scale))
        return None, run(checking, dataset.make_pass), f"There is no backtest. {reason}"
    return backtest, backtest._assumptions, f"Backtest: {backtest._sentences()[0]}"


def _stand_in(target: Target) -> Model[Any] | None:
    """For a fit whose file does not name its model, as in format 1: a plain one with the same target."""
    observable: Any = target.observable
    if observable.source != "ratio":
        return Semilinear(functions=[observable], target=observable)
    return None if observable == RATIO else OptimalSemilinear(target=observable.definition)


def _data(store: Store, portfolio: PortfolioSums, spread: Spread) -> Html:
    roles, keys, ratios = store.settings.roles, spread.periods.keys, spread.ratios
    count = f"{len(keys):,}" if len(keys) < MOST_LISTED else f"the last {len(keys):,}"
    span = f", from {store.scale.label(keys[0])} to {store.scale.label(keys[-1])}" if store.scale.ordered else ""
    quantiles = {"median": 0.5, "90%": 0.9, "99%": 0.99}
    facts = [
        # Names alone: the folders of the author's machine are not the reviewer's business.
        ("Files", first_few(list(dict.fromkeys(place.name for place in store.inputs)), 3)),
        ("Contracts", f"{portfolio.contracts:,} with data, in {', '.join(roles.contract)}"),
        ("Periods", f"{count}{span}, in {roles.period}"),
        ("Periods observed", f"{portfolio.observations:,}"),
        ("Total weight", f"{figure(portfolio.weight)}, in {roles.weight}" if roles.weight else ""),
        ("Total claims", f"{figure(portfolio.weight * portfolio.mean)}, from {roles.values}"),
        ("Mean ratio", figure(portfolio.mean)),
        ("Weight with no claims", f"{ratios.shares[ratios.values == 0].sum():.1%}"),
        ("Ratios, by weight", "; ".join(f"{name} {_rough(ratios.quantile(at))}" for name, at in quantiles.items())),
    ]
    return join(
        Table((), [fact for fact in facts if fact[1]], words=2).as_html(),
        tag("h3", "Left out, added up or filled in"),
        bullets(store.notes) or tag("p", "Nothing: every row was used as it stands."),
    )


def _rough(value: float) -> str:
    return figure(float(f"{value:.3g}"))


def _backtest(fit: Fit, backtest: Backtest) -> Html:
    own = next((name for name, model in zip(backtest._names, backtest._models, strict=True) if model == fit._model), "")
    whose = f"The model of this report is the one named {own}."
    if not own:
        whose = "The models tested here have their own settings, which need not be those of the fit above."
    featured, reference = own or backtest._leader(), backtest._names[REFERENCE]
    shown = list(dict.fromkeys([featured, reference]))
    tenths = [backtest.deciles.loc[name] for name in shown]
    cells = [
        column
        for tenth in tenths
        for column in (
            tenth["expected"].map(figure),
            tenth["actual"].map(figure),
            (tenth["actual"] / tenth["expected"].where(tenth["expected"] > 0)).map(lambda x: or_dash(x, "{:.1%}")),
        )
    ]
    head = [title for name in shown for title in (f"Expected: {name}", "Actual", "Actual / expected")]
    rows = [(str(place + 1), *row) for place, row in enumerate(zip(*cells, strict=True))]
    return join(
        tag("p", f"{backtest._title()}. {whose}"),
        backtest._findings_html(),
        _plots(backtest_plots.of_scores(backtest, featured)),
        tag("h3", "Actual against expected, by each model's own premium decile"),
        Table(("Decile", *head), rows).as_html(),
    )


def _departures(fit: Fit, dataset: Dataset) -> Html:
    if fit._linear_part() is fit:
        return tag("p", "These premiums are the linear ones.")
    try:
        found = run(find_departures(fit, dataset.outline), dataset.make_pass)
    except DataError as reason:  # such as a regressor whose next value only the renewals hold
        return tag("p", f"The premiums cannot be compared. {reason}")
    if not found.ids.num_rows:
        return tag("p", "Every premium equals Bühlmann-Straub's.")
    rows = [
        (
            *(part if len(part) <= 80 else f"{part[:79]}…" for part in contract),
            f"{periods:,.0f}",
            *map(or_dash, (weight, mean, linear, premium, premium - linear)),
            f"{premium / linear - 1:+,.1%}" if linear > 0 else "-",
        )
        for contract, (periods, weight, mean, linear, premium) in zip(
            zip(*found.ids.to_pydict().values(), strict=True), found.figures, strict=True
        )
    ]
    head = ("Periods", "Weight", "Own mean", "Linear premium", "Premium", "Difference", "Relative")
    return join(
        tag("p", "Next period's premiums beside Bühlmann-Straub's, with the largest differences first."),
        Table((*found.ids.column_names, *head), rows, words=found.ids.num_columns).as_html(),
    )


def _plots(drawings: Mapping[str, canvas.Drawing]) -> Html:
    return tag("div", *map(_figure, drawings.values()), class_="plots")


def _figure(drawing: canvas.Drawing) -> Html:
    try:
        picture = canvas.as_image(drawing)
    except DataError as reason:  # such as a curve that, with smoothing off, does not exist
        return tag("p", f"{drawing.title}: this cannot be drawn. {reason}")
    return tag("figure", tag("img", src=picture, alt=drawing.title), tag("figcaption", drawing.caption))
