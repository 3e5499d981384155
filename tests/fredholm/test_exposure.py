import itertools

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fastcred as fc
from tests.fredholm import oracles

SHARES, FREQUENCIES = np.array([0.7, 0.3]), np.array([0.2, 1.3])


@pytest.fixture(scope="module")
def frame():
    random = np.random.default_rng(0)
    weight = random.uniform(0.05, 2.5, (4000, 3))
    claims = random.poisson(random.choice(FREQUENCIES, (4000, 1), p=SHARES) * weight)
    rows = np.arange(12_000)
    return pd.DataFrame({"contract": rows // 3, "period": rows % 3, "claims": claims.ravel(), "weight": weight.ravel()})


@pytest.fixture(scope="module")
def fit(frame):
    return fc.FinitePortfolio.fit(fc.Panel(frame), classes=2)


def test_em_finds_the_maximum_of_the_likelihood(frame, fit):
    claims, weight = (frame[name].to_numpy().reshape(-1, 3, 1) for name in ("claims", "weight"))

    def deviance(guess):
        return -np.log(stats.poisson.pmf(claims, weight * guess[1:]).prod(axis=1) @ [guess[0], 1 - guess[0]]).sum()

    best = optimize.minimize(deviance, [0.7, *FREQUENCIES], method="Nelder-Mead", options={"xatol": 1e-6}).x
    np.testing.assert_allclose([fit.shares[0], *fit.frequencies], best, rtol=1e-4)
    np.testing.assert_allclose(best, [0.7, *FREQUENCIES], rtol=0.05)
    np.testing.assert_allclose(fit.probabilities @ fit.values, fit.frequencies, rtol=1e-12)


def test_the_unit_the_order_and_dask_do_not_matter(frame, fit):
    days = frame.assign(weight=365 * frame.weight).sample(frac=1, random_state=0)
    lazy = fc.FinitePortfolio.fit(fc.Panel(dd.from_pandas(days, npartitions=3, sort=False)), classes=2)
    np.testing.assert_allclose([lazy.shares, 365 * lazy.frequencies], [fit.shares, fit.frequencies], rtol=1e-8)


def test_premiums_over_all_histories(fit):
    exposure, histories = np.array([0.25, 2.0]), np.array(list(itertools.product(range(30), repeat=2)))
    joint = fit.shares * stats.poisson.pmf(histories[:, :, None], exposure[:, None] * fit.frequencies).prod(axis=1)
    expected = joint @ fit.frequencies / joint.sum(axis=1)
    np.testing.assert_allclose(fit.bayes_premium(histories, exposure=exposure), expected, rtol=1e-12)
    assert fit.bayes_premium([np.nan, 0, 1], exposure=[np.nan, 0.25, 2]) == pytest.approx(expected[1])
    histories, expected, _ = oracles.bayes(fit.shares, fit.probabilities, fit.values, 2)
    np.testing.assert_allclose(fit.bayes_premium(histories), expected, rtol=1e-12)
    for claims, exposure in ([1], [0]), ([0.5], [1]), ([1], [np.nan]), ([1, 1, 1], [1, 1]):
        with pytest.raises(fc.DataError, match="exposure"):
            fit.bayes_premium(claims, exposure=exposure)


def test_weights_of_one_keep_the_free_classes():
    cars = fc.thyrion()
    plain, weighted = (fc.FinitePortfolio.fit(fc.Panel(rows), classes=2) for rows in (cars, cars.assign(weight=1.0)))
    np.testing.assert_array_equal(weighted.probabilities, plain.probabilities)
    with pytest.raises(fc.DataError, match="Only Poisson classes"):
        weighted.bayes_premium([1], exposure=[0.5])


def test_refusals_and_a_panel_without_claims(frame):
    with pytest.raises(fc.DataError, match=r"Contract 0 has the weight.*family='poisson'"):
        fc.FinitePortfolio.fit(fc.Panel(frame), family="free")
    with pytest.raises(fc.DataError, match="not a count"):
        fc.FinitePortfolio.fit(fc.Panel(frame.assign(claims=frame.claims * 1.5)))
    with pytest.raises(fc.DataError, match="family is 'gamma'"):
        fc.FinitePortfolio.fit(fc.Panel(frame), family="gamma")
    assert fc.FinitePortfolio.fit(fc.Panel(frame.assign(claims=0))).bayes_premium([0], exposure=[0.5]) == 0
