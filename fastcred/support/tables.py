"""Small tables of text, for the terminal and for HTML."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from fastcred.support.markup import Html, tag
from fastcred.support.wording import figure

_CELL = "padding:.2em .7em;text-align:"


@dataclass(frozen=True)
class Table:
    #: May be empty.
    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    #: How many columns, from the left, hold words. The rest hold figures, and are aligned to the right.
    words: int = 1

    def as_text(self) -> str:
        from tabulate import tabulate

        lines = [line for line in (self.head, *self.rows) if line]
        sides = ["left" if place < self.words else "right" for place in range(len(lines[0]))]
        text = tabulate(lines, tablefmt="plain", colalign=sides, disable_numparse=True, preserve_whitespace=True)
        return textwrap.indent(text, "  ")

    def as_html(self) -> Html:
        head = tag("thead", self._row("th", self.head)) if self.head else Html()
        return tag("table", head, tag("tbody", *(self._row("td", row) for row in self.rows)))

    def _row(self, kind: str, cells: Sequence[str]) -> Html:
        words, figures = f"{_CELL}left;white-space:pre-wrap", f"{_CELL}right"
        figures += ";white-space:nowrap" if kind == "td" else ""
        return tag(
            "tr", *(tag(kind, cell, style=words if at < self.words else figures) for at, cell in enumerate(cells))
        )


def or_dash(value: float, form: str | None = None) -> str:
    """A figure, or a dash where it is not defined."""
    return "-" if not math.isfinite(value) else figure(value) if form is None else form.format(value)
