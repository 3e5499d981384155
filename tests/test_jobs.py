"""What a scheduler relies on: a status, a summary, and outputs that are all replaced or all left alone."""

import json
import os
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
import pytest
from click.testing import CliRunner

import fastcred as fc
from fastcred.cli import main
from tests.portfolios import ragged

BOOK = ragged(contracts=2000)
CENTS = BOOK.assign(claims=BOOK["claims"] * 100)
NIGHTLY = "price tonight --fitted model.json --summary run.json -o"


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def summary():
    return json.loads(Path("run.json").read_text())


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file() and path.name != "run.json"}


def extract(rows, folder):
    """A folder is read under dask."""
    Path("tonight").mkdir(exist_ok=True) if folder else None
    rows.to_csv("tonight/a.csv" if folder else "tonight", index=False)


@pytest.fixture(autouse=True)
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit = fc.BuhlmannStraub().fit(fc.Panel(BOOK))
    fit.save("model.json")
    return fit


@pytest.mark.parametrize("folder", [False, True])
@pytest.mark.parametrize("output", ["out.csv", "out.parquet"])
def test_a_bad_extract_does_not_replace_good_premiums(fit, folder, output):
    extract(BOOK, folder)
    result = run(f"{NIGHTLY} {output} --strict")
    assert "Priced 2,000 contracts" in result.stdout and "Collective" not in result.stdout
    expected = {"status": 0, "version": fc.__version__, "rows": len(BOOK), "contracts": 2000, "outputs": [output]}
    assert summary().items() >= (expected | {"warnings": []}).items()
    assert summary()["total"] == pytest.approx(fit.predict(BOOK)["premium"].sum())
    for rows, code in [(BOOK[:0], "nothing-priced"), (CENTS, "claims-scale")]:
        extract(rows, folder)
        before = files()
        result = run(f"{NIGHTLY} {output} --strict")
        assert result.exit_code == summary()["status"] == 3
        assert [warning["code"] for warning in summary()["warnings"]] == [code]
        assert f"--allow {code}" in result.stderr and "written to" not in result.stdout
        assert files() == before and summary()["outputs"] == []
    assert run(f"{NIGHTLY} {output} --allow unseen-label").exit_code == 3
    assert run(f"{NIGHTLY} {output} --strict --allow unseen-label,claims-scale").exit_code == 0
    assert files() != before


@pytest.mark.parametrize(("more", "status"), [("--claims nothing", 1), ("--no-such-option", 2)])
def test_a_failed_run_has_its_summary(more, status):
    extract(BOOK, False)
    assert run(f"{NIGHTLY} out.csv {more}").exit_code == summary()["status"] == status
    assert more.split()[-1] in summary()["error"]


def test_the_summary_never_replaces_an_input():
    extract(BOOK, False)
    before = files()
    for more in ("", "--no-such-option"):
        assert run(f"price tonight --fitted model.json --summary ./model.json {more}").exit_code > 0
    assert run("fit tonight -o new.json --summary new.json").exit_code == 2
    assert files() == before


@pytest.mark.parametrize("folder", [False, True])
@pytest.mark.parametrize("command", ["price -o out.parquet", "fit -o new.json --tables tables.xlsx"])
def test_a_failed_report_leaves_no_other_output(monkeypatch, folder, command):
    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("fastcred.display.report.writing.write_report", fail)
    extract(BOOK, folder)
    before = sorted(os.listdir())
    assert run(f"{command} tonight --report report.html").exit_code == 1
    assert sorted(os.listdir()) == before


@pytest.mark.parametrize("output", ["out.csv", "out.parquet"])
def test_what_dask_replaces_keeps_its_permissions(fit, output):
    fit.write(BOOK, output)
    os.chmod(output, 0o600)
    for _ in range(2):
        fit.write(dd.from_pandas(BOOK, npartitions=2), output)
        assert not any(path.stat().st_mode & 0o077 for path in (Path(output), *Path(output).glob("*")))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_warning_about_the_output_comes_before_it_is_replaced(fit, lazy):
    fit.write(BOOK, "out.csv")
    before = files()
    with warnings.catch_warnings(action="error"), pytest.raises(fc.FastcredWarning, match="apostrophe"):
        fit.write(fc.Panel(BOOK.assign(contract="=" + BOOK["contract"].astype(str)), lazy=lazy), "out.csv")
    assert files() == before


def test_a_worker_process_raises_a_warning_that_the_driver_made_an_error(fit):
    with warnings.catch_warnings(action="error", category=fc.FastcredWarning):
        premiums = fit.predict(dd.from_pandas(CENTS, npartitions=1))
    with pytest.raises(fc.FastcredWarning) as raised:
        premiums.compute(scheduler="processes", num_workers=1)
    assert raised.value.code == "claims-scale"


def test_sigterm_cleans_up_and_exits_with_143():
    extract(BOOK, False)
    program = f"""
import os, sys, fastcred.cli, fastcred.cli.price
def terminate(*_, **__):
    os.kill(os.getpid(), {int(signal.SIGTERM)})
sys.modules["fastcred.cli.price"].write_report = terminate
fastcred.cli.run()
"""
    before = files()
    ended = subprocess.run(
        [sys.executable, "-c", program, *NIGHTLY.split(), "out.csv"], capture_output=True, check=False
    )
    assert ended.returncode == summary()["status"] == 143
    assert files() == before


def test_batches_under_map_partitions(fit):
    batches = dd.from_pandas(BOOK, npartitions=3).shuffle("contract")
    found = batches.map_partitions(fit.predict, meta=fit.predict(BOOK[:0])).compute()
    pd.testing.assert_frame_equal(found.sort_values("contract", ignore_index=True), fit.predict(BOOK))


def test_compile_runs_its_jobs_and_leaves_no_file(monkeypatch):
    """The whole command takes a minute on an empty cache, so each kind of job runs once here."""
    from fastcred import warm_up

    every = warm_up.jobs
    monkeypatch.setattr(warm_up, "jobs", lambda folder: {getattr(j, "func", j): j for j in every(folder)}.values())
    before = os.listdir()
    result = run("compile")
    assert result.exit_code == 0 and "The kernels are ready" in result.stdout and not result.stderr
    assert os.listdir() == before
