"""Panels, files, results and renewals, as the first release documents them."""

import gzip
import os

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import fastcred as fc
from fastcred.examples import THYRION_COUNTS, thyrion

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")


def priced(panel):
    return fc.BuhlmannStraub().fit(panel).predict(panel)


@pytest.fixture(scope="module")
def frame():
    return fc.simulate("normal", contracts=60, periods=4, weighted=True, seed=1).drop(columns="true_premium")


@pytest.fixture(scope="module")
def fit(frame):
    return fc.BuhlmannStraub().fit(fc.Panel(frame))


@pytest.fixture(scope="module")
def premiums(frame, fit):
    return fit.predict(fc.Panel(frame))["premium"].to_numpy()


def test_names():
    models = "BuhlmannStraub Crossed Hachemeister Hierarchical Iterative OptimalSemilinear Semilinear"
    others = (
        "DataError FastcredWarning FinitePortfolio JointDensity JointTable Panel backtest load simulate solve thyrion"
    )
    for name in f"{models} {others}".split():
        assert name in fc.__all__ and callable(getattr(fc, name))
    assert isinstance(fc.__version__, str)
    assert issubclass(fc.DataError, ValueError) and issubclass(fc.FastcredWarning, UserWarning)


def test_thyrion():
    cars = fc.thyrion()
    assert cars.equals(thyrion())
    pairs = cars.pivot(index="contract", columns="period", values="claims").to_numpy()
    assert THYRION_COUNTS.shape == (6, 6) and THYRION_COUNTS.sum() == len(pairs) == 1094
    assert THYRION_COUNTS[1, 0] == (pairs == [1, 0]).all(axis=1).sum() == 119


@pytest.mark.parametrize("portfolio", ["compound", "lognormal", "normal", "poisson-gamma", "poisson-lognormal"])
def test_simulate(portfolio):
    made = fc.simulate(portfolio=portfolio, contracts=30, periods=3, weighted=True, seed=4)
    assert {"contract", "period", "claims", "weight", "true_premium"} <= set(made) and len(made) == 90
    assert made.equals(fc.simulate(portfolio, contracts=30, periods=3, weighted=True, seed=4))
    assert not made.equals(fc.simulate(portfolio, contracts=30, periods=3, weighted=True, seed=5))


def test_simulate_defaults():
    assert fc.simulate().equals(fc.simulate("compound", contracts=10_000, periods=5, weighted=False, seed=0))
    assert "weight" not in fc.simulate(contracts=3)


def test_result(frame, fit):
    backwards = frame.iloc[::-1]
    result = fit.predict(panel=fc.Panel(data=backwards))
    totals = backwards.groupby("contract", sort=False).sum()
    assert isinstance(result, pd.DataFrame)
    assert {"contract", "periods", "weight", "mean", "premium", "credibility"} <= set(result)
    assert list(result["contract"]) == list(totals.index) and (result["periods"] == 4).all()
    assert_allclose(result["weight"], totals["weight"])
    assert_allclose(result["mean"], totals["claims"] / totals["weight"])


