import warnings

import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import fastcred as fc
from fastcred.cli import main
from fastcred.panel.cluster import lazy
from fastcred.panel.engine.rebalancing import find_factor
from fastcred.panel.engine.terms import Book

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
#: With no variance within contracts, a premium is the contract's own ratio, and that of new business is 100.
ROWS = pd.DataFrame({"contract": [1, 2, 3, 4], "period": 1, "ratio": [50.0, 100, 120, 200], "weight": 1.0})
BOOK = pd.DataFrame({"contract": [1, 2, 3, 4, 5], "weight": [1.0, 2, 1, 1, 1], "now": [100, 100, 100, 100, np.nan]})
LIMITS = {"current": "now", "max_rise": 0.25, "max_fall": 0.1}
PANEL = fc.Panel(ROWS)
FIT = fc.BuhlmannStraub(collective_mean=100, within_variance=0, between_variance=1).fit(PANEL)


def charge(book=BOOK, **terms):
    return FIT.predict(PANEL, renewals=book, terms=fc.Terms(**terms))


def test_limits_and_impact_by_hand():
    result = charge(**LIMITS)
    assert_allclose(result["charged"], [90, 100, 120, 125, 100])
    assert_allclose(result["change"], [-0.1, 0, 0.2, 0.25, np.nan], atol=1e-12)
    impact = FIT.impact(PANEL, renewals=BOOK, terms=fc.Terms(**LIMITS))
    assert_allclose([impact.technical, impact.charged, impact.shortfall], [670, 635, 35])
    assert impact.at_limits == {"max_rise": 1, "max_fall": 1}
    bands = impact.bands.query("contracts > 0")
    assert list(bands.index) == ["Fall of 5% to 10%", "No change", "Rise of 15% to 25%", "New"]
    assert_allclose(bands, [[1, 100, 50, 90], [1, 200, 200, 200], [2, 200, 320, 245], [1, 0, 100, 100]])


def test_rebalancing_by_hand():
    """Contracts 3 and 4 end at 125 and contract 1 at 90, which leaves 330 for a weight of 3."""
    assert_allclose(charge(**LIMITS, rebalance=True)["charged"], [90, 110, 125, 125, 110], rtol=1e-13)


