"""The whole book pays its true cost, though contracts lapse, claims come late and periods are odd."""

import warnings
from functools import cache
from pathlib import Path

import dask.dataframe
import numpy as np
import pandas as pd
import pytest

import fastcred as fc
from fastcred.models import registry
from tests.tariff.books import BOOKS, draw, paid_over_cost

pytestmark = pytest.mark.filterwarnings("error::fastcred.FastcredWarning")
CASES, LINEAR, LAST = Path(__file__).parent / "cases", fc.BuhlmannStraub(), 2025
SETTINGS = {
    "semilinear": {"functions": ["identity", "cap:2"]},
    "hierarchical": {"levels": ["town"]},
    "iterative": {"criteria": ["town", "trade"]},
    "crossed": {"criteria": ["town", "trade"]},
}
#: Where the index is right and a model's own estimator is not. docs/tariff.md states these limits.
OWN_FAULTS = {("limited-fluctuation", "large accounts join"): "it draws newcomers towards the mean of all contracts"}
OWN_FAULTS |= {
    (model, "total losses"): "a claim in a few days of cover inflates the classical variance between contracts"
    for model in ("buhlmann-straub", "hierarchical", "iterative", "crossed")
}


@cache
def book(name="steady"):
    return draw(1, **BOOKS[name])


def priced(past, ahead, model=LINEAR, **options):
    """The fit, its premiums, and the codes of the warnings."""
    panel = fc.Panel(past)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = model.fit(panel, **({"index": "estimate"} | options))
        premium = fit.predict(panel, renewals=ahead.drop(columns="cost"))["premium"]
    return fit, premium, {warning.message.code for warning in caught}


def level_is_right(name, model, drawn):
    past, _, ahead = drawn
    factors = ["step"] * ("scale" in BOOKS[name])
    _, premium, codes = priced(past, ahead, model, factors=factors, trend=BOOKS[name].get("inflation"))
    assert 0.95 < paid_over_cost(ahead, premium) < 1.05
    assert "odd-period" not in codes


@pytest.mark.parametrize("name", BOOKS)
def test_the_whole_book_pays_its_cost(name):
    level_is_right(name, fc.Evolutionary(), book(name))


@pytest.mark.parametrize("name", BOOKS)
@pytest.mark.parametrize("model", [name for name in registry.names() if name != "evolutionary"])
def test_every_model_gets_the_right_level(model, name, request):
    if (model, name) in OWN_FAULTS:
        request.applymarker(pytest.mark.xfail(reason=OWN_FAULTS[model, name], strict=True))
    level_is_right(name, registry.model_class(model)(**SETTINGS.get(model, {})), book(name))


@pytest.mark.parametrize("name", ["steady", "claimants leave", "claimants stay", "total losses"])
def test_lapses_make_no_trend(name):
    np.testing.assert_allclose(priced(*book(name)[::2])[0].index, 1, atol=0.04)


@pytest.mark.parametrize("name", ["a bad first year", "risks improve with age"])
def test_tenure_makes_new_business_pay_its_cost(name):
    past, _, ahead = book(name)
    without, premium = (priced(past, ahead, factors=factors)[1] for factors in ([], ["tenure"]))
    is_new = ahead["years_in"] == 0
    assert paid_over_cost(ahead, without, is_new)[True] < 0.85
    assert paid_over_cost(ahead, premium, is_new).between(0.9, 1.08).all()


def test_tenure_counts_from_the_first_period_of_the_fit_and_not_of_the_batch():
    past, _, ahead = book("a bad first year")
    fit = priced(past, ahead, factors=["tenure"])[0]
    late = past[past.groupby("contract")["period"].transform("min") == LAST]
    whole, batch = (fit.predict(fc.Panel(rows)).set_index("contract")["premium"] for rows in (past, late))
    np.testing.assert_allclose(batch, whole[batch.index])


def thinned(past, shares):
    kept = np.random.default_rng(0).binomial(past["number"], past["period"].map(shares).fillna(1.0))
    return past.assign(claims=kept * 1.0)


