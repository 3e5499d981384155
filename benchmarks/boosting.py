"""Gradient boosting, tuned as a careful user would: it starts from the linear premium, and rises with claims."""

import lightgbm
import numpy as np
import pandas as pd

SETTINGS = {"objective": "poisson", "num_leaves": 8, "learning_rate": 0.05, "deterministic": True, "verbose": -1}
MOST_TREES, FOLDS, PATIENCE = 1000, 5, 30
RISING = ("mean", "claimed", "last", "second_last")


def linear_premiums(past, earlier):
    """Bühlmann-Straub's, for histories with these sums."""
    own = past.groupby("contract")[["claims", "weight"]].sum()
    means, overall = own["claims"] / own["weight"], own["claims"].sum() / own["weight"].sum()
    within = past["weight"] @ (past["claims"] / past["weight"] - past["contract"].map(means)) ** 2
    within /= len(past) - len(own)
    between = own["weight"] @ (means - overall) ** 2 - (len(own) - 1) * within
    between /= own["weight"].sum() - (own["weight"] ** 2).sum() / own["weight"].sum()
    if between <= 0:
        return pd.Series(overall, earlier.index)
    collective = np.average(means, weights=own["weight"] / (own["weight"] + within / between))
    return (earlier["claims"] + collective * within / between) / (earlier["weight"] + within / between)


def boosted_premiums(past, renewals, factors):
    """Each period is learnt from the contract's earlier ones. Rows must be in order of period within a contract."""
    rows = pd.concat([past, renewals.assign(period=past["period"].max() + 1, claims=0.0)], ignore_index=True)
    ratio, contracts = rows["claims"] / rows["weight"], rows["contract"]
    sums = rows[["claims", "weight"]].assign(periods=1, claimed=(rows["claims"] > 0) * 1)
    earlier = (sums.groupby(contracts).cumsum() - sums).clip(lower=0)
    features = (
        rows[factors]
        .astype({name: "category" for name in factors if rows[name].dtype.kind not in "if"})
        .assign(
            linear=linear_premiums(past, earlier),
            mean=earlier["claims"] / earlier["weight"].where(earlier["periods"] > 0),
            history=earlier["weight"],
            periods=earlier["periods"],
            claimed=earlier["claimed"] / earlier["periods"],
            last=ratio.groupby(contracts).shift(1),
            second_last=ratio.groupby(contracts).shift(2),
        )
    )
    known = np.arange(len(rows)) < len(past)
    training = known & (earlier["periods"] > 0)
    weights, start = rows["weight"][training], np.log(features["linear"])
    data = lightgbm.Dataset(
        features[training],
        ratio[training],
        weight=weights / weights.mean(),
        init_score=start[training],
        free_raw_data=False,
    )
    settings = SETTINGS | {"monotone_constraints": [int(name in RISING) for name in features]}
    fold = pd.factorize(contracts[training])[0] % FOLDS
    folds = [(np.flatnonzero(fold != each), np.flatnonzero(fold == each)) for each in range(FOLDS)]
    stopping = lightgbm.early_stopping(PATIENCE, verbose=False)
    trees = len(lightgbm.cv(settings, data, MOST_TREES, folds, callbacks=[stopping])["valid poisson-mean"])
    return np.exp(
        start[~known].to_numpy() + lightgbm.train(settings, data, trees).predict(features[~known], raw_score=True)
    )
