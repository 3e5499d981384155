"""Test portfolios and textbook formulas. Nothing here comes from the library."""

import numpy as np
import pandas as pd


def draw(name, contracts, seed, periods=5):
    """Claims, weights (or None) and true premiums, by contract and period."""
    random, shape, weights = np.random.default_rng(seed), (contracts, periods), None
    if name == "poisson-gamma":
        truth = random.gamma(1.2, 0.2 / 1.2, contracts)
        claims = random.poisson(truth[:, None], shape)
    elif name == "normal":
        truth = random.normal(100, 10, contracts)
        claims = random.normal(truth[:, None], 25, shape)
    elif name == "poisson-lognormal":
        truth = 0.2 * np.exp(random.normal(-0.6, 1.2**0.5, contracts))
        claims = random.poisson(truth[:, None], shape)
    elif name == "lognormal":
        risk = random.normal(0, 0.5, contracts)
        truth, claims = np.exp(risk + 0.72), np.exp(random.normal(risk[:, None], 1.2, shape))
    else:
        frequency = random.gamma(1.5, 0.2, contracts)
        if name == "weighted compound":
            weights = np.exp(random.normal(0, 0.7, (contracts, 1))) * random.uniform(0.3, 1, shape)
        counts = random.poisson(frequency[:, None] * (1 if weights is None else weights), shape)
        running = np.append(0, np.cumsum(np.exp(random.normal(7, 1.3, counts.sum()))))
        claims = np.diff(running[np.append(0, counts.cumsum())]).reshape(shape)
        truth = frequency * np.exp(7 + 1.3**2 / 2)
    return claims.astype(float), weights, truth


def long_frame(claims, weights=None):
    contracts, periods = claims.shape
    frame = pd.DataFrame(
        {
            "contract": np.repeat(np.arange(contracts), periods),
            "period": np.tile(np.arange(2015, 2015 + periods), contracts),
            "claims": claims.ravel(),
        }
    )
    return frame if weights is None else frame.assign(weight=weights.ravel())


def ragged(name="weighted compound", contracts=600, seed=0, periods=6):
    """A long frame with gaps and histories of unequal length. The cap keeps the between variance positive."""
    claims, weights, _ = draw(name, contracts, seed, periods)
    frame = long_frame(np.minimum(claims, 15_000), weights)
    return frame[np.random.default_rng(seed + 1).random(len(frame)) < 0.7].reset_index(drop=True)


def shuffled(frame, seed=0):
    return frame.sample(frac=1, random_state=seed).reset_index(drop=True)


def textbook_premiums(frame):
    """Bühlmann-Straub premiums by contract, with the unbiased estimators."""
    weight = frame["weight"] if "weight" in frame else pd.Series(1.0, frame.index)
    totals = weight.groupby(frame["contract"]).sum()
    means = frame.groupby("contract")["claims"].sum() / totals
    within = (weight * (frame["claims"] / weight - frame["contract"].map(means)) ** 2).sum()
    within /= len(frame) - len(totals)
    overall = frame["claims"].sum() / totals.sum()
    between = (totals * (means - overall) ** 2).sum() - (len(totals) - 1) * within
    between /= totals.sum() - (totals**2).sum() / totals.sum()
    if between <= 0:
        return means * 0 + overall
    factor = totals / (totals + within / between)
    return factor * means + (1 - factor) * (factor * means).sum() / factor.sum()


def by_contract(result, column="premium"):
    """One column of any result frame, as a pandas series in order of contract."""
    if hasattr(result, "compute"):
        result = result.compute()
    frame = result if isinstance(result, pd.DataFrame) else result.to_pandas()
    return frame.set_index(frame.columns[0])[column].sort_index()
