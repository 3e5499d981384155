"""How often 90% intervals cover the true premium on simulated portfolios. It prints the table for the manual."""

import warnings

import numpy as np

import fastcred as fc

MODELS = {"Bühlmann-Straub": fc.BuhlmannStraub(), "Optimal": fc.OptimalSemilinear(), "Evolutionary": fc.Evolutionary()}
#: Only the evolutionary model knows that risks drift, as they do in the motor portfolio.
CASES = [
    *(
        (portfolio, weighted, model)
        for portfolio, weighted in [("poisson-gamma", False), ("compound", False), ("compound", True)]
        for model in MODELS
    ),
    ("motor", True, "Evolutionary"),
    ("motor", True, "Bühlmann-Straub"),
]


def coverage(portfolio, weighted, model, contracts, seed):
    """Of all contracts, the claim-free ones, and the tenth with the worst experience."""
    frame = fc.simulate(portfolio, contracts=contracts, periods=6, weighted=weighted, seed=seed)
    panel, future = fc.Panel(frame[frame["period"] < 6]), frame[frame["period"] == 6]
    options = {"factors": ["usage", "zone", "age"], "index": "estimate", "trend": 0.04} if portfolio == "motor" else {}
    with warnings.catch_warnings(action="ignore", category=fc.FastcredWarning):
        result = MODELS[model].fit(panel, **options).predict(panel, renewals=future, interval=0.9)
    covered = future["true_premium"].reset_index(drop=True).between(result["low"], result["high"])
    worst = result["mean"] >= result["mean"].quantile(0.9)
    return np.array([covered.mean(), covered[result["mean"] == 0].mean(), covered[worst].mean()])


if __name__ == "__main__":
    print("| Portfolio | Model | All | Claim-free | Worst tenth | All, at 1,000 contracts |\n|---|---|--:|--:|--:|--:|")
    for portfolio, weighted, model in CASES:
        large, small = (
            np.mean([coverage(portfolio, weighted, model, contracts, seed) for seed in range(seeds)], axis=0)
            for contracts, seeds in ((20_000, 10), (1000, 30))
        )
        cells = " | ".join(f"{share:.0%}" for share in (*large, small[0]))
        print(f"| {portfolio}{', weighted' * weighted} | {model} | {cells} |")
