"""A fit knows its data: the scale, the columns and the model."""

import warnings
from dataclasses import dataclass

import dask
import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import fastcred as fc
from fastcred.cli import main
from fastcred.models import registry
from tests.contract.cases import every_case
from tests.contract.results import fit_of

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")


def doubts(action):
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        action()
    return " ".join(str(each.message) for each in told if "was fitted to" in str(each.message))


def doubts_on(fit, rows):
    return doubts(lambda: fit.predict(fc.Panel(rows)))


@pytest.fixture(scope="module", params=["compound", "poisson-gamma", "lognormal", "motor"])
def book(request):
    rows = fc.simulate(request.param, contracts=4000, weighted=True, seed=3)
    return rows, fc.BuhlmannStraub().fit(fc.Panel(rows))


def test_no_selection_from_the_book_is_doubted(book):
    rows, fit = book
    sums = rows.groupby("contract")[["claims", "weight", "true_premium"]].sum().eval("mean = claims / weight")
    batches = [rows[rows["claims"] > 0], rows[rows["claims"] == 0], rows.assign(claims=rows["claims"] * 1.8)]
    for column in sums:
        for count in (1, 40, 2000):
            for chosen in (sums.nlargest(count, column), sums.nsmallest(count, column)):
                batch = rows[rows["contract"].isin(chosen.index)]
                batches += [batch, batch[batch["period"] == 5]]
    assert [doubts_on(fit, batch) for batch in batches] == [""] * len(batches)


@pytest.mark.parametrize(
    ("contracts", "column", "factor", "message"),
    [
        (4000, "claims", 100, "mean is about 100 times"),
        (200, "claims", 100, "mean is about"),
        (200, "claims", 0.001, "mean is about 1/"),
        (4000, "claims", 3, "mean is about 3 times"),
        (4000, "claims", -1, "opposite sign"),
        (200, "weight", 12, "typical weight is about 1"),
        (200, "weight", 1 / 365, "typical weight is about 1/3"),
    ],
)
def test_another_unit_is_doubted(book, contracts, column, factor, message):
    rows, fit = book
    batch = rows[rows["contract"] <= contracts]
    assert message in doubts_on(fit, batch.assign(**{column: batch[column] * factor}))


def test_another_frequency_of_the_same_claims_is_doubted():
    def counts(contracts, frequency):
        random = np.random.default_rng(contracts)
        claims = random.poisson(np.repeat(random.gamma(2, frequency / 2, contracts), 5))
        return pd.DataFrame(
            {"contract": np.arange(len(claims)) // 5, "period": np.arange(len(claims)) % 5, "claims": claims}
        )

    fit = fc.BuhlmannStraub().fit(fc.Panel(counts(6000, 0.1)))
    assert doubts_on(fit, counts(20_000, 0.1)) == ""
    assert "mean is about" in doubts_on(fit, counts(3000, 0.4))
    assert "mean is about 1/" in doubts_on(fit, counts(9000, 0.03))


def test_a_capped_target_does_not_make_its_own_book_strange():
    rows = fc.simulate(contracts=1000)
    fit = fc.OptimalSemilinear(target="cap:50", knots=3).fit(fc.Panel(rows))
    assert fit.portfolio.mean < rows["claims"].mean() / 4 and doubts_on(fit, rows) == ""


def test_under_dask_the_doubt_comes_with_the_work(tmp_path):
    rows = fc.simulate(contracts=1000)
    fc.BuhlmannStraub().fit(fc.Panel(dask.dataframe.from_pandas(rows, npartitions=3))).save(tmp_path / "fit.json")
    fit = fc.load(tmp_path / "fit.json")
    cents = fc.Panel(dask.dataframe.from_pandas(rows.assign(claims=rows["claims"] * 100), npartitions=2))
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("predict computed")):
        lazy = fit.predict(cents)
    assert "In one partition, the panel's mean is about" in doubts(lazy.compute)
    assert "mean is about 100 times" in doubts(lambda: fit.write(cents, tmp_path / "out.parquet"))
    assert doubts_on(fit, rows) == ""


@every_case
def test_a_file_gives_back_the_model(case, tmp_path):
    fit = fit_of(case, "region" if case.label == "weighted" else None)
    fit.save(tmp_path / "fit.json")
    assert fc.load(tmp_path / "fit.json")._model == fit._model is not None


