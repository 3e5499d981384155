import math
import pickle

import numpy as np
import pandas as pd
import pytest

import fastcred as fc
from tests.models import claim_portfolios as oracle
from tests.portfolios import by_contract, draw, long_frame, ragged, shuffled, textbook_premiums

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
FRAME = ragged(contracts=400)
BUILT_IN = {
    "identity": lambda x: x,
    "log1p": lambda x: math.log(1 + x),
    "cap:1000": lambda x: min(x, 1000),
    "excess:500": lambda x: max(x - 500, 0),
    "layer:2000xs500": lambda x: min(max(x - 500, 0), 2000),
    "large:800": lambda x: x if x > 800 else 0,
    "power:0.5": math.sqrt,
    "indicator": lambda x: x > 0,
    "indicator:900": lambda x: x > 900,
}


def fitted(frame, functions, **settings):
    panel = fc.Panel(frame)
    fit = fc.Semilinear(functions=functions, **settings).fit(panel)
    return fit, by_contract(fit.predict(panel)).to_numpy()


def values_of(frame, names):
    ratios = frame["claims"] / oracle.weights_of(frame)
    return np.array([[BUILT_IN[name](x) for name in names] for x in ratios], float)


@pytest.mark.parametrize("portfolio", ["weighted compound", "lognormal", "normal"])
def test_the_identity_is_buhlmann_straub(portfolio):
    frame = ragged(portfolio)
    fit, premiums = fitted(frame, ["identity"])
    np.testing.assert_allclose(premiums, textbook_premiums(frame), rtol=1e-11)
    linear = fc.BuhlmannStraub().fit(fc.Panel(frame)).predict(fc.Panel(frame))
    np.testing.assert_allclose(fit.predict(fc.Panel(frame))["credibility"], linear["credibility"], rtol=1e-11)


@pytest.mark.parametrize("seed", range(12))
def test_premiums_are_the_dense_projection_and_balance(seed):
    random = np.random.default_rng(seed)
    frame = ragged("weighted compound" if seed % 3 else "compound", contracts=60, seed=seed)
    names = list(random.choice(list(BUILT_IN), random.integers(2, 5), replace=False))
    fit, premiums = fitted(shuffled(frame), names[1:], target=names[0], allow_negative=True)
    values = values_of(frame, names)
    within, unbiased = oracle.unbiased_structure(frame, values)
    between = oracle.without_negative_part(within, unbiased)
    scale = np.sqrt(np.outer(np.diag(within), np.diag(within)))
    np.testing.assert_allclose(fit.within_covariance / scale, within / scale, atol=1e-12)
    np.testing.assert_allclose(fit.unbiased_between_covariance / scale, unbiased / scale, atol=1e-12)
    np.testing.assert_allclose(fit.between_covariance / scale, between / scale, atol=1e-10)
    assert any("not semidefinite" in note for note in fit.notes) == (np.linalg.eigvalsh(unbiased / scale)[0] < 0)
    means = oracle.least_squares_means(frame, values[:, 1:], within[1:, 1:], between[1:, 1:])
    np.testing.assert_allclose(fit.means[1:], means, rtol=1e-8)

    expected, errors = oracle.dense_projection(frame, values, fit.means, within, between)
    totals = np.array([w.sum() for w, _ in oracle.histories(frame, values)])
    np.testing.assert_allclose(premiums, expected, atol=1e-8 * fit.collective_mean)
    np.testing.assert_allclose(fit.mean_square_error(totals), errors, atol=1e-9 * within[0, 0])
    assert totals @ premiums == pytest.approx(oracle.weights_of(frame) @ values[:, 0], rel=1e-11)
    factors = np.linalg.solve(within[1:, 1:] + 3 * between[1:, 1:], 3 * between[0, 1:])
    np.testing.assert_allclose(
        fit.factors(3) * scale[0, 1:] / scale[0, 0], factors * scale[0, 1:] / scale[0, 0], atol=1e-8
    )


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_is_its_python_function(name):
    np.testing.assert_allclose(fitted(FRAME, [name])[1], fitted(FRAME, [BUILT_IN[name]])[1], rtol=1e-10)


