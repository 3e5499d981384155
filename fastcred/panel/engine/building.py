"""From parsed rows to a checked partition, the same way in memory and on a worker."""

from collections import Counter
from dataclasses import dataclass, replace

import pyarrow as pa

from fastcred.core.block import Block
from fastcred.ids.identity import find_ids
from fastcred.panel.checks.damaged_ids import inspect_ids, near_matches, shape_columns
from fastcred.panel.checks.listings import ClaimListing
from fastcred.panel.checks.quarter_codes import QuartersMet
from fastcred.panel.checks.total_contracts import TotalSuspects
from fastcred.panel.intake.assembly import Assembly, Partition, assemble
from fastcred.panel.intake.claims import USED, attach_claims, find_rows
from fastcred.panel.intake.findings import Findings, Report
from fastcred.panel.intake.lookalikes import refuse_lookalikes
from fastcred.panel.intake.policy import RowPolicy
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.rows import Rows
from fastcred.panel.policies.attributes import SplitPolicies, average_numbers
from fastcred.panel.policies.cover import Cover
from fastcred.panel.policies.part_year import PartYear
from fastcred.panel.policies.policy_terms import PolicyTerms, sort_policy_terms
from fastcred.panel.policies.spells import Spells
from fastcred.values.options import ReadOptions


@dataclass(frozen=True)
class Settings:
    """How the user asked for the panel to be read."""

    roles: Roles
    options: ReadOptions
    policy: RowPolicy
    #: Columns of the table of single claims, if there is such a table.
    claim_size: str | None = None
    claim_date: str | None = None
    #: Only for a table of policy terms.
    cover: Cover | None = None

    @property
    def side_options(self) -> ReadOptions:
        """Side tables are files of their own, so the panel's sheet does not apply to them."""
        return replace(self.options, sheet=None)

    @property
    def side_names(self) -> list[str]:
        """Names that help to find the header of a side table."""
        further = (self.claim_date or self.roles.period, self.claim_size, self.roles.weight_column)
        return [*self.roles.contract, *filter(None, further)]


def build(settings: Settings, table: Rows | PolicyTerms, claims: Rows | None = None) -> Assembly | SplitPolicies:
    """The caller must look at the findings: a partition with faults is not fit to use."""
    roles, assembly = settings.roles, _assemble(settings, table)
    partition = assembly.partition
    block, reports = partition.block, _inspect(settings, assembly, table)
    counts: Counter[str] = Counter()
    if claims is not None and not partition.findings.faults:
        contracts = find_ids(block.ids, claims.ids)
        if isinstance(assembly, SplitPolicies):
            assert claims.period is not None
            rows, fates = assembly.spells.find_rows(contracts, claims.period)
            reports["cover"] = replace(assembly.spells.report, claims=int((fates == USED).sum()))
            reports |= PartYear.reports(assembly.spells, claims.period[fates == USED])
        else:
            assert isinstance(table, Rows)
            rows, fates, counts["earlier term"] = find_rows(assembly, table, claims, contracts, roles)
        near = near_matches(block.ids, claims.ids.filter(contracts < 0))
        partition = attach_claims(partition, claims, rows, fates, roles, near)
    return replace(
        assembly, partition=replace(partition, findings=Findings(counts, reports=reports).merge(partition.findings))
    )


def _assemble(settings: Settings, table: Rows | PolicyTerms) -> Assembly | SplitPolicies:
    if settings.cover is None:
        assert isinstance(table, Rows)
        return assemble(table, settings.roles, settings.policy)
    spells = Spells(sort_policy_terms(table) if isinstance(table, Rows) else table, settings.cover)
    refuse_lookalikes(spells.block.ids)
    block: Block = replace(spells.block, numbers=average_numbers(spells))
    return SplitPolicies(Partition(block, pa.table({}), Findings()), spells)


def _inspect(settings: Settings, assembly: Assembly | SplitPolicies, table: Rows | PolicyTerms) -> dict[str, Report]:
    roles, block, findings = settings.roles, assembly.partition.block, assembly.partition.findings
    if not block.contracts:
        return {}
    shapes = shape_columns(block.ids)
    # Terms that renew in mid-year share that year.
    reports: dict[str, Report] = {"ids": inspect_ids(block, shapes, shared_periods=int(roles.dated))}
    if isinstance(table, PolicyTerms) or roles.dated:
        return reports
    reports["totals"] = TotalSuspects.of(block, shapes)
    assert table.scale is not None
    if settings.options.period_unit == "quarter" and block.rows:
        reports["quarters"] = QuartersMet.of(block.period)
    dated = settings.options.period_unit is not None or table.scale.unit in ("day", "second")
    repeats = findings.faults.get("repeat")
    summed = settings.policy.repeats != "refuse"
    if roles.weight is None and roles.are_totals and table.values is not None and (dated or summed or repeats):
        reports["listing"] = ClaimListing.of(block, table.values, repeats.rows if repeats else 0, dated)
    return reports
