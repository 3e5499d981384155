"""What other programs leave in files, frames and folders."""

import os
import subprocess
import sys

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import fastcred as fc
from fastcred.support import capacity
from tests.portfolios import by_contract, ragged, shuffled, textbook_premiums

FRAME = ragged("normal", 300).eval("weight = 1 + contract % 7 / 10")
EXPECTED = textbook_premiums(FRAME)
MODEL = fc.BuhlmannStraub()


def premiums(data, **keywords):
    panel = fc.Panel(data, **keywords)
    return by_contract(MODEL.fit(panel).predict(panel))


@pytest.mark.parametrize("named", ["", "data", "data/year=1", "*/*/*.parquet", ".."])
@pytest.mark.parametrize(
    ("log", "kind"),
    [("_delta_log/0.json", "Delta Lake"), ("metadata/v2.metadata.json", "Iceberg"), (".hoodie/1.commit", "Hudi")],
)
def test_a_table_that_keeps_its_deleted_rows_is_refused(tmp_path, log, kind, named):
    table = tmp_path / "claims"
    (table / "data/year=1").mkdir(parents=True)
    FRAME.to_parquet(table / "data/year=1/part.parquet")
    (table / log).parent.mkdir()
    if kind == "Iceberg":  # a folder that is merely called metadata is no sign
        fc.Panel(table / named)
    (table / log).write_text("{}")
    with pytest.raises(fc.DataError, match=rf"claims is an? {kind} table.*deleted"):
        fc.Panel(table / named)


def quarters():
    return FRAME.assign(period=pd.PeriodIndex.from_ordinals(FRAME["period"] - 2015 + 200, freq="Q"))  # from 2020Q1


@pytest.mark.parametrize("form", ["file", "folder", "arrow"])
def test_pandas_periods_keep_their_meaning(tmp_path, form):
    frame = quarters()
    frame.to_parquet(tmp_path / "claims.parquet")
    data = {"file": tmp_path / "claims.parquet", "folder": tmp_path, "arrow": pa.Table.from_pandas(frame)}[form]
    years = frame.groupby(["contract", frame["period"].dt.year])[["claims", "weight"]].sum().reset_index()
    with pytest.warns(fc.FastcredWarning, match="repeated"):
        np.testing.assert_allclose(premiums(data, period_unit="year"), textbook_premiums(years), rtol=1e-9)


def test_pandas_periods_in_a_process_that_has_met_none(tmp_path):
    pd.DataFrame({"p": pd.PeriodIndex(["2020Q4", None, "2021Q1"], freq="Q")}).to_parquet(tmp_path / "claims.parquet")
    script = """
from fastcred.files import open_table
from fastcred.values.options import ReadOptions
print(open_table("claims.parquet", ReadOptions()).read(["p"])["p"].to_pylist())
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "['2020Q4', None, '2021Q1']\n"), done.stderr


@pytest.mark.parametrize("form", ["arrow", "pandas"])
def test_ids_held_as_binary_views(form):
    frame = shuffled(FRAME)
    ids = pa.array([b"P%04d" % number for number in frame["contract"]], pa.binary_view())
    data = pa.Table.from_pandas(frame).set_column(0, "contract", ids)
    data = data if form == "arrow" else frame.assign(contract=pd.arrays.ArrowExtensionArray(ids))
    np.testing.assert_allclose(premiums(data), EXPECTED, rtol=1e-9)


@pytest.mark.parametrize("in_pieces", [False, True])
def test_big_endian_columns(in_pieces):
    frame = FRAME.astype({"contract": ">i4", "period": ">i2", "claims": ">f8", "weight": ">f8"})
    found = premiums(frame, lazy=in_pieces)
    assert found.index.tolist() == EXPECTED.index.tolist()
    np.testing.assert_allclose(found, EXPECTED, rtol=1e-9)


@pytest.mark.parametrize("name", ["premiums.csv", "premiums.parquet"])
def test_output_under_the_home_folder_is_rewritten_after_a_look_at_it(tmp_path, monkeypatch, name):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    panel = fc.Panel(dd.from_pandas(FRAME, 2))
    fit = MODEL.fit(panel)
    fit.write(panel, f"~/{name}")
    if name.endswith(".parquet"):
        for litter in (".DS_Store", "._part-00000.parquet", "Thumbs.db"):
            (tmp_path / name / litter).write_bytes(b"\0")
    fit.write(panel, f"~/{name}")
    written = (pd.read_csv if name.endswith(".csv") else pd.read_parquet)(tmp_path / name)
    np.testing.assert_allclose(by_contract(written), EXPECTED, rtol=1e-9)
    fit.save("~/fit.json")
    assert fc.load("~/fit.json").summary() == fit.summary()
    assert sorted(os.listdir(tmp_path)) == ["fit.json", name]


@pytest.mark.parametrize("frame", [FRAME, shuffled(FRAME)], ids=["kept", "shuffled"])
def test_a_temporary_directory_is_made(tmp_path, monkeypatch, frame):
    monkeypatch.setattr(capacity, "memory_bytes", lambda: 1000)
    with dask.config.set({"temporary-directory": str(tmp_path / "not" / "yet")}):
        np.testing.assert_allclose(premiums(dd.from_pandas(frame, 1 if frame is FRAME else 2)), EXPECTED, rtol=1e-9)
