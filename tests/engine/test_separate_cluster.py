"""A scheduler and workers that are processes of their own, each in its own folder, as if on other machines."""

import os
import subprocess
import sys
import threading
import time
import warnings
from contextlib import ExitStack, contextmanager

import dask
import dask.dataframe as dd
import fsspec
import numpy as np
import pytest
from click.testing import CliRunner
from distributed import Client

import fastcred as fc
from fastcred.cli import main
from fastcred.files.places import LocalPlace
from fastcred.panel.cluster import exchange, lazy, scheduling
from fastcred.support import capacity
from tests.portfolios import by_contract, ragged, shuffled, textbook_premiums

FRAME = shuffled(ragged("normal", 1000).eval("weight = 1 + contract % 7 / 10"))
EXPECTED = textbook_premiums(FRAME)
MODEL = fc.BuhlmannStraub()
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.file = folder, str(folder / "scheduler.json")

    def start(self, name, *arguments):
        (self.folder / name / "scratch").mkdir(parents=True)
        command = [sys.executable, "-m", "dask", *arguments, "--scheduler-file", self.file, *LOOPBACK]
        log = self.enter_context((self.folder / f"{name}.log").open("w"))
        process = self.enter_context(subprocess.Popen(command, cwd=self.folder / name, stdout=log, stderr=log))
        self.callback(process.kill)

    def add_worker(self, name):
        self.start(name, "worker", "--no-nanny", "--nthreads", "1")

    def connect(self, **keywords):
        return Client(scheduler_file=self.file, **keywords)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.start("scheduler", "scheduler", "--port", "0")
        cluster.add_worker("first")
        cluster.add_worker("second")
        deadline = time.monotonic() + 120
        while not os.path.exists(cluster.file):
            assert time.monotonic() < deadline, (cluster.folder / "scheduler.log").read_text()
            time.sleep(0.05)
        with cluster.connect() as client:
            client.wait_for_workers(2, timeout=120)
        yield cluster


@pytest.fixture
def client(cluster):
    with cluster.connect() as client:
        yield client


@pytest.fixture(autouse=True)
def small_partitions(monkeypatch):
    monkeypatch.setattr(lazy, "PARTITION_ROWS", 1000)


def premiums(panel):
    return by_contract(MODEL.fit(panel).predict(panel))


def in_pieces():
    return fc.Panel(dd.from_pandas(FRAME, 6))


@pytest.mark.parametrize("default", [True, False], ids=["asked for", "not the default client"])
def test_no_shuffle_goes_through_files_that_workers_do_not_share(cluster, default, monkeypatch):
    monkeypatch.setattr(exchange, "_MOST_PARCELS", 0)
    with cluster.connect(set_as_default=default) as client:
        settings = {"dataframe.shuffle.method": "disk"} if default else {"scheduler": client}
        with dask.config.set(settings | {"temporary-directory": "scratch"}):
            np.testing.assert_allclose(premiums(in_pieces()), EXPECTED, rtol=1e-9)


def test_rows_that_a_shuffle_loses_stop_the_run(monkeypatch):
    monkeypatch.setattr(exchange, "_MOST_PARCELS", 0)
    fit, shuffle = MODEL.fit(fc.Panel(FRAME)), dd.DataFrame.shuffle
    monkeypatch.setattr(dd.DataFrame, "shuffle", lambda frame, **how: shuffle(frame.partitions[1:], **how))
    with pytest.raises(fc.DataError, match="heard from 5 of 6 pieces"):
        MODEL.fit(in_pieces())
    with pytest.raises(fc.DataError, match="heard from 5 of 6 pieces"):
        fit.predict(in_pieces()).compute()


def test_rows_lost_anywhere_else_stop_it_too(monkeypatch, tmp_path):
    fit = MODEL.fit(fc.Panel(FRAME))
    monkeypatch.setattr(exchange, "join_parcels", lambda empty, *_: empty)
    for use in (MODEL.fit, lambda panel: fit.write(panel, tmp_path / "premiums.csv")):
        with pytest.raises(fc.DataError, match=f"has {len(FRAME):,} rows, but 0 reached"):
            use(in_pieces())
    assert not os.listdir(tmp_path)


