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


def by_size(seed):
    """Of the smallest fifth and the largest hundredth: premiums and true cost. Then the two errors by exposure."""
    frame = fc.simulate("compound", contracts=20_000, weighted=True, seed=seed)
    truth = frame.groupby("contract")["true_premium"].first().to_numpy()
    optimal, linear = (price(model, frame) for model in (fc.OptimalSemilinear(), fc.BuhlmannStraub()))
    weight = optimal["weight"].to_numpy()
    groups = np.array([weight <= np.quantile(weight, 0.2), weight >= np.quantile(weight, 0.99)]) * weight
    errors = [weight @ (result["premium"] - truth) ** 2 for result in (optimal, linear)]
    return [*groups @ optimal["premium"], errors[0]], [*groups @ truth, errors[1]]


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
    small, large, error = np.divide(*np.sum([by_size(seed) for seed in range(SEEDS[20_000])], axis=0))
    print(f"\nThe smallest fifth pay {small:.2f} and the largest 1% {large:.2f}. By exposure the error is {error:.3f}.")
