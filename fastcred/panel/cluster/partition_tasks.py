"""What a worker does with one partition of whole contracts."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from fastcred.core.outline import FactorLabels, Outline, list_groups
from fastcred.core.passes import Pass, Totals, merge_all, summarise
from fastcred.ids.identity import find_ids
from fastcred.panel.engine.building import Settings, build
from fastcred.panel.engine.impact import Impact
from fastcred.panel.engine.pricing import Priceable
from fastcred.panel.engine.profile import Profile
from fastcred.panel.engine.store import Priced, price, warn_if_all_new
from fastcred.panel.engine.terms import Book, Terms
from fastcred.panel.intake.assembly import Partition
from fastcred.panel.intake.findings import Findings
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.rows import Rows
from fastcred.panel.intake.sources import to_pandas
from fastcred.panel.policies.policy_terms import PolicyTerms
from fastcred.support.arrays import Array
from fastcred.support.arrow import is_text
from fastcred.support.errors import FastcredWarning, collected_warnings, warn
from fastcred.support.threads import inside_dask_task

#: A partition is a random share of the renewals. If this many are all new, so are the rest, most likely.
_FEWEST_RENEWALS_TO_WARN = 20
#: Counts the rows that were either fitted or, with a note, left out.
ROWS_JUDGED = "rows judged"


def build_partition(settings: Settings, table: Rows | PolicyTerms, single_claims: Rows | None = None) -> Partition:
    rows = table if isinstance(table, Rows) else table.rows
    partition = build(settings, table, single_claims).labelled(rows.labels, rows.factors)
    arrived = Findings(Counter({ROWS_JUDGED: rows.ids.num_rows}))
    return replace(partition, block=partition.block.packed(), findings=partition.findings.merge(arrived))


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
    profile: Profile | None

    def merge(self, other: "Census") -> "Census":
        groups = self.groups
        if groups.num_columns and not groups.equals(other.groups):
            groups, _ = list_groups(pa.concat_tables([groups, other.groups]))
        factors = {name: labels.merge(other.factors[name]) for name, labels in self.factors.items()}
        return Census(self.findings.merge(other.findings), groups, factors, merge_all([self.profile, other.profile]))


def take_census(partition: Partition) -> Census:
    return Census(partition.findings, partition.groups, partition.factors, _profile(partition))


def _profile(partition: Partition) -> Profile | None:
    return None if partition.findings.faults else summarise(Profile.of, partition.block)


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
class Receipt:
    """What the driver hears of partitions that were priced."""

    findings: Findings
    warnings: tuple[str, ...] = ()
    contracts: int = 0
    known: int = 0
    profile: Profile | None = None
    impact: Impact | None = None

    def merge(self, other: "Receipt") -> "Receipt":
        return Receipt(
            self.findings.merge(other.findings),
            tuple(dict.fromkeys(self.warnings + other.warnings)),
            self.contracts + other.contracts,
            self.known + other.known,
            merge_all([self.profile, other.profile]),
            merge_all([self.impact, other.impact]),
        )


@dataclass(frozen=True, eq=False)
class PricedPart:
    #: None if the partition has faults.
    priced: Priced | None
    receipt: Receipt


@dataclass(frozen=True, eq=False)
class Pricing:
    fit: Priceable
    outline: Outline
    roles: Roles
    #: Whether the driver has seen the partitions' findings already.
    checked: bool
    terms: Terms | None
    review: Callable[[Profile], list[str]] | None
    #: What rebalancing multiplies premiums by.
    factor: float = 1.0

    def price(self, partition: Partition, renewals: Rows | None = None) -> PricedPart:
        if partition.findings.faults:
            return PricedPart(None, Receipt(partition.findings))
        with collected_warnings() as told:
            priced = price(partition, self.fit, self.outline, renewals, None)
        profile = None if self.review is None else _profile(partition)
        return PricedPart(priced, Receipt(partition.findings, tuple(told), priced.ids.num_rows, priced.known, profile))

    def summarise_book(self, step: Callable[[Book], Any], part: PricedPart) -> Any:
        assert part.priced is not None and self.terms is not None
        return step(part.priced.book(self.terms))

    def charge(self, part: PricedPart) -> PricedPart:
        if part.priced is None or self.terms is None:
            return part
        priced = part.priced.charged(part.priced.book(self.terms), self.factor)
        return PricedPart(priced, replace(part.receipt, impact=priced.impact))

    def tell(self, part: PricedPart) -> PricedPart:
        """Speak for one partition, where the driver will hear of none."""
        receipt = part.receipt
        receipt.findings.refuse_faults(self.roles, self.outline.scale)
        with collected_warnings() as told:
            if receipt.contracts >= _FEWEST_RENEWALS_TO_WARN:
                warn_if_all_new(receipt.contracts, receipt.known)
        notes = [] if self.checked else list(receipt.findings.notes(self.roles))
        if self.review is not None and receipt.profile is not None:
            notes += (note[0].lower() + note[1:] for note in self.review(receipt.profile))
        if receipt.impact is not None:
            notes += (note[0].lower() + note[1:] for note in receipt.impact._contract_notes())
        for message in (*(f"In one partition, {note}" for note in notes), *receipt.warnings, *told):
            _tell_client(message)
        return part


def receipt_of(part: PricedPart) -> Receipt:
    return part.receipt


def as_frame(part: PricedPart) -> Any:
    assert part.priced is not None
    ids = part.priced.ids
    text = [column.name for column in ids.schema if is_text(column.type)]
    return to_pandas(ids, part.priced.columns).astype(dict.fromkeys(text, "string[pyarrow]"))


def _tell_client(message: str) -> None:
    if inside_dask_task():
        import distributed

        distributed.warn(message, FastcredWarning)
    else:
        warn(message)
