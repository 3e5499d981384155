"""The semilinear premium's rating tables."""

from collections.abc import Sequence
from functools import partial

from fastcred.core.rating_tables import Tables
from fastcred.models.semilinear.structure import Components
from fastcred.models.shared.charts import Scene
from fastcred.models.shared.observables import Observable
from fastcred.models.shared.tables.readings import add_by_weight
from fastcred.models.shared.tables.steps import add_function, start
from fastcred.support.arrays import Floats


def semilinear_tables(scene: Scene, functions: Sequence[Observable], means: Floats, components: Components) -> Tables:
    tables, numbers = start(means[0]), range(1, len(functions) + 1)
    if all(function.source != "ratio" for function in functions):
        tables.steps = [step for step in tables.steps if step.result != "x"]
    loadings = (components.loadings * components.with_target[:, None]).T
    columns = {"within": components.within, "between": components.between}
    columns |= {f"function {p}": loadings[p - 1] for p in numbers}
    about = "Uncorrelated combinations of the functions: their two variances, and what each adds to a factor."
    sheet = tables.sheet("Components", about, columns)
    for p, function in enumerate(functions, 1):
        value = add_function(tables, f"f{p}", function, f"function {p}")
        tables.constant(f"m{p}", means[p], f"The collective mean of function {p}, {function}")
        tables.step(f"mean{p}", f"sum(weight * {value}) / W", f"Take the contract's weighted mean of function {p}.")
        formula = f"sum_rows([function {p}] * W / ([within] + [between] * W))"
        tables.step(f"z{p}", formula, f"Find the factor of function {p} at the contract's weight.", sheet=sheet)
    formula = " + ".join(["M", *(f"z{p} * (mean{p} - m{p})" for p in numbers)])
    tables.step(
        "premium", formula, "To the collective mean, add each factor times its function's excess over its mean."
    )

    def factor(place: int, weights: Floats) -> Floats:
        return components.factors(weights)[place]

    factors = {f"z{p}": partial(factor, p - 1) for p in numbers}
    add_by_weight(tables, scene, factors, "The factor of each function, by the contract's total weight.")
    return tables
