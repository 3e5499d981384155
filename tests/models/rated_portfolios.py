"""Portfolios with known relativities, index and drift. Nothing here comes from the library."""

import numpy as np
import pandas as pd

USAGE = {"business": 1.6, "farm": 0.6, "private": 1.0}


def rated(contracts, seed=0, *, periods=5, spread=0.6, memory=1.0, growth=0.0, amounts=False, sizes=0.0, frequency=0.3):
    """The history, and the next period with its true premium. The log risk is AR(1) with this `memory`."""
    random, shape = np.random.default_rng(seed), (contracts, periods + 1)
    risk = random.normal(0, spread, shape)
    for period in range(1, periods + 1):
        risk[:, period] = memory * risk[:, period - 1] + np.sqrt(1 - memory**2) * risk[:, period]
    usage = random.choice(list(USAGE), contracts)
    # Young drivers are more often on business, so that the two factors must be told apart.
    age = np.where(usage == "business", random.integers(18, 50, contracts), random.integers(18, 80, contracts))
    contract, period = np.indices(shape).reshape(2, -1)
    frame = pd.DataFrame({"contract": contract, "period": 2015 + period, "usage": usage[contract]})
    frame["age"] = age[contract] + period
    frame["weight"] = (random.lognormal(0, sizes, (contracts, 1)) * random.uniform(0.5, 1, shape)).ravel()
    frame["tariff"] = frequency * frame["usage"].map(USAGE) * age_curve(frame["age"]) * (1 + growth) ** period
    frame["truth"] = frame["tariff"] * np.exp(risk.ravel() - spread**2 / 2)
    frame["claims"] = random.poisson(frame["truth"] * frame["weight"]).astype(float)
    if amounts:
        rows = np.repeat(frame.index, frame["claims"].astype(int))
        frame["claims"] = np.bincount(rows, random.lognormal(7, 1.3, len(rows)), len(frame))
        frame[["truth", "tariff"]] *= np.exp(7 + 1.3**2 / 2)
    future = frame["period"] == 2015 + periods
    return frame[~future].reset_index(drop=True), frame[future].drop(columns=["claims", "period"]).reset_index(
        drop=True
    )


def age_curve(age):
    return 0.8 + 1.2 * np.exp(-(age - 18) / 9) + np.maximum(age - 65, 0) / 50


def poisson_glm(frame, factors):
    """The fitted claims per unit of weight of each row, by the method of marginal totals."""
    rate = pd.Series(1.0, frame.index)
    for _ in range(300):
        for name in factors:
            total = lambda column, name=name: column.groupby(frame[name]).transform("sum")  # noqa: E731
            rate *= total(frame["claims"]) / total(rate * frame["weight"])
    return rate
