"""What the two ways of holding a panel, in memory and under dask, have in common.

Every request takes the same steps: read the renewals, price, rebalance, charge, give the warnings, and deliver.
A store supplies how tables are read, and `Results` where the priced partitions are held.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import pyarrow as pa

from fastcred.core.outline import Needs, Outline
from fastcred.core.passes import Pass
from fastcred.files import PathLike, Place, StorageOptions, place_of
from fastcred.files.places import map_places
from fastcred.files.places.publishing import Publication, published_together
from fastcred.ids.identity import find_ids, has_untidy_text
from fastcred.panel.engine.building import Settings
from fastcred.panel.engine.impact import Impact
from fastcred.panel.engine.pricing import Priceable, Priced, Receipt
from fastcred.panel.engine.profile import Profile
from fastcred.panel.engine.rebalancing import find_factor
from fastcred.panel.engine.renewals import InForce, check_renewals, renewal_roles
from fastcred.panel.engine.terms import Book, Terms
from fastcred.panel.intake.assembly import Partition
from fastcred.panel.intake.claims import check_single_claims, claim_roles
from fastcred.panel.intake.findings import Remark
from fastcred.panel.intake.lookalikes import refuse_lookalikes
from fastcred.panel.intake.roles import Roles
from fastcred.panel.intake.rows import Adapt, Check, Conventions, Rows
from fastcred.support.errors import DataError, coded, warn, warn_of
from fastcred.values.dates import DateEvidence
from fastcred.values.options import PeriodStyle
from fastcred.values.period_scale import PeriodScale
from fastcred.values.period_spelling import DATE_ORDERS, LABEL, PER_YEAR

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
    #: A table, or `InForce`.
    renewals: Any = None
    terms: Terms | None = None
    #: Gives warnings on the panel's profile, if that was not known before pricing. It must pickle.
    review: Callable[[Profile], list[str]] | None = None


class Results(ABC):
    """The priced partitions of one request."""

    #: Whether they are computed, so that a look at them does not price again.
    are_held: bool

    @abstractmethod
    def then(self, step: Callable[[Priced], Priced]) -> "Results": ...

    @abstractmethod
    def merged(self, summarise: Callable[[Priced], Any], description: str) -> Any: ...

    @abstractmethod
    def as_frame(self) -> Any: ...

    @abstractmethod
    def write(self, path: Place, publication: Publication) -> Receipt:
        """The file takes its place with the publication's other outputs."""

    def held(self) -> "Results":
        return self

    def pass_over_books(self, step: Callable[[Book], Any]) -> Any:
        return self.merged(partial(_on_book, step), "Rebalancing")

    def receipt(self) -> Receipt:
        return self.merged(attrgetter("receipt"), "Pricing")


