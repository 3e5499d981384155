"""Gradient boosting as a user would set it up: the same factors, summaries of the history, and no tuning."""

import lightgbm
import numpy as np
import pandas as pd

SETTINGS = {"objective": "poisson", "num_leaves": 8, "learning_rate": 0.05, "deterministic": True, "verbose": -1}
TREES = 200


def boosted_premiums(past, renewals, factors):
    """Each period is learnt from the contract's earlier ones. Rows must be in order of period within a contract."""
    rows = pd.concat([past, renewals.assign(period=past["period"].max() + 1, claims=0.0)], ignore_index=True)
    ratio, contracts = rows["claims"] / rows["weight"], rows["contract"]
    sums = rows[["claims", "weight"]].assign(periods=1, claimed=(rows["claims"] > 0) * 1)
    earlier = sums.groupby(contracts).cumsum() - sums
    features = (
        rows[factors]
        .astype({name: "category" for name in factors if rows[name].dtype.kind not in "if"})
        .assign(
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
    weights = rows["weight"][training]
    data = lightgbm.Dataset(features[training], ratio[training], weight=weights / weights.mean())
    return lightgbm.train(SETTINGS, data, TREES).predict(features[~known])
