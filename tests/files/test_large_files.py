"""Large files are read in fewer bytes and ahead of time, and priced a block at a time. None of it may show."""

import errno
import os
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

import fastcred as fc
from fastcred.cli import main
from fastcred.core import block
from fastcred.files import atomic_path, parquet, writing
from fastcred.files.columns import GrowingColumn
from fastcred.files.text import blocks
from tests.portfolios import ragged, shuffled

pytestmark = pytest.mark.filterwarnings("ignore::fastcred.FastcredWarning")
FRAME = ragged(contracts=1500)[["contract", "period", "claims", "weight"]].reset_index(drop=True)
FRAME["claims"] = (FRAME["claims"] // 500).clip(upper=100).astype("int64")
LATE = FRAME.index >= len(FRAME) - 40
CASES = {
    "in order": FRAME,
    "in no order": shuffled(FRAME),
    "a contract that comes back": pd.concat([FRAME[1:], FRAME[:1]]),
    "in no order at the end": pd.concat([FRAME[~LATE], shuffled(FRAME[LATE])]),
    "runs that fall and rise": FRAME.assign(contract=FRAME["contract"] * 7919 % 10007 - 2**40),
    "large claims at the end": FRAME.assign(claims=np.where(LATE, 2**33, FRAME["claims"])),
    "a blank claim at the end": FRAME.assign(claims=FRAME["claims"].astype("Int64").mask(LATE)),
    "fractions at the end": FRAME.assign(claims=FRAME["claims"] + 0.5 * LATE),
    "periods at the ends of a byte": FRAME.assign(period=(FRAME["period"] - FRAME["period"].min()) * 50 - 128),
    "text ids": FRAME.assign(contract="P" + FRAME["contract"].astype(str)),
}


@pytest.fixture(autouse=True)
def all_files_are_large(monkeypatch):
    monkeypatch.setenv("FASTCRED_THREADS", "2")
    monkeypatch.setattr(parquet, "_LARGE_ROWS", 1)
    monkeypatch.setattr(parquet, "_STREAM_ROWS", 333)
    monkeypatch.setattr(blocks, "_KERNEL_BYTES", 0)
    monkeypatch.setattr(block, "BLOCK_ROWS", 900)
    monkeypatch.setattr(writing, "_LEAST_GROUP_ROWS", 400)


def save(frame, path):
    frame.to_csv(path, index=False) if path.suffix == ".csv" else frame.to_parquet(
        path, index=False, row_group_size=1000
    )
    return path


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize("suffix", [".parquet", ".csv"])
@pytest.mark.parametrize("case", CASES)
def test_the_command_writes_the_premiums_of_the_frame(tmp_path, case, suffix):
    panel, output = fc.Panel(CASES[case]), tmp_path / f"premiums{suffix}"
    expected = fc.Evolutionary().fit(panel).predict(panel)
    result = run("price", save(CASES[case], tmp_path / f"claims{suffix}"), "--model", "evolutionary", "-o", output)
    assert result.exit_code == 0, result.output
    found = pd.read_csv(output) if suffix == ".csv" else pd.read_parquet(output)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9, check_dtype=case != "text ids")


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("contract", None, "'contract' is blank in 1 row, first at row {row} of"),
        ("period", None, "'period' is blank on row {row} of"),
        ("period", FRAME["period"].iloc[-2], "row {row} of"),
        ("weight", -1, "row {row} of"),
    ],
)
def test_a_fault_in_the_last_row_is_still_placed(tmp_path, column, value, message):
    frame = FRAME.convert_dtypes()
    frame.loc[len(frame) - 1, "contract"] = frame["contract"].iloc[-2]
    frame.loc[len(frame) - 1, column] = value
    result = run("price", save(frame, tmp_path / "claims.parquet"), "-o", tmp_path / "premiums.csv")
    assert result.exit_code == 1 and message.format(row=len(frame)) in result.output
    assert os.listdir(tmp_path) == ["claims.parquet"]


def test_single_claims_and_factors_find_rows_whose_periods_are_narrow(tmp_path):
    frame = FRAME.assign(period=FRAME["period"] - 2000, zone=FRAME["contract"] % 3).drop(columns="claims")
    claims = frame.loc[frame.index.repeat(FRAME["claims"].clip(upper=3)), ["contract", "period"]].assign(size=70.0)
    claims.iloc[0, 1] += 256
    results = []
    for data in (frame, save(frame, tmp_path / "policies.parquet")):
        panel = fc.Panel(data, single_claims=claims)
        assert len(panel.unused_claims()) == 1
        results.append(fc.BuhlmannStraub().fit(panel, factors="zone").predict(panel))
    pd.testing.assert_frame_equal(*results, rtol=1e-9)


