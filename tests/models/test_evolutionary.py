from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fastcred as fc
from tests.contract.rating_engine import Engine, histories
from tests.models.rated_portfolios import rated
from tests.portfolios import by_contract, draw, long_frame, shuffled
from tests.tariff import books
from tests.tariff.books import Kind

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


def test_the_premium_is_the_plans_formula_with_gaps_as_real_time():
    frame, _ = rated(4000, memory=0.5, spread=1, frequency=3, periods=7, sizes=0.5)
    frame = frame[(np.random.default_rng(0).random(len(frame)) < 0.7) & (frame["period"] != 2017)]
    fit = MODEL.fit(fc.Panel(frame), index=False)
    # A plan's other signals need its tables, and tests/contract follows those.
    only_claims = tuple(each for each in fit._plan.components if each.signal.name == "claims")
    fit, factor = replace(fit, _plan=replace(fit._plan, components=only_claims)), 1
    for _, memory, constant, share in fit.plan.itertuples(index=False):
        sums = (
            frame[["claims", "weight"]].mul(memory ** (2021 - frame["period"]), axis=0).groupby(frame["contract"]).sum()
        )
        expected = fit.base_rate * sums["weight"]
        factor += share * (sums["claims"] - expected) / (constant + expected)
    np.testing.assert_allclose(by_contract(fit.predict(fc.Panel(shuffled(frame)))), fit.base_rate * factor, rtol=1e-9)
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


@pytest.mark.parametrize("times", [0.5, 1.0, 1.4])
def test_a_far_larger_contract_gets_nearly_its_own_mean_where_risks_are_steady(times):
    frame, _ = rated(20_000, amounts=True, sizes=1.0)
    fit = MODEL.fit(fc.Panel(frame), index=False)
    giant = pd.DataFrame(
        {"contract": 1, "period": range(2015, 2020), "weight": 1e6, "claims": 1e6 * times * fit.collective_mean}
    )
    assert fit.predict(fc.Panel(giant))["premium"][0] == pytest.approx(
        times * fit.collective_mean, abs=0.1 * fit.collective_mean
    )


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


UNLIKE_CLASSES = {
    "often small, seldom large": {"often": Kind(0.5, 4, 400, 1.0), "seldom": Kind(0.5, 0.6, 4000, 1.0)},
    "a heavy class": {
        "car": Kind(0.6, 1, 3000, 0.9),
        "van": Kind(0.2, 1.5, 5000, 1.2),
        "truck": Kind(0.2, 2, 12e3, 1.4),
    },
}


@pytest.mark.parametrize("name", UNLIKE_CLASSES)
@pytest.mark.parametrize("detail", ["amounts", "counts", "single claims", "a cap", "a cap, linear"])
def test_each_class_pays_its_cost(name, detail):
    past, claims, ahead = books.draw(3, contracts=50_000, frequency=0.25, kinds=UNLIKE_CLASSES[name])
    reading = {"amounts": {}, "counts": {"counts": "number"}}.get(detail, {"single_claims": claims})
    panel, model = fc.Panel(past, **reading), fc.BuhlmannStraub() if "linear" in detail else MODEL
    fit = model.fit(panel, factors="kind", claim_cap=20_000 if "cap" in detail else None)
    priced = fit.predict(panel, renewals=ahead)
    assert books.paid_over_cost(ahead, priced["premium"], ahead["kind"]).between(0.95, 1.05).all()
    table = fit.relativities("kind").set_index("kind")
    np.testing.assert_allclose(priced["tariff"], fit.base_rate * ahead["kind"].map(table["relativity"]))
    if "cap" in detail:
        loads = claims["size"].groupby(claims["contract"].map(past.groupby("contract")["kind"].first()))
        loads = loads.sum() / loads.agg(lambda sizes: sizes.clip(upper=20_000).sum())
        np.testing.assert_allclose(table["relativity"] / table["capped"] * (1 + fit.excess_load), loads, rtol=0.02)


def test_counts_keep_their_own_level_when_sizes_inflate():
    past, _, ahead = books.draw(0, frequency=0.5, memory=0.7, kinds={"all": Kind(1, 1, 1000, 1.3)})
    past = past.assign(claims=past["claims"] * 1.3 ** (past["period"] - 2025))
    fit = MODEL.fit(panel := fc.Panel(past, counts="number"))
    assert "count" in set(fit.plan["signal"])
    premiums = fit.predict(panel, renewals=ahead)["premium"]
    assert books.paid_over_cost(ahead, premiums, ahead["years_in"].clip(upper=3)).between(0.94, 1.06).all()


@pytest.mark.parametrize("seed", range(12))
def test_one_more_claim_never_lowers_a_premium_and_none_is_zero(seed):
    random = np.random.default_rng(seed)
    kinds = UNLIKE_CLASSES[list(UNLIKE_CLASSES)[seed % 2]]
    settings = {"frequency": random.choice([0.1, 1, 5]), "memory": random.choice([0.6, 1]), "size_spread": seed % 3}
    past, claims, _ = books.draw(seed, contracts=random.choice([40, 1000]), kinds=kinds, **settings)
    past, most = past.drop(columns="claims"), 1 + seed % 4
    fit = fc.Evolutionary(components=most).fit(fc.Panel(past, single_claims=claims), factors="kind")
    assert len(fit.plan) <= most and fit.plan["share"].sum() <= 1 + 1e-9
    more = past.groupby("contract").sample(1, random_state=seed)[["contract", "period"]]
    more["size"] = random.lognormal(7, 4, len(more))
    none, some, added = (
        by_contract(fit.predict(fc.Panel(past, single_claims=listed)))
        for listed in (claims[:0], claims, pd.concat([claims, more]))
    )
    assert (none > 0).all() and (some >= none).all() and (added >= some * (1 - 1e-12)).all()


def test_the_manual_has_at_most_thirteen_steps_with_three_factors_and_a_cap():
    past, claims, _ = books.draw(0, kinds=UNLIKE_CLASSES["often small, seldom large"], size_spread=0.5)
    panel = fc.Panel(past, single_claims=claims)
    fit = MODEL.fit(panel, factors=["kind", "town", "trade"], claim_cap=20_000)
    sheets = fit.rating_tables()
    assert len(sheets["Steps"]) <= 13 and any(name.startswith("for ") for name in sheets["Factor 1 kind"])
    found = histories(past[past["contract"].isin(claims["contract"][:20])], claims)
    expected = by_contract(fit.predict(panel))[list(found)]
    np.testing.assert_allclose(list(map(Engine(sheets).premium, found.values())), expected, rtol=1e-9)


@pytest.mark.parametrize("components", [0, 2.5, "four", True])
def test_components_must_be_a_whole_number(components):
    with pytest.raises(fc.DataError, match="components is"):
        fc.Evolutionary(components=components)
