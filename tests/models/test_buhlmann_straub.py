import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastcred as fc
from tests.portfolios import by_contract, draw, ragged, shuffled, textbook_premiums

ACTUAR = Path(__file__).parents[1] / "reference" / "actuar"
METHODS = {"Buhlmann-Gisler": "buhlmann-gisler", "Ohlsson": "ohlsson", "iterative_tight": "iterative"}
ONE_LEVEL = ["hachemeister_buhlmann_straub", "negative_1level", "empty_contract_1level"]
CASES = [("hachemeister_buhlmann", "Buhlmann-Gisler"), *((case, method) for case in ONE_LEVEL for method in METHODS)]


@pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
@pytest.mark.parametrize(("case", "method"), CASES)
def test_matches_actuar(case, method):
    reference = json.loads((ACTUAR / f"{case}.json").read_text())
    expected, (level,) = reference["fits"][method], reference["levels"]
    assert expected["defect"] is None
    frame = shuffled(pd.read_csv(ACTUAR / reference["input"]))
    panel = fc.Panel(frame, contract=level, weight=case != "hachemeister_buhlmann")
    fit = fc.BuhlmannStraub(method=METHODS[method]).fit(panel)
    assert fit.collective_mean == pytest.approx(expected["collective_mean"], rel=1e-9)
    assert fit.within_variance == pytest.approx(expected["within_variance"], rel=1e-9)
    assert fit.between_variance == pytest.approx(max(expected["between_variance"][level], 0), rel=1e-9)
    result = fit.predict(panel).astype({level: str}).set_index(level)
    for ours, theirs in {"premium": "premium", "credibility": "z", "weight": "weight"}.items():
        assert result[ours].to_dict() == pytest.approx(expected["nodes"][level][theirs], rel=1e-9)


@pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
@pytest.mark.parametrize("seed", range(6))
def test_matches_the_textbook_on_ragged_histories(seed):
    frame = ragged(["weighted compound", "lognormal"][seed % 2], seed=seed)
    panel = fc.Panel(shuffled(frame))
    premiums = by_contract(fc.BuhlmannStraub().fit(panel).predict(panel))
    np.testing.assert_allclose(premiums, textbook_premiums(frame), rtol=1e-11)


def test_a_negative_between_variance_gives_zero_credibility_and_says_so():
    panel = fc.Panel.from_wide([[0, 10], [10, 1], [5, 4]])
    with pytest.warns(fc.FastcredWarning, match="negative.*zero credibility"):
        result = fc.BuhlmannStraub().fit(panel).predict(panel)
    assert result["credibility"].tolist() == [0, 0, 0]
    assert result["premium"].tolist() == pytest.approx([5, 5, 5])


def test_no_variance_within_gives_full_credibility():
    panel = fc.Panel.from_wide([[1, 1], [3, 3], [np.nan, np.nan]])
    for method in METHODS.values():
        assert fc.BuhlmannStraub(method=method).fit(panel).predict(panel)["premium"].tolist() == [1, 3, 2]


def test_variances_survive_a_large_common_level():
    ratios = np.array([[1, 2, 3], [4, 6, 8], [9, 9, 12.0]])
    near, far = (fc.BuhlmannStraub().fit(fc.Panel.from_wide(ratios + level)) for level in (0, 1e9))
    assert far.within_variance == pytest.approx(8 / 3)
    assert far.between_variance == pytest.approx(near.between_variance, rel=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_the_iterative_estimate_is_a_fixed_point_even_at_low_credibility(seed):
    random = np.random.default_rng(seed)
    weights = random.lognormal(0, 2, (3000, 1)) * np.ones(3)
    ratios = random.normal(random.normal(0, 0.05, (3000, 1)), 1 / np.sqrt(weights))
    panel = fc.Panel.from_wide(ratios, weights)
    fit = fc.BuhlmannStraub(method="iterative").fit(panel)
    factor, means = fit.predict(panel)[["credibility", "mean"]].to_numpy().T
    repeated = (factor * (means - np.average(means, weights=factor)) ** 2).sum() / 2999
    assert fit.between_variance == pytest.approx(repeated, rel=1e-11)
    assert fit.between_variance > 0


def test_estimators_are_unbiased():
    fits = [fc.BuhlmannStraub().fit(fc.Panel.from_wide(draw("normal", 200, seed)[0])) for seed in range(200)]
    assert np.mean([fit.within_variance for fit in fits]) == pytest.approx(625, rel=0.01)
    assert np.mean([fit.between_variance for fit in fits]) == pytest.approx(100, rel=0.05)


@pytest.mark.parametrize(
    ("ratios", "cause"),
    [([[1, 2, 3]], "only one contract"), ([[1], [2], [3]], "only one period"), ([[np.nan, np.nan]], "no contract")],
)
@pytest.mark.parametrize("model", [fc.BuhlmannStraub(), fc.OptimalSemilinear()])
def test_too_little_data_is_refused(model, ratios, cause):
    with pytest.raises(fc.DataError, match=f"'ratio'.*{cause}"):
        model.fit(fc.Panel.from_wide(ratios))


def test_an_unknown_method_is_refused():
    with pytest.raises(fc.DataError, match="buhlmann-gisler, ohlsson, iterative"):
        fc.BuhlmannStraub(method="reml")


def test_pricing_with_other_weighting_than_the_fit_warns():
    frame = ragged("lognormal").assign(weight=2.0)
    weighted, plain = fc.Panel(frame), fc.Panel(frame, weight=False)
    with pytest.warns(fc.FastcredWarning, match="had weights"):
        fc.BuhlmannStraub().fit(weighted).predict(plain)
    with pytest.warns(fc.FastcredWarning, match="had no weights"):
        fc.BuhlmannStraub().fit(plain).predict(weighted)
