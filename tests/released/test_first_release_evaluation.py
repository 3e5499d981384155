"""Backtests, plots, explanations and reports, as the first release documents them."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastcred as fc

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
SCORES = ["squared_error", "deviance", "balance", "gini"]


@pytest.fixture(autouse=True)
def figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def frame():
    rows = fc.simulate("poisson-gamma", contracts=500, periods=6)
    wages = np.random.default_rng(1).normal(100, 5, len(rows))
    return rows.assign(region=rows["contract"] % 3, vehicle=rows["contract"] % 4, wages=wages)


@pytest.fixture(scope="module")
def panel(frame):
    return fc.Panel(frame)


@pytest.fixture(scope="module")
def backtest(panel):
    return fc.backtest(panel=panel, models={"iterated": fc.BuhlmannStraub(method="iterative")}, periods=1)


def test_scores(frame, backtest):
    scores = backtest.scores
    assert {"mean", "buhlmann-straub", "optimal", "iterated"} <= set(scores.index)
    assert {name + end for name in SCORES for end in ("", "_difference", "_standard_error")} <= set(scores)
    assert set(scores["verdict"]) <= {"better", "worse", "noise", "same"}
    for name in SCORES:
        assert_allclose(scores[f"{name}_difference"], scores[name] - scores.loc["buhlmann-straub", name], atol=1e-12)
    last = frame["period"].max()
    earlier = fc.Panel(frame[frame["period"] < last])
    p = fc.BuhlmannStraub(method="iterative").fit(earlier).predict(earlier)["premium"].to_numpy()
    x = frame.loc[frame["period"] == last, "claims"].to_numpy()
    assert_allclose(scores.loc["iterated", "squared_error"], np.mean((x - p) ** 2))
    assert_allclose(scores.loc["iterated", "balance"], p.sum() / x.sum())
    assert_allclose(scores.loc["iterated", "deviance"], 2 * np.mean(x * np.log(np.where(x > 0, x, 1) / p) - x + p))
    assert list(backtest.periods) == [str(last)]
    assert {"weight", "actual", "expected", *SCORES} <= set(backtest.by_period)
    assert_allclose(backtest.by_period.loc[("iterated", str(last)), ["actual", "expected"]], [x.mean(), p.mean()])
    deciles = backtest.deciles.loc["iterated"]
    assert len(deciles) == 10 and (np.diff(deciles["expected"]) >= -1e-12).all()
    assert_allclose(deciles["actual"].mean(), x.mean())


def test_checks_and_summary(backtest):
    assert {"steady mean", "steady risk"} <= {check.name for check in backtest.checks}
    for check in backtest.checks:
        assert isinstance(check.outcome, str) and isinstance(check.message, str)
    assert "iterated" in backtest.summary() and all(isinstance(note, str) for note in backtest.notes)


def test_backtest_arguments(panel):
    standard = fc.backtest(panel)
    assert len(standard.periods) == 3
    listed = fc.backtest(panel, [fc.Semilinear(functions=["cap:1"])], periods=1)
    assert set(listed.scores.index) - set(standard.scores.index)
    assert "buhlmann-straub by region" in fc.backtest(panel, periods=1, by="region").scores.index
    capped = fc.backtest(panel, fc.OptimalSemilinear(target="cap:1"), periods=1)
    assert capped.by_period["actual"].iloc[0] < listed.by_period["actual"].iloc[0]


@pytest.mark.parametrize(
    ("model", "kinds"),
    [
        (fc.OptimalSemilinear(), ["curve", "credibility", "histories"]),
        (fc.BuhlmannStraub(), ["curve", "credibility", "histories"]),
        (fc.Semilinear(functions=["cap:2"]), ["curve", "credibility", "histories"]),
        (fc.Hierarchical(levels=["region", "vehicle"]), ["groups", "groups:vehicle", "credibility"]),
        (fc.Crossed(criteria=["region", "vehicle"]), ["groups", "groups:vehicle", "credibility"]),
        (fc.Iterative(criteria=["region", "vehicle"]), ["groups", "groups:vehicle", "credibility"]),
        (fc.Hachemeister(regressors=["period", "wages"]), ["line", "line:wages"]),
    ],
)
def test_plots_of_fits(panel, model, kinds):
    fit = model.fit(panel)
    for kind in kinds:
        ax = plt.figure().add_subplot()
        assert fit.plot(kind=kind, ax=ax) is ax and (ax.has_data() or ax.tables or ax.texts)
    first = fit.plot(panel=panel)
    assert first is first.figure.axes[0] and len(first.figure.axes) >= len(kinds)


def test_plot_by_sector(panel):
    assert fc.BuhlmannStraub().fit(panel, by="region").plot(panel, kind="curve").has_data()


def test_plots_of_backtests(backtest):
    for kind in ("errors", "deciles", "means", "covariances"):
        ax = plt.figure().add_subplot()
        assert backtest.plot(kind=kind, ax=ax) is ax and ax.has_data()
    assert len(backtest.plot().figure.axes) >= 4


def test_explain_an_id_of_several_columns(frame):
    panel = fc.Panel(frame, contract=["region", "contract"])
    fit = fc.BuhlmannStraub().fit(panel)
    explanation = fit.explain(panel, (2, 17))
    assert_allclose(explanation.base, fit.collective_mean)
    assert_allclose(explanation.periods["ratio"], frame.query("contract == 17")["claims"])


def test_notebook_display(panel, backtest):
    fit = fc.BuhlmannStraub().fit(panel)
    for shown in (fit, backtest, fit.explain(panel, 17)):
        assert "<table" in shown._repr_html_()  # IPython's public display protocol


def test_report(panel, backtest, tmp_path):
    fit = fc.BuhlmannStraub().fit(panel)
    fit.report(panel, str(tmp_path / "own.html"))
    fit.report(panel=panel, path=tmp_path / "given.html", backtest=backtest)
    own, given = ((tmp_path / name).read_text(encoding="utf-8") for name in ("own.html", "given.html"))
    assert "<table" in own and "<script" not in own and "iterated" in given
