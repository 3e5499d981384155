"""From parsed rows to a checked partition, the same way in memory and on a worker."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from fastcred.core.block import Block
from fastcred.ids.identity import find_ids
from fastcred.panel.checks.damaged_ids import inspect_ids, near_matches, shape_columns
from fastcred.panel.checks.listings import ClaimListing
from fastcred.panel.checks.quarter_codes import QuartersMet
from fastcred.panel.checks.renumbering import Renumbering
from fastcred.panel.checks.repeated_rows import inspect_claims, inspect_rows
from fastcred.panel.checks.total_contracts import TotalSuspects
from fastcred.panel.intake.assembly import Assembly, Partition, assemble
from fastcred.panel.intake.claims import USED, attach_claims, find_rows
from fastcred.panel.intake.findings import Findings, Report
from fastcred.panel.intake.lookalikes import refuse_lookalikes
from fastcred.panel.intake.policy import RowPolicy
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.rows import Rows
from fastcred.panel.intake.versions import add_payments, keep_latest
from fastcred.panel.policies.attributes import SplitPolicies, average_numbers
from fastcred.panel.policies.cover import Cover
from fastcred.panel.policies.own_claims import attach_own_claims, without_blank_claims
from fastcred.panel.policies.part_year import PartYear
from fastcred.panel.policies.policy_terms import PolicyTerms, sort_policy_terms
from fastcred.panel.policies.spells import Spells
from fastcred.panel.policies.term_checks import WeightsByLength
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
    #: As the user gave them. The single claims may have these columns.
    claim_id: str | None = None
    latest: tuple[str, ...] = ()

    @property
    def side_options(self) -> ReadOptions:
        """Side tables are files of their own, so the panel's sheet does not apply to them."""
        return replace(self.options, sheet=None)

    @property
    def side_names(self) -> list[str]:
        """Names that help to find the header of a side table."""
        further = (self.claim_date or self.roles.period, self.claim_size, self.roles.weight_column)
        return [*self.roles.contract, *filter(None, further)]


def settle_claims(roles: Roles, rows: Rows) -> Rows:
    """A row for each claim, from a table that may have its valuations or payments. It must hold whole contracts."""
    places = None
    if roles.latest is not None:
        rows, keep = keep_latest(roles, rows)
        places = np.flatnonzero(keep)
    if rows.ids.num_rows:
        rows = replace(rows, reports=rows.reports | inspect_claims(rows, roles))
    if roles.claim_id is None:
        return rows
    return add_payments(roles, rows, np.arange(rows.ids.num_rows) if places is None else places)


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
            rows, fates, spells = assembly.spells.find_rows(contracts, claims.period)
            used = np.flatnonzero(rows >= 0)
            used = used[np.argsort(spells[used], kind="stable")]
            sizes = np.ones(len(used)) if claims.values is None else claims.values[used]
            assembly = replace(assembly, claims=(rows[used], spells[used], sizes))
            reports["cover"] = replace(assembly.spells.report, claims=int((fates == USED).sum()))
            reports |= PartYear.reports(assembly.spells, claims.period[fates == USED])
        else:
            assert isinstance(table, Rows)
            rows, fates, counts["earlier term"] = find_rows(assembly, table, claims, contracts, roles)
            used = np.flatnonzero(rows >= 0)
        near = near_matches(block.ids, claims.ids.filter(contracts < 0))
        partition = attach_claims(partition, claims, rows, fates, used, roles, near)
    return replace(
        assembly, partition=replace(partition, findings=Findings(counts, reports=reports).merge(partition.findings))
    )


def _assemble(settings: Settings, table: Rows | PolicyTerms) -> Assembly | SplitPolicies:
    if settings.cover is None:
        assert isinstance(table, Rows)
        return assemble(table, settings.roles, settings.policy)
    terms, blanks = sort_policy_terms(table) if isinstance(table, Rows) else table, settings.policy.blank_claims
    whole = settings.cover.whole_terms
    spells = Spells(without_blank_claims(terms) if whole and blanks == "missing" else terms, settings.cover)
    refuse_lookalikes(spells.block.ids)
    partition = Partition(replace(spells.block, numbers=average_numbers(spells)), pa.table({}), Findings())
    return SplitPolicies(attach_own_claims(partition, spells, settings.roles, blanks) if whole else partition, spells)


def _inspect(settings: Settings, assembly: Assembly | SplitPolicies, table: Rows | PolicyTerms) -> dict[str, Report]:
    roles, block, findings = settings.roles, assembly.partition.block, assembly.partition.findings
    if not block.contracts:
        return {}
    shapes = shape_columns(block.ids)
    # Terms that renew in mid-year share that year.
    reports: dict[str, Report] = {"ids": inspect_ids(block, shapes, shared_periods=int(roles.dated))}
    if isinstance(assembly, SplitPolicies):
        return reports | _inspect_terms(roles, assembly.spells)
    assert isinstance(table, Rows)
    reports |= table.reports
    if findings.counts["repeat"] or findings.counts["repeat once"] or "repeat" in findings.faults:
        reports |= inspect_rows(table, roles, settings.policy.repeats)
    if table.scale is not None and table.scale.ordered:
        reports["renumbering"] = _inspect_renewal(block)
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


def _inspect_renewal(block: Block) -> Renumbering:
    if block.rows > 1.2 * block.contracts or not (block.lengths == 1).any():
        return Renumbering(block.contracts, block.contracts, None, {})
    seen = np.flatnonzero(block.lengths)
    start = block.period[block.offsets[seen]].astype(np.int64)
    return Renumbering.of(block.ids.take(seen), start, start + block.lengths[seen], in_days=False)


def _inspect_terms(roles: Roles, spells: Spells) -> dict[str, Report]:
    terms, cover = spells.terms, spells.cover
    start, stop = terms.start[terms.offsets[:-1]], np.maximum.reduceat(spells.term_stop, terms.offsets[:-1])
    reports = terms.rows.reports | {"cover": spells.report, "ties": spells.ties}
    reports["renumbering"] = Renumbering.of(terms.ids, start, stop, in_days=True)
    if spells.overlaps and (cover.repeats == "sum" or cover.whole_terms):
        reports |= inspect_rows(terms.rows, roles, cover.repeats)
    if roles.weight_column is not None and cover.weight_is is None:
        reports["weights"] = WeightsByLength.of(terms, cover)
    return reports
