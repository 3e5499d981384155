"""The steps and sheets that several models have in common."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.core.rating_tables import Tables, quoted
from fastcred.core.timeline import Timeline
from fastcred.models.shared.functions import ClaimFunction
from fastcred.models.shared.observables import Observable
from fastcred.support.arrays import Array
from fastcred.support.errors import DataError

#: The column that tells the sectors' rows apart, in any sheet.
SECTOR = "sector"
_MOST_PERIODS = 5000


def start(collective_mean: float | None) -> Tables:
    """Tables that have the ratios x, the total weight W and the collective mean M."""
    tables = Tables()
    tables.step("x", "claims / weight", "Divide the period's claims by its weight, to get its ratio.", each="period")
    tables.step("W", "sum(weight)", "Add up the weights of the contract's periods.")
    if collective_mean is not None:
        tables.constant("M", collective_mean, "The collective mean")
    return tables


def flat(collective_mean: float, cause: str = "Contracts differed no more than chance explains.") -> Tables:
    tables = Tables()
    tables.constant("M", collective_mean, "The collective mean")
    tables.step("premium", "M", f"Charge the collective mean. {cause}")
    return tables


def linear(collective_mean: float, constant: float) -> Tables:
    if math.isinf(constant):
        return flat(collective_mean)
    tables = start(collective_mean)
    add_mean(tables)
    add_credibility(tables, constant)
    add_weighing(tables)
    return tables


def add_mean(tables: Tables, of: str = "x") -> None:
    what = "ratios" if of == "x" else f"values of {of}"
    tables.step("mean", f"sum(weight * {of}) / W", f"Take the weighted mean of the contract's {what}.")


def add_credibility(tables: Tables, constant: float, far: float = math.inf) -> None:
    """Z. It is at least 1 − far / W."""
    if math.isfinite(constant):
        tables.constant("K", constant, "The total weight that earns half credibility")
        tables.step("Z", "W / (W + K)", "Find the credibility of the contract's own mean.")
    else:
        tables.step("Z", "0", "Give the own mean no credibility: contracts differed no more than chance explains.")
    if far < constant:
        tables.constant("far_weight", far, "The total weight beyond which a contract earns credibility in any case")
        words = "Raise the credibility of a contract that is far larger than any that was fitted."
        tables.step("Z", "max(Z, max(W - far_weight, 0) / W)", words)


def add_weighing(tables: Tables, prior: str = "M", name: str = "the collective mean") -> None:
    tables.step("premium", f"Z * mean + (1 - Z) * {prior}", f"Weigh the contract's own mean against {name}.")


def add_floor(tables: Tables, held: bool) -> Tables:
    if held:
        tables.step("premium", "max(premium, 0)", "Raise a negative premium to zero.")
    return tables


def add_function(tables: Tables, result: str, function: ClaimFunction | Observable, role: str) -> str:
    """The name under which each period has the function's value."""
    if callable(function.definition):
        raise DataError(
            f"The fit rates on {str(function)!r}, a Python function, which tables cannot hold. "
            "Fit again with a built-in one, such as 'cap:1000', 'layer:500xs1000' or 'log1p'."
        )
    source = getattr(function, "source", "ratio")
    if (source, function.definition) == ("ratio", "identity"):
        return "x"
    argument, what = {
        "ratio": ("x", "the period's ratio"),
        "count": ("(count / weight)", "the period's number of claims per unit of weight"),
        "claims": ("size", "each single claim"),
    }[source]
    formula, words, numbers = ClaimFunction(function.definition).spelled_out()
    names = {name: f"{result}_{name}" for name in numbers}
    for name, number in numbers.items():
        tables.constant(names[name], number, f"The {name} of {role}")
    formula, words = formula.format(x=argument, **names), f"For {role}, take {words.format(x=what)}."
    if source == "claims":
        formula, words = f"sum_claims({formula}) / weight", f"{words} Add these up, and divide by the weight."
    tables.step(result, formula, words, each="period")
    return result


def add_labelled(
    tables: Tables, name: str, about: str, labels: pa.Table, figures: Mapping[str, Any]
) -> tuple[str, dict[str, str]]:
    """A sheet that starts with the user's labels. Returns its name, and the heading of each column of labels."""
    headings: dict[str, str] = {}
    for column in labels.column_names:
        heading = column.replace("[", "(").replace("]", ")")
        while not heading or heading in (SECTOR, "constant", *figures, *headings.values()):
            heading += " label"
        headings[column] = heading
    texts = {heading: labels[column].to_pylist() for column, heading in headings.items()}
    return tables.sheet(name, about, {**texts, **figures}), headings


def matching(headings: Mapping[str, str]) -> str:
    """The condition that a row has the contract's labels."""
    tests = [f"[{heading}] = next_label({quoted(column)})" for column, heading in headings.items()]
    return tests[0] if len(tests) == 1 else f"all({', '.join(tests)})"


def listed_periods(timeline: Timeline) -> Array:
    """The keys of the periods that a history may have, at the usual distance."""
    step = timeline.step
    last = timeline.last + max((timeline.priced - timeline.last - 1) // step, 0) * step
    first = max(timeline.first, last - _MOST_PERIODS * step)
    return np.union1d(np.arange(last, first - 1, -step), [timeline.first])


def period_labels(timeline: Timeline, keys: Array) -> list[str]:
    return [timeline.scale.label(key) for key in keys.tolist()]


def for_period(timeline: Timeline) -> str:
    """The sentence that says which period the tables price."""
    later = "" if timeline.named else ", from histories that end before it"
    return f"These tables price period {timeline.scale.label(timeline.priced)}{later}."
