"""One contract or sector, written in two ways, must never pass as two."""

import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fastcred as fc
from tests.portfolios import by_contract, ragged, textbook_premiums

FRAME = ragged("normal", 200).assign(sector=lambda frame: frame["contract"] % 2)
EARLY, LATE = FRAME[FRAME["period"] < 2018], FRAME[FRAME["period"] >= 2018]
EXPECTED = textbook_premiums(FRAME).to_numpy()
MODEL = fc.BuhlmannStraub()


def premiums(data, **columns):
    panel = fc.Panel(data, **columns)
    return np.sort(np.asarray(MODEL.fit(panel).predict(panel)["premium"]))


@pytest.mark.filterwarnings("ignore:.*changed")
@pytest.mark.parametrize("column", ["contract", "sector"])
@pytest.mark.parametrize("spelling", ["{}.0", "{}   "])
def test_two_spellings_are_refused(column, spelling, tmp_path):
    late = LATE.assign(**{column: LATE[column].map(spelling.format)})
    EARLY.to_csv(tmp_path / "a.csv", index=False)
    late.to_parquet(tmp_path / "b.parquet")
    for data in (tmp_path, pd.concat([EARLY, late])):
        with pytest.raises(fc.DataError, match=f"'{column}' has both .* two ways"):
            MODEL.fit(fc.Panel(data), by="sector")


def test_ids_that_only_resemble_them_are_kept_apart():
    names = np.array(["7", "007", "7.1", "7.10", "8.0", "v1", "v1.0", *(f" P{n}" for n in range(193))])
    np.testing.assert_allclose(premiums(FRAME.assign(contract=names[FRAME["contract"]])), np.sort(EXPECTED))


@pytest.mark.parametrize(
    ("early", "late"),
    [
        (lambda n: n, lambda n: n.map(lambda i: Decimal(f"{i}.00"))),
        (lambda n: n, lambda n: n.astype(float)),
        (lambda n: (n * 3600).astype("datetime64[s]").astype("datetime64[ns]"), lambda n: (n * 3600).astype("M8[s]")),
        (lambda n: "P" + n.astype(str), lambda n: n.map(lambda i: b"P%d" % i)),
    ],
)
def test_one_value_under_two_types_is_one_contract(early, late, tmp_path):
    EARLY.assign(contract=early(EARLY["contract"])).to_parquet(tmp_path / "a.parquet")
    LATE.assign(contract=late(LATE["contract"])).to_parquet(tmp_path / "b.parquet")
    np.testing.assert_allclose(premiums(tmp_path), np.sort(EXPECTED))


@pytest.mark.parametrize("lazy", [False, True])
def test_renewals_that_nearly_match_are_reported(lazy):
    panel = fc.Panel(FRAME.assign(contract=FRAME["contract"].map("{:02}".format)), lazy=lazy)
    with pytest.warns(fc.FastcredWarning, match="9 renewals priced as new business.* 1 for '01'"):
        by_contract(MODEL.fit(panel).predict(panel, renewals=pd.DataFrame({"contract": range(1, 60)})))
    with pytest.warns(fc.FastcredWarning, match="all were priced as new business"):
        by_contract(MODEL.fit(panel).predict(panel, renewals=pd.DataFrame({"contract": range(900, 960)})))


def test_an_unrelated_column_named_weight_is_not_taken_in_silence():
    renewals = pd.DataFrame({"contract": [1], "weight": [1500]})
    panel = fc.Panel(FRAME.assign(weight=1500), weight=False)
    assert MODEL.fit(panel).predict(panel, renewals=renewals)["next_weight"].tolist() == [1]
    panel = fc.Panel(FRAME.assign(exposure=2), weight="exposure")
    with pytest.warns(fc.FastcredWarning, match="no column 'exposure'"):
        MODEL.fit(panel).predict(panel, renewals=renewals)


def test_uuids_are_written_as_uuids(tmp_path):
    frame = FRAME.assign(contract=FRAME["contract"].map(lambda n: uuid.UUID(int=n)))
    panel = fc.Panel(frame)
    MODEL.fit(panel).write(panel, tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv")["contract"].tolist() == list(map(str, frame["contract"].unique()))


def test_rarer_types_of_column():
    banded = fc.Panel(FRAME.assign(band=pd.cut(FRAME["contract"], [-1, 99, 200])))
    assert list(MODEL.fit(banded, by="band").sectors) == ["(-1, 99]", "(99, 200]"]
    for data, columns in [
        (pl.from_pandas(FRAME).cast({"contract": pl.Int128}), {}),
        (FRAME.astype({"contract": "float16"}), {}),
        (FRAME.rename(columns={"contract": 0}), {"contract": 0}),
    ]:
        np.testing.assert_allclose(premiums(data, **columns), np.sort(EXPECTED))


def test_wide_frames_must_agree_on_their_columns():
    wide = pd.DataFrame([[1.0, 2], [3, 4]])
    with pytest.raises(fc.DataError, match="different orders"):
        fc.Panel.from_wide(wide, wide[[1, 0]])


def test_a_table_that_is_passed_over_by_its_name_is_reported(tmp_path):
    EARLY.to_csv(tmp_path / "a.csv", index=False)
    LATE.to_csv(tmp_path / "_b.csv", index=False)
    with pytest.warns(fc.FastcredWarning, match="passed over.*_b.csv"):
        fit = MODEL.fit(fc.Panel(tmp_path))
    with pytest.raises(fc.DataError, match="name of a table"):
        fit.save(tmp_path / "a.csv")
