"""The sections of a report on what will be charged: the premiums, the terms, and the largest claims."""

import math
from collections.abc import Mapping

import numpy as np

from fastcred.display.report import drawings, layout
from fastcred.display.report.evidence import Evidence
from fastcred.display.report.quotes import LabelIncomes
from fastcred.evaluation.breakdown import group_labels
from fastcred.evaluation.spread import ColumnSpread
from fastcred.models.shared.rules.pricing_rule import Facts
from fastcred.support.markup import Html, join, tag
from fastcred.support.tables import Table, or_dash
from fastcred.support.wording import count_of, figure, number_in, rounded

_LEVELS = {"Lowest": 0, "1%": 0.01, "10%": 0.1, "25%": 0.25, "Median": 0.5, "75%": 0.75, "90%": 0.9, "99%": 0.99}
_LEVELS |= {"Highest": 1}
#: Less reads as 0.0%.
_LEAST_SHOWN = 0.0005


def in_brief(found: Evidence) -> list[str]:
    sentences = []
    if not isinstance(found.premiums, str) and (premium := found.premiums.get("premium")):
        least, median, greatest = (figure(premium.quantile(level)) for level in (0, 0.5, 1))
        unit = "per unit of weight" if found.portfolio.weighted else "a period"
        if premium.varies:
            sentences.append(f"Premiums run from {least} to {greatest} {unit}, with a median of {median}.")
        else:
            sentences.append(f"Every contract gets the same premium, {median} {unit}.")
    if (impact := found.impact) is not None:
        today, _, charged = impact.bands.iloc[:-1, 1:].sum()
        sentences.append(f"The rates charged bring in {figure(impact.charged_amount)}.")
        if today > 0:
            sentences.append(f"Income from the contracts that renew changes by {charged / today - 1:+z.1%}.")
        if held := sum(impact.at_limits.values()):
            sentences.append(f"A limit holds back {count_of(held, 'contract')}.")
    return sentences


def spread(found: Evidence) -> Html:
    if isinstance(found.premiums, str) or "premium" not in found.premiums:
        return tag("p", f"The panel alone cannot be priced. {found.premiums or ''}")
    columns, premium = _shown(found.premiums), found.premiums["premium"]
    if not premium.varies:
        return tag("p", f"Every contract gets {figure(premium.greatest)}: the fit finds nothing to tell them apart.")
    rows = [
        (name, *((_share if key == "credibility" else figure)(each.quantile(level)) for key, each in columns.items()))
        for name, level in _LEVELS.items()
        if level in (0, 0.5, 1) or premium.contracts * min(level, 1 - level) >= 2
    ]
    text = "Next period's premiums per unit of weight, for the panel's contracts and before any terms."
    if len(columns) > 1:
        text += " Each column is in its own order."
    if "tariff" in columns:
        text += " The tariff is what a contract would pay with no history, and its experience multiplies that."
    if "credibility" in columns:
        text += " Credibility is how much a contract's own claims count."
    elif "credibility" in found.premiums:
        text += " A contract's own claims count for almost nothing: the premiums differ by its class or its tariff."
    table = Table(("Contracts", *map(str.capitalize, columns)), rows).as_html()
    return join(tag("p", text), layout.pair(layout.plot(drawings.of_premiums(premium)), table))


def _shown(columns: Mapping[str, ColumnSpread]) -> dict[str, ColumnSpread]:
    shown = {name: columns[name] for name in ("premium", "tariff", "experience", "credibility") if name in columns}
    if "credibility" in shown and shown["credibility"].greatest < _LEAST_SHOWN:
        del shown["credibility"]  # the premiums vary for another reason
    return shown


def _share(value: float) -> str:
    return "under 0.1%" if 0 <= value < _LEAST_SHOWN else f"{value:.1%}"


def facts(found: Evidence) -> Facts:
    """The fit's summary. A credibility that rounds to zero would belie premiums that vary, so it is left out."""
    varies = isinstance(found.premiums, str) or "premium" not in found.premiums or found.premiums["premium"].varies
    return [
        (name, value)
        for name, value in found.fit._all_facts()
        if not (varies and value == "0.0%" and "credibility" in name.lower())
    ]


def impact(found: Evidence) -> Html:
    if found.impact is None:
        return Html()
    text = "Contracts and income by change from today's rate. Technical is the premium with its loading, and no limit."
    bands, terms = found.impact._tables()
    rows = [
        (*row[:2], *(cell if cell == "-" else rounded(number_in(cell)) for cell in row[2:5]), *row[5:])
        for row in bands.rows
    ]
    by_factor = (_impact_by(name, incomes) for name, incomes in found.by_factor.items() if incomes.sums[1].any())
    return join(tag("p", text), Table(bands.head, rows).as_html(), terms.as_html(), *by_factor)


def _impact_by(name: str, incomes: LabelIncomes) -> Html:
    bands, names = group_labels(incomes.labels, incomes.sums[1])
    sums = np.array([np.bincount(bands, column, len(names)) for column in incomes.sums])
    rows = [
        (
            layout.short(label, 40),
            f"{count:,.0f}",
            rounded(today),
            rounded(charged),
            or_dash(renewed / (today or math.nan) - 1, "{:+z.1%}"),
        )
        for label, (count, _, today, renewed, charged) in zip(names, sums.T, strict=True)
        if count
    ]
    head = ("", "Contracts", "Income today", "Charged", "Renewals on today")
    return join(tag("h3", f"By {name}"), Table(head, rows).as_html())


def largest_claims(found: Evidence) -> Html:
    if found.largest is None or not found.largest.claims:
        return Html()
    cap, (count, excess, total) = found.fit.claim_cap, found.largest.totals
    text = "There is no cap on claims."
    if cap is not None:
        text = (
            f"The cap of {figure(cap)} cut {count_of(int(count), 'claim')}. It took {figure(excess)} out of the "
            f"contracts' own experience, which is {excess / (total or 1):.1%} of all claims, and spread that as a load."
        )
    rows = [
        (
            layout.short(name, 40),
            found.store.scale.label(period),
            *map(rounded, (size, min(size, cap or size), max(size - (cap or size), 0))),
        )
        for size, period, name in found.largest.claims
    ]
    return join(tag("p", text), Table(("Contract", "Period", "Claim", "Counted", "Spread"), rows, words=2).as_html())
