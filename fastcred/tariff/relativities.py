"""A fitted rating factor: the relativity of each label, or a curve through its numbers."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.core.outline import FactorLabels
from fastcred.support import compute as pc
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError

_NUMBER = r"^-?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$"
_NONE = frozen(np.empty(0))


def numbers_of(labels: pa.Array) -> Floats:
    """NaN for a label that is no finite number."""
    labels = pc.replace_substring_regex(labels, r"^(-?\d+),(\d\d?|\d{4,})$", r"\1.\2")
    numbers = pc.if_else(pc.match_substring_regex(labels, _NUMBER), labels, None).cast(pa.float64())
    return np.nan_to_num(numbers.to_numpy(zero_copy_only=False), nan=np.nan, posinf=np.nan, neginf=np.nan)


def are_nines(numbers: Floats) -> Array:
    return np.isin(numbers, 10.0 ** np.arange(2, 16) - 1)


def band_names(edges: Floats) -> list[str]:
    shown = [f"{edge:.15g}" for edge in edges]
    return [f"under {shown[0]}", *(f"{low} to under {high}" for low, high in pairwise(shown)), f"{shown[-1]} and over"]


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
    #: For a number in bands, which are the first labels. Each is closed on the left.
    edges: Floats = field(default_factory=lambda: _NONE)
    #: Values that are priced as blanks. None in a fit of release 0.1, which took every number as it stood.
    unknown: tuple[str, ...] | None = None
    #: The weight, the claims and the variance of the relativity's logarithm: for each label, and then each knot.
    figures: Floats | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"edges": _NONE} | state)

    @property
    def name(self) -> str:
        return str(self.labels.column_names[0])

    @property
    def matters(self) -> bool:
        """Whether any relativity differs from 1 by more than a trace."""
        return bool(np.abs(np.append(self.relativities, self.heights) - 1).max(initial=0) > 0.005)

    def look_up(self, given: FactorLabels) -> tuple[Floats, Array]:
        """By code: the relativity, and whether the fit never saw such a label. The code −1 gets 1."""
        labels, is_number = given.labels, len(self.knots) or len(self.edges)
        numbers = numbers_of(labels) if is_number else _NONE
        if is_number and self.unknown is not None:
            blank = np.asarray(pc.is_in(labels, pa.array(self.unknown, labels.type)), bool)
            if len(self.knots):  # a code that only the renewals have
                blank |= (are_nines(numbers) & (numbers > 10 * self.knots[-1])) | (
                    (numbers == -1) & (self.knots[0] > 0)
                )
            labels, numbers = pc.if_else(blank, pa.scalar("", labels.type), labels), np.where(blank, np.nan, numbers)
        places = pc.index_in(labels, self.labels.column(0).combine_chunks()).fill_null(-1).to_numpy()
        if is_number and (texts := list(filter(None, labels.filter(np.isnan(numbers) & (places < 0)).to_pylist()))):
            raise DataError(
                f"The factor {self.name!r} was fitted as a number, and here it has the value {texts[0]!r}. "
                "Correct it, or leave it blank."
            )
        if len(self.edges):
            places = np.where(np.isnan(numbers), places, np.searchsorted(self.edges, numbers, "right"))
        relativities, unseen = np.append(self.relativities, 1.0)[places], places < 0
        if len(self.knots):
            relativities *= np.where(np.isnan(numbers), 1.0, np.interp(numbers, self.knots, self.heights))
            if self.labels.num_rows <= 1:  # at most the blank has a relativity of its own
                unseen &= np.isnan(numbers)
        return np.append(relativities, 1.0), np.append(unseen, False)
