"""The optimal premium's moments and prices in vectorised NumPy and scipy.sparse. Nothing comes from the library.

They are given the knots, check and tune nothing, and take rows grouped by contract. The tuned ones also count on
histories of equal length, work in chunks that stay in the cache, and leave the large products to BLAS.
"""

import numpy as np
from scipy import sparse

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

    def by_contract(self, scale=None):
        """Σ scale × h over each contract's rows."""
        values = self.values if scale is None else self.values * scale.reshape(-1, 1)
        return sparse.csr_array((values.ravel(), self.columns, self.bounds), (len(self.bounds) - 1, self.size))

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


def sparse_weighted(frame, knots, collective, constants):
    """The regression's moments for each K, and the plain premiums for the first."""
    normal, cross, kept = np.zeros((len(constants), len(knots), len(knots))), np.zeros((len(constants), len(knots))), []
    for claims, weight in chunks(frame, "claims", "weight"):
        hats, ones = Hats(claims / weight, knots), np.ones((weight.shape[1], 1))
        totals, by_contract, excess = weight @ ones, hats.by_contract(weight), claims - collective * weight
        sums, others, squares = by_contract.toarray(), totals - weight, weight * weight
        by_row = sparse.csc_array((by_contract.data, hats.columns, np.arange(0, 2 * weight.size + 1, 2, np.int32)))
        by_row.resize(len(knots), weight.size)
        kept.append((by_contract, totals[:, 0]))
        for lane, constant in enumerate(constants):
            inverse = 1 / (constant + others)
            pull, aim = weight * inverse * inverse, excess * inverse
            half = hats.by_contract(weight * (pull @ ones / 2 - pull)).T @ sums
            normal[lane] += half + half.T + hats.own_products(pull * squares)
            cross[lane] += by_row @ (aim @ ones - aim).ravel()
    curve = np.linalg.solve(normal[0], cross[0])
    return collective + np.concatenate([sums @ curve / (constants[0] + totals) for sums, totals in kept])
