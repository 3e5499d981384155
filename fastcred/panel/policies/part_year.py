"""Warn where the data end in mid-year, and earlier years show that this part of the year is not typical."""

import math
from dataclasses import dataclass

import numpy as np

from fastcred.panel.intake.findings import Report
from fastcred.panel.intake.roles import Roles
from fastcred.panel.policies.spells import Spells
from fastcred.support.arrays import Array, Floats
from fastcred.support.errors import coded
from fastcred.values.dates import spell_day
from fastcred.values.options import option

#: A season matters if the part's frequency is off by this share, and by so many standard errors.
_OFF, _ERRORS = 0.1, 4.0


@dataclass(frozen=True, eq=False)
class PartYear(Report):
    last_day: int
    #: Of earlier years: outside the days of the year that the last one has, and inside them.
    claims: Floats
    exposure: Floats

    @classmethod
    def reports(cls, spells: Spells, claim_days: Array) -> dict[str, Report]:
        cover, edges = spells.cover, spells.edges
        if cover.calendar.unit != "year" or not (cover.seen and cover.seen.first_claim <= cover.seen.last_claim):
            return {}
        last_day = cover.in_force_until
        year_start = int(cover.calendar.first_days(cover.calendar.keys_of_days(np.array([last_day])))[0])
        if last_day - year_start > 365 * (1 - _OFF):
            return {}
        days, live = np.arange(edges[0], edges[-1]), spells.first_rows >= 0
        weight = spells.weight[live]
        opened, closed = (np.bincount(at[live] - edges[0], weight, len(days) + 1) for at in (spells.start, spells.stop))
        by_day = np.bincount(claim_days - edges[0], minlength=len(days)), (opened - closed).cumsum()[:-1]
        inside = days - edges[spells.period_of] <= last_day - year_start
        earlier = (days < year_start) & (days >= cover.seen.first_claim)
        sums: list[Array] = [np.bincount(inside, each * earlier, 2) for each in by_day]
        return {"part year": cls(last_day, *sums)}

    def merge(self, other: "PartYear") -> "PartYear":
        return PartYear(self.last_day, self.claims + other.claims, self.exposure + other.exposure)

    def notes(self, roles: Roles) -> list[str]:
        if not (self.exposure.min() > 0 and self.claims.any()):
            return []
        share = self.exposure[1] / self.exposure.sum()
        due = share * self.claims.sum()
        if abs(self.claims[1] - due) < max(_OFF * due, _ERRORS * math.sqrt(due * (1 - share))):
            return []
        month, day = map(int, spell_day(self.last_day + 1).split("-")[1:])
        return coded(
            "season",
            f"The last year ends on {spell_day(self.last_day)}, and in earlier years that part of the year had "
            f"{self.claims[1] / due:.2f} times the whole year's frequency of claims. It would be taken for a new "
            f"level. Make the last year whole with {option('year_start', f'{month:02}-{min(day, 28):02}')}.",
        )
