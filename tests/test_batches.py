"""A batch is read as the fit's data were, and a premium does not depend on the rest of its batch."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import fastcred as fc
from fastcred.cli import main

pytestmark = pytest.mark.filterwarnings("error::fastcred.FastcredWarning", "ignore:.*(repeated contract|was fitted to)")
COLUMNS = {"contract": "policy", "period": "when", "claims": "paid"}
MONTHS = pd.period_range("2010-01", "2011-12", freq="M")
QUARTERS = pd.period_range("2019Q1", "2021Q4", freq="Q")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def book(periods, contracts=150):
    random = np.random.default_rng(1)
    risks = np.repeat(random.gamma(2, 2, contracts), len(periods))
    ids = np.repeat(np.arange(100, 100 + contracts), len(periods))
    return pd.DataFrame({"policy": ids, "when": list(periods) * contracts, "paid": random.poisson(risks)})


def saved(rows, model=None, **reading):
    (model or fc.BuhlmannStraub()).fit(fc.Panel(rows, **COLUMNS, **reading), index=0.01).save("fit.json")
    return fc.load("fit.json")


def by_command(rows):
    rows.to_csv("batch.csv", index=False)
    result = CliRunner().invoke(main, "price batch.csv --fitted fit.json -o out.csv")
    assert result.exit_code == 0, result.output
    return pd.read_csv("out.csv")["premium"]


def test_any_kind_of_table_is_read_with_the_fits_columns():
    rows = book(range(2015, 2020))
    fit = saved(rows)
    expected = fit.predict(fc.Panel(rows, **COLUMNS))["premium"]
    rows.to_csv("a.csv", index=False)
    for batch in (rows, pl.from_pandas(rows).lazy(), pa.table(rows).to_reader(), "a.csv", rows.set_index("policy")):
        assert_allclose(fit.predict(batch)["premium"], expected)
    for batch in (dd.from_pandas(rows, npartitions=3), "a*.csv"):
        assert_allclose(fit.predict(batch).compute().sort_values("policy")["premium"], expected)
    fit.write("a.csv", "out.csv")
    assert_allclose(pd.read_csv("out.csv")["premium"], expected)
    assert fit.explain(rows, 100).premium == pytest.approx(expected[0])


@pytest.mark.parametrize(
    ("spelling", "reading"),
    [
        ("%Y-%m", {}),  # 2011-12 could be a season
        ("%Y-%m", {"period_unit": "quarter"}),
        ("01/%m/%Y", {"date_order": "dmy"}),
        ("%m/01/%Y", {"date_order": "mdy", "period_unit": "quarter"}),
    ],
)
def test_a_batch_of_one_period_is_read_as_the_whole_was(spelling, reading):
    rows = book(MONTHS.strftime(spelling))
    fit, last = saved(rows, **reading), rows.iloc[23::24]
    plain = last.assign(when="2011Q4" if "period_unit" in reading else "Dec 2011")
    expected = fit.predict(fc.Panel(plain, **COLUMNS))["premium"]
    assert_allclose(fit.predict(last)["premium"], expected)
    assert_allclose(by_command(last), expected)


def test_the_order_that_the_fits_dates_showed_settles_a_batch_but_overrules_none():
    days = pd.date_range("2020-01-03", periods=8, freq="7D")
    rows = book(days.strftime("%m/%d/%Y"))
    fit = saved(rows)
    for place, spelling in ((0, "%m/%d/%Y"), (2, "%d/%m/%Y")):
        batch = rows.iloc[place::8]
        expected = fit.predict(batch.assign(when=days[place]))["premium"]
        assert_allclose(fit.predict(batch.assign(when=days[place].strftime(spelling)))["premium"], expected)


def test_policies_come_with_their_claims_and_keep_their_date_order():
    random = np.random.default_rng(0)
    policies = pd.DataFrame({"id": range(100), "from": "03/01/2020", "to": ["02/28/2023", "03/01/2023"] * 50})
    days = pd.to_datetime("2020-03-01") + pd.to_timedelta(random.integers(0, 1030, 900), "D")
    claims = pd.DataFrame({"id": random.integers(0, 100, 900) // 2, "on": days})
    names = {"contract": "id", "start": "from", "end": "to", "claim_date": "on"}
    panel = fc.Panel.from_policies(policies, claims, **names, as_of="2022-12-31", end_is="inclusive")
    fit = fc.BuhlmannStraub().fit(panel)
    batch = policies[policies["id"] % 2 == 1], claims[claims["id"] % 2 == 1]
    assert_allclose(fit.predict(batch)["premium"], fit.predict(panel)["premium"][1::2])
    with pytest.raises(fc.DataError, match="Give a pair"):
        fit.predict(policies)
    reading = {**names, "as_of": "2022-12-31", "end_is": "inclusive"}
    with pytest.raises(fc.DataError, match="periods are years"):
        fit.predict(fc.Panel.from_policies(policies, claims, **reading, period_unit="quarter"))
    with pytest.warns(fc.FastcredWarning, match="year_start"):
        fit.predict(fc.Panel.from_policies(policies, claims, **reading, year_start=3))


@pytest.mark.parametrize(
    "periods",
    [
        QUARTERS.astype(str),
        QUARTERS.to_timestamp(),
        QUARTERS.strftime("%Y%q").astype(int),
        QUARTERS.strftime("%Y-%m-1%q"),
    ],
    ids=["labels", "month starts", "codes", "days"],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_quarters_are_not_priced_as_years(periods, lazy):
    rows = book(periods)
    yearly = fc.Panel(rows, **COLUMNS, period_unit="year")
    fit = fc.BuhlmannStraub().fit(yearly)
    with pytest.raises(fc.DataError, match="--period-unit year"):
        fit.write(fc.Panel(rows, **COLUMNS, lazy=lazy), "out.csv")
    expected = fit.predict(yearly)["premium"]
    assert_allclose(fit.predict(rows)["premium"], expected)
    sums = rows.groupby(["policy", np.tile(QUARTERS.year, 150)])["paid"].sum().rename_axis(["policy", "when"])
    for years in (sums.reset_index(), sums.reset_index().assign(when=lambda f: f["when"].astype(str) + "-12-31")):
        assert_allclose(fit.predict(fc.Panel(years, **COLUMNS))["premium"], expected)


@pytest.mark.parametrize("periods", [QUARTERS.astype(str), QUARTERS.to_timestamp()])
def test_a_fit_on_plain_years_warns_of_quarters(periods):
    fit = fc.BuhlmannStraub().fit(fc.Panel(book(range(2015, 2019)), **COLUMNS))
    with pytest.raises(fc.FastcredWarning) as raised:
        fit.predict(book(periods))
    assert raised.value.code == "periods-differ"


MOTOR = fc.simulate("motor", contracts=1500, seed=2).drop(columns="true_premium")
MOTOR = MOTOR[np.random.default_rng(0).random(len(MOTOR)) < 0.7].assign(
    period=lambda f: "2011-" + (f["period"] % 6 + 7).map("{:02}".format)
)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (fc.BuhlmannStraub(), {"factors": ["usage"], "index": "estimate"}),
        (fc.OptimalSemilinear(), {"by": "usage"}),
        (fc.Evolutionary(), {"factors": ["usage"]}),
        (fc.Hachemeister(), {}),
        (fc.Hierarchical(levels=["usage"]), {}),
    ],
    ids=lambda each: type(each).__name__,
)
def test_a_premium_does_not_depend_on_its_batch_and_no_rows_give_the_columns(model, options):
    warnings.simplefilter("ignore", fc.FastcredWarning)
    fit, random = model.fit(fc.Panel(MOTOR), **options), np.random.default_rng(3)
    whole = fit.predict(MOTOR, interval=0.9)
    ids, premiums = whole["contract"], whole.set_index("contract")["premium"]
    latest = MOTOR.groupby("contract")["period"].max()
    batches = [random.choice(ids, size, replace=False) for size in (1, 1, 2, 30, 700)]
    for chosen in (*batches, latest.index[latest < "2011-11"], ids[whole["periods"] == 1], ids[whole["mean"] == 0]):
        found = fit.predict(MOTOR[MOTOR["contract"].isin(chosen)].sample(frac=1, random_state=0))
        assert len(found) == len(chosen) > 0
        assert_allclose(found["premium"], premiums[found["contract"]], rtol=1e-12)
    pd.testing.assert_frame_equal(fit.predict(MOTOR[:0], interval=0.9), whole[:0])
