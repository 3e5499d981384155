import math
import pickle
import tracemalloc
import types
import warnings
from functools import partial

import numpy as np
import pytest
from scipy import stats

import fastcred as fc
from fastcred.fredholm.density.chart import Chart
from fastcred.fredholm.density.mesh import Mesh
from fastcred.fredholm.density.pdf import Pdf
from fastcred.fredholm.density.pilot import lay_out
from fastcred.fredholm.density.products import direct_products, nested_products
from fastcred.fredholm.density.quadrature import choose_products
from tests.fredholm import oracles

LINE, POSITIVE = (-np.inf, np.inf), (0, np.inf)
LOGNORMAL = oracles.normal_pdf(0, 0.5, 1.2)

pytestmark = pytest.mark.filterwarnings("error::fastcred.FastcredWarning")


def solve(pdf, support, nodes=None, *, periods=5, target=None, **options):
    """Numba cannot compile a partial, which saves these tests its time."""
    return fc.solve(fc.JointDensity(partial(pdf), support, nodes, **options), periods=periods, target=target)


def kinked(x, y):
    return 0.6 / np.maximum(np.maximum(x, y), 1.0) ** 5


def test_lognormal_on_a_million_nodes_in_little_memory():
    density = fc.JointDensity(LOGNORMAL, (-9, 11), 1_000_000)
    small = fc.solve(fc.JointDensity(LOGNORMAL, (-9, 11)), periods=5, target=np.exp)
    tracemalloc.start()
    solution = fc.solve(density, periods=5, target=np.exp)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    logs = np.linspace(-5, 8, 1001)
    heights, error = oracles.lognormal(logs, 0.5, 1.2, 5)
    np.testing.assert_allclose(solution(logs), heights, rtol=1e-9, atol=1e-10)  # f passes through 0
    assert solution.mean_square_error == pytest.approx(error, rel=1e-9)
    assert solution.mean_square_error < solution.linear_mean_square_error
    assert (solution.nodes, solution.rank) == (1_000_000, small.rank)
    assert "Woodbury" in solution.method and peak < 2e8


def test_lognormal_in_money_for_many_periods_and_far_into_the_tails():
    logs = np.linspace(-14, 16, 61)
    solutions = solve(lambda x, y: LOGNORMAL(np.log(x), np.log(y)) / x / y, POSITIVE, periods=[1, 2, 5, 30, 100])
    assert list(solutions) == [1, 2, 5, 30, 100]
    for t, solution in solutions.items():
        heights, error = oracles.lognormal(logs, 0.5, 1.2, t)
        np.testing.assert_allclose(solution(np.exp(logs)), heights, rtol=1e-9, atol=1e-9 / t)
        assert solution.mean_square_error == pytest.approx(error, rel=1e-9)


@pytest.mark.parametrize(
    ("mean", "between", "within", "support", "periods"),
    [
        (100, 10, 25, LINE, 5),
        (100, 10, 25, (-1e6, 1e6), 1),
        (1e6, 10, 25, LINE, 5),
        (1e4, 10, 25, POSITIVE, 5),
        (-1e-8, 1e-10, 1e-10, (-np.inf, 0), 5),
        (0, 3, 1, LINE, 40),
        (1, 1, 1, LINE, 10**6),
    ],
)
def test_normal_mixtures_give_buhlmann(mean, between, within, support, periods):
    solution = solve(oracles.normal_pdf(mean, between, within), support, periods=periods)
    # Far in a tail and at huge t, the equation itself magnifies the rounding of the density.
    claims = mean + math.hypot(between, within) * np.linspace(-9, 9, 37) * (1 if periods < 1000 else 0.5)
    expected = oracles.linear(claims, mean, between**2, within**2, periods)
    np.testing.assert_allclose(solution(claims), expected, rtol=0, atol=solution.tolerance * 9 * within / periods)
    assert solution.mean_square_error == pytest.approx(solution.linear_mean_square_error, rel=1e-9, abs=0)
    assert solution.linear_credibility == pytest.approx(periods / (periods + (within / between) ** 2), rel=1e-9)


