import numpy as np
import pandas as pd
import pytest

import fastcred as fc
from fastcred.models.shared.functions import as_function
from tests.models.rated_portfolios import rated
from tests.models.test_learning import check_regression, textbook_premium
from tests.portfolios import by_contract, draw, long_frame, shuffled

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
MODEL = fc.Evolutionary()


def price(frame, model=MODEL, renewals=None, **options):
    panel = fc.Panel(frame)
    return model.fit(panel, **options).predict(panel, renewals=renewals)["premium"].to_numpy()


@pytest.mark.parametrize("memory", [0.5, 0.85])
def test_where_all_is_normal_it_comes_near_the_kalman_filter(memory):
    random, periods = np.random.default_rng(0), 8
    risk = random.normal(0, 15, (20_000, periods + 1))
    for period in range(1, periods + 1):
        risk[:, period] = memory * risk[:, period - 1] + np.sqrt(1 - memory**2) * risk[:, period]
    seen = 100 + risk[:, :-1] + random.normal(0, 20, (20_000, periods))
    state, variance, weights = 0, 15.0**2, np.empty(0)
    for column in seen.T:
        gain = variance / (variance + 20**2)
        state, weights = (
            memory * (state + gain * (column - 100 - state)),
            memory * np.append(gain, weights * (1 - gain)),
        )
        variance = memory**2 * variance * (1 - gain) + 15**2 * (1 - memory**2)
    frame = long_frame(seen)
    errors = [
        np.mean((p - 100 - risk[:, -1]) ** 2) for p in (100 + state, price(frame), price(frame, fc.BuhlmannStraub()))
    ]
    assert errors[1] < 1.01 * errors[0] and errors[1] < 0.95 * errors[2]
    np.testing.assert_allclose(MODEL.fit(fc.Panel(frame)).age_weights(), weights, atol=0.025)


@pytest.mark.parametrize("name", ["poisson-gamma", "normal"])
def test_it_costs_little_where_risks_are_steady_and_linear_is_exact(name):
    for seed in range(3):
        claims, _, truth = draw(name, 20_000, seed)
        ours, linear = (
            np.mean((price(long_frame(claims), model) - truth) ** 2) for model in (MODEL, fc.BuhlmannStraub())
        )
        assert ours < 1.02 * linear


@pytest.mark.parametrize("amounts", [False, True])
def test_drifting_risks_are_forecast_better_and_fairly_by_size(amounts):
    paid, cost = np.zeros((2, 2))
    for seed in range(3):
        frame, future = rated(20_000, seed, memory=0.7, amounts=amounts, sizes=1.0, spread=0.8)
        ours, linear = (price(frame, model, future, factors=["usage", "age"]) for model in (MODEL, fc.BuhlmannStraub()))
        assert np.mean((ours - future["truth"]) ** 2) < 0.98 * np.mean((linear - future["truth"]) ** 2)
        totals = frame.groupby("contract")["weight"].sum().to_numpy()
        groups = np.array([totals <= np.quantile(totals, 0.2), totals >= np.quantile(totals, 0.99)]) * totals
        paid, cost = paid + groups @ ours, cost + groups @ future["truth"]
    assert (paid / cost > 0.93).all() and (paid / cost < 1.12).all()


def test_the_regression_and_the_premium_are_the_manuals_with_gaps_as_real_time():
    frame, _ = rated(250, memory=0.5, spread=1, frequency=3, periods=7, sizes=0.5)
    frame = frame[(np.random.default_rng(0).random(len(frame)) < 0.7) & (frame["period"] != 2017)]
    fit = MODEL.fit(fc.Panel(frame), index=False)
    check_regression(frame, fit._rule, fit.linear, as_function(None), in_time=True)
    expected = [
        textbook_premium(fit._rule, fit.optimal_share, fit.linear, rows, 2021.0 - rows["period"].to_numpy())
        for _, rows in frame.groupby("contract")
    ]
    found = fit.predict(fc.Panel(shuffled(frame)))
    np.testing.assert_allclose(by_contract(found), expected, rtol=1e-9)
    assert found["premium"] @ found["weight"] == pytest.approx(frame["claims"].sum(), rel=1e-9)
    recent, stale = (
        pd.DataFrame({"contract": 1, "period": [year], "weight": 1, "claims": 20}) for year in (2021, 2018)
    )
    assert fit.predict(fc.Panel(recent))["premium"][0] > 1.5 * fit.predict(fc.Panel(stale))["premium"][0]


