"""Compare premiums with the true ones on simulated portfolios, and print the table for docs/accuracy.md."""

import warnings

import numpy as np

import fastcred as fc
from benchmarks.measure import price

PORTFOLIOS = [(name, False) for name in ("poisson-gamma", "normal", "poisson-lognormal", "lognormal", "compound")]
SEEDS = {1000: 200, 20_000: 50}


def error_ratio(frame):
    truth = frame.groupby("contract")["true_premium"].first().to_numpy()
    optimal, linear = (price(model, frame)["premium"] for model in (fc.OptimalSemilinear(), fc.BuhlmannStraub()))
    return np.mean((optimal - truth) ** 2) / np.mean((linear - truth) ** 2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fc.FastcredWarning)
    print("| Portfolio |", " | ".join(f"{contracts:,} contracts" for contracts in SEEDS), "|\n|---|--:|--:|")
    for name, weighted in [*PORTFOLIOS, ("compound", True)]:
        means = [
            np.mean(
                [error_ratio(fc.simulate(name, contracts=size, weighted=weighted, seed=seed)) for seed in range(seeds)]
            )
            for size, seeds in SEEDS.items()
        ]
        print(f"| {name}{', weighted' * weighted} |", " | ".join(f"{mean:.3f}" for mean in means), "|")
