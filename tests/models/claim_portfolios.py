"""Portfolios with single claims, and textbook semilinear credibility. Nothing here comes from the library."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import eigh


def draw_claims(contracts, seed, *, size_risk=0.0, skewed=False, weighted=False, gaps=False, periods=5, noise=1.3):
    """The panel, its single claims and the true premiums. `size_risk` spreads the contracts' mean log sizes."""
    random, shape = np.random.default_rng(seed), (contracts, periods)
    frequency = 0.3 * np.exp(random.normal(-0.6, 1.1, contracts)) if skewed else random.gamma(1.5, 0.2, contracts)
    centre = random.normal(7, size_risk, contracts)
    weights = np.ones(shape)
    if weighted:
        weights = np.exp(random.normal(0, 0.7, (contracts, 1))) * random.uniform(0.3, 1, shape)
    contract, period = np.indices(shape).reshape(2, -1)
    panel = pd.DataFrame({"contract": contract, "period": 2015 + period, "weight": weights.ravel()})
    if gaps:
        panel = panel[(random.random(len(panel)) < 0.7) | (period == contract % periods)].reset_index(drop=True)
    panel["count"] = random.poisson(frequency[panel["contract"]] * panel["weight"])
    row = np.repeat(np.arange(len(panel)), panel["count"])
    claims = panel.loc[row, ["contract", "period"]].reset_index(drop=True)
    claims["size"] = np.exp(random.normal(centre[claims["contract"]], noise))
    panel["claims"] = np.bincount(row, claims["size"], len(panel))
    return panel if weighted else panel.drop(columns="weight"), claims, frequency * np.exp(centre + noise**2 / 2)


def weights_of(panel):
    return panel["weight"].to_numpy() if "weight" in panel else np.ones(len(panel))


def sum_claims(panel, claims, function):
    """Σ function(size) for each row of the panel."""
    sums = function(claims["size"]).groupby([claims["contract"], claims["period"]]).sum()
    return sums.reindex(pd.MultiIndex.from_frame(panel[["contract", "period"]]), fill_value=0).to_numpy(float)


def histories(panel, values):
    """Each contract's weights, and its values[row, function]."""
    weights = weights_of(panel)
    return [(weights[rows], values[rows]) for _, rows in sorted(panel.groupby("contract").indices.items())]


def unbiased_structure(panel, values):
    found = histories(panel, values)
    totals = np.array([w.sum() for w, _ in found])
    means = np.array([w @ x / w.sum() for w, x in found])
    within = sum((x - m).T @ np.diag(w) @ (x - m) for (w, x), m in zip(found, means, strict=True))
    within /= len(panel) - len(found)
    gaps = means - totals @ means / totals.sum()
    between = gaps.T @ np.diag(totals) @ gaps - (len(found) - 1) * within
    return within, between / (totals.sum() - totals @ totals / totals.sum())


def without_negative_part(within, between):
    values, vectors = eigh(between, within)
    return within @ vectors @ np.diag(np.maximum(values, 0)) @ vectors.T @ within


def dense_projection(panel, values, means, within, between):
    """Premiums and errors from the covariance of every function in every period. Column 0 is the target."""
    premiums, errors = [], []
    for w, x in histories(panel, values):
        covariance = np.kron(np.diag(1 / w), within[1:, 1:]) + np.kron(np.ones((len(w), len(w))), between[1:, 1:])
        with_target = np.tile(between[0, 1:], len(w))
        coefficients = np.linalg.solve(covariance, with_target)
        premiums.append(means[0] + coefficients @ (x[:, 1:] - means[1:]).ravel())
        errors.append(between[0, 0] - coefficients @ with_target)
    return np.array(premiums), np.array(errors)


def least_squares_means(panel, values, within, between):
    """The generalised least squares estimate of the functions' means."""
    found = histories(panel, values)
    precisions = [np.linalg.inv(between + within / w.sum()) for w, _ in found]
    pulled = sum(p @ (w @ x) / w.sum() for p, (w, x) in zip(precisions, found, strict=True))
    return np.linalg.solve(sum(precisions), pulled)


def on_single_claims(fit):
    """The optimal fit as it would be, had the single claims forecast better than their counts."""
    return fit if fit.rated_on == "single claims" else replace(fit, _ratings=fit._ratings[::-1])
