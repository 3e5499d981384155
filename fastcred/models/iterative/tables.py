"""The iterative premium's rating tables."""

import math
from itertools import combinations_with_replacement

import pyarrow as pa

from fastcred.core.rating_tables import Tables
from fastcred.models.shared.tables.steps import add_credibility, add_labelled, add_mean, flat, matching, start
from fastcred.support.arrays import Floats


def iterative_tables(
    collective_mean: float, constant: float, cells: pa.Table, weights: Floats, means: Floats
) -> Tables:
    if math.isinf(constant):
        return flat(collective_mean)
    tables = start(collective_mean)
    add_mean(tables)
    add_credibility(tables, constant)
    about = "Each combination of labels that had data: its contracts' total credibility, and their mean weighted by it."
    sheet, headings = add_labelled(tables, "Cells", about, cells, {"credibility": weights, "cell mean": means})
    criteria = dict(enumerate(headings, 1))

    def among(*numbers: int) -> str:
        return matching({criteria[number]: headings[criteria[number]] for number in numbers})

    words = "Find how much of the contract's credibility its cell can hold already. The rest joins its classes now."
    tables.step("held", f"min(Z, sum_rows([credibility] * ({among(*criteria)})))", words, sheet=sheet)
    for i, name in criteria.items():
        words = f"Add up the credibility of the contract's class by '{name}'."
        tables.step(f"total{i}", f"sum_rows([credibility] * ({among(i)})) + Z - held", words, sheet=sheet)
        formula = f"(sum_rows([credibility] * ([cell mean] - M) * ({among(i)})) + (Z - held) * (mean - M)) / total{i}"
        words = f"Find how far the mean of its class by '{name}' lies above the collective mean."
        tables.step(f"excess{i}", formula, words, sheet=sheet)
    for i, j in combinations_with_replacement(criteria, 2):
        what = f"class by '{criteria[i]}'" if i == j else f"classes by both '{criteria[i]}' and '{criteria[j]}'"
        formula = f"(sum_rows([credibility] * ({among(i, j)})) - held) / (total{i} * total{j})"
        tables.step(f"R{i}_{j}", formula, f"Measure what the other contracts bring to its {what}.", sheet=sheet)

    def vector(term: str) -> str:
        return f"vector({', '.join(term.format(i) for i in criteria)})"

    rows = (f"vector({', '.join(f'R{min(i, j)}_{max(i, j)}' for j in criteria)})" for i in criteria)
    tables.step("R", f"matrix({', '.join(rows)})", "Set these measures out as a symmetric matrix.")
    tables.step("h", vector("1 + (1 - Z) / total{}"), "Find the contract's own reach in each class.")
    words = "Solve De Vylder's equations for a share for each criterion."
    tables.step("shares", "solve(Z * outer(h, h) + (1 - Z) ^ 2 * R, Z * h)", words)
    formula = f"M + dot(shares, {vector('Z * (mean - M) + (1 - Z) * excess{}')})"
    words = "To the collective mean, add each share of the own and the class's excess, weighed by credibility."
    tables.step("premium", formula, words)
    return tables
