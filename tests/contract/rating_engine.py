"""A rating engine that knows a workbook's notation and nothing else: no model, and nothing from the library.

It takes the formulas of the first sheet as they are written, for one contract at a time.
"""

import ast
import operator
import re
from functools import cache

import numpy as np
import pandas as pd

SIGNS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: lambda a, b: a / b if b else 0.0,
    ast.Pow: operator.pow,
    ast.Eq: operator.eq,
    ast.Gt: operator.gt,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
}
FUNCTIONS = {
    "otherwise": lambda a, b: b if pd.isna(a) else a,
    "all": lambda *tests: all(tests),
    "min": np.fmin,
    "max": np.maximum,
    "abs": abs,
    "round": round,
    "sqrt": np.sqrt,
    "ln": np.log,
    "exp": np.exp,
    "rounded": lambda a: a if a % 1 == 0 else float(f"{a:.5g}"),
    "vector": lambda *entries: np.array(entries, float),
    "matrix": lambda *columns: np.column_stack(columns),
    "dot": np.dot,
    "outer": np.outer,
    "diagonal": np.diag,
    "largest": np.max,
    "solve": lambda a, b: np.linalg.lstsq(a, b, rcond=1e-12)[0],
}


class BeyondTheTables(Exception):
    pass


def read_workbook(path):
    return pd.read_excel(path, sheet_name=None, dtype=object, keep_default_na=False, engine="calamine")


@cache
def parsed(formula):
    def as_python(found):
        signs = {"^": "**", " = ": " == ", "if(": "when("}
        return f"[{found[1]!r}]" if found[1] else signs.get(found[0], found[0])

    return ast.parse(re.sub(r'"(?:[^"\\]|\\.)*"|\[([^\]]*)\]|\^| = |\bif\(', as_python, formula), mode="eval").body


def as_label(value):
    if pd.isna(value) or isinstance(value, str):
        return "" if pd.isna(value) else value
    return f"{FUNCTIONS['rounded'](value):.15g}"


def interpolate(rows, column, places):
    if not places:
        (row,) = rows
        return row[column]
    (axis, place), knots = places[0], sorted({row[places[0][0]] for row in rows})
    after = int(np.searchsorted(knots, place))
    near = knots[max(after - 1, 0) : after + 1]
    heights = [interpolate([row for row in rows if row[axis] == knot], column, places[1:]) for knot in near]
    return np.interp(place, near, heights)