@pytest.mark.parametrize("shares", [{LAST: 0}, {2022: 0}, {2020: 0, 2021: 0}, {LAST: 0.03}, {2023: 0.1}], ids=str)
@pytest.mark.parametrize("model", [fc.Evolutionary(), LINEAR], ids=["evolutionary", "linear"])
def test_empty_and_nearly_empty_periods_are_named_and_leave_the_level(shares, model):
    past, _, ahead = book()
    fit, premium, codes = priced(thinned(past, shares), ahead, model)
    assert 0.95 < paid_over_cost(ahead, premium) < 1.05
    assert codes == {"odd-period"} and all(str(period) in fit.notes[0] for period in shares)


def test_a_period_with_no_claims_counts_as_excluded():
    past, _, ahead = book()
    found, told = priced(thinned(past, {2022: 0}), ahead)[1], priced(past, ahead, exclude=[2022])[1]
    np.testing.assert_allclose(found, told, rtol=0.01)


def test_late_claims_get_a_warning_whose_remedies_work():
    past, _, ahead = book()
    late = thinned(past, {LAST: 0.7})
    fit, premium, codes = priced(late, ahead)
    assert codes == {"odd-period"} and paid_over_cost(ahead, premium) < 0.9
    assert all(remedy in fit.notes[0] for remedy in ("as_of", "development", "exclude"))
    for remedy in ({"development": {LAST: 0.7}}, {"exclude": LAST}):
        fit, premium, codes = priced(late, ahead, **remedy)
        assert not codes and 0.96 < paid_over_cost(ahead, premium) < 1.04
        assert str(fit.index.index[-1]) == "2026"


def test_development_is_a_share_of_the_weight_and_exclusion_a_gap():
    past = book().past.query("town == 0")
    shrunk = past.assign(weight=past["weight"] * np.where(past["period"] == LAST, 0.6, 1))
    for options, by_hand in (
        ({"development": {LAST: 0.6}}, shrunk),
        ({"exclude": [2022]}, past.query("period != 2022")),
    ):
        found = LINEAR.fit(fc.Panel(past), **options).predict(fc.Panel(past)).set_index("contract")["premium"]
        expected = LINEAR.fit(fc.Panel(by_hand)).predict(fc.Panel(by_hand)).set_index("contract")["premium"]
        np.testing.assert_allclose(found[expected.index], expected)


def test_shares_go_stale_in_a_later_extract():
    past = book().past
    late = thinned(past, {LAST: 0.6})
    fit = LINEAR.fit(fc.Panel(late), development={LAST: 0.6})
    fit.predict(fc.Panel(late.query("town == 1")))
    with pytest.warns(fc.FastcredWarning, match="claims of period 2025 are at 1.[67]"):
        fit.predict(fc.Panel(past))


def test_a_backtest_scales_its_forecasts_by_the_share_that_is_known():
    late = fc.Panel(thinned(book().past, {LAST: 0.5}))
    tested = fc.backtest(late, periods=1, development={LAST: 0.5})
    assert tested.scores["balance"].between(0.93, 1.07).all()
    assert "failed" not in [check.outcome for check in tested.checks]
    assert fc.backtest(late, periods=1, exclude=[LAST]).periods == ("2024",)


@pytest.mark.parametrize("name", ["claimants leave", "claimants stay", "total losses"])
def test_the_check_for_drift_is_not_fooled_by_lapses(name):
    assert fc.backtest(fc.Panel(book(name).past), periods=1).checks[0].outcome == "passed"


@pytest.mark.parametrize("model", [fc.Evolutionary(), LINEAR], ids=["evolutionary", "linear"])
def test_a_dominant_contracts_good_year_is_its_own(model):
    past, _, ahead = book()
    giant = pd.DataFrame({"contract": 10**9, "period": range(2020, 2026), "weight": 2e6})
    giant["claims"] = 3e5 * np.array([1, 1.02, 0.97, 1, 1.01, 0.8])
    assert 0.95 < paid_over_cost(ahead, priced(pd.concat([past, giant]), ahead, model)[1]) < 1.05


