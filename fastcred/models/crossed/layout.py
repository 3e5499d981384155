"""The cells of a crossed classification, summed over each criterion and each pair of criteria."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse

from fastcred.models.shared.group_sums import GroupSums
from fastcred.support.arrays import Array, Floats


@dataclass(frozen=True, eq=False)
class Layout:
    cells: GroupSums
    #: By criterion: each cell's label.
    codes: Sequence[Array]
    mean: float
    #: By criterion and label: Σ u, and Σ u (x − mean).
    weights: list[Array]
    sums: list[Array]
    #: By pair of criteria, the earlier first: Σ u for each pair of their labels.
    crossings: dict[tuple[int, int], sparse.csr_array]

    @classmethod
    def of(cls, cells: GroupSums, codes: Sequence[Array]) -> "Layout":
        mean = cells.mean[0] + np.average(cells.mean - cells.mean[0], weights=cells.weight)
        deviations = cells.weight * (cells.mean - mean)
        return cls(
            cells,
            codes,
            float(mean),
            [np.bincount(labels, cells.weight) for labels in codes],
            [np.bincount(labels, deviations) for labels in codes],
            {
                (first, second): sparse.csr_array((cells.weight, (codes[first], codes[second])))
                for first, second in combinations(range(len(codes)), 2)
            },
        )

    def squares(self) -> Floats:
        """By criterion: the weighted squares between its labels' means."""
        pairs = zip(self.sums, self.weights, strict=True)
        return np.array([(sums**2 / weights).sum() - sums.sum() ** 2 / weights.sum() for sums, weights in pairs])

    def spreads(self) -> Floats:
        """By criterion: what a unit of its variance adds to the weighted squares between all contracts."""
        total = self.cells.weight.sum()
        return np.array([(weights * (weights.sum() - weights)).sum() / total for weights in self.weights])

    def expected_squares(self) -> Floats:
        """What a unit of the column's variance adds to the row's `squares`."""
        spreads, total = self.spreads(), self.cells.weight.sum()
        expected_squares = np.diag(spreads)
        for (first, second), crossing in self.crossings.items():
            squared = crossing.power(2)
            for row, column, axis in ((first, second, 1), (second, first, 0)):
                expected_squares[row, column] = (squared.sum(axis) / self.weights[row]).sum() - (
                    total - spreads[column]
                )
        return expected_squares
