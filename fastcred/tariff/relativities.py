"""A fitted rating factor: the relativity of each label, or a curve through its numbers."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from fastcred.core.outline import FactorLabels
from fastcred.support import compute as pc
from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import DataError

_NUMBER = r"^-?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$"


def numbers_of(labels: pa.Array) -> Floats:
    """NaN for a label that is no finite number."""
    numbers = pc.if_else(pc.match_substring_regex(labels, _NUMBER), labels, None).cast(pa.float64())
    return np.nan_to_num(numbers.to_numpy(zero_copy_only=False), nan=np.nan, posinf=np.nan, neginf=np.nan)


@dataclass(frozen=True, eq=False)
class Relativities:
    """Of one factor. A value's relativity is that of its label, or 1 if it has none, times the height of the curve."""

    #: One column, under the factor's name.
    labels: pa.Table
    relativities: Floats
    credibility: Floats
    #: For a number with many values. The curve is straight between its knots, and flat beyond them.
    knots: Floats
    heights: Floats

    @property
    def name(self) -> str:
        return str(self.labels.column_names[0])

    @property
    def matters(self) -> bool:
        """Whether any relativity differs from 1 by more than a trace."""
        return bool(np.abs(np.append(self.relativities, self.heights) - 1).max(initial=0) > 0.005)

    def times(self, level: float) -> "Relativities":
        if len(self.knots):
            blank = np.isnan(numbers_of(self.labels.column(0).combine_chunks()))
            return replace(
                self, heights=self.heights * level, relativities=self.relativities * np.where(blank, level, 1)
            )
        return replace(self, relativities=self.relativities * level)

    def look_up(self, given: FactorLabels) -> tuple[Floats, Array]:
        """By code: the relativity, and whether the fit never saw such a label. The code −1 gets 1."""
        places = pc.index_in(given.labels, self.labels.column(0).combine_chunks()).fill_null(-1).to_numpy()
        relativities, unseen = np.append(self.relativities, 1.0)[places], places < 0
        if len(self.knots):
            numbers = numbers_of(given.labels)
            if texts := list(filter(None, given.labels.filter(np.isnan(numbers) & unseen).to_pylist())):
                raise DataError(
                    f"The factor {self.name!r} was fitted as a number, and here it has the value {texts[0]!r}. "
                    "Correct it, or leave it blank."
                )
            relativities *= np.where(np.isnan(numbers), 1.0, np.interp(numbers, self.knots, self.heights))
            if self.labels.num_rows <= 1:  # at most the blank has a relativity of its own
                unseen &= np.isnan(numbers)
        return np.append(relativities, 1.0), np.append(unseen, False)
