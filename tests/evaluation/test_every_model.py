"""Every model can be backtested, explained, drawn and reported: alone, by sector, and under dask."""

import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from distributed import Client

import fastcred as fc
from fastcred.display import canvas
from fastcred.panel.cluster import lazy
from tests.evaluation import oracles
from tests.portfolios import shuffled

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
#: How to make each model, and what more its panel is given.
MODELS = {
    "buhlmann-straub": (lambda: fc.BuhlmannStraub(method="iterative"), ()),
    "optimal": (lambda: fc.OptimalSemilinear(knots=5), ()),
    "optimal, counts": (lambda: fc.OptimalSemilinear(knots=5), ("counts",)),
    "optimal, single claims": (lambda: fc.OptimalSemilinear(knots=5), ("single claims",)),
    "semilinear": (lambda: fc.Semilinear(functions=["identity", "cap:auto"]), ()),
    "semilinear, counts": (lambda: fc.Semilinear(functions=["count"]), ("counts",)),
    "semilinear, single claims": (lambda: fc.Semilinear(functions=["count", "claims:cap:900"]), ("single claims",)),
    "hierarchical": (lambda: fc.Hierarchical(levels=["region", "town"]), ()),
    "hierarchical, capped": (lambda: fc.Hierarchical(levels=["town"], function="cap:2000"), ()),
    "iterative": (lambda: fc.Iterative(criteria=["town", "trade"]), ()),
    "crossed": (lambda: fc.Crossed(criteria=["town", "trade"]), ()),
    "trend": (lambda: fc.Hachemeister(), ()),
    "regression": (lambda: fc.Hachemeister(regressors=["size"], at={"size": 2}), ()),
}
FRAME = oracles.sector_frame(300)


def panel_of(frame, extras, in_pieces=False):
    keywords = {"counts": "number"} if "counts" in extras else {}
    if "single claims" in extras:
        claims = frame.loc[frame.index.repeat(frame["number"])]
        keywords["single_claims"] = claims[["contract", "period"]].assign(size=claims["claims"] / claims["number"])
    return fc.Panel(dask.dataframe.from_pandas(frame, npartitions=2) if in_pieces else frame, **keywords)


@pytest.mark.parametrize("name", MODELS)
def test_a_backtest_charges_what_a_fit_to_the_earlier_rows_would(name):
    model, extras = MODELS[name][0](), MODELS[name][1]

    def forecaster(by):
        def forecast(past, rows):
            panel, renewals = panel_of(past, extras), rows.drop(columns=["period", "claims", "number"])
            return model.fit(panel, by=by).predict(panel, renewals=renewals)["premium"].to_numpy()

        return forecast

    # Some contracts are new in the last period, and one of them is in a new town.
    last = FRAME["period"] == 2020
    frame = FRAME[last | (FRAME["contract"] % 10 != 0)].copy()
    frame.loc[frame[frame["contract"] % 10 == 0].index[0], "town"] = "A new town"
    rows = oracles.held_out(frame, 1, {"it": forecaster(None), "it by region": forecaster("region")})
    scores = fc.backtest(panel_of(frame, extras), {"it": model}, periods=1, by="region").scores
    for column in ("it", "it by region"):
        error = np.average((rows["ratio"] - rows[column]) ** 2, weights=rows["weight"])
        assert scores.loc[column, "squared_error"] == pytest.approx(error, rel=1e-9)
        assert scores.loc[column, "gini"] == pytest.approx(oracles.gini(rows, column), abs=1e-9)


@pytest.mark.parametrize("by", [None, "region"])
@pytest.mark.parametrize("name", MODELS)
def test_the_base_and_the_contributions_add_up_and_the_fit_can_be_drawn(name, by, tmp_path):
    panel = panel_of(FRAME, MODELS[name][1])
    fit = MODELS[name][0]().fit(panel, by=by)
    chosen = FRAME.drop_duplicates("contract")[["contract", "region", "town", "trade"]].assign(weight=1.0)[:8]
    premiums = fit.predict(panel, renewals=chosen)["premium"]
    as_new = fit.predict(panel, renewals=chosen.assign(contract=-1 - chosen["contract"]))["premium"]
    for contract, premium, base in zip(chosen["contract"], premiums, as_new, strict=True):
        found = fit.explain(panel, contract)
        assert (found.base, found.premium) == pytest.approx((base, premium), rel=1e-12)
        assert found.base + found.periods["contribution"].sum() == pytest.approx(premium, rel=1e-12)
    fit.save(tmp_path / "fit.json")
    for ax in (fc.load(tmp_path / "fit.json").plot(panel if by else None)).figure.axes:
        drawn = [np.asarray(line.get_data(), float) for line in ax.lines]
        assert ax.get_title("left") and drawn and all(np.isfinite(points).all() for points in drawn)


def test_a_target_of_counts_is_scored_against_the_counts(tmp_path, monkeypatch):
    panel, model = panel_of(FRAME, ("counts",)), fc.Semilinear(functions=["count"], target="count")
    found = fc.backtest(panel, model, periods=2).scores
    expected = fc.backtest(fc.Panel(FRAME, claims="number"), periods=2).scores
    pd.testing.assert_frame_equal(found[:3], expected, rtol=1e-9)
    assert found.loc["semilinear", "squared_error"] == pytest.approx(expected["squared_error"].iloc[1], rel=1e-9)
    with pytest.raises(fc.DataError, match="counts="):
        fc.backtest(panel_of(FRAME, ()), model)
    monkeypatch.setattr(canvas, "as_image", lambda drawing: "data:,")
    model.fit(panel).save(tmp_path / "fit.json")
    fc.load(tmp_path / "fit.json").report(panel, tmp_path / "report.html")
    assert "All models forecast the target count" in (tmp_path / "report.html").read_text("utf-8")


def test_a_function_is_drawn_where_it_is_defined():
    fit = fc.Semilinear(functions=[np.log]).fit(fc.Panel(FRAME.assign(claims=FRAME["claims"] + 1)))
    ratios, heights = fit.plot(kind="curve").lines[0].get_data()
    np.testing.assert_array_equal(np.isfinite(heights), ratios > 0)
    assert ratios[0] == 0


def test_a_cluster_gives_what_memory_does(tmp_path, monkeypatch):
    monkeypatch.setattr(canvas, "as_image", lambda drawing: "data:,")
    monkeypatch.setattr(lazy, "PARTITION_ROWS", 500)
    models = {name: make() for name, (make, extras) in MODELS.items() if not extras}
    # Some contracts move, and the rows of each are scattered.
    frame = shuffled(FRAME.assign(town=FRAME["town"].mask((FRAME["contract"] < 9) & (FRAME["period"] > 2018), "T9")))
    here = panel_of(frame, ())
    expected, fit = fc.backtest(here, models, periods=1), fc.Crossed(criteria=["town"]).fit(here, by="region")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with Client(processes=False, protocol="tcp", n_workers=1, **local):
        there = panel_of(frame, (), in_pieces=True)
        found = fc.backtest(there, models, periods=1)
        explained = fit.explain(there, 7)
        fit.report(there, tmp_path / "there.html", backtest=expected)
    pd.testing.assert_frame_equal(found.scores, expected.scores, rtol=1e-6, atol=1e-9)
    pd.testing.assert_frame_equal(found.deciles, expected.deciles, rtol=1e-6)
    pd.testing.assert_frame_equal(explained.periods, fit.explain(here, 7).periods)
    fit.report(here, tmp_path / "here.html", backtest=expected)
    assert (tmp_path / "there.html").read_bytes() == (tmp_path / "here.html").read_bytes()
