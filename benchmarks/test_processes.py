"""Whole processes, with their imports: file to file, and the wait before the first answer."""

import os
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from benchmarks.measure import OURS, race_processes, run_python

POLARS = """
import sys, polars
from benchmarks.rivals import polars_premiums
if sys.argv[1].endswith(".csv"):
    polars_premiums(polars.scan_csv(sys.argv[1])).write_csv(sys.argv[2])
else:
    polars_premiums(polars.scan_parquet(sys.argv[1])).write_parquet(sys.argv[2], compression="snappy")
"""


def simulated(folder, name, contracts):
    path = folder / name
    run_python(
        "-m", "fastcred", "simulate", "--weighted", "--portfolio", "poisson-gamma", "--contracts", contracts, "-o", path
    )
    return path


@pytest.mark.parametrize(("kind", "contracts"), [("CSV", 2_000_000), ("Parquet", 2_000_000), ("Parquet", 10_000_000)])
def test_file_to_file(benchmark, quick, tmp_path, kind, contracts):
    if quick and contracts > 2_000_000:
        pytest.skip("at the quick size this is the same as the smaller job")
    source = simulated(tmp_path, f"claims.{kind.lower()}", 20_000 if quick else contracts)
    ours, theirs = source.with_stem("ours"), source.with_stem("theirs")
    entrants = {
        OURS: ["-m", "fastcred", "price", source, "--model", "buhlmann-straub", "-o", ours],
        "polars streaming": ["-c", POLARS, source, theirs],
    }
    job = f"{kind} to {kind}, {contracts:,} contracts"
    race_processes(benchmark, job, entrants, 1 if quick else 5, cwd=Path(__file__).parents[1])
    read = pl.read_csv if kind == "CSV" else pl.read_parquet
    found, expected = (read(path).sort("contract") for path in (ours, theirs))
    assert found.columns == expected.columns
    np.testing.assert_allclose(found.to_numpy(), expected.to_numpy(), rtol=1e-8)
    for path in (source, ours, theirs):
        path.unlink()


@pytest.fixture(scope="module")
def small_job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    return ["-m", "fastcred", "price", simulated(folder, "claims.csv", 1000), "-o", folder / "out.csv"]


def test_first_run(benchmark, small_job, tmp_path):
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    race_processes(benchmark, "First run on a small file, compiling", {OURS: small_job}, 1, env=cold)
    assert list(tmp_path.rglob("*.nbc"))


def test_warm_start(benchmark, quick, small_job):
    entrants = {OURS: small_job, "importing numba and pyarrow": ["-c", "import numba, pyarrow.compute"]}
    race_processes(benchmark, "Warm start on a small file", entrants, 1 if quick else 7)
