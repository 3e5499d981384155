"""The methods by which a model turns histories into premiums, and describes how. Users never call them."""

from abc import ABCMeta, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from fastcred.core.block import Block
from fastcred.core.claims import totals_of
from fastcred.core.outline import Needs, Outline
from fastcred.core.portfolio import PortfolioSums
from fastcred.core.rating_tables import Tables
from fastcred.models.shared.charts import Chart, Scene
from fastcred.panel.engine.intervals import Errors
from fastcred.panel.engine.pricing import Pricer
from fastcred.support.arrays import Floats
from fastcred.support.errors import DataError
from fastcred.values.options import option

Facts = list[tuple[str, str]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PricingRule(metaclass=ABCMeta):
    """Every fit has these methods for its own model, with no tariff. `Fit._full_rule` has them for the two together."""

    title: ClassVar[str]

    portfolio: PortfolioSums

    def _needs(self) -> Needs:
        return Needs()

    def _typical_premium(self) -> float:
        """The figure that stands for this fit among those of other sectors."""
        return getattr(self, "collective_mean", self.portfolio.mean)

    def _charts(self, scene: Scene) -> dict[str, Chart]:
        """The data of this model's plots, by kind."""
        return {}

    def _tables(self, scene: Scene) -> Tables:
        """The steps from a history to its premium, and the sheets that they read."""
        raise DataError(
            f"{self.title} offers no rating tables. Price with predict, or keep the fit with save. "
            "Its author can add them with the method _tables."
        )

    def _base_parts(self, block: Block, outline: Outline) -> dict[str, Floats]:
        """By contract: the factors whose product is the premium with no history."""
        return {"With no history": self._pricer(outline)(block.without_rows())["premium"]}

    def _actual_and_expected(self, block: Block, outline: Outline) -> tuple[Floats, Floats]:
        """By row: the claims that count, and those that are expected of a contract with no history."""
        base = self._pricer(outline)(block.without_rows())["premium"]
        return totals_of(block), block.weight * base[block.owner]

    def _plan_figures(self, block: Block, outline: Outline) -> list[dict[str, Any]]:
        """For a block of one contract: the figures of each component of its experience plan, if there is one."""
        return []

    def _errors(self, outline: Outline) -> Errors:
        """The function that gives the variance of each contract's risk premium about its premium."""
        raise DataError(f"This model ({self.title}) gives no interval. Leave out {option('interval')}.")

    def _minds_time(self) -> bool:
        """Whether the premium depends on which period is priced."""
        return False

    def _in_hindsight(self, block: Block, outline: Outline) -> Floats:
        """By row: its contract's premium, at the level and the relativities of the row's own period."""
        return self._pricer(outline)(block)["premium"][block.owner]

    @abstractmethod
    def _facts(self) -> Facts:
        """The lines of the summary that are this model's own."""

    @abstractmethod
    def _pricer(self, outline: Outline) -> Pricer:
        """The function that prices a block, from each contract's own rows and group alone."""

    @abstractmethod
    def _contributions(self, block: Block, outline: Outline) -> Floats:
        """By row: what it adds to the premium that its contract would get with no history."""
