"""A backtest's figures, against scikit-learn and against plain pandas."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import mean_poisson_deviance, mean_squared_error, roc_auc_score

import fastcred as fc
from fastcred.core import block
from fastcred.evaluation import ranking
from tests.evaluation import oracles
from tests.portfolios import draw, long_frame, ragged, shuffled

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
PLAIN = {"mean": oracles.portfolio_mean, "buhlmann-straub": oracles.buhlmann_straub}


def refitted(model):
    def forecast(past, rows):
        panel = fc.Panel(past)
        return model.fit(panel).predict(panel, renewals=rows[["contract", "weight"]])["premium"].to_numpy()

    return forecast


@pytest.fixture(scope="module", params=["weighted compound", "poisson-lognormal"])
def case(request):
    frame = shuffled(ragged(request.param, 900, seed=2))
    rows = oracles.held_out(frame, 3, PLAIN | {"optimal": refitted(fc.OptimalSemilinear())})
    assert not np.allclose(rows["optimal"], rows["buhlmann-straub"])
    return fc.backtest(fc.Panel(frame)), rows


@pytest.mark.parametrize("model", ["mean", "buhlmann-straub", "optimal"])
def test_scores(case, model):
    result, rows = case
    found = result.scores.loc[model]
    given = (rows["ratio"], rows[model])
    assert result.periods == ("2018", "2019", "2020")
    assert found["squared_error"] == pytest.approx(mean_squared_error(*given, sample_weight=rows["weight"]), rel=1e-9)
    assert found["deviance"] == pytest.approx(mean_poisson_deviance(*given, sample_weight=rows["weight"]), rel=1e-9)
    assert found["balance"] == pytest.approx((rows[model] * rows["weight"]).sum() / rows["claims"].sum(), rel=1e-9)
    assert found["gini"] == pytest.approx(oracles.gini(rows, model), abs=1e-10)
    tenths = result.deciles.loc[model]
    np.testing.assert_allclose(tenths[["actual", "expected"]], oracles.deciles(rows, model), rtol=1e-8)
    np.testing.assert_allclose(tenths["weight"], rows["weight"].sum() / 10)
    last, by_period = rows[rows["period"] == 2020], result.by_period.loc[model, "2020"]
    assert by_period["expected"] == pytest.approx(np.average(last[model], weights=last["weight"]), rel=1e-9)
    assert by_period["actual"] == pytest.approx(last["claims"].sum() / last["weight"].sum())
    assert by_period["gini"] == pytest.approx(oracles.gini(last, model), abs=1e-10)


@pytest.mark.parametrize("model", ["mean", "optimal"])
def test_standard_errors_are_the_larger_of_those_by_contract_and_pooled(case, model):
    result, rows = case
    found, weight, actual = result.scores.loc[model], rows["weight"], rows["ratio"]
    own, linear = rows[model], rows["buhlmann-straub"]
    gaps = {
        "squared_error": (weight * ((actual - own) ** 2 - (actual - linear) ** 2), weight),
        "deviance": (2 * weight * (actual * np.log(linear / own) + own - linear), weight),
        "balance": (weight * (own - linear), rows["claims"]),
    }
    slopes = {
        "squared_error": 2 * (linear - own),
        "deviance": 2 * np.log(linear / own),
        "balance": found["balance_difference"],
    }
    for metric, (terms, bases) in gaps.items():
        assert found[f"{metric}_difference"] == pytest.approx(terms.sum() / bases.sum(), rel=1e-7)
        errors = oracles.clustered_error(rows, terms, bases), oracles.pooled_error(rows, slopes[metric] / bases.sum())
        assert found[f"{metric}_standard_error"] == pytest.approx(max(errors), rel=1e-7)


def test_the_standard_error_of_gini_is_the_jackknifes_or_the_pooled_one():
    frame = ragged("lognormal", 30, seed=4).assign(weight=lambda rows: 1.0 + rows["contract"] % 3)
    frame["claims"] *= 1 + frame["contract"] % 5
    rows = oracles.held_out(frame, 2, PLAIN)
    gini = partial(oracles.gini, model="buhlmann-straub")
    expected = max(oracles.sensitivity_error(rows, gini), oracles.pooled_error(rows, oracles.claim_slopes(rows, gini)))
    assert expected > 0.01
    assert fc.backtest(fc.Panel(frame), periods=2).scores.loc["mean", "gini_standard_error"] == pytest.approx(
        expected, rel=1e-4
    )


def test_gini_of_claims_that_are_0_or_1_follows_from_the_area_under_the_roc_curve():
    frame = long_frame(np.minimum(draw("poisson-lognormal", 2000, 1)[0], 1))
    rows = oracles.held_out(frame, 1, PLAIN)
    area = roc_auc_score(rows["claims"], rows["buhlmann-straub"].round(12))
    found = fc.backtest(fc.Panel(frame), periods=1).scores["gini"]
    assert found["buhlmann-straub"] == pytest.approx((2 * area - 1) * (1 - rows["claims"].mean()), abs=1e-12)
    assert found["mean"] == 0


def test_gini_and_deciles_keep_their_precision_past_the_most_bins():
    frame = long_frame(*draw("weighted compound", 3 * ranking.MOST_BINS, 0, periods=3)[:2])
    rows, result = oracles.held_out(frame, 1, PLAIN), fc.backtest(fc.Panel(frame))
    assert result.scores.loc["buhlmann-straub", "gini"] == pytest.approx(
        oracles.gini(rows, "buhlmann-straub"), abs=1e-4
    )
    tenths = result.deciles.loc["buhlmann-straub", "expected"]
    np.testing.assert_allclose(tenths, oracles.deciles(rows, "buhlmann-straub")[:, 1], rtol=1e-5)


def test_premiums_far_from_zero_are_still_ranked():
    frame = long_frame(draw("normal", 300, 0)[0].round())
    near, far = (fc.backtest(fc.Panel(frame.assign(claims=frame["claims"] + shift))) for shift in (0, 1e9))
    spreads = [np.diff(result.deciles.loc["buhlmann-straub", "actual"]) for result in (near, far)]
    np.testing.assert_allclose(*spreads, atol=1e-4)
    np.testing.assert_allclose(near.scores["squared_error"][:2], far.scores["squared_error"][:2], rtol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_a_ranking_does_not_depend_on_how_the_values_were_split(seed, monkeypatch):
    monkeypatch.setattr(ranking, "MOST_BINS", 50)
    random = np.random.default_rng(seed)
    values = np.concatenate([random.standard_cauchy(random.integers(10, 400)), [0.0, -0.0, 5e-324, 1.0, 1.0]])
    pieces = np.split(random.permutation(values), np.sort(random.integers(0, len(values), 6)))
    merged = ranking.Ranking.of(pieces[0], np.ones(len(pieces[0])))
    for piece in pieces[1:]:
        merged = ranking.Ranking.of(piece, np.ones(len(piece))).merge(merged)
    whole = ranking.Ranking.of(values, np.ones(len(values)))
    assert len(whole.keys) <= 50 and merged.dropped_bits == whole.dropped_bits
    np.testing.assert_array_equal(merged.sums, whole.sums)
    places = whole.places(np.sort(values))
    assert (np.diff(places) >= 0).all()
    np.testing.assert_array_equal(np.bincount(places), whole.sums[0])


@pytest.mark.parametrize("spread", [0, 1e-10, 1e-7, 1e-3, 0.5])
@pytest.mark.parametrize("outliers", [[], [0.0], [-3.0, 1e9]])
def test_a_ranking_keeps_as_many_leading_bits_as_its_bins_allow(spread, outliers):
    values = np.append(1 + spread * np.random.default_rng(0).random(40_000), outliers)
    keys = np.sign(values).astype(int) * ((np.abs(values).view(np.int64) + 2**15) >> 16)
    while len(np.unique(keys)) > ranking.MOST_BINS:
        keys >>= 1
    _, places, counts = np.unique(keys, return_inverse=True, return_counts=True)
    found = ranking.Ranking.of(values, np.ones(len(values)))
    np.testing.assert_array_equal(found.sums[0], counts)
    np.testing.assert_array_equal(found.places(values), places)


def test_small_blocks_and_another_order_of_rows_change_nothing(monkeypatch):
    frame = oracles.sector_frame()
    # Contracts of the first blocks have left before the periods forecast, and those of the last have not come.
    frame = frame[(frame["contract"] > 80) | (frame["period"] < 2018)]
    frame = frame[(frame["contract"] < 300) | (frame["period"] == 2020)]
    whole = fc.backtest(fc.Panel(shuffled(frame)), by="region")
    monkeypatch.setattr(block, "BLOCK_ROWS", 90)
    monkeypatch.setattr(block, "_ones", lambda: np.ones(0))
    for by in (None, "region"):
        split = fc.backtest(fc.Panel(frame), by=by)
        expected = whole.scores.loc[split.scores.index]
        np.testing.assert_allclose(split.scores.iloc[:, :-1], expected.iloc[:, :-1], rtol=1e-6, atol=1e-9)
        pd.testing.assert_frame_equal(split.by_size, whole.by_size.loc[split.scores.index], rtol=1e-6)
        assert split.checks == whole.checks


def test_a_target_is_what_every_model_is_scored_against():
    frame = ragged("compound", 500)
    model = fc.OptimalSemilinear(target="cap:2000")
    rows = oracles.held_out(frame.assign(claims=frame["claims"].clip(upper=2000)), 2, PLAIN)
    rows["optimal"] = oracles.held_out(frame, 2, {"optimal": refitted(model)})["optimal"]
    result = fc.backtest(fc.Panel(frame), [model], periods=2)
    expected = [mean_squared_error(rows["claims"], rows[name]) for name in ("mean", "buhlmann-straub", "optimal")]
    np.testing.assert_allclose(result.scores["squared_error"], expected, rtol=1e-9)
    assert "cap:2000" in result.summary()


def test_scores_that_are_not_defined_are_missing():
    frame = long_frame(draw("normal", 100, 0)[0] - 100)
    frame.loc[frame["period"] == 2019, "claims"] -= 50
    result = fc.backtest(fc.Panel(frame), periods=1)
    assert result.scores[["deviance", "balance", "gini", "gini_standard_error"]].isna().all(axis=None)
    assert result.scores[["squared_error", "squared_error_standard_error"]].notna().all(axis=None)
    assert "nan" not in result.summary().replace("Model", "")
