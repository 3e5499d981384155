"""The evolutionary premium's rating tables."""

from collections.abc import Callable

import numpy as np

from fastcred.core.rating_tables import Tables
from fastcred.core.timeline import Timeline
from fastcred.models.learning.rule import LayeredRule
from fastcred.models.learning.tables import add_rule
from fastcred.models.shared.charts import Scene
from fastcred.models.shared.tables.readings import add_histories, add_priced_credibility
from fastcred.models.shared.tables.steps import for_period, listed_periods, period_labels
from fastcred.support.arrays import Floats

#: The claims of each period, the latest first.
_HISTORIES = ((), (1,), (0, 1), (0, 0, 1), (0, 0, 0, 1), (2,), (1, 1), (0, 2), (1, 0, 1), (0, 1, 1), (3,), (1, 1, 1))
_LONGEST = 10


def add_aged_rule(tables: Tables, rule: LayeredRule | None, share: float, timeline: Timeline) -> str:
    """Move from the linear lift towards the rule's. Returns the result's name."""
    if rule is None or not share:
        return "linear"
    keys = listed_periods(timeline)
    ages = np.maximum((timeline.priced - keys) / timeline.step - 1, -1.0)
    about = "The age of each period. The one just before the period priced has 0."
    sheet = tables.sheet("Ages", about, {"period": period_labels(timeline, keys), "age": ages})
    words = f"Find the period's age. {for_period(timeline)} One that is not listed is aged in proportion to time."
    tables.step("age", "lookup([age], [period] = period)", words, each="period", sheet=sheet)
    add_rule(tables, rule, "rule", aged=True)
    tables.constant("rule_share", share, "The share of the rule in the premium")
    words = "Move from the linear lift towards the rule's, by the share that the data bore out."
    tables.step("lift", "linear + rule_share * (rule - linear)", words)
    return "lift"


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
