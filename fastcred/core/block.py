"""A block of whole contracts: all that a model ever sees of the data."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fastcred.core.child_table import Parts, SingleClaims
from fastcred.support.arrays import Array, Floats, allocate, frozen, narrowed, take_stretches
from fastcred.support.caching import cached_property
from fastcred.support.threads import thread_count
from fastcred_kernels.experience import sum_contracts
from fastcred_kernels.grouping import find_owners, latest_labels, select_rows

#: Between these sizes, a block has enough rows to hide Python's overhead and few enough to stay in the cache.
_FEWEST_ROWS, BLOCK_ROWS = 1 << 16, 1 << 18


class Experience(NamedTuple):
    """By contract: the total weight, the weighted mean ratio, and Σ w (x − mean)². Zeros without data."""

    weight: Floats
    mean: Floats
    spread: Floats

    def select(self, contracts: slice | Array) -> "Experience":
        return Experience(frozen(self.weight[contracts]), frozen(self.mean[contracts]), frozen(self.spread[contracts]))


@dataclass(frozen=True, eq=False)
class Block:
    """Contract j has the rows offsets[j] to offsets[j + 1], in any order of period, and may have none.

    Once checked, every row is an observation: finite, of positive weight, and alone in its period.
    Arrays are read-only, and may be views of the user's data.
    """

    ids: pa.Table
    offsets: Array
    #: By row: keys in time order, which `Outline.scale` turns into labels. They are int64 in any part of a block.
    period: Array
    #: By row, as given. Models read `ratio` and `weight` instead.
    values: Array
    are_totals: bool = False
    given_weight: Array | None = None
    #: By row: further numeric columns, under their names.
    numbers: Mapping[str, Floats] = field(default_factory=dict)
    single_claims: SingleClaims | None = None
    #: By contract: the row of `Outline.groups` that holds its latest labels.
    group: Array | None = None
    #: The same by row, kept only where some contract changed group.
    row_group: Array | None = None
    #: By contract: values of the `numbers` columns in the period being priced, where they were given.
    upcoming: Mapping[str, Floats] = field(default_factory=dict)
    known_experience: Experience | None = None
    #: By row: int32 codes into the labels of `Outline.factors`.
    factors: Mapping[str, Array] = field(default_factory=dict)
    #: By contract: the code in the period being priced, or −1 for new business that was given none.
    next_factors: Mapping[str, Array] = field(default_factory=dict)
    #: Only if some row has several. `factors` then has the label with the most weight.
    parts: Parts | None = None
    #: By contract, for the period being priced. They have only a `share` and codes, and a contract may have none.
    next_parts: Parts | None = None
    #: By row: the weight under a signal's own tariff, where that differs from the tariff of the claims.
    signal_weights: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def contracts(self) -> int:
        return len(self.offsets) - 1

    @property
    def rows(self) -> int:
        return len(self.period)

    @cached_property
    def lengths(self) -> Array:
        """By contract: the number of periods observed."""
        return frozen(self.offsets[1:] - self.offsets[:-1])

    @cached_property
    def owner(self) -> Array:
        """By row: the position of its contract."""
        owner = np.empty(self.rows + 1, np.int64)
        find_owners(self.offsets, owner)
        return frozen(owner[:-1])

    @cached_property
    def weight(self) -> Floats:
        """By row. All ones for a panel without weights."""
        if self.given_weight is not None:
            return frozen(self.given_weight, np.float64)
        return _ones()[: self.rows] if self.rows <= len(_ones()) else frozen(np.ones(self.rows))

    @cached_property
    def ratio(self) -> Floats:
        """By row: claims per unit of weight."""
        if self.are_totals and self.given_weight is not None:
            with np.errstate(all="ignore"):  # the checks look at the result
                return frozen(np.divide(self.values, self.weight, out=allocate(self.rows), dtype=np.float64))
        return frozen(self.values, np.float64)

    @cached_property
    def experience(self) -> Experience:
        if self.known_experience is not None:
            return self.known_experience
        sums = np.empty((3, self.contracts))
        sum_contracts(self.offsets, self.ratio, self.weight, *sums)
        return Experience(*map(frozen, sums))

    def by_part(self, by_row: Floats, column: str = "share") -> Floats:
        """Each row's value, shared among its parts as this column of theirs is. A row with no parts is one."""
        return by_row if self.parts is None else frozen(by_row.take(self.parts.owner) * self.parts.columns[column])

    def codes_by_part(self, factor: str) -> Array:
        if self.parts is None:
            return self.factors[factor]
        own = self.parts.factors.get(factor)
        return self.factors[factor].take(self.parts.owner) if own is None else own

    @property
    def part_offsets(self) -> Array:
        """As `offsets`, for parts."""
        return self.offsets if self.parts is None else frozen(self.parts.offsets.take(self.offsets))

    def with_ratio(self, ratio: Array) -> "Block":
        """The same contracts and weights with other ratios, such as a function of these."""
        return self._changed(values=frozen(ratio, np.float64), are_totals=False, known_experience=None)

    def cuts(self) -> list[tuple[int, int]]:
        """Ranges of contracts, a few for each thread. There is always at least one."""
        step = min(max(self.rows // (4 * thread_count()), _FEWEST_ROWS), BLOCK_ROWS)
        inner = np.searchsorted(self.offsets, np.arange(step, self.rows, step))
        return list(pairwise(sorted({0, *inner.tolist(), self.contracts}))) or [(0, 0)]

    def part(self, start: int, stop: int) -> "Block":
        """A range of contracts, with no copy of their rows."""
        return self._of_contracts(self.ids.slice(start, stop - start), slice(start, stop))

    def take(self, contracts: Array) -> "Block":
        """The contracts at these positions, in this order."""
        return self._of_contracts(self.ids.take(contracts), contracts)

    def keep_rows(self, keep: Array) -> "Block":
        """Every contract, with only the rows where `keep` is true."""
        return self.listing_rows(keep)[0]

    def listing_rows(self, keep: Array) -> tuple["Block", Array]:
        """As `keep_rows`, with the places that those rows have here."""
        if len(keep) != self.rows:
            raise ValueError(f"`keep` has {len(keep):,} items, and the block {self.rows:,} rows. Give one for each.")
        offsets, rows = np.empty(len(self.offsets), np.int64), np.empty(np.count_nonzero(keep) + 1, np.int64)
        select_rows(self.offsets, frozen(keep, np.bool_).view(np.uint8), offsets, rows)
        return self._with_rows(offsets, rows[:-1]), rows[:-1]

    def without_rows(self) -> "Block":
        """Every contract as if it had no history."""
        return self._with_rows(np.zeros(self.contracts + 1, np.int64), slice(0, 0))

    def reorder_rows(self, order: Array) -> "Block":
        """The same data, where `order` moves rows within their contracts only."""
        return self._with_rows(self.offsets, order)

    def before(self, period: int) -> "Block":
        """What was known before `period`. A contract with no earlier rows has the labels of its first one."""
        past = self.keep_rows(self.period < period)

        def latest(by_contract: Array, by_row: Array, by_past_row: Array) -> Array:
            codes = by_contract.copy()
            latest_labels(self.offsets, frozen(-self.period, np.int64), frozen(by_row, np.int32), codes)
            latest_labels(past.offsets, past.period, by_past_row, codes)
            return frozen(codes)

        group = self.group
        if group is not None and self.row_group is not None and past.row_group is not None:
            group = latest(group, self.row_group, past.row_group)
        upcoming = {
            name: latest(codes, self.factors[name], past.factors[name]) for name, codes in self.next_factors.items()
        }
        return replace(past, group=group, next_factors=upcoming, next_parts=None)

    def packed(self) -> "Block":
        """The same data in less memory, to be kept. Its parts have their usual types again."""
        factors = {name: frozen(narrowed(codes)) for name, codes in self.factors.items()}
        period, values = frozen(narrowed(self.period)), frozen(narrowed(self.values))
        claims, parts = self.single_claims and self.single_claims.packed(), self.parts and self.parts.packed()
        return replace(self, period=period, values=values, factors=factors, single_claims=claims, parts=parts)

    def recoded(self, new_codes: Mapping[str, Array]) -> "Block":
        """The same data, with code c of these factors renumbered as new_codes[name][c]. −1 stays."""
        tables = {name: np.append(codes, -1).astype(np.int32) for name, codes in new_codes.items()}

        def recode(given: Mapping[str, Array], prefix: str = "") -> dict[str, Array]:
            return {
                prefix + key: frozen(tables[key][codes]) if key in tables else codes for key, codes in given.items()
            }

        parts, upcoming = (
            own and own.changed(**recode(own.factors, own.PREFIX)) for own in (self.parts, self.next_parts)
        )
        factors, latest = recode(self.factors), recode(self.next_factors)
        return replace(self, factors=factors, next_factors=latest, parts=parts, next_parts=upcoming)

    def regrouped(self, new_codes: Array) -> "Block":
        """The same data, with group g renumbered as new_codes[g]."""
        group, row_group = (
            None if codes is None else frozen(new_codes[codes], np.int32) for codes in (self.group, self.row_group)
        )
        return replace(self, group=group, row_group=row_group)

    def _changed(self, **changes: Any) -> "Block":
        """As `dataclasses.replace`, which is slow enough to matter for a thousand small sectors."""
        block, own = object.__new__(Block), vars(self)
        vars(block).update({name: own[name] for name in self.__dataclass_fields__}, **changes)
        return block

    def _with_rows(self, offsets: Array, rows: slice | Array) -> "Block":
        return self._changed(**self._of_rows(offsets, rows))

    def _of_rows(self, offsets: Array, rows: slice | Array) -> dict[str, Any]:
        return {
            "offsets": frozen(offsets),
            "period": frozen(self.period[rows], np.int64),
            "values": frozen(self.values[rows]),
            "given_weight": None if self.given_weight is None else frozen(self.given_weight[rows]),
            "numbers": {name: frozen(column[rows]) for name, column in self.numbers.items()},
            "signal_weights": {name: frozen(column[rows]) for name, column in self.signal_weights.items()},
            "single_claims": None if self.single_claims is None else self.single_claims.select(rows),
            "parts": self.parts and self.parts.select(rows),
            "row_group": None if self.row_group is None else frozen(self.row_group[rows]),
            "known_experience": None,
            "factors": {name: frozen(codes[rows], np.int32) for name, codes in self.factors.items()},
        }

    def _of_contracts(self, ids: pa.Table, chosen: slice | Array) -> "Block":
        changes = self._of_rows(*take_stretches(self.offsets, chosen)) | {
            "ids": ids,
            "group": None if self.group is None else frozen(self.group[chosen]),
            "next_factors": {name: frozen(codes[chosen]) for name, codes in self.next_factors.items()},
            "next_parts": self.next_parts and self.next_parts.select(chosen),
            "upcoming": {name: frozen(column[chosen]) for name, column in self.upcoming.items()},
            "known_experience": None if self.known_experience is None else self.known_experience.select(chosen),
        }
        return self._changed(**changes)


@cache
def _ones() -> Floats:
    return frozen(np.ones(BLOCK_ROWS + _FEWEST_ROWS))
