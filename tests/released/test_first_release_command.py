"""The command and its flags, as the first release documents them."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from distributed import LocalCluster
from numpy.testing import assert_allclose

import fastcred as fc
from fastcred.cli import main
from fastcred.examples import THYRION_COUNTS

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
LINEAR = "--model buhlmann-straub"


def run(line):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def price(line):
    run(f"price {line} -o premiums.csv")
    return pd.read_csv("premiums.csv")


@pytest.fixture(autouse=True)
def frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = fc.simulate("lognormal", contracts=120, periods=5, weighted=True).drop(columns="true_premium")
    random = np.random.default_rng(1)
    rows = rows.assign(region=rows["contract"] % 3, vehicle=rows["contract"] % 4, wages=random.normal(100, 5, 600))
    rows["number"] = random.integers(1, 4, 600)
    rows.to_csv("claims.csv", index=False)
    return rows


def assert_commands_agree(line, model, panel, by=None):
    """price, fit and backtest all take the flags, and do as Python does."""
    expected = model.fit(panel, by=by).predict(panel)["premium"]
    assert_allclose(price(line)["premium"], expected, rtol=1e-6)
    run(f"fit {line} --output model.json")
    assert_allclose(fc.load("model.json").predict(panel)["premium"], expected, rtol=1e-6)
    assert_scores_shown(fc.backtest(panel, [model], periods=1, by=by), run(f"backtest {line} --periods 1"))


def assert_scores_shown(backtest, printed):
    """The command may test further models, so only the rows of Python's table of scores are looked for."""
    rows = backtest.summary().split("\n\n")[1].splitlines()
    assert len(rows) > 3 and {" ".join(row.split()) for row in rows} <= {
        " ".join(row.split()) for row in printed.splitlines()
    }


def test_module_and_version():
    environment = {**os.environ, "FASTCRED_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-m", "fastcred", "--version"], capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0 and fc.__version__ in done.stdout


@pytest.mark.parametrize("command", ["price", "fit", "backtest", "simulate", "solve"])
def test_help(command):
    assert command in run("--help") and run(f"{command} -h") == run(f"{command} --help")


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        ("", fc.OptimalSemilinear()),
        ("--model optimal --knots 5 --penalty 0.5 --smoothing", fc.OptimalSemilinear(knots=5, penalty=0.5)),
        (
            "--knots 4 --no-smoothing --target cap:3000",
            fc.OptimalSemilinear(target="cap:3000", knots=4, smoothing=False),
        ),
        ("--knots 500,2000", fc.OptimalSemilinear(knots=[500, 2000])),
        (f"{LINEAR} --method iterative", fc.BuhlmannStraub(method="iterative")),
        ("--model semilinear --functions log1p,cap:auto", fc.Semilinear(functions=["log1p", "cap:auto"])),
        (
            "--model hierarchical --levels region,vehicle --method ohlsson",
            fc.Hierarchical(levels=["region", "vehicle"], method="ohlsson"),
        ),
        (
            "--model hierarchical --levels region --function log1p --formula printed",
            fc.Hierarchical(levels=["region"], function="log1p", formula="printed"),
        ),
        (
            "--model hierarchical --levels region --function log1p --formula projection",
            fc.Hierarchical(levels=["region"], function="log1p"),
        ),
        ("--model crossed --criteria region,vehicle", fc.Crossed(criteria=["region", "vehicle"])),
        (
            "--model iterative --criteria region --criteria vehicle --method buhlmann-gisler",
            fc.Iterative(criteria=["region", "vehicle"]),
        ),
        ("--model hachemeister --form original --at 8", fc.Hachemeister(form="original", at="8")),
        (
            "--model hachemeister --form barycentre --regressors period,wages --at period=7,wages=101",
            fc.Hachemeister(regressors=["period", "wages"], at={"period": 7.0, "wages": 101.0}),
        ),
    ],
)
def test_model_flags(flags, model):
    assert_commands_agree(f"claims.csv {flags}", model, fc.Panel("claims.csv"))


def test_by():
    assert_commands_agree(f"claims.csv {LINEAR} --by region", fc.BuhlmannStraub(), fc.Panel("claims.csv"), by="region")


