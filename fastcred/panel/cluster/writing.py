"""Have the workers write their parts, and put the result in its place once it is whole."""

import os
from collections.abc import Callable, Sequence
from functools import partial

import pyarrow as pa
import pyarrow.parquet

from fastcred.files import Place, write_table
from fastcred.panel.cluster.partition_tasks import PricedPart, Receipt
from fastcred.panel.cluster.scheduling import Lazy, merge_in_tree, task
from fastcred.panel.engine import output
from fastcred.panel.intake.findings import Findings


def write_parts(priced: Sequence[Lazy], path: Place, check: Callable[[Findings], None]) -> Receipt:
    """`check` may refuse the result before it replaces anything."""
    names = [output.part_name(number) for number in range(len(priced))]
    with path.staging() as staging:
        parts = [staging / name for name in names]
        writes = [task(partial(_write_part, part), each) for part, each in zip(parts, priced, strict=True)]
        receipt = merge_in_tree(writes, "Writing")
        check(receipt.findings)
        output.check_parts(staging, names)
        if path.is_local and path.suffix in output.PARQUET:
            output.publish_folder(staging, names, path)
            return receipt
        joined = staging / path.name if path.is_local else path  # an upload is whole or absent
        receipt = receipt.merge(merge_in_tree([task(partial(_join_parts, parts, joined))], "Joining the parts"))
        if path.is_local:
            os.replace(joined.path, path.resolved().path)
    return receipt


def _write_part(path: Place, part: PricedPart) -> Receipt:
    if part.priced is not None:
        write_table(part.priced.as_table(), path)
    return part.receipt


def _join_parts(parts: Sequence[Place], path: Place) -> Receipt:
    return Receipt(Findings(), tuple(write_table(map(_read_part, parts), path)))


def _read_part(part: Place) -> pa.Table:
    with part.open_for_arrow() as file:
        return pyarrow.parquet.ParquetFile(file, pre_buffer=False).read(use_threads=False)
