"""Forecast each real portfolio's last three years from those before, and print the table for docs/accuracy.md.

Run it as `python -m benchmarks.real_data FOLDER`, where the folder holds the portfolios' files.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fastcred as fc

#: The file, then its columns of contract, period, claims and weight.
PORTFOLIOS = [
    ("lgpif.csv", "PolicyNum", "Year", "Freq", None),
    ("lgpif.csv", "PolicyNum", "Year", "BCClaim", None),
    ("lgpif.csv", "PolicyNum", "Year", "Freq", "Premium"),
    ("lgpif.csv", "PolicyNum", "Year", "BCClaim", "Premium"),
    ("fremotor2.csv.gz", "IDpol", "Year", "NbClaim", "Expo"),
    ("workers_comp.csv", "CL", "YR", "LOSS", "PR"),
    ("german_health.csv", "id", "year", "docvis", None),
]


def error_ratios(frame, contract, period, claims, weight):
    """The optimal premium's weighted squared error over the linear one's, on contracts that have a history."""
    frame = frame[frame[weight] > 0] if weight else frame
    ratios = []
    for year in np.unique(frame[period])[-3:]:
        past = fc.Panel(frame[frame[period] < year], contract=contract, period=period, claims=claims, weight=weight)
        errors = []
        for model in (fc.OptimalSemilinear(), fc.BuhlmannStraub()):
            with warnings.catch_warnings(action="ignore", category=fc.FastcredWarning):
                premiums = model.fit(past).predict(past)[[contract, "premium"]]
            outcome = frame[frame[period] == year].merge(premiums, on=contract)
            exposure = outcome[weight] if weight else 1
            errors.append((exposure * (outcome[claims] / exposure - outcome["premium"]) ** 2).sum())
        ratios.append(errors[0] / errors[1])
    return ratios


def compare(find):
    """A row of three ratios for each portfolio. `find` turns a file's name into its path."""
    return np.array([error_ratios(pd.read_csv(find(name)), *columns) for name, *columns in PORTFOLIOS])


def as_table(ratios):
    lines = ["| Portfolio | Claims | Weight | Third last year | Second last | Last |", "|---|---|---|--:|--:|--:|"]
    for (name, _, _, claims, weight), row in zip(PORTFOLIOS, ratios, strict=True):
        cells = [name.partition(".")[0], claims, weight or "none", *(f"{ratio:.3f}" for ratio in row)]
        lines.append(f"| {' | '.join(cells)} |")
    overall = (
        f"The geometric mean is {np.exp(np.log(ratios).mean()):.3f}, and the worst forecast is {ratios.max():.3f}."
    )
    return "\n".join([*lines, "", overall])


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    print(as_table(compare(Path(sys.argv[1]).joinpath)))
