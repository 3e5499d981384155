"""The layered rule and the tuning: against known truths, an independent estimate, and slow twins of the kernels.

A twin takes its form and coefficients from the fit. So it checks a kernel's arithmetic, and not the method.
"""

import numpy as np
import pytest
from scipy.optimize import nnls

import fastcred as fc
from fastcred.core.outline import Needs
from fastcred.core.passes import run
from fastcred.models.learning.regression import regress
from fastcred.models.learning.tuning import Contest, solve_rises
from tests.models.layered_oracle import buhlmann_straub, layered_premiums
from tests.portfolios import by_contract, draw, long_frame, ragged, shuffled

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")


def price(claims, weights):
    panel = fc.Panel(long_frame(claims, weights))
    return by_contract(fc.OptimalSemilinear().fit(panel).predict(panel)).to_numpy()


@pytest.mark.parametrize("seed", range(2))
def test_the_rule_finds_what_an_independent_regression_finds(seed):
    claims, weights, truth = draw("weighted compound", 8000, seed)
    ours, theirs, (_, linear) = (
        price(claims, weights),
        layered_premiums(claims, weights),
        buhlmann_straub(claims, weights),
    )

    def distance(one, other):
        return weights.sum(axis=1) @ (one - other) ** 2

    assert distance(theirs, truth) < 0.8 * distance(linear, truth)
    assert distance(ours, truth) < 1.04 * distance(theirs, truth)
    assert distance(ours, theirs) < 0.12 * distance(linear, theirs)


@pytest.mark.parametrize(("shock", "most"), [(0, 0.003), (100, 0.35)])
@pytest.mark.parametrize("seed", range(2))
def test_the_rule_comes_near_the_exact_posterior_mean(seed, shock, most):
    """Poisson counts of gamma risks, plus rare shocks that strike all alike and blind the linear premium."""
    random = np.random.default_rng(seed)
    weights = random.lognormal(0, 0.7, (8000, 1)) * random.uniform(0.3, 1, (8000, 5))
    counts, totals = random.poisson(random.gamma(1.5, 1 / 2.5, (8000, 1)) * weights), weights.sum(axis=1)
    claims = counts + float(shock) * random.poisson(0.01 * weights)
    posterior = (1.5 + counts.sum(axis=1)) / (2.5 + totals)
    exact = posterior + (claims.sum() - totals @ posterior) / totals.sum()  # with the shocks' cost, shared by weight
    missed = totals @ (price(claims, weights) - exact) ** 2
    assert missed < most * (totals @ (exact - np.average(exact, weights=totals)) ** 2)


def features(rule, linear, rows, ages):
    """Of one history, as the manual defines them."""
    form, (layers,) = rule.form, rule.form.layers
    weight, claims, mean = rows["weight"].to_numpy(), rows["claims"].to_numpy(), linear.collective_mean
    capped = np.minimum(claims[:, None], np.sqrt(weight + layers.least_weight)[:, None] * [0, *layers.edges, np.inf])
    found = [(claims.sum() + linear.credibility_constant * mean) / (weight.sum() + linear.credibility_constant), mean]
    for memory in form.memories:
        for constant in form.constants:
            sums = memory**ages @ np.diff(capped) * layers.worth
            found += list(np.append(constant * mean, sums) / (constant + memory**ages @ weight))
    return np.array(found), 1 / (1 + (max(weight.sum() - form.onset, 0) / form.reach) ** 2)


def textbook_premium(rule, share, linear, rows, ages):
    (found, fade), total = features(rule, linear, rows, ages), rows["weight"].sum()
    ruled = found @ rule.coefficients * (1 + rule.off_balance * total / (total + rule.form.ramp))
    return found[0] + share * fade * (ruled - found[0])


def check_regression(frame, rule, linear, target):
    dataset = fc.Panel(shuffled(frame))._store.dataset(Needs())
    found = run(regress(rule.form, linear, target, dataset.outline), dataset.make_pass).contest
    level, normal, parts, mass = linear.portfolio.mean, 0, [], 0
    for _, rows in frame.groupby("contract"):
        parts += [0] * (len(rows) > 1)
        for row in rows.itertuples():
            known = rows.drop(row.Index)
            if len(known):
                x, fade = features(rule, linear, known, np.zeros(len(known)))
                weight = row.weight / np.sqrt(x[0] / level + 0.3)
                normal, mass = normal + weight * np.outer(x, x) * (fade / level) ** 2, mass + weight
                parts[-1] = parts[-1] + weight * fade * x * (row.claims / row.weight - x[0]) / level**2
    parts = np.array(parts) / mass
    np.testing.assert_allclose(found.normal, normal / mass, rtol=1e-9, atol=1e-15)
    np.testing.assert_allclose(found.gradient, parts.sum(0), rtol=1e-7, atol=1e-12)
    np.testing.assert_allclose(found.scatter, np.cov(parts.T) * len(parts), rtol=1e-5, atol=1e-15)


@pytest.mark.parametrize(("contracts", "periods"), [(150, 5), (6, 200), (1600, 3)])
def test_with_unequal_weights_each_period_is_regressed_on_the_others(contracts, periods):
    frame = ragged(contracts=contracts, periods=periods)
    fit = fc.OptimalSemilinear().fit(fc.Panel(frame))
    check_regression(frame, fit._rule, fit.linear, fit.target)


@pytest.mark.parametrize("smoothing", [True, False])
def test_the_weighted_premium_is_the_manuals_formula(smoothing):
    frame = ragged(contracts=2000)
    fit = fc.OptimalSemilinear(smoothing=smoothing, knots=[500, 3000]).fit(fc.Panel(frame))
    assert fit.optimal_share > 0.3 and (fit._rule.coefficients.min() >= 0) == smoothing
    few = frame[frame["contract"] < 40]
    expected = [
        textbook_premium(fit._rule, fit.optimal_share, fit.linear, rows, np.zeros(len(rows)))
        for _, rows in few.groupby("contract")
    ]
    np.testing.assert_allclose(by_contract(fit.predict(fc.Panel(few))), expected, rtol=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_rises_are_those_of_scipys_non_negative_least_squares(seed):
    random, size = np.random.default_rng(seed), [1, 3, 12, 40][seed % 4]
    design, aims = random.normal(size=(50, size)) + 2 * (seed % 3), random.normal(size=(6, 50))
    balance = random.random(size) * (np.arange(size) % 3 != 1)
    expected = [nnls(np.vstack([design, 1e5 * balance]), np.append(aim, 2e5))[0] for aim in aims]
    np.testing.assert_allclose(solve_rises(design.T @ design, aims @ design, balance, 2.0), expected, atol=1e-5)


def test_rises_that_reach_zero_together_do_not_end_the_search():
    """With the identity for a matrix, each unknown that the equation leaves alone is its aim or else zero."""
    aims = np.array([[1.0, 4, 2, 2], [1, 8, -2, -2]])
    np.testing.assert_allclose(solve_rises(np.eye(4), aims, np.eye(4)[0], 1.0), np.maximum(aims, 0), atol=1e-9)


def test_the_share_of_an_unconstrained_step_is_james_and_steins():
    gradient = np.array([3.0, -2, 0, 1, 4])
    contest = Contest(np.eye(5), gradient, np.eye(5), np.zeros(5), 100.0)
    verdict, signal = contest.judge(gradient + contest.noise), gradient @ gradient
    assert verdict.share == pytest.approx((signal - 5) / (signal + 0.09 * 5))
    assert verdict.gain == pytest.approx((signal - 2 * 5 - 0.09 * 5) / 100)
