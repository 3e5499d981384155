"""The wide layout: a row per contract, with columns such as NbClaim2021, NbClaim2022, or actuar's ratio.1, ratio.2."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from fastcred.support.errors import DataError
from fastcred.values.column_names import plain_name
from fastcred.values.number_spelling import without_mark

_NUMBER_LAST = re.compile(r"(?P<stem>.*?)[-._ ]*(?P<number>[0-9]{1,9})")
_YEAR_FIRST = re.compile(r"(?P<number>(19|20)[0-9]{2})[-._ ]*(?P<stem>[^0-9].*)")


@dataclass(frozen=True)
class WideLayout:
    """The periods, in time order, and which columns hold them."""

    numbers: tuple[int, ...]
    #: By the name that they share. The first is that of the claims or the ratios.
    stems: dict[str, tuple[str, ...]]

    @property
    def periods(self) -> int:
        return len(self.numbers)

    @property
    def columns(self) -> list[str]:
        return [column for columns in self.stems.values() for column in columns]

    def long_names(self, names: Sequence[str]) -> list[str]:
        """A numbered column keeps its own name too, since zone1 and zone2 may be two things."""
        hidden = {*next(iter(self.stems.values())), *self.stems, "period"}
        return [*(name for name in names if name not in hidden), "period", *self.stems]

    def to_long(self, table: pa.Table, own_names: Sequence[str] = ()) -> pa.Table:
        """A row per contract and period, with the stems whose columns are here, and with these columns as they are.

        Long row r comes from wide row r // periods.
        """
        rows, present = np.arange(table.num_rows), set(table.column_names)
        repeated, order = np.repeat(rows, self.periods), (rows[:, None] + len(rows) * np.arange(self.periods)).ravel()
        long = {
            name: table[name].take(repeated)
            for name in table.column_names
            if name in own_names or name not in self.columns
        }
        long["period"] = pa.array(np.tile(np.array(self.numbers, dtype=np.int64), table.num_rows))
        for stem, columns in self.stems.items():
            if present.issuperset(columns):
                long[stem] = _stack([table[column] for column in columns]).take(order)
        return pa.table(long)


def numbered_columns(names: Sequence[str]) -> dict[str, list[tuple[int, str]]]:
    """By the plain name that they share: each column's number and name. Years with no name are of claims."""
    found: dict[str, list[tuple[int, str]]] = {}
    for name in names:
        match = _YEAR_FIRST.fullmatch(plain_name(name)) or _NUMBER_LAST.fullmatch(plain_name(name))
        if match and (match["stem"] or 1900 <= int(match["number"]) < 2100):
            found.setdefault(match["stem"] or "claims", []).append((int(match["number"]), name))
    return {stem: sorted(columns) for stem, columns in found.items()}


def find_wide(names: Sequence[str], values: str | None = None, weight: str | None = None) -> WideLayout | None:
    """The wide layout that these column names form, if they form one. The two stems are those that the user named."""
    found = numbered_columns(names)
    wanted = [plain_name(values).rstrip("-._ ")] if values else ["ratio", "claims"]
    if (first := next((stem for stem in wanted if stem in found), None)) is None:
        return None
    spelt, weight = (
        {first: values or first, plain_name(weight).rstrip("-._ "): weight or ""},
        plain_name(weight or "weight"),
    )
    numbers = {stem: tuple(number for number, _ in columns) for stem, columns in found.items()}
    for stem in (first, weight):
        for (number, one), (again, other) in pairwise(found.get(stem, [])):
            if number == again:
                raise DataError(f"The columns {one!r} and {other!r} are for the same period.")
        if stem in found and numbers[stem] != numbers[first]:
            number = min({*numbers[stem]} ^ {*numbers[first]})
            present, absent = (first, stem) if number in numbers[first] else (stem, first)
            raise DataError(f"The column {dict(found[present])[number]!r} has no {absent}.{number} to go with it.")
    # Beside ratios, a column of claims would leave it open which to use.
    others = [stem for stem in found if numbers[stem] == numbers[first] and (values or stem not in wanted)]
    stems = [first, *(stem for stem in others if stem == weight or stem not in map(plain_name, names))]
    return WideLayout(numbers[first], {spelt.get(stem, stem): tuple(name for _, name in found[stem]) for stem in stems})


def _stack(columns: list[pa.ChunkedArray]) -> pa.ChunkedArray:
    """One column after another, in a type that holds them all."""
    kinds = {column.type for column in columns if column.null_count < len(column)}
    if len(kinds) == 1:
        (kind,) = kinds
    else:
        kind = pa.float64() if all(map(_is_numeric, kinds)) else pa.large_string()
    return pa.chunked_array([_cast(chunk, kind) for column in columns for chunk in column.chunks], kind)


def _is_numeric(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def _cast(array: pa.Array, kind: pa.DataType) -> pa.Array:
    if array.null_count == len(array):
        return pa.nulls(len(array), kind)
    if _is_numeric(array.type) and not _is_numeric(kind):  # beside text with decimal commas, 1.234 is 1234
        return pa.array([None if value is None else without_mark(value) for value in array.to_pylist()], kind)
    return array.cast(kind, safe=False)
