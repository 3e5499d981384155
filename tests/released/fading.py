# The outside model of docs/adding-a-model.md, word for word as release 03aa044 has it.
# ruff: noqa: RUF012
from dataclasses import dataclass

import numpy as np

import fastcred as fc
from fastcred.extension import Fit, Model, Timeline, register, survey_portfolio, survey_timeline


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FadingFit(Fit):
    kind = "example: fading"
    title = "Fading experience"

    memory: float
    timeline: Timeline

    def _facts(self):
        return [("Memory", f"{self.memory:.0%}")]

    def _contributions(self, block, outline):
        weight = block.weight * self.memory ** self.timeline.ages(block, outline)
        total = np.bincount(block.owner, weight, block.contracts)[block.owner]
        return weight / (total + 1) * (block.ratio - self.portfolio.mean)

    def _pricer(self, outline):
        def price(block):
            lift = np.bincount(block.owner, self._contributions(block, outline), block.contracts)
            return {"premium": self.portfolio.mean + lift}

        return price


@dataclass(frozen=True, kw_only=True)
class Fading(Model):
    memory: float = 0.8

    command_options = {"memory": {"type": "number", "help": "What a period keeps of its weight as it ages."}}

    def _estimate(self, outline):
        portfolio = yield from survey_portfolio(outline)
        timeline, notes = yield from survey_timeline(outline)
        return FadingFit(portfolio=portfolio, notes=tuple(notes), memory=self.memory, timeline=timeline)


register("fading", Fading)
print(fc.backtest(fc.Panel(fc.simulate(contracts=2000)), Fading(memory=0.9)).scores)
