"""A fitted rating factor: the relativity of each label, or a curve through its numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.core.outline import FactorLabels
from fastcred.models.shared.charts import Chart, GroupChart, LineChart
from fastcred.models.shared.labels import labelled_frame
from fastcred.support import compute as pc
from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import DataError
from fastcred.support.wording import count_of, figure

_NUMBER = r"^-?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$"


def numbers_of(labels: pa.Array) -> Floats:
    """NaN for a label that is no finite number."""
    numbers = pc.if_else(pc.match_substring_regex(labels, _NUMBER), labels, None).cast(pa.float64())
    return np.nan_to_num(numbers.to_numpy(zero_copy_only=False), nan=np.nan, posinf=np.nan, neginf=np.nan)


@dataclass(frozen=True, eq=False)
class Factor:
    """A value's relativity is that of its label, or 1 if it has none, times the height of the curve."""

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

    def frame(self) -> Any:
        """The labels; or for a curve its knots, and then any labels with what they are multiplied by."""
        if not len(self.knots):
            return labelled_frame(self.labels, {"relativity": self.relativities, "credibility": self.credibility})
        labels = self.labels.column(0).combine_chunks()
        numbers = np.union1d(self.knots, numbers_of(labels))
        numbers = numbers[~np.isnan(numbers)]
        texts = pa.array(
            [*(f"{number:.15g}" for number in numbers), *filter("".__eq__, labels.to_pylist())], labels.type
        )
        values = np.append(numbers, np.full(len(texts) - len(numbers), np.nan))
        relativities = self.look_up(FactorLabels(texts, True))[0][:-1]
        return labelled_frame(pa.table({self.name: values}), {"relativity": relativities})

    def describe(self) -> str:
        relativities = self.frame()["relativity"] if len(self.knots) else self.relativities
        what = count_of(self.labels.num_rows, "label")
        if len(self.knots):
            what = f"a curve over {figure(self.knots[0])} to {figure(self.knots[-1])}"
            what += f" and {count_of(self.labels.num_rows, 'label')}" if self.labels.num_rows > 1 else ""
        if np.ptp(relativities) < 0.0005:
            return f"{what}, with no effect beyond chance"
        return f"{what}, from {relativities.min():.3f} to {relativities.max():.3f}"

    def chart(self) -> Chart:
        title = f"Relativity by {self.name}"
        caption = "What the tariff is multiplied by. It is drawn towards 1 as far as the data are thin."
        if len(self.knots) and self.labels.num_rows <= 1:
            return LineChart(title, caption, "Relativity", self.knots, self.heights, self.name, "Relativity")
        frame = self.frame()
        labels = frame.iloc[:, :1].astype(str).replace("", "(blank)")
        return GroupChart(
            title, caption, labels, {"Relativity": frame["relativity"].to_numpy()}, 1.0, "1", "Relativity"
        )
