"""Find where a table's data end: below them may come totals and footnotes.

A word does not make a total, because a contract can be called Total. The figures are checked against the
sums of their columns, and whatever is skipped is reported.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from fastcred.files.header import Row, preview
from fastcred.support import arrow
from fastcred.support import compute as pc
from fastcred.support.errors import Note, coded
from fastcred.values.number_spelling import is_figure, is_missing, value_of
from fastcred.values.numbers import parse_loosely
from fastcred.values.total_labels import AVERAGE_WORDS, LABEL_PATTERN, TOTAL_WORD, is_total_label

FOOT_ROWS = 120  # how many last rows are looked at

_REMARK = re.compile(r"[#*(\[`©]|[-=_]{3}|.*:( |$)|(\S+ ){4}|end of |source\b|notes?\b", re.IGNORECASE)
_ENOUGH_TERMS = 5  # an unlabelled row can equal the sum of fewer by chance

# Given where the body stops and the positions of some columns, yields those columns as text, in batches.
ReadBody = Callable[[int, list[int]], Iterable[list[pa.Array]]]


@dataclass(frozen=True)
class Foot:
    start: int | None  # of the first row that is not data
    notes: tuple[str, ...] = ()


def find_foot(
    rows: Sequence[Row], width: int, read_body: ReadBody, place: Callable[[int], str], complete: bool = True
) -> Foot:
    """Study the last rows, blank ones included. `complete` is whether the last one was written to its end."""
    kept = [row for row in rows if row.filled]
    notes: list[str] = []
    gaps = {row.start for above, row in pairwise(rows) if not above.filled}
    remarks = _count_remarks(kept, gaps, width, complete)
    skipped = kept[len(kept) - remarks :]
    kept = kept[: len(kept) - remarks]
    if kept and all(not any(row.cells[width:]) for row in kept[-FOOT_ROWS:]):  # else the parser will object
        count, notes = _count_totals(kept[-FOOT_ROWS:], read_body, place)
        skipped = kept[len(kept) - count :] + skipped
    if remarks:
        first = skipped[-remarks]
        notes += coded(
            "skipped-text", f"Skipped the remarks below the table, from {place(first.start)}: {preview(first)}."
        )
    return Foot(skipped[0].start if skipped else None, tuple(notes))


def _count_remarks(rows: Sequence[Row], gaps: set[int], width: int, complete: bool) -> int:
    """Remarks have a cell or two. They start after a gap or a total, or read like a sentence."""
    count = 0
    for back, row in enumerate(reversed(rows[1:]), 1):
        first = next(filter(None, row.cells))
        if width < 2 or row.filled > 2 or (is_total_label(first) and row.filled == 2):
            break
        apart = row.start in gaps or any(map(is_total_label, rows[-back - 1].cells))
        if row.filled == 2:
            if not first.endswith(":") and not (len(row.cells) < width > 2 and not re.search(r"\d", first)):
                break
            apart = first.endswith(":") or row.start in gaps
        elif not is_figure(first):
            alone = len(row.cells) == 1 and " " in first and (complete or back > 1)
            apart = apart or alone or _REMARK.match(first) is not None
        else:
            break
        count = back if apart else count
    return count


def _count_totals(rows: Sequence[Row], read_body: ReadBody, place: Callable[[int], str]) -> tuple[int, list[str]]:
    """How many of the last rows are totals, and what to tell the user."""
    labelled = 0
    while labelled < len(rows) and _label_position(rows[-labelled - 1]) is not None:
        labelled += 1
    above, last = rows[: len(rows) - max(labelled, 1)], rows[len(rows) - max(labelled, 1) :]
    if not above:
        return 0, []
    if not labelled:
        is_total = _is_unlabelled_total(last[0], above, read_body)
        return (1, [_skipped(last[0], place)]) if is_total else (0, [])

    sums = _ColumnSums(last, _label_position(last[0]), read_body)
    count = 0
    while count < labelled and sums.is_total(last[: labelled - count]):
        count += 1
    # Where there are more subtotals among the data, the panel takes them all out together.
    if not sums.labelled_rows and sums.are_subtotals(last[: labelled - count]):
        count = labelled
    if count == labelled:
        return count, [_skipped(last[0], place)]
    if not sums.labelled_rows and all(_cannot_be_data(row, above) for row in last):
        note = _skipped(last[0], place)
        mismatch = f"{note} Its figures are not the sums of the rows above: check that no rows are missing."
        return labelled, [Note("doubtful-totals", mismatch) if any(map(is_figure, last[0].cells)) else note]
    return count, [_skipped(last[-count], place)] if count else []


def _is_unlabelled_total(row: Row, above: Sequence[Row], read_body: ReadBody) -> bool:
    """For a row with no label, or with one like "Total motor" that a contract could as well have."""
    suggestive = any(TOTAL_WORD.search(cell) for cell in row.cells)
    if not suggestive and not _could_be_sums(row, above):
        return False
    sums = _ColumnSums([row], None, read_body)
    return sums.all_match(row) or (suggestive and sums.count_matches(row) + _stands_out(row, above) > 1)


def _skipped(row: Row, place: Callable[[int], str]) -> str:
    return Note("skipped-totals", f"Skipped the totals on {place(row.start)}: {preview(row)}.")


def _starts_with_label(row: Row) -> bool:
    return is_total_label(next(filter(None, row.cells)))


def _cannot_be_data(row: Row, above: Sequence[Row]) -> bool:
    """Whether a row is laid out as a total, and shares nothing, not even its period, with those above."""
    shared = any(cell.strip("0.,") and _column(above, at).count(cell) > 1 for at, cell in enumerate(row.cells))
    return _starts_with_label(row) and _stands_out(row, above) and not shared


def _label_position(row: Row) -> int | None:
    return next((at for at, cell in enumerate(row.cells) if cell and is_total_label(cell)), None)


def _column(rows: Sequence[Row], at: int) -> list[str]:
    return [row.cells[at] if at < len(row.cells) else "" for row in rows]


def _stands_out(row: Row, above: Sequence[Row]) -> bool:
    """Whether a row has its label among numbers, or a gap where the rows above have none."""
    for at in range(len(above[-1].cells)):
        cell, column = _column([row], at)[0], _column(above, at)
        if (not cell and all(column)) or (is_total_label(cell) and all(map(is_figure, column))):
            return True
    return False


def _could_be_sums(row: Row, above: Sequence[Row]) -> bool:
    """A quick test that spares ordinary files the sums: could each figure be the sum of its column?"""
    figures = [(at, cell) for at, cell in enumerate(row.cells) if is_figure(cell)]

    def towers(at: int, cell: str, mark: str) -> bool:
        value = value_of(cell, mark)
        terms = [value_of(text, mark) or 0.0 for text in _column(above, at)]
        return value is not None and (value >= 0.99 * sum(terms) or min(terms) < 0 or value < 0)

    return bool(figures) and all(towers(at, cell, ".") or towers(at, cell, ",") for at, cell in figures)


class _ColumnSums:
    """The sums of the columns in which the last rows have figures, under both decimal marks."""

    def __init__(self, last: Sequence[Row], label_at: int | None, read_body: ReadBody) -> None:
        self.positions = sorted({at for row in last for at, cell in enumerate(row.cells) if is_figure(cell)})
        keys = [(at, mark) for at in self.positions for mark in ".,"]
        self.plain, self.labelled = dict.fromkeys(keys, 0.0), dict.fromkeys(keys, 0.0)
        self.terms, self.values = dict.fromkeys(keys, 0), dict.fromkeys(keys, 0)
        self.labelled_rows = 0
        for columns in read_body(last[0].start, [*self.positions, label_at or 0]):
            if not len(columns[-1]):
                continue
            matched = pc.match_substring_regex(columns[-1], LABEL_PATTERN, ignore_case=True).fill_null(False)
            labelled = arrow.flags(matched) & (label_at is not None)
            self.labelled_rows += int(labelled.sum())
            for at, column in zip(self.positions, columns, strict=False):
                for mark, values in parse_loosely(column).items():
                    finite = np.isfinite(values)
                    self.plain[at, mark] += float(values[finite & ~labelled].sum())
                    self.labelled[at, mark] += float(values[finite & labelled].sum())
                    self.terms[at, mark] += int(np.count_nonzero(values[finite & ~labelled]))
                    self.values[at, mark] += int(finite.sum())

    def all_match(self, row: Row) -> bool:
        figures = [(at, cell) for at, cell in enumerate(row.cells) if is_figure(cell)]
        nonzero = [(at, cell) for at, cell in figures if re.search("[1-9]", cell)]
        enough = 2 if is_missing(row.cells[0]) else _ENOUGH_TERMS
        return any(max(self.terms[at, "."], self.terms[at, ","]) >= enough for at, _ in nonzero) and all(
            any(self._equal(at, cell, mark, self.plain[at, mark]) for mark in ".,") for at, cell in nonzero
        )

    def count_matches(self, row: Row) -> int:
        """How many of the row's figures are the sum or the mean of their column."""
        return sum(
            any(
                self.terms[at, mark] >= _ENOUGH_TERMS and self._equal(at, row.cells[at], mark, total)
                for mark in ".,"
                for total in (self.plain[at, mark], self._mean(at, mark) * (mark in row.cells[at]))
            )
            for at in self.positions
            if at < len(row.cells)
        )

    def is_total(self, last: Sequence[Row]) -> bool:
        """Whether the final row sums the body, with or without the other rows that are called Total."""
        row = last[-1]
        average = any(re.search(AVERAGE_WORDS, cell, re.IGNORECASE) for cell in filter(is_total_label, row.cells))
        for (at, mark), plain in self.plain.items():
            # Subtotals under other labels, such as "North Total", make the plain rows add up to twice the total.
            totals = [
                plain,
                plain / 2 * (self.terms[at, mark] >= _ENOUGH_TERMS and "" in row.cells),
                plain + self.labelled[at, mark] + _sum(last[:-1], at, mark),
            ]
            if average:
                totals = [self._mean(at, mark)]
            cell = _column([row], at)[0]
            if self.terms[at, mark] > 1 and any(self._equal(at, cell, mark, total) for total in totals):
                return True
        return self.count_matches(row) > 1

    def are_subtotals(self, last: Sequence[Row]) -> bool:
        """Whether all the rows called Total add up to the others."""
        count = self.labelled_rows + len(last)
        return (count > 1 and bool(last)) and any(
            self.terms[at, mark] >= 2 * count
            and abs(self.labelled[at, mark] + _sum(last, at, mark) - plain) < 1e-6 * abs(plain)
            for (at, mark), plain in self.plain.items()
        )

    def _mean(self, at: int, mark: str) -> float:
        return self.plain[at, mark] / max(self.values[at, mark], 1)

    def _equal(self, at: int, cell: str, mark: str, total: float) -> bool:
        """Equal but for the rounding of each figure shown."""
        value = value_of(cell, mark)
        if not value:
            return False
        decimals = re.search(rf"[{mark}](\d+)", cell)
        rounding = 10.0 ** -len(decimals[1] if decimals else "") * (1 + self.terms[at, mark] ** 0.5)
        return abs(value - total) <= max(1e-9 * abs(total), min(rounding, 1e-3 * abs(total)))


def _sum(rows: Sequence[Row], at: int, mark: str) -> float:
    return sum(value_of(cell, mark) or 0.0 for cell in _column(rows, at))
