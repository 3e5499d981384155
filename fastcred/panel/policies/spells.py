"""Turn terms into spells of cover, and those into a row for each contract and period."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastcred.core.block import Block
from fastcred.ids.identity import describe_id
from fastcred.panel.intake.claims import NO_CONTRACT, NO_COVER, TOO_EARLY, TOO_LATE, USED
from fastcred.panel.intake.roles import IN_FORCE
from fastcred.panel.policies.cover import Cover, CoverReport
from fastcred.panel.policies.policy_terms import NEVER, PolicyTerms
from fastcred.panel.policies.term_checks import TiedTerms
from fastcred.support.arrays import Array, Floats, allocate, frozen, offsets_of
from fastcred.support.errors import DataError
from fastcred.support.threads import map_threads, split_evenly
from fastcred.support.wording import count_of
from fastcred.values.dates import NO_DATE, spell_day
from fastcred.values.period_spelling import PER_YEAR
from fastcred_kernels import cover as kernels


class Pieces(NamedTuple):
    """Spells, cut where periods meet. Row r has the pieces offsets[r] to offsets[r + 1], in order of spell."""

    offsets: Array
    row: Array
    spell: Array
    term: Array
    start: Array
    #: Its days, times the spell's weight.
    weight: Floats


class Spells:
    """Stretches of cover between `since` and `as_of`. They overlap only if the user asked for terms to be added."""

    def __init__(self, terms: PolicyTerms, cover: Cover) -> None:
        assert cover.seen is not None
        self.terms, self.cover = terms, cover
        #: By term: the first day without cover.
        self.term_stop = frozen(terms.end + np.int32(1)) if cover.inclusive else terms.exclusive_end
        self.offsets, start, stop, self.weight = terms.offsets, terms.start, self.term_stop, terms.weight
        #: Whether `weight` is for each day, and not for a whole period.
        self.daily = cover.weight_is == "total"
        if self.daily:
            self.weight = frozen(terms.weight / np.maximum(stop - start, 1))
        #: By spell: its term, unless each term is a spell.
        self.term: Array | None = None
        found = np.zeros((2, 2), np.int64)
        kernels.count_overlaps(self.offsets, start, stop, found)
        (later, example), ties = ((count, self._describe(term) if count else "") for count, term in found.tolist())
        self.overlaps, self.ties = later + ties[0], TiedTerms(*ties, cover.repeats == "sum")
        if self.overlaps and cover.repeats == "refuse":
            raise DataError(
                f"Cover overlaps in {count_of(self.overlaps, 'term')}, such as {example or ties[1]}. Correct the dates."
            )
        if self.overlaps and cover.repeats is None:
            start, stop = self._flatten(self.overlaps)
        upcoming = {} if cover.as_of is None else {IN_FORCE: self._weight_on(cover.as_of + 1, start, stop)}
        if cover.seen.open_ended:
            stop = np.where(stop >= NEVER, np.int32(cover.in_force_until + 1), stop)
        self.start = frozen(start if cover.since is None else np.maximum(start, cover.since))
        self.stop = frozen(stop if cover.as_of is None else np.minimum(stop, cover.as_of + 1))
        days = kernels.count_days(self.start, self.stop, cover.seen.first_claim, cover.seen.last_claim)
        span = int(self.start.min(initial=NO_DATE)), int(self.stop.max(initial=-NO_DATE)) - 1
        self.report = CoverReport(cover, days, *span, 0, later, example)
        if cover.whole_terms:
            self._keep_terms_whole()
        self._lay_out_periods(*(span if span[0] <= span[1] else (0, 0)))
        self.block = replace(self._split(), upcoming=upcoming)

    def find_rows(self, contracts: Array, days: Array) -> tuple[Array, Array, Array]:
        """Each claim's row or −1, its fate, and its spell."""
        contracts, days, spells = frozen(contracts, np.int64), frozen(days, np.int64), np.empty(len(days), np.int64)
        rows = np.full(len(days), -1, np.int64)

        def find(share: tuple[int, int]) -> None:
            own = slice(*share)
            kernels.find_spells(
                self.offsets, self.start, self.stop, self.first_rows, contracts[own], days[own], spells[own]
            )
            covered = share[0] + np.flatnonzero(spells[own] >= 0)
            spell = spells[covered]
            later = self._period(days[covered]) - self._period(self.start[spell])
            rows[covered] = self.block.offsets[contracts[covered]] + self.first_rows[spell] + later

        map_threads(find, split_evenly(len(days)))
        causes = [rows >= 0, days > self.cover.last_day, days < self.cover.first_day, contracts < 0]
        return rows, np.select(causes, [USED, TOO_LATE, TOO_EARLY, NO_CONTRACT], NO_COVER), spells

    def pieces(self) -> Pieces:
        spells = np.flatnonzero(self.first_rows >= 0)
        first = self._period(self.start[spells])
        counts = self._period(self.stop[spells] - 1) - first + 1
        later = np.arange(counts.sum()) - np.repeat(offsets_of(counts)[:-1], counts)
        spell, period = np.repeat(spells, counts), np.repeat(first, counts) + later
        rows = np.repeat(self.block.offsets[:-1], np.diff(self.offsets))[spell] + self.first_rows[spell] + later
        start = np.maximum(self.start[spell], self.edges[period])
        days = np.minimum(self.stop[spell], self.edges[period + 1]) - start
        order = np.argsort(rows, kind="stable") if self.cover.repeats == "sum" else slice(None)
        term = spell if self.term is None else self.term[spell]
        offsets, weight = offsets_of(np.bincount(rows, minlength=self.block.rows)), days * self.weight[spell]
        return Pieces(*map(frozen, (offsets, *(each[order] for each in (rows, spell, term, start, weight)))))

    def sum_terms(self, by_term: Array) -> Floats:
        """By row: the sum over the terms that start in it. Only for terms that are kept whole."""
        pieces = self.pieces()
        return frozen(np.add.reduceat(by_term[pieces.term], pieces.offsets[:-1], dtype=np.float64))

    def _weight_on(self, day: int, start: Array, stop: Array) -> Floats:
        """By contract: what the cover of that day weighs in a whole period."""
        running = np.flatnonzero((start <= day) & (day < stop))
        weight, days = self.weight[running], 365.25 / PER_YEAR[self.cover.calendar.unit]
        if self.daily:  # a term of one period weighs just its own total
            length = (self.term_stop - self.terms.start)[running if self.term is None else self.term[running]]
            weight = weight * np.where(np.abs(length - days) < 3, length, days)
        return frozen(
            np.bincount(np.searchsorted(self.offsets, running, "right") - 1, weight, len(self.offsets) - 1) * 1.0
        )

    def _describe(self, term: int) -> str:
        contract = int(np.searchsorted(self.terms.offsets, term, "right")) - 1
        return f"that of {describe_id(self.terms.ids, contract)} from {spell_day(self.terms.start[term])}"

    def _keep_terms_whole(self) -> None:
        """Make each term a spell of its first day, with all its exposure. One from before `since` gets none."""
        terms, stop = self.terms, np.maximum(self.start, self.stop)
        periods = (_in_months(stop) - _in_months(self.start)) * PER_YEAR[self.cover.calendar.unit] / 12
        exposure = self.weight * (stop - self.start if self.daily else periods)
        if self.term is not None:
            exposure = np.bincount(self.term, exposure, len(terms.start))
        self.weight, self.daily = frozen(exposure * (terms.start >= self.cover.first_day)), True
        self.offsets, self.start, self.stop, self.term = (
            terms.offsets,
            terms.start,
            frozen(terms.start + np.int32(1)),
            None,
        )

    def _period(self, days: Array) -> Array:
        return self.period_of[days - self.edges[0]]

    def _flatten(self, overlaps: int) -> tuple[Array, Array]:
        terms = self.terms
        # Each overlapping term can cut one other in two, and so can a term of no days.
        room = len(terms.start) + overlaps + int(np.count_nonzero(terms.start == self.term_stop))
        offsets, spells = np.zeros(len(terms.offsets), np.int64), np.empty((3, room), np.int32)
        running = np.empty(np.diff(terms.offsets).max(), np.int64)
        kernels.flatten_terms(terms.offsets, terms.start, self.term_stop, running, offsets, spells)
        start, stop, term = spells[:, : offsets[-1]]
        self.offsets, self.term, self.weight = frozen(offsets), term, frozen(self.weight[term])
        return start, stop

    def _lay_out_periods(self, first_day: int, last_day: int) -> None:
        calendar = self.cover.calendar
        self.first_key, last_key = calendar.keys_of_days(np.array([first_day, last_day])).tolist()
        self.edges = frozen(calendar.first_days(np.arange(self.first_key, last_key + 2)))
        self.period_of = frozen(np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges)))

    def _split(self) -> Block:
        shares, lengths = self.terms.shares, allocate(len(self.offsets) - 1, np.int64)
        first_rows = allocate(len(self.start), np.int32)

        def spells_of(share: slice) -> tuple[Array, Array, Array, Floats, Array, Array]:
            offsets = self.offsets[share.start : share.stop + 1]
            return offsets, self.start, self.stop, self.weight, self.edges, self.period_of

        map_threads(lambda share: kernels.count_rows(*spells_of(share), first_rows, lengths[share]), shares)
        self.first_rows, offsets = frozen(first_rows), frozen(offsets_of(lengths))
        period, exposure = allocate(int(offsets[-1]), np.int64), allocate(int(offsets[-1]))
        divisors = frozen(np.ones(len(self.edges)) if self.daily else np.diff(self.edges), np.float64)

        def spread(share: slice) -> None:
            kernels.spread_exposure(
                *spells_of(share), self.first_rows, offsets[share.start :], divisors, period, exposure
            )
            period[offsets[share.start] : offsets[share.stop]] += self.first_key

        map_threads(spread, shares)
        block = Block(self.terms.ids, offsets, frozen(period), frozen(np.zeros(len(period))), are_totals=True)
        return replace(block, given_weight=frozen(exposure))


def _in_months(days: Array) -> Floats:
    """Days on a scale where any anniversary is exactly 12 later."""
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    return months.astype(np.int64) + (days - months.astype("datetime64[D]").astype(np.int64)) / (365.25 / 12)
