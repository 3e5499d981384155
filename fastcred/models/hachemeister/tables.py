"""The regression premium's rating tables."""

from collections.abc import Mapping, Sequence

import numpy as np

from fastcred.core.rating_tables import Tables, quoted
from fastcred.core.timeline import Timeline
from fastcred.models.hachemeister.design import RegressorBasis, sign
from fastcred.models.hachemeister.lines import MOST_INFLATION
from fastcred.models.shared.probes import made_up
from fastcred.models.shared.tables.steps import for_period, listed_periods, period_labels, start
from fastcred.support.arrays import Array, Floats


def regression_tables(
    basis: RegressorBasis,
    collective: Floats,
    relative: Floats,
    classical: int | None,
    timeline: Timeline | None,
    regressors: Sequence[str],
    values: Mapping[str, float],
) -> Tables:
    tables, numbers = start(None), range(1, basis.size + 1)
    tables.steps = [step for step in tables.steps if step.result != "W"]
    centre, scaling, complete = basis.centre, np.eye(basis.size), None
    scaling[1:, 1:] = basis.scaling
    if timeline is None:
        past, priced = _add_regressors(tables, regressors, values)
    else:
        complete = _complete_history(basis, timeline, classical)
        _add_times(tables, timeline, complete)
        past, priced, centre = "time", "0", (centre - timeline.priced) / timeline.step
        scaling[1:] *= timeline.step
    columns = {"term": ["level", *(regressors or ["time"])], "centre": np.append(0.0, centre)}
    columns |= {f"scaling {k}": scaling[:, k - 1] for k in numbers} | {"collective": basis.line + collective}
    columns |= {f"relative {k}": relative[:, k - 1] for k in numbers}
    about = (
        "The centre and scaling that make the terms uncorrelated; and in those terms, the collective line, and the "
        "covariance between contracts' lines relative to the variance within contracts."
    )
    sheet = tables.sheet("Line", about, columns)
    scaled, spread = (f"matrix({', '.join(f'[{part} {k}]' for k in numbers)})" for part in ("scaling", "relative"))
    words = "Centre and scale the period's terms."
    tables.step("terms", f"dot({scaled}, vector(1, {past}) - [centre])", words, each="period", sheet=sheet)
    words = "Do the same for the period priced."
    tables.step("priced", f"dot({scaled}, vector(1, {priced}) - [centre])", words, sheet=sheet)
    tables.step("A", "sum(weight * outer(terms, terms))", "Add up the weighted products of the terms.")
    words = "Add up the weighted departures from the collective line."
    tables.step("b", "sum(weight * terms * (x - dot(terms, [collective])))", words, sheet=sheet)
    if classical is not None:
        _add_classical(tables, complete)
    formula = f"[collective] + dot({spread}, solve(identity + dot(A, {spread}), b))"
    words = "Move the collective line towards the contract's own, as far as its history is credible."
    tables.step("line", formula, words, sheet=sheet)
    tables.step("premium", "dot(line, priced)", "Read the contract's line at the period priced.")
    return tables


def _add_regressors(tables: Tables, regressors: Sequence[str], values: Mapping[str, float]) -> tuple[str, str]:
    priced = []
    for number, name in enumerate(regressors, 1):
        priced.append(f"renewal({quoted(name)})")
        if name in values:
            tables.constant(f"at{number}", values[name], f"'{name}' in the period priced, unless the renewals give it")
            priced[-1] = f"otherwise({priced[-1]}, at{number})"
    return ", ".join(f"number({quoted(name)})" for name in regressors), ", ".join(priced)


def _complete_history(basis: RegressorBasis, timeline: Timeline, signature: int | None) -> Array | None:
    """The periods that every fitted contract had. The fit keeps only their signature, so they are guessed from it."""
    keys = listed_periods(timeline)
    keys = keys[(keys >= basis.lowest[0]) & (keys <= basis.highest[0])]
    columns = np.array([keys, keys], np.float64)
    return keys if int(sign(made_up(columns[:1], 1.0), columns)[0]) == signature else None


def _add_times(tables: Tables, timeline: Timeline, complete: Array | None) -> None:
    keys = listed_periods(timeline)
    columns = {"period": period_labels(timeline, keys), "time": (keys - timeline.priced) / timeline.step}
    columns |= {} if complete is None else {"fitted": np.isin(keys, complete).astype(np.float64)}
    sheet = tables.sheet("Periods", "The time of each period. That of the period priced is 0.", columns)
    words = f"Find the period's time. {for_period(timeline)} One that is not listed has a time in proportion."
    tables.step("time", "lookup([time], [period] = period)", words, each="period", sheet=sheet)


def _add_classical(tables: Tables, complete: Array | None) -> None:
    test = "as_fitted"
    if complete is not None:
        formula = "all(sum(1) = sum_rows([fitted]), sum(1) = sum(otherwise(lookup([fitted], [period] = period), 0)))"
        words = "See whether the contract has all of the fitted periods, and no other."
        tables.step(test := "complete", formula, words, sheet="Periods")
    formula = f"if({test}, largest(diagonal(A) * diagonal(solve(A, identity))) <= {MOST_INFLATION:g}, 0)"
    words = "The classical formula applies to a complete history, unless its weights are very lopsided."
    tables.step("classical", formula, words)
    words = "If it applies, weigh each of the contract's own coefficients by itself."
    tables.step("b", "if(classical, diagonal(A) * solve(A, b), b)", words)
    tables.step("A", "if(classical, A * identity, A)", "If it applies, keep only the diagonal of the products.")
