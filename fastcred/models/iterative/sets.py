"""The sets that a contract belongs to, one for each criterion, as totals of the fit's cells."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastcred.ids.identity import number_ids
from fastcred.support.arrays import Array, Floats, frozen


class Sets(NamedTuple):
    """By group to be priced. A label that the fit lacks has an empty set."""

    #: Σ z in the group's own cell.
    cells: Floats
    #: Σ z in the overlap of each two of its sets; the diagonal holds the sets themselves.
    overlaps: Floats
    #: Σ z (mean − collective mean) in each of its sets.
    sums: Floats


def find_sets(cells: pa.Table, credibility: Floats, deviation: Floats, groups: pa.Table) -> Sets:
    wanted, size = groups.select(cells.column_names).cast(cells.schema), cells.num_columns
    both = cells if cells.equals(wanted) else pa.concat_tables([cells, wanted])
    labels = [number_ids(both.select([criterion])).codes for criterion in range(size)]

    def total(codes: Array, values: Floats) -> Array:
        sums = np.bincount(codes[: cells.num_rows], values, minlength=int(codes.max()) + 1)
        return sums[codes[len(codes) - wanted.num_rows :]]

    def crossing(*criteria: int) -> Array:
        return number_ids(pa.table({str(criterion): labels[criterion] for criterion in criteria})).codes

    own = credibility if both is cells else total(crossing(*range(size)), credibility)
    overlaps, sums = np.empty((wanted.num_rows, size, size)), np.empty((wanted.num_rows, size))
    for criterion, codes in enumerate(labels):
        overlaps[:, criterion, criterion] = total(codes, credibility)
        sums[:, criterion] = total(codes, credibility * deviation)
    for first, second in combinations(range(size), 2):
        shared = own if size == 2 else total(crossing(first, second), credibility)
        overlaps[:, first, second] = overlaps[:, second, first] = shared
    return Sets(frozen(own), frozen(overlaps), frozen(sums))