def summers(seed=0, contracts=1500):
    """Three years of months with claims from June to August alone. An average month costs 0.05 × the risk."""
    random, months = np.random.default_rng(seed), pd.period_range("2022-01", periods=36, freq="M")
    rates = np.outer(random.gamma(3, 1 / 3, contracts), np.where(months.month.isin([6, 7, 8]), 0.2, 0.0))
    rows = {"contract": np.repeat(np.arange(contracts), 36), "period": np.tile(months.astype(str), contracts)}
    return pd.DataFrame(rows).assign(claims=random.poisson(rates).ravel())


@pytest.mark.parametrize("model", [fc.Evolutionary(), LINEAR], ids=["evolutionary", "linear"])
def test_the_premium_is_at_the_years_average_season_unless_its_month_is_named(model):
    panel = fc.Panel(summers())
    fit = model.fit(panel, index="estimate")
    assert fit.predict(panel)["premium"].mean() == pytest.approx(0.05, rel=0.07)
    assert fit.at("2025-07").predict(panel)["premium"].mean() == pytest.approx(0.2, rel=0.1)
    assert fit.at("2025-02").predict(panel)["premium"].mean() < 0.005


def dated_book(last_day, winter=1.0):
    random, contracts = np.random.default_rng(0), 3000
    days = pd.date_range("2021-01-01", last_day)
    rates = np.where(days.month <= 4, winter, 1.0) * 0.4 * contracts / 365
    dates = days.repeat(random.poisson(rates))
    risks = random.gamma(2, size=contracts)
    claims = pd.DataFrame({"contract": random.choice(contracts, len(dates), p=risks / risks.sum()), "date": dates})
    return pd.DataFrame({"contract": range(contracts), "start": "2021-01-01", "end": "2026-12-31"}), claims


@pytest.mark.parametrize("as_of", ["2025-01-07", "2025-01-31"])
def test_cover_that_runs_past_the_claims_is_named_and_leaves_the_level(as_of):
    with pytest.warns(fc.FastcredWarning, match="as_of"):
        fit = fc.Evolutionary().fit(fc.Panel.from_policies(*dated_book("2024-12-31"), as_of=as_of))
    assert fit.base_rate == pytest.approx(0.4, rel=0.05)


def test_claims_that_start_late_are_named():
    policies, claims = dated_book("2024-12-31")
    with pytest.warns(fc.FastcredWarning, match="since"):
        fc.Panel.from_policies(policies, claims[claims["date"] > "2022"], as_of="2024-12-31")


def test_a_part_year_of_a_seasonal_risk_names_the_start_that_makes_it_whole():
    tables = dated_book("2025-04-30", winter=0.5)
    with pytest.warns(fc.FastcredWarning, match="year_start.*05-01"):
        fc.Panel.from_policies(*tables, as_of="2025-04-30")
    panel = fc.Panel.from_policies(*tables, as_of="2025-04-30", year_start="05-01")
    with warnings.catch_warnings(action="ignore"):  # now the first year is the part
        assert fc.Evolutionary().fit(panel).base_rate == pytest.approx(0.4 * 5 / 6, rel=0.05)
    fc.Panel.from_policies(*dated_book("2025-04-30"), as_of="2025-04-30")


def test_a_rate_a_year_holds_whatever_the_period():
    fit = LINEAR.fit(fc.Panel(summers()), index="4%/year")
    assert fit.index["2024-03"] / fit.index["2023-03"] == pytest.approx(1.04)


def test_a_trend_with_no_index_warns_where_the_history_is_at_old_prices():
    past, _, ahead = book("inflation and lapses")
    assert priced(past, ahead, index=None, trend=0.07)[2] == {"trend-without-index"}
    _, premium, codes = priced(past, ahead, index=0.07, trend=0.07)
    assert not codes and 0.95 < paid_over_cost(ahead, premium) < 1.05
    assert not priced(*book()[::2], index=None, trend=0.04)[2]


