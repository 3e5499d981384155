"""Regression credibility from a frame to the premiums, beside R's actuar, and as the portfolio grows."""

import shutil
import subprocess
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastcred as fc
from benchmarks.measure import OURS, price, record

PERIODS = 12
SCRIPT = Path(__file__).with_name("hachemeister.R")


def simulate(contracts, ragged=False):
    """Each contract has a level and a slope of its own. `truth` is its line in the next period."""
    random, time = np.random.default_rng(0), np.arange(1, PERIODS + 1)
    level, slope = random.normal(1700, 250, (contracts, 1)), random.normal(30, 20, (contracts, 1))
    weight = random.lognormal(4, 0.7, (contracts, 1)) * random.uniform(0.5, 1, (contracts, PERIODS))
    frame = pd.DataFrame(
        {
            "contract": np.arange(contracts).repeat(PERIODS),
            "period": np.tile(time, contracts),
            "ratio": random.normal(level + slope * (time - 6.5), 3000 / np.sqrt(weight)).ravel(),
            "weight": weight.ravel(),
        }
    )
    if ragged:
        frame = frame[(time > random.integers(0, PERIODS, (contracts, 1))).ravel()].reset_index(drop=True)
    return frame, (level + slope * 6.5).ravel()


@pytest.fixture(scope="module")
def frame(quick):
    return simulate(300 if quick else 10_000)[0]


def require_actuar():
    if shutil.which("Rscript") is None:
        pytest.skip("R is not installed")
    if subprocess.run(["Rscript", "-e", "library(actuar)"], capture_output=True).returncode:
        pytest.skip("R's package actuar is not installed")


@pytest.mark.parametrize("who", [OURS, "actuar"])
@pytest.mark.parametrize("form", ["barycentre", "original"])
def test_beside_actuar(benchmark, frame, form, who, quick, tmp_path):
    job, ours = f"Hachemeister, {form} form", partial(price, fc.Hachemeister(form=form), frame)
    premiums = ours()["premium"]
    if who == OURS:
        record(benchmark, job, who, ours, rounds=21)
        return
    require_actuar()
    table, answer = tmp_path / "table.csv", tmp_path / "premiums.txt"
    wide = [frame[name].to_numpy().reshape(-1, PERIODS) for name in ("ratio", "weight")]
    np.savetxt(table, np.hstack(wide), delimiter=",")

    def actuar():
        command = ["Rscript", SCRIPT, table, form, "3" if form == "barycentre" and not quick else "1", answer]
        seconds = float(subprocess.run(command, check=True, capture_output=True, text=True).stdout)
        # actuar stops iterating once the collective line settles, which is before the covariance does.
        np.testing.assert_allclose(np.loadtxt(answer), premiums, rtol=1e-10 if form == "barycentre" else 1e-5)
        return seconds

    benchmark.extra_info["seconds"] = record(benchmark, job, who, actuar, rounds=1)


@pytest.mark.parametrize("contracts", [10_000, 100_000, 1_000_000])
@pytest.mark.parametrize("histories", ["complete", "ragged"])
def test_scaling(benchmark, histories, contracts, quick):
    contracts //= 20 if quick else 1
    frame, truth = simulate(contracts, ragged=histories == "ragged")
    ours = partial(price, fc.Hachemeister(), frame)
    assert np.mean((ours()["premium"] - truth) ** 2) < truth.var() / 2
    record(benchmark, f"Hachemeister, {histories} histories, by contracts", OURS, ours, size=contracts)
