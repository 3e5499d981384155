"""Terms that look like versions of each other, and weights that look like a whole term's."""

import re
from dataclasses import dataclass, replace

import numpy as np

from fastcred.core.passes import Totals
from fastcred.panel.intake.findings import Report
from fastcred.panel.intake.roles import Roles, named_like
from fastcred.panel.policies.cover import Cover
from fastcred.panel.policies.policy_terms import NEVER, PolicyTerms
from fastcred.support.errors import coded
from fastcred.support.wording import count_of
from fastcred.values.options import option
from fastcred.values.period_spelling import PER_YEAR

_SAMPLE = 20_000
_LIKE_A_TOTAL = re.compile(r"(?!.*(annual|yearly|monthly|rate)).*(written|earned|prem|gwp).*")


@dataclass(frozen=True, eq=False)
class TiedTerms(Report):
    """Terms that start on the same day as another of their contract."""

    count: int
    example: str
    summed: bool

    def merge(self, other: "TiedTerms") -> "TiedTerms":
        return replace(self, count=self.count + other.count, example=self.example or other.example)

    def notes(self, roles: Roles) -> list[str]:
        if not self.count or (self.summed and not roles.likely_latest):
            return []
        outcome = (
            "Each day counts once: under the shorter term while it runs and then under the longer, or under the "
            "heavier if their dates are the same. If they cover different things, add them up with "
            f"{option('repeats', 'sum')}."
        )
        return coded(
            "tied-terms",
            f"{count_of(self.count, 'term')} started on the same day as another of the same contract, such as "
            f"{self.example}. {'They were added up.' if self.summed else outcome} If they are versions of one term, "
            f"keep the last with {option('latest', roles.likely_latest)}.",
        )


@dataclass(frozen=True, eq=False)
class WeightsByLength(Totals, Report):
    """Whether the weight belongs to a whole term, as written premium does, so that the dates shorten it again."""

    terms: int
    #: Terms that are clearly not one period long.
    uneven: int
    #: Terms that are clearly not one year long, and those of them that weigh their length in years, months or days.
    odd: int
    weighed_by_length: int
    #: Successive terms of one contract that differ in length, and those whose weights differ in step or hardly at all.
    pairs: int
    in_step: int
    level: int

    @classmethod
    def of(cls, terms: PolicyTerms, cover: Cover) -> "WeightsByLength":
        days = terms.end[:_SAMPLE] - terms.start[:_SAMPLE] + float(cover.inclusive)
        rows = np.flatnonzero((terms.end[:_SAMPLE] < NEVER) & (terms.weight[:_SAMPLE] > 0) & (days > 0))
        days, weight, owner = days[rows], terms.weight[rows], np.searchsorted(terms.offsets, rows, "right")
        years = days / 365.25
        uneven, odd = np.abs(years * PER_YEAR[cover.calendar.unit] - 1) > 0.1, np.abs(years - 1) > 0.05
        misses = (weight - years) / 0.01, (weight - 12 * years) / 0.15, (weight - days) / 1.5
        by_length = max(int((odd & (np.abs(miss) < 1)).sum()) for miss in misses)
        longer, heavier = np.diff(np.log(days)), np.diff(np.log(weight))
        pairs = (np.diff(owner) == 0) & (np.abs(longer) > 0.2)
        slopes = heavier[pairs] / longer[pairs]
        marks = np.abs(slopes - 1) < 0.4, np.abs(slopes) < 0.4
        return cls(len(rows), int(uneven.sum()), int(odd.sum()), by_length, len(slopes), *map(int, map(np.sum, marks)))

    def notes(self, roles: Roles) -> list[str]:
        if self.weighed_by_length > 0.9 * self.odd:
            sign = "looks like each term's length"
        elif self.in_step >= max(0.6 * self.pairs, 3):
            sign = "goes with the term's length"
        elif (
            named_like(_LIKE_A_TOTAL, [str(roles.weight)])
            and 50 * self.uneven > self.terms
            and self.level <= self.in_step
        ):
            sign = "is named like an amount for the whole term"
        else:
            return []
        return coded(
            "weight-of-term",
            f"Column {roles.weight!r} {sign}. The dates give the length already, so it now counts twice. If the weight "
            f"belongs to the whole term, give {option('weight_is', 'total')}; if it holds for each "
            "period of cover, give 'rate'.",
        )