def test_columns(frame, premiums):
    named = frame.rename(columns={"contract": "policy", "period": "year", "claims": "paid", "weight": "cars"})
    rates = frame.assign(rate=frame["claims"] / frame["weight"]).drop(columns="claims")
    split = frame.assign(a=frame["contract"] // 7, b=frame["contract"] % 7).drop(columns="contract")
    for panel in (
        fc.Panel(named, contract="policy", period="year", claims="paid", weight="cars"),
        fc.Panel(rates, ratio="rate"),
        fc.Panel(rates.rename(columns={"rate": "ratio"})),
        fc.Panel(split, contract=["a", "b"]),
        fc.Panel(frame.set_index("contract"), contract="contract"),
        fc.Panel(frame.astype({"contract": str})),
        fc.Panel(frame.astype({"contract": "category"})),
    ):
        assert_allclose(priced(panel)["premium"], premiums)
    assert {"a", "b"} <= set(priced(fc.Panel(split, contract=["a", "b"])))
    assert (priced(fc.Panel(frame, weight=False))["weight"] == 4).all()


@pytest.mark.parametrize(("convert", "kind"), [(pl.from_pandas, pl.DataFrame), (pa.Table.from_pandas, pa.Table)])
def test_other_frames(frame, premiums, convert, kind):
    result = priced(fc.Panel(convert(frame)))
    assert isinstance(result, kind)
    assert_allclose(result["premium"].to_numpy(), premiums)


def test_wide(frame, premiums, tmp_path):
    weights = frame.pivot(index="contract", columns="period", values="weight")
    ratios = frame.pivot(index="contract", columns="period", values="claims") / weights
    result = priced(fc.Panel.from_wide(ratios.to_numpy(), weights.to_numpy()))
    assert list(result["contract"]) == list(range(60))
    assert_allclose(result["premium"], premiums)
    named = priced(fc.Panel.from_wide(ratios=ratios.rename(index=str), weights=weights.rename(index=str)))
    assert list(named["contract"]) == list(map(str, ratios.index))
    assert list(priced(fc.Panel.from_wide([[1, 2, np.nan], [5, 6, 7]]))["periods"]) == [2, 3]
    (tmp_path / "wide.csv").write_text("state,ratio.1,ratio.2,weight.1,weight.2\nA,17,19,80,90\nB,12,NA,15,NA\n")
    assert list(priced(fc.Panel(tmp_path / "wide.csv", contract="state"))["weight"]) == [170, 15]


def test_doubtful_rows(frame, fit):
    def first(data, **options):
        return fit.predict(fc.Panel(data, **options)).iloc[0]

    blank = frame.assign(claims=frame["claims"].mask(frame.index == 0))
    with pytest.warns(fc.FastcredWarning):
        panel = fc.Panel(blank)
        fit.predict(panel)
    assert isinstance(panel.notes, list) and isinstance(panel.notes[0], str)
    assert first(blank)["periods"] == first(blank, blank_claims="missing")["periods"] == 3
    assert first(blank, blank_claims="zero")["periods"] == 4
    twice = pd.concat([frame, frame])
    assert_allclose(first(twice, repeats="sum")["weight"], 2 * first(frame)["weight"])
    negative = frame.assign(weight=frame["weight"].mask(frame.index == 0, -1))
    assert first(negative, bad_weights="drop")["periods"] == 3
    for data, options in [
        (twice, {}),
        (twice, {"repeats": "refuse"}),
        (negative, {}),
        (negative, {"bad_weights": "refuse"}),
        (frame.assign(claims=np.inf), {}),
    ]:
        with pytest.raises(fc.DataError):
            first(data, **options)


def test_untidy_file(tmp_path):
    path = tmp_path / "extract.csv"
    rows = "007;2021/22;1.250,00 €\n007;2022/23;980,50 €\n7;2021/22;(40,00 €)\n7;2022/23;210,00 €\n"
    path.write_text(f"Motor claims\n\nPolicy;Year;Paid\n{rows}Total;;2.400,50 €\n", encoding="utf-16")
    panel = fc.Panel(str(path), contract="policy", period="year", claims="paid")
    result = priced(panel)
    assert list(result.iloc[:, 0]) == ["007", "7"] and panel.notes
    assert_allclose(result["mean"], [1115.25, 85])


@pytest.mark.parametrize(
    ("text", "options", "column", "expected"),
    [
        ("a!1!2\na!2!4", {"delimiter": "!"}, "mean", 3),
        ("a\t1\t2\na\t2\t4", {"delimiter": "tab"}, "mean", 3),
        ("ař1;1;2", {"encoding": "cp1250"}, "contract", "ař1"),
        ("a;1;1,250", {"decimal": ","}, "mean", 1.25),
        ("a;1;1,250", {"decimal": "."}, "mean", 1250),
        ("a;1;-\na;2;4", {"dash": "zero"}, "mean", 2),
        ("a;1;-\na;2;4", {"dash": "blank"}, "mean", 4),
        ("a;01/02/2019;2\na;01/03/2019;4", {"date_order": "dmy", "period_unit": "month"}, "periods", 2),
        ("a;01/02/2019;2\na;01/03/2019;4", {"date_order": "mdy", "period_unit": "month"}, "periods", 1),
        ("a;19/02/01;2\na;19/05/02;4", {"date_order": "ymd", "period_unit": "year"}, "mean", 6),
        ("a;2019-01-31;2\na;2019-02-28;4\na;2019-04-30;4", {"period_unit": "quarter"}, "periods", 2),
    ],
)
def test_file_options(fit, tmp_path, text, options, column, expected):
    delimiter = {"tab": "\t", "!": "!", None: ";"}[options.get("delimiter")]
    path = tmp_path / "claims.csv"
    path.write_text(delimiter.join(["contract", "period", "claims"]) + f"\n{text}\n", encoding="cp1250")
    assert fit.predict(fc.Panel(path, **options))[column].iloc[0] == expected


def test_formats(frame, premiums, tmp_path):
    frame.to_parquet(tmp_path / "claims.parquet")
    (tmp_path / "claims.gz").write_bytes(gzip.compress(frame.to_csv(index=False).encode()))
    with pd.ExcelWriter(tmp_path / "claims.xlsx") as book:
        frame.head(8).to_excel(book, sheet_name="old", index=False)
        frame.to_excel(book, sheet_name="new", index=False)
    for name, options in [("parquet", {"lazy": False}), ("gz", {}), ("xlsx", {"sheet": "new"}), ("xlsx", {"sheet": 2})]:
        assert_allclose(priced(fc.Panel(tmp_path / f"claims.{name}", **options))["premium"], premiums)


@pytest.mark.parametrize("ending", ["csv", "tsv", "csv.gz", "tsv.gz", "parquet", "xlsx"])
def test_write(frame, fit, premiums, tmp_path, ending):
    path = tmp_path / f"premiums.{ending}"
    fit.write(panel=fc.Panel(frame), path=path)
    read = {"parquet": pd.read_parquet, "xlsx": lambda path: pd.read_excel(path, engine="calamine")}.get(ending)
    written = read(path) if read else pd.read_csv(path, sep="\t" if "tsv" in ending else ",")
    assert_allclose(written["premium"], premiums, rtol=1e-12)


def test_renewals(frame, fit, premiums, tmp_path):
    panel, ids = fc.Panel(frame), frame["contract"].unique()
    book = pd.DataFrame({"contract": [ids[5], 999, ids[2]], "weight": [2.0, 3.0, 0.0]})
    result = fit.predict(panel, renewals=book)
    assert list(result["contract"]) == list(book["contract"]) and list(result["next_weight"]) == [2, 3, 0]
    assert_allclose(result["premium"], [premiums[5], fit.collective_mean, premiums[2]])
    assert_allclose(result["amount"], result["premium"] * book["weight"])
    assert result["periods"][1] == 0 and pd.isna(result["mean"][1])
    book.to_csv(tmp_path / "book.csv", index=False)
    fit.write(panel, tmp_path / "priced.csv", renewals=tmp_path / "book.csv")
    assert_allclose(pd.read_csv(tmp_path / "priced.csv")["amount"], result["amount"])


def test_dask(frame, premiums, tmp_path):
    frame.to_parquet(tmp_path / "lake", partition_cols=["period"])
    frame.to_parquet(tmp_path / "one.parquet")
    for panel in (
        fc.Panel(dd.from_pandas(frame, npartitions=2)),
        fc.Panel(tmp_path / "lake"),
        fc.Panel(os.path.join(tmp_path, "*.parquet")),
        fc.Panel(tmp_path / "one.parquet", lazy=True),
    ):
        result = priced(panel)
        assert isinstance(result, dd.DataFrame)
        assert_allclose(result.compute().sort_values("contract")["premium"], premiums)
    fc.BuhlmannStraub().fit(panel).write(panel, tmp_path / "out.parquet")
    assert (tmp_path / "out.parquet").is_dir() and len(pd.read_parquet(tmp_path / "out.parquet")) == 60
