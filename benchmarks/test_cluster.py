"""From files to files: on a local cluster whose workers have 2 GB each, and the command on workers and on threads."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from distributed import Client

import fastcred as fc
from benchmarks import rivals
from benchmarks.measure import OURS, price, record, run_python
from fastcred.simulation import simulate_in_chunks

CONTRACTS_PER_FILE = 2_000_000


def write_files(folder, contracts, cut):
    """Simulate in chunks, and append each of the tables that `cut` makes of a chunk to the file of its name."""
    writers = {}
    for chunk in simulate_in_chunks("poisson-gamma", contracts, 5, True, 0):
        for name, piece in cut(chunk.drop_columns("true_premium")).items():
            if name not in writers:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                writers[name] = pq.ParquetWriter(folder / f"{name}.parquet", piece.schema)
            writers[name].write_table(piece)
    for writer in writers.values():
        writer.close()


def by_year(chunk):
    return {str(year): chunk.filter(pc.field("period") == year) for year in range(1, 6)}


def write_lake(folder, contracts):
    """The same claims twice: as a set of files for each year, and as files of whole contracts."""

    def cut(chunk):
        first = chunk["contract"][0].as_py()
        years = {f"years/{year}-{first // CONTRACTS_PER_FILE}": rows for year, rows in by_year(chunk).items()}
        return {f"aligned/{first * 5 // CONTRACTS_PER_FILE}": chunk, **years}

    write_files(folder, contracts, cut)


@pytest.fixture(scope="module")
def lake(quick, tmp_path_factory):
    folder, contracts = tmp_path_factory.mktemp("lake"), 20_000 if quick else 20_000_000
    write_lake(folder / "whole", contracts)
    write_lake(folder / "tenth", contracts // 10)
    yield folder
    shutil.rmtree(folder)


def price_files(model, source, destination):
    panel = fc.Panel(source)
    model.fit(panel).write(panel, destination)


def warm_up():
    """Load the modules and kernels on a worker, as any earlier job would have."""
    import fastcred.panel.cluster.lazy  # noqa: F401

    frame = fc.simulate("poisson-gamma", weighted=True).sample(frac=1)
    for model in MODELS.values():
        price(model, frame)


@contextmanager
def warm_cluster(workers):
    settings = {"threads_per_worker": 1, "memory_limit": "2GB", "host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=workers, **settings) as client:
        client.run(warm_up)
        yield


def check(source, destination, model):
    """The linear premiums are polars' own, and every model's balance."""
    found = pl.read_parquet(destination / "*.parquet").sort("contract")
    expected = rivals.polars_premiums(pl.scan_parquet(source / "*.parquet")).sort("contract")
    assert found["contract"].equals(expected["contract"])
    assert found["premium"].dot(found["weight"]) == pytest.approx(expected["mean"].dot(expected["weight"]))
    if model == "Bühlmann-Straub":
        np.testing.assert_allclose(found["premium"], expected["premium"], rtol=1e-8)


MODELS = {"Bühlmann-Straub": fc.BuhlmannStraub(), "Optimal semilinear": fc.OptimalSemilinear()}
#: The model, the files, who prices them, and on how many workers.
RUNS = [
    ("Bühlmann-Straub", "whole/years", OURS, 2),
    ("Bühlmann-Straub", "whole/years", "dask groupby", 2),
    ("Bühlmann-Straub", "tenth/years", "a tenth of the rows", 2),
    ("Optimal semilinear", "whole/years", OURS, 2),
    ("Optimal semilinear", "tenth/years", "a tenth of the rows", 2),
    ("Optimal semilinear", "whole/aligned", OURS, 2),
    ("Optimal semilinear", "whole/aligned", "one worker", 1),
]


@pytest.mark.parametrize(("model", "files", "who", "workers"), RUNS)
def test_files_to_files(benchmark, quick, lake, model, files, who, workers):
    if quick and (model, files) != ("Bühlmann-Straub", "whole/years"):
        pytest.skip("clusters are slow to start, so the quick size has only the job with a rival")
    source, destination = lake / files, lake / "premiums.parquet"
    job = f"Cluster, {model}, {'files by year' if 'years' in files else 'files of whole contracts'}"

    def run():
        if who == "dask groupby":
            rivals.dask_premiums(source, destination)
        else:
            price_files(MODELS[model], source, destination)

    with warm_cluster(workers):
        record(benchmark, job, who, run, rounds=1)
    check(source, destination, model)
    shutil.rmtree(destination)


def write_years(folder, contracts, in_order):
    """One file a year. Out of order, ids are multiplied by a prime, modulo their number."""

    def out_of_order(chunk):
        return by_year(chunk.set_column(0, "contract", [chunk["contract"].to_numpy() * 2_147_483_647 % contracts]))

    write_files(folder, contracts, by_year if in_order else out_of_order)


@pytest.fixture(scope="module")
def years(request, quick, tmp_path_factory):
    if quick:
        pytest.skip("at the quick size these jobs would only start processes")
    rows, in_order = request.param
    folder = tmp_path_factory.mktemp("years")
    write_years(folder / "claims", rows // 5, in_order)
    yield folder / "claims", f"{rows:,} rows in a file a year, {'in' if in_order else 'in no'} order of id"
    shutil.rmtree(folder)


def time_process(benchmark, job, who, source, *arguments):
    """A whole process, start-up included, whose last argument is where to write."""
    destination = source.with_name("premiums.parquet")
    two_threads = os.environ | {"DASK_NUM_WORKERS": "2"}
    record(benchmark, job, who, lambda: run_python(*arguments, destination, env=two_threads), rounds=1)
    check(source, destination, "Bühlmann-Straub")
    shutil.rmtree(destination)


def command(source, *options):
    return "-m", "fastcred", "price", source, "--model", "buhlmann-straub", *options, "-o"


@pytest.mark.parametrize("who", [OURS, "two threads"])
@pytest.mark.parametrize("years", [(50_000_000, True), (50_000_000, False)], indirect=True, ids=str)
def test_workers_beside_threads(benchmark, years, who):
    source, layout = years
    options = ["--workers", 2] if who == OURS else []
    time_process(benchmark, f"The command with --workers 2, {layout}", who, source, *command(source, *options))


@pytest.mark.parametrize("who", [OURS, "DuckDB in 4 GB"])
@pytest.mark.parametrize("years", [(100_000_000, True), (100_000_000, False)], indirect=True, ids=str)
def test_threads_beside_duckdb(benchmark, years, who):
    source, layout = years
    arguments = command(source) if who == OURS else (Path(__file__).with_name("in_duckdb.py"), source)
    time_process(benchmark, f"The command on threads, {layout}", who, source, *arguments)