def test_the_structure_estimators_are_unbiased():
    # X given Θ is uniform on Θ ± 1, and Θ is uniform on (0, 1). The functions are X and X².
    means, within, between = [1 / 2, 2 / 3], [[1 / 3, 1 / 3], [1 / 3, 8 / 15]], [[1 / 12, 1 / 12], [1 / 12, 4 / 45]]
    random, estimates = np.random.default_rng(5), []
    model = fc.Semilinear(functions=["identity"], target="power:2")
    for _ in range(300):
        ratios = random.random((8, 1)) + random.uniform(-1, 1, (8, 3))
        fit = model.fit(fc.Panel.from_wide(ratios))
        parts = (fit.means, fit.within_covariance, fit.unbiased_between_covariance)
        estimates.append(np.concatenate([np.flip(part).ravel() for part in parts]))
    truth = np.concatenate([np.ravel(part) for part in (means, within, between)])
    assert (np.abs(np.mean(estimates, axis=0) - truth) < 3 * np.std(estimates, axis=0) / 300**0.5).all()


def test_the_stated_error_is_the_error_against_the_true_premium():
    claims, _, truth = draw("normal", 20_000, 1)
    fit, premiums = fitted(long_frame(claims), ["cap:110"])
    assert fit.mean_square_error() == pytest.approx(np.mean((premiums - truth) ** 2), rel=0.06)
    assert fit.mean_square_error(0) == fit.between_variance


def test_collinear_and_constant_functions_change_nothing_and_are_named():
    fit, premiums = fitted(FRAME, ["cap:500", "excess:1e12", "excess:500", "identity", "cap:500"])
    np.testing.assert_allclose(premiums, fitted(FRAME, ["identity", "cap:500"])[1], rtol=1e-9)
    assert any(note.endswith("factor of 0: excess:1e12, identity, cap:500.") for note in fit.notes)
    assert fit.factors()[[1, 3, 4]].tolist() == [0, 0, 0]


def test_degenerate_portfolios():
    steady = np.repeat([[1.0], [5.0], [9.0]], 3, axis=1)
    np.testing.assert_allclose(fitted(long_frame(steady), ["identity", "power:2"])[1], [1, 5, 9])
    for claims in (steady.T, steady * 0 + 5):
        for functions in (["identity", "power:2"], ["cap:auto"]):
            fit, premiums = fitted(long_frame(claims), functions)
            np.testing.assert_allclose(premiums, 5)
            assert "every contract gets the collective mean" in fit.notes[-1]


def test_offsets_and_units_cost_no_digits():
    frame = ragged("poisson-lognormal")
    _, premiums = fitted(frame, ["identity", "cap:1"])
    _, moved = fitted(frame.assign(claims=frame["claims"] + 1e9), ["identity", "cap:1000000001"])
    np.testing.assert_allclose(moved - 1e9, premiums, atol=1e-6)
    rescaled = frame.assign(claims=frame["claims"] * 1e-3, weight=1e9)
    np.testing.assert_allclose(fitted(rescaled, ["identity", "cap:1e-12"])[1] * 1e12, premiums, rtol=1e-9)


@pytest.mark.parametrize("others", [[], ["indicator"]])
@pytest.mark.parametrize("portfolio", ["lognormal", "weighted compound"])
def test_no_given_cap_beats_the_chosen_one(portfolio, others):
    frame = long_frame(*draw(portfolio, 3000, 2)[:2])
    fit, premiums = fitted(frame, ["cap:auto", *others])
    np.testing.assert_array_equal(premiums, fitted(frame, fit.functions)[1])

    def explained(fit):
        return fit.between_variance - fit.mean_square_error()

    ratios = (frame["claims"] / oracle.weights_of(frame))[frame["claims"] > 0]
    caps = np.quantile(ratios, [0.05, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99, 1])
    assert explained(fit) > 0.998 * max(explained(fitted(frame, [f"cap:{cap}", *others])[0]) for cap in caps)


def test_the_chosen_cap_beats_the_linear_premium():
    claims, _, truth = draw("lognormal", 20_000, 3)
    capped, linear = (np.mean((fitted(long_frame(claims), [f])[1] - truth) ** 2) for f in ("cap:auto", "identity"))
    assert capped < 0.87 * linear


def test_a_given_structure_prices_one_contract():
    frame = pd.DataFrame({"contract": "A", "period": [1, 2, 3], "claims": [0, 2500, 300.0], "weight": [1, 2, 0.5]})
    means, within = np.array([700, 300, 2.0]), np.array([[9e5, 2e5, 900], [2e5, 1e5, 500], [900, 500, 9]])
    between = np.array([[1e5, 3e4, 200], [3e4, 1e4, 60], [200, 60, 1]])
    fit, premiums = fitted(
        frame, ["cap:1000", "log1p"], means=means, within_covariance=within, between_covariance=between
    )
    values = values_of(frame, ["identity", "cap:1000", "log1p"])
    np.testing.assert_allclose(premiums, oracle.dense_projection(frame, values, means, within, between)[0])
    assert "given" in fit.summary()
    _, linear = fitted(frame, "identity", means=700, within_covariance=7, between_covariance=2)
    assert linear == pytest.approx([(700 + 800) / 2])


