"""The optimal premium's moments and prices in vectorised NumPy and scipy.sparse. Nothing comes from the library.

They are given the knots or edges, check and tune nothing, and take rows grouped by contract. The tuned ones also
count on histories of equal length, work in chunks that stay in the cache, and leave the large products to BLAS.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

CHUNK_CONTRACTS = 8000


class Hats:
    """The hat functions of a chunk, whose arrays have a row for each contract and a column for each period."""

    def __init__(self, ratio, knots):
        self.size, (contracts, periods) = len(knots), ratio.shape
        self.cell = np.searchsorted(knots[1:-1], ratio.ravel(), "right")
        self.right = (ratio.ravel() - knots[self.cell]) / np.diff(knots)[self.cell]
        self.values = np.column_stack([1 - self.right, self.right])
        self.columns = np.column_stack([self.cell, self.cell + 1]).ravel().astype(np.int32)
        self.bounds = np.arange(0, 2 * periods * contracts + 1, 2 * periods, dtype=np.int32)

    def by_contract(self):
        """Σ h over each contract's rows."""
        return sparse.csr_array((self.values.ravel(), self.columns, self.bounds), (len(self.bounds) - 1, self.size))

    def own_products(self, scale=None):
        """Σ scale × h hᵀ, which is tridiagonal."""
        scale = None if scale is None else scale.ravel()
        once = self.right if scale is None else scale * self.right
        zeroth, first, second = (np.bincount(self.cell, part, self.size) for part in (scale, once, once * self.right))
        both = (first - second)[:-1]
        return np.diag(zeroth - 2 * first + second + np.roll(second, 1)) + np.diag(both, 1) + np.diag(both, -1)


def chunks(frame, *names):
    periods = int(np.argmax(frame["contract"].to_numpy()[:1000] != frame["contract"].iloc[0]))
    columns = [frame[name].to_numpy().reshape(-1, periods) for name in names]
    for start in range(0, len(columns[0]), CHUNK_CONTRACTS):
        yield [column[start : start + CHUNK_CONTRACTS] for column in columns]


def sparse_unweighted(frame, knots):
    """G, P and r, and the premiums of the plain linear system."""
    same, products, kept = 0, 0, []
    for (claims,) in chunks(frame, "claims"):
        hats = Hats(claims, knots)
        kept.append(hats.by_contract())
        sums = kept[-1].toarray()
        same, products = same + hats.own_products(), products + sums.T @ sums
    f = np.linalg.solve(products, (products - same) / (claims.shape[1] - 1) @ knots)
    return np.concatenate([sums @ f for sums in kept])


def whole_array_unweighted(frame, knots):
    """The same as one would first write it: whole arrays, sparse throughout, for histories of any length."""
    ids, claims = frame["contract"].to_numpy(), frame["claims"].to_numpy()
    bounds = np.flatnonzero(np.concatenate([[True], ids[1:] != ids[:-1], [True]]))
    hats, lengths = Hats(claims[:, None], knots), np.diff(bounds)
    sums = sparse.csr_array((hats.values.ravel(), hats.columns, 2 * bounds), (len(lengths), len(knots)))
    share = 1 / (lengths - 1)
    pairs = (sums.T @ (sums * share[:, None])).toarray() - hats.own_products(np.repeat(share, lengths))
    same = hats.own_products()
    solved = np.array([np.linalg.solve(same + t * pairs, pairs @ knots) for t in range(lengths.max())])
    return (sums @ solved.T)[np.arange(len(lengths)), lengths - 1]


def layered_weighted(frame, edges, least_weight, collective, constants):
    """Regress each period on the layers of its contract's others, at each K and with no negative slope, and price."""
    normal, cross, kept, widths = 0, 0, [], np.diff([0, *edges, np.inf])[:, None, None]
    starts, constants = np.append(0, edges)[:, None, None], constants[:, None, None]
    for claims, weight in chunks(frame, "claims", "weight"):
        root, ones = np.sqrt(weight + least_weight), np.ones((weight.shape[1], 1))
        layers = np.concatenate([[-collective * weight], np.clip(claims - starts * root, 0, widths * root)])
        sums, totals, scale = layers @ ones, weight @ ones, np.sqrt(weight)
        features = ((scale / (constants + totals - weight))[:, None] * (sums - layers)).reshape(-1, weight.size)
        normal, cross = (
            normal + features @ features.T,
            cross + features @ ((claims - collective * weight) / scale).ravel(),
        )
        kept.append((sums[..., 0], totals[:, 0]))
    root = np.linalg.cholesky(normal + 1e-9 * np.diag(np.diag(normal)))
    slopes = nnls(root.T, np.linalg.solve(root, cross))[0].reshape(len(constants), -1)
    lifts = [(slopes @ sums / (constants[:, 0] + totals)).sum(axis=0) for sums, totals in kept]
    return collective + np.concatenate(lifts)
