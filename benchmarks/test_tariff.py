"""The evolutionary premium with rating factors, from a frame to the premiums, beside gradient boosting."""

from functools import partial

import numpy as np
import pytest

import fastcred as fc
from benchmarks.measure import OURS, peak_bytes, record

FACTORS = ["zone", "age"]


def split(contracts):
    frame = fc.simulate("motor", contracts=contracts, periods=6, weighted=True).drop(columns="usage")
    past, future = frame[frame["period"] < 6], frame[frame["period"] == 6]
    return past.drop(columns="true_premium"), future[["contract", "weight", *FACTORS]], future["true_premium"]


def evolutionary_premiums(past, renewals, factors):
    panel = fc.Panel(past)
    return fc.Evolutionary().fit(panel, factors=factors).predict(panel, renewals=renewals)["premium"].to_numpy()


@pytest.fixture(scope="module")
def portfolio(quick):
    return split(10_000 if quick else 400_000)


@pytest.mark.parametrize("who", [OURS, "LightGBM"])
def test_two_factors(benchmark, portfolio, who, quick):
    past, renewals, truth = portfolio
    job = "Evolutionary, two factors, 400,000 contracts"
    if who == OURS:
        premiums = record(benchmark, job, who, partial(evolutionary_premiums, past, renewals, FACTORS))
    else:
        pytest.importorskip("lightgbm")
        from benchmarks.boosting import boosted_premiums

        rival = partial(boosted_premiums, past, renewals, FACTORS)
        premiums = record(benchmark, job, "LightGBM, 200 trees of 8 leaves", rival, rounds=1 if quick else 2)
    assert np.corrcoef(premiums, truth)[0, 1] > 0.25


@pytest.mark.parametrize("contracts", [20_000, 200_000, 2_000_000])
def test_growth(benchmark, contracts, quick):
    job = partial(evolutionary_premiums, *split(contracts // 400 if quick else contracts)[:2], FACTORS)
    details = {"size": contracts, "peak_bytes": peak_bytes(job)}
    assert np.isfinite(
        record(benchmark, "Evolutionary, two factors, by contracts", OURS, job, rounds=2, **details)
    ).all()
