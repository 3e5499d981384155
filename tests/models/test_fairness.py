"""The optimal premium of a risk depends neither on its size nor on its number, and moves smoothly with the data."""

import numpy as np
import pandas as pd
import pytest

import fastcred as fc
from tests.models.claim_portfolios import draw_claims
from tests.portfolios import by_contract, draw, long_frame

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")


def price(frame, model=None, **options):
    panel = fc.Panel(frame, **options)
    return by_contract((model or fc.OptimalSemilinear()).fit(panel).predict(panel)).to_numpy()


def details(claims):
    return {"amounts": {}, "counts": {"counts": "count"}, "single claims": {"single_claims": claims}}


@pytest.mark.parametrize("detail", details(None))
def test_small_and_large_contracts_pay_their_cost(detail):
    paid, cost = np.zeros((2, 2))
    for seed in range(4):
        frame, claims, truth = draw_claims(20_000, seed, weighted=True)
        premiums, totals = price(frame, **details(claims)[detail]), frame.groupby("contract")["weight"].sum()
        groups = np.array([totals <= totals.quantile(0.2), totals >= totals.quantile(0.99)]) * totals.to_numpy()
        paid, cost = paid + groups @ premiums, cost + groups @ truth
    assert (paid / cost > 0.93).all() and (paid / cost < 1.12).all()


def test_the_error_by_exposure_is_well_below_the_linear_one():
    claims, weights, truth = draw("weighted compound", 20_000, 0)
    frame, models = long_frame(claims, weights), (fc.OptimalSemilinear(), fc.BuhlmannStraub())
    optimal, linear = (weights.sum(1) @ (price(frame, model) - truth) ** 2 for model in models)
    assert optimal <= 0.73 * linear


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("detail", details(None))
@pytest.mark.parametrize("seed", range(4))
def test_a_far_larger_contract_gets_its_own_mean(seed, detail, weighted):
    # Some of these portfolios are so small that Bühlmann-Straub finds no credibility at all.
    frame, claims, _ = draw_claims([100, 3000][seed % 2], seed, weighted=weighted)
    fit = fc.OptimalSemilinear().fit(fc.Panel(frame, **details(claims)[detail]))
    for own in (fit.collective_mean, 3 * fit.collective_mean):
        giant = pd.DataFrame({"contract": 1, "period": range(5), "weight": 1e6, "claims": 1e6 * own, "count": 1})
        listed = giant[["contract", "period"]].assign(size=giant["claims"])
        assert fit.predict(fc.Panel(giant, **details(listed)[detail]))["premium"][0] == pytest.approx(own, rel=0.01)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("detail", details(None))
def test_renumbering_a_small_heavy_tailed_book_changes_nothing(detail, weighted):
    frame, claims, _ = draw_claims(150, 1, weighted=weighted, noise=2, size_risk=0.5, skewed=True)
    numbers = np.random.default_rng(0).permutation(150)
    renamed, renamed_claims = (table.assign(contract=numbers[table["contract"]]) for table in (frame, claims))
    found = price(renamed.sort_values("contract"), **details(renamed_claims)[detail])
    np.testing.assert_allclose(found[numbers], price(frame, **details(claims)[detail]), rtol=1e-7)


def test_renumbering_the_property_fund_changes_nothing(real_data):
    frame = pd.read_csv(real_data("lgpif.csv"))
    columns = {"contract": "PolicyNum", "period": "Year", "claims": "BCClaim", "weight": "Premium"}
    found = price(frame.assign(PolicyNum=-frame["PolicyNum"]), **columns)
    np.testing.assert_allclose(found[::-1], price(frame, **columns), rtol=1e-7)


@pytest.mark.parametrize("as_ratios", [False, True])
@pytest.mark.parametrize("name", ["poisson-lognormal", "lognormal", "compound"])
def test_one_slightly_changed_weight_or_claim_moves_premiums_slightly(name, as_ratios):
    frame = long_frame(draw(name, 1500, 3)[0]).assign(weight=1.0)
    before = price(frame)
    for row in (0, frame["claims"].idxmax(), (frame["claims"] > 0).idxmax()):
        for column, factor in (("weight", 0.9999), ("weight", 1.0001), ("claims", 1.0001)):
            changed = frame.assign(**{column: frame[column].mask(frame.index == row, frame[column] * factor)})
            if as_ratios:
                changed = changed.assign(ratio=changed["claims"] / changed["weight"]).drop(columns="claims")
            np.testing.assert_allclose(price(changed), before, rtol=0.002)


@pytest.mark.parametrize("detail", details(None))
def test_premiums_pass_smoothly_and_in_balance_from_equal_weights_to_unequal_ones(detail):
    frame, claims, _ = draw_claims(1500, 2, skewed=True, size_risk=0.3)
    spreads, noise = np.linspace(0, 0.12, 25), np.random.default_rng(0).normal(size=len(frame))
    path = []
    for spread in spreads:
        weighted = frame.assign(weight=np.exp(spread * noise))
        path.append(price(weighted, **details(claims)[detail]))
        assert weighted.groupby("contract")["weight"].sum() @ path[-1] == pytest.approx(frame["claims"].sum(), rel=1e-9)
    # No step makes up much of the way.
    steps = np.abs(np.diff(np.log(path), axis=0)).mean(axis=1)
    assert steps.max() < 0.1 * steps.sum()
