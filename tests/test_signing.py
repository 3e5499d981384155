"""What an actuary needs to sign a renewal round: a worksheet, terms in money, and a test against today's rates."""

import pickle

import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy.special import kl_div

import fastcred as fc
from fastcred.cli import main
from fastcred.examples import motor_files
from tests.intake.seen import CASES, warnings_of
from tests.portfolios import by_contract

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
FILES = motor_files(4000)
RENEWALS = pd.concat([FILES["renewals"], pd.DataFrame([{"policy": "new", "usage": "leisure", "zone": "A", "age": 30}])])
RENEWALS["next_weight"] = np.linspace(0.5, 2, len(RENEWALS))
READING = {"contract": "policy", "claim_date": "occurred", "claim_size": "paid", "as_of": "2025-12-31"}
TARIFF = {"factors": ["usage", "zone", "age"], "trend": 0.04, "claim_cap": 10_000}
TERMS = fc.Terms("rate_now", 0.25, 0.15, 330, 2500, 0.1, "renewals", 0.7, 1.8, expense=30, minimum=400)


def opened(partitions=None):
    policies = FILES["policies"]
    policies = dask.dataframe.from_pandas(policies, partitions) if partitions else policies
    return fc.Panel.from_policies(policies, FILES["claims"], **READING)


PANEL = opened()
FIT = fc.Evolutionary().fit(PANEL, **TARIFF)


def test_terms_apply_in_their_order():
    found, k = FIT.predict(PANEL, renewals=RENEWALS, terms=TERMS), FIT.impact(PANEL, renewals=RENEWALS, terms=TERMS)
    today, weight = RENEWALS["rate_now"].to_numpy(), RENEWALS["next_weight"].to_numpy()
    rate = (found["tariff"] * found["experience"].clip(0.7, 1.8) * 1.1 * np.where(today > 0, k.factor, 1)).to_numpy()
    rate = np.fmin(np.fmax(rate, 0.85 * today), 1.25 * today).clip(330, 2500)
    assert list(found)[-4:] == ["charged", "change", "current_rate", "charged_amount"]
    assert_allclose(found[["charged", "current_rate"]], np.column_stack([rate, today]))
    assert_allclose(found["charged_amount"], np.maximum(rate * weight + 30, 400))
    assert rate @ weight == pytest.approx(1.1 * found["amount"].sum())
    assert k.charged_amount == pytest.approx(found["charged_amount"].sum()) and all(k.at_limits.values())


def test_a_target_change_is_met_by_the_renewals_alone():
    found = FIT.predict(PANEL, renewals=RENEWALS, terms=fc.Terms("rate_now", 0.3, 0.3, target_change=0.06))
    old, new = found[:-1], found.iloc[-1]
    assert old["charged_amount"].sum() == pytest.approx(1.06 * old["current_rate"] @ old["next_weight"])
    assert new["charged"] == new["premium"]
    out_of_reach = fc.Terms("rate_now", 0.02, target_change=0.06)
    assert "its target" in warnings_of(FIT.predict, PANEL, renewals=RENEWALS, terms=out_of_reach)["total-missed"]


def test_rebalancing_can_spare_new_business():
    panel, renewals = fc.Panel(CASES / "renewal" / "spelling.csv"), CASES / "renewal" / "new_business_renewals.csv"
    fit = fc.BuhlmannStraub().fit(panel, factors="use")
    told = warnings_of(fit.predict, panel, renewals=renewals, terms=fc.Terms("rate", 0.1, rebalance=True))
    assert "rebalance='renewals'" in told["large-rebalancing"]
    found = fit.predict(panel, renewals=renewals, terms=fc.Terms("rate", 0.1, rebalance="renewals"))
    assert_allclose(*found.set_index("contract").loc["N1", ["charged", "premium"]])


def test_terms_that_lack_what_they_need_are_refused():
    with pytest.raises(fc.DataError, match="need a tariff"):
        fc.BuhlmannStraub().fit(PANEL).predict(PANEL, terms=fc.Terms(max_experience=2))
    with pytest.raises(fc.DataError, match="needs today's rates"):
        fc.Terms(target_change=0.05)


@pytest.mark.parametrize("partitions", [None, 3])
def test_a_worksheet_adds_up_to_the_quote(partitions):
    quotes, panel = FIT.predict(PANEL, renewals=RENEWALS, terms=TERMS).set_index("policy"), opened(partitions)
    extremes = {*quotes[["experience", "change", "charged"]].idxmax(), *quotes[["experience", "charged"]].idxmin()}
    lines = set()
    for policy in ["new", *sorted(extremes)[: 1 if partitions else None]]:
        found = FIT.explain(panel, policy, renewals=RENEWALS, terms=TERMS)
        assert found.worksheet["adds"].sum() == pytest.approx(quotes["charged_amount"][policy], rel=1e-10)
        assert 1 + found.components["adds"].sum() == pytest.approx(quotes["experience"][policy])
        lines |= set(found.worksheet["line"])
    assert partitions or {"Relativity of age", "Bound on experience", "Loading", "Expense", "Minimum"} <= lines


def test_a_worksheet_shows_capped_claims():
    largest = FILES["claims"].loc[FILES["claims"]["paid"].idxmax()]
    found, own = FIT.explain(PANEL, largest["policy"]), FILES["claims"].query("policy == @largest.policy")
    assert found.periods["ratio"] @ found.periods["weight"] == pytest.approx(own["paid"].clip(upper=10_000).sum())
    assert "count" in repr(found) and found.amount == pytest.approx(found.premium)


@pytest.mark.parametrize("partitions", [None, 3])
def test_in_force_leaves_out_lapsed_contracts(partitions):
    found = FIT.predict(opened(partitions), renewals="in-force")
    found, terms = found.compute() if partitions else found, FILES["policies"]
    assert set(found["policy"]) == set(terms["policy"][pd.to_datetime(terms["end"]) > "2025-12-31"])
    assert (found["next_weight"] == 1).all()


