"""A layered premium for unequal weights, estimated from the claims alone. Nothing here comes from the library.

It is not the library's rule: it has its own knots, constants and weights, and no ridge or tuning. So the two agree
only as far as both find the best premium of this kind. Claims and weights are by contract and period.
"""

import numpy as np
from scipy.optimize import nnls


def buhlmann_straub(claims, weights):
    """The constant K, and the premiums."""
    totals, mean = weights.sum(axis=1), claims.sum() / weights.sum()
    means = claims.sum(axis=1) / totals
    within = (weights * (claims / weights - means[:, None]) ** 2).sum() / (claims.size - len(claims))
    between = (totals @ (means - mean) ** 2 - (len(claims) - 1) * within) / (
        totals.sum() - totals @ totals / totals.sum()
    )
    constant = within / between
    return constant, (claims.sum(axis=1) + constant * mean) / (totals + constant)


def layered_premiums(claims, weights):
    """Regress each period on layers of the contract's others, with no negative coefficient, and balance."""
    mean = claims.sum() / weights.sum()
    expected, constant = weights * mean, buhlmann_straub(claims, weights)[0] * mean
    # Edges grow as the root of the expected claims, as Gisler and Reinhard's truncation point does.
    scaled = claims / np.sqrt(expected)
    edges = [0, *np.quantile(scaled[scaled > 0], [0.1, 0.5, 0.8, 0.95, 0.99]), np.inf]
    layers = np.diff(np.minimum(scaled[..., None], edges)) * np.sqrt(expected)[..., None]

    def features(sums, total):
        parts = [np.c_[sums, np.full(len(total), k)] / (total + k)[:, None] for k in constant * 5.0 ** np.arange(-2, 2)]
        return np.column_stack([*parts, np.ones(len(total))])

    sums, totals = layers.sum(axis=1), expected.sum(axis=1)
    others = features((sums[:, None] - layers).reshape(claims.size, -1), (totals[:, None] - expected).ravel())
    forecasts = np.ones(claims.size)
    for _ in range(3):
        # A square root of the cross products gives the same solution as all the rows, much sooner.
        table = np.c_[others, (claims / expected).ravel()] * np.sqrt(expected.ravel() / (forecasts + 0.3))[:, None]
        values, vectors = np.linalg.eigh(np.einsum("ri,rj->ij", table, table))
        root = (vectors * np.sqrt(np.maximum(values, 0))).T
        coefficients, _ = nnls(root[:, :-1], root[:, -1])
        forecasts = others @ coefficients
    factors = features(sums, totals) @ coefficients
    return factors * claims.sum() / (factors @ weights.sum(axis=1))
