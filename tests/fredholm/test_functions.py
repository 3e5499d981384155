import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sparse
from click.testing import CliRunner
from scipy import stats

import fastcred as fc
from fastcred.cli import main
from tests.fredholm import oracles

VALUES = np.array([0, 7.5, 1, 30, 4])


@pytest.mark.parametrize("seed", range(8))
def test_is_the_projection_over_all_histories(seed):
    shares, chances = oracles.random_portfolio(seed, 2 + seed % 3, 5)
    t, table = 1 + seed % 4, oracles.table_of(shares, chances)
    features = np.column_stack([np.minimum(VALUES, 5), VALUES > 0, np.sqrt(VALUES)])
    target, name = (VALUES, None) if seed % 2 else (np.clip(VALUES - 2, 0, 10), "layer:10xs2")
    histories, premiums, error = oracles.projection(shares, chances, features, target, t)
    tables = [fc.JointTable(matrix, VALUES) for matrix in (table, sparse.csr_array(table))]
    for joint in [*tables, fc.FinitePortfolio(shares, chances, VALUES)]:
        rule = fc.solve(joint, periods=t, target=name, functions=["cap:5", "indicator", np.sqrt])
        np.testing.assert_allclose(rule.premium(VALUES[histories]), premiums, rtol=1e-9)
        assert rule.mean_square_error == pytest.approx(error, rel=1e-9)
        by_hand = rule.collective_mean + (features[histories].mean(axis=1) - rule.function_means) @ rule.factors
        np.testing.assert_allclose(by_hand, premiums, rtol=1e-9)
    assert rule.functions == ("cap:5", "indicator", "sqrt")


def test_identity_is_buhlmann_and_a_full_set_is_optimal():
    portfolio = fc.FinitePortfolio(*oracles.random_portfolio(0, 3, 5), VALUES + 1e9)
    linear = fc.solve(portfolio, periods=4, functions="identity")
    assert linear.factors[0] == pytest.approx(linear.linear_credibility, rel=1e-12)
    assert linear.mean_square_error == pytest.approx(linear.linear_mean_square_error, rel=1e-12)
    full = fc.solve(portfolio, periods=4, functions=[f"indicator:{1e9 + x}" for x in (0, 1, 4, 7.5)])
    assert full.mean_square_error == pytest.approx(fc.solve(portfolio, periods=4).mean_square_error, rel=1e-10)


def test_functions_that_add_nothing():
    portfolio = fc.FinitePortfolio(*oracles.random_portfolio(0, 3, 5), VALUES)
    with pytest.warns(fc.FastcredWarning, match="indicator:99.*identity"):
        rule = fc.solve(portfolio, periods=3, functions=["indicator:99", "cap:5", "excess:5", "identity"])
    expected = fc.solve(portfolio, periods=3, functions=["cap:5", "excess:5"]).factors
    np.testing.assert_allclose(rule.factors, [0, *expected, 0])
    with pytest.warns(fc.FastcredWarning, match="constant"):
        rule = fc.solve(portfolio, periods=3, functions=["indicator:99"])
    assert (rule.premium([0, 1, 30]), rule.mean_square_error) == (rule.collective_mean, rule.between_variance)


SHARES, CHANCES, SIZES = np.array([0.7, 0.3]), np.array([0.1, 0.4]), np.array([1000.0, 3000.0])


def with_zeros(x, y):
    first = 1 - CHANCES if x == 0 else CHANCES / SIZES * np.exp(-x / SIZES)
    second = 1 - CHANCES if y == 0 else CHANCES / SIZES * np.exp(-y / SIZES)
    return (SHARES * first * second).sum()