@pytest.mark.parametrize(("shape", "tail", "start"), [(1, 2.5, 0), (0.2, 6, 0), (0.2, 6, 100), (3, 4, 0)])
def test_heavy_tails_and_singular_ends(shape, tail, start):
    pdf, claims = oracles.gamma_pdf(shape, tail), np.array([0, 1e-9, 0.3, 20, 1e6])
    solution = solve(lambda x, y: pdf(x - start, y - start), (start, np.inf))
    expected = start / 5 + shape * (1 / 5 + claims) / (tail - 1 + 5 * shape)
    np.testing.assert_allclose(solution(start + claims), expected, rtol=1e-9)
    assert solution.between_variance == pytest.approx(shape**2 / ((tail - 1) ** 2 * (tail - 2)), rel=1e-9)
    assert solution.mean_square_error == pytest.approx(solution.linear_mean_square_error, rel=1e-9)


@pytest.mark.parametrize(("periods", "nodes"), [([1, 2, 5, 12], None), ([5], 1_500)])
def test_a_kink_is_solved_without_the_matrix(periods, nodes):
    claims = np.array([0, 0.4, 1, 1.01, 2, 17, 1e4])
    solutions = solve(kinked, POSITIVE, nodes, periods=periods)
    assert sorted(solutions) == sorted(periods)
    for t, solution in solutions.items():
        assert "matrix-free" in solution.method
        np.testing.assert_allclose(solution(claims), oracles.uniform_pareto(claims, 3, t), rtol=1e-9)


def test_a_kink_on_many_nodes_matches_the_closed_form():
    claims = np.array([0, 0.4, 1, 1.01, 2, 17, 1e4])
    solutions = solve(kinked, POSITIVE, 200_001, periods=[1, 5, 12])
    assert list(solutions) == [1, 5, 12]
    for t, solution in solutions.items():
        assert solution.converged and 200_001 <= solution.nodes < 200_100
        np.testing.assert_allclose(solution(claims), oracles.uniform_pareto(claims, 3, t), rtol=1e-9)


@pytest.mark.parametrize("atom", [False, True])
def test_nested_products_are_the_direct_ones(atom):
    def pdf(x, y):
        return np.exp(-abs(x - y)) * (1 + x * y)

    base = Mesh(Chart(0, 2), np.linspace(-4, 4, 13), atom)
    nested = nested_products(Pdf(pdf), base, np.arange(12) % 4 > 0, 400)
    direct = direct_products(Pdf(pdf), nested.mesh)
    vectors = np.random.default_rng(0).random((2, nested.mesh.size))
    np.testing.assert_allclose(nested.integrate(vectors), direct.integrate(vectors), rtol=1e-12)
    np.testing.assert_allclose(nested.marginal, direct.marginal, rtol=1e-12)


def test_a_kink_along_another_line_gets_no_nested_products():
    def pdf(x, y):
        return np.exp(-abs(x - y)) + np.exp(-abs(x + y - 1))

    pilot = lay_out(Pdf(pdf), Mesh(Chart(0, 1), np.linspace(-2, 2, 3), False), None, 1e-8)
    with pytest.raises(fc.DataError, match="not of low rank"):
        choose_products(Pdf(pdf), pilot, pilot.mesh.refined(10**6), np.ones(1), 1e-9)


def test_a_kink_in_a_support_that_is_too_wide():
    def pdf(x, y):
        return (1 / np.maximum(np.maximum(x, y), 1) - 0.5).clip(0) / 2 + (np.maximum(x, y) < 2) / 8

    close, wide = (solve(pdf, support) for support in ((0, 2), (0, 5)))
    np.testing.assert_allclose(wide([0.5, 1.5, 1.999]), close([0.5, 1.5, 1.999]), rtol=1e-9)


def two_classes(shares, given_class, rule, means, claims, periods):
    """With few classes, the equation is a small linear system in the classes' means of f."""
    grid, weights = rule
    at_grid, at_claims = given_class(grid), given_class(claims)
    overlap = (at_grid * weights / (shares @ at_grid)) @ at_grid.T * shares
    loads = np.linalg.solve(np.eye(len(shares)) + (periods - 1) * overlap, means)
    return (shares * loads) @ at_claims / (shares @ at_claims)


