"""Rating factors as insurers keep them: changing in mid-year, in bands, fixed, damaged, or recorded too late."""

import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import fastcred as fc
from benchmarks import real_data as real_panels
from fastcred.cli import main
from tests.contract.rating_engine import Engine, histories, read_workbook
from tests.intake.seen import CASES, warnings_of
from tests.models.rated_portfolios import USAGE, age_curve, rated
from tests.portfolios import by_contract
from tests.tariff.books import draw

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
LINEAR, FOLDER = fc.BuhlmannStraub(), CASES / "renewal"


def table_of(fit, name):
    return fit.relativities(name).set_index(name)


def mid_year_book(seed=0, contracts=4000, truck=1.0):
    """Terms from 1 July. A claim loses the next term's discount, which says nothing of the risk. Trucks cost more."""
    random = np.random.default_rng(seed)
    terms = pd.MultiIndex.from_product([range(contracts), range(5)], names=["contract", "term"]).to_frame(False)
    terms["start"] = pd.to_datetime((2019 + terms["term"]).astype(str) + "-07-01")
    terms["end"] = terms["start"] + pd.DateOffset(years=1, days=-1)
    terms["kind"] = random.choice(["car", "truck"], len(terms))
    number = pd.Series(random.poisson(0.3, len(terms)))
    terms["discount"] = np.where(number.groupby(terms["contract"]).shift(1) > 0, "lost", "kept")
    claims = terms.loc[terms.index.repeat(number)]
    claims = claims.assign(date=claims["start"] + pd.to_timedelta(random.integers(365, size=len(claims)), "D"))
    claims["size"] = np.where(claims["kind"] == "truck", truck, 1.0) * 1000
    return terms, claims[["contract", "date", "size"]].sample(frac=1, random_state=seed)


def opened(terms, claims, **options):
    return fc.Panel.from_policies(terms, claims, claim_size="size", as_of="2024-06-30", **options)


@pytest.mark.parametrize("model", [LINEAR, fc.Evolutionary()], ids=["linear", "evolutionary"])
def test_a_claim_is_not_booked_to_the_class_that_it_caused(model):
    panel = opened(*mid_year_book(truck=4))
    assert "factor-follows-claim" not in warnings_of(model.fit, panel, factors=["discount", "kind"])
    fit = model.fit(panel, factors=["discount", "kind"])
    assert_allclose(table_of(fit, "discount")["relativity"], 1, atol=0.05)
    kinds = table_of(fit, "kind")
    assert kinds["relativity"]["truck"] / kinds["relativity"]["car"] == pytest.approx(4, rel=0.05)
    assert kinds["weight"].sum() == pytest.approx(fit.portfolio.weight)


def test_a_backtest_knows_only_the_label_with_which_a_period_opens():
    scores = fc.backtest(opened(*mid_year_book()), factors={"discount": {"kept": 1, "lost": 3}}, periods=2).scores
    assert abs(scores.loc["buhlmann-straub on the tariff", "gini"]) < 0.05


def test_each_part_has_its_own_excess_over_the_cap():
    fit = LINEAR.fit(opened(*mid_year_book(truck=4)), factors="kind", claim_cap=2000)
    kinds = table_of(fit, "kind")
    assert_allclose(kinds["relativity"] / kinds["capped"] * (1 + fit.excess_load), [1, 2], rtol=0.01)


def test_parts_are_the_same_under_dask_and_in_any_order(monkeypatch):
    monkeypatch.setattr("fastcred.panel.cluster.lazy.PARTITION_ROWS", 700)
    terms, claims = mid_year_book(contracts=400, truck=4)
    spread = dask.dataframe.from_pandas(terms.sample(frac=1, random_state=0), npartitions=3)
    premiums = []
    for panel in (opened(terms, claims), opened(spread, claims)):
        found = fc.Evolutionary().fit(panel, factors=["kind", "discount"], claim_cap=3000).predict(panel)
        premiums.append(by_contract(found.compute() if hasattr(found, "compute") else found))
    assert_allclose(*premiums, rtol=1e-8)


def test_a_fleet_pays_for_its_mix_of_vehicles():
    tables = FOLDER / "fleet_policies.csv", FOLDER / "fleet_claims.csv"
    panel = fc.Panel.from_policies(*tables, contract="policy", claim_size="paid", repeats="sum", as_of="2024-12-31")
    fit = LINEAR.fit(panel, factors="kind")
    assert fit.predict(panel).set_index("policy")["premium"]["F"] == pytest.approx(250, rel=0.1)
    as_cars = fit.predict(panel, renewals=pd.DataFrame({"policy": ["F", "new"], "kind": "car"}))
    assert_allclose(as_cars["premium"], 100, rtol=0.1)


