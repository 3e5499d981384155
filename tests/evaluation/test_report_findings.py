"""What the report says, against the same figures worked out with pandas."""

import re

import click
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import fastcred as fc
from fastcred.cli import main
from fastcred.cli.steps import StepsCommand
from fastcred.support.wording import figure, for_reading, reread
from tests.evaluation.test_report import Page, no_pictures, report  # noqa: F401

pytestmark = [
    pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.usefixtures("no_pictures"),
]
MOTOR = fc.simulate("motor", contracts=1500)


def number(text):
    return float(text.replace(",", "").rstrip("%"))


def opening(page):
    return page.text[page.text.index("Made on") :].split("PremiumsNext")[0]


def bands(page):
    """The tables of actual over expected, as weight, actual and expected by band."""
    tables = [table[1:] for table in page.tables if table[0][-1] == "±"]
    return [{row[0].rstrip(" *"): [number(cell) for cell in row[1:4]] for row in table} for table in tables]


def assert_bands(shown, rows, key):
    sums = rows.groupby(key)[["weight", "claims", "expected"]].sum()
    assert set(shown) == set(map(str, sums.index))
    for label, (weight, claims, expected) in sums.iterrows():
        np.testing.assert_allclose(shown[str(label)], [weight, claims / weight, expected / weight], rtol=5e-4)


def test_actual_over_expected_is_that_of_fits_to_earlier_periods(tmp_path):
    frame = MOTOR.assign(weight=1.0 + MOTOR["contract"] % 3)
    panel, options, held = fc.Panel(frame), {"factors": ["usage", "age"], "trend": 0.04}, []
    for period in (3, 4, 5):
        past, now = fc.Panel(frame[frame["period"] < period]), frame[frame["period"] == period]
        priced = fc.BuhlmannStraub().fit(past, **options).predict(past, renewals=now.drop(columns="claims"))
        held.append(now.assign(expected=priced["amount"].to_numpy()))
    held, page = pd.concat(held), report(fc.BuhlmannStraub().fit(panel, **options), panel, tmp_path)
    usage, age, period, size = bands(page)
    assert "Out of sample." in page.text and len(age) == 8 and len(size) == 3
    assert_bands(usage, held, "usage")
    assert_bands(period, held, "period")
    edges = [0, *(int(name.split()[-1]) for name in age)]
    assert_bands(age, held, pd.cut(held["age"], edges, labels=list(age)).astype(str).to_numpy())


def test_with_no_backtest_it_is_in_sample_and_light_labels_are_pooled(tmp_path):
    frame = MOTOR[MOTOR["period"] <= 2].assign(weight=1.0)
    frame = frame.assign(town=[f"t{int(np.sqrt(contract))}" for contract in frame["contract"] % 400])
    panel = fc.Panel(frame)
    fit = fc.BuhlmannStraub().fit(panel, factors=["town"], index={1: 100, 2: 110, 3: 121})
    premiums = fit.predict(panel).set_index("contract")["premium"]
    frame = frame.assign(expected=frame["contract"].map(premiums) / 1.1 ** (3 - frame["period"]))
    page = report(fit, panel, tmp_path)
    town, period = bands(page)
    assert "In sample." in page.text and "This model is untested" in opening(page)
    assert_bands(period, frame, "period")
    heaviest = frame["town"].value_counts().index[:11]
    assert_bands(town, frame, frame["town"].where(frame["town"].isin(heaviest), "(9 others)").to_numpy())


def test_the_opening_has_the_gain_the_premiums_and_the_terms(tmp_path):
    panel, book = fc.Panel(MOTOR), MOTOR[MOTOR["period"] == 5].assign(now=600.0)
    fit = fc.OptimalSemilinear().fit(panel, factors=["usage"])
    result, terms = fc.backtest(panel, factors=["usage"]), fc.Terms(current="now", max_rise=0.2)
    page = report(fit, panel, tmp_path, backtest=result, renewals=book, terms=terms)
    scores, base = result.scores.loc["optimal"], result.scores.loc["buhlmann-straub", "deviance"]
    reach = stats.t.ppf(0.975, 1499) * scores["deviance_standard_error"]
    said = re.findall(r"([\d.]+)% (less|more)", opening(page))[:3]
    said = sorted(float(size) * (-1 if way == "less" else 1) for size, way in said)
    np.testing.assert_allclose(said, 100 * (scores["deviance_difference"] + np.r_[-reach, 0, reach]) / base, 0.05)
    priced = fit.predict(panel, renewals=book, terms=terms)
    shown = [number(row[1]) for row in page.tables[0][1:]]
    levels = [0, 0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 1]
    np.testing.assert_allclose(shown, np.quantile(priced["premium"], levels, method="averaged_inverted_cdf"), 5e-4)
    assert number(page.tables[1][-1][4]) == float(f"{priced['charged'].sum():.4g}")
    assert f"holds back {(priced['premium'] > 720).sum()} contracts" in opening(page)
    assert "OptimalSemilinear().fit(panel, factors=['usage']) and Terms(current='now', max_rise=0.2)" in page.text
    cells = " ".join(cell for table in page.tables for row in table for cell in row)
    assert max(len(re.sub(r"\D", "", each).strip("0")) for each in re.findall(r"\d[\d,.]*", cells)) == 4


