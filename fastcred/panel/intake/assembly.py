"""Group parsed rows by contract and check them."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from fastcred.core.block import Block, Experience
from fastcred.core.outline import list_groups
from fastcred.ids.identity import find_ids, number_ids, steady_within, take_ids
from fastcred.ids.numbering import Numbering
from fastcred.panel.intake.findings import MOST_PERIODS, Fault, Findings
from fastcred.panel.intake.grouping import group_rows
from fastcred.panel.intake.lookalikes import refuse_lookalikes
from fastcred.panel.intake.policy import Cleaning, RowPolicy, has_repeats
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.rows import Rows
from fastcred.support.arrays import Array, allocate, frozen
from fastcred.support.errors import DataError
from fastcred.support.threads import map_threads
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

    def __sizeof__(self) -> int:
        """Dask's workers decide from this when to move a partition to disk."""
        block = self.block
        arrays = [block.offsets, block.period, block.values, block.given_weight, block.group, block.row_group]
        arrays += [
            *block.numbers.values(),
            *block.experience,
            *(block.single_claims or ()),
            self.former_places,
        ]
        return sum(array.nbytes for array in (*arrays, block.ids, self.groups) if array is not None)

    def find(self, wanted: pa.Table) -> "Partition":
        """A partition of those of the wanted contracts that this one holds."""
        places = find_ids(self.block.ids, wanted)
        return replace(self, block=self.block.take(places[places >= 0]), former_places=None)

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
    #: By row of the table, and whether its keys are in time order.
    period: Array
    ordered: bool

    def labelled(self, labels: pa.Table) -> Partition:
        """The partition with groups by these columns. Rows with no claim figure count too: they place new contracts."""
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
        if changed and not self.ordered:
            moved = np.flatnonzero(codes != codes[numbering.first_rows][numbering.codes])
            first = int(moved[0])
            contract = block.ids.take([numbering.codes[first]])
            findings.faults["no latest group"] = Fault(len(moved), contract, int(self.period[first]), first)
        return Partition(block, groups, self.partition.findings.merge(findings))


def assemble(rows: Rows, roles: Roles, policy: RowPolicy) -> Assembly:
    """The caller must look at the findings: a partition with faults is not fit to use."""
    if rows.ids.num_rows > _MOST_ROWS:
        raise DataError(f"More than {_MOST_ROWS:,} rows do not fit in one piece. Give them as a dask frame.")
    assert rows.period is not None and rows.values is not None and rows.scale is not None
    numbering = number_ids(rows.ids)
    weights = [] if rows.weight is None else [rows.weight]
    offsets, (period, values, *more) = group_rows(
        numbering, [rows.period, rows.values, *rows.numbers.values(), *weights]
    )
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
    findings, origins = Findings(), None
    experience, clean = _sum_and_screen(block, roles.counts)
    if not clean:
        _, (places,) = group_rows(numbering, [np.arange(block.rows, dtype=np.int32)])
        cleaning = Cleaning(block, places, policy, roles.counts)
        block, findings, origins = cleaning.run(), cleaning.findings, cleaning.origins
        experience, _ = _sum_and_screen(block, roles.counts)
    partition = Partition(replace(block, known_experience=experience), pa.table({}), findings)
    return Assembly(partition, numbering, origins, rows.period, rows.scale.ordered)


def _sum_and_screen(block: Block, counts: str | None) -> tuple[Experience, bool]:
    """Each contract's experience, and whether every row is an observation as it stands."""
    sums = allocate(3 * block.contracts).reshape(3, -1)

    def screen(cut: tuple[int, int]) -> bool:
        part = block.part(*cut)
        usable = sum_contracts(part.offsets, part.ratio, part.weight, *sums[:, slice(*cut)])
        return bool(
            usable
            and not has_repeats(part)
            and (part.rows <= MOST_PERIODS or part.lengths.max() <= MOST_PERIODS)
            and all(np.isfinite(column).all() for column in part.numbers.values())
            and (counts is None or (part.numbers[counts] >= 0).all())
        )

    clean = all(map_threads(screen, block.cuts()))
    return Experience(*map(frozen, sums)), clean
