"""How fast risks drift, which the intervals need and the premium does not."""

from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.core.passes import Totals
from fastcred.core.timeline import Timeline
from fastcred.models.evolutionary.signals import Signal
from fastcred.support.arrays import Floats, frozen
from fastcred_kernels.lags import sum_lags

_MOST_LAGS, _MOST_PLACES = 12, 1 << 16
_LEAST_PERSISTENCE = 0.3


@dataclass(frozen=True)
class Drift:
    """A contract's risks in two periods l apart have the covariance between variance × excess × persistenceˡ."""

    persistence: float = 1.0
    excess: float = 1.0


@dataclass(frozen=True, eq=False)
class LagSums(Totals):
    #: By lag: the weight of the pairs, and their weighted products.
    pairs: Floats
    products: Floats
    #: Of the rows.
    weight: float
    deviations: float

    def drift(self) -> Drift:
        seen = self.pairs > 0
        covariances = self.products / np.where(seen, self.pairs, 1.0) - (self.deviations / self.weight) ** 2
        # The nearest lags say most about lag 0.
        weights = np.minimum(self.pairs[1:], self.pairs[:-1]) * 0.5 ** np.arange(len(seen) - 1)
        near, overall = float(weights @ covariances[:-1]), float(self.pairs @ covariances / (self.pairs.sum() or 1.0))
        if not (near > 0 and overall > 0):
            return Drift()
        persistence = float(np.clip(weights @ covariances[1:] / near, _LEAST_PERSISTENCE, 1))
        at_zero = near / float(weights @ persistence ** np.arange(1, len(seen)))
        return Drift(persistence, float(np.clip(at_zero / overall, 1, 10)))


def sum_signal_lags(timeline: Timeline, signal: Signal, rate: float, usual_weight: float, block: Block) -> LagSums:
    """Of a capped signal, since large claims would add much noise and say little of the shape."""
    places = min(round(timeline.span / timeline.step), _MOST_PLACES)
    ages = np.rint((timeline.last - block.period) / timeline.step).astype(np.int64)
    deviation = frozen(signal.actual(block, None) / signal.weight(block) - rate)
    weight = frozen(block.weight / (block.weight + 10 * usual_weight))
    sums = np.zeros((min(places - 1, _MOST_LAGS), 5))
    sum_lags(block.offsets, frozen(np.minimum(ages, places)), places + 1, deviation, weight, sums)
    return LagSums(sums[:, 0], sums[:, 1], float(weight.sum()), float((weight * deviation).sum()))
