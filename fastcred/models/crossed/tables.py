"""A crossed classification's rating tables."""

from collections.abc import Sequence

import pyarrow as pa

from fastcred.core.rating_tables import Tables
from fastcred.models.shared.tables import steps
from fastcred.support.arrays import Floats


def crossed_tables(criteria: Sequence[tuple[pa.Table, Floats]], collective_mean: float, constant: float) -> Tables:
    tables, prior = steps.start(collective_mean), "M"
    steps.add_mean(tables)
    steps.add_credibility(tables, constant)
    for number, (labels, effects) in enumerate(criteria, 1):
        (name,) = labels.column_names
        about = f"What each label of '{name}' adds to the collective mean."
        sheet, headings = steps.add_labelled(tables, f"Criterion {number} {name}", about, labels, {"effect": effects})
        formula = f"{prior} + otherwise(lookup([effect], {steps.matching(headings)}), 0)"
        words = (
            f"Add the effect of '{name}'{' to the collective mean' * (number == 1)}. A label that is not listed has 0."
        )
        tables.step(prior := "class_premium", formula, words, sheet=sheet)
    steps.add_weighing(tables, prior, "its class's premium")
    return tables
