"""What a model asks of a panel beyond its claims and weights, and what it is told before any pass."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from fastcred.ids.identity import single_chunk
from fastcred.ids.labels import find_labels, list_groups
from fastcred.support.arrays import Array
from fastcred.values.period_scale import PeriodScale

#: The factor that the tariff works out itself where the data have no such column.
TENURE = "tenure"
#: In `Needs.numbers`, this starts the name of a column of rates to compare with. Its blanks are read as 0.
AGAINST = "against\0"


@dataclass(frozen=True)
class Needs:
    """Further columns to read. Names are as the model spells them, and stay so in blocks and outlines."""

    #: Columns of labels. Each combination is a group, and each contract is in the group of its latest row.
    labels: tuple[str, ...] = ()
    #: Numeric columns, which become `Block.numbers`.
    numbers: tuple[str, ...] = ()
    #: Whether to put contracts in order of group, so that each block meets few groups.
    sorted_by_group: bool = False
    #: Columns of rating factors, which become `Block.factors` and `Block.next_factors`.
    factors: tuple[str, ...] = ()

    def union(self, other: "Needs") -> "Needs":
        return Needs(
            tuple(dict.fromkeys(self.labels + other.labels)),
            tuple(dict.fromkeys(self.numbers + other.numbers)),
            self.sorted_by_group or other.sorted_by_group,
            tuple(dict.fromkeys(self.factors + other.factors)),
        )


@dataclass(frozen=True, eq=False)
class FactorLabels:
    """What the codes of a rating factor stand for. Some labels may have no observed row."""

    #: Distinct large strings, sorted as text. A blank is "". A number has one spelling, which casts to a float.
    labels: pa.Array
    #: Whether the column holds numbers, so that every label but "" is one.
    numeric: bool

    @classmethod
    def listing(cls, labels: pa.Array, numeric: bool) -> tuple["FactorLabels", Array]:
        """The distinct ones among these labels, and the code of each."""
        distinct, codes = list_groups(pa.table({"label": labels}))
        return cls(single_chunk(distinct["label"]), numeric), codes

    def merge(self, other: "FactorLabels") -> "FactorLabels":
        numeric = self.numeric and other.numeric
        if self.labels.equals(other.labels):
            return FactorLabels(self.labels, numeric)
        return FactorLabels.listing(pa.concat_arrays([self.labels, other.labels]), numeric)[0]

    def codes_of(self, labels: pa.Array) -> Array:
        """The code of each of these labels, or −1."""
        return find_labels(pa.table({"label": self.labels}), pa.table({"label": labels}))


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
    #: As with groups, fitting sees one table of each factor for the whole panel; pricing, one for each partition.
    factors: Mapping[str, FactorLabels] = field(default_factory=dict)
    #: The keys of periods whose rows the tariff keeps from the model. Time still passes in them.
    excluded: tuple[int, ...] = ()
    #: Whether a backtest hides the panel's later periods.
    is_cut_short: bool = False

    def narrowed(self, labels: Sequence[str]) -> tuple["Outline", Array]:
        """The outline with groups by fewer labels, and the new code of each group for `Block.regrouped`."""
        if not labels:
            return replace(self, groups=pa.table({})), np.zeros(self.groups.num_rows, np.int32)
        groups, codes = list_groups(self.groups.select(list(labels)))
        return replace(self, groups=groups), codes
