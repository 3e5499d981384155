"""How release 03aa044 made this folder: `python -m tests.reference.pickles.make`.

The files stand for those that users keep, so they are never made again, and this program refuses to replace them.
"""

import json
import pickle
import sys
import warnings

import numpy as np
import pandas as pd

import fastcred as fc
from tests.released.second_release_cases import CASES, FADING_OPTIONS, FOLDER, LEVELS, TERMS, Case, book


def write_inputs():
    rows, claims = book(1200)
    rows[rows["contract"] < 8].to_csv(FOLDER / "years.csv", index=False)
    claims[claims["contract"] < 8].to_csv(FOLDER / "claims.csv", index=False)
    pd.Series(LEVELS, name="level").rename_axis("period").to_csv(FOLDER / "index.csv")
    renewals = {"contract": [0, 1, 2, 3, 4, 5, 9999], "weight": [1, 2, 0.5, 1, 1, 3, 1]}
    renewals["rate"] = [400, 2000, 900, 600, 750, 1200, None]
    pd.DataFrame(renewals).to_csv(FOLDER / "renewals.csv", index=False)

    random, terms, claims = np.random.default_rng(1), [], []
    for policy in range(40):
        risk, vehicles, zone = random.gamma(2, 0.35), random.integers(1, 4), random.choice(["city", "country"])
        for year in range(2020 + policy % 2, 2025 - (policy % 7 == 0)):
            start, usage = pd.Timestamp(year, 4 + policy % 6, 1), random.choice(["private", "business"])
            end = start + pd.DateOffset(years=1, days=-1)
            terms.append((f"P{policy}", start, end, usage, zone, vehicles))
            for _ in range(random.poisson(risk * vehicles * (1.5 if usage == "business" else 0.4))):
                day = start + pd.Timedelta(days=random.integers(365))
                if day.year < 2025:
                    claims.append((f"P{policy}", day, round(random.lognormal(6.8, 0.8))))
    terms = pd.DataFrame(terms, columns=["policy", "start", "end", "usage", "zone", "vehicles"])
    terms.to_csv(FOLDER / "policies.csv", index=False)
    pd.DataFrame(claims, columns=["policy", "occurred", "paid"]).to_csv(FOLDER / "policy_claims.csv", index=False)


def attributes_of(fit):
    """Every public name that answers, and the values that are plain. A tariff's fit passes on those of its model."""
    names, values = [], {}
    for name in sorted({*dir(fit), *dir(getattr(fit, "experience_fit", fit))}):
        if name.startswith("_"):
            continue
        try:
            value = getattr(fit, name)
        except (AttributeError, fc.DataError):
            continue
        names.append(name)
        value = value.item() if isinstance(value, np.generic) else value
        if value is None or isinstance(value, int | float | str):
            values[name] = value
    return {"names": names, "values": values}


def record(name, case):
    fit, panel = case.fit(), case.sample()
    for step in case.then:
        fit = step(fit, panel)
    (FOLDER / "fits" / f"{name}.pickle").write_bytes(pickle.dumps(fit))
    if "python" not in name:
        fit.save(FOLDER / "fits" / f"{name}.json")
    try:
        premiums = fit.predict(panel, interval=0.9)
    except fc.DataError:
        premiums = fit.predict(panel)
    found = attributes_of(fit) | {"premiums": premiums.to_dict("list")}
    if getattr(fit, "index", None) is not None:
        found["index"] = fit.index.tolist()
    factors = np.atleast_1d(case.options.get("factors", [])).tolist()
    return found | {"relativities": {factor: fit.relativities(factor)["relativity"].tolist() for factor in factors}}


def main():
    if (FOLDER / "fits").exists():
        sys.exit(f"{FOLDER} is already made.")
    from tests.released.fading import Fading

    warnings.simplefilter("ignore", fc.FastcredWarning)
    (FOLDER / "fits").mkdir()
    write_inputs()
    fading = {name: Case(Fading(memory=0.7), "claims", options) for name, options in FADING_OPTIONS.items()}
    lines = [f"{json.dumps(name)}: {json.dumps(record(name, case))}" for name, case in (CASES | fading).items()]
    (FOLDER / "fits.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

    (FOLDER / "models.pickle").write_bytes(pickle.dumps({name: case.model for name, case in CASES.items()}))
    (FOLDER / "fading-model.pickle").write_bytes(pickle.dumps(Fading(memory=0.7)))
    (FOLDER / "terms.pickle").write_bytes(pickle.dumps(TERMS))
    fit, panel = CASES["buhlmann-straub"].fit(), CASES["buhlmann-straub"].sample()
    charged = {
        name: fit.predict(panel, renewals=FOLDER / "renewals.csv", terms=terms)["charged"]
        for name, terms in TERMS.items()
    }
    pd.DataFrame(charged).to_csv(FOLDER / "charged.csv", index=False)


if __name__ == "__main__":
    main()