def test_rows_that_are_added_up_keep_their_labels():
    random = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([range(500), range(3), ["car", "truck"]], names=["contract", "period", "kind"])
    rows = rows.to_frame(False).assign(weight=random.integers(1, 9, 3000))
    rows["truth"] = rows["weight"] * np.where(rows["kind"] == "car", 1.0, 5.0)
    panel = fc.Panel(rows.assign(claims=random.poisson(rows["truth"])).sample(frac=1, random_state=0), repeats="sum")
    last = rows.query("period == 2").groupby("contract")[["truth", "weight"]].sum()
    found = by_contract(LINEAR.fit(panel, factors="kind").predict(panel))
    assert_allclose(found, last["truth"] / last["weight"], rtol=0.06)  # chance earns some credibility


def test_a_label_that_is_recorded_after_the_claim_is_named():
    panel = fc.Panel(FOLDER / "class_after_claim.csv")
    assert "'discount'" in warnings_of(LINEAR.fit, panel, factors="discount")["factor-follows-claim"]
    assert "factor-follows-claim" in warnings_of(fc.backtest, panel, factors="discount")


@pytest.mark.parametrize("frequency", [0.1, 0.5])
def test_last_periods_class_is_fair_and_this_periods_is_not(frequency):
    past = draw(0, scale=True, frequency=frequency, lapse_after_claim=0.2).past
    random, by_contract = np.random.default_rng(0), past.groupby("contract")
    past["claimed_before"] = by_contract["number"].shift(1) > 0
    past["step_after"] = np.clip(
        np.where(past["number"] > 0, past["step"] + 3 * past["number"], past["step"] - 1), 0, 9
    )
    replaced = pd.Series(random.random(len(past)) < np.where(past["number"] > 0, 0.4, 0.1))
    past["car"] = (past["contract"] + replaced.groupby(past["contract"]).cumsum()) % 5
    past["discount"] = by_contract["number"].cumsum() > 0
    fair = {"step": True, "claimed_before": True, "step_after": False, "car": False, "discount": False}
    for name, is_fair in fair.items():
        assert ("factor-follows-claim" not in warnings_of(LINEAR.fit, fc.Panel(past), factors=name)) == is_fair, name


FRAME = rated(6000, spread=0.3)[0]


def test_bands_are_closed_on_the_left():
    fit = LINEAR.fit(panel := fc.Panel(FRAME), factors={"usage": None, "age": [25, 35, 65]})
    bands = table_of(fit, "age")
    assert list(bands.index) == ["under 25", "25 to under 35", "35 to under 65", "65 and over"]
    assert_allclose(
        bands["claims"], FRAME.groupby(np.searchsorted([25, 35, 65], FRAME["age"], "right"))["claims"].sum()
    )
    new = pd.DataFrame({"contract": range(-4, 0), "weight": 1, "usage": "farm", "age": [24.9, 25, 64, 200]})
    expected = fit.base_rate * table_of(fit, "usage")["relativity"]["farm"] * bands["relativity"]
    assert_allclose(fit.predict(panel, renewals=new)["premium"], expected)


@pytest.mark.parametrize(("form", "sign"), [("rising", 1), ("falling", -1)])
def test_a_one_way_curve_never_turns(form, sign):
    frame = FRAME.assign(age=-sign * FRAME["age"])
    curve = table_of(LINEAR.fit(fc.Panel(frame), factors={"usage": None, "age": form}), "age")["relativity"]
    assert (sign * np.diff(curve) >= 0).all() and curve.max() > 1.7 * curve.min()


def test_other_factors_are_estimated_around_fixed_relativities():
    fixed = {age: age_curve(age) for age in range(10, 100)}
    fit = LINEAR.fit(fc.Panel(FRAME), factors={"age": fixed, "usage": None})
    assert_allclose(table_of(fit, "age")["relativity"], list(fixed.values()))
    assert_allclose(fit.base_rate * table_of(fit, "usage")["relativity"], 0.3 * np.array([*USAGE.values()]), rtol=0.06)
    with pytest.raises(fc.DataError, match="no fixed relativity for 'farm'"):
        LINEAR.fit(fc.Panel(FRAME), factors={"usage": {"business": 2, "private": 1}})