def test_levels_of_an_index_and_a_date_come_back(tmp_path):
    rows = fc.simulate("normal", contracts=50, periods=3)
    fit = fc.BuhlmannStraub().fit(fc.Panel(rows), index={1: 1, 2: 1.1, 3: 1.3, 4: 1.4})
    fit.save(tmp_path / "fit.json")
    assert fc.load(tmp_path / "fit.json")._model == fit._model
    panel = fc.Panel(rows.assign(period=pd.PeriodIndex.from_ordinals(rows["period"] + 200, freq="Q")))
    fit = fc.Hachemeister(at=pd.Period("2022Q1")).fit(panel)
    fit.save(tmp_path / "fit.json")
    again = fc.load(tmp_path / "fit.json")._model.fit(panel)
    assert_allclose(again.predict(panel)["premium"], fit.predict(panel)["premium"])


@dataclass(frozen=True, kw_only=True)
class Hooked(fc.BuhlmannStraub):
    hook: object = None


def test_a_function_in_the_settings_alone_does_not_stop_saving(tmp_path, monkeypatch):
    monkeypatch.setitem(registry._MODELS, "hooked", Hooked)
    panel = fc.Panel(fc.thyrion())
    fit = Hooked(hook=print).fit(panel)
    fit.save(tmp_path / "fit.json")
    loaded = fc.load(tmp_path / "fit.json")
    assert loaded._model is None and loaded.predict(panel).equals(fit.predict(panel))


ROWS = fc.simulate(contracts=200, weighted=True).drop(columns="true_premium")
NAMED = ROWS.set_axis(["Policy No", "year", "paid", "exposure"], axis=1)
FLAGS = "--contract 'Policy No' --period year --claims paid --weight exposure"


def run(line):
    result = CliRunner().invoke(main, line, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def price(line):
    run(f"price {line} --fitted fit.json -o out.csv")
    return pd.read_csv("out.csv").sort_values(["weight", "premium"])[["weight", "mean", "premium"]]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_command_needs_no_column_flags_and_given_ones_win(folder):
    NAMED.assign(half=NAMED["paid"] / 2, rate=NAMED["paid"] / NAMED["exposure"], claims=0).to_csv("a.csv", index=False)
    ROWS.to_csv("usual.csv", index=False, sep=";")
    run(f"fit a.csv {FLAGS} --model buhlmann-straub -o fit.json")
    expected = price(f"a.csv {FLAGS}")
    for line in ("a.csv", "a.csv --ratio rate", "usual.csv", "'a*.csv'"):
        assert_allclose(price(line), expected)
    assert_allclose(price("a.csv --claims half")["mean"].sum(), expected["mean"].sum() / 2)
    assert set(price("a.csv --no-weight")["weight"]) == {5}
    assert FLAGS.split(" --period")[0] in run("price a.csv --fitted fit.json").stderr
    NAMED.drop(columns="paid").to_csv("b.csv", index=False)
    refused = CliRunner().invoke(main, "price b.csv --fitted fit.json")
    assert refused.exit_code == 1 and "no column 'paid'" in refused.output


def test_the_rules_for_rows_are_kept(folder):
    ROWS.assign(claims=ROWS["claims"].replace(0, np.nan)).to_csv("a.csv", index=False)
    run("fit a.csv --no-weight --blank-claims zero --model buhlmann-straub -o fit.json")
    assert set(price("a.csv")["weight"]) == {5}
    assert price("a.csv --blank-claims missing")["weight"].min() < 5


def test_policies_are_read_as_they_were(folder):
    random = np.random.default_rng(0)
    pd.DataFrame({"id": range(100), "from": "2020-03-01", "to": "2025-02-28"}).to_csv("p.csv", index=False)
    days = np.datetime64("2020-03-01") + random.integers(0, 1500, 400)
    pd.DataFrame({"id": random.integers(0, 100, 400) // 2, "on": days, "paid": 1 + np.arange(400)}).to_csv(
        "c.csv", index=False
    )
    flags = "--contract id --start from --end to --claim-date on --claim-size paid --year-start 3 --as-of 2024-02-29"
    run(f"fit p.csv --single-claims c.csv {flags} --model buhlmann-straub -o fit.json")
    found = price("p.csv --single-claims c.csv")
    assert_allclose(found, price(f"p.csv --single-claims c.csv {flags}"))
    assert set(found["weight"]) == {4}
    assert set(price("p.csv --single-claims c.csv --as-of 2023-02-28")["weight"]) == {3}
    ROWS.to_csv("usual.csv", index=False)
    assert len(price("usual.csv")) == 200
