"""The optimal premium's moments and prices in vectorised NumPy and scipy.sparse. Nothing comes from the library."""

import numpy as np
from scipy import sparse

FOLDS = 10


class Hats:
    """The hat functions of rows grouped by contract. Each fold has columns of its own, so one product sums all."""

    def __init__(self, frame, knots):
        ids, self.size = frame["contract"].to_numpy(), len(knots)
        self.weight = frame["weight"].to_numpy() if "weight" in frame else None
        self.ratio = frame["claims"].to_numpy() if self.weight is None else frame["claims"].to_numpy() / self.weight
        self.starts = np.flatnonzero(np.append(True, ids[1:] != ids[:-1]))
        self.lengths = np.diff(self.starts, append=len(ids))
        cell = np.searchsorted(knots[1:-1], self.ratio, "right").astype(np.int32)
        along = (self.ratio - knots[cell]) / np.diff(knots)[cell]
        cell += self.spread((ids[self.starts] % FOLDS * self.size).astype(np.int32))
        self.values, self.columns = np.column_stack([1 - along, along]), np.column_stack([cell, cell + 1]).ravel()
        self.by_row = self.matrix(self.values, np.arange(0, 2 * len(ids) + 1, 2, dtype=np.int32))

    def spread(self, by_contract):
        return np.repeat(by_contract, self.lengths)

    def add(self, by_row):
        return np.add.reduceat(by_row, self.starts)

    def matrix(self, values, bounds):
        return sparse.csr_array((values.ravel(), self.columns, bounds), (len(bounds) - 1, FOLDS * self.size))

    def by_contract(self, scale=None):
        """Σ scale × h over each contract's rows. Repeated columns are left for the products to add."""
        values = self.values if scale is None else self.values * scale[:, None]
        return self.matrix(values, (2 * np.append(self.starts, len(self.ratio))).astype(np.int32))

    def own_products(self, scale):
        """Σ scale × h hᵀ, which is tridiagonal."""
        left, right = self.values.T
        cell, size = self.columns[::2], FOLDS * self.size
        low, high, both = (np.bincount(cell, scale * part, size) for part in (left * left, right * right, left * right))
        return np.diag(low + np.roll(high, 1)) + np.diag(both[:-1], 1) + np.diag(both[:-1], -1)

    def over_folds(self, moment):
        blocks = moment.reshape((FOLDS, self.size) * moment.ndim)
        return blocks.sum(0) if moment.ndim == 1 else np.einsum("fifj->ij", blocks)


def sparse_unweighted(frame, knots):
    """G, P and r by fold, and the plain premiums. It is given the knots, tunes nothing, and takes equal lengths."""
    hats = Hats(frame, knots)
    periods, sums = hats.lengths[0], hats.by_contract()
    same = hats.over_folds(hats.own_products(1.0))
    pairs = (hats.over_folds((sums.T @ sums).toarray()) - same) / (periods - 1)
    f = np.linalg.solve(same + (periods - 1) * pairs, pairs @ knots)
    return sums @ np.tile(f, FOLDS)


def sparse_weighted(frame, knots, collective, constants):
    """The regression's moments by fold for each K, and the plain premiums for the first. It tunes nothing."""
    hats = Hats(frame, knots)
    weight, target = hats.weight, hats.ratio - collective
    totals, sums = hats.add(weight), hats.by_contract(weight)
    others, across = hats.spread(totals) - weight, sums.T.tocsr()
    curves = []
    for constant in constants:
        inverse = 1 / (constant + others)
        pull, aim = weight * inverse**2, weight * target * inverse
        half = (across @ hats.by_contract(weight * (hats.spread(hats.add(pull)) / 2 - pull))).toarray()
        normal = hats.over_folds(half + half.T + hats.own_products(pull * weight**2))
        cross = hats.over_folds(hats.by_row.T @ (weight * (hats.spread(hats.add(aim)) - aim)))
        curves.append(np.linalg.solve(normal, cross))
    return collective + sums @ np.tile(curves[0], FOLDS) / (constants[0] + totals)
