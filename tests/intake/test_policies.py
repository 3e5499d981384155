"""Panels from the terms of policies, against a count of every single day."""

import datetime
import warnings
from collections import Counter, defaultdict

import numpy as np
import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import fastcred as fc
from fastcred.cli import main
from tests.intake.seen import premiums_of, rows_of

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
DAY, AS_OF = datetime.timedelta(1), datetime.date(2022, 8, 20)


def messy_book(seed, contracts=25):
    """Terms with gaps, overlaps, copies and open ends, and claims in and out of cover."""
    rng, terms = np.random.default_rng(seed), []
    for contract in range(contracts):
        start = datetime.date(2019, 1, 1) + DAY * int(rng.integers(500))
        for _ in range(rng.choice([1, 3, 5, 14])):
            end = start + DAY * int(rng.choice([0, 20, 180, 364, 700]))
            for _ in range(rng.choice([1, 1, 1, 2])):
                weight, zone = rng.choice([0, 1, 1, 2.5]), rng.choice(list("abc"))
                terms.append((contract, start, None if rng.random() < 0.05 else end, weight, zone, rng.integers(9)))
            start = end + DAY * int(rng.choice([1, 1, 1, 40, 0, -100]))
    policies = pd.DataFrame(terms, columns=["contract", "start", "end", "cars", "zone", "age"])
    days = [datetime.date(2018, 12, 1) + DAY * int(n) for n in rng.integers(1500, size=300)]
    claims = pd.DataFrame({"contract": rng.integers(contracts + 2, size=300), "date": days})
    return policies.sample(frac=1, random_state=seed), claims.assign(paid=rng.integers(-50, 900, 300) / 4)


def period_of(day, unit, july):
    year = day.year - (july and (day.month, day.day) < (7, 6))
    labels = {"year": f"{year}/{(year + 1) % 100}" if july else f"{year}", "month": f"{day:%Y-%m}"}
    return labels.get(unit, f"{year}Q{(day.month + 2) // 3}")


def day_by_day(policies, unit, july, inclusive, add):
    """The terms that count on each day of each contract, and how many days each period has."""
    running = defaultdict(list)
    for term in policies.itertuples():
        last = AS_OF if term.end is None else min(term.end - DAY * (not inclusive), AS_OF)
        for offset in range((last - term.start).days + 1):
            running[term.contract, term.start + DAY * offset].append(term)

    def rank(term):
        return term.start, -(term.end or datetime.date.max).toordinal(), term.cars, term.zone

    counted = {day: terms if add else [max(terms, key=rank)] for day, terms in running.items()}
    lengths = Counter(period_of(datetime.date(2016, 1, 1) + DAY * n, unit, july) for n in range(3300))
    return {day: terms for day, terms in counted.items() if any(term.cars for term in terms)}, lengths


@pytest.mark.parametrize(
    ("seed", "unit", "july", "inclusive", "add"),
    [(0, "year", 0, 1, 0), (1, "year", 1, 0, 0), (2, "quarter", 0, 1, 1), (3, "month", 0, 0, 0)],
)
def test_every_day_and_claim_is_counted_once(hold, seed, unit, july, inclusive, add):
    policies, claims = messy_book(seed)
    counted, lengths = day_by_day(policies, unit, july, inclusive, add)
    days, sizes = defaultdict(Counter), defaultdict(list)
    for (contract, day), terms in counted.items():
        for term in terms:
            days[contract, period_of(day, unit, july)][term.zone] += term.cars
    used = np.array([(claim.contract, claim.date) in counted for claim in claims.itertuples()])
    for claim in claims[used].itertuples():
        sizes[claim.contract, period_of(claim.date, unit, july)].append(claim.paid)

    options = {"period_unit": unit, "year_start": "07-06" if july else None, "repeats": "sum" if add else None}
    options |= {"end_is": "inclusive" if inclusive else "exclusive", "as_of": AS_OF, "weight": "cars"}
    panel = fc.Panel.from_policies(hold(policies), hold(claims), claim_size="paid", **options)
    rows, cells = rows_of(panel, factors=("zone",)), sorted(days)
    assert list(rows.index) == cells
    assert_allclose(rows["weight"], [days[cell].total() / lengths[cell[1]] for cell in cells], rtol=1e-12)
    assert_allclose(rows["claims"], [sum(sizes[cell]) for cell in cells], rtol=1e-12)
    assert rows["sizes"].tolist() == [sorted(sizes[cell]) for cell in cells]
    assert rows["number of claims"].tolist() == [len(sizes[cell]) for cell in cells]
    assert rows["zone"].tolist() == [max(days[cell].items(), key=lambda pair: pair[::-1])[0] for cell in cells]

    unused = panel.unused_claims()
    assert unused[["contract", "paid"]].to_numpy().tolist() == claims[~used][["contract", "paid"]].to_numpy().tolist()
    late = (claims["date"] > AS_OF)[~used]
    reasons = np.where(late, "after as_of", np.where(unused["contract"] >= 25, "no such contract", "outside the cover"))
    assert unused["reason"].tolist() == reasons.tolist()
    read, taken, left = (f"({part['paid'].sum():,.2f})" for part in (claims, claims[used], claims[~used]))
    assert f"Claims: 300 read {read} = {used.sum()} used {taken} + {len(unused)} left out {left}." in panel.notes
    assert any("counts once" in note for note in panel.notes) != add