def test_a_rounded_structure_is_mended_and_reported():
    between = [[1, 0.667], [0.667, 0.444]]
    fit, _ = fitted(FRAME, ["cap:1"], means=[1, 1], within_covariance=np.eye(2), between_covariance=between)
    assert "not quite semidefinite" in fit.notes[0]
    np.testing.assert_allclose(fit.between_covariance, between, atol=1e-3)


def test_negative_premiums_are_reported():
    random = np.random.default_rng(0)
    frame = long_frame(np.exp(random.normal(0, 1.5, (300, 1)) + random.normal(0, 0.2, (300, 4))))
    fit, premiums = fitted(frame, [np.log], allow_negative=True)
    assert any(f"negative premium for {(premiums < 0).sum()} contracts" in note for note in fit.notes)
    fit, premiums = fitted(long_frame(draw("lognormal", 500, 0)[0] + 1), [np.log])
    assert premiums.min() > 0
    with pytest.warns(fc.FastcredWarning, match="premiums are negative"):
        fit.predict(fc.Panel(long_frame(np.full((1, 5), 1e-9))))


def test_saving_explaining_and_new_business(tmp_path):
    fit, premiums = fitted(FRAME, ["cap:auto", "log1p"], target="layer:2000xs500")
    fit.save(tmp_path / "model.json")
    panel = fc.Panel(FRAME)
    for copy in (fc.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(fit))):
        np.testing.assert_array_equal(by_contract(copy.predict(panel)), premiums)
        assert copy.summary() == fit.summary()
    explanation = fit.explain(panel, 0)
    assert explanation.base + explanation.periods["contribution"].sum() == pytest.approx(premiums[0])
    renewals = pd.DataFrame({"contract": [-1], "weight": [1.0]})
    assert fit.predict(panel, renewals=renewals)["premium"].tolist() == [fit.collective_mean]
    with pytest.raises(fc.DataError, match="'sqrt', a Python function"):
        fitted(FRAME, [np.sqrt])[0].save(tmp_path / "code.json")


ONE = {"functions": ["cap:1"], "means": [1, 1], "within_covariance": np.eye(2), "between_covariance": np.eye(2)}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"functions": []}, "from 1 to"),
        ({"functions": ["cap"]}, "not a function of the claim"),
        ({"functions": [1000]}, "not a function of the claim"),
        ({"functions": ["layer:100"]}, "LIMITxsRETENTION"),
        ({"functions": ["cap:auto", "cap:auto"]}, "Only one cap"),
        ({"functions": ["cap:1"], "target": "cap:auto"}, "not the target's"),
        ({"functions": [lambda a, b, c: a]}, "several arguments"),
        ({"functions": [np.log]}, "not finite at 0, a ratio of contract"),
        ({"functions": [lambda x: x / (1 + x.mean())]}, "each value by itself"),
        ({"functions": ["power:50"]}, "too large to square"),
        ({"functions": ("claims", np.log)}, "needs the function to apply"),
        ({"functions": ["count"]}, "counts="),
        ({"functions": ["claims:cap:1"]}, "single_claims="),
        (ONE | {"means": None}, "without means"),
        (ONE | {"means": [1]}, "Give 2"),
        (ONE | {"means": [1, np.nan]}, "finite numbers"),
        (ONE | {"functions": ["cap:auto"]}, "belongs to one cap"),
        (ONE | {"within_covariance": np.eye(3)}, "has the shape"),
        (ONE | {"within_covariance": [[1, 0.5], [0, 1]]}, "not symmetric"),
        (ONE | {"between_covariance": [[1, 2], [2, 1]]}, "not positive semidefinite"),
        (ONE | {"between_covariance": [[-1, 0], [0, 1]]}, "not positive semidefinite"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(fc.DataError, match=message):
        fc.Semilinear(**settings).fit(fc.Panel(FRAME))


def test_one_contract_cannot_give_the_structure():
    with pytest.raises(fc.DataError, match="only one contract"):
        fitted(FRAME[FRAME["contract"] == 0], ["cap:auto"])
