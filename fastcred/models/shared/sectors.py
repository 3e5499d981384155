"""A separate fit for each sector, with all sectors sharing each pass over the data."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Generic, Self

import numpy as np
import pyarrow as pa

from fastcred.core.block import Block
from fastcred.core.outline import Needs, Outline
from fastcred.core.passes import Estimation, Pass, Summaries, Totals, on, together
from fastcred.core.portfolio import TooLittleData, summarise_portfolio
from fastcred.core.rating_tables import Tables
from fastcred.ids.identity import find_ids
from fastcred.models.shared.charts import Chart, Scene
from fastcred.models.shared.fit import Estimator, Fit, Fitted
from fastcred.models.shared.observables import Observable
from fastcred.models.shared.rules.pricing_rule import Facts
from fastcred.models.shared.tables.sectors import sector_tables
from fastcred.panel.engine.intervals import Errors
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import Note, code_of, coded, collected_warnings, warn
from fastcred.support.threads import taking_turns
from fastcred.support.wording import count_of, figure, first_few
from fastcred.tariff.further import FittedFactors
from fastcred.tariff.tariff import Tariff

FEWEST_CONTRACTS = 10
#: On a sector with fewer rows, a pass spends more time in Python than in kernels.
_SMALL_ROWS = 5000
_SHOWN, _DRAWN = 20, 4


@dataclass(frozen=True, eq=False)
class _Contracts(Totals):
    by_sector: Array


@dataclass(frozen=True, eq=False)
class _Division:
    """How the groups of a panel fall into sectors, and into the groups that the inner model knows."""

    sectors: pa.Table
    sector_of_group: Array
    inner: Outline
    inner_of_group: Array

    @classmethod
    def of(cls, outline: Outline, by: tuple[str, ...], inner: Needs) -> "_Division":
        by_sector, sector_of_group = outline.narrowed(by)
        return cls(by_sector.groups, sector_of_group, *outline.narrowed(inner.labels))

    def split(self, block: Block) -> Iterator[tuple[int, slice | Array, Block]]:
        """Each sector in the block, the places of its contracts, and a block of them."""
        assert block.group is not None
        sectors, order = self.sector_of_group[block.group], None
        if (sectors[1:] < sectors[:-1]).any():
            order = np.argsort(sectors, kind="stable")
            block, sectors = block.take(order), sectors[order]
        block = self.undivided(block)
        edges = [*np.flatnonzero(np.diff(sectors, prepend=-1)).tolist(), len(sectors)]
        for start, stop in pairwise(edges):
            yield (
                int(sectors[start]),
                slice(start, stop) if order is None else order[start:stop],
                block.part(start, stop),
            )

    def count(self, block: Block) -> "_Contracts":
        return _Contracts(np.bincount(self.sector_of_group[block.group], minlength=self.sectors.num_rows))

    def undivided(self, block: Block) -> Block:
        if self.inner.groups.num_columns:
            return block.regrouped(self.inner_of_group)
        return replace(block, group=None, row_group=None)

    def share(self, steps: Mapping[int, Pass], block: Block) -> Summaries:
        with self.taking_turns(block):
            return Summaries({sector: steps[sector](part) for sector, _, part in self.split(block) if sector in steps})

    def taking_turns(self, block: Block) -> AbstractContextManager[object]:
        assert block.group is not None
        return taking_turns(block.rows < _SMALL_ROWS * int(np.count_nonzero(block.group[1:] != block.group[:-1])))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SectorFit(Fit, Generic[Fitted]):
    """What any model's `fit` returns with `by`: a fit for each sector.

    Examples
    --------
    >>> import fastcred as fc
    >>> sorted(fc.BuhlmannStraub().fit(fc.Panel(fc.simulate("motor", contracts=2000)), by="usage").sectors)[0]
    'business'
    """

    kind = "by-sector"

    #: The whole portfolio's fit, which prices thin and unseen sectors.
    whole: Fitted
    _labels: pa.Table
    _fits: tuple[Fitted | None, ...]

    @property
    def title(self) -> str:  # type: ignore[override]
        return f"{self.whole.title}, by {' and '.join(self._labels.column_names)}"

    @property
    def sectors(self) -> dict[Any, Fitted]:
        """Each sector's own fit, under its label as text, or a tuple of labels for several columns."""
        return {key: fit for key, fit in zip(_keys(self._labels), self._fits, strict=True) if fit is not None}

    @property
    def thin_sectors(self) -> list[Any]:
        """The sectors that had too little data for a fit of their own."""
        return [key for key, fit in zip(_keys(self._labels), self._fits, strict=True) if fit is None]

    def _minds_time(self) -> bool:
        return self.whole._minds_time()

    def _retimed(self, when: Any) -> Self:
        return replace(
            self,
            whole=self.whole._retimed(when),
            _fits=tuple(fit._retimed(when) if fit else None for fit in self._fits),
        )

    def _typical_premium(self) -> float:
        return self.whole._typical_premium()

    def _needs(self) -> Needs:
        return _needs(tuple(self._labels.column_names), self.whole._needs())

    def _forecasts(self) -> Observable:
        return self.whole._forecasts()

    def _signals(self) -> set[str]:
        return self.whole._signals().union(*(fit._signals() for fit in self._fits if fit))

    def _by_size(self) -> list[tuple[Any, Fitted]]:
        return sorted(self.sectors.items(), key=lambda item: -item[1].portfolio.weight)

    def _tables(self, scene: Scene) -> Tables:
        own = [None if fit is None else fit._tables(scene) for fit in self._fits]
        return sector_tables(self._labels, self.whole._tables(scene), own)

    def _charts(self, scene: Scene) -> dict[str, Chart]:
        largest = {f"Sector {_name(key)}": fit._charts(scene) for key, fit in self._by_size()[:_DRAWN]}
        return {
            kind: chart.beside({name: charts[kind] for name, charts in largest.items() if kind in charts})
            for kind, chart in self.whole._charts(scene).items()
        }

    def _facts(self) -> Facts:
        own = self._by_size()
        facts = [*self.whole._facts(), ("Sectors with their own fit", f"{len(own):,}")]
        for key, fit in own[:_SHOWN]:
            mean = fit._typical_premium()
            facts.append((f"  {_name(key)}", f"{count_of(fit.portfolio.contracts, 'contract')}, mean {figure(mean)}"))
        if len(own) > _SHOWN:
            facts.append((f"  and {len(own) - _SHOWN:,} smaller ones", ""))
        return facts

    def _match(self, outline: Outline) -> tuple[_Division, list[Fit]]:
        division = _Division.of(outline, tuple(self._labels.column_names), self.whole._needs())
        places = find_ids(self._labels, division.sectors)
        if unseen := [_name(key) for key in _keys(division.sectors.filter(places < 0)) if any(key)]:
            warn("unseen-label", f"Sectors not seen in fitting get the whole portfolio's fit: {first_few(unseen)}.")
        # All that the whole portfolio's fit prices count as one sector, so that thousands of thin ones cost nothing.
        fitted = np.array([fit is not None for fit in (*self._fits, None)])
        used, merged = np.unique(np.where(fitted[places], places, -1), return_inverse=True)
        fits = [(self._fits[place] if place >= 0 else None) or self.whole for place in used.tolist()]
        return replace(division, sector_of_group=merged[division.sector_of_group]), fits

    def _pricer(self, outline: Outline) -> Pricer:
        division, fits = self._match(outline)
        pricers = {fit: fit._pricer(division.inner) for fit in set[Fit]([self.whole, *fits])}

        def price(block: Block) -> dict[str, Floats]:
            names = pricers[self.whole](division.undivided(block.part(0, 0)))
            columns = {name: np.full(block.contracts, np.nan) for name in names}
            with division.taking_turns(block):
                for sector, places, part in division.split(block):
                    for name, values in pricers[fits[sector]](part).items():
                        columns[name][places] = values
            return columns

        return price

    def _errors(self, outline: Outline) -> Errors:
        with collected_warnings():  # pricing gives them
            division, fits = self._match(outline)
        by_fit = {fit: fit._errors(division.inner) for fit in set[Fit]([self.whole, *fits])}

        def errors(block: Block, columns: Mapping[str, Floats]) -> Floats:
            found = np.empty(block.contracts)
            for sector, places, part in division.split(block):
                found[places] = by_fit[fits[sector]](part, {name: values[places] for name, values in columns.items()})
            return found

        return errors

    def _plan_figures(self, block: Block, outline: Outline) -> list[dict[str, Any]]:
        division, fits = self._match(outline)
        return [each for at, _, part in division.split(block) for each in fits[at]._plan_figures(part, division.inner)]

    def _contributions(self, block: Block, outline: Outline) -> Floats:
        division, fits = self._match(outline)
        assert block.group is not None
        contributions = np.empty(block.rows)
        sector_of_row = division.sector_of_group[block.group][block.owner]
        for sector, _, part in division.split(block):
            contributions[sector_of_row == sector] = fits[sector]._contributions(part, division.inner)
        return contributions


