"""What a renewal round's terms do to the book."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from fastcred.panel.engine.terms import Book, Terms
from fastcred.support import markup
from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import coded
from fastcred.support.tables import Table, or_dash
from fastcred.support.wording import count_of, figure

#: A change of exactly one of these, up or down, is in the band nearer to none.
_EDGES = (0.0, 0.05, 0.1, 0.15, 0.25, 0.5)
_SIZES = [
    "up to 5%",
    *(f"{low:.0%} to {high:.0%}" for low, high in pairwise(_EDGES[1:])),
    f"over {_EDGES[-1]:.0%}",
]
_BANDS = (*(f"Fall of {size}" for size in _SIZES[::-1]), "No change", *(f"Rise of {size}" for size in _SIZES), "New")
_LIMITS = {"min_experience": "lowest experience factor", "max_experience": "highest experience factor"}
_LIMITS |= {"max_rise": "largest rise", "max_fall": "largest fall", "floor": "floor", "ceiling": "ceiling"}
_LIMITS |= {"minimum": "minimum amount"}
_ROUNDING = 1e-9
#: Beyond these factors, today's rates may be in another unit, and rebalancing no longer is a correction.
_OTHER_UNIT, _LARGE_FACTOR = 3, 1.5


@dataclass(frozen=True, eq=False, repr=False)
class Impact:
    """Contracts and income by band of change, and how many sit at each limit. Impacts of partitions merge."""

    terms: Terms
    #: What rebalancing multiplied the loaded premiums by.
    factor: float
    #: By band: contracts, and income at today's, the loaded technical and the charged rates.
    _sums: Floats
    _counts: Mapping[str, int]
    _has_renewals: bool
    #: The income that rebalancing aimed at, and what the expense and the minimum add to that at the rates charged.
    _aim: float = 0.0
    _added: float = 0.0

    @classmethod
    def of(cls, book: Book, factor: float, columns: Mapping[str, Array]) -> "Impact":
        """`columns` are those of the result."""
        charged, change, new = columns["charged"], columns["change"], np.isnan(book.current)
        size = np.searchsorted(np.add(_EDGES, _ROUNDING), np.abs(change))
        band = np.where(new, len(_BANDS) - 1, len(_EDGES) + np.where(change < 0, -size, size))
        incomes = (book.weight * rate for rate in (np.where(new, 0.0, book.current), book.loaded, charged))
        sums = np.array([np.bincount(band, each, len(_BANDS)) for each in (None, *incomes)], np.float64)
        wanted, (floor, ceiling) = book.wanted(factor), book.floor_and_ceiling
        limited = wanted.clip(book.least, book.most)
        marks = {
            "max_rise": (wanted > book.most) & (charged == limited),
            "max_fall": (wanted < book.least) & (charged == limited),
            "min_experience": book.bounded > book.loaded,
            "max_experience": book.bounded < book.loaded,
            "minimum": columns["charged_amount"] > charged * book.weight + (book.terms.expense or 0.0),
            "floor": limited < floor,
            "ceiling": limited > ceiling,
            "overruled": (book.most * (1 + _ROUNDING) < floor) | (book.least * (1 - _ROUNDING) > ceiling),
            "unrated": new & (columns["periods"] > 0) & (book.terms.current is not None),
        }
        counts = {name: int(np.count_nonzero(marked)) for name, marked in marks.items()}
        added = float(np.sum(columns["charged_amount"] - charged * book.weight))
        return cls(book.terms, factor, sums, counts, "next_weight" in columns, book.aim, added)

    def merge(self, other: "Impact") -> "Impact":
        counts = {name: count + other._counts[name] for name, count in self._counts.items()}
        totals = self._sums + other._sums, counts, self._has_renewals, self._aim + other._aim
        return Impact(self.terms, self.factor, *totals, self._added + other._added)

    @property
    def technical(self) -> float:
        """The income at the loaded technical premiums."""
        return float(self._sums[2].sum())

    @property
    def charged(self) -> float:
        """The income at the rates charged."""
        return float(self._sums[3].sum())

    @property
    def charged_amount(self) -> float:
        """That income with the expense and the minimum."""
        return self.charged + self._added

    @property
    def shortfall(self) -> float:
        """What the charged income lacks of the technical. A surplus is negative."""
        gap = self.technical - self.charged
        return gap if abs(gap) > _ROUNDING * abs(self.technical) else 0.0

    @property
    def at_limits(self) -> dict[str, int]:
        """The number of contracts that each given limit holds back."""
        return {name: self._counts[name] for name in _LIMITS if getattr(self.terms, name) is not None}

    @property
    def bands(self) -> Any:
        """A pandas frame, by band of change: `contracts`, and the `current`, `technical` and `charged` income."""
        import pandas

        names = ["contracts", "current", "technical", "charged"]
        return pandas.DataFrame(self._sums.T, pandas.Index(_BANDS, name="change"), names).astype({"contracts": int})

    @property
    def notes(self) -> list[str]:
        """What deserves a look. Each note was also given as a warning."""
        notes = self._contract_notes()
        today, technical = self._sums[1:3, :-1].sum(axis=1)
        if min(today, technical) > 0 and max(today / technical, technical / today) > _OTHER_UNIT:
            notes += coded(
                "current-rate-scale",
                f"Today's rates bring in {figure(today)}, and the same contracts' loaded premiums {figure(technical)}. "
                f"Check that column {self.terms.current!r} is a rate per unit of weight, in the unit of the claims.",
            )
        gap = self._aim - self.charged
        if self.terms._rebalances and abs(gap) > _ROUNDING * abs(self._aim):
            aim = "its loaded technical total" if self.terms.target_change is None else "its target"
            notes += coded(
                "total-missed",
                f"The limits do not let the book collect {aim} of {figure(self._aim)}. The "
                f"nearest they allow is charged, with a {'shortfall' if gap > 0 else 'surplus'} of {figure(abs(gap))}. "
                "Widen the limits to close it.",
            )
        if not 1 / _LARGE_FACTOR <= self.factor <= _LARGE_FACTOR:
            spared = self.terms.rebalance == "renewals" or self.terms.target_change is not None
            new = (
                "" if spared else ", such as new business. Spare that with rebalance='renewals' (--rebalance-renewals)"
            )
            notes += coded(
                "large-rebalancing",
                f"Rebalancing multiplies premiums by {self.factor:,.3g}, which falls in full on contracts that no "
                f"limit holds{new}. Widen the limits, or give a "
                f"{'ceiling' if self.factor > 1 else 'floor'}.",
            )
        return notes

    def summary(self) -> str:
        """The impact as text."""
        return "Impact of the terms\n" + "\n\n".join(table.as_text() for table in self._tables())

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        notes = markup.bullets([f"Note: {note}" for note in self.notes])
        return markup.card("Impact of the terms", *(table.as_html() for table in self._tables()), notes)

    def _contract_notes(self) -> list[str]:
        """Those that hold for a part of the book as well."""
        notes = []
        if count := self._counts["unrated"]:
            notes += coded(
                "no-current-rate",
                f"Column {self.terms.current!r} of the renewals is blank or 0 for {count_of(count, 'contract')} with "
                "a history. Like new business, they have no limit on change.",
            )
        if count := self._counts["overruled"]:
            notes += coded(
                "limit-overruled",
                f"The floor or the ceiling overrules the limit on change for {count_of(count, 'contract')}.",
            )
        return notes

    def _tables(self) -> list[Table]:
        terms, facts = self.terms, []
        if terms.loading:
            facts.append(("Loading", f"{100 * terms.loading:g}%"))
        if terms._rebalances:
            facts.append(("Rebalancing factor", figure(self.factor)))
        for name, count in self.at_limits.items():
            limit = getattr(terms, name)
            shown = f"{100 * limit:g}%" if name in ("max_rise", "max_fall") else figure(limit)
            facts.append((f"At the {_LIMITS[name]}, {shown}", count_of(count, "contract")))
        gap = self.shortfall
        facts.append(("Surplus over technical" if gap < 0 else "Shortfall from technical", figure(abs(gap))))
        if terms.expense or terms.minimum:
            facts.append(("Charged, with the expense and the minimum", figure(self.charged_amount)))
        if not self._has_renewals:
            facts.append(("Income is on", "each contract's average weight per period"))
        return [self._by_band(), Table((), facts, words=2)]

    def _by_band(self) -> Table:
        def row(name: str, sums: Floats) -> list[str]:
            contracts, today, technical, charged = sums
            today = today or np.nan
            incomes = (or_dash(income, "{:,.0f}" if large else None) for income in (today, technical, charged))
            return [name, f"{contracts:,.0f}", *incomes, or_dash(charged / today - 1, "{:+.1%}")]

        large, sums = abs(self.charged) >= 1e4, self._sums
        rows = [row(name, band) for name, band in zip(_BANDS[:-1], sums.T, strict=False) if band[0]]
        if rows and sums[0, -1]:
            rows += [row("Renewing", sums[:, :-1].sum(axis=1)), row("New business", sums[:, -1])]
        rows.append(row("All", sums.sum(axis=1) * [1, not sums[0, -1], 1, 1]))
        return Table(("Change", "Contracts", "Income today", "Technical", "Charged", "On today"), rows)
