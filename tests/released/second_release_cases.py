"""The fits and models that release 03aa044 pickled into tests/reference/pickles, and how to make each afresh."""

import json
import pickle
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastcred as fc

FOLDER = Path(__file__).parent.parent / "reference" / "pickles"
LEVELS = {2020: 100, 2021: 104, 2022: 109, 2023: 112, 2024: 118, 2025: 123}


@cache
def book(contracts):
    """Rows by year, and their single claims. Risks drift, prices rise by 8% a year, and large claims are common."""
    random = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([range(contracts), range(2020, 2025)], names=["contract", "period"])
    rows = rows.to_frame(index=False)
    owner, time = rows["contract"], rows["period"] - 2020
    rows["region"] = np.array(["north", "south", "east"])[owner % 3]
    rows["vehicle"] = owner % 4
    rows["age"] = random.uniform(18, 80, contracts).round(1)[owner]
    rows["postcode"] = 1000 + owner % 25
    rows["weight"] = random.uniform(0.5, 2, len(rows)).round(2)
    drift = np.exp(random.normal(0, 0.35, (contracts, 5)).cumsum(axis=1).ravel())
    classes = (1 + owner % 3 / 2) * (1 + rows["vehicle"] / 4) * (40 / rows["age"]) * np.where(owner % 25 % 2, 0.4, 1)
    rows["count"] = random.poisson(random.gamma(2, 0.2, contracts)[owner] * drift * classes * rows["weight"])
    claims = rows.loc[rows.index.repeat(rows["count"]), ["contract", "period"]]
    claims["size"] = (random.lognormal(6, 1.2, len(claims)) * 1.08 ** time[claims.index]).round()
    rows["claims"] = claims["size"].groupby(level=0).sum().reindex(rows.index, fill_value=0)
    steady = random.normal(100, 15, contracts)[owner] + random.normal(0, 20, len(rows)) / np.sqrt(rows["weight"])
    rows["steady"] = (steady * rows["weight"]).round(1)
    return rows, claims.reset_index(drop=True)


def sample():
    """The few histories whose premiums are on record."""
    return pd.read_csv(FOLDER / "years.csv"), pd.read_csv(FOLDER / "claims.csv")


def quarters(rows):
    return pd.PeriodIndex.from_ordinals(rows["period"] - 1820, freq="Q")


PANELS = {
    "weighted": lambda rows, claims: fc.Panel(rows),
    "plain": lambda rows, claims: fc.Panel(rows, weight=False),
    "steady": lambda rows, claims: fc.Panel(rows, claims="steady"),
    "numbers": lambda rows, claims: fc.Panel(rows, claims="count", weight=False),
    "counts": lambda rows, claims: fc.Panel(rows, counts="count"),
    "plain counts": lambda rows, claims: fc.Panel(rows, counts="count", weight=False),
    "claims": lambda rows, claims: fc.Panel(rows, single_claims=claims),
    "plain claims": lambda rows, claims: fc.Panel(rows, single_claims=claims, weight=False),
    "two periods": lambda rows, claims: fc.Panel(rows[rows["period"] > 2022]),
    "quarters": lambda rows, claims: fc.Panel(rows.assign(period=quarters(rows))),
    "dates": lambda rows, claims: fc.Panel(rows.assign(period=pd.to_datetime(rows["period"].astype(str) + "-07-01"))),
    "thin sector": lambda rows, claims: fc.Panel(
        rows.assign(region=rows["region"].mask(rows["contract"] == 0, "isle"))
    ),
    # Terms that renew in mid-year, often with another usage. These files are both fitted and priced.
    "policies": lambda rows, claims: fc.Panel.from_policies(
        FOLDER / "policies.csv",
        FOLDER / "policy_claims.csv",
        contract="policy",
        claim_date="occurred",
        claim_size="paid",
        weight="vehicles",
        as_of="2024-12-31",
    ),
}


def loaded(fit, panel):
    with TemporaryDirectory() as folder:
        fit.save(Path(folder) / "fit.json")
        return fc.load(Path(folder) / "fit.json")


def used(fit, panel):
    """Whatever a fit remembers of its use is then in its pickle."""
    with TemporaryDirectory() as folder:
        fit.predict(panel, interval=0.9)
        fit.explain(panel, 1)
        fit.rating_tables()
        fit.report(panel, Path(folder) / "report.html")
    return fit