@pytest.mark.parametrize(
    ("figures", "doubted"),
    [([1.07] * 6, True), ([0.07] * 6, True), ([7] * 6, True), (1.07 ** np.arange(6), False), ([107] * 6, False)],
    ids=["factors", "rates", "percent", "levels", "base 100"],
)
def test_an_index_that_looks_like_changes_is_doubted(figures, doubted):
    past, _, ahead = book("inflation and lapses")
    codes = priced(past, ahead, index=dict(zip(range(2020, 2026), figures, strict=True)), trend=0.07)[2]
    assert ("doubtful-index" in codes) == doubted


def test_a_period_far_ahead_is_refused():
    with pytest.raises(fc.DataError, match="2260 is too far"):
        priced(*book()[::2])[0].at(2260)


def test_steady_books_seldom_warn(seeds=10):
    settings = [{"contracts": 300}, {"contracts": 1000, "inflation": 0.08}, {"contracts": 800, "size_spread": 1.5}]
    drawn = (draw(seed, **each) for seed in range(seeds) for each in settings)
    assert np.mean(["odd-period" in priced(past, ahead)[2] for past, _, ahead in drawn]) < 1 / 50


def test_dask_gives_the_same_level():
    past = thinned(book("claimants leave").past.query("town < 2"), {2022: 0})
    with pytest.warns(fc.FastcredWarning, match="no claims in period 2022"):
        fits = [
            LINEAR.fit(fc.Panel(rows), index="estimate", factors="tenure", development={LAST: 0.95})
            for rows in (past, dask.dataframe.from_pandas(past, npartitions=3))
        ]
    np.testing.assert_allclose(fits[0].index * fits[0].base_rate, fits[1].index * fits[1].base_rate, rtol=1e-9)


def test_new_business_pays_the_mean_where_every_contract_leaves_on_a_bad_year():
    panel = fc.Panel(CASES / "leavers.csv")
    with warnings.catch_warnings(action="ignore"):  # seven contracts show no variance between them
        found = fc.Evolutionary().fit(panel).predict(panel, renewals=CASES / "leavers_renewals.csv")
    assert found.set_index("contract")["premium"]["NEW"] == pytest.approx(100, rel=0.02)


def test_claims_that_stop_a_year_early_leave_the_base_rate():
    tables = CASES / "late_policies.csv", CASES / "late_claims.csv"
    with pytest.warns(fc.FastcredWarning) as caught:
        fit = fc.Evolutionary().fit(
            fc.Panel.from_policies(*tables, contract="policy", claim_size="paid", as_of="2025-12-31")
        )
    assert "last claim on 2024-12-15" in str(caught[0].message) and fit.base_rate == pytest.approx(1650, rel=0.01)


def test_yearly_rates_given_as_an_index_are_doubted_and_their_levels_are_not():
    panel = fc.Panel(CASES / "inflated.csv")
    with pytest.warns(fc.FastcredWarning) as caught:
        LINEAR.fit(panel, index=CASES / "inflation_rates.csv")
    assert "looks like changes in percent" in str(caught[0].message)
    found = LINEAR.fit(panel, index=CASES / "inflation_levels.csv").predict(panel)["premium"]
    np.testing.assert_allclose(found, [936, 1169, 1402], atol=1)


@pytest.mark.parametrize("model", [fc.Evolutionary(), LINEAR, fc.OptimalSemilinear()], ids=repr)
def test_one_period_with_factors_gives_the_tariff_alone(model):
    panel = fc.Panel(CASES / "one_year.csv")
    fit = model.fit(panel, factors="zone")
    low, high = np.unique(fit.predict(panel)["premium"])
    # The zones' own means are 0.15 and 0.35, on 50 claims in all.
    assert 0.15 <= low < 0.2 and 0.3 < high <= 0.35 and "one period shows no experience" in fit.summary()
