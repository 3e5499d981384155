"""A panel held in memory, with its blocks shared among threads."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from fastcred.core.outline import Needs
from fastcred.core.passes import summarise
from fastcred.files import PathLike
from fastcred.panel.engine.output import write_whole
from fastcred.panel.engine.pricing import Priceable
from fastcred.panel.engine.store import NO_ROWS, Dataset, Priced, Settings, Store, price, warn_if_all_new
from fastcred.panel.intake import side_tables
from fastcred.panel.intake.assembly import Partition, assemble
from fastcred.panel.intake.factors import Factor
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.rows import Conventions, Rows, parse_rows, read_columns, survey_period, written_as_integers
from fastcred.panel.intake.sources import Source, frame_like, is_dask, is_path, is_text_file, open_source, to_table
from fastcred.support.errors import DataError, warn
from fastcred.values.options import ReadOptions


class MemoryStore(Store):
    def __init__(
        self,
        source: Source,
        settings: Settings,
        inputs: Sequence[PathLike],
        single_claims: Any,
        *,
        gaps_expected: bool = False,
    ) -> None:
        super().__init__(settings, source.names, inputs)
        self.source, self.gaps_expected = source, gaps_expected
        rows, conventions = _read(source, settings.roles, settings.options)
        assert rows.scale is not None
        self.scale = rows.scale
        self.report(source.notes)
        self.claims = None if single_claims is None else self._read_single_claims(single_claims, conventions)
        self.assembly = assemble(rows, settings.roles, settings.policy)
        self.partitions: dict[Needs, Partition] = {}
        self.partition(Needs())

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
        return Dataset(self.outline(partition), partial(summarise, contracts=partition.block))

    def predict(self, fit: Priceable, renewals: Any) -> Any:
        priced = self._price(fit, renewals)
        return frame_like(self.source, priced.ids, priced.columns, same_ids=renewals is None)

    def write(self, fit: Priceable, renewals: Any, path: PathLike) -> None:
        inputs = [*self.inputs, *([renewals] if is_path(renewals) else [])]

        def table() -> pa.Table:
            priced = self._price(fit, renewals)
            return to_table(priced.ids, priced.columns)

        for note in write_whole(table, path, inputs):
            warn(note)

    def contract(self, needs: Needs, wanted: pa.Table) -> Partition:
        return self.partition(replace(needs, sorted_by_group=False)).find(wanted)

    def _price(self, fit: Priceable, renewals: Any) -> Priced:
        needs = fit._needs()
        if renewals is None:
            return price(self.partition(needs), fit, self.outline(), None, None)
        source = self._open_side(renewals)
        roles = side_tables.renewal_roles(self.settings.roles, self.names, needs, source.names)
        partition = self.partition(replace(needs, sorted_by_group=False))
        numeric = {name: factor.numeric for name, factor in partition.factors.items()}
        rows, _ = _read(source, roles, self.settings.side_options, numeric_factors=numeric)
        self.report(source.notes)
        side_tables.check_renewals(rows, roles, source.locate)
        priced = price(partition, fit, self.outline(), rows, source.locate)
        warn_if_all_new(priced.ids.num_rows, priced.known)
        return priced

    def _assemble(self, needs: Needs) -> Partition:
        roles, assembly, labels = self.settings.roles.extended(needs, self.names), self.assembly, pa.table({})
        factors: dict[str, Factor] = {}
        if needs.labels or needs.numbers or needs.factors:
            # Columns are read again and not kept, which would double the memory of a file.
            self.check_unchanged()
            wanted = roles if needs.numbers else Roles(contract=(), labels=roles.labels, factors=roles.factors)
            rows, _ = _read(self.source, wanted, self.settings.options)
            assembly = assemble(rows, roles, self.settings.policy) if needs.numbers else assembly
            labels, factors = rows.labels, rows.factors
        partition = assembly.labelled(labels, factors)
        partition.findings.refuse_faults(roles, self.scale, lambda _, fault: self.source.locate(fault.row))
        if self.claims is not None:
            partition = side_tables.attach_single_claims(partition, self.claims, roles.counts)
        if self.gaps_expected:
            del partition.findings.counts["blank"]
        self.report(partition.findings.notes(roles))
        return partition

    def _read_single_claims(self, data: Any, panel: Conventions) -> Rows:
        source = self._open_side(data)
        roles = side_tables.single_claim_roles(self.settings.roles, str(self.settings.claim_size), source.names)
        claims, _ = _read(source, roles, self.settings.side_options, panel.period)
        self.report(source.notes)
        side_tables.check_single_claims(claims, roles, source.locate, self.scale)
        return claims

    def _open_side(self, data: Any) -> Source:
        table = data.compute() if is_dask(data) else data
        return open_source(table, self.settings.side_options, self.settings.roles.contract)


def _read(
    source: Source,
    roles: Roles,
    options: ReadOptions,
    panel_periods: Any = None,
    numeric_factors: dict[str, bool] | None = None,
) -> tuple[Rows, Conventions]:
    table = read_columns(source, roles)
    periods = survey_period(table, roles, source.locate)
    conventions = Conventions(
        period=periods if panel_periods is None else panel_periods.merge(periods),
        id_types={
            name: pa.int64() for name in roles.contract if is_text_file(source) and written_as_integers(table[name])
        },
        untyped=is_text_file(source),
        numeric_factors=numeric_factors or {},
    )
    return parse_rows(table, roles, source.locate, options, conventions), conventions
