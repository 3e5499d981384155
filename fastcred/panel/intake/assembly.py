"""Group parsed rows by contract and check them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from fastcred.core.block import Block, Experience
from fastcred.core.outline import FactorLabels, list_groups
from fastcred.ids.identity import find_ids, number_ids, steady_within, take_ids
from fastcred.ids.numbering import Numbering
from fastcred.panel.intake.factors import FactorColumn
from fastcred.panel.intake.findings import MOST_PERIODS, Fault, Findings
from fastcred.panel.intake.grouping import group_rows
from fastcred.panel.intake.lookalikes import refuse_lookalikes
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
            *(block.single_claims or ()),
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
        block, findings = partition.block, partition.findings
        columns = [factor.codes for factor in factors.values()]
        if self.origins is None:
            period, (offsets, grouped) = block.period, group_rows(self.numbering, columns)
        else:
            offsets, (period, *grouped) = group_rows(self.numbering, [self.period, *columns])
            # Where its last period was observed, a contract goes on with the label that the period was given.
            observed_last = _last_periods(block.offsets, block.period) == _last_periods(offsets, period)
        by_row, upcoming = {}, {}
        for name, codes, by_contract in zip(factors, columns, grouped, strict=True):
            latest = allocate(block.contracts, np.int32)
            if latest_labels(offsets, period, by_contract, latest) and not self.scale.ordered:
                findings = findings.merge(Findings(faults={"no latest label": self._first_change(codes, name)}))
            by_row[name] = by_contract
            if self.origins is not None:
                by_row[name] = frozen((self.summed.relabel(codes) if self.summed else codes)[self.origins])
                observed = latest.copy()
                latest_labels(block.offsets, block.period, by_row[name], observed)
                latest = np.where(observed_last, observed, latest)
            upcoming[name] = frozen(latest)
        block = replace(block, factors=by_row, next_factors=upcoming)
        tables = {name: factor.table for name, factor in factors.items()}
        return replace(partition, block=block, findings=findings, factors=tables)

    def _grouped(self, labels: pa.Table) -> Partition:
        if not labels.num_columns:
            return self.partition
        block, numbering = self.partition.block, self.numbering
        if numbering.scattered_codes is None and steady_within(labels, numbering.offsets):
            groups, group = list_groups(take_ids(labels, numbering.first_rows))
            return replace(self.partition, block=replace(block, group=frozen(group)), groups=groups)
        groups, codes = list_groups(labels)
        offsets, (period, row_group) = group_rows(numbering, [self.period, codes])
        group = np.empty(block.contracts, np.int32)
        changed = latest_labels(offsets, period, row_group, group)
        findings = Findings(Counter({"changed group": changed}))
        block = replace(block, group=frozen(group))
        if changed:
            block = replace(block, row_group=row_group if self.origins is None else frozen(codes[self.origins]))
        if changed and not self.scale.ordered:
            findings.faults["no latest group"] = self._first_change(codes)
        return replace(self.partition, block=block, groups=groups, findings=self.partition.findings.merge(findings))

    def _first_change(self, codes: Array, column: str = "") -> Fault:
        numbering = self.numbering
        moved = np.flatnonzero(codes != numbering.spread(codes[numbering.first_rows]))
        first = int(moved[0])
        contract = self.partition.block.ids.take([numbering.codes[first]])
        return Fault(len(moved), contract, int(self.period[first]), first, column)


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
