"""Turn a column into numbers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fastcred.errors import DataError
from fastcred.files.options import ReadOptions


@dataclass(frozen=True)
class NumberEvidence:
    def merge(self, other: "NumberEvidence") -> "NumberEvidence":
        return self


def survey_numbers(column: pa.ChunkedArray, name: str, locate: Callable[[int], str]) -> NumberEvidence:
    return NumberEvidence()


def parse_numbers(
    column: pa.ChunkedArray,
    name: str,
    locate: Callable[[int], str],
    options: ReadOptions,
    evidence: NumberEvidence | None = None,
) -> np.ndarray:
    try:
        if not pa.types.is_integer(column.type) or column.null_count:
            column = column.cast(pa.float64())
    except pa.ArrowException as error:
        raise DataError(f"Column {name!r} does not hold numbers: {error}") from None
    return np.asarray(column)
