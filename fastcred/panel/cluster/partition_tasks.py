"""What a worker does with one partition of whole contracts."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from fastcred.core.outline import FactorLabels, Outline
from fastcred.core.passes import Pass, merge_all, summarise
from fastcred.ids.labels import find_labels, list_groups
from fastcred.panel.engine.building import Settings, build
from fastcred.panel.engine.pricing import Priceable, Priced, Receipt, price
from fastcred.panel.engine.profile import Profile
from fastcred.panel.engine.renewals import InForce
from fastcred.panel.intake.assembly import Partition
from fastcred.panel.intake.findings import Findings
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.rows import Rows
from fastcred.panel.intake.versions import keep_latest
from fastcred.panel.policies.policy_terms import PolicyTerms
from fastcred.support.errors import collected_warnings

#: Counts the rows that were either fitted or, with a note, left out.
ROWS_JUDGED = "rows judged"


def latest_rows(roles: Roles, rows: Rows) -> Rows:
    return keep_latest(roles, rows)[0]


def build_partition(settings: Settings, table: Rows | PolicyTerms, single_claims: Rows | None = None) -> Partition:
    rows = table if isinstance(table, Rows) else table.rows
    partition = build(settings, table, single_claims).labelled(rows.labels, rows.factors)
    arrived = Findings(Counter({ROWS_JUDGED: rows.ids.num_rows + rows.superseded}))
    return replace(partition, block=partition.block.packed(), findings=partition.findings.merge(arrived))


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
        block = partition.block.regrouped(find_labels(whole.groups, partition.groups))
        partition = replace(partition, block=block, groups=whole.groups)
    partition = partition.with_labels(whole.factors)
    partition = partition.sorted_by_group() if sort else partition
    return replace(partition, block=partition.block.packed())


def summarise_partition(step: Pass, partition: Partition) -> Any:
    return summarise(step, partition.block)


def find_contract(wanted: pa.Table, place: int, partition: Partition) -> Partition | None:
    """The first partition answers even without the contract, so that there is always an answer."""
    found = partition.find(wanted)
    return found if found.block.contracts or place == 0 else None


def price_partition(
    fit: Priceable, outline: Outline, reviewed: bool, partition: Partition, renewals: Rows | InForce | None = None
) -> Priced:
    """What the user must hear goes into the receipt."""
    if partition.findings.faults:
        return Priced(pa.table({}), {}, Receipt(findings=partition.findings))
    with collected_warnings() as told:
        priced = price(fit, outline, partition, renewals)
    receipt = replace(priced.receipt, findings=partition.findings, warnings=tuple(told))
    return replace(priced, receipt=replace(receipt, profile=_profile(partition) if reviewed else None))