def terms(*rows, **columns):
    return pd.DataFrame(rows, columns=["contract", "start", "end"]).assign(**columns)


def claims_on(*days, contract="A"):
    return pd.DataFrame({"contract": contract, "date": days, "paid": 100.0})


YEARS = terms(("A", "2020-01-01", "2020-12-31"), ("A", "2021-01-01", "2021-12-31"), ("B", "2020-07-01", "2021-06-30"))
CLAIMS = claims_on("2020-02-01", "2021-12-01", "2021-12-31")


def test_a_clean_book_gives_notes_and_no_warning(hold):
    with warnings.catch_warnings(action="error", category=fc.FastcredWarning):
        panel = fc.Panel.from_policies(hold(YEARS), CLAIMS)
    assert_allclose(rows_of(panel)[["weight", "claims"]], [[1, 1], [1, 2], [184 / 366, 0], [181 / 365, 0]])
    assert "last day covered" in panel.notes[0] and "counted and not summed: 3 read = 3 used + 0" in panel.notes[1]
    assert panel.unused_claims().empty


def test_the_renewals_of_the_whole_book_show_how_an_end_is_meant(hold):
    book = YEARS.assign(end=["2021-01-01", "2022-01-01", "2021-07-01"])
    with pytest.warns(fc.FastcredWarning, match="'end' is read as the first day not covered, as 1 term of 1"):
        panel = fc.Panel.from_policies(hold(book), CLAIMS)
    assert_allclose(rows_of(panel)["weight"], [1, 1, 184 / 366, 181 / 365])
    assert_allclose(rows_of(fc.Panel.from_policies(book, CLAIMS, end_is="inclusive"))["weight"]["A"], [1, 1, 1 / 365])


@pytest.mark.parametrize("no_end", [None, "", "NULL", "9999-12-31", "31/12/2099"])
def test_a_term_with_no_end_is_in_force(no_end):
    book = terms(("A", "2020-01-01", no_end))
    assert_allclose(rows_of(fc.Panel.from_policies(book, CLAIMS, as_of="2022-01-31"))["weight"], [1, 1, 31 / 365])
    with pytest.warns(fc.FastcredWarning, match=r"in force until 2021-12-31.*as_of"):
        assert_allclose(rows_of(fc.Panel.from_policies(book, CLAIMS))["weight"], [1, 1])


def test_cover_far_beyond_the_claims_is_suspect():
    book, claims = terms(("A", "2015-01-01", "2022-12-31")), claims_on(*pd.date_range("2020-01-05", "2021-12-25", 20))
    notes = " ".join(fc.Panel.from_policies(book, claims).notes)
    assert "until 2022-12-31, well past the last claim on 2021-12-25" in notes and "well before the first" in notes
    panel = fc.Panel.from_policies(book, claims, since="2021-01-01", as_of=pd.Timestamp("2021-12-31"))
    assert_allclose(rows_of(panel)[["weight", "claims"]], [[1, 10]])
    assert set(panel.unused_claims()["reason"]) == {"before since"} and "well" not in " ".join(panel.notes)


