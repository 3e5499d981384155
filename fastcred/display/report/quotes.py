"""What a signer asks of a renewal round: its impact by rating factor, and the largest claims."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fastcred.core.block import Block
from fastcred.core.claims import single_claims_of
from fastcred.core.outline import FactorLabels
from fastcred.core.passes import Summaries
from fastcred.ids.identity import text_table
from fastcred.panel.engine.pricing import Priced
from fastcred.support.arrays import Floats

_SHOWN = 10


@dataclass(frozen=True, eq=False)
class LabelIncomes:
    labels: FactorLabels
    #: By label: the contracts, their weight, today's income, and the income charged to renewals and to all.
    sums: Floats

    def merge(self, other: "LabelIncomes") -> "LabelIncomes":
        labels = self.labels.merge(other.labels)
        sums = np.zeros((len(self.sums), len(labels.labels)))
        for side in (self, other):
            np.add.at(sums.T, labels.codes_of(side.labels.labels), side.sums.T)
        return LabelIncomes(labels, sums)


def sum_by_factor(priced: Priced) -> Summaries:
    """Of results with terms. New business that has no label counts as blank."""
    assert priced.book is not None
    weight, today, charged = priced.book.weight, np.nan_to_num(priced.book.current), priced.columns["charged"]
    columns, found = (None, weight, weight * today, weight * charged * (today > 0), weight * charged), Summaries()
    for name, (own, codes) in priced.factors.items():
        labels, places = FactorLabels.listing(
            pa.concat_arrays([own.labels, pa.array([""], own.labels.type)]), own.numeric
        )
        sums = [np.bincount(places[codes], column, len(labels.labels)) for column in columns]
        found[name] = LabelIncomes(labels, np.array(sums, np.float64))
    return found


@dataclass(frozen=True, eq=False)
class LargestClaims:
    #: Each one's size, the key of its period and its contract, the largest first.
    claims: list[tuple[float, int, str]]
    #: How many claims are above the cap, what is above it, and all claims.
    totals: Floats

    @classmethod
    def of(cls, cap: float | None, block: Block) -> "LargestClaims":
        offsets, sizes = single_claims_of(block)
        chosen = np.argsort(-sizes, kind="stable")[:_SHOWN]
        rows, excess = np.searchsorted(offsets, chosen, "right") - 1, np.maximum(sizes - (cap or np.inf), 0)
        names = [" / ".join(row.values()) for row in text_table(block.ids.take(block.owner[rows])).to_pylist()]
        claims = zip(sizes[chosen].tolist(), block.period[rows].tolist(), names, strict=True)
        return cls(list(claims), np.array([np.count_nonzero(excess), excess.sum(), sizes.sum()]))

    def merge(self, other: "LargestClaims") -> "LargestClaims":
        return LargestClaims(sorted(self.claims + other.claims, reverse=True)[:_SHOWN], self.totals + other.totals)
