"""A hierarchy's rating tables."""

from collections.abc import Mapping, Sequence

import pyarrow as pa

from fastcred.core.rating_tables import Tables
from fastcred.models.shared.functions import ClaimFunction
from fastcred.models.shared.tables import steps
from fastcred.support.arrays import Floats


def hierarchy_tables(
    levels: Sequence[tuple[pa.Table, Mapping[str, Floats]]],
    function: ClaimFunction,
    collective_mean: float,
    constant: float,
    paired: tuple[float, float] | None,
) -> Tables:
    """`paired` is for a function that is not the target: its collective mean, and what a unit of it is worth."""
    tables, priors = steps.start(collective_mean), {"premium": "M"}
    steps.add_mean(tables, steps.add_function(tables, "y", function, "the function that is rated on"))
    steps.add_credibility(tables, constant)
    if paired:
        tables.constant("function_mean", paired[0], "The collective mean of the function")
        tables.constant("slope", paired[1], "What a unit of the function is worth in the premium")
        priors["function premium"] = "function_mean"
    for number, (labels, figures) in enumerate(levels, 1):
        name = labels.column_names[-1]
        shown = {column: values for column, values in figures.items() if paired or column != "function premium"}
        about = f"Each group by '{name}' that had data, with its premium and the experience behind it."
        sheet, headings = steps.add_labelled(tables, f"Level {number} {name}", about, labels, shown)
        for column, above in priors.items():
            priors[column] = f"group_{column.replace(' ', '_')}"
            fallback = "the collective mean" if number == 1 else "that of the level above"
            words = f"Find the {column} of the contract's group by '{name}'. One that is not listed gets {fallback}."
            formula = f"otherwise(lookup([{column}], {steps.matching(headings)}), {above})"
            tables.step(priors[column], formula, words, sheet=sheet)
    if paired:
        words = "Add the credible part of the contract's excess in the function, at its worth."
        tables.step("premium", f"{priors['premium']} + slope * Z * (mean - {priors['function premium']})", words)
    else:
        steps.add_weighing(tables, priors["premium"], "its group's premium" if levels else "the collective mean")
    return tables
