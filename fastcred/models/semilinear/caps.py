"""Choose the cap that leaves the least error, trying every candidate in one pass."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fastcred.core.block import Block
from fastcred.core.claims import single_claims_of
from fastcred.core.passes import Estimation
from fastcred.core.portfolio import PortfolioSums, average_weight
from fastcred.models.semilinear.moments import Centred, FunctionMoments, products
from fastcred.models.semilinear.structure import Components, clip_between, scale_of
from fastcred.models.shared.histogram import Histogram, Range, count_ratios, place_knots
from fastcred.models.shared.observables import Observable
from fastcred.support.arrays import Floats, frozen
from fastcred_kernels.covariances import sum_capped

_QUANTILES = 59


def choose_cap(
    observables: Sequence[Observable], counts: str | None, portfolio: PortfolioSums
) -> Estimation[tuple[Observable, ...]]:
    """The target and the functions, with the open cap set to the best for a contract of average weight."""
    place = next(place for place, part in enumerate(observables) if part.is_open_cap)
    capped, others = observables[place], [*observables[:place], *observables[place + 1 :]]
    extent = yield partial(_measure, capped, counts)
    cap = extent.greatest if np.isfinite(extent.greatest) else 0.0
    if extent.least < extent.greatest:
        caps = _rounded(place_knots((yield partial(_count, capped, counts, extent)), _QUANTILES))
        moments = yield partial(_sum_candidates, capped, others, counts, caps)
        fixed = range(len(others))
        gains = np.array([_gain(moments.select([*fixed, len(others) + k]), portfolio) for k in range(len(caps))])
        # Among caps that differ by rounding alone take the highest, so that row order cannot decide.
        cap = float(caps[gains >= gains.max() * (1 - 1e-9)][-1])
    chosen = replace(capped, definition=f"cap:{cap!r}".removesuffix(".0"))
    return (*observables[:place], chosen, *observables[place + 1 :])


def _rounded(caps: Floats) -> Floats:
    """With no more digits than tell neighbours apart, since a cap is a figure to quote. The ends stay exact."""
    gaps = np.diff(caps)
    decimals = 1 - np.floor(np.log10(np.minimum(gaps[:-1], gaps[1:]))).astype(int)
    return frozen([caps[0], *map(round, caps[1:-1].tolist(), decimals.tolist()), caps[-1]])


def _gain(moments: FunctionMoments, portfolio: PortfolioSums) -> float:
    within, between = moments.covariances(portfolio)
    scale = scale_of(portfolio)
    components = Components.of(within, clip_between(within, between, scale)[0], scale)
    return float(components.explained(np.array([average_weight(portfolio)]))[0])


def _measure(capped: Observable, counts: str | None, block: Block) -> Range:
    return Range.of(capped.arguments(block, counts))


def _count(capped: Observable, counts: str | None, extent: Range, block: Block) -> Histogram:
    return count_ratios(capped.arguments(block, counts), extent.least, extent.greatest)


def _sum_candidates(
    capped: Observable, others: Sequence[Observable], counts: str | None, caps: Floats, block: Block
) -> FunctionMoments:
    """The moments of the others and then of each cap. Those of two different caps are left at zero."""
    fixed, totals, first = Centred.of(others, counts, block), block.experience.weight, len(others)
    if capped.source == "claims":
        item_offsets, divisor = single_claims_of(block).offsets, block.weight
    else:
        item_offsets, divisor = frozen(np.arange(block.rows + 1)), frozen(np.ones(block.rows))
    means, squares, mixed = np.zeros((block.contracts, len(caps))), np.zeros(len(caps)), np.zeros((first, len(caps)))
    items = capped.arguments(block, counts)
    sum_capped(block.offsets, item_offsets, items, divisor, block.weight, caps, fixed.deviations, means, squares, mixed)
    within = np.block([[products(fixed.deviations, block.weight), mixed], [mixed.T, np.diag(squares)]])

    weight, origins = float(totals.sum()), means[totals.argmax()].copy()
    means -= origins
    with np.errstate(all="ignore"):
        centre, fixed_centre = (totals @ part / (weight or 1.0) for part in (means, fixed.means.T))
        means -= centre
        gaps = fixed.means - fixed_centre[:, None]
        mixed, squares = (gaps * totals) @ means, totals @ np.square(means, out=means)
    between = np.block([[products(gaps, totals), mixed], [mixed.T, np.diag(squares)]])
    centres = np.concatenate([fixed.origins + fixed_centre, origins + centre])
    return FunctionMoments(weight, centres, within, between, fixed.least_target)