def test_density_with_an_atom_a_cap_and_a_jump_matches_closed_forms():
    cap, large = 2000, 9000
    beyond_cap, beyond = np.exp(-cap / SIZES), np.exp(-large / SIZES)
    capped, squared = SIZES * (1 - beyond_cap), 2 * SIZES * (SIZES - (SIZES + cap) * beyond_cap)
    means = CHANCES * np.array([capped, [1, 1], beyond])
    products = np.array([[squared, capped, cap * beyond], [capped, [1, 1], beyond], [cap * beyond, beyond, beyond]])
    within = products @ (SHARES * CHANCES) - means * SHARES @ means.T
    between = np.cov(np.vstack([CHANCES * SIZES, means]), aweights=SHARES, bias=True)
    density = fc.JointDensity(with_zeros, (0, np.inf), atom_at_zero=True)
    rules = fc.solve(density, periods=[1, 3, 50], functions=[f"cap:{cap}", "indicator", f"indicator:{large}"])
    rules = pickle.loads(pickle.dumps(rules))
    assert list(rules) == [1, 3, 50]
    for t, rule in rules.items():
        factors = np.linalg.solve(within + t * between[1:, 1:], t * between[0, 1:])
        np.testing.assert_allclose(rule.factors, factors, rtol=1e-9)
        assert rule.mean_square_error == pytest.approx(between[0, 0] - factors @ between[0, 1:], rel=1e-9)
        assert rule(1e7) * t == pytest.approx(430 + factors @ ([cap, 1, 1] - means @ SHARES), rel=1e-9)
        assert rule.converged
    with pytest.raises(fc.DataError, match="outside the support"):
        rules[1](-1)


def test_density_with_a_kink_and_a_function_without_variance():
    density = fc.JointDensity(lambda x, y: 5 / 7 * max(x, y, 1.0) ** -7, (0, np.inf))
    rule = fc.solve(density, periods=4, functions=["identity"])
    between, within = (5 / 3 - 25 / 16) / 4, 5 / 3 / 12
    assert rule.factors[0] == pytest.approx(4 * between / (4 * between + within), rel=1e-9)
    with pytest.raises(fc.DataError, match=r"power:3.*no finite variance"):
        fc.solve(density, periods=4, functions=["power:3"])


def test_a_cap_that_few_claims_reach_keeps_its_digits():
    portfolio = fc.FinitePortfolio.from_distributions(stats.gamma(2, scale=0.1), stats.poisson)
    rule = fc.solve(portfolio, periods=10, functions=["cap:10", "identity"])
    np.testing.assert_allclose(rule.factors, [0, 0.5], atol=1e-8)


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"functions": []}, "Give a list"),
        ({"functions": 5}, "Give a list"),
        ({"functions": ["cup:5"]}, "not a function of the claim"),
        ({"functions": ["cap:auto"]}, "Give a number"),
        ({"functions": [np.log]}, "log is not finite at 0"),
        ({"functions": ["count"]}, "with_sizes"),
        ({"functions": ["count"], "rated_on": "amounts"}, "more than the amounts"),
        ({"rated_on": "sizes"}, "rated_on is 'sizes'"),
    ],
)
def test_refusals(options, fault):
    with pytest.raises(fc.DataError, match=fault):
        fc.solve(fc.JointTable([[7, 1], [1, 1]]), periods=2, **options)


def test_command(tmp_path):
    shares, chances = oracles.random_portfolio(3, 3, 4)
    np.savetxt(tmp_path / "pairs.csv", oracles.table_of(shares, chances), "%.17f", ",")
    arguments = ["solve", str(tmp_path / "pairs.csv"), "--periods", "3", "-o", str(tmp_path / "out.csv")]
    result = CliRunner().invoke(main, [*arguments, "--functions", "cap:2, indicator"])
    assert result.exit_code == 0 and "z(indicator)" in result.output
    row, counts = pd.read_csv(tmp_path / "out.csv").iloc[0], np.arange(4.0)
    features = np.column_stack([np.minimum(counts, 2), counts > 0]), np.eye(4), counts[:, None]
    rule, best, linear = (oracles.projection(shares, chances, given, counts, 3) for given in features)
    assert (row["functions_error"], row["optimal_error"]) == pytest.approx((rule[2], best[2]))
    assert row["gain_kept"] == pytest.approx((linear[2] - rule[2]) / (linear[2] - best[2]))
    assert 3 * row["f(0)"] == pytest.approx(rule[1][0])
