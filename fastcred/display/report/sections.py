"""The sections of a report that support its decision."""

import math

from fastcred.core.period_totals import MOST_LISTED
from fastcred.display import backtest_plots, fit_plots
from fastcred.display.report import drawings, layout, premiums
from fastcred.display.report.evidence import Evidence
from fastcred.evaluation.bands import Bands
from fastcred.evaluation.candidates import REFERENCE
from fastcred.evaluation.checks import FEWEST_TO_CHECK
from fastcred.evaluation.result import Backtest
from fastcred.support.markup import Html, bullets, join, tag
from fastcred.support.tables import Table, or_dash
from fastcred.support.wording import figure, first_few, reread, rounded

#: With fewer forecasts, a tenth is less than a contract or two.
_FEWEST_FOR_DECILES = 20


def breakdown(found: Evidence) -> Html:
    result = found.breakdown
    if isinstance(result, str):
        return tag("p", f"The premiums cannot be set against the claims. {result}")
    if result.out_of_sample:
        kind, source = "Out of sample.", "These are the backtest's forecasts by this model, from earlier periods alone."
    else:
        kind = "In sample."
        source = (
            "There is no backtest of this model on these data. Each contract's premium is set against the claims "
            "that it was made from, which flatters the model."
        )
    whole = result.by_period.overall[0]
    reading = (
        f"In all, claims were {or_dash(whole, '{:.1%}')} of those expected. That is the dashed line, and a band "
        "above it is undercharged beside the rest. ± is one standard error of a band's gap from that line, bars are "
        "two, and a star marks a gap beyond noise. Actual and expected are per unit of weight."
    )
    parts = [
        layout.pair(layout.plot(drawings.of_bands(title, bands)), _band_table(bands).as_html())
        for title, bands in result.titled()
        if len(bands.names) > 1
    ]
    alone = [title for title, bands in result.titled() if len(bands.names) == 1]
    return join(
        tag("p", tag("strong", kind), f" {source} {reading if math.isfinite(whole) else 'No claims were expected.'}"),
        *parts,
        tag("p", f"These claims cannot be split by {' or by '.join(alone)}: all are in one band.") if alone else "",
    )


def _band_table(bands: Bands) -> Table:
    columns = (bands.weight, bands.actual, bands.expected[0], bands.actual_over_expected[0], bands.standard_error[0])
    rows = [
        (
            layout.short(name, 40) + " *" * bool(off),
            *map(rounded, sums),
            *(or_dash(x, "{:,.1%}") for x in (ratio, error)),
        )
        for name, off, *sums, ratio, error in zip(bands.names, bands.is_off[0], *columns, strict=True)
    ]
    return Table(("", "Weight", "Actual", "Expected", "A / E", "±"), rows)


def backtest(found: Evidence) -> Html:
    result = found.backtest
    if isinstance(result, str):
        return Html()
    featured = result._leader()
    whose = "The models tested here have their own settings, which need not be those of the fit."
    if found.own is not None:
        featured = result._names[found.own]
        whose = f"The model of this report is the one named {featured}."
    drawn = backtest_plots.of_scores(result, featured)
    ranks = result._scores.total.rows >= _FEWEST_FOR_DECILES and _ranks(result, featured)
    return join(
        tag("p", f"{result._title()}. {whose}"),
        result._findings_html(),
        layout.plots(drawn[kind] for kind in ("double lift", "errors", *["deciles"] * ranks) if kind in drawn),
        _deciles(result, featured) if ranks else "",
    )


def _ranks(result: Backtest, name: str) -> bool:
    expected = result.deciles.loc[name, "expected"]
    return bool(expected.max() - expected.min() > 1e-9 * abs(expected.max()))


def _deciles(result: Backtest, featured: str) -> Html:
    head, columns = ["Decile"], list[list[str]]()
    for name in dict.fromkeys([featured, result._names[REFERENCE]]):
        expected, actual = (result.deciles.loc[name, part] for part in ("expected", "actual"))
        ratios = (actual / expected.where(expected > 0)).map(lambda ratio: or_dash(ratio, "{:.1%}"))
        if (own := [[*expected.map(rounded)], [*actual.map(rounded)], [*ratios]]) != columns:
            head += [f"Expected: {name}", "Actual", "A / E"]
            columns += own
    rows = [(str(place + 1), *row) for place, row in enumerate(zip(*columns, strict=True))]
    return join(tag("h3", "Actual against expected, by each model's own premium decile"), Table(head, rows).as_html())


def assumptions(found: Evidence) -> Html:
    checks = found.assumptions
    answers = [f"This model does not assume a {name}: {how}." for name, how in found.allowed_for.items()]
    drawn = backtest_plots.of_checks(checks) if found.portfolio.contracts >= FEWEST_TO_CHECK else {}
    return join(checks.table().as_html(), bullets(answers), layout.plots(drawn.values()))


def model(found: Evidence) -> Html:
    return join(
        Table((), premiums.facts(found), words=2).as_html(),
        bullets([f"Note: {reread(note)}" for note in found.fit.notes]),
        layout.plots(fit_plots.drawings(found.fit, found.spread, found.store.scale).values()),
    )


def data(found: Evidence) -> Html:
    store, portfolio, spread = found.store, found.portfolio, found.spread
    roles, keys, ratios = store.settings.roles, spread.periods.keys, spread.ratios
    count = f"{len(keys):,}" if len(keys) < MOST_LISTED else f"the last {len(keys):,}"
    span = f", from {store.scale.label(keys[0])} to {store.scale.label(keys[-1])}" if store.scale.ordered else ""
    quantiles = {"median": 0.5, "90%": 0.9, "99%": 0.99}
    facts = [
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
        tag("h3", "Left out, added up, filled in or in doubt"),
        bullets(list(dict.fromkeys([*found.data_notes, *found.warnings])))
        or tag("p", "Nothing: every row was used as it stands."),
    )


def _rough(value: float) -> str:
    return figure(float(f"{value:.3g}"))
