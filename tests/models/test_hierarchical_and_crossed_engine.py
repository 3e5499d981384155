"""What the three models that classify contracts all owe to the engine and its users."""

import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import fastcred as fc
from fastcred.cli import main
from fastcred.core import block
from fastcred.panel.cluster import lazy
from tests.models.classified import simulate
from tests.portfolios import by_contract, shuffled

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
LABELS = ["area", "use"]
LINEAR = {
    "hierarchical": fc.Hierarchical(levels=LABELS, method="iterative"),
    "iterative": fc.Iterative(criteria=LABELS),
    "crossed": fc.Crossed(criteria=LABELS),
}
MODELS = LINEAR | {"semilinear": fc.Hierarchical(levels=LABELS, function="cap:23", target="excess:18")}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
linear_models = pytest.mark.parametrize("model", LINEAR.values(), ids=LINEAR)
FRAME = simulate(0, {"area": 12, "use": 5}, [3.0, 2.0], nested=False, contracts=500)
FRAME["book"] = np.where(FRAME["area"] < "a4", "east", "west")


def priced(model, frame, by=None):
    panel = fc.Panel(frame)
    result = model.fit(panel, by=by).predict(panel)
    return (result.compute() if hasattr(result, "compute") else result).set_index("contract").sort_index()


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9, atol=1e-12)


@every_model
@pytest.mark.parametrize("rows", [30, 900])
def test_row_order_and_blocks_do_not_matter(model, rows, monkeypatch):
    expected = priced(model, FRAME)
    monkeypatch.setattr(block, "BLOCK_ROWS", rows)
    assert_same(priced(model, shuffled(FRAME)), expected)


@every_model
def test_dask_and_sectors(model, monkeypatch):
    monkeypatch.setattr(lazy, "PARTITION_ROWS", 600)
    pieces = dd.from_pandas(shuffled(FRAME), npartitions=3)
    assert_same(priced(model, pieces), priced(model, FRAME))
    apart = pd.concat(priced(model, rows) for _, rows in FRAME.groupby("book")).sort_index()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The fit has no data")  # each sector lacks the other's labels
        assert_same(priced(model, FRAME, "book"), apart)
    assert_same(priced(model, pieces, "book"), apart)


@every_model
def test_a_premium_does_not_depend_on_the_batch(model):
    fit = model.fit(fc.Panel(FRAME[FRAME["contract"] < 100]))
    together = by_contract(fit.predict(fc.Panel(FRAME)))
    for contract in (3, 250, 499):
        alone = fit.predict(fc.Panel(FRAME[FRAME["contract"] == contract]))
        assert alone["premium"].item() == pytest.approx(together[contract], rel=1e-13)


