"""Backtests and plots of models with a target or a function of their own."""

import numpy as np
import pandas as pd
import pytest

import fastcred as fc
from fastcred.display import canvas
from tests.evaluation import oracles

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
FRAME = oracles.sector_frame(300)


def test_a_target_of_counts_is_scored_against_the_counts(tmp_path, monkeypatch):
    panel, model = fc.Panel(FRAME, counts="number"), fc.Semilinear(functions=["count"], target="count")
    found = fc.backtest(panel, model, periods=2).scores
    expected = fc.backtest(fc.Panel(FRAME, claims="number"), periods=2).scores
    pd.testing.assert_frame_equal(found[:3], expected, rtol=1e-9)
    assert found.loc["semilinear", "squared_error"] == pytest.approx(expected["squared_error"].iloc[1], rel=1e-9)
    with pytest.raises(fc.DataError, match="counts="):
        fc.backtest(fc.Panel(FRAME), model)
    monkeypatch.setattr(canvas, "as_image", lambda drawing: "data:,")
    model.fit(panel).save(tmp_path / "fit.json")
    fc.load(tmp_path / "fit.json").report(panel, tmp_path / "report.html")
    assert "All models forecast the target count" in (tmp_path / "report.html").read_text("utf-8")


def test_a_function_is_drawn_where_it_is_defined():
    fit = fc.Semilinear(functions=[np.log]).fit(fc.Panel(FRAME.assign(claims=FRAME["claims"] + 1)))
    ratios, heights = fit.plot(kind="curve").lines[0].get_data()
    np.testing.assert_array_equal(np.isfinite(heights), ratios > 0)
    assert ratios[0] == 0
