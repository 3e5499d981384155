"""The solver, as the first release documents it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

import fastcred as fc
from fastcred.examples import THYRION_COUNTS

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
MATRIX = np.array([[0.70, 0.09, 0.01], [0.09, 0.05, 0.02], [0.01, 0.02, 0.01]])


def test_solution():
    values, margins = np.array([0, 1, 3]), MATRIX.sum(axis=1)
    table = fc.JointTable(matrix=MATRIX, values=values)
    assert_allclose(table.matrix, MATRIX)
    assert_allclose(table.values, values)
    assert_allclose(table.margins, margins)
    solution = fc.solve(joint=table, periods=3, tolerance=1e-8)
    f, mean = solution(claims=values), margins @ values
    between = values @ MATRIX @ values - mean**2
    within = margins @ values**2 - mean**2 - between
    z = 3 * between / (3 * between + within)
    assert_allclose(margins * f + 2 * MATRIX @ f, MATRIX @ values)
    assert_allclose(
        [solution.collective_mean, solution.between_variance, solution.within_variance], [mean, between, within]
    )
    assert_allclose([solution.linear_credibility, solution.linear_mean_square_error], [z, (1 - z) * between])
    assert_allclose(solution.mean_square_error, values @ MATRIX @ (values - 3 * f))
    assert_allclose(solution.premium(history=[0, 3, 0]), 2 * solution(0) + solution(3))
    assert_allclose(solution.premium([[0, 1, 3, np.nan], [np.nan, 1, 1, 1]]), [f.sum(), 3 * f[1]])
    assert_allclose(solution.linear_premium(history=[0, 3, 0]), z + (1 - z) * mean)
    assert (solution.periods, solution.tolerance, solution.nodes) == (3, 1e-8, 3)
    assert solution.converged and solution.accuracy <= 1e-8 and solution.residual < 1e-8
    assert isinstance(solution.method, str) and solution.iterations >= 0
    assert solution.rank is None or solution.rank <= 3
    with pytest.raises(fc.DataError):
        solution(2)


def test_several_periods():
    solutions = fc.solve(fc.JointTable(MATRIX), periods=range(1, 5))
    assert isinstance(solutions, Mapping) and list(solutions.keys()) == [1, 2, 3, 4] and solutions[1].tolerance == 1e-9
    expected = [solutions[2].premium([0, 1]), solutions[3].premium([2, 0, 0]), solutions[1].collective_mean]
    assert_allclose(solutions.premium(history=[[0, 1], [2, 0, 0], []]), expected)


def test_kinds_of_table_and_target():
    expected = fc.solve(fc.JointTable(MATRIX), periods=3, target=lambda x: x**2)([0, 1, 2])
    for matrix in (MATRIX.tolist(), 100 * MATRIX, sparse.csr_matrix(MATRIX), sparse.coo_array(MATRIX)):
        assert_allclose(fc.solve(fc.JointTable(matrix), periods=3, target=[0, 1, 4])([0, 1, 2]), expected)
    assert list(fc.JointTable(pd.DataFrame(MATRIX, [0, 5, 9], [0, 5, 9])).values) == [0, 5, 9]
    counted = fc.JointTable.from_counts(counts=[[6, 2], [0, 2]], values=[0, 7])
    assert list(counted.values) == [0, 7]
    assert_allclose(counted.margins, [0.7, 0.3])


def test_thyrion_study():
    observed = fc.JointTable.from_counts(THYRION_COUNTS)
    with pytest.raises(fc.DataError):
        fc.solve(observed, periods=2)
    assert observed.adjustment is None and observed.adjusted().adjustment.beta == pytest.approx(3)
    table = observed.adjusted(k0=3, beta=2.9)
    assert_allclose([table.adjustment.k0, table.adjustment.beta, table.adjustment.alpha], [3, 2.9, 1.72356998173])
    solution, portfolio = fc.solve(table, periods=3), table.decompose()
    assert_allclose(solution(range(6)), [0.041312, 0.154117, 0.301413, 0.748922, 0.993612, 1.174104], atol=1e-6)
    assert isinstance(portfolio, fc.FinitePortfolio)
    assert_allclose(portfolio.margins, table.margins)
    assert portfolio.bayes_mean_square_error(3) <= solution.mean_square_error <= solution.linear_mean_square_error


def test_density():
    def pdf(x, y):
        return np.exp(-(x * x - x * y + y * y) / 1.5) / (2 * np.pi * np.sqrt(0.75))

    density = fc.JointDensity(pdf=pdf, support=(-np.inf, np.inf), nodes=600)
    assert (density.pdf, tuple(density.support), density.nodes, density.atom_at_zero) == (
        pdf,
        (-np.inf, np.inf),
        600,
        False,
    )
    solution = fc.solve(density, periods=3)
    assert solution.converged and solution.nodes >= 600
    assert_allclose(solution.premium([1, 2, 0]), 0.75, rtol=1e-6)  # normal claims have a linear premium


def test_density_with_an_atom():
    def pdf(x, y):
        total = 0.0
        for share, chance, size in ((0.7, 0.1, 1000.0), (0.3, 0.4, 3000.0)):
            first = 1 - chance if x == 0 else chance / size * np.exp(-x / size)
            second = 1 - chance if y == 0 else chance / size * np.exp(-y / size)
            total += share * first * second
        return total

    solution = fc.solve(fc.JointDensity(pdf, (0, np.inf), atom_at_zero=True), periods=3)
    low, high = solution.premium([[0, 0, 0], [0, 2500, 0]])
    assert low < solution.collective_mean == pytest.approx(430) and high > 430


def test_finite_portfolio():
    portfolio = fc.FinitePortfolio(shares=[0.75, 0.25], probabilities=[[0.9, 0.1], [0.5, 0.5]], values=[0, 10])
    assert list(portfolio.values) == [0, 10]
    assert_allclose(portfolio.margins, portfolio.shares @ portfolio.probabilities)
    assert_allclose(portfolio.bayes_premium(history=[10]), 3.5)
    assert_allclose(portfolio.bayes_premium([[10, np.nan]], target=lambda x: x / 10), [0.35])
    error = fc.solve(portfolio, periods=1).mean_square_error
    assert_allclose(portfolio.bayes_mean_square_error(periods=1, target=[0, 1]), error / 100)


def test_portfolio_from_distributions():
    gamma = fc.FinitePortfolio.from_distributions(stats.gamma(2, scale=0.1), stats.poisson)
    assert_allclose(gamma.bayes_premium([0, 3, 0]), 5 / 13, rtol=1e-4)
    values = np.linspace(0, 20, 81)
    rounded = fc.FinitePortfolio.from_distributions(
        mixing=stats.norm(10), conditional=stats.norm, classes=48, values=values
    )
    assert rounded.probabilities.shape == (48, 81)
    assert_allclose(rounded.margins @ rounded.values, 10, rtol=1e-3)


def test_fitted_portfolio():
    cars = fc.thyrion()
    fitted = fc.FinitePortfolio.fit(panel=fc.Panel(cars), classes=2)
    low, high = fitted.probabilities @ fitted.values
    assert low < high
    assert_allclose(fitted.shares @ [low, high], cars["claims"].mean(), rtol=1e-4)
