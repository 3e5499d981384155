"""Turn a column into periods."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fastcred.errors import DataError
from fastcred.files.options import ReadOptions


@dataclass(frozen=True)
class PeriodScale:
    unit: str = "number"
    ordered: bool = True

    def label(self, key: int) -> str:
        return str(key)

    def key(self, value: object) -> int:
        return int(str(value))


@dataclass(frozen=True)
class PeriodEvidence:
    def merge(self, other: "PeriodEvidence") -> "PeriodEvidence":
        return self


def survey_periods(column: pa.ChunkedArray, name: str, locate: Callable[[int], str]) -> PeriodEvidence:
    return PeriodEvidence()


def parse_periods(
    column: pa.ChunkedArray,
    name: str,
    locate: Callable[[int], str],
    options: ReadOptions,
    evidence: PeriodEvidence | None = None,
) -> tuple[np.ndarray, PeriodScale]:
    if column.null_count:
        raise DataError(f"Column {name!r} is blank on {locate(int(np.argmax(column.is_null())))}.")
    try:
        return np.asarray(column.cast(pa.int64())), PeriodScale()
    except pa.ArrowException as error:
        raise DataError(f"Column {name!r} does not hold periods: {error}") from None
