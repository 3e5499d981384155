"""Backtests, plots and the report."""

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from matplotlib import pyplot

import fastcred as fc
from fastcred.display import canvas
from fastcred.panel.cluster import lazy
from tests.contract.cases import (
    CASES,
    FRAME,
    cases_where,
    every_case_and_basic_ones_by_sector,
    every_model,
)
from tests.contract.results import fit_of, panel_of
from tests.evaluation import oracles
from tests.portfolios import shuffled


def forecasts_claims(case):
    return "target" not in case.settings


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@cases_where(forecasts_claims)
def test_a_backtest_charges_what_a_fit_to_the_earlier_rows_would(case):
    def forecaster(by):
        def forecast(past, rows):
            panel, renewals = case.panel(past), rows.drop(columns=["period", "claims", "number"])
            return case.fit(panel, by).predict(panel, renewals=renewals)["premium"].to_numpy()

        return forecast

    # Some contracts are new in the last period, and one of them is in a new town.
    frame = FRAME[(FRAME["period"] == 2020) | (FRAME["contract"] % 10 != 0)].copy()
    frame.loc[frame[frame["contract"] % 10 == 0].index[0], "town"] = "A new town"
    scored = frame if case.weighted else frame.assign(weight=1.0)
    rows = oracles.held_out(scored, 1, {"it": forecaster(None), "it by region": forecaster("region")})
    scores = fc.backtest(case.panel(frame), {"it": case.model}, periods=1, by="region", **case.options).scores
    for column in ("it", "it by region"):
        error = np.average((rows["ratio"] - rows[column]) ** 2, weights=rows["weight"])
        assert scores.loc[column, "squared_error"] == pytest.approx(error, rel=1e-9)
        assert scores.loc[column, "gini"] == pytest.approx(oracles.gini(rows, column), abs=1e-9)


@every_case_and_basic_ones_by_sector
def test_a_saved_fit_can_be_drawn(case, by, tmp_path):
    fit_of(case, by).save(tmp_path / "fit.json")
    for ax in fc.load(tmp_path / "fit.json").plot(panel_of(case) if by else None).figure.axes:
        drawn = [np.asarray(line.get_data(), float) for line in ax.lines]
        assert ax.get_title("left") and drawn and all(np.isfinite(points).all() for points in drawn)


@every_model
def test_the_report_has_the_fit_and_its_pictures(case, tmp_path, monkeypatch):
    # Rendering is slow, so only the first picture is rendered.
    render, images = canvas.as_image, []

    def render_once(drawing):
        images.append("data:," if images else render(drawing))
        return images[-1]

    monkeypatch.setattr(canvas, "as_image", render_once)
    fit = fit_of(case, None)
    fit.report(panel_of(case), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert fit.title in page and images[0].startswith("data:image/") and images[0] in page


def test_a_cluster_gives_what_memory_does(tmp_path, monkeypatch):
    monkeypatch.setattr(canvas, "as_image", lambda drawing: "data:,")
    monkeypatch.setattr(lazy, "PARTITION_ROWS", 500)
    # One backtest has one panel, so these are the cases that ask nothing more of it.
    cases = [case for case in CASES if forecasts_claims(case) and case.weighted and not case.options]
    models = {repr(case): case.model for case in cases if not (case.counts or case.single_claims)}
    # Some contracts move, and the rows of each are scattered.
    frame = shuffled(FRAME.assign(town=FRAME["town"].mask((FRAME["contract"] < 9) & (FRAME["period"] > 2018), "T9")))
    here = cases[0].panel(frame)
    expected, fit = fc.backtest(here, models, periods=1), fc.Crossed(criteria=["town"]).fit(here, by="region")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with Client(processes=False, protocol="tcp", n_workers=1, **local):
        there = cases[0].panel(frame, partitions=2)
        found = fc.backtest(there, models, periods=1)
        explained = fit.explain(there, 7)
        fit.report(there, tmp_path / "there.html", backtest=expected)
    pd.testing.assert_frame_equal(found.scores, expected.scores, rtol=1e-6, atol=1e-9)
    pd.testing.assert_frame_equal(found.deciles, expected.deciles, rtol=1e-6)
    pd.testing.assert_frame_equal(explained.periods, fit.explain(here, 7).periods)
    fit.report(here, tmp_path / "here.html", backtest=expected)
    assert (tmp_path / "there.html").read_bytes() == (tmp_path / "here.html").read_bytes()
