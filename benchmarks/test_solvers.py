"""The Fredholm solvers beside SciPy's Cholesky solve of a dense table."""

import math
import tracemalloc
from functools import cache

import numpy as np
import pytest
from scipy.linalg import cho_factor, cho_solve

import fastcred as fc

PERIODS = 5
SUPPORT = (-9.0, 11.0)
VARIANCE = 0.5**2 + 1.2**2
CORRELATION = 0.5**2 / VARIANCE
HEIGHT = 1 / (2 * math.pi * VARIANCE * math.sqrt(1 - CORRELATION**2))
STEEPNESS = 1 / (2 * VARIANCE * (1 - CORRELATION**2))
#: The logarithms of the claims at which answers are compared.
CHECKED = np.linspace(-4, 6, 11)


def pdf(x, y):
    """The logarithms of two lognormal claims."""
    return HEIGHT * np.exp(-STEEPNESS * (x * x - 2 * CORRELATION * x * y + y * y))


@cache
def smooth_table(size):
    logs = np.linspace(*SUPPORT, size)
    table = pdf(logs[:, None], logs)
    return table / table.sum(), np.exp(logs)


@cache
def kinked_table(size):
    """X uniform on (0, Θ) and Θ Pareto, which is of full rank."""
    claims = (np.arange(size) + 0.5) * 20 / size
    falling = np.maximum(claims, 1) ** -5.0
    table = np.minimum(falling[:, None], falling)
    return table / table.sum(), claims


def cholesky(table, claims):
    """One copy of the matrix, no checks, and LAPACK on every core."""
    system = (PERIODS - 1) * table
    system[np.diag_indices(len(table))] += table.sum(axis=1)
    factor = cho_factor(system.T, lower=True, overwrite_a=True, check_finite=False)
    return cho_solve(factor, table @ claims, check_finite=False)


@cache
def cholesky_answer(make, size):
    return cholesky(*make(size))


def solve_table(table, claims):
    return fc.solve(fc.JointTable(table, claims), periods=PERIODS)


def solve_density(nodes):
    return fc.solve(fc.JointDensity(pdf, SUPPORT, nodes), periods=PERIODS, target=np.exp)


def check_density(solution, size):
    """The rival's f between its points, by the equation itself."""
    logs, heights = np.linspace(*SUPPORT, size), cholesky_answer(smooth_table, size)
    rows = pdf(CHECKED[:, None], logs)
    expected = rows @ (np.exp(logs) - (PERIODS - 1) * heights) / rows.sum(axis=1)
    np.testing.assert_allclose(solution(CHECKED), expected, rtol=1e-8)


@pytest.fixture(scope="module")
def size(quick):
    yield 600 if quick else 8_000
    smooth_table.cache_clear()
    kinked_table.cache_clear()


@pytest.mark.parametrize("who", ["fastcred", "SciPy Cholesky"])
@pytest.mark.parametrize("make", [smooth_table, kinked_table])
def test_dense_table(benchmark, size, make, who):
    table, claims = make(size)
    np.testing.assert_allclose(solve_table(table, claims)(claims), cholesky_answer(make, size), rtol=1e-7)
    benchmark.group = f"Dense table{'' if make is smooth_table else ' of full rank'}, n = {size:,}"
    benchmark.extra_info["who"] = who
    if who == "fastcred":
        benchmark.pedantic(solve_table, (table, claims), rounds=9, warmup_rounds=3)
    else:
        benchmark.extra_info["target"] = 20 if make is smooth_table else 10
        benchmark.pedantic(cholesky, (table, claims), rounds=3)


@pytest.mark.parametrize("who", ["fastcred", "SciPy Cholesky"])
def test_smooth_density(benchmark, quick, size, who):
    nodes = 20_000 if quick else 1_000_000
    check_density(solve_density(nodes), size)
    benchmark.group = f"Smooth density, n = {nodes:,}, beside a table of n = {size:,}"
    benchmark.extra_info["who"] = who
    if who == "fastcred":
        benchmark.pedantic(solve_density, (nodes,), rounds=7)
    else:
        benchmark.extra_info["target"] = 4
        benchmark.pedantic(cholesky, smooth_table(size), rounds=3)


@pytest.mark.parametrize("nodes", [10**4, 10**5, 10**6, 10**7])
def test_density_scaling(benchmark, quick, nodes):
    nodes = nodes // 100 + 1_000 if quick else nodes
    smallest = solve_density(None)
    tracemalloc.start()
    solution = solve_density(nodes)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    check_density(solution, 600)
    assert solution.nodes >= nodes
    assert (solution.rank, solution.iterations) == (smallest.rank, smallest.iterations)
    assert peak < 4e9
    benchmark.group = "Smooth density, against n"
    benchmark.extra_info.update(who="fastcred", size=nodes, peak_bytes=peak)
    benchmark.pedantic(solve_density, (nodes,), rounds=3)
