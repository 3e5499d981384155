"""Write a model file of every kind, with its premiums: `python -m tests.saved_models [CASE ...]`.

Run it when the format's version is raised or a kind is added. It never replaces a file, since each one stands for
those that users have saved.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import fastcred as fc
from fastcred.saving.schema import VERSION

FOLDER = Path(__file__).parent / "reference" / "models"
WEIGHTED, PLAIN = {}, {"weight": False}
#: The model, how the panel is read, and the column of sectors.
CASES = {
    "buhlmann-straub": (fc.BuhlmannStraub(method="iterative"), WEIGHTED, None),
    "optimal": (fc.OptimalSemilinear(), PLAIN, None),
    "optimal-weighted": (fc.OptimalSemilinear(target="cap:9000"), WEIGHTED, None),
    "optimal-unsmoothed": (fc.OptimalSemilinear(smoothing=False, knots=2), PLAIN, None),
    "optimal-counts": (fc.OptimalSemilinear(), {"counts": "count"}, None),
    "optimal-single-claims": (fc.OptimalSemilinear(), PLAIN | {"single_claims": True}, None),
    "optimal-weighted-claims": (fc.OptimalSemilinear(), {"single_claims": True}, None),
    "evolutionary": (fc.Evolutionary(), {"counts": "count"}, None),
    "tariff": (fc.Evolutionary(), {"single_claims": True}, "region"),
    "by-sector": (fc.OptimalSemilinear(), PLAIN, "region"),
    "semilinear": (fc.Semilinear(functions=["count", "claims:cap:auto"]), {"single_claims": True}, None),
    "hierarchical": (fc.Hierarchical(levels=["region", "vehicle"]), WEIGHTED, None),
    "hierarchical-semilinear": (fc.Hierarchical(levels=["region"], function="cap:4000"), PLAIN, None),
    "iterative": (fc.Iterative(criteria=["region", "vehicle"]), WEIGHTED, None),
    "hierarchical-known": (
        fc.Hierarchical(levels=["region"], collective_mean=900, level_variances={"region": 1e5}),
        WEIGHTED,
        None,
    ),
    "iterative-by-exposure": (
        fc.Iterative(criteria=["region"], within_variance=4e6, complement="exposure"),
        WEIGHTED,
        None,
    ),
    "crossed": (fc.Crossed(criteria=["region", "vehicle"]), WEIGHTED, None),
    "hachemeister": (fc.Hachemeister(), WEIGHTED, None),
    "hachemeister-regressors": (fc.Hachemeister(regressors=["period"], at={"period": 9}), WEIGHTED, None),
    "limited-fluctuation": (fc.LimitedFluctuation(tolerance=0.5), WEIGHTED, None),
    "hachemeister-by-sector": (fc.Hachemeister(form="original"), WEIGHTED, "region"),
    "with-origin": (fc.Hierarchical(levels=["vehicle"], method="iterative"), {"single_claims": True}, "region"),
    "development": (fc.BuhlmannStraub(), WEIGHTED, None),
    "tariff-alone": (fc.BuhlmannStraub(), WEIGHTED, None),
    "solved": (fc.Mixture(stats.gamma(2, scale=0.5), stats.poisson), PLAIN | {"claims": "count"}, None),
}
OPTIONS = {"tariff": {"factors": ["vehicle", "weight"], "index": 0.03, "claim_cap": 5000}}
OPTIONS["with-origin"] = {"index": "estimate", "trend": 0.02, "claim_cap": 5000}
OPTIONS["development"] = {"factors": ["tenure"], "index": "estimate", "development": {5: 0.9}, "exclude": [2]}
OPTIONS["tariff-alone"] = {"factors": ["region"]}


def portfolio(contracts):
    random = np.random.default_rng(0)
    years = pd.MultiIndex.from_product([range(contracts), range(1, 6)], names=["contract", "period"]).to_frame(False)
    years = years.assign(region=years["contract"] % 3, vehicle=years["contract"] % 4)
    years["weight"] = random.uniform(0.5, 2, len(years)).round(2)
    risk = random.gamma(2, 0.2, contracts)[years["contract"]] * (1 + years["region"] + years["vehicle"] / 3)
    years["count"] = random.poisson(risk * years["weight"])
    claims = years.loc[years.index.repeat(years["count"]), ["contract", "period"]]
    claims["size"] = random.lognormal(6, 1.3, len(claims)).round()
    years["claims"] = claims["size"].groupby(level=0).sum().reindex(years.index, fill_value=0)
    return years, claims


def open_panel(case, years, claims):
    reading = CASES[case][1]
    return fc.Panel(years, **(reading | {"single_claims": claims} if "single_claims" in reading else reading))


def fit_case(case):
    model, _, by = CASES[case]
    if case == "solved":
        return fc.solve(model, periods=[4, 5])
    years, claims = portfolio(1500)
    years = years[years["period"] == 5] if case == "tariff-alone" else years
    return model.fit(open_panel(case, years, claims), by=by, **OPTIONS.get(case, {}))


def price_sample(case, fit):
    return fit.predict(open_panel(case, FOLDER / "years.csv", FOLDER / "claims.csv"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fc.FastcredWarning)
    (FOLDER / str(VERSION)).mkdir(exist_ok=True, parents=True)
    for table, name in zip(portfolio(8), ("years.csv", "claims.csv"), strict=True):
        if not (FOLDER / name).exists():
            table.to_csv(FOLDER / name, index=False)
    for case in sys.argv[1:] or CASES:
        if not (path := FOLDER / str(VERSION) / f"{case}.json").exists():
            fit = fit_case(case)
            fit.save(path)
            price_sample(case, fit).to_csv(path.with_suffix(".csv"), index=False)