def test_a_frame_that_gives_other_rows_each_time_is_refused():
    lengths = iter([900, 800])
    frame = dd.from_delayed([dask.delayed(lambda: FRAME[: next(lengths)])()], meta=FRAME[:0])
    with pytest.raises(fc.DataError, match=r"had 900 rows .* now has 800"):
        MODEL.fit(fc.Panel(frame))


def test_only_tasks_that_run_here_shuffle_through_files(monkeypatch):
    monkeypatch.setattr(capacity, "memory_bytes", lambda: 1000)
    tasks = []

    def elsewhere(graph, keys, **_):
        tasks.extend(map(str, dict(graph.__dask_graph__() if hasattr(graph, "__dask_graph__") else graph)))
        return dask.get(graph, keys)

    with dask.config.set(scheduler=elsewhere):
        np.testing.assert_allclose(premiums(in_pieces()), EXPECTED, rtol=1e-9)
    assert any("shuffle" in name for name in tasks) and not any("partd" in name for name in tasks)


@contextmanager
def installed(run, module):
    """Put another fastcred, or none, in the place of a process's own."""
    run(exec, f"import sys, types, fastcred; sys.own = fastcred; sys.modules['fastcred'] = {module}", {})
    try:
        yield
    finally:
        run(exec, "import sys; sys.modules['fastcred'] = sys.own", {})


@pytest.mark.parametrize("process", ["scheduler", "worker"])
@pytest.mark.parametrize(
    ("module", "fault"),
    [("None", "cannot import fastcred"), ("types.SimpleNamespace(__version__='0.0.1')", "has fastcred 0.0.1")],
)
def test_a_process_without_this_fastcred_is_named(client, process, module, fault):
    address = client.scheduler.address if process == "scheduler" else max(client.nthreads())
    run = client.run_on_scheduler if process == "scheduler" else lambda *call: client.run(*call, workers=[address])
    with installed(run, module):
        result = CliRunner().invoke(main, ["price", "--example", "thyrion", "--scheduler", client.scheduler.address])
    assert result.exit_code == 1 and f"The dask {process} at {address} {fault}" in result.stderr


@pytest.mark.skipif(not os.path.exists("/proc/self/cwd"), reason="needs a path that each process sees differently")
def test_files_that_workers_cannot_see(cluster, client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("claims.csv", index=False)
    with pytest.raises(fc.DataError, match=r"worker at tcp://127.0.0.1:\d+ cannot see /proc/self/cwd/claims.csv"):
        fc.Panel("/proc/self/cwd/claims.csv", lazy=True)
    monkeypatch.setattr(LocalPlace, "resolved", lambda place: place)  # which would give away the trick
    for name in ("premiums.parquet", "premiums.csv"):
        with pytest.raises(fc.DataError, match=f"worker at .* cannot see /proc/self/cwd/.{name}"):
            MODEL.fit(fc.Panel(FRAME)).write(in_pieces(), f"/proc/self/cwd/{name}")
    assert os.listdir() == ["claims.csv"]
    for worker in filter(os.path.isdir, cluster.folder.iterdir()):
        FRAME[:-1].to_csv(worker / "claims.csv", index=False)
    with pytest.raises(fc.DataError, match="a worker has another file under that path"):
        fc.Panel("/proc/self/cwd/claims.csv", lazy=True)


def test_an_output_folder_that_workers_cannot_see(client):
    with pytest.raises(fc.DataError, match="did not appear in memory://unshared"):
        MODEL.fit(fc.Panel(FRAME)).write(in_pieces(), "memory://unshared/premiums.csv")
    assert not fsspec.filesystem("memory").find("/unshared")


def test_a_panel_outlives_a_restart_and_tells_of_having_no_workers(cluster, client, monkeypatch):
    monkeypatch.setattr(scheduling, "_SECONDS_BETWEEN_CHECKS", 0.2)
    panel = in_pieces()
    MODEL.fit(panel)
    client.restart(wait_for_workers=False)  # with no nannies, the workers stay away
    told = []

    def start_workers(message="no warning", *_):
        told.append(str(message))
        if len(told) == 1:
            cluster.add_worker("third")

    rescue = threading.Timer(30, start_workers)
    rescue.start()
    with warnings.catch_warnings():
        warnings.simplefilter("always", fc.FastcredWarning)
        warnings.showwarning = start_workers
        try:
            np.testing.assert_allclose(premiums(panel), EXPECTED, rtol=1e-9)
        finally:
            rescue.cancel()
    assert f"{client.scheduler.address} has no workers" in told[0]
