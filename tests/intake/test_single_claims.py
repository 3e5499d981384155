"""Policies with a period and no totals; claims with dates; and lists of claims that pose as a panel."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastcred as fc
from tests.intake.seen import CASES, premiums_of, rows_of

pytestmark = pytest.mark.filterwarnings(
    "error::fastcred.FastcredWarning", "ignore:.*with a repeated contract", "ignore:.*between variance"
)
POLICIES, LISTING, JOINED = (pd.read_csv(CASES / f"{name}.csv") for name in ("policies", "claim_listing", "joined"))


@pytest.mark.parametrize("lazy", [False, True])
def test_policies_need_no_column_of_totals(lazy):
    dated = {"single_claims": CASES / "claim_listing.csv", "claim_size": "claims"}
    for claims in ({"single_claims": CASES / "policies_claims.csv"}, dated):
        panel = fc.Panel(CASES / "policies.csv", lazy=lazy, **claims)
        assert fc.BuhlmannStraub().fit(panel).collective_mean == pytest.approx(512.5)
        premiums = premiums_of(panel)["premium"]
        assert premiums["B"] == pytest.approx(447.92, abs=0.005)
        assert_allclose(premiums, premiums_of(fc.Panel(CASES / "claim_listing_clean.csv"))["premium"])
        assert panel.notes == ["Claims: 11 read (12,300.00) = 11 used (12,300.00) + 0 left out (0.00)."]


def test_claims_without_sizes_are_counted():
    rows = rows_of(fc.Panel(POLICIES, single_claims=LISTING, claim_size=None))
    assert rows["claims"].groupby("contract").sum().tolist() == [4, 1, 2, 1, 3, 0]


@pytest.mark.parametrize(
    ("periods", "options"),
    [
        ([2019, 2020], {}),
        ([2019, 2020], {"period_unit": "year"}),
        (["FY19", "FY20"], {}),
        (["2019Q3", "2020Q1"], {}),
        (["2019Q3", "2020Q1"], {"period_unit": "year"}),
        ([20193, 20201], {"period_unit": "quarter"}),
        ([201908, 202003], {}),
        (["Aug-19", "Mar-20"], {}),
        (["30/09/2019", "31/03/2020"], {"period_unit": "quarter"}),
        (["2018/19", "2019/20"], {"year_start": 9}),
        (["2018-08-26", "2019-08-26"], {"year_start": "08-26"}),
    ],
)
@pytest.mark.parametrize("dates", [["2019-08-25", "2020-03-02"], ["25/08/2019", "02/03/2020"], [20190825, 20200302]])
def test_dated_claims_are_grouped_as_the_rows_are(periods, options, dates):
    frame = pd.DataFrame({"contract": 1, "period": periods, "claims": [5.0, 7.0]})
    claims = pd.DataFrame({"contract": 1, "period": dates, "size": [5.0, 7.0]})
    assert rows_of(fc.Panel(frame, single_claims=claims, **options))["sizes"].tolist() == [[5], [7]]


@pytest.mark.parametrize(
    ("periods", "message"),
    [([1, 2], "what dates they cover"), (["2018/19", "2019/20"], "year_start"), (["2019-07-01", "2020-07-01"], "unit")],
)
def test_dates_are_not_guessed_into_periods(hold, periods, message):
    frame = pd.DataFrame({"contract": "A", "period": periods})
    with pytest.raises(fc.DataError, match=message):
        fc.Panel(hold(frame), single_claims=LISTING, claim_size="claims")


def test_claims_under_another_spelling_are_named(hold):
    policies = POLICIES.assign(contract=POLICIES["contract"].map(lambda name: f"00{ord(name)}"))
    claims = LISTING.assign(contract=LISTING["contract"].map(ord))[:4]
    with pytest.warns(fc.FastcredWarning) as told:
        fc.Panel(hold(policies), single_claims=claims, claim_size="claims")
    assert "4 single claims (3,950.00) went unused" in str(told[0].message) and "65 for '0065'" in str(told[1].message)


def test_a_real_pair_of_files(real_data):
    paths = real_data("fremotor1_policies.csv.gz"), real_data("fremotor1_claims.csv.gz")
    columns = {"contract": "IDpol", "period": "Year", "claim_date": "OccurDate", "claim_size": "Payment"}
    with pytest.warns(fc.FastcredWarning, match="1,314 single claims"):
        panel = fc.Panel(paths[0], single_claims=paths[1], **columns)
    portfolio, unused = fc.BuhlmannStraub().fit(panel).portfolio, panel.unused_claims()
    assert (portfolio.observations, len(unused), len(panel.notes)) == (51_949 - 6, 1314, 3)
    assert portfolio.mean * portfolio.weight + unused["Payment"].sum() == pytest.approx(11_102_932)
    assert "6 rows with a repeated" in panel.notes[0] and "IDclaim" in unused


@pytest.mark.parametrize("options", [{}, {"period_unit": "year"}])
def test_a_list_of_claims_is_recognised(hold, options):
    with pytest.warns(fc.FastcredWarning, match=r"looks like a list of claims.*--single-claims"):
        rows_of(fc.Panel(hold(LISTING), period="date", **options))


def test_a_real_list_of_claims_is_not_told_to_sum(real_data):
    columns = {"contract": "PolicyNum", "period": "Year", "claims": "Claim"}
    with pytest.raises(fc.DataError, match="looks like a list of claims") as refusal:
        fc.Panel(real_data("lgpif_claims.csv"), **columns)
    assert "sum" not in str(refusal.value)
    with pytest.warns(fc.FastcredWarning) as told:
        fc.Panel(real_data("lgpif_claims.csv"), **columns, repeats="sum")
    assert "looks like a list of claims" in str(told[-1].message)


def test_a_join_that_repeats_the_exposure(hold):
    with pytest.raises(fc.DataError, match=r"joined to their claims.*sum-claims"):
        rows_of(fc.Panel(hold(JOINED)))
    with pytest.warns(fc.FastcredWarning, match=r"Equal values of 'weight' were added up in 3 periods.*sum-claims"):
        assert premiums_of(fc.Panel(hold(JOINED), repeats="sum"))["weight"]["A"] == 7
    premiums = premiums_of(fc.Panel(hold(JOINED), repeats="sum-claims"))
    assert premiums.loc["A", ["weight", "premium"]].tolist() == pytest.approx([4, 1154.16], abs=0.005)
    assert_allclose(premiums["premium"], premiums_of(fc.Panel(CASES / "joined_clean.csv"))["premium"])
    with pytest.raises(fc.DataError, match="cannot be counted once"):
        rows_of(fc.Panel(hold(JOINED.assign(weight=JOINED.index + 1)), repeats="sum-claims"))


def test_halves_and_months_are_no_join_and_no_list():
    clean = pd.read_csv(CASES / "clean.csv")
    halves = pd.concat([clean.drop(2), clean.loc[[2, 2]].assign(weight=4.5, claims=[40, 400])])
    assert premiums_of(fc.Panel(halves, repeats="sum"))["premium"]["101"] == pytest.approx(52.813, abs=5e-4)
    months = pd.concat([clean.assign(period=clean["period"] * 100 + n, claims=clean["claims"] + n) for n in (1, 7)])
    for weight in (None, False):
        assert len(fc.Panel(months, period_unit="year", weight=weight).notes) == 1


@pytest.mark.parametrize("totals", [{"claims": [3.0, 4, 8, 16]}, {}])
def test_rows_dated_by_their_start_have_the_claims_of_their_term(hold, totals):
    starts = ["2019-07-01", "2020-07-01", "2019-11-15", "2020-11-15"]
    frame = pd.DataFrame({"contract": [1, 1, 2, 2], "period": starts, **totals})
    days = ["2019-08-01", "2020-06-30", "2021-03-01", "2020-11-14", "2020-11-15"]
    claims = pd.DataFrame({"contract": [1, 1, 1, 2, 2], "period": days, "size": [1.0, 2, 4, 8, 16]})
    with pytest.warns(fc.FastcredWarning, match="3 single claims went to the period before"):
        rows = rows_of(fc.Panel(hold(frame), single_claims=hold(claims), period_unit="year"))
    assert rows["sizes"].tolist() == [[1, 2], [4], [8], [16]]


@pytest.mark.parametrize(("day", "totals"), [("07-01", {"claims": [1.0, 2]}), ("12-31", {}), ("01-01", {})])
def test_dates_that_only_name_their_year_move_no_claim(day, totals):
    frame = pd.DataFrame({"contract": 1, "period": [f"2019-{day}", f"2020-{day}"], **totals})
    claims = pd.DataFrame({"contract": 1, "period": ["2019-08-01", "2020-01-01"], "size": [1.0, 2]})
    assert rows_of(fc.Panel(frame, single_claims=claims, period_unit="year"))["sizes"].tolist() == [[1], [2]]