@pytest.mark.parametrize(
    "spell",
    [
        lambda days: days,
        lambda days: days.dt.tz_localize("Pacific/Auckland"),
        lambda days: days.dt.strftime("%d.%m.%Y").astype("category"),
        lambda days: days.dt.strftime("%m/%d/%Y 11:59 PM"),
        lambda days: days.dt.strftime("%d%b%Y"),
        lambda days: days.dt.strftime("%Y-%m-%dT00:00:00Z"),
        lambda days: days.dt.strftime("%Y%m%d").astype(int),
        lambda days: (days - pd.Timestamp("1899-12-30")).dt.days + 0.5,
    ],
)
def test_dates_as_systems_write_them(spell):
    book = YEARS.assign(**{name: spell(pd.to_datetime(YEARS[name])) for name in ("start", "end")})
    claims = CLAIMS[:2].assign(date=spell(pd.to_datetime(CLAIMS["date"][:2])))
    monthly = [fc.Panel.from_policies(*pair, period_unit="month") for pair in ((book, claims), (YEARS, CLAIMS[:2]))]
    assert rows_of(monthly[0]).equals(rows_of(monthly[1]))


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"end": ["2020-12-31", "2020-12-31", "2021-06-30"]}, {}, r"'end' is before 'start' in 1 row, first at row \d"),
        ({"start": ["2020-01-01", None, "2020-07-01"]}, {}, "'start' is blank"),
        ({"start": ["1900-01-01", "2021-01-01", "2020-07-01"]}, {}, "stopgap"),
        ({"start": ["2020-01-01", "2021-02-30", "2020-07-01"]}, {}, "'2021-02-30' on row .* not a date"),
        ({"start": 2020}, {}, "'2020' on row 0.* not a date"),
        ({"start": "01/02/2020", "end": "03/04/2021"}, {}, "two ways.*--date-order dmy"),
        ({"start": "13/02/2020", "end": "03/14/2021"}, {}, "one way"),
        ({"cars": [1, -1, 1]}, {"weight": "cars"}, "'cars' is blank, negative"),
        ({"start": "2020-01-01"}, {"repeats": "refuse"}, "overlaps in 1 term, such as that of 'A'"),
        ({}, {"as_of": "01/02/2021"}, "as_of.*2025-12-31"),
        ({}, {"year_start": "31-12"}, "year_start"),
        ({}, {"end": "ende"}, "end of cover.*Did you mean 'end'"),
    ],
)
def test_bad_input_is_refused(hold, changes, options, message):
    with pytest.raises(fc.DataError, match=message):
        fc.Panel.from_policies(hold(YEARS.assign(**changes)), CLAIMS, **options)


def test_a_weight_is_neither_guessed_nor_counted_twice_in_silence():
    book = terms(("A", "2020-01-01", "2020-06-30"), ("A", "2020-07-01", "2021-12-31"), weight=[0.5, 1.5])
    with pytest.warns(fc.FastcredWarning, match="'weight' was not used"):
        assert_allclose(rows_of(fc.Panel.from_policies(book, CLAIMS))["weight"], [1, 1])
    with pytest.warns(fc.FastcredWarning, match="counts twice"):
        fc.Panel.from_policies(book, CLAIMS, weight="weight")


def test_a_mid_term_change_and_the_term_that_is_priced(hold):
    dates = [("2020-01-01", "2020-12-31"), ("2020-10-01", "2020-12-31"), ("2021-01-01", "2021-12-31")]
    book = terms(*(("A", *pair) for pair in dates), use=["private", "taxi", "van"], age=[10, 20, 30])
    for as_of, upcoming in {"2020-09-01": "private", "2020-12-01": "taxi", "2020-12-31": "van"}.items():
        rows = rows_of(fc.Panel.from_policies(hold(book), CLAIMS, as_of=as_of), factors=("use",), numbers=("age",))
        assert rows[["use", "next use"]].to_numpy().tolist() == [["private", upcoming]]
    assert_allclose(rows["age"], (274 * 10 + 92 * 20) / 366)