@pytest.mark.parametrize("seed", range(40))
def test_rebalancing_agrees_with_bisection(seed):
    random = np.random.default_rng(seed)
    size, unit = random.choice([1, 3, 30, 20_000]), 10.0 ** random.integers(-6, 9)
    premium = (
        random.lognormal(0, 1, size).round(random.choice([0, 9])) * unit * random.choice([1, -1], size, p=[0.97, 0.03])
    )
    current = np.where(random.random(size) < random.choice([0, 0.1]), np.nan, random.lognormal(0.2, 0.7, size) * unit)
    weight = random.integers(0, 4, size) * 0.7
    rise, fall, floor, ceiling = (
        random.choice([0, 0.3, 2]),
        random.choice([0, 0.2, 1]),
        unit * random.choice([0, 0.9]),
        9 * unit,
    )
    terms = fc.Terms("now", rise, fall, floor, ceiling, 0.1, True)

    def rates(factor):
        wanted = 1.1 * premium * np.where(premium > 0, factor, 1)
        return np.where(np.isnan(current), wanted, wanted.clip(current * (1 - fall), current * (1 + rise))).clip(
            floor, ceiling
        )

    low, high = 0.0, 1e6
    for _ in range(90):
        middle = (low + high) / 2
        low, high = (middle, high) if rates(middle) @ weight < 1.1 * premium @ weight else (low, middle)
    parts = [
        Book.of(terms, {"premium": premium[part], "next_weight": weight[part]}, current[part])
        for part in (slice(size // 3), slice(size // 3, None))
    ]
    passes = []
    factor = find_factor(lambda step: passes.append(step) or step(parts[0]).merge(step(parts[1])))
    charged = np.concatenate([part.charged(factor) for part in parts])
    assert_allclose(charged[weight > 0], rates(high)[weight > 0], rtol=1e-9, atol=1e-12 * unit)
    assert len(passes) <= 3


@pytest.mark.parametrize(
    ("book", "terms", "message", "charged"),
    [
        (BOOK[:4], LIMITS | {"rebalance": True, "loading": 0.5}, "shortfall of 230", [125] * 4),
        (BOOK[:4], LIMITS | {"rebalance": True, "loading": -0.5}, "surplus of 165", [90] * 4),
        (BOOK, LIMITS | {"floor": 130}, "overrules the limit on change for 4 contracts", [130] * 5),
        (BOOK, LIMITS | {"ceiling": 80}, "overrules the limit on change for 4 contracts", [80] * 5),
        (BOOK.assign(now=[0, None, 100, 100, 0]), LIMITS, "blank or 0 for 2 contracts", [50, 100, 120, 125, 100]),
        (BOOK.assign(now=1000), {"current": "now"}, "rate per unit of weight", [50, 100, 120, 200, 100]),
        (BOOK, LIMITS | {"max_rise": 0, "rebalance": True}, "multiplies premiums by 1.8", [90, 100, 100, 100, 180]),
    ],
)
def test_awkward_books_are_charged_with_a_warning(book, terms, message, charged):
    with pytest.warns(fc.FastcredWarning, match=message):
        assert_allclose(charge(book, **terms)["charged"], charged)


@pytest.mark.parametrize(
    ("book", "terms", "message"),
    [
        (BOOK.assign(now=[1, 1, -1, 1, 1]), LIMITS, "'now' of the renewals, is negative.*row 2"),
        (BOOK, {"current": "nwo"}, "no column 'nwo'"),
        (BOOK, {"current": "weight"}, "id or weight"),
        (None, LIMITS, "--renewals"),
        (BOOK, {"max_rise": 0.1}, "needs today's rates"),
        (BOOK, LIMITS | {"max_fall": 15}, "from 0 to 1"),
        (BOOK, LIMITS | {"max_fall": -0.15}, "from 0 to 1"),
        (BOOK, {"loading": float("nan")}, "loading"),
        (BOOK, {"floor": 2, "ceiling": 1}, "above the ceiling"),
    ],
)
def test_bad_terms_are_refused(book, terms, message):
    with pytest.raises(fc.DataError, match=message):
        charge(book, **terms)


@pytest.mark.parametrize("level", [0, 1, 90, True, "90%", float("nan")])
def test_an_interval_lies_between_0_and_1(level):
    with pytest.raises(fc.DataError, match="between 0 and 1"):
        FIT.predict(PANEL, interval=level)


def test_an_earlier_result_gives_rates_and_weights(tmp_path):
    FIT.write(PANEL, tmp_path / "last.csv", renewals=BOOK, terms=fc.Terms(**LIMITS))
    assert (tmp_path / "last.csv").read_text().splitlines()[-1].endswith(",100,,,100")
    result = charge(tmp_path / "last.csv", current="charged")
    assert_allclose(result["next_weight"], BOOK["weight"])
    assert_allclose(result["change"], [50 / 90 - 1, 0, 0, 0.6, 0], atol=1e-12)


@pytest.mark.parametrize("rebalance", [False, True])
def test_dask_gives_what_memory_does(rebalance, tmp_path, monkeypatch):
    monkeypatch.setattr(lazy, "PARTITION_ROWS", 400)
    rows = fc.simulate(contracts=300, periods=4, weighted=True)
    panel, pieces = fc.Panel(rows), fc.Panel(dask.dataframe.from_pandas(rows, npartitions=2))
    fit = fc.BuhlmannStraub().fit(panel)
    book = pd.DataFrame({"contract": range(20, 330), "weight": np.linspace(0, 3, 310), "now": fit.collective_mean})
    book.loc[150:, "now"] = np.nan
    request = {"renewals": book, "terms": fc.Terms(**LIMITS, rebalance=rebalance)}
    expected = fit.predict(panel, **request)
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        impact = fit.write(pieces, tmp_path / "out.parquet", **request)
    assert [str(each.message) for each in told] == impact.notes != []
    for found in (fit.predict(pieces, **request).compute(), pd.read_parquet(tmp_path / "out.parquet")):
        assert_allclose(found.sort_values("contract"), expected, rtol=1e-11, atol=1e-12)
    for found in (impact, fit.impact(pieces, **request)):
        assert_allclose(found.bands, fit.impact(panel, **request).bands, rtol=1e-11)


@pytest.mark.parametrize("output", ["", "-o out.xlsx"])
def test_the_command_takes_percentages_and_prints_the_impact(output, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ROWS.to_csv("rows.csv", index=False)
    BOOK.to_csv("book.csv", index=False)
    FIT.save("fit.json")
    line = (
        "price rows.csv --fitted fit.json --renewals book.csv --current now --max-rise 25% --max-fall 0.1 --rebalance"
    )
    result = CliRunner().invoke(main, f"{line} {output}", catch_exceptions=False)
    assert result.exit_code == 0, result.output
    shown = result.stdout
    assert FIT.impact(PANEL, renewals=BOOK, terms=fc.Terms(**LIMITS, rebalance=True)).summary() in shown
    assert "At the largest rise, 25% 2 contracts" in " ".join(shown.split())
    if output:
        assert_allclose(pd.read_excel("out.xlsx", engine="openpyxl")["change"], [-0.1, 0.1, 0.25, 0.25, np.nan])
