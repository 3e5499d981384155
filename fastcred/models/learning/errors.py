"""What the intervals need to know of a premium that caps large claims."""

import math

import numpy as np

from fastcred.core.portfolio import PortfolioSums
from fastcred.models.shared.portfolio import between_noise, likely_between
from fastcred.support.arrays import Floats

#: Capping hides about this share of the differences between risks, give or take the second.
_HIDDEN, _SPREAD = 0.1, 0.15


def steadied_between(portfolio: PortfolioSums, mean: float, within: float, between: float) -> float:
    """The variance between contracts, helped by the structure of the capped claims.

    Under heavy tails its own estimate is very noisy, while that of the capped claims is steady but only near the truth.
    Each counts by its precision.
    """
    own = portfolio.within_variance, max(portfolio.between_variance, 0.0)
    if portfolio.signed or not min(mean, within, portfolio.mean) > 0:
        return likely_between(portfolio, *own)
    scale = (portfolio.mean / mean) ** 2
    guess = likely_between(portfolio, within * scale, max(between, 0.0) * scale) / (1 - _HIDDEN)
    noise = between_noise(portfolio, *own) * math.sqrt(max(own[0] / (within * scale), 1.0))
    trust = noise**2 / (noise**2 + (_SPREAD * guess) ** 2)
    return trust * guess + (1 - trust) * own[1]


def unexplained(credibility: Floats, linear: Floats) -> Floats:
    """The share of the variance between risks that a premium leaves.

    Credibility beyond the linear premium's comes from capping, which tells less of the dearer risks.
    """
    return 1 - credibility + 0.25 * np.maximum(credibility - linear, 0.0)