@pytest.fixture(scope="module")
def book():
    """Yearly terms and their claims, and the same as a panel written out by hand."""
    rng, contracts = np.random.default_rng(5), np.repeat(np.arange(200), 4)
    years = pd.DataFrame({"contract": contracts, "period": np.tile(np.arange(2019, 2023), 200)})
    years = years.assign(weight=rng.integers(1, 5, 800), zone=contracts % 4, use=contracts % 5)
    years["count"] = rng.poisson(years["weight"] * rng.gamma(2, 0.2, 200)[contracts] * (1 + years["zone"]))
    claims = years.loc[years.index.repeat(years["count"]), ["contract", "period"]]
    claims["size"] = rng.lognormal(5, 1, len(claims)).round(2)
    claims["date"] = pd.to_datetime(claims["period"], format="%Y") + pd.to_timedelta(
        rng.integers(365, size=len(claims)), "D"
    )
    years["claims"] = claims.groupby(level=0)["size"].sum().reindex(years.index, fill_value=0)
    policies = years.assign(start=[f"{y}-01-01" for y in years["period"]], end=[f"{y}-12-31" for y in years["period"]])
    by_hand = fc.Panel(years, counts="count", single_claims=claims)
    return policies.drop(columns=["period", "count", "claims"]), claims.drop(columns="period"), by_hand


@pytest.mark.parametrize(
    ("model", "by"),
    [
        (fc.BuhlmannStraub(), "zone"),
        (fc.OptimalSemilinear(), None),
        (fc.Semilinear(functions=["count", "claims:cap:300"]), None),
        (fc.Hachemeister(), None),
        (fc.Hierarchical(levels=["zone"]), None),
        (fc.Crossed(criteria=["zone", "use"]), None),
        (fc.Iterative(criteria=["zone", "use"]), None),
    ],
    ids=repr,
)
def test_every_model_prices_it_as_the_panel_by_hand(book, model, by):
    policies, claims, by_hand = book
    panel = fc.Panel.from_policies(policies, claims, claim_size="size", weight="weight")
    ours, theirs = (model.fit(each, by=by).predict(each)["premium"] for each in (panel, by_hand))
    assert_allclose(ours, theirs, rtol=1e-9)


def test_renewals_are_for_a_whole_period(book, hold):
    policies, claims, _ = book
    panel = fc.Panel.from_policies(hold(policies.drop(columns="weight")), claims, claim_size="size")
    fit, known = fc.BuhlmannStraub().fit(panel), premiums_of(panel)["premium"]
    expected = np.array([known["3"], fit.collective_mean])
    assert_allclose(premiums_of(panel, renewals=pd.DataFrame({"contract": [3, 999]}))["amount"], expected)
    halves = pd.DataFrame({"contract": [3, 999], "exposure": 0.5})
    assert_allclose(premiums_of(panel, renewals=halves)["amount"], expected / 2)


def test_every_kind_of_source_and_the_command(book, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    policies, claims, by_hand = book
    claims = pd.concat([claims, claims[:1].assign(contract=777)])
    expected = premiums_of(by_hand)["premium"]
    policies.to_csv("policies.csv", index=False)
    policies.to_parquet("lake", partition_cols=["zone"])
    claims.to_csv("claims.csv", index=False, sep=";", decimal=",", date_format="%d.%m.%Y")
    policies.assign(start=pd.to_datetime(policies["start"])).to_excel("policies.xlsx", index=False)
    for pair in [("lake", "claims.csv"), ("policies.xlsx", pl.from_pandas(claims)), ("policies.csv", "claims.c*")]:
        panel = fc.Panel.from_policies(*pair, claim_size="size", weight="weight")
        assert_allclose(premiums_of(panel)["premium"], expected)
        assert panel.unused_claims()["size"].tolist() == [claims["size"].iloc[0]]
    command = "price policies.csv --single-claims claims.csv --start start --end end --claim-size size --weight weight"
    command += " --model buhlmann-straub --as-of 2022-12-31 --unused-claims left.csv -o out.csv"
    result = CliRunner().invoke(main, command.split())
    assert result.exit_code == 0, result.output
    assert "1 single claim" in result.stderr and f"Note: Claims: {len(claims):,} read" in result.stderr
    assert_allclose(pd.read_csv("out.csv", dtype={"contract": str}).sort_values("contract")["premium"], expected)
    assert pd.read_csv("left.csv")[["contract", "reason"]].to_numpy().tolist() == [[777, "no such contract"]]
    for wrong, status, message in [
        ("--period year", 2, "does not go with --start"),
        ("--unused-claims claims.csv", 1, "is the input"),
    ]:
        refused = CliRunner().invoke(main, f"{command} {wrong}".split())
        assert refused.exit_code == status and message in refused.stderr, refused.output
