"""Group parsed rows by contract and check them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from fastcred.core.block import Block, Experience
from fastcred.core.outline import FactorLabels
from fastcred.ids.identity import find_ids, number_ids, steady_within, take_ids
from fastcred.ids.labels import list_groups
from fastcred.ids.numbering import Numbering
from fastcred.panel.intake.factors import FactorColumn
from fastcred.panel.intake.findings import MOST_PERIODS, Fault, Findings
from fastcred.panel.intake.grouping import group_rows
from fastcred.panel.intake.lookalikes import refuse_lookalikes
from fastcred.panel.intake.parts import find_parts
from fastcred.panel.intake.policy import Cleaning, RowPolicy, SummedRows, has_repeats
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.rows import Rows
from fastcred.support.arrays import Array, allocate, frozen
from fastcred.support.errors import DataError
from fastcred.support.threads import map_threads
from fastcred.values.period_scale import PeriodScale
from fastcred_kernels.experience import sum_contracts
from fastcred_kernels.grouping import latest_labels

_MOST_ROWS = np.iinfo(np.int32).max


@dataclass(frozen=True, eq=False)
class Partition:
    """Contracts that are held together: a whole panel in memory, or one share of a larger one."""

    block: Block
    groups: pa.Table
    findings: Findings
    #: Where each contract stood before the partition was sorted by group.
    former_places: Array | None = None
    factors: Mapping[str, FactorLabels] = field(default_factory=dict)
    #: Two rows: the places of unused single claims in their table, and their fates.
    unused_claims: Array | None = None

    def __sizeof__(self) -> int:
        """Dask's workers decide from this when to move a partition to disk."""
        block = self.block
        arrays = [block.offsets, block.period, block.values, block.given_weight, block.group, block.row_group]
        arrays += [
            *block.numbers.values(),
            *block.experience,
            *(array for table in (block.single_claims, block.parts, block.next_parts) for array in table or ()),
            self.former_places,
            self.unused_claims,
            *block.factors.values(),
            *block.next_factors.values(),
            *(factor.labels for factor in self.factors.values()),
        ]
        return sum(array.nbytes for array in (*arrays, block.ids, self.groups) if array is not None)

    def find(self, wanted: pa.Table) -> "Partition":
        """A partition of those of the wanted contracts that this one holds."""
        places = find_ids(self.block.ids, wanted)
        return replace(self, block=self.block.take(places[places >= 0]), former_places=None)

    def with_groups(self, groups: pa.Table, by_row: Array | None, latest: Array, changed: int) -> "Partition":
        """With codes into `groups` by row and by contract. `changed` counts the contracts that changed group."""
        block = replace(self.block, group=frozen(latest), row_group=frozen(by_row) if changed else None)
        findings = self.findings.merge(Findings(Counter({"changed group": changed})))
        return replace(self, block=block, groups=groups, findings=findings)

    def with_factor(self, name: str, labels: FactorLabels, by_row: Array, latest: Array) -> "Partition":
        factors, upcoming = {**self.block.factors, name: by_row}, {**self.block.next_factors, name: latest}
        block = replace(self.block, factors=factors, next_factors=upcoming)
        return replace(self, block=block, factors={**self.factors, name: labels})

    def with_labels(self, factors: Mapping[str, FactorLabels]) -> "Partition":
        """With codes into these tables, which hold all of its own labels."""
        new_codes = {
            name: factors[name].codes_of(own.labels)
            for name, own in self.factors.items()
            if not own.labels.equals(factors[name].labels)
        }
        return replace(self, block=self.block.recoded(new_codes), factors=factors)

    def sorted_by_group(self) -> "Partition":
        assert self.block.group is not None
        narrow = self.block.group.astype(np.min_scalar_type(self.groups.num_rows))  # for a radix sort
        order = np.argsort(narrow, kind="stable")
        return replace(self, block=self.block.take(order), former_places=order)


