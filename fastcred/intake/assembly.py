"""Group parsed rows by contract and check them."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from fastcred.arrays import Array, frozen
from fastcred.block import Block, Experience
from fastcred.errors import DataError
from fastcred.ids import find_ids, number_ids, take_ids
from fastcred.intake.findings import MOST_PERIODS, Findings
from fastcred.intake.grouping import group_rows
from fastcred.intake.policy import Cleaning, RowPolicy, has_repeats
from fastcred.intake.roles import Roles
from fastcred.intake.rows import Rows
from fastcred.outline import list_groups
from fastcred.threads import map_threads
from fastcred_kernels.experience import sum_contracts
from fastcred_kernels.grouping import latest_labels

_MOST_ROWS = np.iinfo(np.int32).max


@dataclass(frozen=True, eq=False)
class Book:
    """Contracts that are held together: a whole panel in memory, or one partition of a larger one."""

    block: Block
    groups: pa.Table
    findings: Findings
    #: Where each contract stood before the book was sorted by group.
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

    def find(self, wanted: pa.Table) -> "Book":
        """A book of those of the wanted contracts that this one holds."""
        places = find_ids(self.block.ids, wanted)
        return replace(self, block=self.block.take(places[places >= 0]), former_places=None)

    def sorted_by_group(self) -> "Book":
        assert self.block.group is not None
        narrow = self.block.group.astype(np.min_scalar_type(self.groups.num_rows))  # for a radix sort
        order = np.argsort(narrow, kind="stable")
        return replace(self, block=self.block.take(order), former_places=order)


def assemble(rows: Rows, roles: Roles, policy: RowPolicy) -> Book:
    """The caller must look at the findings: a book with faults is not fit to use."""
    if rows.ids.num_rows > _MOST_ROWS:
        raise DataError(f"More than {_MOST_ROWS:,} rows do not fit in one piece. Give them as a dask frame.")
    numbering = number_ids(rows.ids)
    groups, row_group = list_groups(rows.labels) if roles.labels else (pa.table({}), None)
    given = [rows.period, rows.values, rows.weight, row_group, *rows.numbers.values()]
    offsets, grouped = group_rows(numbering, [column for column in given if column is not None])
    period, values, weight, row_group, *numbers = (None if column is None else grouped.pop(0) for column in given)
    assert period is not None and values is not None
    block = Block(
        ids=take_ids(rows.ids, numbering.first_rows),
        offsets=offsets,
        period=period,
        values=values,
        are_totals=roles.are_totals,
        given_weight=weight,
        numbers={name: frozen(column) for name, column in zip(rows.numbers, numbers, strict=True)},
    )
    findings, changed = Findings(), 0
    if row_group is not None:
        # Rows with no claim figure count here: they may be all that places a new contract.
        group = np.empty(block.contracts, np.int32)
        changed = findings.counts["changed group"] = latest_labels(offsets, period, row_group, group)
        block = replace(block, group=frozen(group), row_group=row_group if changed else None)
    experience, clean = _sum_and_screen(block, roles.counts)
    undecidable = changed and rows.scale is not None and not rows.scale.ordered
    if not clean or undecidable:
        _, (origins,) = group_rows(numbering, [np.arange(block.rows, dtype=np.int32)])
        cleaning = Cleaning(block, origins, policy, roles.counts)
        if undecidable and block.group is not None and row_group is not None:
            cleaning.refuse("no latest group", row_group != block.group[block.owner])
        block, findings = cleaning.run(), findings.merge(cleaning.findings)
        experience, _ = _sum_and_screen(block, roles.counts)
    return Book(replace(block, known_experience=experience), groups, findings)


def _sum_and_screen(block: Block, counts: str | None) -> tuple[Experience, bool]:
    """Each contract's experience, and whether every row is an observation as it stands."""
    sums = np.empty((3, block.contracts))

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
