"""The foot of the hierarchy: the passes that sum contracts into their groups."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from fastcred.core.block import Block
from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation, Totals, ask, on, together
from fastcred.core.portfolio import PortfolioSums
from fastcred.models.shared.functions import ClaimFunction
from fastcred.models.shared.group_sums import GroupSums, Members, Tally, groups_of, tally
from fastcred.models.shared.portfolio import Given, survey_given, survey_portfolio
from fastcred.support.arrays import Array


@dataclass(frozen=True, eq=False)
class _Products(Totals):
    within: float
    negative_targets: int


@dataclass(frozen=True)
class ContractReading:
    """How to read a block: the function that contracts are rated on, and the one that is forecast."""

    function: ClaimFunction
    target: ClaimFunction
    groups: int

    @property
    def paired(self) -> bool:
        return self.function != self.target

    def tally(self, constant: float, centres: tuple[float, float], block: Block) -> Tally:
        weight, mean, _ = self.function.applied_to(block).experience
        members = Members(groups_of(block), weight, mean)
        if self.paired:  # the noise is in units of the within covariance, which the first pass does not know
            noise = np.divide(1, weight, out=np.zeros(len(weight)), where=weight > 0)
            members = members._replace(target_mean=self.target.applied_to(block).experience.mean, noise=noise)
        return tally(members, self.groups, constant, centres)

    def products(self, block: Block) -> _Products:
        views = (self.function.applied_to(block), self.target.applied_to(block))
        first, second = (view.ratio - view.experience.mean[block.owner] for view in views)
        with np.errstate(over="ignore", invalid="ignore"):  # the survey refuses what is too large
            return _Products(float((block.weight * first * second).sum()), int((views[1].ratio < 0).sum()))


class Contracts:
    """What the first pass found, and further passes with credibility as the weight."""

    def __init__(
        self, reading: ContractReading, rated: PortfolioSums, forecast: PortfolioSums, products: _Products, plain: Tally
    ) -> None:
        self.reading, self.rated, self.forecast = reading, rated, forecast
        self.within_covariance = products.within / max(rated.observations - rated.contracts, 1)
        # Without a target of its own, a premium is an average and cannot stray below zero.
        self.check_sign = reading.paired and not products.negative_targets
        self.present, self.plain = self._finish(plain)
        self._latest = math.inf, self.plain

    def weigh(self, constant: float) -> Estimation[GroupSums]:
        if constant != self._latest[0]:
            found = yield partial(self.reading.tally, constant, (self.rated.mean, self.forecast.mean))
            self._latest = constant, self._finish(found)[1]
        return self._latest[1]

    def _finish(self, found: Tally) -> tuple[Array, GroupSums]:
        present, sums = found.sums()
        unit = self.within_covariance
        return present, sums._replace(noise=unit * sums.noise, squared_noise=unit * sums.squared_noise)


def survey_contracts(
    outline: Outline, function: ClaimFunction, target: ClaimFunction, given: Given
) -> Estimation[tuple[Contracts, tuple[str, ...]]]:
    """With notes where the data does not suit what is given."""
    reading = ContractReading(function, target, max(outline.groups.num_rows, 1))
    wanted: dict[str, Estimation[object]] = {
        "rated": on(function.applied_to, survey_given(outline, given)),
        "plain": ask(partial(reading.tally, math.inf, (0.0, 0.0))),
    }
    if reading.paired:
        wanted |= {"forecast": on(target.applied_to, survey_portfolio(outline)), "products": ask(reading.products)}
    found = yield from together(wanted)
    (rated, notes), products = found["rated"], found.get("products", _Products(0.0, 0))
    return Contracts(reading, rated, found.get("forecast", rated), products, found["plain"]), notes
