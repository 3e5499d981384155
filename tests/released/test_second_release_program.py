"""Tariffs, the evolutionary premium, policies and renewals, as release 03aa044 documents them.

Estimates may improve, and results may gain columns and notes. So new fits are held to identities and broad truths.
"""

import math

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import fastcred as fc
from fastcred.cli import main
from tests.released.second_release_cases import FOLDER, FULL, LEVELS, PANELS, book, recorded

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
ROWS, CLAIMS = book(1200)
POLICY_FLAGS = (
    "--contract policy --start start --end end --claim-date occurred --claim-size paid --weight vehicles "
    "--as-of 2024-12-31"
)


@pytest.fixture(scope="module")
def panel():
    return fc.Panel(ROWS, single_claims=CLAIMS)


@pytest.fixture(scope="module")
def fit(panel):
    return fc.Evolutionary().fit(panel, **FULL)


@pytest.fixture(scope="module")
def renewals():
    """Every contract at one rate today, and one that is new."""
    known = ROWS.query("period == 2024")[["contract", "weight", "region", "age"]].assign(rate=700.0)
    new = pd.DataFrame({"contract": [9999], "weight": [2.0], "region": ["east"], "age": [40.0], "rate": [np.nan]})
    return pd.concat([known, new], ignore_index=True)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ROWS.to_csv("rows.csv", index=False)
    CLAIMS.to_csv("claims.csv", index=False)
    for name in ("index.csv", "policies.csv", "policy_claims.csv", "fits/policies.json"):
        (tmp_path / name.removeprefix("fits/")).write_bytes((FOLDER / name).read_bytes())


def run(line):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def price(line):
    run(f"price {line} -o premiums.csv")
    return pd.read_csv("premiums.csv")


def test_the_evolutionary_premium_is_a_tariff_times_experience(fit, panel):
    priced = fit.predict(panel)
    assert {"contract", "periods", "weight", "mean", "premium", "tariff", "experience", "credibility"} <= set(priced)
    assert len(priced) == 1200 and (priced["premium"] > 0).all()
    assert_allclose(priced["premium"], priced["tariff"] * priced["experience"])
    last = ROWS.query("period == 2024")
    assert 0.8 < priced["premium"] @ last["weight"].to_numpy() / last["claims"].sum() < 1.3
    claims = ROWS.groupby("contract")["count"].sum().to_numpy()
    assert priced["experience"][claims == 0].max() < 1 < priced["experience"][claims > 10].mean()


def test_the_evolutionary_fit_describes_itself(fit):
    weights = np.asarray(fit.age_weights(periods=5))
    assert len(weights) == 5 and weights[0] > weights[-1] >= 0
    assert np.sum(fit.age_weights(5, weight=3.0)) > np.sum(fit.age_weights(5, weight=0.3))
    assert 0 < fit.optimal_share <= 1 and fit.gain > 0 and fit.gain_standard_error > 0
    assert fit.linear.between_variance > 0 and fit.experience_fit.gain == fit.gain
    assert str(fit.priced_period) == "2025"
    assert "Evolutionary" in fit.summary() and "region" in fit.summary()


def test_with_two_periods_another_premium_stands_in():
    panel = PANELS["two periods"](ROWS, CLAIMS)
    fit = fc.Evolutionary().fit(panel)
    assert fit.notes and (fit.predict(panel)["premium"] > 0).all()


def test_relativities_find_the_classes_and_multiply_to_the_tariff(fit, panel):
    regions, ages = fit.relativities("region").set_index("region"), fit.relativities("age").set_index("age")
    assert {"relativity", "credibility"} <= set(regions) and regions["credibility"].between(0, 1).all()
    regions, ages = regions["relativity"], ages["relativity"]
    assert regions["north"] < regions["south"] < regions["east"] and ages.iloc[0] > 1.5 * ages.iloc[-1]
    last = ROWS.query("period == 2024")
    expected = fit.base_rate * last["region"].map(regions) * np.interp(last["age"], ages.index, ages)
    assert_allclose(fit.predict(panel)["tariff"], expected)
    with pytest.raises(fc.DataError, match="colour"):
        fit.relativities("colour")


