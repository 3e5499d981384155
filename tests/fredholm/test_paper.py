"""De Vylder and Ballegeer's numerical study, from Thyrion's raw counts."""

import json
import warnings
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import fastcred as fc

TEXT = (Path(__file__).parents[1] / "reference" / "de_vylder_ballegeer.json").read_text()
PAPER = json.loads(TEXT, parse_float=Decimal)


def assert_printed(found, printed):
    """To one unit in the last printed digit."""
    for value, figure in zip(np.ravel(found), np.ravel(printed), strict=True):
        assert abs(value - float(figure)) <= 10.0 ** figure.as_tuple().exponent, (value, figure)


@pytest.fixture(scope="module")
def observed():
    return fc.JointTable.from_counts(PAPER["counts"])


@pytest.fixture(scope="module")
def table(observed):
    return observed.adjusted(beta=2.9)


def test_adjustment(table):
    assert table.adjustment.k0 + 1 == PAPER["kept_diagonals"]
    assert abs(table.adjustment.alpha - float(PAPER["alpha"])) < 1e-12
    assert_printed(np.linalg.eigvalsh(table.matrix)[::-1], PAPER["eigenvalues"])
    assert_printed(table.margins, PAPER["marginal"])


@pytest.mark.parametrize(("beta", "semidefinite"), PAPER["positive_semidefinite_at_beta"].items())
def test_which_betas_will_do(observed, beta, semidefinite):
    if semidefinite:
        assert np.linalg.eigvalsh(observed.adjusted(k0=3, beta=float(beta)).matrix)[0] > 0
    else:
        with pytest.raises(fc.DataError, match="positive semidefinite"):
            observed.adjusted(k0=3, beta=float(beta))


def test_automatic_choice_is_the_largest_that_the_paper_found(observed):
    assert observed.adjusted().adjustment[:2] == (3, 3.0)


def test_components_factors_and_errors(table):
    solutions = fc.solve(table, periods=[int(year) - 1 for year in PAPER["optimal_components"]])
    assert {str(t + 1) for t in solutions} == set(PAPER["optimal_components"])
    for t, solution in solutions.items():
        year = str(t + 1)
        assert_printed(solution(range(6)), PAPER["optimal_components"][year])
        assert_printed(solution.linear_credibility, PAPER["linear_credibility"][year])
        errors = solution.mean_square_error, solution.linear_mean_square_error
        assert_printed(errors, PAPER["mean_square_error_optimal_linear"][year])


def test_moments_and_driver(table):
    solution, driver = fc.solve(table, periods=3), PAPER["driver"]
    cross = solution.between_variance + solution.collective_mean**2
    assert_printed(
        [solution.collective_mean, cross, cross + solution.within_variance],
        [PAPER["mean"], PAPER["cross_moment"], PAPER["second_moment"]],
    )
    assert_printed(solution.premium(driver["history"]), driver["optimal"])
    assert_printed(solution.linear_premium(driver["history"]), driver["linear"])


def test_decomposition(table):
    portfolio = table.decompose()
    assert_printed(portfolio.shares, PAPER["portfolio_shares"])
    rebuilt = portfolio.probabilities.T * portfolio.shares @ portfolio.probabilities
    np.testing.assert_allclose(rebuilt, table.matrix, rtol=1e-12)


def test_raw_table_is_refused_with_the_remedy(observed):
    for attempt in (lambda: fc.solve(observed, periods=1), observed.decompose):
        with pytest.raises(fc.DataError, match=r"not positive semidefinite.*adjusted\(\)"):
            attempt()


@pytest.mark.parametrize("seed", range(6))
def test_other_observed_tables_become_semidefinite_and_keep_their_first_diagonals(seed):
    random = np.random.default_rng(seed)
    risks = random.gamma(1.2, [0.2, 0.5, 1.5][seed % 3], 5_000)
    first, second = random.poisson(risks, (2, len(risks)))
    size = max(first.max(), second.max()) + 1
    counts = np.bincount(first * size + second, minlength=size**2).reshape(size, size)
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        table = fc.JointTable.from_counts(counts).adjusted()
    assert len(told) == (table.adjustment.k0 is None)
    assert np.linalg.eigvalsh(table.matrix)[0] > -1e-12
    assert table.matrix.sum() == pytest.approx(1, abs=1e-12)
    kept = 0 if table.adjustment.k0 is None else table.adjustment.k0 + 1
    totals = np.bincount(np.add.outer(range(size), range(size)).ravel(), table.matrix.ravel())
    np.testing.assert_allclose(totals[:kept], np.bincount(first + second)[:kept] / len(risks))
    assert fc.solve(table, periods=3).collective_mean == pytest.approx((first + second).mean() / 2, rel=0.02)


def test_a_poisson_mixture_needs_no_adjustment_and_one_class_decomposes_into_itself():
    chances = stats.poisson.pmf(np.arange(6), [[0.2], [1.5]])
    table = fc.JointTable(chances.T @ chances)
    np.testing.assert_allclose(table.adjusted().matrix, table.matrix / table.matrix.sum(), rtol=1e-12)
    single = fc.JointTable(np.outer([5, 0, 3, 2], [5, 0, 3, 2])).decompose()
    np.testing.assert_allclose(single.probabilities, [[0.5, 0, 0.3, 0.2]])


def test_an_adjustment_that_distorts_the_table_says_so(observed):
    with pytest.warns(fc.FastcredWarning, match="moves the mean"):
        observed.adjusted(k0=3, beta=1.2)


def test_refusals(observed):
    with pytest.raises(fc.DataError, match="negative probability"):
        fc.JointTable([[2, 1, 1], [1, 2, 0], [1, 0, 2]]).decompose()
    with pytest.raises(fc.DataError, match="claim counts 0, 1, 2"):
        fc.JointTable(np.eye(2), [0, 100]).adjusted()
    for options in ({"k0": 0}, {"k0": 9}, {"k0": 11}, {"beta": 0.5}, {"beta": np.nan}):
        with pytest.raises(fc.DataError, match=next(iter(options))):
            observed.adjusted(**options)
