"""Find the periods whose claims are out of line with their neighbours', as late claims or a storm make them."""

import math
from typing import NamedTuple

import numpy as np

from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import coded
from fastcred.support.wording import figure, first_few
from fastcred.tariff.level.period_sums import PeriodEvidence

#: A period is set aside if it is off by this factor and by so many standard errors.
_FAR, _FAR_ERRORS = 2.0, 4.0
#: The last period gets a warning if it is off by this share and by so many standard errors.
_OFF, _OFF_ERRORS = 0.15, 3.3
#: A period is compared with this many neighbours. With so many steps between periods, their usual size is known.
_NEIGHBOURS, _STEPS_FOR_VOLATILITY = 3, 8
_REMEDIES = (
    "If cover is counted past the date of the extract, give that date with as_of (--as-of). If claims are still to be "
    "reported, give the share that is known with development (--development). If the period will not recur, leave it "
    "out with exclude (--exclude)."
)


class _Departure(NamedTuple):
    #: The level that the neighbours foretell, and the period's own over that.
    foretold: float
    ratio: float
    #: In standard errors.
    score: float


class PeriodScreen:
    """Which periods to set aside. `exposure` includes the season, `time` is in periods, and `trend` is the user's."""

    def __init__(self, evidence: PeriodEvidence, exposure: Floats, time: Floats, trend: float) -> None:
        self.evidence, self.exposure, self.time, self.trend = evidence, exposure, time, math.log1p(trend)
        self.levels = evidence.claims / exposure
        due = exposure * evidence.claims.sum() / exposure.sum()
        # By chance, one of the periods is this empty in under one panel of 50.
        least = math.log(50 * len(time)) * min(evidence.dispersion, evidence.usual_claim)
        self.empty = (evidence.claims <= 0) & (due > least)
        self.places = np.flatnonzero(~self.empty)
        self.odd = self._find_odd() if evidence.claims.any() else {}
        self.set_aside = self.empty | np.isin(np.arange(len(time)), list(self.odd))

    def warnings(self, labels: list[str]) -> list[str]:
        notes, kept = [], np.flatnonzero(~self.set_aside)
        usual = self.evidence.claims[kept].sum() / self.exposure[kept].sum()
        if empty := [labels[place] for place in np.flatnonzero(self.empty)]:
            notes += coded(
                "odd-period",
                f"There are no claims in {_periods(empty)}, where the others have a level of 1. It counts as "
                f"excluded. {_REMEDIES}",
            )
        if self.odd:
            latest = max(self.odd)
            notes += coded(
                "odd-period",
                f"The level priced leaves out {_periods([labels[place] for place in sorted(self.odd)])}: "
                f"{self._both_levels(latest, self.odd[latest], labels, usual)}. {_REMEDIES} If the new level will "
                "last, give the levels with index (--index).",
            )
        elif not self.set_aside[-1] and (found := self._last_departure(kept)):
            notes += coded(
                "odd-period",
                f"The last period departs from the earlier ones, and premiums follow it: "
                f"{self._both_levels(kept[-1], found, labels, usual)}. {_REMEDIES}",
            )
        return notes

    def _both_levels(self, place: int, found: _Departure, labels: list[str], usual: float) -> str:
        return (
            f"in {labels[place]} the level of claims is {figure(round(self.levels[place] / usual, 3))}, and its "
            f"neighbours foretell {figure(round(found.foretold / usual, 3))}"
        )

    def _steps(self, places: Array) -> Floats:
        """The growth of the log level between those of these periods that have claims enough to show it."""
        places = places[self.evidence.claims[places] > 10 * self.evidence.dispersion]
        return np.diff(np.log(self.levels[places])) / np.diff(self.time[places])

    def _departure(self, place: int, beside: list[int], slope: float, steps: Floats) -> _Departure:
        claims, variance, dispersion = self.evidence.claims, self.evidence.variance, self.evidence.dispersion
        known = claims[beside].sum()
        if not known > 0:
            return _Departure(0.0, 1.0, 0.0)
        foretold = known / (self.exposure[beside] @ np.exp(slope * (self.time[beside] - self.time[place])))
        due = foretold * self.exposure[place]
        # Under no departure, all these claims tell the level, and not the neighbours' alone.
        pooled = (claims[place] + known) / (due + known)
        noise = max(variance[place], dispersion * due * pooled)
        noise += (due / known) ** 2 * max(variance[beside].sum(), dispersion * known * pooled)
        ratio, score = claims[place] / due, abs(claims[place] - due) / math.sqrt(noise)
        if len(steps) >= _STEPS_FOR_VOLATILITY:  # where every period differs, as with hail, a large step is not odd
            volatility = 1.48 * np.median(np.abs(steps - np.median(steps)))
            score = min(score, abs(math.log(max(ratio, 1e-9))) / max(volatility, 1e-9))
        return _Departure(foretold, ratio, score)

    def _find_odd(self) -> dict[int, _Departure]:
        """Go outwards from a period of middling level. A run that is out of line ends when the level comes back."""
        places, steps, odd = self.places, self._steps(self.places), dict[int, _Departure]()
        # The median step, and of two in the middle the one nearer the trend.
        slope = float(np.median([*steps, *[self.trend] * (1 + len(steps) % 2)]))
        flat = self.levels[places] * np.exp(-slope * (self.time[places] - self.time[places].mean()))
        order, heard = np.argsort(flat), np.minimum(self.exposure[places], np.median(self.exposure[places]))
        middle = order[np.searchsorted(heard[order].cumsum(), 0.51 * heard.sum())]
        for outwards in (places[middle:].tolist(), places[middle::-1].tolist()):
            usual, run = outwards[:1], dict[int, _Departure]()
            for place in outwards[1:]:
                found = self._departure(place, usual[-_NEIGHBOURS:], slope, steps)
                if found.score > _FAR_ERRORS and not 1 / _FAR < found.ratio < _FAR:
                    run[place] = found
                else:
                    odd, run, usual = odd | run, {}, [*usual, place]
            # A level that stays up is a new level. One that stays down is more often a lack of claims in the data.
            if len(run) < 2 or any(found.ratio < 1 for found in run.values()):
                odd |= run
        return odd

    def _last_departure(self, kept: Array) -> _Departure | None:
        """From the nearest of several forecasts, so that an odd period before the last is not blamed on it."""
        *earlier, last = kept.tolist()
        if not earlier:
            return None
        steps = self._steps(kept[:-1])
        slope = float(np.median(steps)) if len(steps) else self.trend
        recent = sorted(
            earlier[-_NEIGHBOURS:], key=lambda place: math.exp(-slope * self.time[place]) * self.levels[place]
        )
        found = [self._departure(last, beside, slope, steps) for beside in (earlier[-1:], [recent[len(recent) // 2]])]
        found.append(self._departure(last, earlier[-_NEIGHBOURS:], slope, steps))
        off = all(abs(each.ratio - 1) > _OFF and (each.ratio > 1) == (found[0].ratio > 1) for each in found)
        # A slope from few steps adds much noise of its own.
        limit = _OFF_ERRORS * math.sqrt(1 + 6 / len(steps) ** 2 if len(steps) else 1)
        return found[-1] if off and found[-1].score > limit else None


def _periods(labels: list[str]) -> str:
    return f"period{'s' * (len(labels) > 1)} {first_few(labels)}"
