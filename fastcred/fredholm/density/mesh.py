"""Gauss-Legendre quadrature in pieces."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from fastcred.fredholm.density.chart import Chart
from fastcred.support.arrays import Array, Floats, offsets_of

ORDER = 16
NODES, WEIGHTS = legendre.leggauss(ORDER)
#: Heights at the nodes, times this, give the Legendre series through them.
TO_SERIES = np.linalg.inv(legendre.legvander(NODES, ORDER - 1)).T
#: A piece this narrow holds a jump, and is split no further.
NARROWEST = 1e-12


@dataclass(frozen=True, eq=False)
class Mesh:
    chart: Chart
    edges: Floats
    #: Whether a last node stands for the claim 0 itself, with a weight of 1.
    atom: bool

    @property
    def pieces(self) -> int:
        return len(self.edges) - 1

    @property
    def size(self) -> int:
        return ORDER * self.pieces + self.atom

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self.edges)

    def places(self, local: Floats = NODES) -> Floats:
        """A row for each piece, at these points of [−1, 1]."""
        return nodes_of(self.edges[:-1], self.edges[1:], local)

    def rule(self) -> tuple[Floats, Floats]:
        """The claims at the nodes, and their weights."""
        claims, slopes = self.chart.claims(self.places())
        claims, weights = claims.ravel(), (slopes * self.widths[:, None] * (WEIGHTS / 2)).ravel()
        return (np.r_[claims, 0.0], np.r_[weights, 1.0]) if self.atom else (claims, weights)

    def by_piece(self, heights: Array) -> Array:
        """Heights at the nodes, with a row for each piece and without the atom."""
        return heights[..., : ORDER * self.pieces].reshape(*heights.shape[:-1], self.pieces, ORDER)

    def owners(self, finer: "Mesh") -> Array:
        """The piece that holds each piece of a mesh that was divided from this one."""
        return np.searchsorted(self.edges, finer.edges[:-1], "right") - 1

    def by_node(self, values: Array, at_atom: float) -> Array:
        """A value for each piece, repeated for its nodes."""
        return np.append(values.repeat(ORDER), np.full(int(self.atom), at_atom, values.dtype))

    def part(self, start: int, stop: int) -> "Mesh":
        return Mesh(self.chart, self.edges[start : stop + 1], self.atom and stop >= self.pieces)

    def divided(self, parts: Array) -> "Mesh":
        """Each piece cut into its number of equal parts."""
        offsets = offsets_of(parts)
        return Mesh(self.chart, np.interp(np.arange(offsets[-1] + 1), offsets, self.edges), self.atom)

    def refined(self, nodes: int = 0) -> "Mesh":
        """With at least these nodes, and at least twice as fine, so that the two solutions check each other."""
        wide = self.widths > 1e4 * NARROWEST
        count = int(wide.sum())
        pieces = max(-(-nodes // ORDER) - (self.pieces - count), 2 * count)
        parts = np.ones(self.pieces, int)
        parts[wide] = np.diff(np.arange(count + 1) * pieces // count)
        return self.divided(parts)


def nodes_of(lows: Floats, highs: Floats, local: Floats = NODES) -> Floats:
    """A row for each piece, at these points of [−1, 1]."""
    return lows[:, None] + (highs - lows)[:, None] * ((local + 1) / 2)


def roughness(heights: Floats) -> Floats:
    """By piece: the last terms of the series, which are about the error of its polynomial."""
    return np.abs(heights @ TO_SERIES[:, -2:]).max(axis=-1)