@dataclass(frozen=True)
class Case:
    model: object
    panel: str = "weighted"
    options: dict = field(default_factory=dict)
    #: What happened to the fit before it was pickled.
    then: tuple[Callable, ...] = ()

    def fit(self, model=None):
        return (model or self.model).fit(self.panel_of(1200), **self.options)

    def panel_of(self, contracts):
        return PANELS[self.panel](*book(contracts))

    def sample(self):
        return PANELS[self.panel](*sample())


def at(period):
    return lambda fit, panel: fit.at(period)


def format_1(name):
    """The fit that the first release saved takes the new one's place."""
    return lambda fit, panel: fc.load(FOLDER.parent / "models" / "1" / f"{name}.json")


LINEAR, OPTIMAL, EVOLUTIONARY = fc.BuhlmannStraub(), fc.OptimalSemilinear(), fc.Evolutionary()
FULL = {"factors": ["region", "age"], "index": "estimate", "trend": 0.05, "claim_cap": 4000}
CASES = {
    "buhlmann-straub": Case(fc.BuhlmannStraub(method="iterative")),
    "buhlmann-straub-known": Case(fc.BuhlmannStraub(collective_mean=0.6, within_variance="poisson"), "numbers"),
    "limited-fluctuation": Case(fc.LimitedFluctuation(tolerance=0.5)),
    "optimal": Case(OPTIMAL, "plain"),
    "optimal-weighted": Case(fc.OptimalSemilinear(target="cap:9000")),
    "optimal-unsmoothed": Case(fc.OptimalSemilinear(smoothing=False, knots=[0, 1, 3]), "numbers"),
    "optimal-counts": Case(OPTIMAL, "counts"),
    "optimal-plain-counts": Case(fc.OptimalSemilinear(knots=4), "plain counts"),
    "optimal-single-claims": Case(OPTIMAL, "plain claims"),
    "optimal-weighted-claims": Case(OPTIMAL, "claims"),
    "optimal-python-target": Case(fc.OptimalSemilinear(target=np.log1p), "plain"),
    "optimal-format-1": Case(fc.OptimalSemilinear(target="cap:9000"), then=(format_1("optimal-weighted"),)),
    "semilinear": Case(fc.Semilinear(functions=["identity", "count", "claims:cap:auto"]), "claims"),
    "semilinear-python-function": Case(fc.Semilinear(functions=["identity", np.sqrt]), "plain"),
    "hierarchical": Case(fc.Hierarchical(levels=["region", "vehicle"])),
    "hierarchical-semilinear": Case(fc.Hierarchical(levels=["region"], function="cap:4000"), "plain"),
    "hierarchical-known": Case(fc.Hierarchical(levels=["region"], level_variances={"region": 1e5})),
    "iterative": Case(fc.Iterative(criteria=["region", "vehicle"])),
    "crossed": Case(fc.Crossed(criteria=["region", "vehicle"])),
    "hachemeister": Case(fc.Hachemeister()),
    "hachemeister-regressors": Case(fc.Hachemeister(regressors=["period"], at={"period": 2026})),
    "hachemeister-quarters": Case(fc.Hachemeister(at=pd.Period("2021Q3")), "quarters"),
    "hachemeister-by-sector": Case(fc.Hachemeister(form="original"), options={"by": "region"}),
    "hachemeister-by-sector-at": Case(fc.Hachemeister(), options={"by": "region"}, then=(at(2027),)),
    "by-sector": Case(fc.OptimalSemilinear(knots=4), "plain", {"by": "region"}),
    "by-two-columns-thin": Case(LINEAR, "thin sector", {"by": ["region", "vehicle"]}),
    "evolutionary": Case(EVOLUTIONARY),
    "evolutionary-no-index": Case(EVOLUTIONARY, "counts", {"index": False}),
    "evolutionary-no-rule": Case(EVOLUTIONARY, "steady", {"index": False}),
    "evolutionary-no-rule-indexed": Case(EVOLUTIONARY, "steady"),
    "evolutionary-stand-in": Case(EVOLUTIONARY, "two periods"),
    "evolutionary-stand-in-no-index": Case(EVOLUTIONARY, "two periods", {"index": False}),
    "evolutionary-dates": Case(EVOLUTIONARY, "dates", {"trend": 0.03}),
    "evolutionary-full": Case(EVOLUTIONARY, "claims", FULL),
    "evolutionary-by-sector": Case(EVOLUTIONARY, "claims", FULL | {"by": "vehicle"}),
    "evolutionary-by-sector-no-index": Case(EVOLUTIONARY, options={"by": "region", "index": False}),
    "evolutionary-at": Case(EVOLUTIONARY, "claims", FULL, (at(2027),)),
    "evolutionary-loaded": Case(EVOLUTIONARY, "claims", FULL, (loaded,)),
    "evolutionary-used": Case(EVOLUTIONARY, "claims", FULL, (used,)),
    "factors-labels": Case(LINEAR, options={"factors": ["region", "vehicle"]}),
    "factors-curve": Case(LINEAR, options={"factors": "age"}),
    "factors-codes": Case(LINEAR, "numbers", {"factors": ["postcode"]}),
    "factors-loaded-used": Case(LINEAR, options={"factors": ["region"], "index": LEVELS}, then=(loaded, used)),
    "factors-optimal-counts": Case(OPTIMAL, "counts", {"factors": ["region"]}),
    "factors-hierarchical": Case(fc.Hierarchical(levels=["region"]), options={"factors": ["vehicle"]}),
    "factors-iterative": Case(fc.Iterative(criteria=["region"]), options={"factors": ["vehicle"]}),
    "factors-crossed": Case(fc.Crossed(criteria=["region", "vehicle"]), options={"factors": ["age"]}),
    "factors-semilinear": Case(fc.Semilinear(functions=["identity", "cap:3000"]), options={"factors": ["region"]}),
    "factors-limited-fluctuation": Case(fc.LimitedFluctuation(standard=30), options={"factors": ["region"]}),
    "factors-hachemeister": Case(fc.Hachemeister(), options={"factors": ["region"]}),
    "factors-hachemeister-by-sector": Case(fc.Hachemeister(), options={"factors": ["vehicle"], "by": "region"}),
    "index-estimated": Case(LINEAR, options={"index": "estimate"}),
    "index-given": Case(LINEAR, options={"index": LEVELS}),
    "index-file": Case(LINEAR, options={"index": FOLDER / "index.csv", "trend": 0.02}),
    "index-rate": Case(LINEAR, options={"index": 0.08}),
    "index-rate-quarters": Case(LINEAR, "quarters", {"index": 0.02}),
    "index-rate-loaded-at": Case(LINEAR, options={"index": 0.08}, then=(loaded, at(2028))),
    "trend-only": Case(LINEAR, options={"trend": 0.04}),
    "cap-only": Case(LINEAR, "claims", {"claim_cap": 3000}),
    "policies": Case(LINEAR, "policies", {"factors": ["usage"], "index": 0.03, "claim_cap": 3000}),
    "policies-evolutionary": Case(EVOLUTIONARY, "policies", {"factors": ["usage", "zone"]}),
    "policies-by-sector": Case(LINEAR, "policies", {"by": "usage"}),
}
#: For the model in fading.py.
FADING_OPTIONS = {"fading": {}, "fading-factors": FULL, "fading-by-sector": {"factors": ["age"], "by": "region"}}
TERMS = {
    "none": fc.Terms(),
    "bounds": fc.Terms(loading=0.1, floor=500, ceiling=1500),
    "all": fc.Terms(current="rate", max_rise=0.25, max_fall=0.15, floor=100, ceiling=9000, loading=0.1, rebalance=True),
}


def unpickled(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


@cache
def _records():
    return json.loads((FOLDER / "fits.json").read_text())


def recorded(name):
    """What the fit gave: its attributes' `names` and `values`, its `premiums`, `relativities` and any `index`."""
    return _records()[name]


def assert_as_recorded(fit, name, panel):
    record = recorded(name)
    assert [each for each in record["names"] if not hasattr(fit, each)] == [], name
    for attribute, value in record["values"].items():
        expected = pytest.approx(value, rel=1e-9, abs=0, nan_ok=True) if isinstance(value, float) else value
        assert getattr(fit, attribute) == expected, f"{name}.{attribute} is {getattr(fit, attribute)!r}, not {value!r}"
    premiums = pd.DataFrame(record["premiums"])
    found = fit.predict(panel, interval=0.9 if "low" in premiums else None)
    pd.testing.assert_frame_equal(found[list(premiums)], premiums, rtol=1e-9, atol=1e-12, check_dtype=False, obj=name)
    if "index" in record:
        assert_allclose(fit.index, record["index"], rtol=1e-9, err_msg=name)
    for factor, relativities in record["relativities"].items():
        assert_allclose(fit.relativities(factor)["relativity"], relativities, rtol=1e-9, err_msg=name)
