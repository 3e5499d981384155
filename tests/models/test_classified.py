"""What the three models that classify contracts have in common, beyond the contract of every model."""

import numpy as np
import pandas as pd
import pytest

import fastcred as fc
from tests.models.classified import simulate
from tests.portfolios import by_contract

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


def priced(model, frame):
    panel = fc.Panel(frame)
    return model.fit(panel).predict(panel).set_index("contract").sort_index()


@every_model
@pytest.mark.parametrize("by", [None, "book"])
def test_the_summary_names_the_classes(model, by):
    assert "area" in model.fit(fc.Panel(FRAME), by=by).summary()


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