def test_a_fault_needs_a_look_unless_the_fit_has_its_remedy(tmp_path):
    frame = fc.simulate("compound", contracts=3000, periods=4)
    panel = fc.Panel(frame.assign(claims=frame["claims"] * 1.4 ** frame["period"]))
    plain, indexed, trending = (
        opening(report(fc.BuhlmannStraub().fit(panel, **options), panel, tmp_path))
        for options in ({}, {"index": "estimate"}, {"index": 0.4})
    )
    assert "steady mean failed" in plain and "of those expected" in plain and "Another model did better" in plain
    assert "steady mean failed" not in indexed + trending
    assert "give a trend" in indexed and "give a trend" not in trending


def test_zero_credibility_never_stands_beside_premiums_that_vary(tmp_path):
    frame = pd.DataFrame([(c, p, (c + p) % 2, "ab"[c % 2]) for c in range(200) for p in range(4)])
    frame.columns = ["contract", "period", "claims", "class"]
    frame["claims"] *= np.where(frame["class"] == "a", 1, 3)
    panel = fc.Panel(frame)
    fit = fc.BuhlmannStraub().fit(panel, factors=["class"])
    assert re.search(r"Credibility.* 0\.0%", fit.summary())
    page = report(fit, panel, tmp_path)
    assert "Premiums run from" in page.text and not re.search(r"Credibility[a-z ]*0\.0%", page.text)


def test_two_contracts_are_too_few_to_judge(tmp_path):
    frame = pd.DataFrame({"contract": [*"PPPPQQQ"], "period": [1, 2, 3, 4, 2, 3, 4], "claims": [1, 3, 2, 4, 0, 1, 1]})
    panel = fc.Panel(frame)
    page = report(fc.OptimalSemilinear().fit(panel), panel, tmp_path)
    assert "Too few contracts to judge" in page.text and "interval" not in opening(page)
    assert [row[0] for row in page.tables[0][1:]] == ["Lowest", "Median", "Highest"]


def test_the_command_is_told_without_folders_or_secrets(tmp_path, monkeypatch):
    frame = MOTOR[MOTOR["contract"] < 60].rename(columns={"claims": "paid/year"})
    frame.to_csv(tmp_path / "claims.csv", index=False)
    frame[frame["period"] == 5].assign(now=500).to_csv(tmp_path / "book.csv", index=False)
    line = ["price", "--claims=paid/year", f"{tmp_path}/claims.csv", f"--renewals={tmp_path}/book.csv", "--rebalance"]
    line += ["--current", "now", "--max-rise", "25%", "--storage-option=key=hunter2", f"-o{tmp_path}/out.csv"]
    line += ["--report", f"{tmp_path}/a.html"]
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1700000000")
    assert CliRunner().invoke(main, line, catch_exceptions=False).exit_code == 0
    written = (tmp_path / "a.html").read_text("utf-8")
    assert (
        f"Made on 2023-11-14 with fastcred {fc.__version__}, by fastcred price claims.csv --claims paid/year "
        "--renewals book.csv --rebalance --current now --max-rise 25% --storage-option key=... -o out.csv "
        "--report a.html"
    ) in Page(written).text
    assert "At the largest rise, 25%" in written and "hunter2" not in written and tmp_path.name not in written
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "today")
    refused = CliRunner().invoke(main, line)
    assert refused.exit_code == 1 and "whole seconds since 1970" in refused.stderr


def test_figures_for_reading():
    values = [0.123456, 605.96, 1234.56, 123456.7, 12345, 0.25, 1.23456e-9, -8.58573, float("inf")]
    with for_reading():
        assert " ".join(map(figure, values)) == "0.1235 606.0 1,235 123,500 12,345 0.25 1.235e-09 -8.586 inf"
        assert reread("Sector 1.23456 is negative (-8.58573).") == "Sector 1.23456 is negative (-8.586)."
    assert figure(0.123456) == "0.123456"


@pytest.mark.parametrize("name", ["price", "fit", "backtest"])
def test_help_lists_every_option_once_by_step(name, monkeypatch):
    command = main.commands[name]
    assert isinstance(command, StepsCommand)
    monkeypatch.setattr(command, "own_params", [*command.own_params, click.Option(["--added-later"])])
    result = CliRunner().invoke(main, [name, "--help"])
    assert result.exit_code == 0, result.output
    text = result.stdout
    steps = dict(re.findall(r"^(\S.*):\n((?:  .*\n)+)", text, re.MULTILINE))
    for option in command.params[1:]:
        assert len(re.findall(rf"^  (?:-., )?{option.opts[-1]}\s", "".join(steps.values()), re.MULTILINE)) == 1
    assert "--knots" in steps["Settings of single models"] and "--added-later" in steps["Other options"]
    assert "--start and --end" in " ".join(text.split())
