"""The tariff's part of the rating tables: the steps before the model's own, and those after."""

import numpy as np

from fastcred.core.rating_tables import Tables, quoted
from fastcred.core.timeline import Timeline
from fastcred.models.shared.tables.steps import add_labelled, for_period, listed_periods, period_labels
from fastcred.tariff import tenure
from fastcred.tariff.development import Development
from fastcred.tariff.index import PeriodIndex
from fastcred.tariff.relativities import Relativities
from fastcred.tariff.tariff import Tariff

_SHEET = "Tariff"
_WHEN = ("", "next_")
_SCALE = " Weights and premiums here are the model's own, before the base rate and the relativities are applied."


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
        if any("size" in step.formula for step in model.steps if "sum_claims" in step.formula):
            tables.step("size", "min(size, claim_cap)", "Count each single claim up to the cap.", each="claim")
    if index is not None:
        _add_index(tables, index)
    after.step("modifier", "premium / model_rate", "Express the model's premium as a multiple of its usual one.")
    after.step("rate", "base_rate", "Start from the base rate.")
    for number, factor in enumerate(tariff.factors, 1):
        for sheet, (past, coming), words in _add_factor(tables, number, factor, tariff):
            tables.step("weight", f"weight * {past}", f"Multiply the weight by {words}", each="period", sheet=sheet)
            after.step("rate", f"rate * {coming}", f"For the period priced, multiply by {words}", sheet=sheet)
    after.step("premium", "rate * modifier", "Apply the modifier. This is the premium per unit of your own weight.")
    tables.extend(model)
    tables.extend(after)
    used = {step.sheet for step in model.steps}
    for name, read in model.sheets.items():
        if name not in used and "constant" not in read.columns:
            tables.sheet(name, read.about + _SCALE, read.columns)
    return tables


def _add_index(tables: Tables, index: PeriodIndex) -> None:
    timeline = index.timeline
    keys = np.union1d(listed_periods(timeline), [*index.keys[index.keys <= timeline.priced], timeline.priced])
    about = f"The level of claims in each period ({index.source}). The base rate is at that of the period priced."
    about += " Each level has its own season." * bool(index.seasons)
    about += " The base rate has the year's average season." * bool(index.seasons and not timeline.named)
    sheet = tables.sheet("Index", about, {"period": period_labels(timeline, keys), "level": index.in_season(keys)})
    earlier = "it is the first"
    if index.earlier_growth:
        earlier += f" divided by {1 + index.earlier_growth:.15g} for each period"
    words = (
        f"Multiply the weight by the period's level. {for_period(timeline)} "
        f"Between the listed periods the level changes at a steady rate, and before them {earlier}."
    )
    tables.step("weight", "weight * lookup([level], [period] = period)", words, each="period", sheet=sheet)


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
    tables.constant("time_priced", (timeline.priced - timeline.first) / timeline.step, "The time priced", _SHEET)
    tables.step("time", "lookup([time], [period] = period)", "Find the period's time.", each="period", sheet=sheet)
    tables.step("joined", "otherwise(least(time), time_priced)", "Find when the contract joined.")


def _add_factor(tables: Tables, number: int, factor: Relativities, tariff: Tariff) -> list[tuple[str, list[str], str]]:
    """Of each multiplier: the sheet, the formulas for a past period and for the one priced, and the words."""
    name, column, parts = factor.name, quoted(factor.name), []
    if name not in tariff.columns:
        columns = {"tenure": list(tenure.LABELS), "class": np.arange(tenure.FROM_THE_START + 1)}
        about = "The relativity of the periods since a contract joined."
        sheet = tables.sheet(f"Factor {number} {name}", about, columns | {"relativity": tenure.look_up(factor)[:-1]})
        formula = "lookup([relativity], [class] = if(joined < 0.5, {}, min(round({} - joined), {})))"
        formulas = [formula.format(tenure.FROM_THE_START, time, tenure.LONGEST) for time in ("time", "time_priced")]
        return [(sheet, formulas, "the relativity of the periods since the contract joined.")]
    if factor.labels.num_rows:
        figures = {"relativity": factor.relativities, "credibility": factor.credibility}
        about = f"The relativity of each label of '{name}', and the credibility that its data earned."
        sheet, headings = add_labelled(tables, f"Factor {number} {name}", about, factor.labels, figures)
        formulas = [f"otherwise(lookup([relativity], [{headings[name]}] = {when}label({column})), 1)" for when in _WHEN]
        parts.append((sheet, formulas, f"the relativity of '{name}'. A label that is not listed has 1."))
    if len(factor.knots):
        columns = {"knot": factor.knots, "relativity": factor.heights}
        sheet = tables.sheet(f"Curve {number} {name}", f"The relativity of '{name}', as a curve.", columns)
        formulas = [
            f"otherwise(interpolate([relativity], [knot], rounded({when}number({column}))), 1)" for when in _WHEN
        ]
        parts.append((sheet, formulas, f"the relativity on the curve of '{name}'. A blank has 1."))
    return parts
