import csv
import os
import subprocess
import sys

import numpy as np
import openpyxl
import pyarrow as pa
import pytest

from fastcred import DataError
from fastcred.files import atomic_path, check_output, limits, open_table, write_table
from fastcred.values.options import ReadOptions

SUFFIXES = [".csv", ".CSV.gz", ".tsv", ".parquet", ".xlsx"]
FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "'=1+1", '=HYPERLINK("a","b")']
ORDINARY = ["007", "-5", "NA", "O'Neil", "'quoted", "a,b", "a\nb", "Zoë", "<r>x</r>", "http://a.b", "_x0041_"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_ids_and_floats_come_back_unchanged(tmp_path, suffix):
    ids = FORMULAS + ORDINARY
    premiums = [None, 0.1 + 0.2, 5e-324, *np.random.default_rng(0).lognormal(0, 20, len(ids) - 3)]
    table = pa.table({"=id": pa.array(ids).dictionary_encode(), "premium": premiums})
    write_table(iter([table[:0], table[:4], table[4:]]), tmp_path / f"out{suffix}")
    back = open_table(tmp_path / f"out{suffix}", ReadOptions()).read(["=id"], ["premium"])
    assert back.to_pydict() == {"=id": ids, "premium": premiums}
    assert os.listdir(tmp_path) == [f"out{suffix}"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_table_without_rows_keeps_its_header(tmp_path, suffix):
    write_table(pa.table({"id": ["a"], "premium": [1.0]})[:0], tmp_path / f"out{suffix}")
    back = open_table(tmp_path / f"out{suffix}", ReadOptions())
    assert back.names == ["id", "premium"] and back.read(["id"], ["premium"]).num_rows == 0


def test_csv_shields_formulas_and_nothing_else(tmp_path):
    (note,) = write_table(pa.table({"=id": FORMULAS + ORDINARY}), tmp_path / "out.csv")
    with open(tmp_path / "out.csv", newline="", encoding="utf-8") as file:
        assert [row[0] for row in csv.reader(file)] == ["'" + text for text in ["=id", *FORMULAS]] + ORDINARY
    assert "apostrophe" in note
    assert write_table(pa.table({"id": ["007", "-5"], "mean": [-1.5, np.nan]}), tmp_path / "out.csv") == []
    assert (tmp_path / "out.csv").read_text() == "id,mean\n007,-1.5\n-5,\n"


def test_a_sheet_has_no_formulas_and_keeps_long_ids(tmp_path):
    table = pa.table({"=id": ["=1+1", "007"], "long": [1, 1234567890123456789], "short": [1, 2]})
    (note,) = write_table(table, tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert list(sheet.values) == [("=id", "long", "short"), ("=1+1", "1", 1), ("007", "1234567890123456789", 2)]
    assert {cell.data_type for cell in sheet["A"]} == {"s"} and "'long'" in note


def test_more_rows_than_a_sheet_holds_is_an_error(tmp_path):
    half = pa.table({"id": np.arange(limits.SHEET_ROWS // 2)})
    with pytest.raises(DataError, match="1,048,575 rows"):
        write_table([half, half], tmp_path / "out.xlsx")
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_interruption_leaves_the_earlier_output(tmp_path, suffix):
    def tables():
        yield pa.table({"id": [1]})
        raise KeyboardInterrupt

    path = tmp_path / f"out{suffix}"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        write_table(tables(), path)
    assert path.read_text() == "earlier" and os.listdir(tmp_path) == [path.name]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_full_disk_or_a_kill_leaves_the_earlier_output(tmp_path):
    script = f"""
import os, resource, signal, numpy, pyarrow
from fastcred.files import write_table
table = pyarrow.table({{"premium": numpy.random.default_rng(0).random(3000)}})
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
for suffix in {SUFFIXES}:
    try:
        write_table(table, "out" + suffix)
    except OSError as error:
        print(error.filename, len(os.listdir()), flush=True)
def killed():
    yield table[:5]
    os.kill(os.getpid(), signal.SIGKILL)
write_table(killed(), "out.csv")
"""
    for suffix in SUFFIXES:
        (tmp_path / f"out{suffix}").write_text("earlier")
    done = subprocess.run([sys.executable, "-Bc", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (-9, "")
    assert done.stdout.splitlines() == [f"out{suffix} {len(SUFFIXES)}" for suffix in SUFFIXES]
    assert {(tmp_path / f"out{suffix}").read_text() for suffix in SUFFIXES} == {"earlier"}


def test_replacing_keeps_links_and_permissions(tmp_path):
    (tmp_path / "real.json").write_text("earlier")
    (tmp_path / "real.json").chmod(0o600)
    (tmp_path / "link.json").symlink_to("real.json")
    with atomic_path(tmp_path / "link.json") as temporary:
        temporary.write_text("new")
    assert (tmp_path / "link.json").is_symlink() and (tmp_path / "real.json").read_text() == "new"
    assert (tmp_path / "real.json").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("output", "source", "message"),
    [
        ("data/../data/in.csv", "data/in.csv", "is the input"),
        ("soft.csv", "data/in.csv", "is the input"),
        ("hard.csv", "data/in.csv", "is the input"),
        ("data/in.csv", "d*/*.csv", "is the input"),
        ("data/new.csv", "data/*.csv", "matches the input"),
        ("data/new.csv", "**/*.csv", "matches the input"),
        ("new.csv", "**/*.csv", "matches the input"),
        ("data/new.csv", "./data/", "inside the input folder"),
        ("absent/out.csv", "data", "does not exist"),
        ("out.txt", "data", "must end in"),
        ("folder.csv", "data", "is a folder"),
    ],
)
def test_outputs_that_are_refused(tmp_path, monkeypatch, output, source, message):
    monkeypatch.chdir(tmp_path)
    os.mkdir("data")
    os.mkdir("folder.csv")
    (tmp_path / "data/in.csv").write_text("a")
    os.symlink("data/in.csv", "soft.csv")
    os.link("data/in.csv", "hard.csv")
    check_output("out.parquet", [source])
    with pytest.raises(DataError, match=message):
        check_output(output, [source])
