"""Price the contracts of one partition."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
import pyarrow as pa

from fastcred.core.block import Block
from fastcred.core.outline import FactorLabels, Needs, Outline
from fastcred.core.passes import merge_all
from fastcred.panel.engine.impact import Impact
from fastcred.panel.engine.profile import Profile
from fastcred.panel.engine.renewals import CURRENT, InForce, renew
from fastcred.panel.engine.terms import Book, Terms
from fastcred.panel.intake.assembly import Partition
from fastcred.panel.intake.findings import Findings
from fastcred.panel.intake.rows import Rows
from fastcred.panel.intake.sources import to_table
from fastcred.support.arrays import Array, Floats, allocate
from fastcred.support.arrow import Locate
from fastcred.support.errors import DataError, Note
from fastcred.support.threads import map_threads, stream_ahead
from fastcred_kernels.experience import report_experience

#: Gives `premium`, and any other columns of floats, for each contract of a block. The block may be empty.
Pricer = Callable[[Block], Mapping[str, Floats]]


class Priceable(Protocol):
    """The side of a fit that the engine uses."""

    def _needs(self) -> Needs: ...

    def _pricer(self, outline: Outline) -> Pricer: ...


@dataclass(frozen=True, eq=False)
class Receipt:
    """What there is to tell of partitions that were priced."""

    contracts: int = 0
    #: How many of these contracts the panel holds. Only renewals can bring others.
    known: int = 0
    impact: Impact | None = None
    #: The rest is what a dask worker saw, and could not tell the user itself.
    findings: Findings = field(default_factory=Findings)
    warnings: tuple[str, ...] = ()
    profile: Profile | None = None
    #: Of what was written: see `Priced.totalled`.
    total: float = 0.0

    def merge(self, other: "Receipt") -> "Receipt":
        return Receipt(
            self.contracts + other.contracts,
            self.known + other.known,
            merge_all([self.impact, other.impact]),
            self.findings.merge(other.findings),
            tuple(dict.fromkeys(self.warnings + other.warnings)),
            merge_all([self.profile, other.profile]),
            self.total + other.total,
        )

    def renewal_notes(self, fewest: int = 1) -> list[str]:
        note = Note(
            "all-new-business",
            "No contract of the renewals is in the panel, so all were priced as new business. "
            "Check that both tables write their ids the same way.",
        )
        return [note] if self.contracts >= fewest and not self.known else []


@dataclass(frozen=True, eq=False)
class Priced:
    """The result for one partition. It has no columns if the receipt has faults."""

    ids: pa.Table
    columns: dict[str, Array]
    receipt: Receipt
    #: Today's rates, as the renewals have them.
    current: Floats | None = None
    book: Book | None = None
    #: Parquet writes a column much faster if it is declared to have no nulls.
    may_be_blank: tuple[str, ...] = ("mean",)
    #: By rating factor: its labels, and each contract's code in the period priced.
    factors: Mapping[str, tuple[FactorLabels, Array]] = field(default_factory=dict)

    def under(self, terms: Terms) -> "Priced":
        return replace(self, book=Book.of(terms, self.columns, self.current))

    def charged(self, factor: float) -> "Priced":
        """Once it is `under` some terms. `factor` is that of rebalancing."""
        assert self.book is not None
        charged = self.book.charged(factor)
        columns = self.columns | {"charged": charged, "change": charged / self.book.current - 1}
        columns |= {"current_rate": self.book.current, "charged_amount": self.book.amounts(charged)}
        _refuse_clashes(columns, self.ids.column_names)
        receipt = replace(self.receipt, impact=Impact.of(self.book, factor, columns))
        return replace(self, columns=columns, receipt=receipt, may_be_blank=("mean", "change", "current_rate"))

    def totalled(self) -> Receipt:
        """With the sum of the amounts charged, or else of the amounts, or else of the premiums."""
        name = next((name for name in ("charged_amount", "amount", "premium") if name in self.columns), None)
        return replace(self.receipt, total=float(self.columns[name].sum())) if name else self.receipt

    def as_table(self) -> pa.Table:
        table = to_table(self.ids, self.columns, self.may_be_blank)
        fields = [column.with_nullable(column.name in self.may_be_blank) for column in table.schema]
        return pa.Table.from_arrays(table.columns, schema=pa.schema(fields))


def price(
    fit: Priceable,
    outline: Outline,
    partition: Partition,
    renewals: Rows | InForce | None = None,
    locate: Locate | None = None,
) -> Priced:
    weight, current, known = None, None, partition.block.contracts
    if isinstance(renewals, InForce):
        partition, weight = renewals.select(partition)
    elif renewals is not None:
        partition, known = renew(partition, renewals, locate)
        weight = np.ones(partition.block.contracts) if renewals.weight is None else renewals.weight
        current = renewals.numbers.get(CURRENT)
    factors = {name: (partition.factors[name], codes) for name, codes in partition.block.next_factors.items()}
    ids = partition.block.ids
    if partition.former_places is not None:
        ids = ids.take(order := np.argsort(partition.former_places))
        factors = {name: (labels, codes[order]) for name, (labels, codes) in factors.items()}
    elif fit._needs().sorted_by_group:
        partition = partition.sorted_by_group()
    pricer = fit._pricer(replace(outline, groups=partition.groups, factors=partition.factors))
    return Priced(ids, _columns(partition, pricer, weight), Receipt(ids.num_rows, known), current, factors=factors)


def price_in_turn(fit: Priceable, outline: Outline, partition: Partition) -> Iterator[Priced]:
    """As `price` with no renewals, a block at a time: all premiums at once would take much fresh memory."""
    block = partition.block
    blank = () if block.experience.weight.all() else ("mean",)
    # Each part would carry the whole of a dictionary.
    if fit._needs().sorted_by_group or any(map(pa.types.is_dictionary, block.ids.schema.types)):
        return iter([replace(price(fit, outline, partition), may_be_blank=blank)])
    pricer = fit._pricer(replace(outline, groups=partition.groups, factors=partition.factors))

    def price_part(cut: tuple[int, int]) -> Priced:
        part = block.part(*cut)
        receipt = Receipt(part.contracts, part.contracts)
        return Priced(part.ids, _columns(replace(partition, block=part), pricer), receipt, may_be_blank=blank)

    return stream_ahead(price_part, block.cuts())


def _columns(partition: Partition, pricer: Pricer, upcoming_weight: Array | None = None) -> dict[str, Array]:
    """Every column of the result but the ids, in the order that the contracts had before any sorting."""
    block = partition.block
    priced = list(pricer(block.part(0, 0)))
    columns: dict[str, Array] = {"periods": allocate(block.contracts, np.int64)}
    columns |= {name: allocate(block.contracts) for name in ("weight", "mean", *priced)}

    def fill(cut: tuple[int, int]) -> None:
        part, place = block.part(*cut), slice(*cut)
        shown = (columns[name][place] for name in ("periods", "weight", "mean"))
        report_experience(part.offsets, part.experience.weight, part.experience.mean, *shown)
        for name, values in pricer(part).items():
            columns[name][place] = values

    map_threads(fill, block.cuts())
    if partition.former_places is not None:
        for values in columns.values():
            values[partition.former_places] = values.copy()
    if upcoming_weight is not None:
        columns["next_weight"] = upcoming_weight.astype(np.float64)
        columns["amount"] = columns["premium"] * columns["next_weight"]
    for name in ("low", "high"):
        if name in columns:
            columns[name] = columns.pop(name)
    _refuse_clashes(columns, block.ids.column_names)
    return columns


def _refuse_clashes(columns: Mapping[str, Array], ids: Sequence[str]) -> None:
    for name in columns.keys() & ids:
        raise DataError(f"The contract's column is named {name!r}, as is a column of the result. Rename it.")
