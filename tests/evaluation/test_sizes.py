"""Actual over expected by size of contract."""

import numpy as np
import pandas as pd
import pytest

import fastcred as fc
from tests.evaluation import oracles
from tests.portfolios import draw, long_frame

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
BANDS = ["smallest 20%", "20% to 50%", "50% to 80%", "80% to 95%", "95% to 99%", "largest 1%", "no history"]


def band(past, rows):
    size = rows["contract"].map(past.groupby("contract")["weight"].mean())
    bands = pd.cut((size.rank() - 0.5) / size.count(), [0, 0.2, 0.5, 0.8, 0.95, 0.99, 1], labels=BANDS[:-1])
    return bands.astype(object).fillna(BANDS[-1])


def test_the_bands_and_their_errors_are_the_plain_ones():
    frame = oracles.sector_frame()
    frame = frame[(frame["contract"] % 10 > 0) | (frame["period"] > 2018)]
    forecasters = {"mean": oracles.portfolio_mean, "buhlmann-straub": oracles.buhlmann_straub, "band": band}
    rows = oracles.held_out(frame, 2, forecasters)
    found = fc.backtest(fc.Panel(frame), periods=2).by_size.loc["buhlmann-straub"]
    assert found.index.tolist() == BANDS
    charged = rows["weight"] * rows["buhlmann-straub"]
    renewed = rows["band"] != BANDS[-1]
    residuals = rows["claims"] - charged * rows["claims"][renewed].sum() / charged[renewed].sum()
    contracts = rows["contract"].nunique()
    for name, row in found.iterrows():
        inside = rows["band"] == name
        assert row["forecasts"] == inside.sum()
        assert row["actual"] == pytest.approx(rows["claims"][inside].sum() / rows["weight"][inside].sum())
        assert row["actual_over_expected"] == pytest.approx(rows["claims"][inside].sum() / charged[inside].sum())
        slopes = inside / charged[inside].sum() - renewed / charged[renewed].sum()
        own = np.linalg.norm((slopes * residuals).groupby(rows["contract"]).sum())
        pooled = oracles.pooled_error(rows, slopes) * np.sqrt(1 - 1 / contracts)
        assert row["standard_error"] == pytest.approx(max(own, pooled))


def test_the_period_forecast_has_no_say_in_a_size():
    frame = oracles.sector_frame()
    other = frame.assign(weight=frame["weight"].where(frame["period"] < 2020, 1 / frame["weight"]))
    one, two = (fc.backtest(fc.Panel(data), periods=1).by_size[["forecasts", "size"]] for data in (frame, other))
    pd.testing.assert_frame_equal(one, two)


def test_a_cap_on_the_ratio_is_shown_up_and_a_dear_year_or_dear_new_business_is_not():
    frame = fc.simulate("compound", contracts=160_000, weighted=True)
    frame.loc[frame["period"] == 5, "claims"] *= 1.3
    new = frame["contract"] % 5 == 0
    frame = frame.assign(claims=frame["claims"] * (1 + new))[~new | (frame["period"] == 5)]
    result = fc.backtest(fc.Panel(frame), fc.Semilinear(functions=["cap:1000"]), periods=2)
    verdicts = result.by_size["verdict"]
    assert verdicts["semilinear", "largest 1%"] == "overcharged"
    assert verdicts["semilinear", "smallest 20%"] == "undercharged"
    assert verdicts["buhlmann-straub"].tolist() == ["noise"] * 6 + ["undercharged"]
    for text in (" ".join(result.summary().split()), result._repr_html_()):
        assert "semilinear is off by size" in text and "mean is off" not in text and "Largest 1%" in text
    ax = result.plot(kind="sizes")
    shown = result.by_size.loc[ax.containers[0].get_label(), "actual_over_expected"]
    np.testing.assert_allclose(ax.containers[0][0].get_ydata().astype(float), shown)


def test_contracts_of_one_size_make_one_band():
    result = fc.backtest(fc.Panel(long_frame(draw("normal", 100, 0)[0])))
    assert result.by_size.loc["mean"].index.tolist() == ["all of one size"]
    assert set(result.by_size["verdict"]) == {"noise"} and "by size" not in result.summary()
