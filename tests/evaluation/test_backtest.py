"""What a backtest may see, what it says, and what it refuses."""

import pickle
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

import fastcred as fc
from fastcred.core.outline import Needs
from fastcred.core.passes import on
from fastcred.models.shared.model import Model
from tests.evaluation import oracles
from tests.portfolios import draw, long_frame, ragged

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")


@dataclass(frozen=True, eq=False)
class Spy(Model):
    """Bühlmann-Straub, which keeps all that it is shown."""

    seen: list = field(default_factory=list)

    def _needs(self):
        return Needs(labels=("town",), numbers=("size",))

    def _estimate(self, outline):
        def watch(block):
            towns = np.array(outline.groups["town"])
            self.seen.append((list(towns), list(towns[block.group]), block.ids.to_pydict(), block.row_group))
            self.seen.append([list(x) for x in (block.period, block.ratio, block.weight, block.numbers["size"])])
            return block

        return on(watch, fc.BuhlmannStraub()._estimate(outline))


def test_a_fit_is_shown_exactly_what_it_would_see_if_the_later_rows_did_not_exist():
    frame = oracles.sector_frame(150)
    last = frame["period"] == 2020
    frame.loc[last & (frame["contract"] % 3 == 0), "town"] = "A new town"
    frame.loc[last & (frame["contract"] % 7 == 0), "contract"] += 1000
    in_backtest, alone = Spy(), Spy()
    fc.backtest(fc.Panel(frame), [in_backtest], periods=1)
    alone.fit(fc.Panel(frame[~last]))
    assert len(alone.seen) > 2
    assert in_backtest.seen == alone.seen


def test_changing_the_held_out_claims_changes_no_forecast():
    frame = oracles.sector_frame()
    wild = frame.assign(claims=frame["claims"].where(frame["period"] < 2019, 1e9 * frame["size"] ** 9))
    before, after = (fc.backtest(fc.Panel(data), by="region", periods=2) for data in (frame, wild))
    expected = [result.by_period.xs("2019", level="period")["expected"] for result in (before, after)]
    pd.testing.assert_series_equal(*expected, check_exact=True)
    assert len(before._scores.periods[0].rankings) == len(before.scores)
    # A ranking holds every premium, with the weight that is charged it.
    for one, other in zip(before._scores.periods[0].rankings, after._scores.periods[0].rankings, strict=True):
        np.testing.assert_array_equal(one.keys, other.keys)
        np.testing.assert_array_equal(one.sums[[0, 2]], other.sums[[0, 2]])
    assert (after.scores["squared_error"] > 1e6 * before.scores["squared_error"]).all()


def test_a_real_gain_is_called_one():
    result = fc.backtest(fc.Panel(long_frame(draw("lognormal", 30_000, 0)[0])))
    assert result.scores["verdict"].tolist() == ["worse", "same", "better"]
    assert "The best forecasts are those of optimal" in result.summary()
    assert str(pickle.loads(pickle.dumps(result))) == result.summary()


def test_a_difference_within_its_standard_error_is_called_noise():
    result = fc.backtest(fc.Panel(ragged("compound", 150)), {"iterated": fc.BuhlmannStraub(method="iterative")})
    row = result.scores.loc["iterated"]
    assert 0 < abs(row["squared_error_difference"]) < 1.9 * row["squared_error_standard_error"]
    assert row["verdict"] == "noise"
    assert "may be only noise" in " ".join(result.summary().split())


def test_one_huge_claim_is_pointed_out():
    frame = long_frame(draw("compound", 200, 0)[0])
    frame.loc[4, "claims"] = 1e9
    assert "One contract holds 100%" in fc.backtest(fc.Panel(frame)).summary()


