"""Rating tables beyond the contract suite's cases: saved fits, odd data, the sheets for a reader, and the file."""

from dataclasses import dataclass

import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

import fastcred as fc
from fastcred.cli import main
from fastcred.extension import Fit
from tests.contract.cases import FRAME, claims_of
from tests.contract.rating_engine import BeyondTheTables, Engine, histories, read_workbook
from tests.models.claim_portfolios import on_single_claims
from tests.portfolios import by_contract, draw, long_frame
from tests.saved_models import CASES, FOLDER

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")


@pytest.fixture
def check(tmp_path):
    """Assert that a fit's workbook gives the premiums of a frame's first contracts, and return its sheets."""

    def check(fit, frame, claims=None, contracts=8, facts=None, **reading):
        frame = frame[frame["contract"].isin(frame["contract"].unique()[:contracts])]
        if claims is not None:
            reading["single_claims"] = claims = claims[claims["contract"].isin(frame["contract"])]
        expected = by_contract(fit.predict(fc.Panel(frame, **reading)))
        fit.rating_tables(tmp_path / "manual.xlsx")
        sheets = read_workbook(tmp_path / "manual.xlsx")
        found = histories(frame, claims, weighted=reading.get("weight", True), counts=reading.get("counts"))
        engine = Engine(sheets)
        rebuilt = [engine.premium(found[each], **(facts(found[each]) if facts else {})) for each in expected.index]
        assert rebuilt == pytest.approx(expected.tolist(), rel=1e-8)
        return sheets

    return check


