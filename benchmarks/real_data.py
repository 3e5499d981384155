"""Forecast each real panel's last three periods from those before, and print the table for docs/accuracy.md.

Run it as `python -m benchmarks.real_data FOLDER`, where the folder holds the portfolios' files.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import kl_div

import fastcred as fc

FUND = ["EntityType", "Fire5", "Deduct"]
#: The file, then its columns of contract, period, claims and weight, and its rating factors.
PANELS = [
    ("lgpif.csv", "PolicyNum", "Year", "Freq", None, FUND),
    ("lgpif.csv", "PolicyNum", "Year", "Freq", "Premium", FUND),
    ("lgpif.csv", "PolicyNum", "Year", "BCClaim", None, FUND),
    ("lgpif.csv", "PolicyNum", "Year", "BCClaim", "Premium", FUND),
    ("fremotor2.csv.gz", "IDpol", "Year", "NbClaim", "Expo", ["Usage", "VehType", "VehPower"]),
    ("workers_comp.csv", "CL", "YR", "LOSS", "PR", []),
    ("german_health.csv", "id", "year", "docvis", None, ["edlevel", "female", "age"]),
    ("schedule_p.csv", ["Line", "GroupCode"], "AccidentYear", "CumulativeIncurred", "NetEP", ["Line"]),
    ("lahman_hr.csv", "contract", "period", "claims", "weight", ["bats", "age", "league"]),
    ("patents_us.csv", "contract", "period", "claims", None, ["scisect", "industry", "log_capital72"]),
    ("mass_bi_towns.csv", "contract", "period", "claims", None, ["income", "density"]),
    ("epilepsy.csv", "contract", "period", "claims", None, ["trt", "age", "base"]),
]


def read(path, contract, period, claims, weight, factors):
    given = pd.read_csv(path)
    columns = {"contract": given.groupby(contract).ngroup(), "period": given[period], "claims": given[claims] * 1.0}
    frame = given[factors].assign(**columns, weight=given[weight] if weight else 1.0)
    return frame[(frame["weight"] > 0) & (frame["claims"] >= 0)]


def by_model(model, on_tariff=False):
    def forecast(past, renewals, factors):
        panel = fc.Panel(past)
        with warnings.catch_warnings(action="ignore", category=fc.FastcredWarning):
            fit = model.fit(panel, factors=factors if on_tariff else None)
            return fit.predict(panel, renewals=renewals)["premium"].to_numpy()

    return forecast


FORECASTERS = {"Optimal": by_model(fc.OptimalSemilinear()), "Evolutionary": by_model(fc.Evolutionary(), on_tariff=True)}


def loss_ratios(frame, factors, forecasters):
    """By period, forecaster and loss: the squared error and the Poisson deviance, over Bühlmann-Straub's."""
    ratios = []
    for period in np.unique(frame["period"])[2:][-3:]:
        past = frame[frame["period"] < period]
        held = frame[(frame["period"] == period) & frame["contract"].isin(past["contract"])]
        actual, renewals = (held["claims"] / held["weight"]).to_numpy(), held.drop(columns=["claims", "period"])
        premiums = np.array([each(past, renewals, factors) for each in (by_model(fc.BuhlmannStraub()), *forecasters)])
        losses = np.stack([(premiums - actual) ** 2, kl_div(actual, premiums)], axis=1) @ held["weight"].to_numpy()
        ratios.append(losses[1:] / losses[0])
    return np.array(ratios)


def compare(find, forecasters=FORECASTERS):
    """`loss_ratios` for each panel. `find` turns a file's name into its path."""
    return [loss_ratios(read(find(name), *columns), columns[-1], forecasters.values()) for name, *columns in PANELS]


def geometric_mean(ratios):
    return np.exp(np.log(ratios).mean(axis=0))


def as_rows(ratios):
    means = [geometric_mean(each) for each in ratios]
    heads = [f"| {name.partition('.')[0]} | {claims} | {weight or 'none'} " for name, _, _, claims, weight, _ in PANELS]
    return [
        head + "".join(f"| {error:.3f} / {deviance:.3f} " for error, deviance in row) + "|"
        for head, row in zip([*heads, "| **Geometric mean** | | "], [*means, geometric_mean(means)], strict=True)
    ]


if __name__ == "__main__":
    from benchmarks.boosting import boosted_premiums

    if len(sys.argv) != 2:
        sys.exit(__doc__)
    print(f"| Panel | Claims | Weight | {' | '.join(FORECASTERS)} | LightGBM |\n|---|---|---|--:|--:|--:|")
    print(*as_rows(compare(Path(sys.argv[1]).joinpath, FORECASTERS | {"LightGBM": boosted_premiums})), sep="\n")
