"""Estimate the variance at each level, from the contracts up."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fastcred.core.passes import Estimation
from fastcred.models.buhlmann_straub import credibility_constant, iterate_variance
from fastcred.models.hierarchical.contracts import Contracts
from fastcred.models.shared.group_sums import GroupSums, Members, tally
from fastcred.models.shared.labels import no_variance
from fastcred.models.shared.portfolio import Given
from fastcred.support.arrays import Array
from fastcred.support.errors import Note

_ROUNDING = 1e-12
Weigh = Callable[[float], Estimation[GroupSums]]


@dataclass(frozen=True, eq=False)
class Tier:
    """The contracts, or the nodes of one level, as children of the level above."""

    variance: float
    #: The covariance of the target with the function, over the variance of the function.
    slope: float
    #: A child's credibility is its weight over its weight plus this.
    constant: float
    #: By parent. Children weigh their credibility or, where the variance is zero, their own weight.
    parents: GroupSums
    notes: tuple[str, ...]


def estimate_tiers(
    contracts: Contracts,
    parents: Sequence[Array],
    names: Sequence[str],
    method: str,
    given: Given,
    level_variances: Mapping[str, float],
) -> Estimation[list[Tier]]:
    """A tier for each level, outermost first, and a last for the contracts. `parents` gives each node's."""
    known = [*map(level_variances.get, names), given.between_variance]
    climb = partial(_estimate_upwards, contracts, parents, names, given, known)
    if method != "iterative":
        return (yield from climb(method, None))
    # Iteration starts from Ohlsson's estimates, so one that is zero stays zero.
    return (yield from climb(method, (yield from climb("ohlsson", None))))


def _estimate_upwards(
    contracts: Contracts,
    parents: Sequence[Array],
    names: Sequence[str],
    given: Given,
    known: Sequence[float | None],
    method: str,
    start: list[Tier] | None,
) -> Estimation[list[Tier]]:
    # The noise of a tier is the variance of the nearest tier below it that has one.
    noise_variance, varies = given._within(contracts.rated), contracts.rated.varies
    plain, tiers = contracts.plain, list[Tier]()
    weigh: Weigh = contracts.weigh
    for depth in range(len(parents), -1, -1):
        centre = None if depth else given.collective_mean
        about, variance, notes = _about(centre, plain), known[depth], tuple[str, ...]()
        if variance is None and start is not None and start[depth].variance == 0:
            variance, notes = 0.0, start[depth].notes
        elif variance is None:
            what = "contracts" if depth == len(parents) else f"the labels of {names[depth]!r}"
            variance, notes = _by_moments(about, noise_variance, method, what, varies or centre is not None)
            if variance > 0 and method == "iterative":
                chance_share = noise_variance * about.freedom / float(about.squares.sum())
                variance, notes = yield from iterate_variance(
                    partial(_next_variance, weigh, centre, noise_variance), variance, chance_share
                )
        constant = credibility_constant(noise_variance, variance)
        sums = (yield from weigh(constant)) if variance > 0 else plain
        slope = 1.0
        if contracts.reading.paired:
            basis = sums if method == "iterative" else plain
            slope = _covariance(basis, noise_variance, method) / variance if variance > 0 else 0.0
        tiers.insert(0, Tier(variance, slope, constant, sums, notes))
        if depth:
            members = _as_members(sums, parents[depth - 1], slope * variance)
            centres = contracts.rated.mean, contracts.forecast.mean
            plain, weigh = _sum_nodes(members, centres, math.inf), partial(_weigh_nodes, members, centres)
            noise_variance = variance or noise_variance
    return tiers


def _about(mean: float | None, sums: GroupSums) -> GroupSums:
    """The sums about a known mean, which counts as one more member, of endless weight."""
    if mean is None:
        return sums
    squares = sums.squares + sums.weight * (sums.mean - mean) ** 2
    return sums._replace(members=sums.members + 1, pairs=sums.weight**2 / 2, squares=squares)


def _by_moments(
    sums: GroupSums, noise_variance: float, method: str, what: str, varies: bool
) -> tuple[float, tuple[str, ...]]:
    if sums.freedom == 0:
        return 0.0, (
            Note(
                "idle-level",
                f"The variance between {what} cannot be estimated, since no two with data share a parent. "
                "It is taken as zero, which leaves that level out. Check that the levels are listed outermost first.",
            ),
        )
    excess, spread = _excess(sums.squares, sums.members - 1, noise_variance), sums.spread
    pooled = float(_excess(sums.squares.sum(), sums.freedom, noise_variance) / spread.sum()) if varies else 0.0
    variance = _average_over_parents(excess, spread, excess > 0) if method == "buhlmann-gisler" and varies else pooled
    if variance > 0:
        return variance, ()
    return 0.0, (no_variance(what, pooled, "They get zero credibility, and the premium of the level above."),)


def _excess(squares: Array, freedom: Array | float, noise_variance: float) -> Array:
    """The squares beyond what chance explains. Claim counts can tie exactly, and rounding must not break the tie."""
    excess = squares - freedom * noise_variance
    return excess * (np.abs(excess) > _ROUNDING * squares)


def _average_over_parents(excess: Array, spread: Array, counted: Array) -> float:
    """Bühlmann and Gisler's average over parents. As in R's actuar, one with an only child counts as zero."""
    return float((excess * counted / np.where(spread > 0, spread, np.inf)).mean())


def _covariance(sums: GroupSums, noise_variance: float, method: str) -> float:
    """The same estimator for the covariance of target and function, so that equal functions give a slope of 1."""
    excess = sums.products - (sums.noise - sums.squared_noise / sums.weight) * (sums.members > 1)
    if method == "buhlmann-gisler":
        return _average_over_parents(excess, sums.spread, _excess(sums.squares, sums.members - 1, noise_variance) > 0)
    return float(excess.sum() / sums.spread.sum())


def _next_variance(weigh: Weigh, centre: float | None, noise_variance: float, variance: float) -> Estimation[float]:
    sums = _about(centre, (yield from weigh(noise_variance / variance)))
    return float(sums.squares.sum()) / sums.freedom


def _as_members(sums: GroupSums, parent: Array, covariance: float) -> Members:
    if not len(sums.target_mean):
        return Members(parent, sums.weight, sums.mean)
    # The weights suit the function and not the target, so this noise is no constant over the weight.
    noise = covariance * (1 - sums.spread / sums.weight) + sums.squared_noise / sums.weight**2
    return Members(parent, sums.weight, sums.mean, sums.target_mean, noise)


def _sum_nodes(members: Members, centres: tuple[float, float], constant: float) -> GroupSums:
    return tally(members, int(members.group.max()) + 1, constant, centres).sums()[1]


def _weigh_nodes(members: Members, centres: tuple[float, float], constant: float) -> Estimation[GroupSums]:
    yield from ()  # nodes are at hand, and need no pass
    return _sum_nodes(members, centres, constant)