def test_column_flags(frame):
    frame.rename(columns={"contract": "id", "period": "year", "claims": "paid", "weight": "cars"}).to_csv(
        "named.csv", index=False
    )
    line, names = (
        f"named.csv {LINEAR} --contract region,id --period year --weight cars",
        {"contract": ["region", "id"], "period": "year", "weight": "cars"},
    )
    assert_commands_agree(f"{line} --claims paid", fc.BuhlmannStraub(), fc.Panel("named.csv", claims="paid", **names))
    assert_commands_agree(f"{line} --ratio paid", fc.BuhlmannStraub(), fc.Panel("named.csv", ratio="paid", **names))
    assert_commands_agree(f"claims.csv {LINEAR} --no-weight", fc.BuhlmannStraub(), fc.Panel("claims.csv", weight=False))


def test_counts_and_single_claims(frame):
    single = frame.assign(paid=frame["claims"] / frame["number"]).loc[frame.index.repeat(frame["number"])]
    single[["contract", "period", "paid"]].to_csv("single.csv", index=False)
    panel = fc.Panel("claims.csv", counts="number", single_claims="single.csv", claim_size="paid")
    flags = (
        "--counts number --single-claims single.csv --claim-size paid --model semilinear --functions count,claims:log1p"
    )
    assert_commands_agree(f"claims.csv {flags}", fc.Semilinear(functions=["count", "claims:log1p"]), panel)


def test_file_and_row_flags(frame):
    rows = frame.assign(
        period="01/02/" + (2015 + frame["period"]).astype(str), contract="ař" + frame["contract"].astype(str)
    )
    rows["claims"] = rows["claims"].map(lambda x: f"{x:.2f}".replace(".", ",")).mask(rows.index == 1, "-")
    rows.loc[2, "weight"] = -1
    pd.concat([rows, rows.tail(1)]).to_csv("odd.csv", sep="!", decimal=",", encoding="cp1250", index=False)
    flags = "--delimiter ! --encoding cp1250 --decimal , --dash blank --date-order dmy --period-unit year"
    policy = "--blank-claims zero --repeats sum --bad-weights drop"
    reading = {"delimiter": "!", "encoding": "cp1250", "decimal": ",", "dash": "blank", "date_order": "dmy"}
    panel = fc.Panel("odd.csv", period_unit="year", blank_claims="zero", repeats="sum", bad_weights="drop", **reading)
    assert_commands_agree(f"odd.csv {LINEAR} {flags} {policy}", fc.BuhlmannStraub(), panel)


@pytest.mark.parametrize(
    ("flags", "periods", "mean"),
    [
        ("--dash zero --date-order dmy --period-unit month --decimal .", 2, 625),
        (
            "--dash blank --date-order dmy --decimal , --blank-claims missing --repeats refuse --bad-weights refuse",
            1,
            1.25,
        ),
        ("--dash zero --date-order mdy --period-unit quarter --decimal ,", 1, 1.25),
        ("--dash zero --date-order ymd --period-unit year --decimal ,", 1, 1.25),
    ],
)
def test_other_choices(flags, periods, mean):
    Path("small.csv").write_text("contract;period;claims\na;01/02/03;1,250\na;01/04/03;-\n")
    run(f"fit claims.csv {LINEAR} --no-weight -o model.json")
    assert list(price(f"small.csv --fitted model.json {flags}").loc[0, ["periods", "mean"]]) == [periods, mean]


def test_sheet(frame):
    with pd.ExcelWriter("claims.xlsx") as book:
        frame.head(10).to_excel(book, sheet_name="old", index=False)
        frame.head(100).to_excel(book, sheet_name="new", index=False)
    assert_commands_agree(
        f"claims.xlsx {LINEAR} --sheet new", fc.BuhlmannStraub(), fc.Panel("claims.xlsx", sheet="new")
    )
    assert len(price(f"claims.xlsx {LINEAR} --sheet 1")) == 2


def test_example():
    summary = fc.BuhlmannStraub().fit(fc.Panel(fc.thyrion())).summary()
    assert summary in run(f"fit --example thyrion {LINEAR}") and summary in run(f"price --example thyrion {LINEAR}")
    assert len(price("--example thyrion")) == 1094
    assert CliRunner().invoke(main, ["backtest", "--example", "thyrion"]).exit_code == 1  # it has only two periods