def test_an_atom_at_zero():
    shares, chances, sizes = np.array([0.7, 0.3]), np.array([[0.1], [0.4]]), np.array([[1e3], [3e3]])

    def given_class(x):
        return np.where(x == 0, 1 - chances, chances / sizes * np.exp(-x / sizes))

    def pdf(x, y):
        return shares @ (given_class(x) * given_class(y))

    nodes, weights = np.polynomial.legendre.leggauss(300)
    rule = np.r_[0, 6e4 * (nodes + 1)], np.r_[1, 6e4 * weights]
    claims = np.array([0, 1e-6, 500, 4e4])
    expected = two_classes(shares, given_class, rule, (chances * sizes)[:, 0], claims, 5)
    np.testing.assert_allclose(solve(pdf, POSITIVE, atom_at_zero=True)(claims), expected, rtol=1e-9)
    with pytest.raises(fc.DataError, match="atom_at_zero"):
        solve(pdf, POSITIVE)


def normal_classes(*classes):
    shares, means, deviations = np.array(classes).T

    def given_class(x):
        scores = (x - means[:, None]) / deviations[:, None]
        return np.exp(-(scores**2) / 2) / (deviations[:, None] * math.sqrt(2 * math.pi))

    return shares, means, deviations, given_class, lambda x, y: shares @ (given_class(x) * given_class(y))


@pytest.mark.parametrize(
    ("rare", "support"),
    [
        ([(1e-5, 77.7, 0.002)], (-30, 110)),
        ([(1e-8, 21.3, 1e-4)], (-30, 110)),
        ([(1e-2, 55.5, 1e-3)], (-30, 110)),
        ([(1e-5, 77.7, 0.002), (1e-7, 3.21, 2e-4)], LINE),
        ([(1e-6, 1234.5, 0.05)], LINE),
    ],
)
def test_a_rare_narrow_class_is_found(rare, support):
    common = [(0.6, 10, 4), (0.4 - sum(share for share, _, _ in rare), 30, 8)]
    shares, means, deviations, given_class, pdf = normal_classes(*common, *rare)
    solution = solve(pdf, support, 2000, periods=3)
    edges = np.unique(means[:, None] + deviations[:, None] * np.linspace(-10, 10, 81))
    nodes, weights = np.polynomial.legendre.leggauss(20)
    widths = np.diff(edges)[:, None] / 2
    grid, weights = (edges[:-1, None] + widths * (nodes + 1)).ravel(), (widths * weights).ravel()
    seen = shares @ given_class(grid) > 0
    expected = two_classes(shares, given_class, (grid[seen], weights[seen]), means, means, 3)
    assert solution.converged
    np.testing.assert_allclose(solution(means), expected, rtol=1e-8)


def test_a_class_so_narrow_that_rounding_shows_is_still_priced():
    pdf = normal_classes((0.6, 10, 4), (0.39, 30, 8), (0.01, 75.5, 2e-5))[-1]
    with warnings.catch_warnings(action="ignore"):  # it may fall just short of the tolerance
        solution = solve(pdf, (-30, 110), periods=3)
    assert solution.premium([75.5] * 3) == pytest.approx(75.5, rel=1e-5)


@pytest.mark.parametrize(
    ("classes", "support"),
    [([(1 - 1e-7, 10, 4), (1e-7, 17.7, 1e-11)], LINE), ([(1, 0, 1)], (-5.4, 9)), ([(1 + 1e-7, 0, 1)], LINE)],
    ids=["too narrow to find", "cut off", "too much"],
)
def test_mass_that_is_not_accounted_for_counts_against_the_accuracy(classes, support):
    with pytest.warns(fc.FastcredWarning, match="has not converged"):
        solution = solve(normal_classes(*classes)[-1], support)
    assert not solution.converged and solution.accuracy > 5e-8


def test_jumps_in_the_density_and_the_target():
    solution = solve(lambda x, y: 0.5 * (np.maximum(x, y) < 1) + 0.125 * (np.maximum(x, y) < 2), (0, 3))
    halves = oracles.components(np.array([[0.625, 0.125], [0.125, 0.125]]), np.array([0.5, 1.5]), 5)
    np.testing.assert_allclose(solution([0, 0.999999, 1.000001, 2]), halves.repeat(2), rtol=1e-9)
    with pytest.raises(fc.DataError, match=r"density is 0 at the claim 2\.5"):
        solution(2.5)
    claims = np.array([0, 1, 5])
    above = solve(oracles.gamma_pdf(1, 5), POSITIVE, periods=1, target=lambda x: x > 1)
    np.testing.assert_allclose(above(claims), ((1 + claims) / (2 + claims)) ** 6, rtol=1e-9)