def test_an_estimated_index_finds_inflation_and_the_trend_carries_it_on(fit, panel):
    assert list(map(str, fit.index.index)) == [str(year) for year in range(2020, 2026)]
    assert 1.2 < fit.index.iloc[4] / fit.index.iloc[0] < 2.2
    level, rising = (fc.BuhlmannStraub().fit(panel, index="estimate", trend=trend) for trend in (0, 0.1))
    assert_allclose(rising.predict(panel)["premium"], 1.1 * level.predict(panel)["premium"])


@pytest.mark.parametrize(
    ("index", "levels"),
    [
        (0.08, 1.08 ** np.arange(-4, 2)),
        (LEVELS, np.array(list(LEVELS.values())) / 118),
        (pd.Series(LEVELS), np.array(list(LEVELS.values())) / 118),
        (FOLDER / "index.csv", np.array(list(LEVELS.values())) / 118),
    ],
    ids=["rate", "mapping", "series", "file"],
)
def test_a_given_index_is_a_change_of_weights(index, levels, panel):
    fit = fc.BuhlmannStraub().fit(panel, index=index)
    assert_allclose(fit.index, levels)
    indexed = fc.Panel(ROWS.assign(weight=ROWS["weight"] * levels[ROWS["period"] - 2020]))
    expected = fc.BuhlmannStraub().fit(indexed).predict(indexed)["premium"] * levels[-1]
    assert_allclose(fit.predict(panel)["premium"], expected)


def test_a_trend_alone_scales_the_premium_and_at_moves_it(panel):
    plain, fit = fc.BuhlmannStraub().fit(panel).predict(panel)["premium"], fc.BuhlmannStraub().fit(panel, trend=0.04)
    assert_allclose(fit.predict(panel)["premium"], 1.04 * plain)
    assert_allclose(fit.at(2027).predict(panel)["premium"], 1.04**3 * plain)
    assert_allclose(fit.predict(panel)["premium"], 1.04 * plain)


def test_an_evolutionary_fit_moves_to_a_later_period(fit, panel):
    later = fit.at(2027)
    assert (str(later.priced_period), str(fit.priced_period)) == ("2027", "2025")
    assert_allclose(later.predict(panel)["tariff"], 1.05**2 * fit.predict(panel)["tariff"])


def test_a_cap_spreads_the_excess_and_hides_it_from_experience(panel):
    fit = fc.BuhlmannStraub().fit(panel, claim_cap=3000)
    assert fit.claim_cap == 3000
    assert fit.excess_load == pytest.approx(CLAIMS["size"].sum() / CLAIMS["size"].clip(upper=3000).sum() - 1)
    largest = CLAIMS["size"].idxmax()
    larger = CLAIMS.assign(size=CLAIMS["size"].mask(CLAIMS.index == largest, 90_000))
    grown = fc.Panel(ROWS.drop(columns="claims"), single_claims=larger)
    assert_allclose(fit.predict(grown)["premium"], fit.predict(panel)["premium"])
    with pytest.raises(fc.DataError, match=r"single.claims"):
        fc.BuhlmannStraub().fit(fc.Panel(ROWS), claim_cap=3000)


def test_sectors_share_one_tariff(panel):
    fit = fc.BuhlmannStraub().fit(panel, by="vehicle", factors="region")
    assert set(fit.sectors) == {"0", "1", "2", "3"} and fit.thin_sectors == []
    assert fit.sectors["0"].collective_mean < fit.whole.collective_mean < fit.sectors["3"].collective_mean
    assert len(fit.relativities("region")) == 3


