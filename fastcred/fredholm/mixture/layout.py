"""Each class's distribution of claims, as probabilities at points: 16 in each smooth piece, and one at each atom."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy.special import ndtr

from fastcred.fredholm.density.mesh import NODES, ORDER, WEIGHTS, nodes_of, roughness
from fastcred.fredholm.distributions import ByClass
from fastcred.fredholm.memory import check_memory
from fastcred.support.arrays import Array, Floats, offsets_of
from fastcred.support.errors import DataError

#: A function of the claim that the pieces must follow too, such as the target.
Shape = Callable[[Floats], Floats]

_SAMPLED = -np.cos(np.pi * np.arange(ORDER + 1) / ORDER)
#: A distribution function at `_SAMPLED`, times this, gives the probability that each node stands for.
_TO_MASSES = (
    legendre.legvander(NODES, ORDER - 1) @ legendre.legder(np.linalg.inv(legendre.legvander(_SAMPLED, ORDER)))
).T * WEIGHTS
_SCORES = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15])
_MOST_PIECES, _MOST_CELLS = 3000, 1 << 20


@dataclass(frozen=True, eq=False)
class Layout:
    """Probabilities are by class and by number of claims. One entry serves all numbers, unless they are observed."""

    edges: Floats
    #: Then by piece and node.
    masses: Floats
    atoms: Floats
    chances: Floats
    #: How many points it was worked out on, if that is more than it has.
    lattice: int = 0

    @classmethod
    def of_atoms(cls, atoms: Floats, chances: Floats) -> "Layout":
        return cls(np.empty(0), np.empty((*chances.shape[:2], 0, ORDER)), atoms, chances)

    @cached_property
    def claims(self) -> Floats:
        """At the nodes, and then at the atoms."""
        return np.r_[nodes_of(self.edges[:-1], self.edges[1:]).ravel(), self.atoms]

    @cached_property
    def probabilities(self) -> Floats:
        """By class, number of claims and point."""
        return np.concatenate([self.masses.reshape(*self.masses.shape[:2], -1), self.chances], axis=2)

    def by_piece(self, values: Floats, reduce: Callable[..., Floats]) -> Floats:
        """Reduce the last axis from one entry a point to one for each piece, followed by one for each atom."""
        nodes = len(self.claims) - len(self.atoms)
        pieces = values[..., :nodes].reshape(*values.shape[:-1], nodes // ORDER, ORDER)
        return np.concatenate([reduce(pieces, axis=-1), values[..., nodes:]], axis=-1)


def divided(edges: Floats, parts: Array) -> Floats:
    """Each piece cut into its number of equal parts."""
    offsets = offsets_of(parts)
    return np.unique(np.interp(np.arange(offsets[-1] + 1), offsets, edges))


def rough_pieces(
    shares: Floats, masses: Floats, nodes: Floats, shapes: Sequence[Shape], goal: float, noise: Floats | float = 0.0
) -> Array:
    """Those on which the classes' densities or the shapes are no polynomials, where that matters."""
    densities = masses / WEIGHTS
    marginal, own = np.tensordot(shares, densities, 1), shares @ roughness(densities)
    mass, beyond_noise = marginal @ WEIGHTS, own > noise * marginal.max(axis=1)
    rough = (own > goal * marginal.min(axis=1)) & beyond_noise & (mass > 1e-14)
    with np.errstate(all="ignore"):
        for values in (np.nan_to_num(shape(nodes.ravel()).reshape(nodes.shape)) for shape in shapes):
            largest, squares = np.abs(values).max(axis=1), (marginal * values**2 @ WEIGHTS).sum()
            rough |= (own * largest**2 > goal * squares) & beyond_noise
            rough |= (roughness(values) > goal * (largest + np.sqrt(squares)) + noise * largest) & (mass > 1e-14)
    return rough


