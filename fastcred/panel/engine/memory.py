"""A panel held in memory, with its blocks shared among threads."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa

from fastcred.core.block import Block
from fastcred.core.outline import Needs
from fastcred.core.passes import Pass, Summaries, merge_all, summarise
from fastcred.files import Place
from fastcred.files.places.publishing import Publication
from fastcred.panel.checks.total_rows import TrimmedSource, without_totals
from fastcred.panel.engine.building import Settings, build, settle_claims
from fastcred.panel.engine.output import check_destination, write_whole
from fastcred.panel.engine.pricing import Priced, Receipt, price, price_in_turn
from fastcred.panel.engine.profile import Profile
from fastcred.panel.engine.renewals import InForce
from fastcred.panel.engine.store import NO_ROWS, Dataset, Request, Results, Store
from fastcred.panel.engine.unused import join_unused, list_unused
from fastcred.panel.intake.assembly import Assembly, Partition
from fastcred.panel.intake.factors import FactorColumn
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.rows import (
    Adapt,
    Check,
    Conventions,
    Rows,
    parse_rows,
    read_columns,
    survey_latest,
    survey_period,
    written_as_integers,
)
from fastcred.panel.intake.sources import Source, frame_like, is_dask, is_path, open_source, writing_of
from fastcred.panel.intake.versions import keep_latest
from fastcred.panel.policies.attributes import SplitPolicies
from fastcred.panel.policies.policy_terms import check_policy_terms, sort_policy_terms
from fastcred.support.errors import DataError, warn_of
from fastcred.values.options import ReadOptions


class _Table(NamedTuple):
    #: Without its rows of totals, if it had any that would be refused.
    source: Source
    roles: Roles
    rows: Rows
    conventions: Conventions


@dataclass(frozen=True, eq=False)
class _Results(Results):
    #: One for the whole panel or, on their way to a file with nothing to tell, one for each block in turn.
    parts: Iterable[Priced]
    source: Source
    same_ids: bool = True
    are_held: bool = True

    def then(self, step: Callable[[Priced], Priced]) -> Results:
        return replace(self, parts=list(map(step, self.parts)))

    def merged(self, summarise: Callable[[Priced], Any], description: str) -> Any:
        return merge_all(map(summarise, self.parts))

    def as_frame(self) -> Any:
        (priced,) = self.parts
        return frame_like(self.source, priced.ids, priced.columns, same_ids=self.same_ids)

    def write(self, path: Place, publication: Publication) -> Receipt:
        receipts = []

        def as_table(priced: Priced) -> pa.Table:
            receipts.append(priced.totalled())
            return priced.as_table()

        warn_of(write_whole(map(as_table, self.parts), path))
        return merge_all(receipts)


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
        _, _, rows, self.conventions = self._read_panel(source)
        self.scale = rows.scale if settings.cover is None else settings.cover.scale  # type: ignore[assignment]
        self.claims = None if single_claims is None else self._read_single_claims(single_claims)
        self._claim_rows = self.claims and settle_claims(self.claims.roles, self.claims.rows)
        self.assembly = self._build(rows)
        if suspects := self.assembly.partition.findings.reports.get("totals"):
            totals, notes = suspects.judge(settings.roles, partial(summarise, contracts=self.assembly.partition.block))
            self.report(notes)
            if totals is not None:
                self.assembly = self._build(self._read_panel(without_totals(settings.roles, totals, source)).rows)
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

    def contract(self, needs: Needs, wanted: pa.Table) -> Partition:
        return self.partition(replace(needs, sorted_by_group=False)).find(wanted)

    def unused_claims(self) -> Any:
        self.check_unchanged()
        unused = self.assembly.partition.unused_claims
        assert self.claims is not None and unused is not None
        return join_unused([list_unused(self.claims.roles, self.claims.rows.values, unused, self.claims.source)])

    def _price(self, request: Request, path: Place | None) -> Results:
        fit, renewals, needs = request.fit, request.renewals, request.fit._needs()
        if path is not None:
            check_destination(path, [*self.inputs, *([self.place_of(renewals)] if is_path(renewals) else [])])
        if renewals is None and path is not None and request.terms is None:
            return _Results(price_in_turn(fit, self.outline(), self.partition(needs)), self.source, are_held=False)
        if renewals is None:
            return _Results([price(fit, self.outline(), self.partition(needs))], self.source)
        partition = self.partition(replace(needs, sorted_by_group=False))
        if isinstance(renewals, InForce):
            return _Results([price(fit, self.outline(), partition, renewals)], self.source, same_ids=False)
        table = self._open_side(renewals)
        read = self._read_renewals(request, table, {name: own.numeric for name, own in partition.factors.items()})
        return _Results([price(fit, self.outline(), partition, read.rows, table.locate)], self.source, same_ids=False)

    def _assemble(self, needs: Needs) -> Partition:
        roles, assembly, labels = self.settings.roles.extended(needs, self.names), self.assembly, pa.table({})
        factors: dict[str, FactorColumn] = {}
        if needs.labels or needs.numbers or needs.factors:
            # Columns are read again and not kept, which would double the memory of a file.
            self.check_unchanged()
            wanted = roles if needs.numbers else Roles(contract=(), labels=roles.labels, factors=roles.factors)
            rows = _read(self.source, wanted, self.settings.options).rows
            if needs.numbers:
                self._check_terms(rows, wanted, self.source)
                assembly = self._build(rows)
            labels, factors = rows.labels, rows.factors
        partition = assembly.labelled(labels, factors)
        partition.findings.refuse_faults(roles, self.scale, lambda _, fault: self.source.locate(fault.row))
        if self.gaps_expected:
            del partition.findings.counts["blank"]
        self.report(partition.findings.notes(roles))
        return partition

    def _build(self, rows: Rows) -> Assembly | SplitPolicies:
        if self.settings.cover is None:
            return build(self.settings, rows, self._claim_rows)
        policies = sort_policy_terms(rows)
        cover = self.settings.cover.settled(policies.dates_seen(self._claim_rows))
        return build(replace(self.settings, cover=cover), policies, self._claim_rows)

    def _check_terms(self, rows: Rows, roles: Roles, source: Source) -> None:
        if self.settings.cover is not None:
            check_policy_terms(self.settings.cover, rows, roles, source.locate)

    def _read_panel(self, source: Source) -> _Table:
        read = _read(source, self.settings.roles, self.settings.options)
        self.report(read.source.notes)
        self._check_terms(read.rows, read.roles, read.source)
        if read.roles.latest is not None:
            rows, keep = keep_latest(read.roles, read.rows)
            read = read._replace(source=TrimmedSource(read.source, keep, ()), rows=rows)
        self.source, self.rows = read.source, read.rows.ids.num_rows
        return read

    def _read_side(self, table: Source, roles: Roles, adapt: Adapt, check: Check) -> _Table:
        read = _read(table, roles, self.settings.side_options, adapt)
        self.report(read.source.notes)
        check(read.rows, roles, read.source.locate)
        return read

    def _each_piece(self, read: _Table, step: Callable[[Rows], Any]) -> list[Any]:
        return [step(read.rows)]

    def _open_side(self, data: Any) -> Source:
        table = data.compute() if is_dask(data) else data
        return open_source(table, self.settings.side_options, self.settings.side_names)


def _read(source: Source, roles: Roles, options: ReadOptions, adapt: Adapt | None = None) -> _Table:
    table = read_columns(source, roles, None if adapt else options)
    writing = writing_of(source)
    try:
        integers = {name: pa.int64() for name in roles.contract if writing.untyped and written_as_integers(table[name])}
        period, latest = survey_period(table, roles, source.locate), survey_latest(table, roles, source.locate)
        conventions = Conventions(period, id_types=integers, writing=writing, latest=latest)
        adapted = adapt(conventions) if adapt else conventions
        return _Table(source, roles, parse_rows(table, roles, source.locate, options, adapted), conventions)
    except DataError:
        if (trimmed := without_totals(roles, None, source)) is source:
            raise
    return _read(trimmed, roles, options, adapt)
