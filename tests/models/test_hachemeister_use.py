"""Regression credibility as users meet it: what is priced, saved fits, sectors, dask and the command."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import fastcred as fc
from fastcred.cli import main
from fastcred.models.hachemeister import estimation
from fastcred.panel.cluster import lazy
from tests.models.hachemeister_oracles import portfolio
from tests.portfolios import by_contract, shuffled

# Any warning fails a test, but for notes on the variances, which chance decides.
pytestmark = pytest.mark.filterwarnings(
    "error::fastcred.FastcredWarning", "ignore:.*The estimate of the between:fastcred.FastcredWarning"
)
FRAME = portfolio(0, 200).assign(period=lambda f: f["period"] + 2000)
#: The histories of the south end two years early.
REGIONS = FRAME.assign(region=np.where(FRAME["contract"] % 2, "south", "north")).query("region < 's' or period < 2007")
COMPLETE = portfolio(2, ragged=False).assign(region="all")
BY_COLUMN = {"regressors": ["time"], "at": {"time": 9}}


@pytest.fixture(scope="module")
def fit():
    return fc.Hachemeister().fit(fc.Panel(FRAME))


def on_line(result, period):
    np.testing.assert_allclose(result["premium"], result["intercept"] + period * result["slope"], rtol=1e-11)


def test_prices_the_next_period_or_a_named_one(fit):
    panel = fc.Panel(FRAME)
    on_line(fit.predict(panel), 2009)
    assert fit.priced_period == "2009" and "2009" in fit.summary()
    for period in (2011, "2011", 2011.0, np.int64(2011)):
        on_line(fc.Hachemeister(at=period).fit(panel).predict(panel), 2011)
        on_line(fit.at(period).predict(panel), 2011)


@pytest.mark.parametrize("ragged", [False, True])
def test_a_premium_does_not_depend_on_the_batch(ragged):
    frame = portfolio(1, ragged=ragged).assign(period=lambda f: 2018 + f["period"] / 2)
    fit = fc.Hachemeister().fit(fc.Panel(frame))
    # Alone, this contract ends early and has periods without decimals.
    frame = frame.query("contract != 0 or period in (2019, 2020)")
    together = fit.predict(fc.Panel(frame))
    on_line(together, 2022.5)
    for contract in (0, 1):
        alone = fit.predict(fc.Panel(frame[frame["contract"] == contract]))
        assert alone["premium"].item() == pytest.approx(by_contract(together)[contract], rel=1e-13)


def test_calendar_periods_are_counted_from_one(fit):
    panel = fc.Panel(FRAME.assign(period=pd.to_datetime(FRAME["period"].astype(str) + "-01-01")))
    dated = fc.Hachemeister().fit(panel)
    on_line(dated.predict(panel), 9)
    on_line(dated.at(pd.Timestamp("2010-07-01")).predict(panel), 10.5)
    assert dated.collective_coefficients["slope"] == pytest.approx(fit.collective_coefficients["slope"])


@pytest.mark.parametrize(
    ("period", "message"),
    [
        (FRAME["period"] + 1, "prices period 2009, and this panel already has period 2009"),
        (FRAME["period"] - 2000, "far before those of the fit, 2001 to 2008"),
        (FRAME["period"].astype(str) + "Q1", "of the kind 'quarter'"),
        (FRAME["period"].map(dict(enumerate("abcdefgh", 2001))), "of the kind 'label'"),
    ],
)
def test_refuses_periods_that_it_would_misprice(fit, period, message):
    with pytest.raises(fc.DataError, match=message), warnings.catch_warnings(action="ignore"):
        fit.predict(fc.Panel(FRAME.assign(period=period)))


def test_warns_of_doubtful_periods_and_premiums(fit):
    with pytest.warns(fc.FastcredWarning, match="not forecasts"):
        on_line(fit.at(2005).predict(fc.Panel(FRAME)), 2005)
    with pytest.warns(fc.FastcredWarning, match="periods before those of the fit"):
        fit.predict(fc.Panel(FRAME.assign(period=FRAME["period"] - 1)))
    with pytest.warns(fc.FastcredWarning, match="Period 9 is far from"):
        far = fit.at(9)
    assert far.notes and not far.at(2010).notes
    with pytest.warns(fc.FastcredWarning, match="2003 is followed by 2005"):
        assert fc.Hachemeister().fit(fc.Panel(FRAME.query("period != 2004"))).priced_period == "2009"
    falling = fc.Panel(FRAME.assign(ratio=FRAME["ratio"] - 50 * (FRAME["time"] - 5.5) + 100))
    with pytest.warns(fc.FastcredWarning, match="negative"):
        assert fc.Hachemeister(at=2014, allow_negative=True).fit(falling).predict(falling)["premium"].min() < 0


def test_months_written_as_numbers_are_not_taken_for_time(fit):
    months = FRAME["period"].map(dict(enumerate([*range(201909, 201913), *range(202001, 202005)], 2001)))
    with pytest.raises(fc.DataError, match=r"201912 is followed by 202001.*period_unit"):
        fc.Hachemeister().fit(fc.Panel(FRAME.assign(period=months)))
    panel = fc.Panel(FRAME.assign(period=months), period_unit="month")
    premiums = fc.Hachemeister().fit(panel).predict(panel)["premium"]
    np.testing.assert_allclose(premiums, fit.predict(fc.Panel(FRAME))["premium"])


def test_regressors_come_from_the_renewals_before_at(fit):
    panel, trend = fc.Panel(FRAME), fit.predict(fc.Panel(FRAME)).set_index("contract")
    bare = fc.Hachemeister(regressors=["time"]).fit(panel)
    with pytest.raises(fc.DataError, match="'time' has no value for the period being priced"):
        bare.predict(panel)
    np.testing.assert_allclose(bare.at({"time": 9}).predict(panel)["premium"], trend["premium"])
    renewals = pd.DataFrame({"contract": [7, 3, 999], "weight": 1.0, "time": [10.0, 9.0, 11.0]})
    intercept, slope = fit.collective_coefficients.values()
    expected = [trend["premium"][7] + trend["slope"][7], trend["premium"][3], intercept + 2011 * slope]
    for own in (bare, bare.at({"time": 5})):
        np.testing.assert_allclose(own.predict(panel, renewals=renewals)["premium"], expected)
    with pytest.warns(fc.FastcredWarning, match="far outside those of the fit, 1 to 8"):
        bare.at({"time": 16}).predict(panel)


def test_the_period_column_can_be_a_regressor(fit):
    panel = fc.Panel(FRAME)
    named = fc.Hachemeister(regressors=["period"], at={"period": 2009}).fit(panel)
    np.testing.assert_allclose(named.predict(panel)["premium"], fit.predict(panel)["premium"])


@pytest.mark.parametrize(
    ("frame", "settings", "message"),
    [
        (FRAME, {"form": "centre"}, "form is 'centre'"),
        (FRAME, {"method": "reml"}, "method is 'reml'"),
        (FRAME, {"at": "soon"}, "not a period"),
        (FRAME, {"at": {"time": 9}}, "the model has none"),
        (FRAME, {"regressors": ["time"], "at": 2009}, "Give their values"),
        (FRAME, {"regressors": ["time"], "at": {"tim": 9}}, "not a regressor"),
        (FRAME, {"regressors": ["time"], "at": {"time": np.nan}}, "finite number"),
        (FRAME, {"regressors": ["time", "time"]}, "twice"),
        (FRAME, {"regressors": ["age"]}, "age"),
        (FRAME.assign(time=0.1), {"regressors": ["time"]}, "'time' has the same value in every row"),
        (FRAME.assign(time=FRAME["time"] * 1e200), {"regressors": ["time"]}, "too large"),
        (FRAME.assign(age=0.3 * FRAME["time"] + 7), {"regressors": ["time", "age"]}, "'age' is a linear function"),
        (FRAME.query("contract < 2").assign(size=lambda f: f["contract"]), {"regressors": "size"}, "exactly"),
        (FRAME.query("period > 2006"), {}, "only two periods"),
        (FRAME.groupby("contract").head(2), {}, "No contract has more periods than the 2 coefficients"),
        (FRAME.query("contract == 0"), {}, "only one contract"),
        (FRAME.assign(period=FRAME["period"].map(dict(enumerate("abcdefgh", 2001)))), {}, "no order"),
    ],
)
def test_refuses_bad_input(frame, settings, message):
    with pytest.raises(fc.DataError, match=message):
        fc.Hachemeister(**settings).fit(fc.Panel(frame))


def test_every_sector_prices_the_same_period():
    panel, south = fc.Panel(REGIONS), fc.Panel(REGIONS.query("region == 'south'"))
    fit = fc.Hachemeister().fit(panel, by="region")
    on_line(fit.predict(panel), 2009)
    on_line(fit.at(2012).predict(panel), 2012)
    assert {own.priced_period for own in fit.sectors.values()} == {"2009"}
    alone = by_contract(fc.Hachemeister(at=2009).fit(south).predict(south))
    np.testing.assert_allclose(by_contract(fit.predict(panel))[alone.index], alone, rtol=1e-11)
    by_column = fc.Hachemeister(regressors=["time"]).fit(panel, by="region").at({"time": 9})
    np.testing.assert_allclose(by_column.predict(panel)["premium"], fit.predict(panel)["premium"], rtol=1e-11)


@pytest.mark.parametrize(
    ("frame", "settings", "by"),
    [
        (REGIONS, {}, "region"),
        (REGIONS, {"form": "original"}, None),
        (COMPLETE, {}, None),
        (COMPLETE, {**BY_COLUMN, "method": "iterative"}, "region"),
    ],
)
def test_saved_lazy_and_explained_premiums_agree(frame, settings, by, tmp_path, monkeypatch):
    panel, model = fc.Panel(frame), fc.Hachemeister(**settings)
    fit = model.fit(panel, by=by)
    result = fit.predict(panel)
    fit.save(tmp_path / "model.json")
    loaded = fc.load(tmp_path / "model.json")
    assert loaded.summary() == fit.summary() and type(loaded) is type(fit)
    pd.testing.assert_frame_equal(loaded.predict(panel), result, check_exact=True)
    for contract in result["contract"][:3]:
        explained = fit.explain(panel, contract)
        total = explained.base + explained.periods["contribution"].sum()
        assert total == pytest.approx(by_contract(result)[contract], rel=1e-12)
    monkeypatch.setattr(lazy, "PARTITION_ROWS", 400)
    monkeypatch.setattr(estimation, "_FEW_CONTRACTS", 100)
    pieces = fc.Panel(dd.from_pandas(shuffled(frame), npartitions=2))
    np.testing.assert_allclose(by_contract(model.fit(pieces, by=by).predict(pieces)), by_contract(result), rtol=1e-10)


def test_a_backtest_prices_each_held_period():
    frame = FRAME.query("period != 2007")  # so that the period held out is not the next one
    models = {"trend": fc.Hachemeister(at=2012), "column": fc.Hachemeister(**BY_COLUMN)}
    scores = fc.backtest(fc.Panel(frame), models, periods=1).scores
    past, held = fc.Panel(frame.query("period < 2008")), frame.query("period == 2008")
    premiums = fc.Hachemeister(at=2008).fit(past).predict(past, renewals=held)["premium"].to_numpy()
    error = np.average((premiums - held["ratio"]) ** 2, weights=held["weight"])
    np.testing.assert_allclose(scores.loc[list(models), "squared_error"], error)


def test_the_command(fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("claims.csv", index=False)
    expected = by_contract(fit.at(2010).predict(fc.Panel(FRAME)))
    for options in ("--at 2010", "--regressors time --at time=10"):
        line = f"price claims.csv --model hachemeister {options} -o out.csv"
        result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
        assert result.exit_code == 0 and "Collective slope" in result.stdout, result.output
        np.testing.assert_allclose(by_contract(pd.read_csv("out.csv")), expected)