def test_labels_and_curves_can_be_forced_and_numbers_sort_as_numbers():
    panel = fc.Panel(FRAME.assign(decade=FRAME["age"] // 10 * 2))
    fit = LINEAR.fit(panel, factors={"age": "labels", "decade": "curve"})
    assert "credibility" in fit.relativities("age") and "credibility" not in fit.relativities("decade")
    assert LINEAR.fit(panel, factors="decade").relativities("decade")["decade"].tolist() == [*map(str, range(2, 17, 2))]


@pytest.mark.parametrize("form", ["steep", [35, 25], [], {"farm": 0}, {}, 7, "curve"])
def test_a_form_that_makes_no_sense_is_refused(form):
    with pytest.raises(fc.DataError, match="'usage'"):
        LINEAR.fit(fc.Panel(FRAME), factors={"usage": form})


def test_intervals_hold_the_true_relativity_nine_times_in_ten():
    held = []
    for seed in range(15):
        random = np.random.default_rng(seed)
        truth, zone = random.lognormal(0, 0.3, 20), np.repeat(random.integers(0, 20, 1500), 3)
        rows = pd.DataFrame({"contract": np.repeat(range(1500), 3), "period": [1, 2, 3] * 1500, "zone": zone})
        fit = LINEAR.fit(fc.Panel(rows.assign(claims=random.poisson(0.3 * truth[zone]))), factors="zone")
        table = fit.relativities("zone")
        held += list((table["low"] < 0.3 * truth / fit.base_rate) & (0.3 * truth / fit.base_rate < table["high"]))
    assert list(table)[-4:] == ["weight", "claims", "low", "high"] and 0.85 < np.mean(held) < 0.97


def test_a_factor_called_weight_keeps_its_name_and_old_fits_have_blanks():
    table = fc.load(CASES.parents[1] / "reference" / "models" / "2" / "tariff.json").relativities("weight")
    assert table["weight"].is_monotonic_increasing and table.iloc[:, -4:].isna().all().all()


def test_the_command_takes_forms_and_the_tables_follow_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = FRAME[:3000].assign(**{"a:b": FRAME["contract"] % 2, "value": FRAME["contract"] % 50 + 0.5})
    frame.to_csv("rows.csv", index=False)
    pd.Series(USAGE, name="relativity").rename_axis("usage").to_csv("usage.csv", sep=";", decimal=",")
    line = "fit rows.csv --model evolutionary --factors usage:usage.csv,age:25/35/65,value:rising,a:b -o a.json"
    assert CliRunner().invoke(main, [*line.split(), "--tables", "a.xlsx"]).exit_code == 0
    fit = fc.Evolutionary().fit(
        fc.Panel(frame), factors={"usage": USAGE, "age": [25, 35, 65], "value": "rising", "a:b": None}
    )
    expected = fit.predict(fc.Panel(frame))["premium"]
    assert_allclose(fc.load("a.json").predict(fc.Panel(frame))["premium"], expected, rtol=1e-9)
    assert fc.load("a.json")._model == fit._model
    engine, found = Engine(read_workbook("a.xlsx")), histories(frame[:100])
    assert_allclose([engine.premium(found[contract]) for contract in range(20)], expected[:20], rtol=1e-9)


def test_a_word_among_numbers_leaves_the_curve():
    panel = fc.Panel(FOLDER / "value_with_word.csv")
    assert "'Unknown'" in warnings_of(LINEAR.fit, panel, factors="value")["unknown-value"]
    found, right = (LINEAR.fit(each, factors="value").predict(each) for each in (panel, fc.Panel(FOLDER / "value.csv")))
    assert_allclose(found["premium"], right["premium"])


@pytest.mark.parametrize("code", [9999, 999, 0, -1])
def test_an_isolated_code_is_priced_as_a_blank(code):
    rows = pd.read_csv(FOLDER / "age_9999.csv").replace({"age": {9999: code}})
    assert f"'{code}'" in warnings_of(LINEAR.fit, fc.Panel(rows), factors="age")["unknown-value"]
    panels = fc.Panel(rows), fc.Panel(rows.replace({"age": {code: np.nan}}))
    assert_allclose(*(LINEAR.fit(panel, factors="age").predict(panel)["premium"] for panel in panels))


@pytest.mark.parametrize("age", [90, 5000, 17])
def test_a_real_extreme_stays_on_the_curve(age):
    rows = pd.read_csv(FOLDER / "age_9999.csv").replace({"age": {9999: age}})
    assert "unknown-value" not in warnings_of(LINEAR.fit, fc.Panel(rows.query("age >= 17")), factors="age")


def test_spellings_blanks_dates_and_other_scales_are_named():
    rows = pd.read_csv(FOLDER / "spelling.csv")
    rows = rows.assign(empty=np.nan, born=pd.date_range("1970-01-01", periods=len(rows)))
    told = warnings_of(LINEAR.fit, fc.Panel(rows), factors=["use", "empty", "born"])
    assert "'Taxi' and 'taxi'" in told["label-spelling"] and "'empty'" in told["blank-factor"]
    assert "'born'" in told["date-factor"]
    fit = LINEAR.fit(panel := fc.Panel(FOLDER / "value.csv"), factors="value")
    told = warnings_of(fit.predict, panel, renewals=FOLDER / "value_renewals_in_thousands.csv")
    assert "5,000" in told["factor-scale"] and "35" in told["factor-scale"]


@pytest.mark.parametrize("panel", real_panels.PANELS[3:], ids=lambda panel: panel[0])
def test_real_factors_are_quiet(real_data, panel):
    name, *columns = panel
    rows = real_panels.read(real_data(name), *columns)
    told = warnings_of(LINEAR.fit, fc.Panel(rows), factors=columns[-1])
    assert not told.keys() & {"unknown-value", "label-spelling", "date-factor", "factor-follows-claim"}
