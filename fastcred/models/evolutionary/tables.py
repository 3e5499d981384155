"""The evolutionary premium's rating tables."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastcred.core.rating_tables import Tables, quoted
from fastcred.core.timeline import Timeline
from fastcred.models.evolutionary.plan import Plan
from fastcred.models.evolutionary.signals import CLAIMS, COUNT, EACH_CAPPED, EXCESS
from fastcred.models.shared.charts import Scene
from fastcred.models.shared.tables import steps
from fastcred.models.shared.tables.readings import add_histories, add_priced_credibility
from fastcred.models.shared.tables.steps import for_period, listed_periods, period_labels
from fastcred.support.arrays import Floats

#: The claims of each period, the latest first.
_HISTORIES = ((), (1,), (0, 1), (0, 0, 1), (0, 0, 0, 1), (2,), (1, 1), (0, 2), (1, 0, 1), (0, 1, 1), (3,), (1, 1, 1))
_LONGEST = 10
_FIGURES = {
    "cap": "The cap",
    "least": "The weight that keeps a small period's cap up",
    "slope": "The least cap for each unit of weight",
    "largest": "The weight beyond which the cap gives way to the claims",
}
_ACTUAL = {
    CLAIMS: "claims",
    COUNT: "max(count, claims > 0)",
    EACH_CAPPED: "sum_claims(max(min({key}_cap, size), 0))",
    EXCESS: "max(claims - {limit}, 0)",
}


def plan_columns(plan: Plan) -> dict[str, Any]:
    rows = [(each.signal.name, each.memory, each.constant * each.rate, each.share) for each in plan.components]
    return {name: [row[place] for row in rows] for place, name in enumerate(("signal", "memory", "constant", "share"))}


def plan_tables(plan: Plan, timeline: Timeline, scene: Scene) -> Tables:
    if not plan.components:
        return steps.flat(plan.mean)
    tables, used = Tables(), plan.by_signal
    tables.constant("M", plan.mean, "The premium with no history")
    add_ages(tables, timeline)
    curves = {name: each.signal for name, each in used.items() if len(each.signal.heights)}
    sheet = ""
    if curves:
        first = next(iter(curves.values()))
        weights, heights = first.first * 2.0 ** np.arange(len(first.heights)), {n: x.heights for n, x in curves.items()}
        about = "What is expected of each signal, by the weight of the period, as a multiple of its usual rate."
        sheet = tables.sheet("Size", about, {"weight": weights, **heights})
    actual, expected = [], []
    for name, each in used.items():
        signal, key = each.signal, name.replace(" ", "_")
        tables.constant(f"{key}_rate", each.rate, f"What is expected of the signal '{name}', for each unit of weight")
        entries = ", ".join(str(int(other == name)) for other in scene.signals)
        weight = f"dot(weights, vector(0, {entries}))" if name in scene.signals else "weight"
        expected.append(f"{key}_rate * {weight}" + f" * interpolate([{name}], [weight], weight)" * (name in curves))
        for figure in _FIGURES if signal.caps_total else list(_FIGURES)[: name == EACH_CAPPED]:
            tables.constant(f"{key}_{figure}", getattr(signal, figure), f"{_FIGURES[figure]}, for the signal '{name}'")
        limit = f"max({key}_cap * sqrt(weight + {key}_least), {key}_slope * weight)"
        actual.append(_ACTUAL.get(name, "min(max(claims, 0), {limit})").format(key=key, limit=limit))
        if signal.caps_total:
            own = f"min({key}_largest / weight, 1)"
            actual[-1] = f"{own} * {actual[-1]} + (1 - {own}) * claims * {key}_rate / M"
            expected[-1] = f"{own} * {expected[-1]} + (1 - {own}) * weight * {key}_rate"
    names = ", ".join(f"'{name}'" for name in used)
    tables.step("actual", f"vector({', '.join(actual)})", f"List the period's signals: {names}.", each="period")
    words = "List what is expected of each."
    tables.step("expected", f"vector({', '.join(expected)})", words, each="period", sheet=sheet)
    own = f"[memory] ^ age * dot(vector({', '.join(f'[signal] = {quoted(name)}' for name in used)}), {{}})"
    terms = f"[share] * sum({own.format('actual - expected')}) / ([constant] + sum({own.format('expected')}))"
    words = (
        "For each row of the plan, take share × (actual − expected) / (constant + expected) for the row's signal, "
        "where a period counts as the memory to the power of its age. Add these to 1, and multiply by M."
    )
    sheet = tables.sheet("Plan", "The components of the experience factor.", plan_columns(plan))
    tables.step("premium", f"M * (1 + sum_rows({terms}))", words, sheet=sheet)
    return tables


def add_ages(tables: Tables, timeline: Timeline) -> None:
    keys = listed_periods(timeline)
    ages = np.maximum((timeline.priced - keys) / timeline.step - 1, -1.0)
    about = "The age of each period. The one just before the period priced has 0."
    sheet = tables.sheet("Ages", about, {"period": period_labels(timeline, keys), "age": ages})
    words = f"Find the period's age. {for_period(timeline)} One that is not listed is aged in proportion to time."
    tables.step("age", "lookup([age], [period] = period)", words, each="period", sheet=sheet)


def add_age_readings(
    tables: Tables, scene: Scene, age_weights: Callable[..., Floats], price: Callable[[Floats, float], Floats]
) -> None:
    """`price` takes counts, the latest first, and the weight of a period."""
    add_priced_credibility(tables, scene, lambda t, each: age_weights(t, weight=t * each).sum(keepdims=True))
    lengths = sorted({*range(1, _LONGEST + 1), scene.periods})
    columns = {"age": np.arange(lengths[-1], dtype=np.float64)}
    for t in lengths:
        weights = age_weights(t, weight=t * scene.weight)
        columns[f"history of {t}"] = np.pad(weights, (0, lengths[-1] - t), constant_values=np.nan)
    about = "The credibility that each period earns, in a history of so many average periods. The latest has age 0."
    tables.sheet("Weights by age", about, columns)
    if scene.portfolio.of_counts:
        add_histories(
            tables, scene, price, _HISTORIES, "the claims of each period, the latest first; the rest had none"
        )
