"""A panel held in partitions under dask. Only summaries come to the driver."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import dask.dataframe
import pyarrow as pa

from fastcred.core.outline import Needs
from fastcred.core.passes import Pass
from fastcred.files import PathLike
from fastcred.panel.cluster import partition_tasks
from fastcred.panel.cluster.partition_tasks import Census, Pricing
from fastcred.panel.cluster.pieces import Pieces, open_pieces
from fastcred.panel.cluster.readings import Reading
from fastcred.panel.cluster.scheduling import Lazy, active_client, keep, merge_in_tree, task
from fastcred.panel.cluster.survey import holds_whole_contracts
from fastcred.panel.engine import output
from fastcred.panel.engine.pricing import Priceable
from fastcred.panel.engine.store import NO_ROWS, Dataset, Settings, Store, warn_if_all_new
from fastcred.panel.intake import side_tables
from fastcred.panel.intake.assembly import Partition
from fastcred.panel.intake.findings import Findings
from fastcred.panel.intake.sources import is_dask, is_path
from fastcred.support.errors import DataError, collected_warnings, warn

PARTITION_ROWS = 2_000_000


@dataclass(frozen=True, eq=False)
class _Kept:
    """Checked partitions that wait on the workers, or here, for the next pass."""

    client: Any
    partitions: list[Lazy]
    census: Census


class LazyStore(Store):
    def __init__(self, pieces: Pieces, settings: Settings, inputs: Sequence[PathLike], single_claims: Any) -> None:
        super().__init__(settings, pieces.names, inputs)
        self.reading = Reading.of(pieces, settings.roles, settings.options)
        self.report(self.reading.notes)
        scale = self.reading.parser.empty().scale
        assert scale is not None
        self.scale = scale
        self.claims = None if single_claims is None else self._read_single_claims(single_claims)
        # Single claims meet their contracts in the shuffle, so with them it cannot be skipped.
        self.aligned = self.claims is None and holds_whole_contracts(pieces, settings.roles, self.reading.survey)
        self.partition_count = _count_partitions(self.reading.survey.rows)
        self.kept: dict[Needs, _Kept] = {}
        self.readings: dict[Needs, Reading] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"kept": {}}  # what is kept belongs to this process and its client

    def dataset(self, needs: Needs) -> Dataset:
        if self.reading.survey.rows == 0:
            raise DataError(NO_ROWS)
        kept = self._keep(needs)

        def make_pass(step: Pass) -> Any:
            summarise = partial(partition_tasks.summarise_partition, step)
            return merge_in_tree([task(summarise, partition) for partition in kept.partitions], "Summing")

        return Dataset(replace(self.outline(kept.census.groups), factors=kept.census.factors), make_pass)

    def predict(self, fit: Priceable, renewals: Any) -> Any:
        pricing, inputs, meta = self._plan(fit, self._read_renewals(fit, renewals))
        parts = [task(pricing.price_frame, *arguments) for arguments in inputs]
        return dask.dataframe.from_delayed(parts, meta=meta, verify_meta=False)

    def write(self, fit: Priceable, renewals: Any, path: PathLike) -> None:
        renewing = self._read_renewals(fit, renewals)
        output.check_destination(path, [*self.inputs, *(renewing.pieces.files if renewing else ())])
        if self.reading.pieces.frame is not None or is_dask(renewals):
            output.check_holds_premiums(path)
        pricing, inputs, _ = self._plan(fit, renewing)
        names = [output.part_name(number) for number in range(len(inputs))]
        with output.staging_folder(path) as staging:
            parts = [staging / name for name in names]
            writes = [task(partial(pricing.write_part, part), *each) for part, each in zip(parts, inputs, strict=True)]
            receipt = merge_in_tree(writes, "Writing")
            self._report_findings(receipt.findings, fit._needs())
            output.check_parts(staging, names)
            if Path(path).suffix.lower() in output.PARQUET:
                output.publish_folder(staging, names, path)
            else:
                joined = staging / Path(path).name
                receipt = receipt.merge(
                    merge_in_tree([task(partial(partition_tasks.join_parts, parts, joined))], "Joining the parts")
                )
                os.replace(joined, Path(path).resolve())
        for message in receipt.warnings:
            warn(message)
        warn_if_all_new(receipt.contracts, receipt.known)

    def contract(self, needs: Needs, wanted: pa.Table) -> Partition:
        searches = [
            task(partial(partition_tasks.find_contract, wanted), partition)
            for partition in self._keep(needs).partitions
        ]
        return merge_in_tree(searches, "Finding the contract").partition

    def _already_kept(self, needs: Needs) -> _Kept | None:
        kept = self.kept.get(needs)
        return kept if kept is not None and kept.client is active_client() else None

    def _keep(self, needs: Needs) -> _Kept:
        if kept := self._already_kept(needs):
            return kept
        hold = partial(keep, description="Grouping", fits_in_memory=self.reading.fits_in_memory)
        partitions = hold(self._partitions(needs, shuffled=not self.aligned))
        census = merge_in_tree([task(partition_tasks.take_census, partition) for partition in partitions], "Grouping")
        self._report_findings(census.findings, needs)
        if needs.labels or needs.factors:
            adopt = partial(partition_tasks.adopt_labels, census, needs.sorted_by_group)
            partitions = hold([task(adopt, partition) for partition in partitions])
        self.kept[needs] = _Kept(active_client(), partitions, census)
        return self.kept[needs]

    def _reading(self, needs: Needs) -> Reading:
        if needs not in self.readings:
            self.readings[needs] = self.reading.extended(self.settings.roles.extended(needs, self.names))
        return self.readings[needs]

    def _partitions(self, needs: Needs, *, shuffled: bool) -> list[Lazy]:
        self.check_unchanged()
        reading = self._reading(needs)
        tables = [reading.shuffled_rows(self.partition_count) if shuffled else reading.rows()]
        if self.claims is not None:
            tables.append(self.claims.shuffled_rows(self.partition_count))
        build = partial(partition_tasks.build_partition, reading.parser.roles, self.settings.policy)
        return [task(build, *arguments) for arguments in zip(*tables, strict=True)]

    def _plan(self, fit: Priceable, renewing: Reading | None) -> tuple[Pricing, list[tuple[Lazy, ...]], Any]:
        """How to price, the inputs of each partition, and an empty frame with the result's columns."""
        needs = fit._needs()
        shuffled = renewing is not None or not self.aligned
        kept = self._already_kept(needs) if shuffled != self.aligned else None
        tables = [kept.partitions if kept else self._partitions(needs, shuffled=shuffled)]
        if renewing is not None:
            tables.append(renewing.shuffled_rows(self.partition_count))
        parser = self._reading(needs).parser
        pricing = Pricing(fit, self.outline(), parser.roles, checked=needs in self.kept)
        no_claims = self.claims.parser.empty() if self.claims else None
        empty_partition = partition_tasks.build_partition(parser.roles, self.settings.policy, parser.empty(), no_claims)
        with collected_warnings():  # the partitions will give them
            meta = pricing.price_frame(empty_partition, renewing.parser.empty() if renewing else None)
        return pricing, list(zip(*tables, strict=True)), meta

    def _report_findings(self, findings: Findings, needs: Needs) -> None:
        roles = self.settings.roles.extended(needs, self.names)
        findings.refuse_faults(roles, self.scale, self.reading.place, lead="one")
        self.report(findings.notes(roles))

    def _read_single_claims(self, data: Any) -> Reading:
        pieces = self._open_side(data)
        roles = side_tables.single_claim_roles(self.settings.roles, str(self.settings.claim_size), pieces.names)
        reading = Reading.of(pieces, roles, self.settings.side_options)
        self.report(reading.notes)
        own = reading.parser.conventions
        conventions = replace(own, period=self.reading.parser.conventions.period.merge(own.period))
        check = partial(side_tables.check_single_claims, scale=self.scale)
        return replace(reading, parser=replace(reading.parser, conventions=conventions, check=check))

    def _read_renewals(self, fit: Priceable, data: Any) -> Reading | None:
        if data is None:
            return None
        pieces = self._open_side(data)
        roles = side_tables.renewal_roles(self.settings.roles, self.names, fit._needs(), pieces.names)
        reading = Reading.of(pieces, roles, self.settings.side_options)
        self.report(reading.notes)
        panel = self._reading(fit._needs()).parser.conventions.factors
        numeric = {name: evidence.numeric for name, evidence in panel.items()}
        conventions = replace(reading.parser.conventions, numeric_factors=numeric)
        return replace(
            reading, parser=replace(reading.parser, conventions=conventions, check=side_tables.check_renewals)
        )

    def _open_side(self, data: Any) -> Pieces:
        table = os.path.expanduser(data) if is_path(data) else data
        return open_pieces(table, self.settings.side_options, self.settings.roles.contract)


def _count_partitions(rows: int) -> int:
    """Small enough for a worker's memory and, where there are rows enough, one or more for each thread."""
    client = active_client()
    threads = (os.cpu_count() or 1) if client is None else sum(client.nthreads().values())
    return max(-(-rows // PARTITION_ROWS), min(threads, rows // 100_000), 1)