def test_fitted_and_renewals():
    pd.DataFrame({"contract": [3, 999], "weight": [2.0, 3.0]}).to_csv("book.csv", index=False)
    run("fit claims.csv --model hachemeister -o model.json")
    run("price claims.csv --fitted model.json --at 7 --renewals book.csv --output priced.parquet")
    expected = fc.load("model.json").at(7).predict(fc.Panel("claims.csv"), renewals="book.csv")
    assert_allclose(pd.read_parquet("priced.parquet")["amount"], expected["amount"])


def test_backtest_of_several_models():
    expected = fc.backtest(fc.Panel("claims.csv"), [fc.Hachemeister(), fc.Crossed(criteria=["region"])])
    assert_scores_shown(expected, run("backtest claims.csv --model hachemeister --model crossed --criteria region"))


@pytest.mark.parametrize("command", ["price", "fit", "backtest"])
def test_report(command):
    run(f"{command} claims.csv {LINEAR} --report report.html")
    assert "<table" in Path("report.html").read_text(encoding="utf-8")


def test_clusters():
    expected = price(f"claims.csv {LINEAR}")["premium"]
    assert_allclose(price(f"claims.csv {LINEAR} --workers 1").sort_values("contract")["premium"], expected)
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        result = price(f"claims.csv {LINEAR} --scheduler {cluster.scheduler_address}")
    assert_allclose(result.sort_values("contract")["premium"], expected)
    for command in ("fit", "backtest"):
        assert {"--workers", "--scheduler"} <= set(run(f"{command} --help").split())


def test_bad_input_fails():
    result = CliRunner().invoke(main, ["price", "claims.csv", "--claims", "absent"], catch_exceptions=False)
    assert result.exit_code == 1 and "absent" in result.stderr


@pytest.mark.parametrize("portfolio", ["compound", "lognormal", "normal", "poisson-gamma", "poisson-lognormal"])
def test_simulate(portfolio):
    run(f"simulate --portfolio {portfolio} --contracts 20 --periods 3 --weighted --seed 7 --output made.parquet")
    expected = fc.simulate(portfolio, contracts=20, periods=3, weighted=True, seed=7)
    assert_allclose(pd.read_parquet("made.parquet")[list(expected)], expected)
    run("simulate --contracts 20 -o made.csv")
    assert_allclose(pd.read_csv("made.csv")["claims"], fc.simulate(contracts=20)["claims"])


@pytest.mark.parametrize(("flags", "choice"), [("--adjust", {}), ("--k0 3 --beta 2.9", {"k0": 3, "beta": 2.9})])
def test_solve(flags, choice):
    np.savetxt("pairs.csv", THYRION_COUNTS, fmt="%d", delimiter=",")
    assert run(f"solve pairs.csv --periods 1-3,20 {flags} -o solved.csv")
    solved = pd.read_csv("solved.csv").set_index("periods")
    solution = fc.solve(fc.JointTable.from_counts(THYRION_COUNTS).adjusted(**choice), periods=20)
    assert list(solved.index) == [1, 2, 3, 20]
    assert_allclose(solved.loc[20, [f"f({claim})" for claim in range(6)]], solution(range(6)), rtol=1e-6)
    assert_allclose(
        solved.loc[20, ["optimal_error", "linear_error", "linear_credibility"]],
        [solution.mean_square_error, solution.linear_mean_square_error, solution.linear_credibility],
    )


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("6,5!1\n1!2\n", "--no-labels --values 0,7 --delimiter ! --decimal ,"),
        ("0,0,7\n0,6.5,1\n7,1,2\n", "--labels --decimal ."),
    ],
)
def test_solve_reading(text, flags):
    Path("pairs.csv").write_text(text)
    run(f"solve pairs.csv {flags} --output solved.parquet")
    solutions = fc.solve(fc.JointTable([[6.5, 1], [1, 2]], [0, 7]), periods=range(1, 11))
    assert_allclose(pd.read_parquet("solved.parquet")["f(7)"], [solution(7) for solution in solutions.values()])
