"""Whole processes, with their imports: file to file, and the wait before the first answer."""

import os
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from benchmarks.measure import OURS, record, run_python

POLARS = """
import sys, polars
from benchmarks.rivals import polars_premiums
polars_premiums(polars.scan_parquet(sys.argv[1])).write_parquet(sys.argv[2], compression="snappy")
"""


def simulated(folder, name, contracts):
    path = folder / name
    run_python(
        "-m", "fastcred", "simulate", "--weighted", "--portfolio", "poisson-gamma", "--contracts", contracts, "-o", path
    )
    return path


@pytest.fixture(scope="module")
def jobs(quick, tmp_path_factory):
    folder = tmp_path_factory.mktemp("parquet")
    source = simulated(folder, "claims.parquet", 20_000 if quick else 10_000_000)
    ours = partial(
        run_python, "-m", "fastcred", "price", source, "--model", "buhlmann-straub", "-o", folder / "a.parquet"
    )
    theirs = partial(run_python, "-c", POLARS, source, folder / "b.parquet", cwd=Path(__file__).parents[1])
    ours(), theirs()
    answers = (pl.read_parquet(folder / name).sort("contract")["premium"] for name in ("a.parquet", "b.parquet"))
    np.testing.assert_allclose(*answers, rtol=1e-8)
    yield {OURS: ours, "polars streaming": theirs}
    shutil.rmtree(folder)


@pytest.mark.parametrize("who", [OURS, "polars streaming"])
def test_parquet_to_parquet(benchmark, quick, jobs, who):
    target = {} if who == OURS else {"target": 1}
    record(benchmark, "Parquet to Parquet, whole process", who, jobs[who], rounds=1 if quick else 5, **target)


@pytest.fixture(scope="module")
def small_job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    return partial(
        run_python, "-m", "fastcred", "price", simulated(folder, "claims.csv", 1000), "-o", folder / "out.csv"
    )


def test_first_run(benchmark, small_job, tmp_path):
    cold = partial(small_job, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    record(benchmark, "First run on a small file, compiling", OURS, cold, rounds=1)
    assert list(tmp_path.rglob("*.nbc"))


@pytest.mark.parametrize("who", [OURS, "importing numba and pandas"])
def test_warm_start(benchmark, quick, small_job, who):
    job = small_job if who == OURS else partial(run_python, "-c", "import numba, pandas")
    job()
    target = {} if who == OURS else {"target": 0.5}
    record(benchmark, "Warm start on a small file", who, job, rounds=1 if quick else 7, **target)