def test_intervals_nest_about_the_premium(fit, panel):
    narrow, wide = (fit.predict(panel, interval=level) for level in (0.8, 0.95))
    bounds = [wide["low"], narrow["low"], narrow["high"], wide["high"]]
    assert (np.diff(bounds, axis=0) > 0).all() and (wide["low"] >= 0).all()
    assert wide["premium"].between(wide["low"], wide["high"]).all()


def test_terms_limit_the_change_and_collect_the_total(fit, panel, renewals, tmp_path):
    terms = fc.Terms(current="rate", max_rise=1.5, max_fall=0.5, floor=400, ceiling=1700, loading=0.1, rebalance=True)
    priced, impact = (
        fit.predict(panel, renewals=renewals, terms=terms),
        fit.impact(panel, renewals=renewals, terms=terms),
    )
    assert_allclose(priced["amount"], priced["premium"] * renewals["weight"])
    assert_allclose(priced["charged"], np.clip(impact.factor * 1.1 * priced["premium"], 400, 1700))
    assert_allclose(priced["change"], priced["charged"] / renewals["rate"] - 1)
    total = 1.1 * priced["amount"].sum()
    assert_allclose([priced["charged"] @ priced["next_weight"], impact.technical, impact.charged], total)
    assert abs(impact.shortfall) < 1e-6 * total and impact.summary() and isinstance(impact.notes, list)
    assert {"contracts", "current", "technical", "charged"} <= set(impact.bands)
    assert sum(impact.at_limits.values()) == priced["charged"].isin([400, 1700]).sum() > 0
    assert priced["experience"].iloc[-1] == pytest.approx(1)

    limits = fc.Terms(current="rate", max_rise=0.25, max_fall=0.15)
    impact = fit.write(panel, tmp_path / "charged.csv", renewals=renewals, terms=limits, interval=0.9)
    written = pd.read_csv(tmp_path / "charged.csv")
    assert_allclose(written["charged"][:-1], priced["premium"][:-1].clip(595, 875))
    assert impact.factor == 1 and {"low", "high"} <= set(written)


def test_an_explanation_adds_up(fit, panel):
    explanation = fit.explain(panel, 7)
    assert {"period", "weight", "ratio", "contribution"} <= set(explanation.periods)
    assert explanation.base == pytest.approx(math.prod(explanation.tariff.values()))
    assert explanation.premium == pytest.approx(explanation.base + explanation.periods["contribution"].sum())
    assert explanation.premium == pytest.approx(fit.predict(panel)["premium"][7])


def test_rating_tables_are_frames_or_a_workbook(fit, tmp_path):
    tables = fit.rating_tables()
    assert {"Steps", "Notation", "Contents", "Summary", "Tariff", "Index", "Factor 1 region"} <= set(tables)
    assert len(tables["Steps"]["in words"]) > 2
    fit.rating_tables(tmp_path / "manual.xlsx")
    assert pd.ExcelFile(tmp_path / "manual.xlsx", engine="calamine").sheet_names == list(tables)


def test_a_backtest_takes_the_options_of_a_fit(panel):
    result = fc.backtest(panel, {"drifting": fc.Evolutionary()}, periods=2, **FULL)
    assert {"mean", "buhlmann-straub", "drifting"} <= set(result.scores.index)
    assert result.scores.loc["drifting", "deviance"] < result.scores.loc["buhlmann-straub", "deviance"]
    assert len(result.by_period.loc["drifting"]) == 2 and "region" in result.summary()
    assert {"size", "actual_over_expected", "verdict"} <= set(result.by_size)


