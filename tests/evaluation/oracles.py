"""Backtests and scores done the slow way. Nothing here comes from the library."""

import numpy as np
import pandas as pd

from tests.portfolios import long_frame


def sector_frame(contracts=400, seed=0):
    """Ragged and weighted, with nested labels region and town, a trade that crosses them, counts and a regressor."""
    random, shape = np.random.default_rng(seed), (contracts, 6)
    town, trade = random.integers(0, [[9], [4]], (2, contracts))
    weight = random.lognormal(0, 0.5, (contracts, 1)) * random.uniform(0.4, 1, shape)
    frequency = random.gamma(2, 0.3, contracts) * (1 + town / 4 + trade / 3)
    counts = random.poisson(frequency[:, None] * weight)
    frame = long_frame(random.gamma(counts * 0.7, 1000), weight)
    frame = frame.assign(
        region=np.repeat([f"R{code // 3}" for code in town], 6),
        town=np.repeat([f"T{code}" for code in town], 6),
        trade=np.repeat([f"J{code}" for code in trade], 6),
        number=counts.ravel(),
        size=random.uniform(1, 3, len(frame)),
    )
    return frame[random.random(len(frame)) < 0.8].reset_index(drop=True)


def held_out(frame, periods, forecasters):
    """The rows of the last periods, with a column of premiums from each forecaster(past, rows)."""
    frame = frame if "weight" in frame else frame.assign(weight=1.0)
    parts = []
    for period in np.unique(frame["period"])[-periods:]:
        past, rows = frame[frame["period"] < period], frame[frame["period"] == period]
        parts.append(rows.assign(**{name: forecast(past, rows) for name, forecast in forecasters.items()}))
    rows = pd.concat(parts)
    return rows.assign(ratio=rows["claims"] / rows["weight"])


def portfolio_mean(past, rows):
    return past["claims"].sum() / past["weight"].sum()


def buhlmann_straub(past, rows):
    sums = past.groupby("contract")[["claims", "weight"]].sum()
    means, total = sums["claims"] / sums["weight"], sums["weight"].sum()
    deviations = past["claims"] / past["weight"] - past["contract"].map(means)
    within = (past["weight"] * deviations**2).sum() / (len(past) - len(sums))
    overall = sums["claims"].sum() / total
    between = (sums["weight"] * (means - overall) ** 2).sum() - (len(sums) - 1) * within
    between /= total - (sums["weight"] ** 2).sum() / total
    if between <= 0:
        return overall
    factors = sums["weight"] / (sums["weight"] + within / between)
    collective = (factors * means).sum() / factors.sum()
    return rows["contract"].map(collective + factors * (means - collective)).fillna(collective)


def lorenz_gini(premium, claims, weight):
    """One less twice the area under the Lorenz curve, which is straight across equal premiums."""
    table = pd.DataFrame({"claims": np.asarray(claims), "weight": np.asarray(weight)})
    steps = table.groupby(np.array([float(f"{value:.11e}") for value in premium])).sum().cumsum()
    across, up = (np.append(0, steps[name] / steps[name].iloc[-1]) for name in ("weight", "claims"))
    return 1 - 2 * np.trapezoid(up, across)


def gini(rows, model):
    """Each period's index, weighted by its claims."""
    parts = [part for _, part in rows.groupby("period") if part["claims"].sum()]
    indices = [lorenz_gini(part[model], part["claims"], part["weight"]) for part in parts]
    return np.average(indices, weights=[part["claims"].sum() for part in parts])


def clustered_error(rows, terms, bases):
    """The standard error of Σ terms / Σ bases, with contracts as the units sampled."""
    terms, bases = (pd.Series(np.asarray(x)).groupby(rows["contract"].to_numpy()).sum() for x in (terms, bases))
    return (terms - bases * terms.sum() / bases.sum()).std() * np.sqrt(len(terms)) / bases.sum()


def pooled_error(rows, slopes):
    """From how a statistic moves with each row's claims, when these share out Bühlmann-Straub's squared error."""
    level = rows["buhlmann-straub"] + rows["mean"]
    scatter = (rows["weight"] * (rows["ratio"] - rows["buhlmann-straub"]) ** 2).sum()
    variances, contracts = rows["weight"] * level / level.sum() * scatter, rows["contract"].nunique()
    return np.sqrt((slopes**2 * variances).sum() * contracts / (contracts - 1))


def claim_slopes(rows, statistic):
    """By row, and by finite differences: what a unit of claims adds to the statistic."""
    moved = [statistic(rows.assign(claims=rows["claims"] + 1e-5 * unit)) for unit in np.eye(len(rows))]
    return (np.array(moved) - statistic(rows)) / 1e-5


def sensitivity_error(rows, statistic):
    """The infinitesimal jackknife: from how the statistic moves as each contract counts for a little more."""
    slopes, step = [], 1e-6
    for contract in rows["contract"].unique():
        scale = 1 + step * (rows["contract"] == contract)
        slopes.append(statistic(rows.assign(weight=rows["weight"] * scale, claims=rows["claims"] * scale)))
    return np.std((np.array(slopes) - statistic(rows)) / step, ddof=1) * np.sqrt(len(slopes))


def deciles(rows, model):
    """Actual and expected ratios by tenth of each period's weight, from each tie's overlap with each tenth."""
    sums = np.zeros((10, 3))
    for _, part in rows.groupby("period"):
        ties = part.assign(expected=part[model] * part["weight"]).groupby(part[model].map("{:.11e}".format).map(float))
        ties = ties[["weight", "claims", "expected"]].sum().to_numpy()
        ends = np.cumsum(ties[:, 0]) / ties[:, 0].sum()
        starts = np.append(0, ends[:-1])
        for tenth in range(10):
            overlap = np.clip(np.minimum(ends, (tenth + 1) / 10) - np.maximum(starts, tenth / 10), 0, None)
            sums[tenth] += overlap / (ends - starts) @ ties
    return sums[:, 1:] / sums[:, :1]
