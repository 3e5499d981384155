"""Find the parts of each period: the stretches of its cover that differ in their rating factors."""

from collections.abc import Mapping

import numpy as np

from fastcred.core.child_table import Parts
from fastcred.support.arrays import Array, narrowed, offsets_of


def find_parts(count: int, row: Array, codes: Mapping[str, Array], **sums: Array) -> Parts | None:
    """Join pieces that follow each other and have the same codes. None if each of the `count` rows then has one.

    `row` gives each piece's row, rising. `sums` are the columns of `Parts`, with amounts in place of shares.
    """
    starts = np.diff(row, prepend=-1) != 0
    changes = {name: (np.diff(own, prepend=own[:1]) != 0) & ~starts for name, own in codes.items()}
    if not (changes := {name: change for name, change in changes.items() if change.any()}):
        return None
    starts = np.flatnonzero(np.logical_or.reduce([starts, *changes.values()]))
    if len(starts) < len(row):
        sums = {name: np.add.reduceat(column, starts, dtype=column.dtype) for name, column in sums.items()}
    columns = {Parts.PREFIX + name: narrowed(codes[name])[starts] for name in changes}
    parts = Parts(offsets_of(np.bincount(row[starts], minlength=count)), **sums, **columns)
    # A cancellation may leave a part less than no weight.
    parts = parts.changed(share=parts.shares_of(np.maximum(sums["share"], 0.0)))
    return Parts(
        parts.offsets, **parts.columns | {name: parts.shares_of(sums[name]) for name in sums.keys() & {"claims"}}
    )
