"""Crossed random effects beside R's lme4, and their cost as rows grow."""

from functools import partial

import numpy as np
import pytest

import fastcred as fc
from benchmarks.classified import PERIODS, classified
from benchmarks.in_r import require_r, run_r
from benchmarks.measure import OURS, price, record

CRITERIA = ["region", "vehicle"]
MODEL = fc.Crossed(criteria=CRITERIA)


def portfolio(rows, quick):
    return classified(rows // PERIODS, region=50 if quick else 1000, vehicle=20 if quick else 100)


@pytest.mark.parametrize("who", [OURS, "lme4"])
def test_crossed(benchmark, quick, who, tmp_path):
    frame = portfolio(5000 if quick else 100_000, quick)
    job = f"Crossed, {len(frame):,} rows, {' × '.join(f'{frame[name].nunique():,}' for name in CRITERIA)} labels"
    ours = price(MODEL, frame)["premium"]
    if who == OURS:
        record(benchmark, job, who, partial(price, MODEL, frame), rounds=9)
        return
    require_r("lme4")

    def rival():
        seconds, figures = run_r("crossed.R", frame[[*CRITERIA, "contract", "ratio", "weight"]], tmp_path)
        (*by_criterion, between, within), premiums = figures[:4], figures[4::PERIODS]
        given = dict(zip(CRITERIA, by_criterion, strict=True))
        alike = fc.Crossed(
            criteria=CRITERIA, within_variance=within, between_variance=between, criterion_variances=given
        )
        np.testing.assert_allclose(price(alike, frame)["premium"], premiums, rtol=1e-8)
        assert np.std(ours - premiums) < 0.05 * np.std(premiums)  # moments and REML estimate the variances apart
        benchmark.extra_info["seconds"] = seconds

    record(benchmark, job, "R lme4, by REML", rival, rounds=1)


@pytest.mark.parametrize("rows", [100_000, 1_000_000, 10_000_000])
def test_crossed_scales(benchmark, quick, rows):
    frame = portfolio(rows // 50 if quick else rows, quick)
    work = partial(price, MODEL, frame)
    result = work()
    balance = result["premium"] @ result["weight"] / (frame["ratio"] @ frame["weight"])
    assert balance == pytest.approx(1, rel=1e-10)
    record(benchmark, "Crossed, by rows", OURS, work, size=len(frame))
