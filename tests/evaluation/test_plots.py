"""Plots show what the fit charges."""

import sys

import numpy as np
import pytest
from matplotlib import pyplot

import fastcred as fc
from tests.evaluation import oracles
from tests.portfolios import draw, long_frame

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")


def lines(ax):
    return {line.get_label(): line.get_data() for line in ax.lines}


def titles(ax):
    return [each.get_title("left") for each in ax.figure.axes]


def test_the_curve_is_f_and_the_rule_is_buhlmanns_with_or_without_the_panel(tmp_path):
    panel = fc.Panel(long_frame(draw("compound", 3000, 0)[0]))
    fit = fc.OptimalSemilinear().fit(panel)
    fit.save(tmp_path / "fit.json")
    factor, mean = 5 / (5 + fit.within_variance / fit.between_variance), fit.collective_mean
    for ax in (fc.load(tmp_path / "fit.json").plot(), fit.plot(panel)):
        ratios, heights = lines(ax)["Fitted f"]
        assert (ratios[0], ratios[-1]) == pytest.approx(fit.knots[[0, -1]])
        np.testing.assert_allclose(heights, fit.f(ratios, 5))
        np.testing.assert_allclose(lines(ax)["Linear (Bühlmann-Straub)"][1], (mean + factor * (ratios - mean)) / 5)
        weights, factors = lines(ax.figure.axes[1])["Linear (Bühlmann-Straub)"]
        np.testing.assert_allclose(factors, weights / (weights + fit.within_variance / fit.between_variance))
        assert "Premium by history" not in titles(ax)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "model",
    [fc.Semilinear(functions=["cap:500", "cap:3000", "indicator"]), fc.Hierarchical(levels=[], function="cap:500")],
    ids=["semilinear", "hierarchical"],
)
def test_the_line_beside_given_functions_is_the_one_that_buhlmann_straub_charges(model, weighted):
    panel = fc.Panel(fc.simulate("compound", contracts=1000, weighted=weighted))
    ratios, heights = lines(model.fit(panel).plot(panel, kind="curve"))["Linear (Bühlmann-Straub)"]
    linear = lines(fc.BuhlmannStraub().fit(panel).plot(panel, kind="curve"))["Linear premium"]
    np.testing.assert_allclose(heights, np.interp(ratios, *linear), rtol=1e-9)


def test_counts_get_the_premiums_that_such_histories_are_charged():
    panel = fc.Panel(long_frame(draw("poisson-lognormal", 5000, 0)[0]))
    fit = fc.OptimalSemilinear().fit(panel)
    table = fit.plot().figure.axes[2]
    assert [label.get_text() for label in table.get_xticklabels()][:4] == ["none", "1", "1, 1", "2"]
    charged = fit.predict(fc.Panel.from_wide([[0, 0, 0], [0, 1, 0], [1, 0, 1], [0, 0, 2]]))["premium"]
    shown = [text.get_text() for text in table.texts if text.get_position()[1] == 2.5]
    assert shown[:4] == [f"{premium:#.3g}" for premium in charged] and shown[2] != shown[3]
    assert "Premium by history" in titles(fc.BuhlmannStraub().fit(panel).plot(panel))


def test_one_plot_goes_on_the_given_axes():
    panel = fc.Panel(oracles.sector_frame(100))
    fit, (sheet, (left, right)) = fc.BuhlmannStraub().fit(panel), pyplot.subplots(1, 2)
    assert fit.plot(ax=left, kind="credibility") is left
    result = fc.backtest(panel)
    assert result.plot(ax=right, kind="deciles") is right
    assert pyplot.get_fignums() == [sheet.number] and len(sheet.axes) == 2
    tenths = result.deciles.loc[right.get_title("left").split(": ")[1]]
    np.testing.assert_allclose([bar.get_height() for bar in right.patches], tenths["actual"])
    with pytest.raises(fc.DataError, match="curve, credibility"):
        fit.plot(kind="pie")
    with pytest.raises(fc.DataError, match="one matplotlib Axes"):
        fit.plot(ax=[left, right])


@pytest.mark.parametrize(
    "claims",
    [np.zeros((30, 4)), 1e9 + draw("normal", 99, 0)[0], draw("lognormal", 99, 0)[0] ** 3 * [1, -1, 1, 1, 1] * 1e-9],
    ids=["no claims", "far from zero", "tiny and of both signs"],
)
def test_odd_portfolios_can_be_drawn(claims):
    panel = fc.Panel.from_wide(claims)
    ax = fc.OptimalSemilinear().fit(panel).plot(panel, kind="curve")
    ax.figure.draw_without_rendering()
    assert np.isfinite(lines(ax)["Fitted f"]).all()
    ticks = [label.get_text() for label in ax.get_xticklabels()]
    assert len(set(ticks)) == len(ticks) > 1


def test_labels_are_not_read_as_mathematics():
    frame = oracles.sector_frame(200)
    panel = fc.Panel(frame.assign(region=frame["region"].replace({"R0": r"$\oops{$", "R1": "a\x00b"})))
    ax = fc.BuhlmannStraub().fit(panel, by="region").plot(kind="curve")
    ax.figure.draw_without_rendering()
    assert r"Sector \$\oops{\$" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_without_matplotlib_the_message_comes_before_any_work(monkeypatch, tmp_path):
    panel = fc.Panel(fc.thyrion())
    fit = fc.BuhlmannStraub().fit(panel)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setattr(panel._store, "dataset", None)
    for attempt in (lambda: fit.plot(panel), lambda: fit.report(panel, tmp_path / "report.html")):
        with pytest.raises(ImportError, match="pip install matplotlib"):
            attempt()
    assert "Collective mean" in fit._repr_html_()
