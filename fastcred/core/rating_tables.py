"""A fit as a rating manual: the steps from a history to its premium, and the sheets that they read."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

CONSTANTS = "Constants"
_SHEET_NAME = 31  # Excel's limit


class Step(NamedTuple):
    #: The name of what the step gives. A condition has none: a contract must meet it, and a period that fails
    #: it is left out.
    result: str
    formula: str
    words: str
    #: "contract", "period" or "claim".
    each: str = "contract"
    #: The sheet whose columns the formula names in brackets.
    sheet: str = ""
    #: Where sectors differ in their steps: the methods that have this one.
    methods: tuple[int, ...] = ()


class Sheet(NamedTuple):
    about: str
    columns: Mapping[str, Any]


@dataclass(eq=False)
class Tables:
    """The last step gives `premium`. Figures belong in sheets, never in steps, so that sectors can share the steps."""

    steps: list[Step] = field(default_factory=list)
    sheets: dict[str, Sheet] = field(default_factory=dict)

    def step(self, result: str, formula: str, words: str, *, each: str = "contract", sheet: str = "") -> None:
        self.steps.append(Step(result, formula, words, each, sheet))

    def sheet(self, name: str, about: str, columns: Mapping[str, Any]) -> str:
        """Add a sheet, and return its name as a workbook can hold it."""
        name = re.sub(r"[^\w,.-]+", " ", name)[:_SHEET_NAME].strip()
        self.sheets[name] = Sheet(about, columns)
        return name

    def constant(self, name: str, value: float, meaning: str, sheet: str = CONSTANTS) -> None:
        """Give a figure a name that formulas can use."""
        empty = Sheet("The figures that the steps use by name.", {"constant": [], "value": [], "meaning": []})
        columns = self.sheets.setdefault(sheet, empty).columns
        if name not in columns["constant"]:
            for column, entry in zip(columns.values(), (name, float(value), meaning), strict=True):
                column.append(entry)
        elif columns["value"][columns["constant"].index(name)] != value:
            raise ValueError(f"The constant {name!r} has two values. Give each a name of its own.")

    def extend(self, other: "Tables") -> None:
        self.steps += other.steps
        self.sheets |= other.sheets


def quoted(text: str) -> str:
    """Text as a formula holds it."""
    return json.dumps(text, ensure_ascii=False)