@pytest.mark.parametrize("form", ["plain", "narrow", "runs"])
@pytest.mark.parametrize("seed", range(20))
def test_a_growing_column_gives_back_what_it_was_given(form, seed):
    random, column, batches = np.random.default_rng(seed), GrowingColumn(pa.int64(), form), []
    for bits in random.integers(0, 63, 5):
        values = random.integers(-(2**bits), 2**bits, random.integers(0, 30)).repeat(random.integers(1, 5))
        batches.append(pa.array(values, mask=random.random(len(values)) < 0.003))
        column.append(batches[-1], random.random())
    found = column.finish()
    found = pc.run_end_decode(found) if pa.types.is_run_end_encoded(found.type) else found
    assert found.to_pylist() == pa.chunked_array(batches).to_pylist()


def test_each_column_is_read_once_and_none_is_left_waiting(tmp_path, monkeypatch):
    read, stream = [], parquet.ParquetFile._stream
    monkeypatch.setattr(parquet.ParquetFile, "_stream", lambda file, *how: read.append(how[:2]) or stream(file, *how))
    path = save(FRAME.rename(columns={"contract": "Policy"}), tmp_path / "claims.parquet")
    assert run("fit", path, "--contract", "policy").exit_code == 0
    assert sorted(read) == [("Policy", "runs"), ("claims", "narrow"), ("period", "narrow"), ("weight", "plain")]
    assert run("price", path, "-o", tmp_path / "no" / "premiums.csv").exit_code == 1
    assert not parquet._ahead


def test_a_damaged_page_that_was_read_ahead_is_reported(tmp_path):
    path = tmp_path / "claims.parquet"
    pq.write_table(pa.Table.from_pandas(FRAME), path, write_page_checksum=True)
    content = bytearray(path.read_bytes())
    content[1000] ^= 1
    path.write_bytes(content)
    result = run("price", path)
    assert result.exit_code == 1 and "claims.parquet is cut short or damaged" in result.output


def test_a_contract_with_no_data_in_a_late_block_has_no_mean(tmp_path):
    panel = fc.Panel(FRAME.assign(claims=FRAME["claims"].mask(FRAME["contract"] == FRAME["contract"].max())))
    fc.BuhlmannStraub().fit(panel).write(panel, tmp_path / "premiums.parquet")
    assert pq.read_metadata(tmp_path / "premiums.parquet").num_row_groups > 2
    means = pq.read_table(tmp_path / "premiums.parquet")["mean"]
    assert means.null_count == 1 and means[-1].as_py() is None


def test_a_full_disk_that_only_an_early_flush_hears_of_keeps_the_old_file(tmp_path, monkeypatch):
    heard, path = threading.Event(), tmp_path / "premiums.csv"

    def fail_once(descriptor):
        if not heard.is_set():
            heard.set()
            raise OSError(errno.ENOSPC, "No space left on device")

    path.write_text("old")
    monkeypatch.setattr(os, "fsync", fail_once)
    with pytest.raises(OSError, match=r"No space left.*premiums.csv"), atomic_path(path) as temporary:
        temporary.write_text("new")
        assert heard.wait(60)
    assert path.read_text() == "old" and os.listdir(tmp_path) == ["premiums.csv"]


def test_a_warm_job_on_numbers_imports_no_library_that_it_does_not_use(tmp_path):
    script = (
        "import sys; from fastcred.cli import main; main(sys.argv[1:], standalone_mode=False);"
        "print({'pandas', 'pyarrow.compute', 'psutil', 'dask', 'numba.np.arrayobj'} & set(sys.modules))"
    )
    job = ["price", save(FRAME, tmp_path / "a.parquet"), "--model", "buhlmann-straub", "-o", tmp_path / "b.parquet"]
    subprocess.check_output([sys.executable, "-c", script, *job])  # which compiles the kernels, if no test has yet
    assert subprocess.check_output([sys.executable, "-c", script, *job], text=True).splitlines()[-1] == "set()"
