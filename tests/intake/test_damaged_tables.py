"""Damaged ids, rows of totals, aligned text, compact periods and empty files."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastcred as fc
from tests.intake.seen import CASES, premiums_of, rows_of

pytestmark = pytest.mark.filterwarnings(
    "error::fastcred.FastcredWarning", "ignore:Skipped.* (above|under|below) the", "ignore:.*the slope"
)
CLEAN = pd.read_csv(CASES / "clean.csv")
FIGURES = ["weight", "claims"]


@pytest.fixture(scope="module")
def expected():
    premiums = premiums_of(fc.Panel(CASES / "clean.csv"))["premium"]
    assert premiums["101"] == pytest.approx(52.813, abs=5e-4)
    return premiums


@pytest.mark.parametrize("lazy", [False, True])
def test_the_files_that_went_wrong(expected, lazy):
    def price(name, model=None, **options):
        return premiums_of(fc.Panel(CASES / name, lazy=lazy, **options), model)["premium"]

    assert_allclose(price("aligned.txt"), expected)
    with pytest.warns(fc.FastcredWarning, match="Skipped the rows of 'Total'"):
        assert_allclose(price("total_first.csv"), expected)
    with pytest.warns(fc.FastcredWarning, match="'NULL', which may stand for a missing id"):
        price("null_ids.csv")
    with pytest.warns(fc.FastcredWarning, match="6 pairs of ids such as '00101' and '101'"):
        price("zeros_lost.csv")
    with pytest.raises(fc.DataError, match="spreadsheet has rounded") as refusal:
        price("sci_ids.csv")
    assert "sum" not in str(refusal.value) and len(price("sci_ids_clean.csv")) == 6
    quarters = price("quarters_yyyyq.csv", fc.Hachemeister(), period_unit="quarter")
    assert quarters["101"] == pytest.approx(77.47, abs=0.005)
    assert_allclose(quarters, price("quarters_clean.csv", fc.Hachemeister()))


def with_ids(spell, rows):
    ids = CLEAN["contract"].astype(object)
    return CLEAN.assign(contract=pd.Series([spell(id) if marked else id for id, marked in zip(ids, rows, strict=True)]))


@pytest.mark.parametrize("stopgap", ["NA", "n/a", "(blank)", "Unknown", "-", "#REF!", "000", 0, -1, 999999])
def test_a_stopgap_for_an_id_is_named_and_never_summed_on_our_advice(hold, stopgap):
    def frame(rows):
        filled = with_ids(lambda id: stopgap, CLEAN.index.isin(rows))
        return hold(filled.astype({"contract": type(stopgap)}))

    with pytest.warns(fc.FastcredWarning, match="may stand for a missing id"):
        rows_of(fc.Panel(frame([0, 5])))
    with pytest.raises(fc.DataError, match="may stand for a missing one") as refusal:
        rows_of(fc.Panel(frame([0, 4])))
    assert "sum" not in str(refusal.value)


@pytest.mark.parametrize(
    ("early", "late"),
    [("AB{}", "ab{}"), ("P-{}", "P{}"), ("P00{}", "P{}"), ("{}000", "{},000"), ("{}", "'{}"), ("{}", "{},0")],
)
def test_a_second_spelling_that_takes_over_is_named(hold, early, late):
    spelt = [(late if row.period == 2022 else early).format(row.contract) for row in CLEAN.itertuples()]
    with pytest.warns(fc.FastcredWarning, match="6 pairs of ids"):
        rows_of(fc.Panel(hold(CLEAN.assign(contract=spelt))))


def test_r_s_round_numbers_are_one_more_spelling(hold):
    ids = (CLEAN["contract"] + 99_899).astype(str)
    rows_of(fc.Panel(hold(CLEAN.assign(contract=ids.replace("100000", "1e+05")))))
    with pytest.warns(fc.FastcredWarning, match="1 pair of ids"):
        rows_of(fc.Panel(hold(CLEAN.assign(contract=ids.mask(CLEAN.index == 0, "1e+05")))))


@pytest.mark.parametrize(
    "spell",
    [
        lambda ids: 4.1e11 + ids * 10**6,
        lambda ids: (123456789012000 + ids) * 1000,
        lambda ids: (ids * 2 + 2**24).astype("float32"),
        lambda ids: ids.map("1.23{}e+06".format),
    ],
)
def test_ids_that_look_rounded(hold, spell):
    with pytest.warns(fc.FastcredWarning, match="look rounded"):
        rows_of(fc.Panel(hold(CLEAN.assign(contract=spell(CLEAN["contract"])))))


@pytest.mark.parametrize(
    "ids",
    [
        range(6),
        range(994, 1000),
        [n * 10**12 for n in range(6)],
        ["007", "7", "aB", "Ab", "1E5", "12E3"],
        ["Total Oil", "Nash", "Nullarbor", "All Cars", "Sum 41", "Mean"],
    ],
)
def test_clean_ids_get_no_warning(hold, ids):
    assert len(rows_of(fc.Panel(hold(CLEAN.assign(contract=np.repeat(list(ids), 4)))))) == 24


def test_signs_in_other_places_make_another_id():
    assert not fc.Panel(pd.DataFrame({"contract": ["1-23", "12-3", "4"], "period": [1, 2, 1], "claims": 1})).notes


def sums(by, **labels):
    frame = CLEAN.assign(zone=np.where(CLEAN["contract"] < 104, "North", "South"), all=0)
    return frame.groupby(by, as_index=False)[FIGURES].sum().assign(**labels)


TOTALS = {
    "under any label": sums("period", contract="Portfolio"),
    "under a number": sums("period", contract=500),
    "under no label": sums("period"),
    "of one period": sums("period", contract="Gesamt")[:1],
    "under two labels": sums("period", contract=["Book", "Total", "Total", "Total"]),
    "of the whole": sums("all", contract="Total"),
    "of the whole, under no label": sums("all"),
    "of each contract": sums("contract", period="Total"),
    "of each contract, with no period": sums("contract"),
    "as Excel's subtotals": pd.concat(
        [sums("contract", contract=lambda f: f["contract"].map("{} Total".format)), sums("all", contract="Grand Total")]
    ),
    "of each zone": sums(["zone", "period"], contract="Total"),
    "under the zone's name": sums(["zone", "period"], contract=lambda f: f["zone"]),
    "of zones and of all": pd.concat(
        [sums(["zone", "period"], contract=lambda f: f["zone"] + " Total"), sums("period", contract="Total")]
    ),
    "of a pivot table": pd.concat(
        [sums("contract", period="All"), sums("period", contract="All"), sums("all", contract="All", period="All")]
    ),
}


@pytest.mark.parametrize("place", [0, 11, 24])
@pytest.mark.parametrize("kind", TOTALS)
def test_totals_anywhere_are_skipped(expected, tmp_path, kind, place):
    parts = [CLEAN[:place], TOTALS[kind], CLEAN[place:]]
    frame = pd.concat([part.astype(object) for part in parts], ignore_index=True)[CLEAN.columns]
    frame.to_csv(tmp_path / "claims.csv", index=False)
    for data, lazy in [(tmp_path / "claims.csv", place == 11), *([(frame, False)] if not place else [])]:
        with pytest.warns(fc.FastcredWarning, match="Skipped") as told:
            premiums = premiums_of(fc.Panel(data, lazy=lazy))["premium"]
        assert premiums.to_dict() == pytest.approx(expected.to_dict())
        assert not any("missing" in str(warning.message) for warning in told)


def test_totals_in_other_partitions_and_with_no_sector(hold):
    zoned = CLEAN.assign(zone=CLEAN["contract"] % 2).astype({"contract": str})
    frame = pd.concat([sums("period", contract="Total"), zoned])
    with pytest.warns(fc.FastcredWarning, match="Skipped"):
        assert rows_of(fc.Panel(hold(frame)), labels=("zone",)).equals(rows_of(fc.Panel(zoned)))


@pytest.mark.parametrize("label", ["Total", "Book", ""])
@pytest.mark.parametrize("place", [0, 3, 6])
def test_totals_of_the_wide_layout(expected, tmp_path, label, place):
    weights, claims = (CLEAN.pivot(index="contract", columns="period", values=name) for name in FIGURES)
    wide = pd.concat([(claims / weights).add_prefix("ratio."), weights.add_prefix("weight.")], axis=1)
    total = pd.DataFrame([[*(claims.sum() / weights.sum()).round(1), *weights.sum()]], [label], wide.columns)
    pd.concat([wide[:place], total, wide[place:]]).to_csv(tmp_path / "wide.csv", index_label="contract")
    with pytest.warns(fc.FastcredWarning, match="Skipped"):
        assert_allclose(premiums_of(fc.Panel(tmp_path / "wide.csv"))["premium"], expected)


def test_what_only_resembles_a_total_is_kept_or_refused():
    wrong = sums("period", contract="Total").assign(weight=70)
    with pytest.warns(fc.FastcredWarning, match="'Total' counts as a contract"):
        assert len(rows_of(fc.Panel(pd.concat([wrong, CLEAN])))) == 28
    with pytest.raises(fc.DataError, match="'contract' is blank in 4 rows"):
        fc.Panel(pd.concat([wrong.assign(contract=None), CLEAN]))
    by_chance = pd.DataFrame({"contract": np.repeat([1, 2, 3, 4], 2), "period": [1, 2] * 4})
    assert not fc.Panel(by_chance.assign(claims=[1, 0, 0, 1, 1, 2, 2, 3])).notes


@pytest.mark.parametrize("label", ["Total", "{} Total"])
@pytest.mark.parametrize("firm", ["Total Oil", "Acme"])
def test_a_small_firm_is_not_skipped_along_with_the_totals(hold, label, firm):
    book = pd.DataFrame({"contract": [firm, *map("P{}".format, range(5000))], "period": 1, "weight": 1.0})
    book = book.assign(claims=book.index % 97 + 0.5, zone=book.index % 2)
    totals = book.groupby("zone", as_index=False)[FIGURES].sum().assign(period=1)
    totals["contract"] = totals["zone"].map(label.format)
    with pytest.warns(fc.FastcredWarning, match="Skipped"):
        assert rows_of(fc.Panel(hold(pd.concat([totals, book])))).equals(rows_of(fc.Panel(book)))


def test_a_fault_keeps_its_line_below_skipped_totals(tmp_path):
    text = (CASES / "total_first.csv").read_text().replace("106,2022,17", "106,2022,-17").replace(",76,", ",42,")
    (tmp_path / "claims.csv").write_text(text.replace("Total", ""))
    with (
        pytest.warns(fc.FastcredWarning, match="Skipped 4 rows of totals"),
        pytest.raises(fc.DataError, match="negative in 1 row, first at line 29"),
    ):
        fc.Panel(tmp_path / "claims.csv")


NAMED = CLEAN.assign(name=np.where(CLEAN.index % 3, "van der Berg", ""))[["contract", "name", "period", *FIGURES]]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.to_string(),
        NAMED.to_string(index=False),
        "Claims by year\r\n\r\n" + NAMED.to_markdown(index=False, tablefmt="simple") + "\n\n(24 rows affected)\n",
        NAMED.rename(columns={"name": "policy holder's full name"}).to_markdown(index=False, tablefmt="plain"),
        CLEAN.to_csv(index=False).replace(",", "   "),
        CLEAN.astype({"claims": float}).to_string(index=False, decimal=","),
    ],
    ids=range(6),
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_aligned_with_spaces(expected, tmp_path, text, encoding):
    (tmp_path / "claims.txt").write_text(text, encoding=encoding)
    assert_allclose(premiums_of(fc.Panel(tmp_path / "claims.txt"))["premium"], expected)


def test_a_blank_in_aligned_text_shifts_no_value(tmp_path):
    lines = (CASES / "aligned.txt").read_text().splitlines()
    (tmp_path / "claims.txt").write_text("\n".join([*lines[:3], lines[3][:18] + " " * 7 + lines[3][25:], *lines[4:]]))
    with pytest.raises(fc.DataError, match=r"'weight' is blank .* line 4"):
        fc.Panel(tmp_path / "claims.txt")


def test_codes_that_could_be_months_or_quarters_get_a_warning(hold):
    frame = pd.DataFrame({"contract": 1, "period": [201903, 201904, 202001], "claims": 0})
    with pytest.warns(fc.FastcredWarning, match="If they are quarters"):
        rows_of(fc.Panel(hold(frame), period_unit="quarter"))


@pytest.mark.parametrize("name", ["b.csv", "b.parquet"])
def test_an_empty_file_in_a_folder_is_passed_over(expected, tmp_path, name):
    CLEAN.to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / name).touch()
    with pytest.warns(fc.FastcredWarning, match=f"empty, and were passed over: {name}"):
        assert_allclose(premiums_of(fc.Panel(tmp_path))["premium"], expected)
    (tmp_path / "a.csv").write_text("\n")
    with pytest.raises(fc.DataError, match="empty"):
        fc.Panel(tmp_path)