def test_months_dates_and_years_are_the_same_time():
    frame, _ = rated(1000, memory=0.5, frequency=2)
    months = frame.assign(
        period=(frame["period"] - 2015).map(dict(enumerate(["2019-10", "2019-11", "2019-12", "2020-01", "2020-02"])))
    )
    dates = frame.assign(period=pd.to_datetime(frame["period"].astype(str) + "-07-01"))
    np.testing.assert_allclose(price(months), price(frame), rtol=1e-9)
    np.testing.assert_allclose(price(dates), price(frame), rtol=0.01)


def test_a_far_larger_contract_gets_its_own_mean():
    frame, _ = rated(3000, memory=0.7, amounts=True)
    fit = MODEL.fit(fc.Panel(frame), index=False)
    giant = pd.DataFrame(
        {"contract": 1, "period": range(2015, 2020), "weight": 1e6, "claims": 2e6 * fit.collective_mean}
    )
    assert fit.predict(fc.Panel(giant))["premium"][0] == pytest.approx(2 * fit.collective_mean, rel=0.01)


@pytest.mark.parametrize(("periods", "cause"), [([1, 2], "only two"), (["red", "green", "blue"], "no order")])
def test_without_three_ordered_periods_it_falls_back(periods, cause):
    frame = long_frame(draw("compound", 500, 0, len(periods))[0]).assign(period=periods * 500)
    with pytest.warns(fc.FastcredWarning, match=f"{cause}. The optimal premium stands in"):
        np.testing.assert_allclose(price(frame, index=False), price(frame, fc.OptimalSemilinear()))
    assert np.isfinite(price(frame)).all()


def test_the_summary_the_plots_and_the_explanation_show_the_tariff_and_the_ages():
    frame, _ = rated(3000, memory=0.6, growth=0.1, frequency=1)
    fit = MODEL.fit(panel := fc.Panel(frame), factors=["usage", "age"])
    assert all(words in fit.summary() for words in ("by age", "A claim in the latest", "Relativities of age", "Index"))
    np.testing.assert_allclose(fit.plot(kind="ages").lines[0].get_ydata(), 100 * fit.age_weights())
    np.testing.assert_allclose(fit.plot(kind="index").lines[0].get_ydata(), fit.index)
    np.testing.assert_allclose(
        fit.plot(kind="relativities").lines[0].get_xdata(), sorted(fit.relativities("usage")["relativity"])
    )
    found, row = fit.explain(panel, 7), fit.predict(panel).iloc[7]
    assert list(found.tariff) == ["Collective mean", "Relativity of usage", "Relativity of age", "Index"]
    assert np.prod(list(found.tariff.values())) == pytest.approx(row["tariff"]) and "Relativity of age" in repr(found)


@pytest.mark.parametrize(
    ("fault", "check", "advice"),
    [({"memory": 0.6}, "steady risk", "Evolutionary"), ({"growth": 0.15}, "steady mean", "index=")],
)
def test_the_advice_of_the_checks_helps(fault, check, advice):
    panel = fc.Panel(rated(10_000, periods=7, spread=0.8, frequency=1, **fault)[0])
    plain = fc.backtest(panel, MODEL)
    assert [advice in found.message for found in plain.checks if (found.name, found.outcome) == (check, "failed")] == [
        True
    ]
    assert plain.scores.loc["evolutionary", "verdict"] == "better"
    if "growth" in fault:
        errors = [
            fc.backtest(panel, index="estimate", trend=trend).scores.loc[
                "buhlmann-straub on the tariff", "squared_error"
            ]
            for trend in (0.15, None)
        ]
        assert errors[0] < errors[1] < plain.scores.loc["buhlmann-straub", "squared_error"]


@pytest.mark.parametrize("model", [MODEL, fc.OptimalSemilinear()], ids=["evolutionary", "optimal"])
@pytest.mark.parametrize("weighted", [False, True])
def test_credibility_is_what_the_premium_gains_from_a_higher_risk(model, weighted):
    def portfolio(frequency):
        random = np.random.default_rng(1)
        risk = random.gamma(1.5, 0.2, (40_000, 1)) if frequency is None else np.full((40_000, 1), frequency)
        weights = random.uniform(0.5, 1.5, (40_000, 5)) if weighted else None
        rows = np.repeat(np.arange(200_000), random.poisson(risk * (weights if weighted else np.ones(5))).ravel())
        return fc.Panel(
            long_frame(np.bincount(rows, random.lognormal(7, 1.3, len(rows)), 200_000).reshape(-1, 5), weights)
        )

    fit = model.fit(portfolio(None))
    none, usual = (fit.predict(portfolio(frequency)) for frequency in (0.0, None))
    gained = (usual["premium"].mean() - none["premium"].mean()) / fit.collective_mean
    assert usual["credibility"].mean() == pytest.approx(gained, abs=0.04) and gained > 0.35
