"""Carry the other columns of the policies over to the periods: sectors, rating factors and regressors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from fastcred.core.child_table import Parts
from fastcred.core.outline import AGAINST
from fastcred.ids.labels import list_groups
from fastcred.panel.intake.assembly import Partition
from fastcred.panel.intake.factors import FactorColumn
from fastcred.panel.intake.parts import find_parts
from fastcred.panel.policies.spells import Pieces, Spells
from fastcred.support.arrays import Array, Floats, frozen, narrowed
from fastcred.support.caching import cached_property
from fastcred.values.dates import NO_DATE
from fastcred_kernels.cover import heaviest_labels
from fastcred_kernels.grouping import latest_labels


@dataclass(frozen=True, eq=False)
class SplitPolicies:
    """As `Assembly`, for a partition that was made from terms."""

    partition: Partition
    spells: Spells
    #: Of each single claim that was used: its row, its spell and its size.
    claims: tuple[Array, Array, Array] | None = None

    def labelled(self, labels: pa.Table, factors: Mapping[str, FactorColumn]) -> Partition:
        """A period takes the label with the most exposure in it. A contract goes on with its latest term's."""
        partition, carrier, changing = self.partition, _Carrier(self.spells), {}
        if labels.num_columns:
            groups, codes = list_groups(labels)
            partition = partition.with_groups(groups, *carrier.carry(codes))
        for name, factor in factors.items():
            by_row, latest, changed = carrier.carry(factor.codes)
            partition = partition.with_factor(name, factor.table, by_row, latest)
            if changed:
                changing[name] = carrier.without_ties(narrowed(factor.codes)[self.spells.terms.place])
        if not changing:
            return partition
        parts, upcoming = self._parts(carrier.pieces, changing), self._next_parts(carrier, changing)
        return replace(partition, block=replace(partition.block, parts=parts, next_parts=upcoming))

    def _parts(self, pieces: Pieces, by_term: Mapping[str, Array]) -> Parts | None:
        """Where terms that are added up both cover a claim's day, it goes to the one that started last."""
        terms, count = self.spells.terms, len(pieces.row)
        if self.claims is None:
            assert terms.rows.values is not None
            sums = {"claims": np.nan_to_num(terms.rows.values[terms.place][pieces.term]) * 1.0}
        else:
            (rows, spells, sizes), width = self.claims, len(self.spells.start)
            places = np.searchsorted(pieces.row * width + pieces.spell, rows * width + spells)
            sums = {"claims": np.bincount(places, sizes, count) * 1.0, "listed": np.bincount(places, minlength=count)}
        opens = pieces.start == pieces.start[pieces.offsets[:-1]][pieces.row]
        codes = {name: own[pieces.term] for name, own in by_term.items()}
        return find_parts(self.spells.block.rows, pieces.row, codes, share=pieces.weight, opens=opens, **sums)

    def _next_parts(self, carrier: "_Carrier", by_term: Mapping[str, Array]) -> Parts | None:
        """Of terms that are added up, all that run as long as the latest does."""
        terms = self.spells.terms
        if self.spells.cover.repeats != "sum":
            return None
        reach, owner = carrier.recency >> 32, np.repeat(np.arange(terms.ids.num_rows), np.diff(terms.offsets))
        running = (reach > 0) & (reach == np.maximum.reduceat(reach, terms.offsets[:-1])[owner]) & (terms.weight > 0)
        codes = {name: own[running] for name, own in by_term.items()}
        weight = terms.weight / np.maximum(self.spells.term_stop - terms.start, 1) ** (
            self.spells.cover.weight_is == "total"
        )
        return find_parts(terms.ids.num_rows, owner[running], codes, share=weight[running])


def average_numbers(spells: Spells) -> dict[str, Floats]:
    """Each period gets the mean of its terms' values, by exposure."""
    carrier, averages = _Carrier(spells), {}
    for name, column in spells.terms.rows.numbers.items():
        offsets, row, _, term, start, weight = carrier.pieces
        if AGAINST in name:  # a rate that was set during the period knows some of its claims
            weight = weight * (start == start[offsets[:-1]][row])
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
        changed = latest_labels(self.terms.offsets, self.recency, by_term, latest)
        if not changed:
            return frozen(np.repeat(latest, block.lengths)), frozen(latest), 0
        offsets, _, _, term, _, weight = self.pieces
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
    def pieces(self) -> Pieces:
        return self.spells.pieces()

    @cached_property
    def recency(self) -> Array:
        """Greatest for the term that runs on the day after as_of or, failing that, ran last or will run first."""
        start, stop = self.terms.start.astype(np.int64), self.spells.term_stop
        priced = self.spells.cover.last_day + 1
        reach = np.minimum(stop, priced + 1).astype(np.int64)
        return frozen(np.where((start <= priced) & (start < stop), (reach + NO_DATE << 32) + start, -start))
