"""The checks find what is there, and stay quiet where nothing is."""

import numpy as np
import pytest

import fastcred as fc
from fastcred.core.outline import Needs
from fastcred.core.passes import run
from fastcred.evaluation.backtest import survey
from fastcred.evaluation.target import Target
from fastcred.panel import store_of
from fastcred.tariff.options import FitOptions
from tests.portfolios import draw, long_frame

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")


def examine(frame):
    """The checks alone, without the cost of a backtest."""
    dataset = store_of(fc.Panel(frame)).dataset(Needs())
    return run(run(survey(Target(), FitOptions(), dataset.outline), dataset.make_pass).checking, dataset.make_pass)


def outcomes(frame):
    return [check.outcome for check in examine(frame).checks]


def sound_portfolio(seed):
    """It meets the assumptions, with a random size, tail, pattern of gaps and growth of the weights."""
    random = np.random.default_rng(seed)
    shape = contracts, periods = int(random.choice([40, 300, 3000])), int(random.choice([4, 6, 15]))
    risk = random.lognormal(0, random.uniform(0.1, 1.2), (contracts, 1))
    weight = random.lognormal(0, random.uniform(0, 1.5), (contracts, 1)) * random.uniform(0.05, 1, shape)
    weight *= random.choice([1, 1.3]) ** np.arange(periods)
    counts = random.poisson(random.choice([0.02, 0.3, 3]) * risk * weight)
    sizes = [1.0, random.lognormal(7, 2, shape), 1 + random.pareto(1.3, shape)][seed % 3]
    # Bad risks come later than good ones, which moves the portfolio's mean and no contract's.
    start = np.minimum(random.integers(0, periods - 2, (contracts, 1)), np.where(risk > 1, periods, seed % 4))
    present = (np.arange(periods) >= start) & (random.random(shape) < random.choice([0.7, 1]))
    return long_frame(counts * sizes, weight)[present.ravel()]


def check_no_alarm(seeds):
    found = [outcome for seed in range(seeds) for outcome in outcomes(sound_portfolio(seed))]
    assert "failed" not in found
    assert found.count("passed") > seeds / 6  # most are too noisy to rule a fault out


def test_sound_portfolios_raise_no_alarm():
    check_no_alarm(24)


@pytest.mark.parametrize("seed", range(5))
def test_a_sound_portfolio_with_enough_claims_passes(seed):
    assert outcomes(long_frame(draw("poisson-gamma", 20_000, seed)[0])) == ["passed", "passed"]


def test_inflation_is_found_and_measured_and_is_not_taken_for_fading():
    claims = draw("compound", 20_000, 0, periods=6)[0] * 1.1 ** np.arange(6)
    drift, fade = examine(long_frame(claims)).checks
    slope = np.polyfit(np.arange(6), claims.mean(axis=0), 1)[0]
    assert (drift.outcome, fade.outcome) == ("failed", "passed")
    assert f"rise by {slope / claims.mean():.1%}" in drift.message
    assert "index" in drift.message and "Claims in period" not in drift.message


def test_a_last_period_that_is_not_fully_reported_is_named_and_is_not_taken_for_a_trend():
    claims = draw("poisson-gamma", 20_000, 0, periods=6)[0]
    claims[:, -1] = np.random.default_rng(1).binomial(claims[:, -1].astype(int), 0.7)
    drift, _ = examine(long_frame(claims)).checks
    assert drift.message.startswith("Claims in period 2020 are below") and "reported" in drift.message


def test_a_drift_too_small_to_matter_passes():
    claims = np.random.default_rng(0).normal(100 + np.arange(4) / 100 + np.arange(5000)[:, None] / 50, 0.1)
    assert outcomes(long_frame(claims))[0] == "passed"


def test_risks_that_wander_are_found_and_the_covariances_are_the_plain_ones():
    random = np.random.default_rng(0)
    lags = np.abs(np.subtract.outer(np.arange(6), np.arange(6)))
    claims = random.poisson(np.exp(random.multivariate_normal(np.zeros(6), 0.5 * 0.8**lags, 4000))).astype(float)
    found = examine(long_frame(claims))
    assert [check.outcome for check in found.checks] == ["passed", "failed"]
    assert "Evolutionary" in found.checks[1].message
    deviations = claims - claims.mean()
    products = [(deviations[:, lag:] * deviations[:, :-lag]).mean(axis=1) for lag in range(1, 6)]
    np.testing.assert_allclose(found.covariances.values, np.mean(products, axis=1))
    np.testing.assert_allclose(found.covariances.standard_errors, np.std(products, axis=1) / np.sqrt(4000))
    np.testing.assert_allclose(found.means.values, claims.mean(axis=0))


def test_too_little_data_is_untested_and_not_passed():
    assert outcomes(fc.thyrion()) == ["untested", "untested"]
    assert outcomes(long_frame(draw("normal", 5, 0)[0])) == ["untested", "untested"]
    assert outcomes(long_frame(np.zeros((50, 4)))) == ["untested", "untested"]


def test_a_gross_fault_never_passes_however_noisy_the_claims():
    random, found = np.random.default_rng(0), []
    for contracts in np.geomspace(30, 30_000, 40).astype(int):
        claims = draw("compound", contracts, contracts, periods=5)[0]
        claims[:, random.integers(5)] *= 0.68
        found.append(outcomes(long_frame(claims))[0])
    assert set(found) == {"untested", "failed"}


def test_quiet_claims_pass_even_about_a_mean_of_zero():
    claims = draw("normal", 5000, 0)[0]
    assert outcomes(long_frame(claims)) == outcomes(long_frame(claims - 100)) == ["passed", "passed"]


def test_the_fall_in_workers_compensation_does_not_pass(real_data):
    panel = fc.Panel(real_data("workers_comp.csv"), contract="CL", period="YR", claims="LOSS", weight="PR")
    drift, _ = fc.backtest(panel, periods=1).checks
    assert drift.outcome == "untested" and "cannot be ruled out" in drift.message


def test_french_motor_risks_fade(real_data):
    columns = {"contract": "IDpol", "period": "Year", "claims": "NbClaim", "weight": "Expo"}
    drift, fade = fc.backtest(fc.Panel(real_data("fremotor2.csv.gz"), **columns), periods=1).checks
    assert fade.outcome == drift.outcome == "failed"
    assert "period 2007" in drift.message
