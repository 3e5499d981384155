"""Integrate a density against functions of its second claim, at every node, without holding its matrix."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from fastcred.fredholm.density.kinks import corrections, own_blocks
from fastcred.fredholm.density.mesh import NODES, ORDER, TO_SERIES, Mesh
from fastcred.fredholm.density.pdf import Pdf
from fastcred.support.arrays import Array, Floats, offsets_of
from fastcred.support.threads import map_threads, thread_count

_TILE = 256
_PIECES_AT_ONCE = 256
#: Heights at a piece's nodes, times this, give the heights at the nodes of its two halves.
_TO_HALVES = TO_SERIES @ legendre.legvander(np.r_[NODES - 1, NODES + 1] / 2, ORDER - 1).T


class Products(NamedTuple):
    mesh: Mesh
    #: Each row v becomes ∫ pdf(x, y) v(y) dy at the nodes x.
    integrate: Callable[[Floats], Floats]
    #: That of a row of ones.
    marginal: Floats


def direct_products(pdf: Pdf, mesh: Mesh) -> Products:
    """Each product calls the density at every pair of nodes."""
    claims, weights = mesh.rule()
    marginal = _multiply(pdf, claims, weights[None])[0]
    changes = corrections(pdf, mesh, marginal)[0]
    marginal[: ORDER * mesh.pieces] += changes.sum(axis=2).ravel()

    def integrate(vectors: Floats) -> Floats:
        products = _multiply(pdf, claims, vectors * weights)
        products[:, : ORDER * mesh.pieces] += _by_blocks(changes, mesh.by_piece(vectors)).reshape(len(vectors), -1)
        return products

    return Products(mesh, integrate, marginal)


class _Halving(NamedTuple):
    """One step from a mesh to the next finer."""

    #: The pieces that are halved, and where each piece's first part lies in the finer mesh.
    halved: Array
    firsts: Array
    #: For each piece that is halved: the density of the places, from its left half (rows) to its right.
    across: Floats

    def up(self, masses: Floats) -> tuple[Floats, Floats]:
        """The masses moved to the coarser nodes, and what each half gets from the other."""
        lefts = self.firsts[self.halved]
        left, right = masses[:, lefts], masses[:, lefts + 1]
        coarse = masses[:, self.firsts]
        coarse[:, self.halved] = left @ _TO_HALVES[:, :ORDER].T + right @ _TO_HALVES[:, ORDER:].T
        mutual = _by_blocks(self.across, right), _by_blocks(self.across.transpose(0, 2, 1), left)
        return coarse, np.concatenate(mutual, axis=2)

    def down(self, sums: Floats, mutual: Floats) -> Floats:
        fine, lefts = np.empty((len(sums), len(self.firsts) + len(self.halved), ORDER)), self.firsts[self.halved]
        fine[:, self.firsts] = sums
        mutual += sums[:, self.halved] @ _TO_HALVES
        fine[:, lefts], fine[:, lefts + 1] = mutual[..., :ORDER], mutual[..., ORDER:]
        return fine


def nested_products(pdf: Pdf, base: Mesh, divisible: Array, nodes: int) -> Products:
    """On `base` with its `divisible` pieces halved until there are `nodes`, in time that is linear in them.

    A kink along x = y leaves the density smooth between any two different pieces. So two pieces meet on the coarsest
    mesh that parts them, and polynomials carry the result to their finer nodes. That fails for a kink elsewhere,
    so the caller must check the answer.
    """
    mesh, halvings = base, list[_Halving]()
    while mesh.size < nodes:
        halved = np.flatnonzero(divisible)[: -((mesh.size - nodes) // ORDER)]
        parts = np.ones(mesh.pieces, int)
        parts[halved] = 2
        mesh, divisible, firsts = mesh.divided(parts), divisible.repeat(parts), offsets_of(parts)[:-1]
        halvings.append(_Halving(halved, firsts, _blocks(pdf, mesh, firsts[halved], 1)))
    own_at_base = _blocks(pdf, base, np.arange(base.pieces), 0)
    base_claims, weights, size = base.rule()[0], mesh.rule()[1], ORDER * mesh.pieces
    base_slopes, slopes = (np.append(on.chart.claims(on.places())[1], [1.0] * on.atom) for on in (base, mesh))

    def from_other_pieces(vectors: Floats) -> Floats:
        # Densities of the place are what the mesh resolves, so the slopes go with the density and not the weights.
        whole = vectors * (weights / slopes)
        masses, mutuals = mesh.by_piece(whole), []
        for halving in reversed(halvings):
            masses, mutual = halving.up(masses)
            mutuals.append(mutual)
        at_base = np.column_stack([masses.reshape(len(whole), -1), whole[:, size:]])
        at_base = _multiply(pdf, base_claims, at_base * base_slopes) * base_slopes
        sums = base.by_piece(at_base) - _by_blocks(own_at_base, masses)
        for halving in halvings:
            sums = halving.down(sums, mutuals.pop())
        return np.column_stack([sums.reshape(len(whole), -1), at_base[:, ORDER * base.pieces :]]) / slopes

    marginal, own = from_other_pieces(np.ones((1, mesh.size)))[0], np.empty((mesh.pieces, ORDER, ORDER))

    def fill(start: int) -> None:
        part = mesh.part(start, start + _PIECES_AT_ONCE)
        blocks, rows = own[start : start + part.pieces], marginal[ORDER * start : ORDER * (start + part.pieces)]
        blocks[:] = own_blocks(pdf, part)
        blocks += corrections(pdf, part, rows + blocks.sum(axis=2).ravel(), blocks)[0]
        rows += blocks.sum(axis=2).ravel()

    map_threads(fill, range(0, mesh.pieces, _PIECES_AT_ONCE))

    def integrate(vectors: Floats) -> Floats:
        products = from_other_pieces(vectors)
        products[:, :size] += _by_blocks(own, mesh.by_piece(vectors)).reshape(len(vectors), -1)
        return products

    return Products(mesh, integrate, marginal)


def _blocks(pdf: Pdf, mesh: Mesh, pieces: Array, step: int) -> Floats:
    """The density of the places, between each of these pieces and the one `step` further on."""
    blocks, widths = np.empty((len(pieces), ORDER, ORDER)), mesh.widths

    def fill(start: int) -> None:
        own, out = pieces[start : start + _PIECES_AT_ONCE], blocks[start : start + _PIECES_AT_ONCE]
        (x, x_slopes), (y, y_slopes) = (
            mesh.chart.claims(mesh.edges[at, None] + widths[at, None] * ((NODES + 1) / 2)) for at in (own, own + step)
        )
        np.multiply(pdf(x.ravel(), y.repeat(ORDER, axis=0)).reshape(out.shape), x_slopes[:, :, None], out=out)
        out *= y_slopes[:, None, :]

    map_threads(fill, range(0, len(pieces), _PIECES_AT_ONCE))
    return blocks


def _by_blocks(blocks: Floats, vectors: Floats) -> Floats:
    return (blocks @ vectors.transpose(1, 2, 0)).transpose(2, 0, 1)


def _multiply(pdf: Pdf, claims: Floats, vectors: Floats) -> Floats:
    """The matrix of densities times each row, from the tiles of its lower half."""
    starts = range(0, len(claims), _TILE)

    def share(own: range) -> Floats:
        products = np.zeros(vectors.shape)
        for start in own:
            rows = slice(start, start + _TILE)
            products[:, rows] += vectors[:, rows] @ pdf(claims[rows], claims[rows])
            for left in range(0, start, 2 * _TILE):
                columns = slice(left, min(left + 2 * _TILE, start))
                tile = pdf(claims[rows], claims[columns])
                products[:, rows] += vectors[:, columns] @ tile.T
                products[:, columns] += vectors[:, rows] @ tile
        return products

    threads = min(thread_count(), len(starts))
    return np.sum(map_threads(share, [starts[thread::threads] for thread in range(threads)]), axis=0)
