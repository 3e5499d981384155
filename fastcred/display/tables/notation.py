"""What the names and signs in the steps' formulas mean. A manual lists those that it uses."""

import re
from collections.abc import Iterable

_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|\[([^\]]*)\]|([A-Za-z_]\w*)')
_ALWAYS = {
    "a step": "Take the steps in order. A result replaces an earlier one of the same name. The last is the premium: "
    "the expected value for the period priced, per unit of weight.",
    "+ - * / ^": "Arithmetic, as in a spreadsheet, but a division by 0 gives 0. So a contract with no history takes "
    "the same steps, with every sum 0. A comparison gives 1 if it holds, and else 0.",
}
_COLUMN = {"[name]": "The column of that name, in the step's sheet."}
_NEXT = "in the period priced: as the renewals give it, or else as in the contract's latest period."
_NAMES = {
    "claims": "The total claims of a period. If you have ratios, the ratio times the weight.",
    "weight": "The weight of a period, or 1 if there are no weights. Leave out periods with no weight or no figure.",
    "period": "The period's name.",
    "count": "The period's number of claims: from the column of counts, or else the number of its single claims.",
    "size": "The size of a single claim.",
    "as_fitted": "1 if the history has just the periods, or the values of the regressors, that every contract had "
    "in fitting. Else 0.",
    'label("c")': "Your column c in the period, as text. A blank is a label too, and is listed as an empty cell. "
    "A number with decimals has five significant digits. If parts of a period have different labels, take the steps "
    "that multiply the weight for each part, and add up.",
    'number("c")': "Your column c in the period, as a number.",
    'next_label("c")': f"Your column c, as text, {_NEXT} A blank is listed as an empty cell.",
    'next_number("c")': f"Your column c, as a number, {_NEXT}",
    'renewal("c")': "The number in column c of the renewals, or a blank.",
    "sum(a)": "The sum of a over the contract's periods. sum(1) is their number.",
    "least(a)": "The least a over the contract's periods, or a blank if it has none.",
    "sum_claims(a)": "The sum of a over the period's single claims.",
    "sum_rows(a)": "The sum of a over the rows of the step's sheet.",
    "lookup([c], test)": "Column c in the row that passes the test, or a blank if none does.",
    "interpolate([c], [k], a, ...)": "Column c where column k is a: on a straight line between the two nearest rows, "
    "and level beyond the first and the last. With several pairs of k and a, do so along each in turn.",
    "otherwise(a, b)": "a, or b if a is blank.",
    "if(test, a, b)": "a if the test holds, and else b.",
    "all(test, ...)": "1 if every test holds, and else 0.",
    "min(a, b)": "The lesser. A blank is passed over.",
    "max(a, b)": "The greater.",
    "abs(a)": "a without its sign.",
    "sqrt(a)": "The square root.",
    "ln(a)": "The natural logarithm.",
    "exp(a)": "e to the power of a.",
    "round(a)": "The nearest whole number.",
    "rounded(a)": "A whole number as it is, and any other to five significant digits.",
    "vector(a, ...)": "The vector of these numbers. Arithmetic on vectors and matrices goes entry by entry. Outside "
    "sum_rows and lookup, a column of a sheet is a vector.",
    "matrix(u, ...)": "The matrix with these columns.",
    "identity": "The identity matrix.",
    "dot(A, B)": "The matrix product. Of two vectors, the sum of their entries' products.",
    "outer(u, v)": "The matrix of each entry of u times each entry of v.",
    "diagonal(A)": "The vector on the diagonal.",
    "largest(u)": "The greatest entry.",
    "solve(A, b)": "The u for which dot(A, u) is b. If there are several, the shortest.",
}


def columns_in(formula: str) -> list[str]:
    return list(dict.fromkeys(column for column, _ in _TOKEN.findall(formula) if column))


def names_in(formula: str) -> list[str]:
    return list(dict.fromkeys(name for _, name in _TOKEN.findall(formula) if name))


def notation(formulas: Iterable[str]) -> dict[str, str]:
    text = " ".join(formulas)
    used = names_in(text)
    names = {form: meaning for form, meaning in _NAMES.items() if form.partition("(")[0] in used}
    return _ALWAYS | (_COLUMN if columns_in(text) else {}) | names
