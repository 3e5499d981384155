import numpy as np
import pandas as pd
import pytest

import fastcred as fc
from tests.models import claim_portfolios as oracle
from tests.portfolios import by_contract

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")


def fitted(frame, claims, model=None, **options):
    panel = fc.Panel(frame, single_claims=claims, **options)
    fit = (model or fc.OptimalSemilinear()).fit(panel)
    return fit, by_contract(fit.predict(panel)).to_numpy()


@pytest.mark.parametrize("weighted", [False, True])
def test_given_functions_of_each_claim_are_the_dense_projection(weighted):
    frame, claims, _ = oracle.draw_claims(80, 0, size_risk=0.6, weighted=weighted, gaps=True)
    functions = ["count", "claims:cap:1000", ("claims", np.log)]
    model = fc.Semilinear(functions=functions, target="claims:excess:500", allow_negative=True)
    fit, premiums = fitted(frame, claims, model)
    each = [lambda s: (s - 500).clip(0), lambda s: s * 0 + 1, lambda s: s.clip(0, 1000), np.log]
    values = np.column_stack([oracle.sum_claims(frame, claims, f) / oracle.weights_of(frame) for f in each])
    within, unbiased = oracle.unbiased_structure(frame, values)
    between = oracle.without_negative_part(within, unbiased)
    expected, _ = oracle.dense_projection(frame, values, fit.means, within, between)
    np.testing.assert_allclose(premiums, expected, atol=1e-8 * fit.collective_mean)


@pytest.mark.parametrize("weighted", [False, True])
def test_phi_is_flat_when_sizes_do_not_depend_on_the_risk(weighted):
    for seed in range(3):
        frame, claims, truth = oracle.draw_claims(20_000, seed, weighted=weighted)
        fit, premiums = fitted(frame, claims)
        # With gamma(1.5, rate 5) frequencies, each claim adds the mean size over 5 + W.
        heights = fit.phi(np.quantile(claims["size"], [0.05, 0.5, 0.95]), weight=5)
        assert heights[-1] < 1.1 * heights[0]
        np.testing.assert_allclose(heights, np.exp(7 + 1.3**2 / 2) / 10, rtol=0.12)
    assert np.mean((premiums - truth) ** 2) < 0.95 * np.mean((fitted(frame, None)[1] - truth) ** 2)


@pytest.mark.parametrize("weighted", [False, True])
def test_phi_rises_when_sizes_depend_on_the_risk(weighted):
    frame, claims, truth = oracle.draw_claims(20_000, 0, size_risk=0.6, weighted=weighted)
    fit, premiums = fitted(frame, claims)
    small, middling, large = fit.phi(np.quantile(claims["size"], [0.05, 0.5, 0.95]))
    assert 1.3 * small < middling < large / 1.5
    rivals = [fitted(frame, None)[1], fitted(frame, claims, fc.Semilinear(functions="count"))[1]]
    assert np.mean((premiums - truth) ** 2) < min(np.mean((rival - truth) ** 2) for rival in rivals)


def test_the_premium_is_a_constant_plus_phi_of_each_claim():
    frame, claims, _ = oracle.draw_claims(3000, 1, size_risk=0.4, skewed=True)
    fit = oracle.on_single_claims(fitted(frame, claims)[0])
    premiums = by_contract(fit.predict(fc.Panel(frame, single_claims=claims))).to_numpy()
    alone = by_contract(fit.amounts.predict(fc.Panel(frame))).to_numpy()
    own = (premiums - (1 - fit.optimal_share) * alone) / fit.optimal_share
    assert np.ptp(own - np.bincount(claims["contract"], fit.phi(claims["size"]), 3000)) < 1e-8


def test_the_chosen_cap_on_each_claim_is_low_only_if_sizes_say_nothing():
    def share_capped(size_risk):
        frame, claims, _ = oracle.draw_claims(20_000, 2, size_risk=size_risk, noise=0.7)
        fit, _ = fitted(frame, claims, fc.Semilinear(functions="claims:cap:auto"))
        return (claims["size"] > float(fit.functions[0].removeprefix("claims:cap:"))).mean()

    assert share_capped(0) > 0.7 and share_capped(0.7) < 0.1


def test_claims_of_one_size_and_no_claims_at_all():
    frame, claims, _ = oracle.draw_claims(500, 3, noise=0)
    fit, premiums = fitted(frame, claims, counts="count")
    np.testing.assert_allclose(premiums, fitted(frame, None)[1], rtol=0.25)
    assert fit.phi(1) == fit.phi(1e9)
    fit, premiums = fitted(frame, claims.assign(contract=-1))
    assert "they show no claim" in fit.notes[-1]
    np.testing.assert_array_equal(premiums, fitted(frame, None)[1])


def test_what_is_lacking_or_undefined_is_named():
    frame, claims, _ = oracle.draw_claims(300, 4)
    fit = oracle.on_single_claims(fitted(frame, claims)[0])
    with pytest.raises(fc.DataError, match="single_claims="):
        fit.predict(fc.Panel(frame, counts="count"))
    with pytest.raises(fc.DataError, match="had no single claims"):
        fitted(frame, None, counts="count")[0].phi(100)
    claims.loc[40, "size"] = 0
    with pytest.raises(fc.DataError, match=f"at a claim of 0, in contract {claims['contract'][40]}\\."):
        fitted(frame, claims, fc.Semilinear(functions=[("claims", np.log)]))


@pytest.mark.parametrize("weight", [None, "Premium"])
def test_the_property_fund_and_its_disagreements(real_data, weight):
    paths = real_data("lgpif.csv"), real_data("lgpif_claims.csv")
    columns = {"contract": "PolicyNum", "period": "Year", "claims": "BCClaim", "counts": "Freq", "claim_size": "Claim"}
    panel = fc.Panel(paths[0], single_claims=paths[1], weight=weight, **columns)
    premiums = fc.OptimalSemilinear().fit(panel).predict(panel)
    rows, claims = map(pd.read_csv, paths)
    assert premiums["premium"].min() >= 0
    assert premiums["premium"] @ premiums["weight"] == pytest.approx(rows["BCClaim"].sum(), rel=1e-10)

    sums = claims.groupby(["PolicyNum", "Year"])["Claim"].agg(["size", "sum"])
    rows = rows.join(sums, on=["PolicyNum", "Year"]).fillna({"size": 0, "sum": 0})
    stray = len(claims) - int(rows["size"].sum())
    counts, amounts = (rows["size"] != rows["Freq"]).sum(), ((rows["sum"] - rows["BCClaim"]).abs() > 1).sum()
    # With the period that only the claims have, the counts differ in 11.
    assert (stray, counts, amounts) == (1, 10, 6)
    notes = " ".join(panel.notes)
    assert f"{stray} single claim" in notes
    assert f"{counts} periods had a number of single claims" in notes
    assert f"{amounts} periods had single claims that do not add up" in notes