def test_negative_premiums_are_counted():
    claims = np.random.default_rng(0).poisson(np.r_[[[90, 60, 30, 5, 0]] * 20, [[50] * 5] * 20])
    result = fc.backtest(fc.Panel.from_wide(claims), fc.Hachemeister(form="original", allow_negative=True), periods=1)
    assert any(note.startswith("hachemeister gave 20 negative premiums") for note in result.notes)
    assert np.isnan(result.scores.loc["hachemeister", "deviance"])
    result = fc.backtest(fc.Panel.from_wide(claims), fc.Hachemeister(form="original"), periods=1)
    assert "hachemeister gave 20 premiums of zero." in result.notes
    assert "charges nothing, or less, in 20 of its forecasts" in " ".join(result.summary().split())


def test_every_model_gets_a_name_of_its_own():
    panel = fc.Panel(oracles.sector_frame(60))
    models = [fc.BuhlmannStraub(), fc.OptimalSemilinear(knots=3), fc.OptimalSemilinear(knots=3)]
    names = ["mean", "buhlmann-straub", "optimal", "optimal (knots=3)"]
    assert fc.backtest(panel, models, periods=1).scores.index.tolist() == names
    named = {"optimal": models[1], "linear": models[0]}
    names = ["mean", "linear", "optimal (default)", "optimal"]
    assert fc.backtest(panel, named, periods=1).scores.index.tolist() == names


def test_a_period_that_cannot_be_forecast_is_left_out_unless_it_was_asked_for():
    frame = long_frame(draw("normal", 40, 0)[0])
    panel = fc.Panel(frame[(frame["period"] > 2016) | (frame["contract"] % 2 == frame["period"] % 2)])
    result = fc.backtest(panel)
    assert result.periods == ("2018", "2019")
    assert result.notes[0].startswith("Period 2017 was left out")
    with pytest.raises(fc.DataError, match=r"before 2017.*fewer than 3"):
        fc.backtest(panel, periods=3)


@pytest.mark.parametrize(
    "claims", [np.zeros((30, 4)), np.full((30, 4), 0.1), np.eye(2, 3), np.c_[np.zeros((30, 3)), np.arange(30)]]
)
def test_degenerate_portfolios_give_no_verdict_and_no_error(claims):
    result = fc.backtest(fc.Panel.from_wide(claims))
    assert set(result.scores["verdict"]) <= {"same", "noise"}
    assert "nan" not in result.summary() and "inf " not in result.summary()
    assert np.isfinite(result.deciles).all(axis=None)


def test_dates_that_differ_by_contract_get_advice():
    frame = long_frame(draw("normal", 1500, 0)[0])
    frame["period"] = pd.to_datetime(frame["period"].astype(str)) + pd.to_timedelta(frame["contract"], "h")
    assert any("period_unit" in note for note in fc.backtest(fc.Panel(frame)).notes)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"periods": 0}, "periods is 0"),
        ({"periods": 1.5}, "periods is 1.5"),
        ({"periods": [2020]}, "how many"),
        ({"periods": 5}, "Give 4 or fewer"),
        ({"models": "optimal"}, "not a model"),
        ({"models": [fc.BuhlmannStraub]}, "not a model"),
        ({"models": [fc.OptimalSemilinear(target="cap:5"), fc.OptimalSemilinear()]}, "different targets"),
        ({"models": fc.OptimalSemilinear(smoothing=False)}, "cannot be fitted to the periods before"),
        ({"by": "sector"}, "sector"),
    ],
)
def test_bad_requests_are_refused(keywords, message):
    with pytest.raises(fc.DataError, match=message):
        fc.backtest(fc.Panel(ragged("lognormal", 200)), **keywords)


def test_unfit_panels_and_fitted_models_are_refused():
    panel = fc.Panel(fc.thyrion())
    with pytest.raises(fc.DataError, match="three or more"):
        fc.backtest(panel)
    with pytest.raises(fc.DataError, match="may have seen"):
        fc.backtest(panel, [fc.BuhlmannStraub().fit(panel)])
    frame = long_frame(draw("normal", 9, 0, periods=3)[0])
    with pytest.raises(fc.DataError, match="no order"):
        fc.backtest(fc.Panel(frame.assign(period=["red", "green", "blue"] * 9)))