@dataclass(frozen=True, eq=False)
class Assembly:
    """A partition with no groups yet, and what it takes to give it some without grouping its rows again."""

    partition: Partition
    numbering: Numbering
    #: The place in the table of each row of the partition, if any rows were dropped or merged.
    origins: Array | None
    #: By row of the table.
    period: Array
    scale: PeriodScale
    summed: SummedRows | None = None

    def labelled(self, labels: pa.Table, factors: Mapping[str, FactorColumn]) -> Partition:
        """With these groups and factors. Rows with no claim figure count too: they place new contracts."""
        partition = self._grouped(labels)
        if not factors:
            return partition
        block = partition.block
        columns = [factor.codes for factor in factors.values()]
        if self.origins is None:
            period, (offsets, grouped) = block.period, group_rows(self.numbering, columns)
        else:
            offsets, (period, *grouped) = group_rows(self.numbering, [self.period, *columns])
            # Where its last period was observed, a contract goes on with the label that the period was given.
            observed_last = _last_periods(block.offsets, block.period) == _last_periods(offsets, period)
        for (name, factor), by_row in zip(factors.items(), grouped, strict=True):
            codes, latest = factor.codes, allocate(block.contracts, np.int32)
            if latest_labels(offsets, period, by_row, latest):
                partition = self._needing_order(partition, "no latest label", codes, name)
            if self.origins is not None:
                by_row = frozen((self.summed.relabel(codes) if self.summed else codes)[self.origins])
                observed = latest.copy()
                latest_labels(block.offsets, block.period, by_row, observed)
                latest = np.where(observed_last, observed, latest)
            partition = partition.with_factor(name, factor.table, by_row, frozen(latest))
        return self._with_parts(partition, factors) if self.summed and self.summed.pieces else partition

    def _with_parts(self, partition: Partition, factors: Mapping[str, FactorColumn]) -> Partition:
        """Rows that were added up keep their own labels. A contract goes on with those of its last period."""
        assert self.summed and self.summed.pieces and self.origins is not None
        block, row_of = partition.block, np.full(len(self.period), -1)
        row_of[self.origins] = np.arange(block.rows)
        kept = row_of[self.summed.pieces[1]] >= 0
        places, firsts, weight, claims = (column[kept] for column in self.summed.pieces)
        row = row_of[firsts]
        # A claim on a row of no weight belongs to the cover beside it.
        codes = {key: np.where(weight != 0, own.codes[places], block.factors[key][row]) for key, own in factors.items()}
        order = np.lexsort([*codes.values(), row])
        codes = {name: own[order] for name, own in codes.items()}
        sums = {"share": weight[order], "claims": claims[order], "opens": np.ones(len(row), bool)}
        if (parts := find_parts(block.rows, row[order], codes, **sums)) is None:
            return partition
        offsets, (period,) = group_rows(self.numbering, [self.period])
        last = np.flatnonzero(block.period == _last_periods(offsets, period)[block.owner])
        upcoming = parts.select(last).of_some(np.isin(np.arange(block.contracts), block.owner[last]))
        return replace(partition, block=replace(block, parts=parts, next_parts=upcoming))

    def _grouped(self, labels: pa.Table) -> Partition:
        partition, numbering = self.partition, self.numbering
        if not labels.num_columns:
            return partition
        if numbering.scattered_codes is None and steady_within(labels, numbering.offsets):
            groups, latest = list_groups(take_ids(labels, numbering.first_rows))
            return partition.with_groups(groups, None, latest, 0)
        groups, codes = list_groups(labels)
        offsets, (period, by_row) = group_rows(numbering, [self.period, codes])
        latest = np.empty(partition.block.contracts, np.int32)
        if changed := latest_labels(offsets, period, by_row, latest):
            partition = self._needing_order(partition, "no latest group", codes)
            by_row = by_row if self.origins is None else codes[self.origins]
        return partition.with_groups(groups, by_row, latest, changed)

    def _needing_order(self, partition: Partition, fault: str, codes: Array, column: str = "") -> Partition:
        """Some contract changes its code, which is a fault if the periods have no order."""
        if self.scale.ordered:
            return partition
        moved = np.flatnonzero(codes != self.numbering.spread(codes[self.numbering.first_rows]))
        first = int(moved[0])
        contract = partition.block.ids.take([self.numbering.codes[first]])
        found = Findings(faults={fault: Fault(len(moved), contract, int(self.period[first]), first, column)})
        return replace(partition, findings=partition.findings.merge(found))


def _last_periods(offsets: Array, period: Array) -> Array:
    last, filled = np.full(len(offsets) - 1, np.iinfo(np.int64).min), np.diff(offsets) > 0
    last[filled] = np.maximum.reduceat(period, offsets[:-1][filled])
    return last


def assemble(rows: Rows, roles: Roles, policy: RowPolicy) -> Assembly:
    """The caller must look at the findings: a partition with faults is not fit to use."""
    if rows.ids.num_rows > _MOST_ROWS:
        raise DataError(f"More than {_MOST_ROWS:,} rows do not fit in one piece. Give them as a dask frame.")
    assert rows.period is not None and rows.scale is not None
    given = np.zeros(len(rows.period)) if rows.values is None else rows.values  # the single claims will fill them in
    numbering = number_ids(rows.ids)
    weights = [] if rows.weight is None else [rows.weight]
    offsets, (period, values, *more) = group_rows(numbering, [rows.period, given, *rows.numbers.values(), *weights])
    block = Block(
        ids=take_ids(rows.ids, numbering.first_rows),
        offsets=offsets,
        period=period,
        values=values,
        are_totals=roles.are_totals,
        given_weight=more.pop() if weights else None,
        numbers=dict(zip(rows.numbers, more, strict=True)),
    )
    refuse_lookalikes(block.ids)
    findings, origins, summed = Findings(), None, None
    experience, clean = sum_and_screen(block, roles.counts_column)
    if not clean:
        _, (places,) = group_rows(numbering, [np.arange(block.rows, dtype=np.int32)])
        cleaning = Cleaning(block.part(0, block.contracts), places, policy, roles.counts_column)
        block, findings, origins, summed = cleaning.run(), cleaning.findings, cleaning.origins, cleaning.summed
        experience, _ = sum_and_screen(block, roles.counts_column)
    partition = Partition(replace(block, known_experience=experience), pa.table({}), findings)
    return Assembly(partition, numbering, origins, rows.period, rows.scale, summed)


def sum_and_screen(block: Block, counts: str | None, *, screen: bool = True) -> tuple[Experience, bool]:
    """Each contract's experience, and whether every row is an observation as it stands."""
    sums = allocate(3 * block.contracts).reshape(3, -1)

    def add_up(cut: tuple[int, int]) -> bool:
        part = block.part(*cut)
        usable = sum_contracts(part.offsets, part.ratio, part.weight, *sums[:, slice(*cut)])
        return bool(
            screen
            and usable
            and not has_repeats(part)
            and (part.rows <= MOST_PERIODS or part.lengths.max() <= MOST_PERIODS)
            and all(np.isfinite(column).all() for column in part.numbers.values())
            and (counts is None or (part.numbers[counts] >= 0).all())
        )

    clean = all(map_threads(add_up, block.cuts()))
    return Experience(*map(frozen, sums)), clean
