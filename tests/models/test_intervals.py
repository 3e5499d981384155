"""Bounds for the risk premium."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastcred as fc
from tests.models.claim_portfolios import draw_claims
from tests.models.rated_portfolios import rated
from tests.portfolios import draw, long_frame

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")


def bounds(model, frame, level=0.9, renewals=None, reading=None, **options):
    panel = fc.Panel(frame, **reading or {})
    return model.fit(panel, **options).predict(panel, renewals=renewals, interval=level)


def assert_covers(result, truth):
    covered = (result["low"] <= np.asarray(truth)) & (np.asarray(truth) <= result["high"])
    assert 0.85 <= covered.mean() <= 0.96
    for group in (result["mean"] == 0, result["mean"] >= result["mean"].quantile(0.9)):
        assert not group.any() or 0.78 <= covered[group].mean() <= 0.985


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99])
def test_for_poisson_counts_of_gamma_risks_they_are_the_posteriors_quantiles(level):
    model = fc.BuhlmannStraub(collective_mean=0.24, within_variance="poisson", between_variance=1.2 / 25)
    frame = pd.DataFrame({"contract": [1, 2, 3], "period": 1, "claims": [0, 2, 40], "weight": [3, 1, 90.0]})
    posterior = stats.gamma(1.2 + frame["claims"], scale=1 / (5 + frame["weight"]))
    expected = posterior.ppf([[(1 - level) / 2], [(1 + level) / 2]])
    np.testing.assert_allclose(bounds(model, frame, level)[["low", "high"]].T, expected, rtol=1e-3)


@pytest.mark.parametrize("name", ["poisson-gamma", "compound", "weighted compound"])
@pytest.mark.parametrize(
    "model",
    [fc.BuhlmannStraub(), fc.OptimalSemilinear(), fc.Evolutionary(), fc.Semilinear(functions="identity")],
    ids=type,
)
def test_steady_risks_are_covered(model, name):
    claims, weights, truth = draw(name, 20_000, 0)
    assert_covers(bounds(model, long_frame(claims, weights)), truth)


def test_risks_rated_on_counts_are_covered():
    frame, _, truth = draw_claims(20_000, 0, weighted=True)
    assert_covers(bounds(fc.OptimalSemilinear(), frame, reading={"counts": "count"}), truth)


@pytest.mark.parametrize(("memory", "amounts", "frequency"), [(0.5, False, 2), (0.8, False, 0.3), (0.7, True, 0.5)])
def test_drifting_risks_are_covered(memory, amounts, frequency):
    frame, future = rated(20_000, memory=memory, amounts=amounts, frequency=frequency, periods=6)
    assert_covers(bounds(fc.Evolutionary(), frame, renewals=future, factors=["usage", "age"]), future["truth"])


@pytest.mark.parametrize(
    "model", [fc.Hierarchical(levels="town"), fc.Hachemeister(), fc.Iterative(criteria="side")], ids=type
)
def test_normal_risks_of_either_sign_are_covered_in_groups_and_on_trends(model):
    random, contract = np.random.default_rng(0), np.arange(60_000)
    level = random.normal(0, 2, 20_000)[contract // 3] + random.normal(0, 1, 60_000)
    slope = random.normal(0, 0.3, 60_000) * isinstance(model, fc.Hachemeister)
    lines = level[:, None] + slope[:, None] * (np.arange(6) - 2)
    frame = long_frame(lines[:, :5] + random.normal(0, 3, (60_000, 5)))
    result = bounds(model, frame.assign(town=frame["contract"] // 3, side=frame["contract"] % 2))
    assert ((result["low"] < lines[:, 5]) & (lines[:, 5] < result["high"])).mean() == pytest.approx(0.9, abs=0.02)


def test_no_credibility_is_not_certainty():
    result = bounds(fc.BuhlmannStraub(), long_frame(np.array([[0, 5.0], [5, 0], [1, 4]] * 10)))
    assert (result["credibility"] == 0).all() and (result["high"] > 1.1 * result["low"]).all()
