"""What one pass shows of each period's level, with the contracts' own risks allowed for.

Comparing each contract only with itself fails where claims make contracts leave, since every history then ends on a
bad period. Raw means take a change in the mix of large accounts for a trend. So each row is compared with its
contract's credibility estimate, which is the score of a Poisson-gamma likelihood and has neither fault.
"""

from dataclasses import dataclass

import numpy as np

from fastcred.core.block import Block
from fastcred.core.passes import Totals
from fastcred.core.period_totals import PeriodTotals
from fastcred.support.arrays import Floats, frozen
from fastcred_kernels import tariff

#: No contract has more say in the index than this share of the book, so that one contract's good year is its own.
_MOST_SAY = 0.25
#: Of the powers of 2 by which contracts' sizes are tallied.
_LEAST_POWER, _POWERS = -64, 192


def tally_sizes(block: Block) -> Floats:
    """By power of 2 of their weight in a period: the number of contracts, and the sum of those weights."""
    present = block.lengths > 0
    sizes = block.experience.weight[present] / block.lengths[present]
    powers = np.clip(np.frexp(sizes)[1] - _LEAST_POWER, 0, _POWERS - 1)
    return np.array([np.bincount(powers, minlength=_POWERS), np.bincount(powers, sizes, _POWERS)])


def giant_weight(tally: Floats) -> float:
    """The weight in a period at which a contract counts for half. The book is measured with giants so reduced."""
    counts, weights = tally[:, tally[0] > 0]
    share, giant = max(_MOST_SAY, 4 / counts.sum()), weights.sum()
    for _ in range(50):
        giant = share * (weights / (1 + weights / counts / giant)).sum()
    return float(giant)


@dataclass(frozen=True, eq=False)
class PeriodSums(Totals):
    """As `compare_periods` leaves them."""

    sums: Floats
    shared: Floats
    claimed: int

    @classmethod
    def of(
        cls, periods: PeriodTotals, block: Block, claims: Floats, expected: Floats, constant: float, giant: float
    ) -> "PeriodSums":
        size, place = len(periods.keys), frozen(periods.listed(block)[1], np.int64)
        sums, shared = np.zeros((size, tariff.EXPECTED_SQUARES + 1)), np.zeros((size, size))
        claimed = tariff.compare_periods(block.offsets, place, claims, expected, constant, giant, sums, shared)
        return cls(sums, shared, claimed)


@dataclass(frozen=True, eq=False)
class PeriodEvidence:
    """By period: claims whose ratio to `exposure` is the period's level, and how noisy they are."""

    claims: Floats
    exposure: Floats
    #: The claims' variance as the period's own rows show it, and per unit of claims as all periods do.
    variance: Floats
    dispersion: float
    #: The covariance of the periods' claims, over the product of their standard errors.
    coupling: Floats
    #: The mean of the rows that have claims.
    usual_claim: float
    #: What the base rate must be multiplied by, for the contracts' risks to average 1.
    off_level: float

    @classmethod
    def of(cls, found: PeriodSums, levels: Floats) -> "PeriodEvidence":
        """`levels` are those that the pass expected."""
        actual, fitted, squares, products, fitted_squares = found.sums.T
        root = np.sqrt(fitted)
        slope = (1 + 1e-6) * np.eye(len(root)) - (found.shared + np.tril(found.shared, -1).T) / np.outer(root, root)
        coupling, ratios = np.linalg.inv(slope), np.maximum(actual, 0.0) / fitted
        steps = coupling @ ((actual - fitted) / root) / root  # of Newton's method
        common = float(fitted @ steps / fitted.sum())
        # The step that all periods share belongs to the base rate. The rest is too long where it nears −1.
        steps += (actual - fitted).sum() / fitted.sum() - common
        claims = fitted * np.clip(1 + steps, ratios / 4, ratios * 4)
        scatter = np.maximum(squares - 2 * ratios * products + ratios**2 * fitted_squares, 0.0)
        room = np.maximum(slope.diagonal() - fitted_squares / fitted**2, 0.05)
        dispersion = max(scatter.sum() / max(room @ claims, 1e-300), 1e-6 * fitted.mean())
        usual = claims.sum() / max(found.claimed, 1)
        return cls(claims, fitted / levels, scatter / room, dispersion, coupling, usual, min(max(1 + common, 0.25), 4))

    def noise(self, due: Floats) -> Floats:
        """The covariance of claims over `due`, which is about what each period should have."""
        # A period's own scatter is small when it was spared a large claim, so the pooled one counts too.
        errors = np.minimum(np.sqrt((self.variance + self.dispersion * due) / 2) / due, 30.0)
        return self.coupling * np.outer(errors, errors)

    def steady_growth(self, time: Floats) -> tuple[float, float]:
        """The slope of the level against `time`, as a share of its mean, and the slope's standard error."""
        due = self.exposure * (self.claims.sum() / self.exposure.sum())
        contrast = due * (time - due @ time / due.sum())
        contrast /= contrast @ time
        return float(contrast @ (self.claims / due)), float(np.sqrt(contrast @ self.noise(due) @ contrast))