class Engine:
    def __init__(self, sheets):
        self.sheets = {name: frame.to_dict("records") for name, frame in sheets.items()}
        self.steps = next(iter(self.sheets.values()))
        self.notation = {row["notation"].partition("(")[0] for row in self.sheets["Notation"]}

    def premium(self, periods, renewal=None, **facts):
        """A period is a dict of `claims`, `weight`, `period`, `count`, `sizes`, and `columns` for the user's own."""
        self.periods = [period | {"sizes": [{"size": size} for size in period["sizes"]]} for period in periods]
        self.latest = self.periods[-1]["columns"] if self.periods else {}
        self.renewal, self.known = renewal or {}, facts
        self.given, self.results = {"claims", "weight", "period", "count", "size", *facts}, set()
        for step in self.steps:
            self.step = step
            methods = self.step.get("only for method")
            if methods and f"{self.constant('method'):g}" not in methods.split(", "):
                continue
            result, formula = self.step["result"], parsed(self.step["formula"])
            self.rows = self.own_rows(self.step["sheet"]) if self.step.get("sheet") else None
            for home, scope in self.homes(self.step["for each"]):
                home[result] = self.value(formula, scope)
            if result == "keep if":
                self.periods = [period for period in self.periods if period[result]]
            if result == "must hold" and not self.known[result]:
                raise BeyondTheTables(self.step["in words"])
        assert result == "premium"
        return self.known["premium"]

    def homes(self, each):
        if each == "claim":
            return [(claim, period | claim) for period in self.periods for claim in period["sizes"]]
        return {"contract": [(self.known, {})], "period": [(period, period) for period in self.periods]}[each]

    def own_rows(self, sheet):
        return [row for row in self.sheets[sheet] if "sector" not in row or row["sector"] == self.known["sector"]]

    def constant(self, name):
        listed = dict(part.split(": ") for part in self.step.get("constants", "").split("; ") if part)
        (sheet,) = ["Constants"] if name == "method" else [key for key in listed if name in listed[key].split(", ")]
        (value,) = (row["value"] for row in self.own_rows(sheet) if row["constant"] == name)
        return float(value)

    def value(self, node, scope):
        match node:
            case ast.Constant(value):
                return value
            case ast.Name("identity"):
                return np.eye(len(self.own_rows("Line")))
            case ast.Name(name):
                assert name in self.notation or name not in self.given
                return scope[name] if name in scope else self.known[name] if name in self.known else self.constant(name)
            case ast.List([ast.Constant(column)]):
                if "row" not in scope:
                    return np.array([row[column] for row in self.rows], float)
                return np.nan if column == "to" and scope["row"][column] == "" else scope["row"][column]
            case ast.UnaryOp(ast.USub(), operand):
                return -self.value(operand, scope)
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
                return SIGNS[type(sign)](self.value(left, scope), self.value(right, scope))
            case ast.Call(ast.Name(name), arguments):
                assert name.replace("when", "if") in self.notation
                return self.call(name, arguments, scope)
        raise AssertionError(ast.dump(node))

    def call(self, name, arguments, scope):
        first, *rest = arguments
        match name:
            case "sum":
                return sum(self.value(first, scope | period) for period in self.periods)
            case "least":
                return min((self.value(first, scope | period) for period in self.periods), default=np.nan)
            case "sum_claims":
                return sum(self.value(first, scope | claim) for claim in scope["sizes"])
            case "sum_rows":
                return sum(self.value(first, scope | {"row": row}) for row in self.rows)
            case "lookup":
                scopes = [scope | {"row": row} for row in self.rows]
                (found,) = [self.value(first, each) for each in scopes if self.value(rest[0], each)] or [np.nan]
                return found
            case "interpolate":
                pairs = zip(rest[::2], rest[1::2], strict=True)
                places = [(axis.elts[0].value, self.value(place, scope)) for axis, place in pairs]
                blank = any(pd.isna(place) for _, place in places)
                return np.nan if blank else interpolate(self.rows, first.elts[0].value, places)
            case "when":
                return self.value(rest[0] if self.value(first, scope) else rest[1], scope)
            case "renewal":
                return self.renewal.get(first.value, np.nan)
            case "label" | "number" | "next_label" | "next_number":
                found = (self.latest | self.renewal if name.startswith("next") else scope["columns"])[first.value]
                return as_label(found) if name.endswith("label") else found
        values = [self.value(argument, scope) for argument in arguments]
        if name in ("dot", "diagonal", "solve") and np.ndim(values[0]) == 0:  # a sum over no period
            values[0] = np.zeros((len(self.own_rows("Line")),) * 2)
        if name == "solve" and np.ndim(values[1]) == 0:
            values[1] = np.zeros(len(values[0]))
        return FUNCTIONS[name](*values)


def histories(frame, claims=None, *, weighted=True, counts=None):
    """By contract: its periods as the engine takes them, the latest last."""
    sizes = {} if claims is None else claims.groupby(["contract", "period"])["size"].agg(list).to_dict()
    found = {}
    for row in frame.sort_values("period").to_dict("records"):
        own = sizes.get((row["contract"], row["period"]), [])
        period = {"claims": row["claims"], "weight": row.get("weight", 1.0) if weighted else 1.0}
        period |= {"period": str(row["period"]), "count": row[counts] if counts else len(own), "sizes": own}
        found.setdefault(row["contract"], []).append(period | {"columns": row})
    return found
