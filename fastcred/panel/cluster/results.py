"""Priced partitions under dask, and their way into a lazy frame or into files."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet

from fastcred.files import Place, write_table
from fastcred.files.places.publishing import Publication
from fastcred.panel.cluster.scheduling import Lazy, merge_in_tree, task
from fastcred.panel.engine import output
from fastcred.panel.engine.pricing import Priced, Receipt
from fastcred.panel.engine.profile import Profile
from fastcred.panel.engine.store import Results
from fastcred.panel.intake.findings import Findings, Remark
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.sources import to_pandas
from fastcred.support.arrow import is_text
from fastcred.support.errors import FastcredWarning, Note, code_of, warn_of
from fastcred.support.threads import inside_dask_task
from fastcred.values.period_scale import PeriodScale

#: A partition is a random share of the renewals. If this many are all new, so are the rest, most likely.
_FEWEST_RENEWALS_TO_WARN = 20


@dataclass(frozen=True, eq=False)
class LazyResults(Results):
    parts: list[Lazy]
    #: A result of no contracts, which shows the columns.
    empty: Priced
    #: Computes lazy values once, for many passes.
    keep: Callable[[list[Lazy]], list[Lazy]]
    #: Refuses the faults of the whole panel, and passes on its notes.
    check: Callable[[Findings], None]
    #: Speaks for one partition, where the driver will hear of none.
    tell: Callable[[Receipt], None]
    are_held: bool = False
    #: Yet to be applied to each part. They share a task with whatever reads it.
    steps: tuple[Callable[[Priced], Priced], ...] = ()

    def then(self, step: Callable[[Priced], Priced]) -> Results:
        return replace(self, steps=(*self.steps, step), empty=step(self.empty))

    def merged(self, summarise: Callable[[Priced], Any], description: str) -> Any:
        return merge_in_tree([task(partial(_finish, self.steps, summarise), part) for part in self.parts], description)

    def held(self) -> Results:
        held = replace(self, parts=self.keep(self.parts), are_held=True)
        held.receipt()  # no pass must meet a faulty partition
        return held

    def receipt(self) -> Receipt:
        receipt = super().receipt()
        self.check(receipt.findings)
        return receipt

    def as_frame(self) -> Any:
        import dask.dataframe  # slow to import, and of no use to a job from files to files

        convert = partial(_as_frame, tell=None if self.are_held else self.tell)
        parts = [task(partial(_finish, self.steps, convert), part) for part in self.parts]
        return dask.dataframe.from_delayed(parts, meta=_as_frame(self.empty), verify_meta=False)

    def write(self, path: Place, publication: Publication) -> Receipt:
        """The workers write their parts, and the result is put in its place once it is whole."""
        names = [output.part_name(number) for number in range(len(self.parts))]
        staging = publication.enter_context(path.staging())
        files = [staging / name for name in names]
        writers = [partial(_finish, self.steps, partial(_write_part, file)) for file in files]
        receipt = merge_in_tree(list(map(task, writers, self.parts)), "Writing")
        self.check(receipt.findings)
        output.check_parts(staging, names)
        if path.is_local and path.suffix in output.PARQUET:
            publication.steps.append(partial(output.publish_folder, staging, names, path))
        else:
            joined = staging / f"whole-{path.name}"
            warn_of(merge_in_tree([task(partial(_join_parts, files, joined))], "Joining the parts"))
            publication.steps.append(partial(path.replace_with, joined))
        return receipt


def tell(
    roles: Roles,
    scale: PeriodScale,
    checked: bool,
    review: Callable[[Profile], list[str]] | None,
    filters: Sequence[tuple[str, Any]],
    receipt: Receipt,
) -> None:
    """`checked` says whether the driver has seen the partitions' findings already. `filters` are the driver's."""
    receipt.findings.refuse_faults(roles, scale)
    sentences = review(receipt.profile) if review and receipt.profile else []
    sentences = [*sentences, *(receipt.impact._contract_notes() if receipt.impact else ())]
    own = [
        *(
            Note(code_of(note), f"In one partition, {note}")
            for note in (() if checked else receipt.findings.notes(roles))
            if not isinstance(note, Remark)
        ),
        *(Note(code_of(note), f"In one partition, {note[0].lower()}{note[1:]}") for note in sentences),
    ]
    for note in (*own, *receipt.warnings, *receipt.renewal_notes(_FEWEST_RENEWALS_TO_WARN)):
        if next((action for action, text in filters if not text or text.match(note)), None) == "error":
            raise FastcredWarning._of(note)
        if inside_dask_task():
            import distributed

            distributed.warn(FastcredWarning._of(note), FastcredWarning)
        else:
            warn_of([note])


def warning_filters() -> list[tuple[str, Any]]:
    """The action and the text pattern of each that covers our warnings. A worker process has none of them."""
    ours = (each for each in warnings.filters if issubclass(FastcredWarning, each[2]) and each[3] is None)
    return [(action, text) for action, text, *_ in ours]


def _finish(steps: Sequence[Callable[[Priced], Priced]], last: Callable[[Priced], Any], priced: Priced) -> Any:
    for step in () if priced.receipt.findings.faults else steps:
        priced = step(priced)
    return last(priced)


def _as_frame(priced: Priced, tell: Callable[[Receipt], None] | None = None) -> Any:
    if tell is not None:
        tell(priced.receipt)
    text = [column.name for column in priced.ids.schema if is_text(column.type)]
    return to_pandas(priced.ids, priced.columns).astype(dict.fromkeys(text, "string[pyarrow]"))


def _write_part(path: Place, priced: Priced) -> Receipt:
    if not priced.receipt.findings.faults:
        write_table(priced.as_table(), path)
    return priced.totalled()


def _join_parts(parts: Sequence[Place], path: Place) -> list[str]:
    return write_table(map(_read_part, parts), path)


def _read_part(part: Place) -> pa.Table:
    with part.open_for_arrow() as file:
        return pyarrow.parquet.ParquetFile(file, pre_buffer=False).read(use_threads=False)
