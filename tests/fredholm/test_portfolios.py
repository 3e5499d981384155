import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastcred as fc
from tests.fredholm import oracles


@pytest.mark.parametrize("seed", range(10))
def test_agrees_with_the_textbook_and_errors_are_ordered(seed):
    shares, probabilities = oracles.random_portfolio(seed, 1 + seed % 5, 4)
    values, t = np.array([0, 7.5, 1, 30]), 1 + seed % 4
    portfolio = fc.FinitePortfolio(shares, probabilities, values)
    solution = fc.solve(portfolio, periods=t)
    expected = oracles.components(oracles.table_of(shares, probabilities), values, t)
    np.testing.assert_allclose(solution(values), expected, rtol=1e-10)
    histories, premiums, error = oracles.bayes(shares, probabilities, values, t)
    np.testing.assert_allclose(portfolio.bayes_premium(histories), premiums, rtol=1e-12)
    assert portfolio.bayes_mean_square_error(t) == pytest.approx(error, rel=1e-10, abs=1e-20)
    assert error - 1e-12 <= solution.mean_square_error <= solution.linear_mean_square_error + 1e-12


def test_the_table_is_never_formed():
    shares, probabilities = oracles.random_portfolio(0, 3, 300_000)
    values = np.arange(300_000.0)
    heights = fc.solve(fc.FinitePortfolio(shares, probabilities), periods=4)(values)
    expected = (probabilities @ (values - 3 * heights) * shares) @ probabilities / (shares @ probabilities)
    np.testing.assert_allclose(heights, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("mixing", "conditional", "within", "largest"),
    [
        (stats.gamma(1.2, scale=0.2 / 1.2), stats.poisson, 0.2, 12),
        (stats.gamma(0.1, scale=5), stats.poisson, 0.5, 50),
        (stats.gamma(40, scale=2), lambda risk: stats.poisson(float(risk)), 80, 150),
        (stats.beta(0.5, 0.7), lambda chance: stats.binom(10, chance), 10 * 0.35 / (1.2 * 2.2), 10),
    ],
)
def test_conjugate_mixtures_give_buhlmann(mixing, conditional, within, largest):
    portfolio = fc.FinitePortfolio.from_distributions(mixing, conditional)
    size = 10 if largest == 10 else 1
    mean, between, counts = size * mixing.mean(), size**2 * mixing.var(), np.arange(largest // 4, largest + 1)
    solutions = fc.solve(portfolio, periods=[1, 3, 20])
    assert sorted(solutions) == [1, 3, 20]
    for t, solution in solutions.items():
        np.testing.assert_allclose(solution(counts), oracles.linear(counts, mean, between, within, t), rtol=1e-9)
        assert solution.mean_square_error == pytest.approx(between * within / (within + t * between), rel=1e-9)
    history = counts[[0, 1, 3]]
    assert portfolio.bayes_premium(history) == pytest.approx(oracles.linear(history, mean, between, within, 3).sum())


def test_bayes_error_is_exact_when_listed_and_flagged_when_simulated():
    portfolio = fc.FinitePortfolio.from_distributions(stats.gamma(2, scale=0.1), stats.poisson, classes=100)
    assert portfolio.bayes_mean_square_error(10) == pytest.approx(0.02 * 0.2 / (0.2 + 10 * 0.02), rel=1e-9)
    shares, probabilities = oracles.random_portfolio(1, 3, 2_500)
    probabilities = 0.7 / 2_500 + 0.3 * probabilities
    crowded = fc.FinitePortfolio(shares, probabilities)
    with pytest.warns(fc.FastcredWarning, match="simulated"):
        assert 0 < crowded.bayes_mean_square_error(4) < 1.01 * fc.solve(crowded, periods=4).mean_square_error


def test_discrete_mixing_and_continuous_claims():
    mixing = stats.rv_discrete(values=([1, 4], [0.7, 0.3]))
    portfolio = fc.FinitePortfolio.from_distributions(mixing(loc=1), stats.norm, values=np.arange(-8, 16, 0.05))
    solution = fc.solve(portfolio, periods=2)
    assert (solution.collective_mean, solution.between_variance) == pytest.approx((2.9, 0.21 * 9))
    with pytest.raises(fc.DataError, match="continuous"):
        fc.FinitePortfolio.from_distributions(mixing, stats.norm)
    with pytest.warns(fc.FastcredWarning, match="moves their mean"):
        fc.FinitePortfolio.from_distributions(mixing, stats.poisson, values=range(4))
    with pytest.raises(fc.DataError, match="not defined at the risk"):
        fc.FinitePortfolio.from_distributions(stats.norm(1, 1), stats.poisson)


def test_long_histories_gaps_and_impossible_ones():
    portfolio = fc.FinitePortfolio([0.5, 0.5], [[0.6, 0.4, 0], [0.4, 0.6, 0]])
    assert portfolio.bayes_premium([0, 1] * 50_000 + [1]) == pytest.approx(0.52)
    np.testing.assert_allclose(portfolio.bayes_premium([[np.nan, 1], [np.nan, np.nan]]), [0.52, 0.5])
    with pytest.raises(fc.DataError, match="History 1 has probability 0"):
        portfolio.bayes_premium([[0], [2]])


@pytest.mark.parametrize(
    ("shares", "probabilities", "fault"),
    [
        ([0.5, 0.4], np.eye(2), "shares sum to 0.9"),
        ([1.5, -0.5], np.eye(2), r"shares\[1\].*negative"),
        ([0.5, 0.5], [[1, 0], [0.3, 0.3]], "Row 1"),
        ([0.5, 0.5], np.ones((3, 2)) / 2, "for each class"),
    ],
)
def test_bad_portfolios(shares, probabilities, fault):
    with pytest.raises(fc.DataError, match=fault):
        fc.FinitePortfolio(shares, probabilities)


def test_em_recovers_classes_through_gaps_in_memory_and_under_dask():
    random = np.random.default_rng(0)
    truth = np.array([[0.8, 0.15, 0.05, 0], [0.2, 0.1, 0.3, 0.4]])
    chances = truth[(random.random(20_000) < 0.3).astype(int)].repeat(5, axis=0)
    claims = (random.random((100_000, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    frame = pd.DataFrame({"contract": np.arange(100_000) // 5, "period": np.arange(100_000) % 5, "claims": claims})
    frame = frame.sample(frac=0.7, random_state=0)
    fit = fc.FinitePortfolio.fit(fc.Panel(frame), classes=2)
    np.testing.assert_allclose(fit.shares, [0.7, 0.3], atol=0.015)
    np.testing.assert_allclose(fit.probabilities, truth, atol=0.015)
    lazy = fc.FinitePortfolio.fit(fc.Panel(dd.from_pandas(frame, npartitions=3)), classes=2)
    np.testing.assert_array_equal(lazy.probabilities, fit.probabilities)


@pytest.mark.parametrize("classes", [1, 3, 8])
def test_em_makes_thyrion_solvable_and_keeps_its_margins(classes):
    cars = fc.thyrion()
    fit = fc.FinitePortfolio.fit(fc.Panel(cars), classes=classes)
    np.testing.assert_allclose(fit.margins, np.bincount(cars.claims) / len(cars), rtol=1e-9)
    assert fc.solve(fit, periods=3).collective_mean == pytest.approx(cars.claims.mean())


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda cars: cars.assign(claims=cars.claims / 2), "claim 0.5, which is not a count"),
        (lambda cars: cars[cars.period == 1], "two periods"),
    ],
)
def test_em_refusals(change, fault):
    with pytest.raises(fc.DataError, match=fault):
        fc.FinitePortfolio.fit(fc.Panel(change(fc.thyrion())))
