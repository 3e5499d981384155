"""Two-dimensional arrays as a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.panel.intake.sources import to_arrow
from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import DataError


@dataclass(frozen=True, eq=False)
class ArraySource:
    """Two-dimensional arrays with a row per contract and a column per period."""

    contracts: Any
    ratios: Array
    weights: Array | None

    @property
    def names(self) -> list[str]:
        return ["contract", "period", "ratio", *([] if self.weights is None else ["weight"])]

    @property
    def notes(self) -> list[str]:
        return []

    def read(self, text: Sequence[str], numbers: Sequence[str] = ()) -> pa.Table:
        count, periods = self.ratios.shape
        columns = [
            to_arrow(self.contracts.repeat(periods)),
            np.tile(np.arange(1, periods + 1), count),
            *(values.ravel() for values in (self.ratios, self.weights) if values is not None),
        ]
        return pa.table(columns, names=self.names)

    def locate(self, row: int) -> str:
        return "row {}, column {}".format(*divmod(row, self.ratios.shape[1]))


def open_arrays(ratios: Any, weights: Any) -> ArraySource:
    import pandas

    table = _as_matrix(ratios, "ratios")
    sizes = None if weights is None else _as_matrix(weights, "weights")
    if sizes is not None and sizes.shape != table.shape:
        raise DataError(f"ratios has the shape {table.shape} and weights {sizes.shape}. Make them the same.")
    framed = [frame for frame in (ratios, weights) if isinstance(frame, pandas.DataFrame)]
    if framed and not framed[0].index.equals(framed[-1].index):
        raise DataError("ratios and weights have different indexes. Put their rows in the same order.")
    if len(framed) == 2 and set(ratios) == set(weights) and list(ratios) != list(weights):
        raise DataError("ratios and weights have their columns in different orders. Put them in the same order.")
    return ArraySource(framed[0].index if framed else pandas.RangeIndex(len(table)), table, sizes)


def _as_matrix(values: Any, name: str) -> Floats:
    try:
        if hasattr(values, "iloc"):
            values = values.to_numpy(np.float64, na_value=np.nan)
        # A copy, so that the user's later edits cannot reach data that has been checked.
        matrix = np.ma.array(values, np.float64, copy=True, order="C").filled(np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} is not a table of numbers ({error}). Pad short histories with NaN.") from None
    if matrix.ndim != 2:
        raise DataError(
            f"{name} has {matrix.ndim} dimensions. Give a row for each contract and a column for each period."
        )
    return matrix
