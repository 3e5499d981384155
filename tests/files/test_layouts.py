"""Any layout of the same rows gives the same premiums, or a refusal."""

import bz2
import datetime
import gzip
import json
import lzma
import os
import re
import struct
import subprocess
import sys
import warnings
import zipfile
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from numpy.testing import assert_allclose

import fastcred as fc
from fastcred.files import write_table
from tests.portfolios import by_contract, ragged, textbook_premiums

FRAME = ragged(contracts=400)
TRUTH = textbook_premiums(FRAME)


def premiums(data, model=None, **options):
    panel = data if isinstance(data, fc.Panel) else fc.Panel(data)
    found = (model or fc.BuhlmannStraub()).fit(panel, **options).predict(panel)
    found = found.compute() if hasattr(found, "compute") else found
    assert found["contract"].is_unique
    return by_contract(found)


@pytest.fixture
def lake(tmp_path):
    for period, rows in FRAME.groupby("period"):
        (tmp_path / "lake" / f"period={period}").mkdir(parents=True)
        rows.drop(columns="period").to_parquet(tmp_path / "lake" / f"period={period}" / "part-tid-1-a.parquet")
    return tmp_path / "lake"


def test_a_filtered_frame_keeps_its_partitions_whichever_columns_are_read(tmp_path):
    random = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"contract": np.repeat(random.permutation(3600), 5), "period": np.tile(range(2015, 2020), 3600)}
    )
    rows = rows.assign(claims=random.poisson(rows["contract"] % 3), weight=1.0, line="motor", a=1, b=2, c=3)
    rows = rows.assign(usage=rows["contract"] % 4)
    for cut in (1, 2, 4, 6):
        edges = np.arange(37) * 500
        edges[cut] += 2
        for number in range(36):
            rows[edges[number] : edges[number + 1]].to_parquet(tmp_path / f"{number:02}.parquet", index=False)
        frame = dd.read_parquet(tmp_path)
        assert_allclose(premiums(frame[frame.line == "motor"]), textbook_premiums(rows))
    assert_allclose(premiums(frame[frame.line == "motor"], factors=["usage"]), premiums(rows, factors=["usage"]))


@pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
@pytest.mark.parametrize("mix", [lambda c: c.shuffle("kind"), lambda c: c.merge(c[["n"]], on="n", broadcast=False)])
def test_unused_claims_are_the_right_rows_after_a_shuffle(mix):
    claims = FRAME[["contract", "period"]].assign(size=1.0, n=range(len(FRAME)), kind=lambda c: c["n"] % 7)
    claims.loc[claims["n"] % 50 == 0, "contract"] += 10_000
    lazy = mix(dd.from_pandas(claims, npartitions=24))
    panel = fc.Panel(dd.from_pandas(FRAME[["contract", "period", "weight"]], npartitions=2), single_claims=lazy)
    assert sorted(panel.unused_claims()["n"]) == list(range(0, len(FRAME), 50))


@pytest.mark.parametrize("pattern", ["", "/*", "/**/*.parquet"])
def test_links_never_double_a_file(lake, pattern):
    FRAME.assign(contract=FRAME["contract"] + 1000).to_parquet(lake.parent / "another-table.parquet")
    first, second = sorted(lake.iterdir())[:2]
    (lake / "a-latest").symlink_to(first)
    (lake / "self").symlink_to(".")
    (first / "up").symlink_to("../..")
    second.rename(lake.parent / "elsewhere")
    second.symlink_to(lake.parent / "elsewhere")
    assert_allclose(premiums(f"{lake}{pattern}"), TRUTH)


@pytest.mark.parametrize("pattern", ["", "/*/*.parquet", "/**"])
def test_what_cannot_be_listed_is_refused(lake, pattern, monkeypatch):
    (lake / "period=1999").symlink_to(lake.parent / "unmounted")
    with pytest.raises(fc.DataError, match=r"period=1999 is a link to .*unmounted"):
        fc.Panel(f"{lake}{pattern}")
    (lake / "period=1999").unlink()
    assert_allclose(premiums(f"{lake}{pattern}"), TRUTH)
    closed, listdir = str(min(lake.iterdir())), os.listdir

    def refuse(path):  # root may read any folder, whatever its mode
        if path == closed:
            raise PermissionError(13, "Permission denied")
        return listdir(path)

    monkeypatch.setattr(os, "listdir", refuse)
    with pytest.raises(fc.DataError, match=re.escape(f"{closed} cannot be read (Permission denied)")):
        fc.Panel(f"{lake}{pattern}")


@pytest.mark.parametrize("pattern", ["", "/*", "/**/*.parquet"])
def test_writers_leftovers_are_not_read(lake, pattern):
    folder = min(lake.iterdir())
    content = next(folder.iterdir()).read_bytes()
    (lake / "_temporary" / "0").mkdir(parents=True)
    for path in (lake / "_temporary/0/part.parquet", folder / "part-tid-0-a.parquet", folder / "part-tid-2-a.parquet"):
        path.write_bytes(content)
    (folder / "_committed_1").write_text(json.dumps({"removed": ["part-tid-0-a.parquet"]}))
    (folder / "_started_1").touch()
    (folder / "_started_2").touch()
    with pytest.warns(fc.FastcredWarning, match="passed over.*part-tid-2-a"):
        assert_allclose(premiums(f"{lake}{pattern}"), TRUTH)
    (folder / "unmarked.parquet").write_bytes(content)
    with pytest.raises(fc.DataError, match="has _started_2 and no _committed_2"):
        fc.Panel(f"{lake}{pattern}")
    (folder / "unmarked.parquet").unlink()
    (lake / "_spark_metadata").mkdir()
    with pytest.raises(fc.DataError, match="Spark streaming"):
        fc.Panel(f"{lake}{pattern}")


