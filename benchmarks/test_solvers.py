"""The solver on all cores, and the answers of `python -m benchmarks.solver` at a small size."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import fastcred as fc
from benchmarks.measure import record
from benchmarks.solver import figures
from benchmarks.solver.problems import KINKED, OURS, PERIODS, SMOOTH, cholesky
from benchmarks.solver.rivals import one_lattice
from fastcred.fredholm import problems
from fastcred.support.threads import serial_blas

SMALL = figures.Sizes(nodes=(400, 10_000), tables=(300,), dense=400, ladder=(20, 100), rounds=1)


@pytest.fixture(autouse=True)
def one_blas_thread_when_quick(quick):
    """On small matrices and a busy machine, BLAS's threads only wait for each other."""
    with serial_blas() if quick else nullcontext():
        yield


def uncompiled(density):
    """Numba cannot compile a partial, which saves a quick run its time."""
    return replace(density, pdf=partial(density.pdf))


@pytest.mark.parametrize(("density", "rivals_error"), [(SMOOTH, figures.ACCURACY), (KINKED, 1e-2)])
def test_every_entrant_solves_the_density(density, rivals_error):
    for row in figures.density_series(uncompiled(density), SMALL).values():
        for who, result in row.items():
            assert result.error < (figures.ACCURACY if who == OURS else rivals_error)


def test_every_entrant_solves_the_table():
    assert all(result.error < figures.ACCURACY for result in figures.table_series(SMALL)[300].values())


def test_the_page_has_the_first_accurate_size(monkeypatch):
    monkeypatch.setattr(figures, "DENSITIES", {"Smooth": uncompiled(SMOOTH)})
    page = figures.tables(SMALL._replace(nodes=(123,), tables=(123,), ladder=(10, 100, 200)))
    assert (page.count(" | 100 | "), page.count("\n| 123 | ")) == (3, 2)


@pytest.mark.parametrize("who", [OURS, "SciPy Cholesky"])
def test_smooth_table(benchmark, quick, who):
    logs = np.linspace(*SMOOTH.support, 300 if quick else 8_000)
    table, claims = SMOOTH.pdf(logs[:, None], logs), np.exp(logs)

    def solve():
        return fc.solve(fc.JointTable(table, claims), periods=PERIODS)(claims)

    entrant = solve if who == OURS else partial(cholesky, table, claims)
    found = record(benchmark, f"Smooth dense table, n = {len(logs):,}", who, entrant, rounds=3)
    np.testing.assert_allclose(found, table @ (claims - (PERIODS - 1) * found) / table.sum(axis=1), rtol=1e-7)


@pytest.mark.parametrize("nodes", [10**4, 10**5, 10**6, 10**7])
def test_density_scaling(benchmark, quick, nodes):
    density, nodes = (uncompiled(SMOOTH), nodes // 1000) if quick else (SMOOTH, nodes)
    solve = density.entrants(nodes)[OURS]
    assert density.error(solve()) < figures.ACCURACY
    memory = {} if quick else {"peak_bytes": figures.peak_bytes(solve)}
    record(benchmark, "Smooth density, against n", OURS, solve, rounds=1 if quick else 3, size=nodes, **memory)


def test_collocation_solves_the_kinked_density():
    assert KINKED.error(KINKED.collocated(50)) < figures.ACCURACY


@pytest.mark.parametrize("who", [OURS, "NumPy, one lattice"])
@pytest.mark.parametrize("job", ["n = 2²⁰", "n left out"])
def test_compound_model(benchmark, quick, job, who):
    """With n left out, our error at the checked claims is below the rival's at 2²⁰ points."""
    size = 1 << (16 if quick else 20)
    problem = problems.compound(None if "left out" in job else size)

    def solve():
        return fc.solve(problem.model(), periods=PERIODS, tolerance=1e-5)(problem.claims)

    entrant = solve if who == OURS else partial(one_lattice, size, PERIODS, problem.claims)
    found = record(benchmark, f"Compound model, {job}", who, entrant, rounds=1 if quick else 3)
    np.testing.assert_allclose(found, [71.67277, 339.5547, 380.4791, 521.9378, 506.6077], rtol=1e-3 if quick else 1e-5)
