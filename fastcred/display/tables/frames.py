"""A fit's rating tables as frames, behind the sheets that say how to use them."""

import pandas as pd

from fastcred.core.rating_tables import Tables
from fastcred.display.tables.notation import columns_in, names_in, notation
from fastcred.display.tables.workbook import write_workbook
from fastcred.files import PathLike, check_output
from fastcred.models.shared.charts import Scene
from fastcred.models.shared.fit import Fit
from fastcred.support.errors import collected_warnings

_FRONT = {
    "Steps": "From a contract's history to its premium.",
    "Notation": "What the names and signs in the formulas mean.",
    "Contents": "This list.",
    "Summary": "The portfolio that was fitted, the estimates, and any notes on them.",
}


def rating_tables(fit: Fit, path: PathLike | None) -> dict[str, pd.DataFrame] | None:
    if path is not None:
        check_output(path, [], [".xlsx"])
    with collected_warnings():  # they would be about made-up contracts
        tables = fit._full_rule._tables(Scene(fit.portfolio))
    used = [name for name, sheet in tables.sheets.items() if "constant" in sheet.columns]
    used = list(dict.fromkeys([*used, *(step.sheet for step in tables.steps if step.sheet)]))
    names = [*used, *(name for name in tables.sheets if name not in used)]
    contents = [(name, "Guide", about) for name, about in _FRONT.items()]
    contents += [(name, "Pricing" if name in used else "Reading", tables.sheets[name].about) for name in names]
    facts = [("Model", fit.title), *fit._all_facts(), *(("Note", note) for note in fit.notes)]
    meanings = notation(step.formula for step in tables.steps)
    frames = {
        "Steps": _steps(tables),
        "Notation": pd.DataFrame(meanings.items(), columns=["notation", "meaning"]),
        "Contents": pd.DataFrame(contents, columns=["sheet", "for", "what it holds"]),
        "Summary": pd.DataFrame(facts, columns=["item", "value"]),
        **{name: pd.DataFrame(dict(tables.sheets[name].columns)) for name in names},
    }
    if path is None:
        return frames
    write_workbook(frames, path, fit.title)
    return None


def _steps(tables: Tables) -> pd.DataFrame:
    homes = {constant: name for name, sheet in tables.sheets.items() for constant in sheet.columns.get("constant", ())}
    rows = []
    for number, step in enumerate(tables.steps, 1):
        constants = [name for name in names_in(step.formula) if name in homes]
        by_sheet = {homes[name]: [other for other in constants if homes[other] == homes[name]] for name in constants}
        rows.append(
            {
                "step": number,
                "only for method": ", ".join(map(str, step.methods)),
                "for each": step.each,
                "in words": step.words,
                "result": step.result or ("keep if" if step.each == "period" else "must hold"),
                "formula": step.formula,
                "sheet": step.sheet,
                "columns": ", ".join(columns_in(step.formula)),
                "constants": "; ".join(f"{sheet}: {', '.join(names)}" for sheet, names in by_sheet.items()),
            }
        )
    frame = pd.DataFrame(rows)
    return frame.loc[:, (frame != "").any()]
