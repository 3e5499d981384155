"""A panel held in memory, with its blocks shared among threads."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from fastcred.core.block import Block
from fastcred.core.outline import Needs
from fastcred.core.passes import Pass, Summaries, summarise
from fastcred.files import Place
from fastcred.panel.checks.total_rows import without_totals
from fastcred.panel.engine.building import Settings, build
from fastcred.panel.engine.impact import Impact
from fastcred.panel.engine.output import check_destination, write_whole
from fastcred.panel.engine.profile import Profile
from fastcred.panel.engine.rebalancing import find_factor
from fastcred.panel.engine.renewals import check_renewals, renewal_roles
from fastcred.panel.engine.store import NO_ROWS, Dataset, Priced, Request, Store, price, price_in_turn, warn_if_all_new
from fastcred.panel.engine.unused import join_unused, list_unused
from fastcred.panel.intake.assembly import Assembly, Partition
from fastcred.panel.intake.claims import check_single_claims, claim_roles
from fastcred.panel.intake.factors import FactorColumn
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.rows import Conventions, Rows, parse_rows, read_columns, survey_period, written_as_integers
from fastcred.panel.intake.sources import (
    Source,
    frame_like,
    is_dask,
    is_path,
    is_text_file,
    open_source,
    points_may_group,
)
from fastcred.panel.policies.attributes import SplitPolicies
from fastcred.panel.policies.policy_terms import check_policy_terms, sort_policy_terms
from fastcred.support.errors import DataError, warn
from fastcred.values.options import ReadOptions


class MemoryStore(Store):
    def __init__(
        self,
        source: Source,
        settings: Settings,
        inputs: Sequence[Place],
        single_claims: Any,
        *,
        gaps_expected: bool = False,
    ) -> None:
        super().__init__(settings, source.names, inputs)
        self.gaps_expected = gaps_expected
        rows, conventions = self._read_panel(source)
        self.scale = rows.scale if settings.cover is None else settings.cover.scale  # type: ignore[assignment]
        self.claims = None if single_claims is None else self._read_single_claims(single_claims, conventions)
        self.assembly = self._build(rows)
        if suspects := self.assembly.partition.findings.reports.get("totals"):
            totals, notes = suspects.judge(settings.roles, partial(summarise, contracts=self.assembly.partition.block))
            self.report(notes)
            if totals is not None:
                self.assembly = self._build(self._read_panel(without_totals(settings.roles, totals, source))[0])
        self.partitions: dict[Needs, Partition] = {}
        self.partition(Needs())
        self._profile: Profile | None = None

    def partition(self, needs: Needs) -> Partition:
        if needs not in self.partitions:
            if needs.sorted_by_group:
                self.partitions[needs] = self.partition(replace(needs, sorted_by_group=False)).sorted_by_group()
            else:
                self.partitions[needs] = self._assemble(needs)
        return self.partitions[needs]

    def dataset(self, needs: Needs) -> Dataset:
        partition = self.partition(needs)
        if partition.block.contracts == 0:
            raise DataError(NO_ROWS)
        return Dataset(self.outline(partition), partial(self._make_pass, partition.block))

    def _make_pass(self, contracts: Block, step: Pass) -> Any:
        """The profile shares the first pass, while each block is in the cache."""
        if self._profile is not None:
            return summarise(step, contracts)
        found = summarise(lambda block: Summaries(step=step(block), profile=Profile.of(block)), contracts)
        self._profile = found["profile"]
        return found["step"]

    def profile(self) -> Profile | None:
        self._profile = self._profile or summarise(Profile.of, self.partition(Needs()).block)
        return self._profile

    def predict(self, request: Request) -> Any:
        priced = self._charge(request)
        return frame_like(self.source, priced.ids, priced.columns, same_ids=request.renewals is None)

    def write(self, request: Request, path: Place) -> Impact | None:
        inputs = [*self.inputs, *([self.place_of(request.renewals)] if is_path(request.renewals) else [])]
        check_destination(path, inputs)
        impact = None
        if request.renewals is None and request.terms is None:
            partition = self.partition(request.fit._needs())
            full = bool(partition.block.experience.weight.all())
            tables = (
                part.as_table(all_have_data=full) for part in price_in_turn(partition, request.fit, self.outline())
            )
            notes = write_whole(tables, path)
        else:
            priced = self._charge(request)
            notes, impact = write_whole([priced.as_table()], path), priced.impact
        for note in notes:
            warn(note)
        return impact

    def impact(self, request: Request) -> Impact | None:
        return self._charge(request).impact

    def contract(self, needs: Needs, wanted: pa.Table) -> Partition:
        return self.partition(replace(needs, sorted_by_group=False)).find(wanted)

    def unused_claims(self) -> Any:
        self.check_unchanged()
        unused = self.assembly.partition.unused_claims
        assert self.claims is not None and unused is not None
        return join_unused([list_unused(self.claim_roles, self.claims.values, unused, self.claim_source)])

    def _charge(self, request: Request) -> Priced:
        priced, terms = self._price(request), request.terms
        if terms is None:
            return priced
        book = priced.book(terms)
        priced = priced.charged(book, find_factor(lambda step: step(book)) if terms.rebalance else 1.0)
        for note in priced.impact.notes if priced.impact else ():
            warn(note)
        return priced

    def _price(self, request: Request) -> Priced:
        fit, renewals = request.fit, request.renewals
        needs = fit._needs()
        if renewals is None:
            return price(self.partition(needs), fit, self.outline(), None, None)
        source = self._open_side(renewals)
        roles = renewal_roles(self.settings.roles, self.names, needs, source.names, request.current)
        partition = self.partition(replace(needs, sorted_by_group=False))
        numeric = {name: factor.numeric for name, factor in partition.factors.items()}
        _, rows, _ = _read(source, roles, self.settings.side_options, partial(replace, numeric_factors=numeric))
        self.report(source.notes)
        check_renewals(rows, roles, source.locate)
        priced = price(partition, fit, self.outline(), rows, source.locate)
        warn_if_all_new(priced.ids.num_rows, priced.known)
        return priced

    def _assemble(self, needs: Needs) -> Partition:
        roles, assembly, labels = self.settings.roles.extended(needs, self.names), self.assembly, pa.table({})
        factors: dict[str, FactorColumn] = {}
        if needs.labels or needs.numbers or needs.factors:
            # Columns are read again and not kept, which would double the memory of a file.
            self.check_unchanged()
            wanted = roles if needs.numbers else Roles(contract=(), labels=roles.labels, factors=roles.factors)
            _, rows, _ = _read(self.source, wanted, self.settings.options)
            assembly = self._build(rows, wanted) if needs.numbers else assembly
            labels, factors = rows.labels, rows.factors
        partition = assembly.labelled(labels, factors)
        partition.findings.refuse_faults(roles, self.scale, lambda _, fault: self.source.locate(fault.row))
        if self.gaps_expected:
            del partition.findings.counts["blank"]
        self.report(partition.findings.notes(roles))
        return partition

    def _build(self, rows: Rows, roles: Roles | None = None) -> Assembly | SplitPolicies:
        if self.settings.cover is None:
            return build(self.settings, rows, self.claims)
        assert self.claims is not None
        check_policy_terms(rows, roles or self.settings.roles, self.source.locate)
        policies = sort_policy_terms(rows)
        cover = self.settings.cover.settled(policies.dates_seen(self.claims))
        return build(replace(self.settings, cover=cover), policies, self.claims)

    def _read_panel(self, source: Source) -> tuple[Rows, Conventions]:
        self.source, rows, conventions = _read(source, self.settings.roles, self.settings.options)
        self.report(self.source.notes)
        return rows, conventions

    def _read_single_claims(self, data: Any, panel: Conventions) -> Rows:
        source, settings = self._open_side(data), self.settings
        self.claim_roles = claim_roles(settings.roles, settings.claim_size, settings.claim_date, source.names)
        self.claim_source, claims, _ = _read(
            source, self.claim_roles, settings.side_options, lambda own: own.beside(panel, self.scale)
        )
        self.report(self.claim_source.notes)
        check_single_claims(claims, self.claim_roles, self.claim_source.locate)
        return claims

    def _open_side(self, data: Any) -> Source:
        table = data.compute() if is_dask(data) else data
        return open_source(table, self.settings.side_options, self.settings.side_names)


def _read(
    source: Source, roles: Roles, options: ReadOptions, adapt: Callable[[Conventions], Conventions] | None = None
) -> tuple[Source, Rows, Conventions]:
    """The source comes back without its rows of totals, if it had any that would be refused."""
    table = read_columns(source, roles, None if adapt else options)
    untyped = is_text_file(source)
    try:
        integers = {name: pa.int64() for name in roles.contract if untyped and written_as_integers(table[name])}
        conventions = Conventions(
            survey_period(table, roles, source.locate),
            id_types=integers,
            untyped=untyped,
            points_may_group=points_may_group(source),
        )
        adapted = adapt(conventions) if adapt else conventions
        return source, parse_rows(table, roles, source.locate, options, adapted), conventions
    except DataError:
        if (trimmed := without_totals(roles, None, source)) is source:
            raise
    return _read(trimmed, roles, options, adapt)