@every_model
@pytest.mark.parametrize("by", [None, "book"])
def test_saving_summary_and_explanation(model, by, tmp_path):
    panel = fc.Panel(FRAME)
    fit = model.fit(panel, by=by)
    fit.save(tmp_path / "fit.json")
    for copy in (fc.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(copy.predict(panel), fit.predict(panel), check_exact=True)
        assert copy.summary() == fit.summary()
    assert "area" in fit.summary()
    told = fit.explain(panel, 7)
    assert told.base + told.periods["contribution"].sum() == pytest.approx(by_contract(fit.predict(panel))[7])


@every_model
def test_new_business_without_labels_gets_the_collective_mean(model):
    fit = model.fit(fc.Panel(FRAME))
    result = fit.predict(fc.Panel(FRAME), renewals=pd.DataFrame({"contract": [7, 9000], "weight": 1.0}))
    assert result["premium"].tolist() == pytest.approx([priced(model, FRAME)["premium"][7], fit.collective_mean])


@linear_models
def test_units_and_a_large_common_level_do_not_matter(model):
    frame = FRAME.assign(ratio=FRAME["ratio"].round())
    expected = priced(model, frame)["premium"]
    far = priced(model, frame.assign(ratio=frame["ratio"] + 1e9))["premium"]
    np.testing.assert_allclose(far - 1e9, expected, atol=2e-6, rtol=0)
    for money, volume in [(1e-12, 1e12), (1e12, 1e-12), (1e30, 1e30)]:
        scaled = priced(model, frame.assign(ratio=frame["ratio"] * money, weight=frame["weight"] * volume))
        np.testing.assert_allclose(scaled["premium"] / money, expected, rtol=1e-9)


@linear_models
@pytest.mark.parametrize("source", [None, "area", "contract"])
def test_data_without_noise_are_priced_as_they_are(model, source):
    frame = FRAME.assign(ratio=0.1 if source is None else 0.1 + FRAME.groupby(source).ngroup() % 7)
    result = priced(model, frame)
    np.testing.assert_allclose(result["premium"], result["mean"], rtol=1e-9)


@every_model
def test_too_little_data_is_refused(model):
    with pytest.raises(fc.DataError, match="only one period"):
        model.fit(fc.Panel(FRAME[FRAME["period"] == 0]))


def test_a_backtest_prefers_the_model_that_made_the_data():
    frame = simulate(1, {"area": 40, "use": 30}, [3.0, 2.0], nested=False, contracts=2000)
    frame.loc[(frame["period"] == 3) & (frame["contract"] < 5), "area"] = "new"  # a group with no past
    errors = fc.backtest(fc.Panel(frame), models=LINEAR).scores["squared_error"]
    assert errors["crossed"] < errors["hierarchical"] < errors["buhlmann-straub"]


@pytest.mark.parametrize("name", MODELS)
def test_the_command(name, tmp_path):
    flags = {
        "hierarchical": "hierarchical --levels area,use --method iterative",
        "semilinear": "hierarchical --levels area,use --function cap:23 --target excess:18",
    }.get(name, f"{name} --criteria area,use")
    FRAME.to_csv(tmp_path / "in.csv", index=False)
    words = ["price", str(tmp_path / "in.csv"), "--model", *flags.split(), "-o", str(tmp_path / "out.csv")]
    outcome = CliRunner().invoke(main, words)
    assert outcome.exit_code == 0, outcome.output
    assert_same(pd.read_csv(tmp_path / "out.csv", index_col="contract").sort_index(), priced(MODELS[name], FRAME))


def test_french_motor_by_usage_and_vehicle(real_data):
    frame, labels = pd.read_csv(real_data("fremotor2.csv.gz")), ["Usage", "VehType"]
    panel = fc.Panel(frame[frame["Year"] < 2007], contract="IDpol", period="Year", claims="NbClaim", weight="Expo")
    last = frame[frame["Year"] == 2007].set_index("IDpol")

    def error(model):
        premiums = by_contract(model.fit(panel).predict(panel))
        return ((last["NbClaim"] - last["Expo"] * premiums) ** 2 / last["Expo"]).mean()

    linear = error(fc.BuhlmannStraub())
    assert error(fc.Hierarchical(levels=labels)) < linear
    assert error(fc.Crossed(criteria=labels)) < linear
    assert error(fc.Iterative(criteria=labels)) == pytest.approx(linear, rel=0.002)


def test_schedule_p_whose_contract_is_line_with_company(real_data):
    ids = ["Line", "GroupCode"]
    columns = {"period": "AccidentYear", "claims": "CumulativeIncurred", "weight": "NetEP"}
    panel = fc.Panel(real_data("schedule_p.csv"), contract=ids, bad_weights="drop", **columns)
    nested = fc.Hierarchical(levels=ids).fit(panel)
    assert list(nested.level_variances) == ["Line"]
    assert len(nested.premiums("Line")) == 6
    for fit in (nested, fc.Iterative(criteria=ids).fit(panel), fc.Crossed(criteria=ids).fit(panel)):
        result = fit.predict(panel)
        assert len(result) == 779
        assert result["premium"].between(0, result["mean"].max()).all()
        observed = result.dropna()
        balance = np.average(observed["premium"], weights=observed["weight"]) / fit.portfolio.mean
        assert balance == pytest.approx(1, rel=0.01 if fit.kind == "iterative" else 1e-9)
