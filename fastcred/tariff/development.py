"""Periods whose claims are not all known yet, or that the user leaves out."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fastcred.core.block import Block
from fastcred.core.claims import totals_of
from fastcred.core.outline import Needs, Outline
from fastcred.core.passes import Summaries
from fastcred.core.period_totals import PeriodTotals, list_periods
from fastcred.core.timeline import Timeline
from fastcred.panel.engine.store import Store
from fastcred.support.arrays import Array, Floats, frozen
from fastcred.support.errors import DataError, coded
from fastcred.support.wording import first_few
from fastcred.tariff.options import FitOptions

#: A period has moved if its level is off by this share, and by so many standard errors more in a part of the book.
_STALE, _STALE_ERRORS = 0.05, 4.0


@dataclass(frozen=True, eq=False)
class Development:
    """A period whose claims are 70% known expects 70% of its claims, as in the Cape Cod method."""

    timeline: Timeline
    #: The periods that are not complete, rising, and the share of each that is known: 0 if it is excluded.
    keys: Array
    shares: Floats
    #: The periods to which an estimated index gave a level of their own, with no say in the level priced.
    set_aside: Array
    #: As fitted, to compare a later extract with.
    totals: PeriodTotals

    @classmethod
    def of(cls, options: FitOptions, periods: PeriodTotals, timeline: Timeline, outline: Outline) -> "Development":
        shares, scale = dict[int, float](), outline.scale
        for period, share in options.development:
            if shares.setdefault(scale.key(period), share) != share:
                raise DataError(f"development has two shares for period {scale.label(scale.key(period))}. Give one.")
        present = set(periods.keys.tolist())
        absent = [period for period in options.exclude if scale.key(period) not in present]
        if shares and not shares.keys() & present:
            absent = [period for period, _ in options.development]
        if absent and not outline.is_cut_short:
            raise DataError(
                f"development or exclude names {first_few(absent)}, and the panel has no such period: it has "
                f"{first_few([scale.label(key) for key in periods.keys[::-1]])}. Name periods of the panel."
            )
        shares |= dict.fromkeys(map(scale.key, options.exclude), 0.0)
        used = {key: share for key, share in shares.items() if key in present and share != 1}
        return cls.complete(timeline, periods).with_shares(used)

    @classmethod
    def complete(cls, timeline: Timeline, totals: PeriodTotals) -> "Development":
        none = frozen(np.empty(0, np.int64))
        return cls(timeline, none, frozen(np.empty(0)), none, totals)

    def with_shares(self, more: dict[int, float]) -> "Development":
        shares = sorted((dict(zip(self.keys.tolist(), self.shares.tolist(), strict=True)) | more).items())
        keys = frozen([key for key, _ in shares], np.int64)
        return replace(self, keys=keys, shares=frozen([share for _, share in shares], np.float64))

    @property
    def excluded(self) -> tuple[int, ...]:
        return tuple(self.keys[self.shares == 0].tolist())

    @property
    def scales_claims(self) -> bool:
        return bool(self.shares.any())

    def at(self, keys: Floats) -> Floats:
        if not len(self.keys):
            return np.ones(len(keys))
        own = self.keys.astype(np.float64)
        places = np.minimum(np.searchsorted(own, keys), len(own) - 1)
        return np.where(own[places] == keys, self.shares[places], 1.0)

    def of_rows(self, block: Block, outline: Outline) -> Floats:
        return self.timeline.by_row(block, outline, self.at)

    @property
    def watched(self) -> Array:
        """The periods whose experience is mismeasured if their claims have grown since the fit."""
        return np.union1d(self.keys[self.shares > 0], self.set_aside)

    def staleness(self, store: Store) -> list[str]:
        """Warnings on a panel that is to be priced. It takes a pass."""
        try:
            dataset = store.dataset(Needs())
        except DataError:  # pricing says why, or prices a batch of no rows
            return []
        found, outline = dataset.make_pass(_total_periods), dataset.outline
        then, now, label = self.totals, found["totals"], self.timeline.scale.label
        keys = self.timeline.convert(now.keys.astype(np.float64), outline.scale) if len(now.keys) else now.keys
        shared, old, new = np.intersect1d(then.keys.astype(np.float64), keys, return_indices=True)
        complete = ~np.isin(shared, np.union1d(self.keys, self.set_aside).astype(np.float64))
        # The complete periods show how the panel's contracts differ from the fit's.
        claims, squares, due = now.claims[new], found["squares"].claims[new], now.weight[new] * then.means[old]
        if not (claims[complete].sum() > 0 and due[complete].sum() > 0):
            return []
        due *= claims[complete].sum() / due[complete].sum()
        dispersion, notes = squares[complete].sum() / claims[complete].sum(), list[str]()
        for place in np.flatnonzero(np.isin(shared, self.watched.astype(np.float64)) & (due > 0)):
            # The fit's own contracts bring no noise: their level is the same unless their claims have changed.
            others = min(abs(1 - now.weight[new[place]] / then.weight[old[place]]), 1.0)
            noise = max(squares[place], dispersion * due[place]) / due[place] ** 2 + dispersion / due[complete].sum()
            ratio = claims[place] / due[place]
            if abs(ratio - 1) > _STALE * (1 + 2 * others) + _STALE_ERRORS * math.sqrt(noise * others):
                notes += coded(
                    "stale-development",
                    f"The claims of period {label(then.keys[old[place]])} are at {ratio:.2f} times the level that "
                    "the fit saw, so the share of them that it takes to be known no longer holds. Fit again to this "
                    "extract, with the shares that hold now in development (--development).",
                )
        return notes[-1:]


def _total_periods(block: Block) -> Summaries:
    squares = block.with_ratio(totals_of(block) * block.ratio)
    return Summaries(totals=list_periods(block), squares=list_periods(squares))
