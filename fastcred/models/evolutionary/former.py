"""The evolutionary premium of release 0.1. Nothing estimates it any longer: it prices the fits that were saved."""

from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.rating_tables import Tables
from fastcred.core.timeline import Timeline
from fastcred.models.evolutionary.tables import add_ages
from fastcred.models.learning.rule import LayeredRule, linear_factors
from fastcred.models.learning.tables import add_linear_lift, add_premium, add_rule
from fastcred.models.shared.tables import steps
from fastcred.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class FormerRule:
    """A `share` of the way from Bühlmann-Straub's premium to a layered rule's. Its methods are those of `Plan`."""

    mean: float
    constant: float
    far_weight: float
    rule: LayeredRule | None
    share: float

    def require(self, outline: Outline) -> None:
        if self.rule is not None:
            self.rule.form.require(outline)

    def weigh(self, block: Block, counts: str | None, ages: Floats, *, by_row: bool = False) -> tuple[Floats, Floats]:
        totals, means, _ = block.experience
        factors = linear_factors(totals, self.constant, self.far_weight)
        if by_row:
            factors, means = (factors / np.maximum(totals, 1e-300))[block.owner] * block.weight, block.ratio
        lifts, rule, share = factors * (means - self.mean), self.rule, self.share
        if rule is None:
            return lifts, factors
        ruled = (rule.row_lifts if by_row else rule.lifts)(block, counts, lifts, ages)
        credibility = rule.credibility(block, factors, ages, by_row=by_row)
        return (1 - share) * lifts + share * ruled, (1 - share) * factors + share * credibility

    def tables(self, timeline: Timeline, *, held: bool) -> Tables:
        tables = steps.start(self.mean)
        add_linear_lift(tables, self.constant, self.far_weight)
        if self.rule is not None:
            add_ages(tables, timeline)
            add_rule(tables, self.rule, "rule", aged=True)
            tables.constant("rule_share", self.share, "The share of the rule in the premium")
            words = "Move from the linear lift towards the rule's, by the share that the data bore out."
            tables.step("lift", "linear + rule_share * (rule - linear)", words)
        add_premium(tables, "linear" if self.rule is None else "lift", held=held)
        return tables
