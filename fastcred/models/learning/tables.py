"""A layered rule as rating tables. Only the terms that have a coefficient are listed."""

import math

import numpy as np

from fastcred.core.rating_tables import Tables
from fastcred.models.learning.rule import LayeredRule
from fastcred.models.learning.signals import AmountLayers, ClaimLayers, Layers
from fastcred.models.shared.functions import ClaimFunction
from fastcred.models.shared.tables.steps import add_credibility, add_function, add_mean
from fastcred.support.arrays import Floats


def add_linear_lift(tables: Tables, constant: float, far: float, target: ClaimFunction | None = None) -> None:
    add_mean(tables, "x" if target is None else add_function(tables, "y", target, "the target"))
    add_credibility(tables, constant, far)
    tables.step("linear", "Z * (mean - M)", "Find the linear lift. A lift is a premium less the collective mean.")


def add_rated_count(tables: Tables) -> None:
    if not any(step.result == "N" for step in tables.steps):
        words = "Count the period's claims. An amount with a count of 0 is one claim."
        tables.step("N", "if(count > 0, count, x > 0)", words, each="period")


def add_rule(tables: Tables, rule: LayeredRule, name: str, *, aged: bool = False) -> None:
    """The steps from `linear`, and if `aged` from each period's `age`, to the rule's lift under this name."""
    form, title = rule.form, name.replace("_", " ")
    coefficients = rule.coefficients[2:].reshape(form.shape)
    tables.constant(f"{name}_linear", rule.coefficients[0], f"The share of the linear lift in the {title}")
    tables.step(name, f"{name}_linear * linear", f"Start the {title}'s lift from its share of the linear one.")

    def add_terms(part: str, rates: Floats, edges: Floats | None, amount: str, words: str, sign: str = "+") -> None:
        memory, constant, layer = np.nonzero(rates)
        if not len(layer):
            return
        columns = {"memory": form.memories[memory]} if aged else {}
        columns["half weight"] = form.constants[constant]
        if edges is not None:
            columns |= {"from": edges[layer], "to": edges[layer + 1]}
        about = f"The terms of the {title} for the {part}." + " A blank 'to' is no limit." * (edges is not None)
        columns["coefficient"] = rates[memory, constant, layer]
        sheet = tables.sheet(f"{title.capitalize()}, {part}", about, columns)
        kept, total = ("[memory] ^ age * ", "sum([memory] ^ age * weight)") if aged else ("", "W")
        words += ", times the coefficient, over the half weight plus the contract's weight."
        words += " In both sums a period counts as the memory to the power of its age." * aged
        formula = f"{name} {sign} sum_rows([coefficient] * sum({kept}{amount}) / ([half weight] + {total}))"
        tables.step(name, formula, words, sheet=sheet)

    place = 1
    for kind in form.layers:
        rates = coefficients[..., place : place + kind.size] * kind.worth
        place += kind.size
        if isinstance(kind, ClaimLayers):
            words = "For each row, add the contract's number of single claims"
            add_terms("number", rates[..., :1], None, "sum_claims(1)", words)
            words = "For each row, add the parts of the single claims that lie between 'from' and 'to'"
            amount = "sum_claims(max(min(size, [to]) - [from], 0))"
            add_terms("sizes", rates[..., 1:] / np.diff(kind.edges), kind.edges, amount, words)
        elif rates.any():
            part, total, root = _add_cut(tables, kind, name)
            words = f"For each row, add the periods' {part} between the edges 'from' and 'to', as scaled"
            amount = f"max(min({total}, [to] * {root}) - [from] * {root}, 0)"
            add_terms(part, rates, np.array([0.0, *kind.edges, np.nan]), amount, words)
    words = "For each row, take off the claims that the collective mean expects"
    add_terms("mean", coefficients[..., :1], None, "M * weight", words, "-")
    _add_balance(tables, rule, name, title)


def _add_cut(tables: Tables, kind: Layers, name: str) -> tuple[str, str, str]:
    """What is cut into layers, its formula, and that of the scale of the edges."""
    words = "Find the scale of the layers' edges, which grows with the period's weight."
    if not isinstance(kind, AmountLayers):
        add_rated_count(tables)
        tables.step("count_scale", "sqrt(weight)", words, each="period")
        return "counts", "N", "count_scale"
    tables.constant(f"{name}_least", kind.least_weight, "The weight that keeps a small period's edges from vanishing")
    tables.step("scale", f"sqrt(weight + {name}_least)", words, each="period")
    if kind.function.is_identity:
        return "amounts", "claims", "scale"
    return "amounts", f"weight * {add_function(tables, 'layered', kind.function, 'the layers')}", "scale"


def _add_balance(tables: Tables, rule: LayeredRule, name: str, title: str) -> None:
    form = rule.form
    if rule.off_balance:
        tables.constant(f"{name}_balance", rule.off_balance, f"The off-balance of the {title}")
        tables.constant(f"{name}_ramp", form.ramp, "The total weight that bears half of the off-balance")
        tables.constant(f"{name}_floor", form.floor, f"The least premium of the {title}")
        formula = f"{name} + {name}_balance * W / (W + {name}_ramp) * ({name} + M - {name}_floor)"
        tables.step(name, formula, f"Apply the off-balance, which makes the {title} collect the claims.")
    if math.isfinite(form.onset) and math.isfinite(form.reach):
        tables.constant(f"{name}_onset", form.onset, f"The total weight from which the {title} gives way")
        tables.constant(f"{name}_reach", form.reach, "The further weight at which it has given way by half")
        formula = f"linear + ({name} - linear) / (1 + (max(W - {name}_onset, 0) / {name}_reach) ^ 2)"
        tables.step(name, formula, f"For a large contract, let the {title} give way to the linear lift.")


def add_premium(tables: Tables, lift: str, *, held: bool) -> None:
    formula, words = (f"max(M + {lift}, 0)", ", and charge no less than zero") if held else (f"M + {lift}", "")
    tables.step("premium", formula, f"Add the lift to the collective mean{words}.")
