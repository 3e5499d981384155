"""Keep the quadrature's order when the density has a kink along x = y.

A piece's block on the diagonal is replaced by the exact integrals against its Lagrange polynomials, taken over
the two triangles on which the density is smooth. The matrix stays symmetric and semidefinite.
"""

import numpy as np
from numpy.polynomial import legendre

from fastcred.fredholm.density.mesh import ORDER, TO_SERIES, Mesh
from fastcred.fredholm.density.pdf import Pdf
from fastcred.support.arrays import Floats

_OUTER, _WEIGHTS = legendre.leggauss(ORDER + 8)
_INNER = (_OUTER[:, None] + 1) * (_OUTER + 1) / 2 - 1
_OUTER_BASIS = legendre.legvander(_OUTER, ORDER - 1) @ TO_SERIES.T * (_WEIGHTS * (_OUTER + 1) / 2)[:, None]
_INNER_BASIS = legendre.legvander(_INNER, ORDER - 1) @ TO_SERIES.T * _WEIGHTS[:, None]


def own_blocks(pdf: Pdf, mesh: Mesh) -> Floats:
    """By piece: its block of pdf(x, y) w(y)."""
    claims, weights = map(mesh.by_piece, mesh.rule())
    return pdf(claims.ravel(), claims.repeat(ORDER, axis=0)).reshape(-1, ORDER, ORDER) * weights[:, None, :]


def corrections(pdf: Pdf, mesh: Mesh, marginal: Floats, plain: Floats | None = None) -> tuple[Floats, Floats]:
    """By piece: what to add to its block, and the relative error left where nothing can be.

    `marginal` has the sums of the rows without these additions, and `plain` the blocks, if they are at hand.
    """
    weights = mesh.by_piece(mesh.rule()[1])
    plain = own_blocks(pdf, mesh) if plain is None else plain
    outer, outer_slopes = mesh.chart.claims(mesh.places(_OUTER))
    inner, inner_slopes = mesh.chart.claims(mesh.places(_INNER.ravel()).reshape(-1, len(_OUTER)))
    values = (pdf(outer.ravel(), inner) * inner_slopes * outer_slopes.reshape(-1, 1)).reshape(-1, *_INNER.shape)
    lower = _OUTER_BASIS.T @ (values.transpose(1, 0, 2) @ _INNER_BASIS).transpose(1, 0, 2)
    exact = (lower + lower.transpose(0, 2, 1)) * (mesh.widths[:, None, None] / 2) ** 2
    changes = exact / weights[:, :, None] - plain
    moved, sums = np.abs(changes.sum(axis=2)), mesh.by_piece(marginal)
    # A smooth piece needs none, and on one that is far from resolved the polynomials would do harm.
    wanted = (moved > 1e-13 * sums).any(axis=1) & (np.abs(changes).sum(axis=2) < 0.3 * sums).all(axis=1)
    left = (moved / (sums + moved + 1e-300)).max(axis=1)
    return changes * wanted[:, None, None], left * ~wanted