def lay_out(
    claims: ByClass, limit: float, shapes: Sequence[Shape], marks: Floats, goal: float, nodes: int = 0
) -> Layout:
    """Of claims up to the limit. Only the distribution function is asked, so atoms and jumps may lie anywhere."""
    if claims.discrete:
        values, chances = claims.at_values()
        if values[-1] >= limit:
            within = values < limit
            values, chances = np.r_[values[within], limit], np.c_[chances[:, within], _beyond(chances, within)]
        return Layout.of_atoms(values, chances[:, None])
    capped, tails = _Capped(claims, limit), ndtr(-_SCORES)
    edges = np.unique(np.r_[capped.quantiles(np.r_[tails, -tails[1:]]), limit if limit < np.inf else []])
    if 0 < edges[0] < 1e-3 * edges[len(edges) // 2]:
        edges = np.r_[0, edges]
    # A cdf that is worked out as 1 − something has no digits left in its far lower tail, so one piece covers that.
    below = capped.tails(edges)[0]
    blurred = (below * 2.0**53 % 1 == 0).all(axis=0) & (claims.shares @ below < 1e-8)
    edges = np.r_[edges[0], edges[1:][~blurred[1:]]]
    edges = np.union1d(edges, marks[(marks > edges[0]) & (marks < edges[-1])])
    for _ in range(60):
        edges = edges[np.diff(edges, append=np.inf) > 1e-11 * np.abs(edges)]
        layout, noise = capped.on(edges)
        lows, highs, sizes = edges[:-1], edges[1:], np.maximum(np.abs(edges[:-1]), np.abs(edges[1:]))
        rough = rough_pieces(claims.shares, layout.masses[:, 0], nodes_of(lows, highs), shapes, goal, noise)
        rough &= highs - lows > 1e-9 * sizes
        if not rough.any() or len(edges) > min(_MOST_PIECES, _MOST_CELLS / ORDER / len(claims.shares)):
            break
        lows, highs, sizes = lows[rough], highs[rough], sizes[rough]
        # A piece that spans many orders of size is cut on a logarithmic scale.
        wide = (lows * highs > 0) & (highs - lows > 0.75 * sizes)
        spans = np.geomspace(lows[wide], highs[wide], 9)
        cuts = [nodes_of(lows[~wide], highs[~wide], np.array([-0.5, 0, 0.5])), *spans[1:-1]]
        if (narrow := highs - lows < 1e-5 * sizes).any():  # the median of such a piece lies on its atom, if it has one
            cuts.append(capped.medians(lows[narrow], highs[narrow]))
        edges = np.union1d(edges, np.concatenate([each.ravel() for each in cuts]))
    if nodes > len(layout.claims) and len(edges) > 1:
        check_memory(12 * nodes * len(claims.shares), f"A mesh of {nodes:,} nodes", "Give fewer, or leave them out.")
        parts = np.where(np.diff(edges) > 1e-4 * np.abs(edges[1:]), 1, 0)
        layout = capped.on(divided(edges, 1 + parts * (nodes // (ORDER * max(parts.sum(), 1)))))[0]
    return layout


def _beyond(chances: Floats, within: Array) -> Floats:
    listed, left = chances[:, ~within].sum(axis=1), 1 - chances[:, within].sum(axis=1)
    return np.where(left > listed + 1e-13, left, listed)


@dataclass(frozen=True)
class _Capped:
    claims: ByClass
    limit: float

    def tails(self, points: Floats) -> tuple[Floats, Floats]:
        """By class: the probabilities at or below each point, and above it."""
        flat, shape = points.ravel(), (-1, *points.shape)
        below = np.where(flat < self.limit, self.claims("cdf", flat), 1)
        return below.reshape(shape), np.where(flat < self.limit, self.claims("sf", flat), 0).reshape(shape)

    def between(self, points: Floats) -> tuple[Floats, Floats]:
        """By class: the probability from the first point of each row to each of its points, and its rounding error."""
        below, above = self.tails(points)
        lower = below[..., -1:] < above[..., :1]
        # A tail that was found as 1 − the other has no more digits than 1.
        tail = np.where(lower, below, above)
        size = np.maximum(tail.max(axis=-1), (tail * 2.0**53 % 1 == 0).all(axis=-1) & tail.any(axis=-1))
        return np.where(lower, below - below[..., :1], above[..., :1] - above), 1e-16 * size

    def quantiles(self, tails: Floats) -> Floats:
        """The least claims with these probabilities at or below them. A negative number gives that above them."""
        # Floats rise with their bits, so halving those finds a claim of any size, and lands exactly on an atom.
        highs = np.full(len(tails), 1e100).view(np.int64)
        lows, lower = -highs, tails > 0
        for _ in range(64):
            middles = (lows >> 1) + (highs >> 1) + ((lows | highs) & 1)
            claims, reached = np.copysign(np.abs(middles).view(np.float64), middles), np.empty(len(tails), bool)
            for side, method, sign in ((lower, "cdf", 1), (~lower, "sf", -1)):
                if side.any():
                    reached[side] = sign * self.claims.shares @ self.claims(method, claims[side]) >= tails[side]
            lows, highs = np.where(reached, lows, middles), np.where(reached, middles, highs)
        found = np.minimum(np.copysign(np.abs(highs).view(np.float64), highs), self.limit)
        return np.where(np.abs(found) < 1e-250, 0, found)[np.abs(found) < 1e100]

    def medians(self, lows: Floats, highs: Floats) -> Floats:
        below, above = (self.claims.shares @ tail.mean(axis=2) for tail in self.tails(np.c_[lows, highs]))
        return self.quantiles(np.where(below < above, below, -above))

    def on(self, edges: Floats) -> tuple[Layout, Floats]:
        """Also, by piece, the relative error that rounding excuses."""
        shares, near = self.claims.shares, 1e-10 * np.abs(edges) + 1e-200
        around = self.between(np.c_[edges - near, np.nextafter(edges, -np.inf), edges, edges + near])[0]
        jumps = around[..., 2] - around[..., 1]
        atom = (shares @ jumps > shares @ around[..., 3] / 2) & (shares @ jumps > 1e-14 * (edges < self.limit))
        points = nodes_of(edges[:-1], edges[1:], _SAMPLED)
        points[:, -1] = np.where(atom, np.nextafter(edges, -np.inf), edges)[1:]
        sums, rounding = self.between(points)
        if (sums < -1e-9).any():
            raise DataError(f"The cdf of the {self.claims.name} distribution falls somewhere. Correct it.")
        masses, totals = (sums @ _TO_MASSES).clip(0), sums[..., -1].clip(0)
        masses *= (totals / masses.sum(axis=2).clip(1e-300))[..., None]
        noise = shares @ rounding / (shares @ totals + 1e-300) + 1e-16 * np.abs(edges[1:]) / np.diff(edges)
        return Layout(edges, masses[:, None], edges[atom], jumps[:, None, atom].clip(0)), 1e3 * noise
