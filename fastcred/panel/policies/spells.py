"""Turn terms into spells of cover, and those into a row for each contract and period."""

from dataclasses import replace

import numpy as np

from fastcred.core.block import Block
from fastcred.ids.identity import describe_id
from fastcred.panel.intake.claims import NO_CONTRACT, NO_COVER, TOO_EARLY, TOO_LATE, USED
from fastcred.panel.policies.cover import Cover, CoverReport
from fastcred.panel.policies.policy_terms import NEVER, PolicyTerms
from fastcred.support.arrays import Array, Floats, allocate, frozen, offsets_of
from fastcred.support.errors import DataError
from fastcred.support.threads import map_threads, split_evenly
from fastcred.support.wording import count_of
from fastcred.values.dates import NO_DATE, spell_day
from fastcred_kernels import cover as kernels

_SAMPLE = 10_000


class Spells:
    """Stretches of cover between `since` and `as_of`. They overlap only if the user asked for terms to be added."""

    def __init__(self, terms: PolicyTerms, cover: Cover) -> None:
        assert cover.seen is not None
        self.terms, self.cover = terms, cover
        #: By term: the first day without cover.
        self.term_stop = frozen(terms.end + np.int32(cover.inclusive))
        self.offsets, start, stop, self.weight = terms.offsets, terms.start, self.term_stop, terms.weight
        #: By spell: its term, unless each term is a spell.
        self.term: Array | None = None
        overlaps, first = kernels.count_overlaps(self.offsets, start, stop)
        example = ""
        if overlaps:
            contract = int(np.searchsorted(self.offsets, first, "right")) - 1
            example = f"that of {describe_id(terms.ids, contract)} from {spell_day(start[first])}"
        if overlaps and cover.repeats == "refuse":
            raise DataError(f"Cover overlaps in {count_of(overlaps, 'term')}, such as {example}. Correct the dates.")
        if overlaps and cover.repeats is None:
            start, stop = self._flatten(overlaps)
        if cover.seen.open_ended:
            stop = np.where(stop >= NEVER, np.int32(cover.in_force_until + 1), stop)
        self.start = frozen(start if cover.since is None else np.maximum(start, cover.since))
        self.stop = frozen(stop if cover.as_of is None else np.minimum(stop, cover.as_of + 1))
        days = kernels.count_days(self.start, self.stop, cover.seen.first_claim, cover.seen.last_claim)
        span = int(self.start.min(initial=NO_DATE)), int(self.stop.max(initial=-NO_DATE)) - 1
        self.report = CoverReport(cover, days, *span, 0, overlaps, example, *_count_weights_like_lengths(terms))
        self._lay_out_periods(*(span if span[0] <= span[1] else (0, 0)))
        self.block = self._split()

    def find_rows(self, contracts: Array, days: Array) -> tuple[Array, Array]:
        """Each claim's row or −1, and its fate."""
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
        return rows, np.select(causes, [USED, TOO_LATE, TOO_EARLY, NO_CONTRACT], NO_COVER)

    def pieces(self) -> tuple[Array, Array, Floats]:
        """The parts of spells that fall in one period, by row: their offsets, terms and weighted days."""
        spells = np.flatnonzero(self.first_rows >= 0)
        first = self._period(self.start[spells])
        counts = self._period(self.stop[spells] - 1) - first + 1
        later = np.arange(counts.sum()) - np.repeat(offsets_of(counts)[:-1], counts)
        spell, period = np.repeat(spells, counts), np.repeat(first, counts) + later
        rows = np.repeat(self.block.offsets[:-1], np.diff(self.offsets))[spell] + self.first_rows[spell] + later
        days = np.minimum(self.stop[spell], self.edges[period + 1]) - np.maximum(self.start[spell], self.edges[period])
        order = np.argsort(rows, kind="stable") if self.cover.repeats == "sum" else slice(None)
        term = spell if self.term is None else self.term[spell]
        offsets = offsets_of(np.bincount(rows, minlength=self.block.rows))
        return frozen(offsets), term[order], frozen((days * self.weight[spell])[order])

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
        self.offsets, self.term, self.weight = frozen(offsets), term, frozen(terms.weight[term])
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

        def spread(share: slice) -> None:
            kernels.spread_exposure(*spells_of(share), self.first_rows, offsets[share.start :], period, exposure)
            period[offsets[share.start] : offsets[share.stop]] += self.first_key

        map_threads(spread, shares)
        block = Block(self.terms.ids, offsets, frozen(period), frozen(np.zeros(len(period))), are_totals=True)
        return replace(block, given_weight=frozen(exposure))


def _count_weights_like_lengths(terms: PolicyTerms) -> tuple[int, int]:
    years, weight = (terms.end[:_SAMPLE] - terms.start[:_SAMPLE] + 0.5) / 365.25, terms.weight[:_SAMPLE]
    odd = (np.abs(years - 1) > 0.05) & (terms.end[:_SAMPLE] < NEVER)
    return int(odd.sum()), int((odd & (np.abs(weight - years) < 0.01)).sum())
