"""Larger jobs beside a simpler one of our own, on the same frame."""

from functools import partial

import numpy as np
import pytest

import fastcred as fc
from benchmarks.measure import OURS, price, record
from benchmarks.test_panels import simulate

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")


@pytest.mark.parametrize("who", [OURS, "our Bühlmann-Straub"])
@pytest.mark.parametrize("contracts", [1_000, 2_000_000])
def test_optimal(benchmark, quick, contracts, who):
    frame = simulate(min(contracts, 5_000) if quick else contracts)
    job = partial(price, fc.OptimalSemilinear() if who == OURS else fc.BuhlmannStraub(), frame)
    name, rounds = f"Optimal semilinear, weighted, {contracts:,} contracts", 1 if quick else 9
    premiums = record(benchmark, name, who, job, rounds=rounds)["premium"]
    weights = frame.groupby("contract")["weight"].sum()
    assert premiums.to_numpy() @ weights == pytest.approx(frame["claims"].sum(), rel=0.02)


@pytest.mark.parametrize("who", [OURS, "one fit of the whole"])
def test_sectors(benchmark, quick, who):
    frame = simulate(2_000 if quick else 200_000)
    frame["sector"] = frame["contract"] // 200

    def job():
        panel = fc.Panel(frame)
        return fc.OptimalSemilinear().fit(panel, by="sector" if who == OURS else None).predict(panel)

    premiums = record(benchmark, "Optimal semilinear, 200,000 contracts in 1,000 sectors", who, job, rounds=3)
    assert np.isfinite(premiums["premium"]).sum() == frame["contract"].nunique()


@pytest.mark.parametrize("who", [OURS, "one optimal fit"])
def test_backtest(benchmark, quick, who):
    frame, name = simulate(2_000 if quick else 2_000_000), "Backtest of the three standard models"
    job = fc.backtest if who == OURS else fc.OptimalSemilinear().fit
    assert record(benchmark, name, who, lambda: job(fc.Panel(frame)), rounds=2).summary()
