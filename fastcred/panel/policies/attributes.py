"""Carry the other columns of the policies over to the periods: sectors, rating factors and regressors."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fastcred.ids.labels import list_groups
from fastcred.panel.intake.assembly import Partition
from fastcred.panel.intake.factors import FactorColumn
from fastcred.panel.policies.spells import Spells
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.caching import cached_property
from fastcred.values.dates import NO_DATE
from fastcred_kernels.cover import heaviest_labels
from fastcred_kernels.grouping import latest_labels


@dataclass(frozen=True, eq=False)
class SplitPolicies:
    """As `Assembly`, for a partition that was made from terms."""

    partition: Partition
    spells: Spells

    def labelled(self, labels: pa.Table, factors: Mapping[str, FactorColumn]) -> Partition:
        """A period takes the label with the most exposure in it. A contract goes on with its latest term's."""
        partition, carrier = self.partition, _Carrier(self.spells)
        if labels.num_columns:
            groups, codes = list_groups(labels)
            partition = partition.with_groups(groups, *carrier.carry(codes))
        for name, factor in factors.items():
            partition = partition.with_factor(name, factor.table, *carrier.carry(factor.codes)[:2])
        return partition


def average_numbers(spells: Spells) -> dict[str, Floats]:
    """Each period gets the mean of its terms' values, by exposure."""
    carrier, averages = _Carrier(spells), {}
    for name, column in spells.terms.rows.numbers.items():
        offsets, term, weight = carrier.pieces
        values = carrier.without_ties(column[spells.terms.place])[term]
        sums = [np.add.reduceat(part, offsets[:-1]) for part in (values * weight, weight)]
        averages[name] = frozen(sums[0] / sums[1])
    return averages


class _Carrier:
    def __init__(self, spells: Spells) -> None:
        self.spells, self.terms = spells, spells.terms

    def carry(self, codes: Array) -> tuple[Array, Array, int]:
        """From a code for each row of the policies: one by period, one by contract, and how many contracts changed."""
        by_term, block = frozen(codes[self.terms.place], np.int32), self.spells.block
        latest = np.empty(block.contracts, np.int32)
        changed = latest_labels(self.terms.offsets, self._recency, by_term, latest)
        if not changed:
            return frozen(np.repeat(latest, block.lengths)), frozen(latest), 0
        offsets, term, weight = self.pieces
        by_row, sums = np.empty(block.rows, np.int32), np.zeros(int(by_term.max()) + 1)
        heaviest_labels(offsets, frozen(self.without_ties(by_term)[term]), weight, sums, by_row)
        return frozen(by_row), frozen(latest), changed

    def without_ties(self, by_term: Array) -> Array:
        """Of terms alike in dates and weight only one counts. It gets the greatest value, in any order of rows."""
        if self.spells.term is None:
            return by_term
        terms, first = self.terms, np.ones(len(by_term), bool)
        first[1:] = np.logical_or.reduce([key[1:] != key[:-1] for key in (terms.start, terms.end, terms.weight)])
        first[terms.offsets[:-1]] = True
        return np.maximum.reduceat(by_term, np.flatnonzero(first))[np.cumsum(first) - 1]

    @cached_property
    def pieces(self) -> tuple[Array, Array, Floats]:
        return self.spells.pieces()

    @cached_property
    def _recency(self) -> Array:
        """Greatest for the term that runs on the day after as_of or, failing that, ran last or will run first."""
        start, stop = self.terms.start.astype(np.int64), self.spells.term_stop
        priced = self.spells.cover.last_day + 1
        reach = np.minimum(stop, priced + 1).astype(np.int64)
        return frozen(np.where((start <= priced) & (start < stop), (reach + NO_DATE << 32) + start, -start))