@dataclass(frozen=True)
class BySector(Estimator):
    model: Estimator
    by: tuple[str, ...]
    #: The model's last word on the fits of all sectors.
    gather: Callable[[SectorFit[Any]], SectorFit[Any]] | None = field(default=None, compare=False)

    def _name(self) -> str:
        return f"{self.model._name()} by {' and '.join(self.by)}"

    def _forecasts(self) -> Observable:
        return self.model._forecasts()

    def _needs(self) -> Needs:
        return _needs(self.by, self.model._needs())

    def _prepare(self, outline: Outline, fitted: FittedFactors) -> Estimation[tuple[Self, dict[str, Tariff]]]:
        division = _Division.of(outline, self.by, self.model._needs())
        model, signals = yield from on(division.undivided, self.model._prepare(division.inner, fitted))
        return replace(self, model=model), signals

    def _estimate(self, outline: Outline) -> Estimation[SectorFit[Any]]:
        division = _Division.of(outline, self.by, self.model._needs())
        large = (yield division.count).by_sector >= FEWEST_CONTRACTS
        sectors = {sector: self._estimate_sector(division.inner) for sector in np.flatnonzero(large).tolist()}
        thin_as_one = np.where(large[division.sector_of_group], division.sector_of_group, len(large))
        share = replace(division, sector_of_group=thin_as_one).share
        whole = on(division.undivided, self.model._estimate(division.inner))
        found = yield from together({"whole": whole, "sectors": together(sectors, share)})
        fits = tuple(map(found["sectors"].get, range(len(large))))
        named = list(zip(map(_name, _keys(division.sectors)), fits, strict=True))
        notes: list[str] = [Note(code_of(note), f"Whole portfolio: {note}") for note in found["whole"].notes]
        if thin := [name for name, fit in named if fit is None]:
            notes += coded(
                "thin-sector",
                f"{count_of(len(thin), 'sector')} had too little data to fit, and the whole portfolio's fit "
                f"stands in: {first_few(thin)}.",
            )
        noted: dict[str, dict[str, str]] = {}  # by code, so that allowing one kind of warning hides no other
        for name, own in named:
            for note in own.notes if own is not None else ():
                noted.setdefault(code_of(note), {}).setdefault(name, note)
        for code, first in noted.items():
            sample = f"{first_few(list(first))}. The first: {next(iter(first.values()))}"
            notes += coded(code, f"Sectors whose fits have notes of their own: {sample}")
        fit = SectorFit(
            portfolio=found["whole"].portfolio,
            notes=tuple(notes),
            whole=found["whole"],
            _labels=division.sectors,
            _fits=fits,
        )
        return self.gather(fit) if self.gather else fit

    def _estimate_sector(self, outline: Outline) -> Estimation[Fit | None]:
        portfolio = yield summarise_portfolio
        # A sector that has had no claim yet must not be priced at nothing.
        if portfolio is None or portfolio.contracts < FEWEST_CONTRACTS or not portfolio.varies:
            return None
        try:
            return (yield from self.model._estimate(outline))
        except TooLittleData:
            return None


def _needs(by: tuple[str, ...], inner: Needs) -> Needs:
    return Needs(labels=by, sorted_by_group=True).union(inner)


def _keys(labels: pa.Table) -> list[Any]:
    columns = labels.to_pydict().values()
    return list(zip(*columns, strict=True)) if len(columns) > 1 else next(iter(columns))


def _name(key: Any) -> str:
    return key if isinstance(key, str) else " / ".join(key)
