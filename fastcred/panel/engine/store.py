"""What the two ways of holding a panel, in memory and under dask, have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.core.outline import Needs, Outline
from fastcred.core.passes import Pass
from fastcred.files import PathLike, Place, StorageOptions, place_of
from fastcred.files.places import map_places
from fastcred.ids.identity import has_untidy_text
from fastcred.panel.engine.building import Settings
from fastcred.panel.engine.impact import Impact
from fastcred.panel.engine.pricing import Priceable, price_partition, refuse_clashes
from fastcred.panel.engine.profile import Profile
from fastcred.panel.engine.renewals import CURRENT, renew
from fastcred.panel.engine.terms import Book, Terms
from fastcred.panel.intake.assembly import Partition
from fastcred.panel.intake.findings import Remark
from fastcred.panel.intake.lookalikes import refuse_lookalikes
from fastcred.panel.intake.rows import Rows
from fastcred.panel.intake.sources import to_table
from fastcred.support.arrays import Array, Floats
from fastcred.support.arrow import Locate
from fastcred.support.errors import DataError, warn
from fastcred.support.threads import stream_ahead
from fastcred.values.period_scale import PeriodScale

NO_ROWS = "The panel has no rows, so there is nothing to estimate from. Check the table and any filter on it."


@dataclass(frozen=True, eq=False)
class Dataset:
    """A panel that is ready for passes."""

    outline: Outline
    make_pass: Callable[[Pass], Any]


@dataclass(frozen=True, eq=False)
class Request:
    """What to price, and how."""

    fit: Priceable
    renewals: Any = None
    terms: Terms | None = None
    #: Gives warnings on the panel's profile, if that was not known before pricing. It must pickle.
    review: Callable[[Profile], list[str]] | None = None

    @property
    def current(self) -> str | None:
        return None if self.terms is None else self.terms.current


class Store(ABC):
    scale: PeriodScale

    def __init__(self, settings: Settings, names: Sequence[str], inputs: Sequence[Place]) -> None:
        self.settings, self.names, self.inputs = settings, names, inputs
        self.notes: list[str] = []
        self._stamps = _stamps(inputs)

    @abstractmethod
    def dataset(self, needs: Needs) -> Dataset: ...

    @abstractmethod
    def profile(self) -> Profile | None:
        """None if it would take a pass under dask."""

    @abstractmethod
    def predict(self, request: Request) -> Any: ...

    @abstractmethod
    def write(self, request: Request, path: Place) -> Impact | None: ...

    @abstractmethod
    def impact(self, request: Request) -> Impact | None:
        """None without terms."""

    @abstractmethod
    def contract(self, needs: Needs, wanted: pa.Table) -> Partition:
        """A partition of the one contract with this id, or of none."""

    @abstractmethod
    def unused_claims(self) -> Any:
        """A pandas frame. Only for a panel with a table of single claims."""

    def outline(self, labels: Partition | pa.Table | None = None) -> Outline:
        """With a partition's groups and factors, or with only these groups."""
        roles = self.settings.roles
        groups, factors = (labels.groups, labels.factors) if isinstance(labels, Partition) else (labels, {})
        groups = pa.table({}) if groups is None else groups
        for name in groups.column_names:
            if has_untidy_text(groups[name]):
                refuse_lookalikes(pa.table({name: groups[name].unique()}))
        return Outline(
            weighted=roles.weight is not None,
            scale=self.scale,
            claims=str(roles.values),
            counts=roles.counts,
            has_single_claims=self.settings.claim_size is not None,
            groups=groups,
            factors=factors,
        )

    def check_unchanged(self) -> None:
        """What was established of a file, such as the order of its rows, holds only while it stays the same."""
        for place, before, now in zip(self.inputs, self._stamps, _stamps(self.inputs), strict=True):
            if now != before:
                raise DataError(f"{place} has changed since the panel first read it. Make a new Panel.")

    def place_of(self, path: PathLike, storage_options: StorageOptions | None = None) -> Place:
        """A URL with no options of its own gets the panel's."""
        return place_of(path, self.settings.options.storage_options if storage_options is None else storage_options)

    def report(self, notes: Iterable[str]) -> None:
        for note in notes:
            if note not in self.notes:
                self.notes.append(note)
                if not isinstance(note, Remark):
                    warn(note)


def _stamps(places: Sequence[Place]) -> list[tuple[int, str] | None]:
    return map_places(lambda place: place.stamp(), places)


@dataclass(frozen=True, eq=False)
class Priced:
    ids: pa.Table
    columns: dict[str, Array]
    #: How many of these contracts the panel holds. Only renewals can bring others.
    known: int
    #: Today's rates, as the renewals have them.
    current: Floats | None = None
    impact: Impact | None = None

    def book(self, terms: Terms) -> Book:
        return Book.of(terms, self.columns, self.current)

    def charged(self, book: Book, factor: float) -> "Priced":
        charged = book.charged(factor)
        columns = self.columns | {"charged": charged, "change": charged / book.current - 1}
        refuse_clashes(columns, self.ids.column_names)
        return replace(self, columns=columns, impact=Impact.of(book, factor, columns))

    def as_table(self, *, all_have_data: bool = False) -> pa.Table:
        """Parquet writes a column much faster if it is declared to have no nulls."""
        table = to_table(self.ids, self.columns)
        blank = [] if all_have_data else ["mean"]
        if self.impact is not None:
            # New business has no change, which a file says with a blank.
            change, blank = pa.array(self.columns["change"], from_pandas=True), [*blank, "change"]
            table = table.set_column(table.num_columns - 1, "change", change)
        fields = [field.with_nullable(field.name in blank) for field in table.schema]
        return pa.Table.from_arrays(table.columns, schema=pa.schema(fields))


def price(
    partition: Partition, fit: Priceable, outline: Outline, renewals: Rows | None, locate: Locate | None
) -> Priced:
    weight, known = None, partition.block.contracts
    if renewals is not None:
        partition, known = renew(partition, renewals, locate)
        weight = np.ones(partition.block.contracts) if renewals.weight is None else renewals.weight
    ids = partition.block.ids
    if partition.former_places is not None:
        ids = ids.take(np.argsort(partition.former_places))
    elif fit._needs().sorted_by_group:
        partition = partition.sorted_by_group()
    pricer = fit._pricer(replace(outline, groups=partition.groups, factors=partition.factors))
    current = None if renewals is None else renewals.numbers.get(CURRENT)
    return Priced(ids, price_partition(partition, pricer, weight), known, current)


def price_in_turn(partition: Partition, fit: Priceable, outline: Outline) -> Iterator[Priced]:
    """As `price` with no renewals, a block at a time: all premiums at once would take much fresh memory."""
    block = partition.block
    # Each part would carry the whole of a dictionary.
    if fit._needs().sorted_by_group or any(map(pa.types.is_dictionary, block.ids.schema.types)):
        return iter([price(partition, fit, outline, None, None)])
    pricer = fit._pricer(replace(outline, groups=partition.groups, factors=partition.factors))

    def price_part(cut: tuple[int, int]) -> Priced:
        part = block.part(*cut)
        return Priced(part.ids, price_partition(replace(partition, block=part), pricer), part.contracts)

    return stream_ahead(price_part, block.cuts())


def warn_if_all_new(renewing: int, known: int) -> None:
    if renewing and not known:
        warn(
            "No contract of the renewals is in the panel, so all were priced as new business. "
            "Check that both tables write their ids the same way."
        )