class Store(ABC):
    scale: PeriodScale
    #: How many the panel's table has.
    rows: int
    conventions: Conventions

    def __init__(self, settings: Settings, names: Sequence[str], inputs: Sequence[Place]) -> None:
        self.settings, self.names, self.inputs = settings, names, inputs
        self.notes: list[str] = []
        self._stamps = _stamps(inputs)
        self._claim_periods: Any = None

    @abstractmethod
    def dataset(self, needs: Needs) -> Dataset: ...

    @abstractmethod
    def profile(self) -> Profile | None:
        """None if it would take a pass under dask."""

    @abstractmethod
    def contract(self, needs: Needs, wanted: pa.Table) -> Partition:
        """A partition of the one contract with this id, or of none."""

    @abstractmethod
    def unused_claims(self) -> Any:
        """A pandas frame. Only for a panel with a table of single claims."""

    @abstractmethod
    def _price(self, request: Request, path: Place | None) -> Results:
        """Before any terms. A `path` to write them to is checked first."""

    @abstractmethod
    def _open_side(self, data: Any) -> Any:
        """A table that comes beside the panel. It has the `names` of its columns."""

    @abstractmethod
    def _read_side(self, table: Any, roles: Roles, adapt: Adapt, check: Check) -> Any: ...

    @abstractmethod
    def _each_piece(self, read: Any, step: Callable[[Rows], Any]) -> list[Any]:
        """Apply a step to the rows of a table that `_read_side` gave, a piece at a time."""

    def renewal_of(self, request: Request, book: Partition, wanted: pa.Table) -> Rows | None:
        """One contract's row of the renewals."""
        numeric = {name: own.numeric for name, own in book.factors.items()}
        read = self._read_renewals(request, self._open_side(request.renewals), numeric)
        return next((rows for rows in self._each_piece(read, partial(_rows_of, wanted)) if rows.ids.num_rows), None)

    def predict(self, request: Request) -> Any:
        results = self._charge(request)
        if results.are_held:
            _conclude(request, results.receipt())
        return results.as_frame()

    def write(self, request: Request, path: Place) -> Receipt:
        """A warning that is turned into an error leaves an earlier output as it was."""
        with published_together(path) as publication:
            receipt = self._charge(request, path).write(path, publication)
            _conclude(request, receipt)
            if not receipt.contracts and not isinstance(request.renewals, InForce):
                warn("nothing-priced", "The data have no contracts, so the output has no premiums. Check the extract.")
        return receipt

    def impact(self, request: Request) -> Impact | None:
        """None without terms."""
        return _conclude(request, self._charge(request).receipt())

    def impact_and(self, request: Request, summarise: Callable[[Priced], Any]) -> tuple[Impact | None, Any]:
        """The impact, and another summary of the same results."""
        results = self._charge(request).held()
        return _conclude(request, results.receipt()), results.merged(summarise, "Summing")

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

    def period_style(self) -> PeriodStyle:
        own, claims = (_readings(evidence) for evidence in (self.conventions.period, self._claim_periods))
        orders = set(DATE_ORDERS).intersection(*(each for each in (own, claims) if each & set(DATE_ORDERS)))
        given, unit = self.settings.options, self.scale.unit
        readings = own - {*DATE_ORDERS, LABEL} | ({given.date_order} if given.date_order else orders)
        plain_dates = bool(own & set(DATE_ORDERS)) and unit != "year" and not given.period_unit
        length = unit if unit in (*PER_YEAR, "week", "number") and not plain_dates else None
        return PeriodStyle(tuple(sorted(readings)), unit, length)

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
                    warn_of([note])

    def _charge(self, request: Request, path: Place | None = None) -> Results:
        results, terms = self._price(request, path), request.terms
        if terms is None:
            return results
        # Rebalancing needs the whole book, so it prices now, once, and makes its passes over the results.
        books = (results.held() if terms._rebalances else results).then(partial(Priced.under, terms=terms))
        factor = find_factor(books.pass_over_books) if terms._rebalances else 1.0
        return books.then(partial(Priced.charged, factor=factor))

    def _read_renewals(self, request: Request, table: Any, numeric_factors: dict[str, bool]) -> Any:
        current = None if request.terms is None else request.terms.current
        roles = renewal_roles(self.settings.roles, self.names, request.fit._needs(), table.names, current)
        return self._read_side(table, roles, partial(replace, numeric_factors=numeric_factors), check_renewals)

    def _read_single_claims(self, data: Any) -> Any:
        table, settings = self._open_side(data), self.settings
        roles = claim_roles(
            settings.roles, settings.claim_size, settings.claim_date, settings.claim_id, settings.latest, table.names
        )

        def adapt(own: Conventions) -> Conventions:
            self._claim_periods = own.period
            return own.beside(self.conventions, self.scale)

        return self._read_side(table, roles, adapt, check_single_claims)


def _rows_of(wanted: pa.Table, rows: Rows) -> Rows:
    return rows.take(np.flatnonzero(find_ids(wanted, rows.ids) == 0))


def _readings(evidence: Any) -> frozenset[str]:
    return evidence.orders if isinstance(evidence, DateEvidence) else (evidence and evidence.possible) or frozenset()


def _stamps(places: Sequence[Place]) -> list[tuple[int, str] | None]:
    return map_places(lambda place: place.stamp(), places)


def _on_book(step: Callable[[Any], Any], priced: Priced) -> Any:
    return step(priced.book)


def _conclude(request: Request, receipt: Receipt) -> Impact | None:
    doubts = request.review(receipt.profile) if request.review and receipt.profile else []
    none = "No contract is in force, so nothing was priced. Check as_of, or give a table of the renewals."
    empty = coded("none-in-force", none) if isinstance(request.renewals, InForce) and not receipt.contracts else []
    on_terms = receipt.impact.notes if receipt.impact else []
    warn_of((*doubts, *receipt.warnings, *receipt.renewal_notes(), *empty, *on_terms))
    return receipt.impact