def test_policies_are_split_over_the_years():
    policies = pd.DataFrame(
        {
            "policy": ["A", "A", "B", "C"],
            "from": ["2022-04-01", "2023-04-01", "2022-01-01", "2022-10-01"],
            "to": ["2023-03-31", None, "2024-12-31", "2025-09-30"],
            "cars": [1, 1, 2, 1],
        }
    )
    days = ["2022-06-10", "2023-02-03", "2024-11-20", "2023-08-15", "2022-03-01"]
    claims = pd.DataFrame({"policy": list("AAABC"), "occurred": days, "paid": [900, 1400, 1100, 300, 250]})
    names = {"contract": "policy", "start": "from", "end": "to", "claim_date": "occurred", "as_of": "2024-12-31"}

    def histories(**options):
        panel = fc.Panel.from_policies(policies, claims, **names, **options)
        priced = fc.LimitedFluctuation(standard=10).fit(panel).predict(panel)
        return panel, priced.assign(claims=priced["mean"] * priced["weight"])

    panel, found = histories(claim_size="paid", weight="cars", end_is="inclusive")
    assert_allclose(found["weight"], [2 + 275 / 365, 6, 2 + 92 / 365])
    assert_allclose(found["claims"], [3400, 300, 0])
    unused = panel.unused_claims()
    assert len(unused) == 1 and "reason" in unused and any("250" in note for note in panel.notes)
    _, counted = histories(period_unit="quarter", since="2023-01-01")
    assert counted["periods"].tolist() == [8, 8, 8]
    assert_allclose(counted["claims"], [2, 1, 0])
    assert histories(year_start="04-01")[1]["periods"].tolist() == [3, 4, 3]


@pytest.mark.parametrize(
    ("flag", "index"),
    [
        ("estimate", "estimate"),
        ("none", False),
        ("8%", 0.08),
        ("index.csv", LEVELS),
        (",".join(f"{year}={level}" for year, level in LEVELS.items()), LEVELS),
    ],
    ids=["estimate", "none", "rate", "file", "levels"],
)
def test_the_command_takes_every_kind_of_index(flag, index, panel, folder):
    expected = fc.BuhlmannStraub().fit(panel, index=index).predict(panel)["premium"]
    assert_allclose(price(f"rows.csv --model buhlmann-straub --index {flag}")["premium"], expected)


def test_the_command_fits_saves_and_prices_renewals(fit, panel, renewals, folder):
    data = "rows.csv --single-claims claims.csv"
    tariff = "--factors region,age --index estimate --trend 5% --claim-cap 4000"
    run(f"fit {data} --model evolutionary {tariff} -o fit.json --tables manual.xlsx")
    assert "Steps" in pd.ExcelFile("manual.xlsx", engine="calamine").sheet_names
    renewals.to_csv("renewals.csv", index=False)
    limits = "--current rate --max-rise 90% --max-fall 50% --floor 400 --ceiling 1300 --loading 10% --rebalance"
    found = price(f"{data} --fitted fit.json --at 2026 --renewals renewals.csv --interval 90% {limits}")
    terms = fc.Terms(current="rate", max_rise=0.9, max_fall=0.5, floor=400, ceiling=1300, loading=0.1, rebalance=True)
    expected = fit.at(2026).predict(panel, renewals=renewals, interval=0.9, terms=terms)
    columns = ["premium", "tariff", "experience", "low", "high", "next_weight", "amount", "charged", "change"]
    assert_allclose(found[columns], expected[columns], rtol=1e-6, atol=1e-9)
    output = run(f"backtest {data} --periods 1 {tariff}")
    assert "evolutionary" in output and "region" in output


def test_the_command_reads_policies_and_a_saved_fit_remembers_their_columns(folder):
    data, panel = "policies.csv --single-claims policy_claims.csv", PANELS["policies"](None, None)
    flags = f"{POLICY_FLAGS} --since 2020-01-01 --end-is inclusive --period-unit year --unused-claims unused.csv"
    found = price(f"{data} {flags} --model buhlmann-straub --factors usage")
    assert_allclose(found["premium"], fc.BuhlmannStraub().fit(panel, factors="usage").predict(panel)["premium"])
    assert pd.read_csv("unused.csv").empty
    saved = price(f"{data} --fitted policies.json")
    assert_allclose(saved["premium"], recorded("policies")["premiums"]["premium"], rtol=1e-9)
