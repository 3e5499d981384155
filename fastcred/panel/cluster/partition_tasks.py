"""What a worker does with one partition of whole contracts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas
import pyarrow as pa
import pyarrow.parquet

from fastcred.core.outline import FactorLabels, Outline, list_groups
from fastcred.core.passes import Pass, Totals, summarise
from fastcred.files import write_table
from fastcred.ids.identity import find_ids
from fastcred.panel.engine.building import Settings, build
from fastcred.panel.engine.pricing import Priceable
from fastcred.panel.engine.store import price, warn_if_all_new
from fastcred.panel.intake.assembly import Partition
from fastcred.panel.intake.findings import Findings
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.rows import Rows
from fastcred.panel.intake.sources import to_pandas, to_table
from fastcred.panel.policies.terms import SortedTerms
from fastcred.support.arrays import Array
from fastcred.support.arrow import is_text
from fastcred.support.errors import FastcredWarning, collected_warnings, warn
from fastcred.support.threads import inside_dask_task

#: A partition is a random share of the renewals. If this many are all new, so are the rest, most likely.
_FEWEST_RENEWALS_TO_WARN = 20


def build_partition(settings: Settings, table: Rows | SortedTerms, single_claims: Rows | None = None) -> Partition:
    rows = table if isinstance(table, Rows) else table.rows
    partition = build(settings, table, single_claims).labelled(rows.labels, rows.factors)
    return replace(partition, block=partition.block.packed())


@dataclass(frozen=True, eq=False)
class UnusedClaims(Totals):
    parts: tuple[Array | None, ...]


def find_unused(partition: Partition) -> UnusedClaims:
    return UnusedClaims((partition.unused_claims,))


@dataclass(frozen=True, eq=False)
class Census:
    findings: Findings
    groups: pa.Table
    factors: Mapping[str, FactorLabels]

    def merge(self, other: "Census") -> "Census":
        groups = self.groups
        if groups.num_columns and not groups.equals(other.groups):
            groups, _ = list_groups(pa.concat_tables([groups, other.groups]))
        factors = {name: labels.merge(other.factors[name]) for name, labels in self.factors.items()}
        return Census(self.findings.merge(other.findings), groups, factors)


def take_census(partition: Partition) -> Census:
    return Census(partition.findings, partition.groups, partition.factors)


def adopt_labels(whole: Census, sort: bool, partition: Partition) -> Partition:
    """Number groups and factors as the whole panel does, since each partition's own codes differ."""
    if whole.groups.num_columns:
        block = partition.block.regrouped(find_ids(whole.groups, partition.groups))
        partition = replace(partition, block=block, groups=whole.groups)
    partition = partition.with_labels(whole.factors)
    partition = partition.sorted_by_group() if sort else partition
    return replace(partition, block=partition.block.packed())


def summarise_partition(step: Pass, partition: Partition) -> Any:
    return summarise(step, partition.block)


@dataclass(frozen=True, eq=False)
class FoundContract:
    """The partition that holds a wanted contract."""

    partition: Partition

    def merge(self, other: "FoundContract") -> "FoundContract":
        return self if self.partition.block.contracts else other


def find_contract(wanted: pa.Table, partition: Partition) -> FoundContract:
    return FoundContract(partition.find(wanted))


@dataclass(frozen=True, eq=False)
class WriteSummary:
    """What the driver hears of parts that were written."""

    findings: Findings
    warnings: tuple[str, ...] = ()
    contracts: int = 0
    known: int = 0

    def merge(self, other: "WriteSummary") -> "WriteSummary":
        return WriteSummary(
            self.findings.merge(other.findings),
            tuple(dict.fromkeys(self.warnings + other.warnings)),
            self.contracts + other.contracts,
            self.known + other.known,
        )


@dataclass(frozen=True, eq=False)
class Pricing:
    fit: Priceable
    outline: Outline
    roles: Roles
    #: Whether the driver has seen the partitions' findings already.
    checked: bool

    def price_frame(self, partition: Partition, renewals: Rows | None = None) -> Any:
        partition.findings.refuse_faults(self.roles, self.outline.scale)
        with collected_warnings() as told:
            priced = price(partition, self.fit, self.outline, renewals, None)
            if priced.ids.num_rows >= _FEWEST_RENEWALS_TO_WARN:
                warn_if_all_new(priced.ids.num_rows, priced.known)
        notes = [] if self.checked else [f"In one partition, {note}" for note in partition.findings.notes(self.roles)]
        for message in (*notes, *told):
            _tell_client(message)
        text = [column.name for column in priced.ids.schema if is_text(column.type)]
        return to_pandas(priced.ids, priced.columns).astype(dict.fromkeys(text, pandas.StringDtype("pyarrow")))

    def write_part(self, path: Path, partition: Partition, renewals: Rows | None = None) -> WriteSummary:
        if partition.findings.faults:
            return WriteSummary(partition.findings)
        with collected_warnings() as told:
            priced = price(partition, self.fit, self.outline, renewals, None)
        write_table(to_table(priced.ids, priced.columns), path)
        return WriteSummary(partition.findings, tuple(told), priced.ids.num_rows, priced.known)


def join_parts(parts: Sequence[Path], path: Path) -> WriteSummary:
    """Stream the parts into one text file or workbook."""
    notes = write_table((pyarrow.parquet.read_table(part) for part in parts), path)
    return WriteSummary(Findings(), tuple(notes))


def _tell_client(message: str) -> None:
    if inside_dask_task():
        import distributed

        distributed.warn(message, FastcredWarning)
    else:
        warn(message)