SKIPPABLE = struct.pack("<II", 0x184D2A50, 4) + b"note"
PACKERS = {
    "xz": lzma.compress,
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "zst": lambda data: pa.compress(data, "zstd", asbytes=True),
}


@pytest.mark.parametrize("between", [b"", b"\0" * 8, SKIPPABLE, b"junk"], ids=["nothing", "zeros", "skippable", "junk"])
@pytest.mark.parametrize("suffix", PACKERS)
def test_a_packed_file_of_several_streams_is_read_whole_or_refused(tmp_path, suffix, between):
    lines = FRAME.to_csv(index=False).encode().splitlines(keepends=True)
    streams = [PACKERS[suffix](b"".join(lines[start : start + 500])) for start in range(0, len(lines), 500)]
    legal = (suffix, between) in [(suffix, b""), ("xz", b"\0" * 8), ("zst", SKIPPABLE)]
    path = tmp_path / f"book.csv.{suffix}"
    path.write_bytes((between if legal and suffix == "zst" else b"") + between.join(streams) + between)
    if legal:
        assert_allclose(premiums(path), TRUTH)
    else:
        with pytest.raises(fc.DataError, match="cut short or damaged"):
            fc.Panel(path)


def workbook(path, rows, **options):
    with xlsxwriter.Workbook(path, options) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    return path


@pytest.mark.parametrize("stripped", [rb"(?<=<c) r=\S+?\"", rb"(?<=<c) r=\S+?\"|(?<=<row) r=\S+?\""])
def test_cells_that_do_not_say_where_they_are_get_the_same_checks(tmp_path, stripped):
    rows = [
        ["contract", "period", "weight", "claims"],
        *FRAME[["contract", "period", "weight", "claims"]].values.tolist(),
    ]
    for formula in (False, True):
        rows[40][3] = "=1+1" if formula else rows[40][3]
        with (
            zipfile.ZipFile(workbook(tmp_path / "a.xlsx", rows)) as old,
            zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new,
        ):
            for name in old.namelist():
                new.writestr(name, re.sub(stripped, b"", old.read(name)))
        if not formula:
            assert_allclose(premiums(tmp_path / "b.xlsx"), TRUTH)
    with pytest.raises(fc.DataError, match="row 41 of"):
        fc.Panel(tmp_path / "b.xlsx")


def test_long_decimal_ids_stay_apart_in_a_workbook(tmp_path):
    ids = [10**17 + number for number in range(300)]
    table = pa.table({"contract": pa.array(map(Decimal, ids), pa.decimal128(38, 10))})
    assert "written as text" in write_table(table, tmp_path / "out.xlsx")[0]
    assert pd.read_excel(tmp_path / "out.xlsx", dtype=str, engine="calamine")["contract"].tolist() == list(
        map(str, ids)
    )


TERMS = pd.DataFrame(
    [
        (n, datetime.date(year, 1, 1), datetime.date(year, 12, 31), (n + year) % 3 * (n % 4))
        for n in range(200)
        for year in (2021, 2022, 2023)
    ],
    columns=["contract", "start", "end", "claims"],
)


def exposure(data, **keywords):
    return fc.Panel.from_policies(data, "claims", start="start", end="end", as_of="2023-12-31", **keywords)


@pytest.mark.parametrize("lazy", [False, True])
def test_bare_serials_count_from_the_workbooks_own_epoch(tmp_path, lazy):
    epoch = datetime.date(1904, 1, 1)
    rows = [[n, (start - epoch).days, (end - epoch).days, claims] for n, start, end, claims in TERMS.values]
    panel = exposure(workbook(tmp_path / "mac.xlsx", [list(TERMS), *rows], date_1904=True), lazy=lazy)
    assert_allclose(premiums(panel), premiums(exposure(TERMS)))
    assert fc.BuhlmannStraub().fit(panel, index="estimate").index.index.astype(str).tolist()[0] == "2021"


def test_an_int96_date_in_9999_means_still_in_force(tmp_path):
    terms = TERMS.assign(end=[end if end.year < 2023 else datetime.date(9999, 12, 31) for end in TERMS["end"]])
    table = pa.Table.from_pandas(terms)
    table = table.set_column(2, "end", table["end"].cast(pa.timestamp("us")))
    pq.write_table(table, tmp_path / "spark.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    assert_allclose(premiums(exposure(tmp_path / "spark.parquet")), premiums(exposure(TERMS)))


def test_a_number_in_a_folders_name_is_a_number(tmp_path):
    rows = ragged(contracts=2000).assign(age=lambda rows: 18 + rows["contract"] % 62)
    rows = rows.assign(claims=rows["claims"] * np.exp(-rows["age"] / 40))
    rows.to_parquet(tmp_path / "lake", partition_cols=["age"])
    with warnings.catch_warnings(action="ignore", category=fc.FastcredWarning):
        assert_allclose(premiums(tmp_path / "lake", factors=["age"]), premiums(rows, factors=["age"]), rtol=1e-6)


def test_pandas_months_in_several_row_groups_in_a_fresh_process(tmp_path):
    rows = FRAME.assign(period=pd.PeriodIndex.from_ordinals(600 + FRAME["period"] % 100, freq="M"))
    rows.sort_values(["contract", "period"]).to_parquet(tmp_path / "book.parquet", row_group_size=200, index=False)
    program = "import fastcred as fc; p = fc.Panel('book.parquet', lazy=True)\n"
    program += "fc.BuhlmannStraub().fit(p).write(p, 'o.csv')"
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    assert_allclose(by_contract(pd.read_csv(tmp_path / "o.csv")), TRUTH)