def test_in_force_goes_by_the_fits_last_period_and_not_by_the_batch():
    rows = fc.simulate(contracts=50, weighted=True).query("contract > 20 or period < 5")
    fit = fc.BuhlmannStraub().fit(fc.Panel(rows))
    assert_allclose(fit.predict(rows, renewals="in-force")["next_weight"], rows.query("period == 5")["weight"])
    assert "none-in-force" in warnings_of(fit.predict, rows.query("contract <= 20"), renewals="in-force")


def test_renewals_that_lack_a_factor_are_named_and_a_fit_against_itself_shows_no_change():
    told = warnings_of(FIT.predict, PANEL, renewals=RENEWALS.rename(columns={"age": "driver_age"}))
    assert "'driver_age' for 'age'" in told["renewal-factor"]
    before = RENEWALS.assign(before=FIT.predict(PANEL, renewals=RENEWALS)["premium"].to_numpy())
    assert not FIT.predict(PANEL, renewals=before, terms=fc.Terms("before"))["change"].any()


def test_the_demos_old_tariff_is_plausible():
    impact = FIT.impact(PANEL, renewals=RENEWALS, terms=fc.Terms("rate_now", 0.25, 0.15, loading=0.1, rebalance=True))
    assert max(impact.at_limits.values()) < 0.3 * len(RENEWALS)


ROWS = fc.simulate("motor", contracts=6000, weighted=True)


def test_a_loading_in_the_given_rates_changes_no_score():
    scores = []
    for loading in (1, 1.7):
        rates = np.where(ROWS["period"] > 3, loading * ROWS["true_premium"], np.nan)
        tested = fc.backtest(fc.Panel(ROWS.assign(rate=rates)), fc.BuhlmannStraub(), periods=2, against="rate")
        scores.append(tested.scores)
    pd.testing.assert_frame_equal(*scores)
    assert scores[0]["verdict"]["rate"] == "better" and "more deviance than the rates in 'rate'" in str(tested).replace(
        "\n", " "
    )
    lift = tested.double_lift
    assert lift["model"] @ lift["weight"] == pytest.approx(lift["against"] @ lift["weight"])
    assert abs(lift["against"] - lift["actual"]).sum() < abs(lift["model"] - lift["actual"]).sum()
    assert_allclose(tested.plot(kind="double lift").lines[0].get_ydata(), lift["against"])
    with pytest.raises(fc.DataError, match="a rate above 0 in every row"):
        fc.backtest(fc.Panel(ROWS.assign(rate=rates)), against="rate")


def test_a_rate_that_was_set_in_mid_year_is_not_credited_with_that_years_claims():
    scores = fc.backtest(PANEL, fc.Evolutionary(), periods=2, against="rate", **TARIFF).scores
    assert scores["gini"]["rate"] < scores["gini"]["evolutionary"] + 0.02


def test_models_may_differ_in_their_options_and_their_forecasts_give_the_scores():
    models = {"usage": (fc.BuhlmannStraub(), {"factors": "usage"}), "all": fc.BuhlmannStraub()}
    tested = fc.backtest(fc.Panel(ROWS), models, periods=1, factors=["usage", "age"])
    rows, past = tested.forecasts(), fc.Panel(ROWS.query("period < 5"))
    alone = fc.BuhlmannStraub().fit(past, factors="usage").predict(past)
    assert_allclose(rows.sort_values("contract")["usage"], by_contract(alone))
    deviance = 2 * np.average(kl_div(rows["actual"], rows["all"]), weights=rows["weight"])
    assert tested.scores["deviance"]["all"] == pytest.approx(deviance)
    with pytest.raises(fc.DataError, match="no longer has its panel"):
        pickle.loads(pickle.dumps(tested)).forecasts()


def test_a_backtest_with_a_cap_scores_both_ways():
    tested = fc.backtest(PANEL, periods=1, claim_cap=3000)
    claims = FILES["claims"].assign(paid=FILES["claims"]["paid"].clip(upper=3000))
    expected = fc.backtest(fc.Panel.from_policies(FILES["policies"], claims, **READING), periods=1).scores
    found = tested.capped.scores.loc["buhlmann-straub on the tariff", "squared_error"]
    assert found == pytest.approx(expected.loc["buhlmann-straub", "squared_error"])
    assert "On capped claims" in tested.summary() and "capped target" not in tested.summary()


def test_the_command_explains_and_reports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("fastcred.display.canvas.as_image", lambda drawing: "data:,")
    for name, table in FILES.items():
        table.to_csv(f"{name}.csv", index=False)
    FIT.save("fit.json")
    line = "policies.csv --single-claims claims.csv --fitted fit.json --renewals renewals.csv --current rate_now"
    line += " --max-rise 20% --rebalance-renewals --expense 30"
    policy = FILES["renewals"]["policy"][0]
    for words in (f"explain {line} {policy} -o sheet.csv", f"price {line} -o out.csv --report a.html --against rate"):
        result = CliRunner().invoke(main, words.split())
        assert result.exit_code == 0, result.output
    assert pd.read_csv("sheet.csv")["adds"].sum() == pytest.approx(pd.read_csv("out.csv")["charged_amount"][0])
    page = (tmp_path / "a.html").read_text("utf-8")
    opening = page[: page.index("Next period&#39;s premiums per unit")].partition("</h1>")[2].partition("<h2")[2]
    assert "deviance than the rates in" in opening and "--" not in opening
    largest = FILES["claims"].loc[FILES["claims"]["paid"].idxmax(), "policy"]
    assert "By usage" in page and largest in page and "differ most" not in page
