"""Jewell's hierarchy beside R's actuar, and the cost of many sectors and of De Vylder's shares."""

from functools import partial

import numpy as np
import pytest

import fastcred as fc
from benchmarks.classified import PERIODS, classified
from benchmarks.in_r import require_r, run_r
from benchmarks.measure import OURS, price, record

MODEL = fc.Hierarchical(levels=["sector"])


@pytest.fixture(scope="module")
def contracts(quick):
    return 5000 if quick else 1_000_000


@pytest.mark.parametrize("who", [OURS, "actuar"])
def test_hierarchy(benchmark, contracts, who, tmp_path):
    frame, job = classified(contracts, sector=100), f"Hierarchy, {contracts:,} contracts in 100 sectors"
    ours = price(MODEL, frame)["premium"]
    if who == OURS:
        record(benchmark, job, who, partial(price, MODEL, frame), rounds=9)
        return
    require_r("actuar")
    labels = frame[["sector", "contract"]].to_numpy()[::PERIODS] + 1
    wide = np.hstack([labels, *(frame[name].to_numpy().reshape(-1, PERIODS) for name in ("ratio", "weight"))])

    def rival():
        seconds, premiums = run_r("hierarchical.R", wide, tmp_path)
        np.testing.assert_allclose(premiums, ours, rtol=1e-8)
        benchmark.extra_info["seconds"] = seconds

    record(benchmark, job, "R actuar", rival, rounds=1)


@pytest.mark.parametrize("many", [True, False])
def test_many_sectors(benchmark, contracts, many):
    """Many sectors may take twice as long as few, which is a ratio of a half."""
    sectors, job = contracts // 10, f"Hierarchy, {contracts:,} contracts in {contracts // 10:,} sectors"
    work = partial(price, MODEL, classified(contracts, sector=sectors if many else 100))
    assert work()["credibility"].between(0, 1, "neither").all()
    if many:
        record(benchmark, job, OURS, work, rounds=9)
    else:
        record(benchmark, job, "the same in 100 sectors", work, rounds=9)


@pytest.mark.parametrize("part", [100, 10, 1])
def test_iterative_scales(benchmark, contracts, part):
    size = max(contracts // part, 1000 + 100 // part)
    work = partial(price, fc.Iterative(criteria=["region", "vehicle"]), classified(size, region=100, vehicle=100))
    np.testing.assert_allclose(work().filter(like="share").sum(axis=1), 1)
    record(benchmark, "Iterative credibility, by contracts", OURS, work, size=size)
