"""The tariff's part of the rating tables: the steps before the model's own, and those after."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastcred.core.outline import FactorLabels
from fastcred.core.rating_tables import Tables, quoted
from fastcred.core.timeline import Timeline
from fastcred.models.shared.tables.steps import add_labelled, for_period, listed_periods, period_labels
from fastcred.tariff import tenure
from fastcred.tariff.development import Development
from fastcred.tariff.index import PeriodIndex
from fastcred.tariff.relativities import Relativities
from fastcred.tariff.tariff import Tariff

_SHEET = "Tariff"
#: The open end of a band.
_ANY = 1e300
_SCALE = " Weights and premiums here are the model's own, before the base rate and the relativities are applied."


class _Multiplier(NamedTuple):
    sheet: str
    #: A formula with places for the sheet's `column`, and for `when`: "next_" for the period priced.
    lookup: str
    words: str
    #: The signals that have a column of their own in the sheet.
    signals: Collection[str]


def tariff_tables(model: Tables, tariff: Tariff, model_rate: float) -> Tables:
    """`model_rate` is the model's premium that the base rate stands for."""
    tables, after, model_rate = Tables(), Tables(), model_rate or 1.0
    index, claim_cap, load = tariff.index, tariff.claim_cap, tariff.excess_load
    meaning = "The tariff of the period priced, where every relativity is 1"
    meaning += "" if claim_cap is None else f". It includes a load of {load:.2%} for the excess over the cap"
    tables.constant("base_rate", model_rate * tariff.priced_level, meaning, _SHEET)
    tables.constant("model_rate", model_rate, "The model's own premium that the base rate stands for", _SHEET)
    if tariff.tenure is not None:
        _add_tenure(tables, tariff.tenure)
    if tariff.development is not None:
        _add_development(tables, tariff.development)
    if claim_cap is not None:
        tables.constant("claim_cap", claim_cap, "The most that one claim counts for", _SHEET)
        formula = "claims - min(sum_claims(max(size - claim_cap, 0)), max(claims, 0))"
        tables.step("claims", formula, "Take each claim's excess over the cap off the period's claims.", each="period")
        if any(
            "size" in step.formula.replace("_cap, size)", "") for step in model.steps if "sum_claims" in step.formula
        ):
            tables.step("size", "min(size, claim_cap)", "Count each single claim up to the cap.", each="claim")
    rates = [
        rate for number, name in enumerate(tariff.factors, 1) for rate in _add_factor(tables, number, name, tariff)
    ]
    weight, premium = "weight", "premium / model_rate * base_rate"
    for sheet, lookup, words, own in ([_add_index(tables, index, tariff)] if index else []) + rates:
        formula = lookup.format(
            column="level" if sheet == "Index" else "capped" if tariff.loaded else "relativity", when=""
        )
        if tariff.signals:
            entries = (
                lookup.format(column=f"for {name}", when="") if name in own else "1" for name, _ in tariff.signals
            )
            formula += f" * vector(1, {', '.join(entries)})"
        result = "weights" if tariff.signals else "weight"
        tables.step(result, f"{weight} * {formula}", f"Multiply the {weight} by {words}", each="period", sheet=sheet)
        weight = result
    if tariff.signals:
        names = ", ".join(name for name, _ in tariff.signals)
        words = (
            f"The weights are a vector, with an entry for each signal: claims, {names}. Keep the first as the weight."
        )
        tables.step("weight", f"dot(weights, vector(1{', 0' * len(tariff.signals)}))", words, each="period")
    start = "Put the base rate in place of the model's own. "
    for sheet, lookup, words, _ in rates:
        formula, words = lookup.format(column="relativity", when="next_"), f"For the period priced, multiply by {words}"
        after.step("premium", f"{premium} * {formula}", start + words, sheet=sheet)
        premium, start = "premium", ""
    if not rates:
        after.step("premium", premium, start.strip())
    tables.extend(model)
    tables.extend(after)
    used = {step.sheet for step in model.steps}
    for name, read in model.sheets.items():
        if name not in used and "constant" not in read.columns:
            tables.sheet(name, read.about + _SCALE, read.columns)
    return tables


def _add_index(tables: Tables, index: PeriodIndex, tariff: Tariff) -> _Multiplier:
    timeline = index.timeline
    keys = np.union1d(listed_periods(timeline), [*index.keys[index.keys <= timeline.priced], timeline.priced])
    about = f"The level of claims in each period ({index.source}). The base rate is at that of the period priced."
    about += " Each level has its own season." * bool(index.seasons)
    about += " The base rate has the year's average season." * bool(index.seasons and not timeline.named)
    own = {name: each.index.at(keys) for name, each in tariff.signals if each.index}
    columns = {"period": period_labels(timeline, keys), "level": index.in_season(keys)}
    sheet = tables.sheet("Index", about, columns | {f"for {name}": levels for name, levels in own.items()})
    earlier = "it is the first"
    if index.earlier_growth:
        earlier += f" divided by {1 + index.earlier_growth:.15g} for each period"
    words = (
        f"the period's level. {for_period(timeline)} "
        f"Between the listed periods the level changes at a steady rate, and before them {earlier}."
    )
    return _Multiplier(sheet, "lookup([{column}], [period] = period)", words, own)


