"""Price the contracts of one partition."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Needs, Outline
from fastcred.panel.intake.assembly import Partition
from fastcred.support.arrays import Array, Floats, allocate
from fastcred.support.errors import DataError
from fastcred.support.threads import map_threads
from fastcred_kernels.experience import report_experience

#: Gives `premium`, and any other columns of floats, for each contract of a block. The block may be empty.
Pricer = Callable[[Block], Mapping[str, Floats]]


class Priceable(Protocol):
    """The side of a fit that the engine uses."""

    def _needs(self) -> Needs: ...

    def _pricer(self, outline: Outline) -> Pricer: ...


def price_partition(partition: Partition, pricer: Pricer, upcoming_weight: Array | None = None) -> dict[str, Array]:
    """Every column of the result but the ids, in the order that the contracts had before any sorting."""
    block = partition.block
    priced = list(pricer(block.part(0, 0)))
    columns: dict[str, Array] = {"periods": allocate(block.contracts, np.int64)}
    columns |= {name: allocate(block.contracts) for name in ("weight", "mean", *priced)}

    def price(cut: tuple[int, int]) -> None:
        part, place = block.part(*cut), slice(*cut)
        shown = (columns[name][place] for name in ("periods", "weight", "mean"))
        report_experience(part.offsets, part.experience.weight, part.experience.mean, *shown)
        for name, values in pricer(part).items():
            columns[name][place] = values

    map_threads(price, block.cuts())
    if partition.former_places is not None:
        for values in columns.values():
            values[partition.former_places] = values.copy()
    if upcoming_weight is not None:
        columns["next_weight"] = upcoming_weight.astype(np.float64)
        columns["amount"] = columns["premium"] * columns["next_weight"]
    for name in ("low", "high"):
        if name in columns:
            columns[name] = columns.pop(name)
    refuse_clashes(columns, block.ids.column_names)
    return columns


def refuse_clashes(columns: Mapping[str, Array], ids: Sequence[str]) -> None:
    for name in columns.keys() & ids:
        raise DataError(f"The contract's column is named {name!r}, as is a column of the result. Rename it.")