def with_counts(contracts=3000):
    """Equal weights, and sizes with so heavy a tail that the counts say more than the amounts."""
    random = np.random.default_rng(0)
    frame = long_frame(np.zeros((contracts, 5)))
    frame["number"] = random.poisson(random.gamma(1.5, 0.5, contracts)[frame["contract"]])
    claims = frame.loc[frame.index.repeat(frame["number"]), ["contract", "period"]]
    claims["size"] = random.lognormal(6, 1.5, len(claims))
    return frame.assign(claims=claims["size"].groupby(level=0).sum()).fillna(0.0), claims


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*/*.json")), ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_saved_fits_of_every_format(path, check):
    if path.stem == "solved":
        with pytest.raises(fc.DataError, match="A solution has no rating tables"):
            fc.load(path).rating_tables()
        return
    reading = dict(CASES[path.stem][1])
    claims = pd.read_csv(FOLDER / "claims.csv") if reading.pop("single_claims", False) else None
    years = pd.read_csv(FOLDER / "years.csv")
    check(fc.load(path), years, claims, facts=lambda periods: {"as_fitted": len(periods) == 5}, **reading)


@pytest.mark.parametrize(
    ("given", "sheet"), [("amounts", "Curve"), ("counts", "Count curve"), ("claims", "Claim curve")]
)
def test_curves_beyond_their_knots_and_at_other_weights(given, sheet, check):
    frame, claims = with_counts()
    reading = {"counts": "number"} if given == "counts" else {}
    fit = fc.OptimalSemilinear().fit(fc.Panel(frame, single_claims=claims if given == "claims" else None, **reading))
    fit = on_single_claims(fit) if given == "claims" else fit
    odd = frame[:30].assign(weight=np.repeat([1, 0.1, 0.7, 1.3, 2.9, 1], 5))
    odd.loc[[0, 26], ["number", "claims"]] = [[40, 1e8], [2, 0.01]]
    odd.loc[odd["number"] == 0, "claims"] = 0.0
    assert sheet in check(fit, odd, claims_of(odd) if given == "claims" else None, **reading)


def test_a_history_longer_than_the_curves_is_refused_by_a_step():
    fit = fc.OptimalSemilinear().fit(fc.Panel(with_counts()[0]))
    engine, found = Engine(fit.rating_tables()), histories(long_frame(np.zeros((1, 41))))[0]
    assert engine.premium(found[:40]) == pytest.approx(40 * fit.f(0, 40), rel=1e-8)
    with pytest.raises(BeyondTheTables, match="price it with the fit"):
        engine.premium(found)


@pytest.mark.parametrize("model", [fc.OptimalSemilinear(), fc.Evolutionary()], ids=["optimal", "evolutionary"])
def test_contracts_far_larger_than_those_fitted(model, check):
    scale = 10.0 ** (FRAME["contract"] % 8 - 1)
    check(model.fit(fc.Panel(FRAME)), FRAME.assign(weight=FRAME["weight"] * scale, claims=FRAME["claims"] * scale))


@pytest.mark.parametrize("function", ["log1p", "excess:300", "layer:900xs200", "large:500", "power:0.5", "indicator"])
def test_every_built_in_function(function, check):
    fit = fc.Semilinear(functions=[function, f"claims:{function}", "count:cap:2"])
    check(fit.fit(fc.Panel(FRAME, single_claims=claims_of(FRAME))), FRAME, claims_of(FRAME))


@pytest.mark.parametrize("model", [fc.Evolutionary(), fc.Hachemeister()], ids=["evolutionary", "hachemeister"])
@pytest.mark.parametrize("when", ["2019Q1", "2020Q4"])
def test_quarters_priced_at_another_period(model, when, check):
    frame = FRAME.assign(period=[f"{2018 + (p - 2015) // 4}Q{(p - 2015) % 4 + 1}" for p in FRAME["period"]])
    sheets = check(model.fit(fc.Panel(frame), index=0.02, trend=0.05).at(when), frame)
    assert f"price period {when}" in " ".join(sheets["Steps"]["in words"])


def test_the_classical_regression_formula_is_for_complete_histories(check):
    claims, weights, _ = draw("weighted compound", 200, 0)
    frame = long_frame(claims + 300 * weights * np.arange(5) * (np.arange(200) % 7)[:, None], weights)
    sheets = check(fc.Hachemeister().fit(fc.Panel(frame)), frame.drop(index=[0, 7, 8]))
    assert {"complete", "classical"} <= set(sheets["Steps"]["result"])


def test_criteria_that_coincide_or_hold_one_contract(check):
    frame = FRAME.assign(same=FRAME["town"], own=FRAME["contract"].astype(str))
    for criteria in (["town", "same", "region"], ["own", "trade"]):
        check(fc.Iterative(criteria=criteria).fit(fc.Panel(frame)), frame)


def test_users_text_stays_text(check, tmp_path):
    labels = ["=1+1", "007", "", "<r>x</r>", "http://a.example", "Whole portfolio"]
    name = '=a[1]/"b": a name too long for any sheet'
    frame = FRAME.assign(**{name: [labels[each % 6] for each in FRAME["contract"]], "sector": FRAME["region"]})
    frame["=by"] = frame[name].replace("", "none")
    fit = fc.Crossed(criteria=["trade", "sector"]).fit(fc.Panel(frame), factors=[name], by="=by")
    sheets = check(fit, frame)
    (factor,) = (sheet for title, sheet in sheets.items() if title.startswith("Factor 1"))
    assert sorted(factor.iloc[:, 0]) == sorted(labels)
    cells = [cell for sheet in openpyxl.load_workbook(tmp_path / "manual.xlsx") for row in sheet for cell in row]
    assert {cell.data_type for cell in cells} == {"n", "s"}
    assert not any(cell.hyperlink for cell in cells)


def test_the_frames_are_the_workbooks_sheets(check):
    fit = fc.Evolutionary().fit(fc.Panel(FRAME), factors=["trade", "size"], by="region")
    frames, sheets = fit.rating_tables(), check(fit, FRAME)
    assert list(frames) == list(sheets) == frames["Contents"]["sheet"].tolist()
    for name, frame in frames.items():
        assert frame.astype(object).fillna("").to_dict("list") == sheets[name].to_dict("list")
    assert frames["Tariff"].set_index("constant")["value"]["base_rate"] == pytest.approx(fit.base_rate)


def test_premiums_by_history_are_those_of_such_contracts():
    counts = long_frame(draw("poisson-lognormal", 5000, 0)[0])
    latest_last = long_frame(np.array([[0.0, 0, 0], [0, 0, 1], [0, 1, 1], [0, 0, 2]])).eval("period = period + 2")
    for model in (fc.OptimalSemilinear(), fc.BuhlmannStraub(), fc.LimitedFluctuation(standard=9), fc.Evolutionary()):
        fit = model.fit(fc.Panel(counts), index=False)
        table = fit.rating_tables()["Premium by history"].set_index("periods")
        shown = table.loc[3, ["no claim", "claims 1", "claims 1, 1", "claims 2"]]
        assert shown.tolist() == pytest.approx(fit.predict(fc.Panel(latest_last))["premium"].tolist())
        assert np.isnan(table.loc[1, "claims 1, 1"])
    assert "Premium by history" not in fc.BuhlmannStraub().fit(fc.Panel(FRAME)).rating_tables()


def test_the_sheets_for_a_reader_agree_with_the_fit():
    linear = fc.BuhlmannStraub(collective_mean=5, within_variance=8, between_variance=2).fit(fc.Panel(FRAME))
    weight, credibility = linear.rating_tables()["Credibility by weight"].to_numpy().T
    assert credibility == pytest.approx(weight / (weight + 4))
    optimal = fc.OptimalSemilinear().fit(fc.Panel(with_counts()[0]))
    curve = optimal.rating_tables()["Function f"]
    assert curve["Fitted f"].tolist() == pytest.approx(optimal.f(curve["ratio"]))
    aged = fc.Evolutionary().fit(fc.Panel(FRAME))
    assert aged.rating_tables()["Weights by age"]["history of 4"].dropna().tolist() == pytest.approx(
        aged.age_weights(4)
    )


def test_a_python_function_is_refused_only_where_the_steps_need_it(check, tmp_path):
    check(fc.Semilinear(functions=["cap:900"], target=np.sqrt).fit(fc.Panel(FRAME)), FRAME)
    earlier = (tmp_path / "manual.xlsx").read_bytes()
    for model in (fc.Semilinear(functions=[np.sqrt]), fc.OptimalSemilinear(target=np.sqrt)):
        with pytest.raises(fc.DataError, match=r"'sqrt', a Python function.*built-in"):
            model.fit(fc.Panel(FRAME)).rating_tables(tmp_path / "manual.xlsx")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [earlier]


def test_a_failure_in_writing_leaves_the_earlier_file(tmp_path):
    (tmp_path / "manual.xlsx").write_text("earlier")
    fit = fc.Crossed(criteria=["town", "trade"]).fit(fc.Panel(FRAME.replace("T1", "T" * 40_000)))
    with pytest.raises(fc.DataError, match="40,000 characters"):
        fit.rating_tables(tmp_path / "manual.xlsx")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_an_outside_model_with_no_tables_says_so():
    @dataclass(frozen=True, eq=False, repr=False, kw_only=True)
    class Bare(Fit):
        title = "Bare experience"
        _facts = _pricer = _contributions = None

    with pytest.raises(fc.DataError, match="Bare experience offers no rating tables"):
        Bare(portfolio=fc.BuhlmannStraub().fit(fc.Panel(FRAME)).portfolio).rating_tables()


def test_the_command_writes_the_workbook_and_checks_its_path_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_excel("book.xlsx", index=False)
    for path in ("manual.csv", "book.xlsx", "nowhere/manual.xlsx"):
        result = CliRunner().invoke(main, ["fit", "book.xlsx", "-o", "model.json", "--tables", path])
        assert result.exit_code == 1 and path in result.output
        assert [each.name for each in tmp_path.iterdir()] == ["book.xlsx"]
    result = CliRunner().invoke(main, ["fit", "book.xlsx", "-o", "model.json", "--tables", "manual.xlsx"])
    assert result.exit_code == 0 and "Rating tables written to manual.xlsx" in result.output
    expected = by_contract(fc.load("model.json").predict(fc.Panel(FRAME)))[7]
    assert Engine(read_workbook("manual.xlsx")).premium(histories(FRAME)[7]) == pytest.approx(expected, rel=1e-8)