def _add_development(tables: Tables, development: Development) -> None:
    columns = {"period": period_labels(development.timeline, development.keys), "share": development.shares}
    about = "The share of each period's claims that is known, and 0 if it is excluded. Other periods are complete."
    sheet, share = tables.sheet("Development", about, columns), "otherwise(lookup([share], [period] = period), 1)"
    if development.excluded:
        tables.step("", f"{share} > 0", "Leave out each period that is excluded.", each="period", sheet=sheet)
    if development.scales_claims:
        words = "Multiply the weight by the share of the period's claims that is known."
        tables.step("weight", f"weight * {share}", words, each="period", sheet=sheet)


def _add_tenure(tables: Tables, timeline: Timeline) -> None:
    keys = listed_periods(timeline)
    columns = {"period": period_labels(timeline, keys), "time": (keys - timeline.first) / timeline.step}
    sheet = tables.sheet("Time", "The periods since the first one that was fitted.", columns)
    tables.constant("next_time", (timeline.priced - timeline.first) / timeline.step, "The time priced", _SHEET)
    tables.step("time", "lookup([time], [period] = period)", "Find the period's time.", each="period", sheet=sheet)
    tables.step("joined", "otherwise(least(time), next_time)", "Find when the contract joined.")


def _add_factor(tables: Tables, number: int, factor: Relativities, tariff: Tariff) -> list[_Multiplier]:
    name, parts = factor.name, []
    own = {signal: each for signal, other in tariff.signals for each in other.factors if each.name == name}
    kinds = {"relativity": tariff.priced_factors[number - 1]} | ({"capped": factor} if tariff.loaded else {})
    kinds |= {f"for {signal}": each for signal, each in own.items()}
    if name not in tariff.columns:
        columns = {"tenure": list(tenure.LABELS), "class": np.arange(len(tenure.LABELS))}
        columns |= {heading: tenure.look_up(each)[0][:-1] for heading, each in kinds.items()}
        sheet = tables.sheet(f"Factor {number} {name}", "The relativity of the periods since joining.", columns)
        place = f"if(joined < 0.5, {tenure.FROM_THE_START}, min(round({{when}}time - joined), {tenure.LONGEST}))"
        words = "the relativity of the periods since the contract joined."
        return [_Multiplier(sheet, f"lookup([{{column}}], [class] = {place})", words, own)]
    listed, column = kinds["relativity"].labels, _literal(quoted(name))
    value = f"rounded({{when}}number({column}))"
    blanks = f" Read {' and '.join(factor.unknown)} as a blank." if factor.unknown else ""
    if listed.num_rows:
        labels = FactorLabels(listed.column(0).combine_chunks(), False)
        figures = {
            key: replace(each, knots=np.empty(0), edges=np.empty(0)).look_up(labels)[0][:-1]
            for key, each in kinds.items()
        }
        figures = {"relativity": figures["relativity"], "credibility": kinds["relativity"].credibility} | figures
        about = f"The relativity of each label of '{name}', and the credibility that its data earned."
        if len(edges := factor.edges):
            ends = {"from": [-_ANY, *edges], "under": [*edges, _ANY]}
            figures |= {key: np.append(each, np.nan)[: listed.num_rows] for key, each in ends.items()}
        sheet, headings = add_labelled(tables, f"Factor {number} {name}", about, listed, figures)
        test = f"[{_literal(headings[name])}] = {{when}}label({column})"
        if len(edges):
            test = f'if([{_literal(headings[name])}] = "", {test}, all([from] <= {value}, {value} < [under]))'
        words = f"the relativity of '{name}'. A label that is not listed has 1.{blanks}"
        parts.append(_Multiplier(sheet, f"otherwise(lookup([{{column}}], {test}), 1)", words, own))
    if len(factor.knots):
        columns = {"knot": factor.knots} | {heading: each.heights for heading, each in kinds.items()}
        sheet = tables.sheet(f"Curve {number} {name}", f"The relativity of '{name}', as a curve.", columns)
        lookup = f"otherwise(interpolate([{{column}}], [knot], {value}), 1)"
        parts.append(
            _Multiplier(sheet, lookup, f"the relativity on the curve of '{name}'. A blank has 1.{blanks}", own)
        )
    return parts


def _literal(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")
