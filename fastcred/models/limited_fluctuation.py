"""Limited fluctuation credibility: the square-root rule (Mowbray 1914; Whitney 1918)."""

import math
from dataclasses import dataclass
from numbers import Real
from statistics import NormalDist

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation
from fastcred.core.portfolio import TooLittleData, summarise_portfolio
from fastcred.core.rating_tables import Tables
from fastcred.models.command_options import BUILT_IN
from fastcred.models.shared.charts import Chart, Scene, credibility_chart
from fastcred.models.shared.fit import Fit
from fastcred.models.shared.model import Model
from fastcred.models.shared.portfolio import survey_portfolio
from fastcred.models.shared.probes import history_charts
from fastcred.models.shared.rules.pricing_rule import Facts
from fastcred.models.shared.tables import steps
from fastcred.models.shared.tables.readings import add_readings
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError
from fastcred.support.wording import figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LimitedFluctuationFit(Fit):
    """What `LimitedFluctuation.fit` returns.

    Examples
    --------
    >>> import fastcred as fc
    >>> fit = fc.LimitedFluctuation(standard=50).fit(fc.Panel(fc.thyrion()))
    >>> fit.standard
    50.0
    """

    kind = "limited-fluctuation"
    title = "Limited fluctuation credibility"

    collective_mean: float
    #: The total weight that earns full credibility.
    standard: float
    #: The expected number of Poisson claims that the standard stands for, if it was derived.
    standard_in_claims: float | None

    def _credibility(self, weight: Floats) -> Floats:
        return np.sqrt(np.minimum(weight / self.standard, 1.0)) if self.standard else np.sign(weight)

    def _facts(self) -> Facts:
        facts = [
            ("Collective mean", figure(self.collective_mean)),
            ("Weight for full credibility", figure(self.standard)),
        ]
        if self.standard_in_claims is not None:
            facts.append(("As steady as", f"{self.standard_in_claims:,.0f} Poisson claims"))
        return facts

    def _pricer(self, outline: Outline) -> Pricer:
        def price(block: Block) -> dict[str, Floats]:
            factor = self._credibility(block.experience.weight)
            return {
                "premium": factor * block.experience.mean + (1 - factor) * self.collective_mean,
                "credibility": factor,
            }

        return price

    def _contributions(self, block: Block, outline: Outline) -> Floats:
        totals = block.experience.weight[block.owner]
        return self._credibility(totals) * block.weight / totals * (block.ratio - self.collective_mean)

    def _tables(self, scene: Scene) -> Tables:
        tables = steps.start(self.collective_mean)
        steps.add_mean(tables)
        tables.constant("standard", self.standard, "The total weight that earns full credibility")
        tables.step("Z", "if(W < standard, sqrt(W / standard), W > 0)", "Find the credibility by the square-root rule.")
        steps.add_weighing(tables)
        return add_readings(tables, scene, self._charts(scene) | history_charts(self, scene))

    def _charts(self, scene: Scene) -> dict[str, Chart]:
        return {"credibility": credibility_chart({"Square-root rule": self._credibility})}


@dataclass(frozen=True, kw_only=True)
class LimitedFluctuation(Model[LimitedFluctuationFit]):
    """Z × a contract's mean + (1 − Z) × the portfolio's weighted mean, with Z = min(1, √(W / standard)).

    Parameters
    ----------
    standard
        The total weight W that earns full credibility.
    probability, tolerance
        In place of `standard`: a fully credible mean lies within `tolerance` of its expected value with this
        `probability`. The defaults, 0.9 and 0.05, ask for the weight that is as steady as 1,082 Poisson claims.
    collective_mean
        A manual rate, per unit of weight, in place of the portfolio's mean.

    Examples
    --------
    >>> import fastcred as fc
    >>> round(fc.LimitedFluctuation(probability=0.9, tolerance=0.05).fit(fc.Panel(fc.thyrion())).standard_in_claims)
    1082
    """

    standard: float | None = None
    probability: float | None = None
    tolerance: float | None = None
    collective_mean: float | None = None

    command_options = BUILT_IN["limited-fluctuation"]

    def __post_init__(self) -> None:
        for name, limit in (
            ("standard", math.inf),
            ("probability", 1),
            ("tolerance", 1),
            ("collective_mean", math.inf),
        ):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < limit):
                raise DataError(f"{name} is {value!r}. Give a number above 0{' and below 1' * (limit == 1)}.")
        if self.standard and (self.probability or self.tolerance):
            raise DataError("probability and tolerance are for deriving the standard. Give them or standard, not both.")

    def _estimate(self, outline: Outline) -> Estimation[LimitedFluctuationFit]:
        if self.standard is None:
            portfolio = yield from survey_portfolio(outline)
            if not portfolio.mean:
                raise TooLittleData(f"Column {outline.claims!r} averages 0, so no tolerance applies. Give standard.")
            claims = (NormalDist().inv_cdf((1 + (self.probability or 0.9)) / 2) / (self.tolerance or 0.05)) ** 2
            standard = claims * portfolio.within_variance / portfolio.mean**2
        else:
            portfolio, claims, standard = (yield summarise_portfolio), None, float(self.standard)
            if not portfolio.contracts:
                raise TooLittleData(f"Column {outline.claims!r} has no figure in any row. Check the table.")
        return LimitedFluctuationFit(
            portfolio=portfolio,
            collective_mean=float(self.collective_mean or portfolio.mean),
            standard=standard,
            standard_in_claims=claims,
        )
