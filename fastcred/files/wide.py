"""The wide layout of R actuar: a row per contract, with ratio.1, ratio.2, ... and weight.1, weight.2, ...."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fastcred.support.errors import DataError
from fastcred.values.column_names import plain_name
from fastcred.values.number_spelling import without_mark

_NUMBERED = re.compile(r"(ratio|weight)[._ ]?([0-9]{1,9})")


@dataclass(frozen=True)
class WideLayout:
    """Which columns hold each period's ratio and weight, in time order."""

    numbers: tuple[int, ...]
    ratios: tuple[str, ...]
    weights: tuple[str, ...]

    @property
    def periods(self) -> int:
        return len(self.numbers)

    @property
    def columns(self) -> list[str]:
        return [*self.ratios, *self.weights]

    def to_long(self, table: pa.Table) -> pa.Table:
        """A row per contract and period. Long row r comes from wide row r // periods."""
        rows = np.arange(table.num_rows)
        others = table.drop_columns(self.columns)
        added = {"period": pa.array(np.tile(np.array(self.numbers, dtype=np.int64), table.num_rows))}
        order = (rows[:, None] + table.num_rows * np.arange(self.periods)).ravel()
        for name, columns in (("ratio", self.ratios), ("weight", self.weights)):
            if columns:
                added[name] = _stack([table[column] for column in columns]).take(order)
        for name in added:
            if name in others.column_names:
                raise DataError(f"A table with columns such as {self.ratios[0]!r} cannot also have {name!r}.")
        repeated = np.repeat(rows, self.periods)
        return pa.table({name: others[name].take(repeated) for name in others.column_names} | added)


def find_wide(names: Sequence[str]) -> WideLayout | None:
    """The wide layout that these column names form, if they form one."""
    found: dict[str, dict[int, str]] = {"ratio": {}, "weight": {}}
    matches = [(name, match) for name in names if (match := _NUMBERED.fullmatch(plain_name(name)))]
    if sum(match[1] == "ratio" for _, match in matches) == 0:
        return None
    for name, match in matches:
        columns, number = found[match[1]], int(match[2])
        if number in columns:
            raise DataError(f"The columns {columns[number]!r} and {name!r} are for the same period.")
        columns[number] = name
    ratios, weights = found["ratio"], found["weight"]
    if weights and weights.keys() != ratios.keys():
        number = min(weights.keys() ^ ratios.keys())
        present, absent = (ratios[number], "weight") if number in ratios else (weights[number], "ratio")
        raise DataError(f"The column {present!r} has no {absent}.{number} to go with it.")
    numbers = tuple(sorted(ratios))
    return WideLayout(numbers, tuple(ratios[n] for n in numbers), tuple(weights[n] for n in numbers if weights))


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
