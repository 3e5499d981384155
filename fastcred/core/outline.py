"""What a model asks of a panel beyond its claims and weights, and what it is told before any pass."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastcred.ids.identity import number_ids, single_chunk, text_table
from fastcred.support.arrays import Array
from fastcred.values.period_scale import PeriodScale


@dataclass(frozen=True)
class Needs:
    """Further columns to read. Names are as the model spells them, and stay so in blocks and outlines."""

    #: Columns of labels. Each combination is a group, and each contract is in the group of its latest row.
    labels: tuple[str, ...] = ()
    #: Numeric columns, which become `Block.numbers`.
    numbers: tuple[str, ...] = ()
    #: Whether to put contracts in order of group, so that each block meets few groups.
    sorted_by_group: bool = False

    def union(self, other: "Needs") -> "Needs":
        return Needs(
            tuple(dict.fromkeys(self.labels + other.labels)),
            tuple(dict.fromkeys(self.numbers + other.numbers)),
            self.sorted_by_group or other.sorted_by_group,
        )


@dataclass(frozen=True, eq=False)
class Outline:
    weighted: bool
    scale: PeriodScale
    #: The column of claims, for messages.
    claims: str
    #: The key of the claim counts in `Block.numbers`, if the panel has them.
    counts: str | None
    has_single_claims: bool
    #: A sorted row of text labels for each group. Some groups may have no contract, and in pricing a label
    #: may be "" (not known). Fitting sees one table for the whole panel; pricing, one for each partition.
    groups: pa.Table
    #: The key of the period being forecast, where a backtest sets it.
    forecast_period: int | None = None

    def narrowed(self, labels: Sequence[str]) -> tuple["Outline", Array]:
        """The outline with groups by fewer labels, and the new code of each group for `Block.regrouped`."""
        if not labels:
            return replace(self, groups=pa.table({})), np.zeros(self.groups.num_rows, np.int32)
        groups, codes = list_groups(self.groups.select(list(labels)))
        return replace(self, groups=groups), codes


def list_groups(labels: pa.Table) -> tuple[pa.Table, Array]:
    """The distinct rows of `labels` as sorted text, and each row's place among them."""
    numbering = number_ids(labels)
    distinct = text_table(labels.take(numbering.first_rows))
    order = _text_order(distinct)
    places = np.empty(len(order), np.int32)
    places[order] = np.arange(len(order))
    return distinct.take(order), numbering.spread(places)


def _text_order(labels: pa.Table) -> Array:
    first = single_chunk(labels.column(0))
    if labels.num_columns == 1 and len(first) and pc.max(pc.binary_length(first)).as_py() <= 8:
        # Short labels sort as the numbers that their bytes spell, ten times as fast.
        padded = pc.ascii_rpad(first, 8, "\0")
        return np.argsort(np.frombuffer(padded.buffers()[2], ">u8", len(padded)).astype(np.uint64))
    keys = labels.rename_columns([str(place) for place in range(labels.num_columns)])
    return pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names]).to_numpy()
