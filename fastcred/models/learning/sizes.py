"""How claims and weights are spread, which places the layers and the constants."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fastcred.core.block import Block
from fastcred.core.passes import Estimation, Summaries, Totals
from fastcred.core.portfolio import PortfolioSums, average_weight
from fastcred.models.learning.extent import Extent
from fastcred.models.learning.signals import AmountLayers, LogHistogram
from fastcred.models.shared.functions import ClaimFunction
from fastcred.support.arrays import Floats, frozen

#: The layers' least weight, as a share of the weight that has one claim on average.
_LEAST_WEIGHT = 0.3


@dataclass(frozen=True, eq=False)
class Sizes:
    """How the claims and the contracts' weights are spread."""

    #: On the scale of the layers' edges, over `scale`.
    claims: LogHistogram
    scale: float
    least_weight: float
    #: The weighted mean of the ratios' positive parts.
    positive_mean: float
    #: The median of the contracts' total weights, and their 95th percentile.
    typical: float
    large: float

    def amount_layers(self, function: ClaimFunction, levels: Sequence[float] | Floats, level: float) -> AmountLayers:
        edges = frozen(self.claims.quantiles(levels, self.scale))
        return AmountLayers(
            edges, level / self.positive_mean if self.positive_mean else 1.0, function, self.least_weight
        )

    def ratio_per_edge(self, weight: float) -> float:
        return math.sqrt(weight + self.least_weight) / weight

    def usable(self, constant: float) -> float:
        """A K to build others around, though Bühlmann-Straub's may be 0 or infinite."""
        return min(max(constant, self.typical / 300), self.typical * 30)


@dataclass(frozen=True, eq=False)
class _PositiveClaims(Totals):
    total: float


def measure_sizes(function: ClaimFunction, portfolio: PortfolioSums, extent: Extent) -> Estimation[Sizes]:
    """`function` is the identity, or the target of `extent`."""
    unit = max((extent.ratio if function.is_identity else extent.target).greatest, 0.0) or 1.0
    average, period = average_weight(portfolio), portfolio.weight / portfolio.observations
    free = 1 - max(extent.claimed, 1) / portfolio.observations
    least_weight, scale = _LEAST_WEIGHT * period / -math.log(free) if free else 0.0, unit * math.sqrt(period)
    plain = function.is_identity and extent.ratio.least >= 0
    found = yield partial(_count_sizes, function, plain, scale, least_weight, average)
    typical, large = found["weights"].quantiles([0.5, 0.95], average).tolist()
    return Sizes(found["claims"], scale, least_weight, found["positive"].total / portfolio.weight, typical, large)


def _count_sizes(
    function: ClaimFunction, plain: bool, scale: float, least_weight: float, average: float, block: Block
) -> Summaries:
    """With `plain` claims, none of them negative, the contracts' own sums give the total."""
    values, (totals, means, _) = function.of(block), block.experience
    positive = np.einsum("j,j", totals, means) if plain else np.einsum("r,r", np.maximum(values, 0), block.weight)
    return Summaries(
        claims=LogHistogram.of(values, block.weight, scale, least_weight),
        weights=LogHistogram.of(totals, np.ones(block.contracts), average),
        positive=_PositiveClaims(float(positive)),
    )


def level_of(portfolio: PortfolioSums) -> float:
    """A positive ratio of the portfolio's own size: its mean, unless claims of both signs cancel."""
    deviation = math.sqrt((portfolio.within_squares + portfolio.between_squares) / portfolio.weight)
    return max(abs(portfolio.mean), 1e-3 * deviation, 1e-300)