@pytest.mark.parametrize(
    "pdf",
    [
        lambda x, y: 1 + 0.5 * math.cos(math.pi * x) * math.cos(math.pi * y),
        lambda x, y: 1 + 0.5 * np.prod(np.cos(np.pi * np.array([x, y]))),
        partial(lambda x, y: 1 + 0.5 * math.cos(math.pi * x) * math.cos(math.pi * y)),
        partial(lambda x, y: 1 + 0.5 * np.cos(np.pi * np.column_stack([x, y])).prod(axis=1)),
    ],
    ids=["compiled", "reduces its arrays", "numbers only", "arrays only"],
)
def test_ways_of_writing_the_function(pdf):
    solution = fc.solve(fc.JointDensity(pdf, (0, 1)), periods=5, target=lambda x: math.cos(math.pi * x))
    np.testing.assert_allclose(solution([0, 0.2, 1]), np.cos(np.pi * np.array([0, 0.2, 1])) / 8, rtol=1e-9)


def test_a_parameter_changed_between_solves_is_never_stale():
    model = types.ModuleType("model")

    def pdf(x, y):
        return math.exp(-((x - model.mean) ** 2) / 2 - (y - model.mean) ** 2 / 2) / (2 * math.pi)

    for model.mean in (1.0, 1.001):
        solution = fc.solve(fc.JointDensity(pdf, LINE), periods=2)
        assert solution.collective_mean == pytest.approx(model.mean, rel=1e-12)
    model.mean = 2.0
    with pytest.raises(fc.DataError, match="has changed"):
        solution(10)


def test_bulk_pricing_does_not_depend_on_the_batch_and_survives_pickling():
    solution = solve(kinked, POSITIVE, periods=2)
    histories = np.random.default_rng(0).pareto(1.5, (100_000, 2))
    alone = solution.premium(histories[0])
    premiums = pickle.loads(pickle.dumps(solution)).premium(histories)
    assert premiums[0] == alone
    np.testing.assert_allclose(premiums, oracles.uniform_pareto(histories, 3, 2).sum(axis=1), rtol=1e-9)
    for claim in (-1, np.inf, np.nan):
        with pytest.raises(fc.DataError, match="outside the support"):
            solution(claim)


def test_a_tolerance_out_of_reach_is_reported():
    with pytest.warns(fc.FastcredWarning, match="has not converged"):
        solution = solve(oracles.gamma_pdf(1, 2.1), POSITIVE)
    assert not solution.converged
    assert solution.between_variance == pytest.approx(1 / (1.1**2 * 0.1), rel=10 * solution.accuracy)


@pytest.mark.parametrize(
    ("pdf", "support", "nodes", "fault"),
    [
        (LOGNORMAL, POSITIVE, None, "integrates to 0.27"),
        (lambda x, y: 2 + 0 * x, (0, 1), None, "integrates to 2,"),
        (lambda x, y: 0 * x, (0, 1), None, "does not integrate to 1"),
        (lambda x, y: 1 + 0 * x, POSITIVE, None, "integrates to"),
        (lambda x, y: 2 * x, (0, 1), None, "not symmetric"),
        (lambda x, y: 1 + 2 * (2 * x - 1) * (2 * y - 1), (0, 1), None, "not negative"),
        (lambda x, y: np.where(abs(x - 0.5) < 0.1, np.nan, 1), (0, 1), None, "is nan"),
        (lambda x, y: 1 - 0.5 * (2 * x - 1) * (2 * y - 1), (0, 1), None, "not positive semidefinite"),
        (oracles.gamma_pdf(1, 1.5), POSITIVE, None, "no finite variance"),
        (stats.norm.pdf, (1, 0), None, "low below high"),
        (LOGNORMAL, LINE, 10**14, "GB of memory"),
        (LOGNORMAL, LINE, 0, "nodes is 0"),
    ],
)
def test_refusals(pdf, support, nodes, fault):
    with pytest.raises(fc.DataError, match=fault):
        solve(pdf, support, nodes)
