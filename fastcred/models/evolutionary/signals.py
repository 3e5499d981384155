"""What an experience plan may read of a period, and what is expected of each such signal."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from fastcred.core.block import Block
from fastcred.core.claims import require_single_claims, single_claims_of, totals_of
from fastcred.core.outline import Outline
from fastcred.core.passes import Estimation, Summaries, Totals, ask, together
from fastcred.core.portfolio import PortfolioSums, usable_constant
from fastcred.models.learning.extent import Extent
from fastcred.models.learning.signals import LogHistogram
from fastcred.models.learning.sizes import measure_sizes
from fastcred.models.shared.functions import as_function
from fastcred.models.shared.observables import counts_of, require_counts
from fastcred.support.arrays import Array, Floats, allocate, frozen
from fastcred.tariff.effects import plan_curves
from fastcred.tariff.further import FittedFactors
from fastcred.tariff.tariff import Tariff
from fastcred_kernels import plan
from fastcred_kernels.covariances import add_items

CLAIMS, COUNT, EACH_CAPPED = "claims", "count", "capped single claims"
LOW_CAP, HIGH_CAP, EXCESS = "low cap", "high cap", "excess"
#: Each cap is the quantile at this level, of the single claims or of the periods with claims.
_LEVELS = {EACH_CAPPED: 0.75, LOW_CAP: 0.5, HIGH_CAP: 0.9}
#: A period's cap is at least so many times its expected claims, so that it hides little of a large contract's risk.
_LEAST_CAPS = {LOW_CAP: 1.5, HIGH_CAP: 3.0}
#: A row's size is its weight, in steps of √2 on either side of the average.
_SIZE, _STEPS = "size of the row\0", 48


@dataclass(frozen=True, eq=False)
class Signal:
    name: str
    #: On each single claim; or on a period's total, the greater of cap × √(weight + least) and slope × weight.
    cap: float = np.inf
    least: float = 0.0
    slope: float = 0.0
    #: Nothing is known of such a cap beyond this weight. There the signal gives way to the claims.
    largest: float = np.inf
    #: A cap on the total takes more from some sizes than from others. This curve in the weight allows for that. Its
    #: knots are `first` × 1, 2, 4 and so on.
    first: float = 1.0
    heights: Floats = field(default_factory=lambda: frozen(np.empty(0)))

    @property
    def caps_total(self) -> bool:
        return self.name in (LOW_CAP, HIGH_CAP, EXCESS)

    def require(self, outline: Outline) -> None:
        if self.name == EACH_CAPPED:
            require_single_claims(outline, "This fit")
        elif self.name == COUNT and not outline.has_single_claims:
            require_counts(outline, "This fit")

    def actual(self, block: Block, counts: str | None) -> Floats:
        """By row."""
        totals = totals_of(block)
        if self.name == CLAIMS:
            return totals
        if self.name == COUNT:  # an amount with a count of 0 is one claim
            return frozen(np.maximum(counts_of(block, counts), totals > 0), np.float64)
        found = allocate(block.rows)
        if self.name == EACH_CAPPED:
            offsets, sizes = single_claims_of(block)
            add_items(offsets, frozen(np.clip(sizes, 0, self.cap)), frozen(np.ones(block.rows)), found)
        else:
            plan.cap_totals(totals, block.weight, self.cap, self.least, self.slope, self.name == EXCESS, found)
        return frozen(found)

    def weight(self, block: Block) -> Floats:
        """By row: what the expected value is in proportion to."""
        weight = block.signal_weights.get(self.name, block.weight)
        if not len(self.heights):
            return weight
        scaled = allocate(block.rows)
        plan.follow_curve(block.weight, self.first, frozen(self.heights), scaled)
        return frozen(np.multiply(scaled, weight, out=scaled))


def find_signals(
    outline: Outline, fitted: FittedFactors, portfolio: PortfolioSums, extent: Extent
) -> Estimation[tuple[list[Signal], dict[str, Tariff]]]:
    """The signals that this panel offers, the claims first; and the tariffs of those that need their own."""
    if not (portfolio.mean > 0 and portfolio.varies):
        return [Signal(CLAIMS)], {}
    usual, scale = portfolio.weight / portfolio.observations, portfolio.mean * portfolio.weight / extent.claimed
    work = {"totals": measure_sizes(as_function(None), portfolio, extent), "rows": ask(partial(_survey, usual, scale))}
    sizes, found = (yield from together(work)).values()
    signals = [Signal(COUNT)] if outline.counts or outline.has_single_claims else []
    caps = dict(zip(_LEVELS, sizes.claims.quantiles(list(_LEVELS.values()), sizes.scale).tolist(), strict=True))
    rows, weights = found["sizes"].rows, usual * 2.0 ** (np.arange(-_STEPS, _STEPS + 1) / 2)
    largest = 2 * float(weights[rows > 0][-1])
    low, high = (
        Signal(name, caps[name], sizes.least_weight, x * portfolio.mean, largest) for name, x in _LEAST_CAPS.items()
    )
    if outline.has_single_claims:
        signals.append(Signal(EACH_CAPPED, float(found["claims"].quantiles([_LEVELS[EACH_CAPPED]], scale)[0])))
    signals += [low] * (not signals) + [high, replace(low, name=EXCESS)]
    curves = plan_curves(_SIZE, weights, rows, np.flatnonzero(rows)) if np.count_nonzero(rows) > 1 else []
    responses = partial(_responses, signals, outline.counts, portfolio.mean, usual)
    constant = usable_constant(portfolio) * portfolio.mean
    found = list(zip(signals, (yield from fitted.fit_tariffs(responses, len(signals), constant, curves)), strict=True))
    tariffs = {signal.name: own for signal, (own, _, _) in found if own.factors or own.index}
    shown = [_with_curve(signal, usual, effects) for signal, (_, effects, share) in found if share > 0]
    return [Signal(CLAIMS), *shown], tariffs


@dataclass(frozen=True, eq=False)
class _Count(Totals):
    rows: Array


def _sizes(usual: float, block: Block) -> Array:
    return np.clip(np.log2(block.weight / usual, dtype=np.float32) * 2 + (_STEPS + 0.5), 0, 2 * _STEPS).astype(np.int32)


def _survey(usual: float, scale: float, block: Block) -> Summaries:
    found = Summaries(sizes=_Count(np.bincount(_sizes(usual, block), minlength=2 * _STEPS + 1)))
    if (claims := block.single_claims) is not None:
        found["claims"] = LogHistogram.of(claims.sizes, np.ones(len(claims.sizes)), scale)
    return found


def _responses(
    signals: Sequence[Signal], counts: str | None, mean: float, usual: float, block: Block
) -> tuple[Block, Floats, list[Floats]]:
    sized = replace(block, factors={**block.factors, _SIZE: _sizes(usual, block)})
    parts = block.parts
    if parts is not None:  # these go with the number of claims, and the others with their amount
        sized = replace(
            sized, parts=parts.changed(count=parts.shares_of(parts.columns.get("listed", parts.columns["claims"])))
        )
    actuals = [sized.by_part(each.actual(block, counts), "claims" if each.caps_total else "count") for each in signals]
    return sized, block.by_part(frozen(block.weight * mean)), actuals


def _with_curve(signal: Signal, usual: float, curves: Sequence[Any]) -> Signal:
    heights = np.prod([curve.relativities[:-1] for curve in curves], axis=0)
    if not curves or np.ptp(heights) < 1e-3:
        return signal
    first, last = np.log2(curves[0].knots[[0, -1]] / usual).round(6)
    weights = usual * 2.0 ** np.arange(np.floor(first), np.ceil(last) + 1)
    return replace(signal, first=float(weights[0]), heights=frozen(np.interp(weights, curves[0].knots, heights)))
