"""Rating factors, the index and the cap on claims."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import fastcred as fc
from fastcred.cli import main
from tests.models.claim_portfolios import draw_claims
from tests.models.rated_portfolios import USAGE, age_curve, poisson_glm, rated
from tests.portfolios import by_contract, textbook_premiums

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
LINEAR = fc.BuhlmannStraub()


def price(frame, renewals=None, model=LINEAR, **options):
    panel = fc.Panel(frame)
    return model.fit(panel, **options).predict(panel, renewals=renewals)


def error(frame, future, **options):
    return np.mean((price(frame, future, **options)["premium"] - future["truth"]) ** 2)


def relativities(fit, name):
    return fit.relativities(name).set_index(name)["relativity"]


def test_with_plenty_of_data_and_like_contracts_the_tariff_is_a_poisson_glms():
    frame, _ = rated(3000, spread=0, frequency=300)
    frame = frame.assign(band=frame["age"].clip(upper=70) // 10, old=frame["age"] + frame["contract"] % 30 > 60)
    frame["claims"] = np.random.default_rng(0).poisson(
        300 * frame["weight"] * frame["usage"].map(USAGE) * 1.2 ** frame["band"] * 1.3 ** frame["old"]
    )
    factors, last = ["usage", "band", "old"], frame["period"] == 2019
    found = price(frame, factors=factors)
    np.testing.assert_allclose(found["tariff"], poisson_glm(frame, factors)[last], rtol=1e-3)
    np.testing.assert_allclose(found["tariff"] * found["experience"], found["premium"], rtol=1e-12)


def test_known_relativities_and_a_known_curve_are_found():
    frame, future = rated(30_000, growth=0.05)
    fit = LINEAR.fit(fc.Panel(frame), factors=["usage", "age"], index="estimate", trend=0.05)
    usage, curve = relativities(fit, "usage"), relativities(fit, "age")
    np.testing.assert_allclose(usage / usage["private"], list(USAGE.values()), rtol=0.04)
    ratios = (curve / age_curve(curve.index)).loc[20:78]
    np.testing.assert_allclose(ratios, ratios.mean(), rtol=0.07)
    np.testing.assert_allclose(fit.index, 1.05 ** np.arange(-4, 2), rtol=0.025)
    tariff = fit.predict(fc.Panel(frame), renewals=future)["tariff"]
    assert np.sqrt(np.mean((tariff / future["tariff"] - 1) ** 2)) < 0.035


def test_the_model_runs_on_the_tariff_as_it_would_on_such_weights():
    frame, _ = rated(500)
    fit = LINEAR.fit(fc.Panel(frame), factors="usage", index=0.1)
    scale = frame["usage"].map(relativities(fit, "usage"))
    expected = textbook_premiums(frame.assign(weight=frame["weight"] * scale * 1.1 ** (frame["period"] - 2019)))
    found = by_contract(fit.predict(fc.Panel(frame)))
    np.testing.assert_allclose(found, expected * scale.groupby(frame["contract"]).last() * 1.1, rtol=1e-9)
    assert fit.base_rate == pytest.approx(fit.collective_mean * 1.1)
    balanced = price(frame, factors="usage")
    assert balanced["premium"] @ balanced["weight"] == pytest.approx(frame["claims"].sum(), rel=1e-9)


def test_one_large_contract_is_not_taken_for_its_class():
    frame, _ = rated(600)
    frame["zone"] = (frame["contract"] % 30).astype(str)
    frame.loc[frame["contract"] == 0, ["weight", "claims"]] = 1000, 1500
    assert relativities(LINEAR.fit(fc.Panel(frame), factors=["usage", "zone"]), "zone")["0"] < 1.15


@pytest.mark.parametrize("amounts", [False, True])
def test_factors_that_are_noise_do_no_harm(amounts):
    ratios = []
    for seed in range(6):
        frame, future = rated(3000, seed, amounts=amounts)
        random = np.random.default_rng(seed + 99)
        noise = {
            "few": random.choice(list("abcde"), 3000),
            "many": random.integers(0, 1500, 3000),
            "x": random.random(3000),
        }
        frame, future = (
            each.assign(**{name: x[each["contract"]] for name, x in noise.items()}) for each in (frame, future)
        )
        ratios.append(error(frame, future, factors=["usage", *noise]) / error(frame, future, factors=["usage"]))
    assert np.mean(ratios) < 1.02


@pytest.mark.parametrize("kind", [str, int])
def test_thousands_of_postcodes_get_credibility_beside_their_regions(kind):
    random = np.random.default_rng(0)
    frame, future = rated(60_000, spread=0.3)
    code, effect = (
        random.integers(0, 12_000, 60_000),
        random.gamma(9, 1 / 9, 12_000) * (0.7 + np.arange(12_000) % 30 / 50),
    )
    for each in (frame, future):
        own = code[each["contract"]]
        each["postcode"], each["region"], each["truth"] = (
            own.astype(kind),
            (own % 30).astype(str),
            each["truth"] * effect[own],
        )
    frame["claims"] = random.poisson(frame["truth"] * frame["weight"])
    fit = LINEAR.fit(fc.Panel(frame), factors=["usage", "age", "postcode", "region"])
    found = relativities(fit, "postcode")
    found = found[found.index.astype(float) % 1 == 0]
    codes = found.index.astype(int)
    assert np.polyfit(found, effect[codes] / (0.7 + codes % 30 / 50), 1)[0] == pytest.approx(1, abs=0.1)
    premiums = fit.predict(fc.Panel(frame), renewals=future)["premium"]
    assert np.mean((premiums - future["truth"]) ** 2) < 0.9 * error(frame, future, factors=["usage", "age", "region"])


def test_blanks_renewals_new_business_and_unseen_labels():
    frame, _ = rated(4000)
    frame["usage"] = frame["usage"].mask(frame["usage"] == "farm")
    frame["age"] = frame["age"].mask(frame["age"] < 23)
    panel = fc.Panel(frame)
    fit = LINEAR.fit(panel, factors=["usage", "age"])
    usage, age = relativities(fit, "usage"), relativities(fit, "age")
    assert usage[""] < 0.7 * usage["private"] and age[np.nan] > 1.5 * age.iloc[20]
    renewals = pd.DataFrame(
        {"contract": [-1, -2, -3, 0], "weight": 1.0, "usage": [None, "taxi", "private", "business"]}
    )
    with pytest.warns(fc.FastcredWarning, match="never saw some labels of the factor 'usage', such as 'taxi'"):
        found = fit.predict(panel, renewals=renewals.assign(age=[None, 200, 30.5, None]))
    ages = [age[np.nan], age.iloc[-2], np.interp(30.5, age.index[:-1], age.iloc[:-1]), age[np.nan]]
    expected = fit.base_rate * np.array([usage[""], 1, usage["private"], usage["business"]]) * ages
    np.testing.assert_allclose(found["tariff"], expected, rtol=1e-9)
    np.testing.assert_allclose(found["premium"][:3], found["tariff"][:3], rtol=1e-12)
    with pytest.warns(fc.FastcredWarning, match="New business has no value of the factor"):
        found = fit.predict(panel, renewals=renewals[["contract", "weight"]])
    np.testing.assert_allclose(found["premium"][[0, 3]], [fit.base_rate, fit.predict(panel)["premium"][0]])
    with pytest.raises(fc.DataError, match="fitted as a number, and here it has the value 'old'"):
        fit.predict(panel, renewals=renewals.assign(age="old"))


def test_a_changing_mix_of_classes_is_no_trend_and_gaps_are_bridged():
    frame, _ = rated(20_000, periods=6)
    # Business users come in late and farmers leave early, so the plain mean rises by half.
    gone = ((frame["usage"] == "business") & (frame["period"] < 2018)) | (
        (frame["usage"] == "farm") & (frame["period"] > 2017)
    )
    frame = frame[~gone & (frame["period"] != 2019)]
    frame = frame.assign(claims=frame["claims"] / age_curve(frame["age"]))
    np.testing.assert_allclose(LINEAR.fit(fc.Panel(frame), index="estimate", factors="usage").index, 1, atol=0.03)
    inflated = frame.assign(claims=frame["claims"] * 1.2 ** (frame["period"] - 2020))
    index = LINEAR.fit(fc.Panel(inflated), index="estimate", factors="usage").index
    assert list(index.index) == ["2015", "2016", "2017", "2018", "2020", "2021"]
    np.testing.assert_allclose(index, 1.2 ** np.array([-5, -4, -3, -2, 0, 0]), rtol=0.05)


def test_a_rate_a_mapping_a_series_and_a_file_are_one_index(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame, _ = rated(300)
    levels = {year: 100 * 1.04 ** (year - 2010) for year in range(2010, 2023)}
    pd.Series(levels, name="CPI").rename_axis("Year").to_csv("cpi.csv", sep=";", decimal=",")
    expected = price(frame, index=0.04)["premium"]
    for index in (levels, pd.Series(levels), "cpi.csv", LINEAR.fit(fc.Panel(frame), index=0.04).index):
        np.testing.assert_allclose(price(frame, index=index)["premium"], expected, rtol=1e-9)
    np.testing.assert_allclose(price(frame, index=levels, trend=0.1)["premium"], expected * 1.1 / 1.04, rtol=1e-9)
    frame.to_csv("in.csv", index=False)
    for index in ("4%", "cpi.csv", ",".join(f"{year}={level}" for year, level in levels.items())):
        result = CliRunner().invoke(main, f"price in.csv --model buhlmann-straub --index {index} -o out.csv")
        assert result.exit_code == 0, result.output
        np.testing.assert_allclose(pd.read_csv("out.csv")["premium"], expected, rtol=1e-9)


def test_a_trend_alone_only_moves_the_level():
    frame, model = rated(2000, amounts=True)[0].drop(columns="weight"), fc.OptimalSemilinear()
    np.testing.assert_allclose(
        price(frame, model=model, trend=0.04)["premium"], 1.04 * price(frame, model=model)["premium"]
    )


def test_a_saved_fit_meets_later_periods(tmp_path):
    frame, _ = rated(400, periods=7)
    LINEAR.fit(fc.Panel(frame[frame["period"] < 2020]), index=0.1).save(tmp_path / "fit.json")
    fit, later = fc.load(tmp_path / "fit.json"), fc.Panel(frame[(frame["contract"] > 0) | (frame["period"] < 2019)])
    with pytest.warns(fc.FastcredWarning, match="prices period 2020, which some contracts have reached"):
        found = fit.predict(later)
    np.testing.assert_allclose(found["tariff"][:2], fit.base_rate * np.array([1, 1.1**2]))
    assert fit.explain(later, 1).base == pytest.approx(found["tariff"][1])
    named = fit.at(2022).predict(later)
    np.testing.assert_allclose(named["premium"][:2], found["premium"][:2] * [1.1**2, 1])
    with pytest.raises(fc.DataError, match="far from those of the fit"):
        fit.predict(fc.Panel(frame.assign(period=frame["period"] - 2014)))
    with pytest.raises(fc.DataError, match="prices every period alike"):
        LINEAR.fit(later, factors="usage").at(2030)


def test_each_claim_counts_up_to_the_cap_and_the_excess_is_a_load():
    frame, claims, _ = draw_claims(800, 0, weighted=True)
    panel, held = fc.Panel(frame, single_claims=claims), claims["size"].clip(upper=3000)
    fit = LINEAR.fit(panel, claim_cap=3000)
    totals = held.groupby([claims["contract"], claims["period"]]).sum().rename("claims")
    expected = textbook_premiums(frame.drop(columns="claims").join(totals, on=["contract", "period"]).fillna(0))
    found, load = fit.predict(panel), claims["size"].sum() / held.sum()
    np.testing.assert_allclose(found["premium"], expected * load, rtol=1e-9)
    assert found["premium"] @ found["weight"] == pytest.approx(frame["claims"].sum())
    assert fit.excess_load == pytest.approx(load - 1) and f"{load - 1:.2%}" in fit.summary()
    doubled = fc.Panel(frame.assign(claims=frame["claims"] * 2), single_claims=claims.assign(size=claims["size"] * 2))
    assert (fit.predict(doubled)["premium"] >= found["premium"] * (1 - 1e-12)).all()
    with pytest.raises(fc.DataError, match="single_claims="):
        fit.predict(fc.Panel(frame))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factors": ["contract"]}, "contract"),
        ({"factors": ["claims"]}, "claims"),
        ({"factors": ["usage", "usage"]}, "twice"),
        ({"factors": ["usag"]}, "Did you mean 'usage'"),
        ({"trend": 4}, "such as 0.04"),
        ({"index": "cpi.csv"}, "no such file"),
        ({"index": {2015: 1, 2016: 1.1}}, "no level for these periods of the panel: 2017, 2018, 2019"),
        ({"index": {2015: 0}}, "above 0"),
        ({"claim_cap": 0}, "above 0"),
        ({"claim_cap": 100}, "single_claims="),
        ({"factors": "usage", "model": fc.OptimalSemilinear(target="excess:1")}, "does not go with the factors"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(fc.DataError, match=message):
        price(rated(50)[0], **options)


@pytest.mark.parametrize("seed", range(24))
def test_awkward_little_portfolios_get_finite_premiums(seed):
    random = np.random.default_rng(seed)
    frame, _ = rated([3, 8, 40][seed % 3], seed, amounts=seed % 2, sizes=seed % 4, frequency=[0.05, 50][seed % 5 > 2])
    frame = frame.assign(x=random.pareto(0.5, len(frame)), same="a", own=frame["contract"].astype(str), none=np.nan)
    frame.loc[0, "claims"] += 1e4 * (seed % 7) + 1
    frame = frame[(random.random(len(frame)) < 0.8) | (frame.index < 2)]
    premiums = price(frame, model=fc.Evolutionary(), factors=["usage", "age", "x", "same", "own", "none"])["premium"]
    assert np.isfinite(premiums).all() and premiums.min() >= 0
