"""A panel held in partitions under dask. Only summaries come to the driver."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.core.outline import Needs
from fastcred.core.passes import Pass
from fastcred.files import Place
from fastcred.panel.cluster import partition_tasks
from fastcred.panel.cluster.partition_tasks import Census
from fastcred.panel.cluster.pieces import Pieces, open_pieces
from fastcred.panel.cluster.readings import Reading
from fastcred.panel.cluster.results import LazyResults, tell, warning_filters
from fastcred.panel.cluster.scheduling import Lazy, active_client, gather, keep, merge_in_tree, still_kept, task
from fastcred.panel.cluster.stretches import Stretches
from fastcred.panel.cluster.survey import holds_whole_contracts
from fastcred.panel.engine import output
from fastcred.panel.engine.building import Settings, settle_claims
from fastcred.panel.engine.profile import Profile
from fastcred.panel.engine.renewals import InForce
from fastcred.panel.engine.store import NO_ROWS, Dataset, Request, Results, Store
from fastcred.panel.engine.unused import join_unused
from fastcred.panel.intake.assembly import Partition
from fastcred.panel.intake.claims import check_single_claims
from fastcred.panel.intake.findings import Findings
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.rows import Adapt, Check, Rows
from fastcred.panel.intake.sources import is_dask
from fastcred.panel.policies.cover import Cover
from fastcred.panel.policies.policy_terms import PolicyTerms, check_policy_terms, sort_policy_terms
from fastcred.support.errors import DataError

PARTITION_ROWS = 2_000_000


@dataclass(frozen=True, eq=False)
class _Kept:
    """Checked partitions that wait on the workers, or here, for the next pass."""

    client: Any
    partitions: list[Lazy]
    census: Census


class LazyStore(Store):
    def __init__(self, pieces: Pieces, settings: Settings, inputs: Sequence[Place], single_claims: Any) -> None:
        super().__init__(settings, pieces.names, inputs)
        self.stretches: Stretches | None = None
        self._survey(pieces)
        scale = self.reading.parser.empty().scale if settings.cover is None else settings.cover.scale
        assert scale is not None
        self.scale = scale
        self.claims = None if single_claims is None else self._read_single_claims(single_claims)
        self.partition_count = _count_partitions(self.rows)
        # Single claims meet their contracts in the shuffle, so with them it cannot be skipped.
        self.needs_shuffle = self.claims is not None or not self._line_up()
        self.totals_judged = False
        # The account of the claims is due at once, and not at the first fit.
        if settings.cover is not None:
            self._keep(Needs(), self._split_policies(settings.cover))
        elif settings.roles.sums_claims:
            self._keep(Needs())

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"kept": {}}  # what is kept belongs to this process and its client

    def dataset(self, needs: Needs) -> Dataset:
        if self.rows == 0:
            raise DataError(NO_ROWS)
        kept = self._keep(needs)
        outline = replace(self.outline(kept.census.groups), factors=kept.census.factors)
        return Dataset(outline, partial(_make_pass, kept.partitions))

    def profile(self) -> Profile | None:
        return next((kept.census.profile for kept in self.kept.values()), None)

    def contract(self, needs: Needs, wanted: pa.Table) -> Partition:
        partitions = enumerate(self._keep(needs).partitions)
        searches = [task(partial(partition_tasks.find_contract, wanted, place), part) for place, part in partitions]
        return [found for found in gather(searches, "Finding the contract") if found is not None][-1]

    def unused_claims(self) -> Any:
        assert self.claims is not None
        searches = [task(attrgetter("unused_claims"), partition) for partition in self._keep(Needs()).partitions]
        self.check_unchanged()
        return join_unused(self.claims.unused_rows(np.hstack(gather(searches, "Finding the claims"))))

    def _already_kept(self, needs: Needs) -> _Kept | None:
        kept = self.kept.get(needs)
        return kept if kept is not None and kept.client is active_client() and still_kept(kept.partitions) else None

    def _survey(self, pieces: Pieces) -> None:
        reading = Reading.of(pieces, self.settings.roles, self.settings.options)
        cover = self.settings.cover
        self.reading = reading if cover is None else reading.parsed_with(check=partial(check_policy_terms, cover))
        self.rows, self.conventions = reading.survey.rows, reading.parser.conventions
        self.report(reading.notes)
        self.kept: dict[Needs, _Kept] = {}
        self.readings: dict[Needs, Reading] = {}

    def _line_up(self) -> bool:
        """Whether the pieces hold whole contracts, or can be cut into stretches that do."""
        found = self.reading.survey
        apart = found.ranges_apart
        self.stretches = None if apart else Stretches.plan(found.piece_rows, found.marks, self.partition_count)
        return apart or bool(self.stretches) or holds_whole_contracts(self.reading.pieces, self.settings.roles, found)

    def _hold(self, values: list[Lazy], description: str = "Grouping") -> list[Lazy]:
        return keep(values, description, fits_in_memory=self.reading.fits_in_memory)

    def _split_policies(self, cover: Cover) -> list[Lazy]:
        """No term can be split until all have shown how their end dates are meant."""
        rows, *claims = self._tables(self.reading, shuffled=self.needs_shuffle)
        tables = [self._hold([task(sort_policy_terms, part) for part in rows]), *map(self._hold, claims)]
        seen = [task(PolicyTerms.dates_seen, *pair) for pair in zip(*tables, strict=True)]
        self.settings = replace(self.settings, cover=cover.settled(merge_in_tree(seen, "Reading the dates")))
        build = partial(partition_tasks.build_partition, self.settings)
        return [task(build, *pair) for pair in zip(*tables, strict=True)]

    def _keep(self, needs: Needs, planned: list[Lazy] | None = None) -> _Kept:
        if kept := self._already_kept(needs):
            return kept
        reading = self.reading
        try:
            partitions = self._hold(planned or self._partitions(needs, shuffled=self.needs_shuffle))
            census = merge_in_tree([task(partition_tasks.take_census, part) for part in partitions], "Grouping")
            self._judge_totals(census.findings, partitions)
        except DataError:
            if needs != Needs() and not self.totals_judged:  # the fault may be a total that has no sector
                with suppress(DataError):
                    self._keep(Needs())
            if self.reading is reading:
                raise
        if self.reading is not reading:
            return self._keep(needs)
        self._report_findings(census.findings, needs)
        if needs.labels or needs.factors:
            adopt = partial(partition_tasks.adopt_labels, census, needs.sorted_by_group)
            partitions = self._hold([task(adopt, partition) for partition in partitions])
        self.kept[needs] = _Kept(active_client(), partitions, census)
        return self.kept[needs]

    def _judge_totals(self, findings: Findings, partitions: list[Lazy]) -> None:
        """If some contracts are the totals of the others, start again without them."""
        if self.totals_judged or "totals" not in findings.reports:
            return
        totals, notes = findings.reports["totals"].judge(self.settings.roles, partial(_make_pass, partitions))
        self.totals_judged = True
        self.report(notes)
        if totals is not None:
            self._survey(self.reading.pieces.trimmed(self.settings.roles, totals))
            if self.stretches is not None:
                self.needs_shuffle = not self._line_up()

    def _reading(self, needs: Needs) -> Reading:
        if needs not in self.readings:
            self.readings[needs] = self.reading.extended(self.settings.roles.extended(needs, self.names))
        return self.readings[needs]

    def _partitions(self, needs: Needs, *, shuffled: bool) -> list[Lazy]:
        build = partial(partition_tasks.build_partition, self.settings)
        tables = self._tables(self._reading(needs), shuffled=shuffled)
        return [task(build, *arguments) for arguments in zip(*tables, strict=True)]

    def _tables(self, reading: Reading, *, shuffled: bool) -> list[list[Lazy]]:
        """The rows of each partition and, if there are any, its single claims."""
        self.check_unchanged()
        if shuffled:
            rows = reading.shuffled_rows(self.partition_count)
        else:
            rows = reading.rows() if self.stretches is None else reading.rows_in(self.stretches)
        if reading.parser.roles.latest is not None:
            rows = [task(partial(partition_tasks.latest_rows, reading.parser.roles), part) for part in rows]
        if self.claims is None:
            return [rows]
        settle = partial(settle_claims, self.claims.parser.roles)
        return [rows, [task(settle, part) for part in self.claims.shuffled_with_places(self.partition_count)]]

    def _price(self, request: Request, path: Place | None) -> Results:
        needs, renewals = request.fit._needs(), None
        if request.renewals is not None and not isinstance(request.renewals, InForce):
            numeric = {name: seen.numeric for name, seen in self._reading(needs).parser.conventions.factors.items()}
            renewals = self._read_renewals(request, self._open_side(request.renewals), numeric)
        if path is not None:
            output.check_destination(path, [*self.inputs, *(renewals.pieces.files if renewals else ())])
            if self.reading.pieces.frame is not None or is_dask(request.renewals):
                output.check_holds_premiums(path)
        shuffled = renewals is not None or self.needs_shuffle
        kept = self._already_kept(needs) if shuffled == self.needs_shuffle else None
        tables = [kept.partitions if kept else self._partitions(needs, shuffled=shuffled)]
        if renewals is not None:
            tables.append(renewals.shuffled_rows(self.partition_count))
        parser = self._reading(needs).parser
        price = partial(partition_tasks.price_partition, request.fit, self.outline(), request.review is not None)
        if isinstance(request.renewals, InForce):
            price = partial(price, renewals=request.renewals)
        no_claims = self.claims and self.claims.parser.empty()
        empty = partition_tasks.build_partition(self.settings, parser.empty(), no_claims)
        checked = needs in self.kept or parser.roles.sums_claims
        return LazyResults(
            [task(price, *arguments) for arguments in zip(*tables, strict=True)],
            price(empty, renewals.parser.empty()) if renewals else price(empty),
            partial(self._hold, description="Pricing"),
            partial(self._report_findings, needs=needs),
            partial(tell, parser.roles, self.scale, checked, request.review, warning_filters()),
        )

    def _report_findings(self, findings: Findings, needs: Needs) -> None:
        surveyed, judged = self.rows, findings.counts[partition_tasks.ROWS_JUDGED]
        if judged != surveyed:
            raise DataError(
                f"The panel has {surveyed:,} rows, but {judged:,} reached the workers' checks, so no result can be "
                "trusted. Look for failures in the cluster's logs, and make a new Panel."
            )
        roles = self.settings.roles.extended(needs, self.names)
        findings.refuse_faults(roles, self.scale, self.reading.place, lead="one")
        self.report(findings.notes(roles))

    def _each_piece(self, read: Reading, step: Callable[[Rows], Any]) -> list[Any]:
        return gather([task(step, rows) for rows in read.rows()], "Reading")

    def _open_side(self, data: Any) -> Pieces:
        return open_pieces(data, self.settings.side_options, self.settings.side_names)

    def _read_side(self, table: Pieces, roles: Roles, adapt: Adapt, check: Check) -> Reading:
        # Single claims are later looked up by their position, which a dask shuffle or merge leaves to chance.
        table = replace(table, in_fixed_order=check is check_single_claims)
        reading = Reading.of(table, roles, self.settings.side_options)
        self.report(reading.notes)
        return reading.parsed_with(conventions=adapt(reading.parser.conventions), check=check)


def _make_pass(partitions: list[Lazy], step: Pass) -> Any:
    summarise = partial(partition_tasks.summarise_partition, step)
    return merge_in_tree([task(summarise, partition) for partition in partitions], "Summing")


def _count_partitions(rows: int) -> int:
    """Small enough for a worker's memory and, where there are rows enough, one or more for each thread."""
    client = active_client()
    threads = (os.cpu_count() or 1) if client is None else sum(client.nthreads().values())
    return max(-(-rows // PARTITION_ROWS), min(threads, rows // 100_000), 1)
