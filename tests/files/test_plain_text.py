"""The kernels for plain text, against Python's own conversions and against Arrow."""

import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.csv as csv
import pytest

import fastcred as fc
from fastcred.files import write_table
from fastcred.files.text import blocks
from fastcred.files.text.plain import read_plain, write_plain
from fastcred.files.text.records import TextChunk


def read_bare(text, mark="."):
    block = TextChunk(0, text.encode(), len(text.encode()), True)
    return read_plain(block, ";", 2, mark, [0], [1], {0: 18})


def read(text, mark="."):
    """Fields near the start of a block are read in another way, and both ways must agree."""
    bare, amid = read_bare(text, mark), read_bare("1;1\n" * 10 + text + "1;1\n" * 10, mark)
    assert (bare is None) == (amid is None)
    assert bare is None or all(bare[at].equals(amid[at][10:-10]) for at in bare)
    return bare


def hard_floats(count):
    rng = np.random.default_rng(0)
    twos, tens = 2.0 ** np.arange(-1074, 1024), np.array([float(f"1e{power}") for power in range(-323, 309)])
    edges = [np.nextafter(values, way) for values in (twos, tens) for way in (0, np.inf)]
    rounded = [rng.lognormal(3, 6, count // 10).round(places) for places in range(8)]
    anything = rng.integers(-(2**63), 2**63 - 1, count).view(np.float64)
    values = np.concatenate([twos, tens, *edges, *rounded, rng.lognormal(0, 9, count), anything, [0.0, -0.0]])
    return values[np.isfinite(values)]


def test_rows_are_written_as_arrow_writes_them():
    floats = np.append(
        hard_floats(100_000), [np.nan, *(1234567891 / 10.0 ** np.arange(20)), *(120 * 10.0 ** np.arange(20))]
    )
    integers = np.random.default_rng(1).integers(-(2**63), 2**63 - 1, len(floats)) >> np.arange(len(floats)) % 64
    integers[:3] = -(2**63), 2**63 - 1, 10**16
    texts = pa.array(["é" * (row % 19) for row in range(len(floats) + 1)])[1:]
    sink = pa.BufferOutputStream()
    table = pa.table({"text": texts, "float": pa.array(floats, from_pandas=True), "integer": integers})
    csv.write_csv(table, sink, csv.WriteOptions(include_header=False, quoting_style="none"))
    written = write_plain([texts, pa.array(floats), pa.array(integers)], ",")
    assert written.tobytes().split(b"\n") == sink.getvalue().to_pybytes().split(b"\n")


def test_infinity_and_nulls_are_still_written(tmp_path):
    table = pa.table({"a": [1.5, np.inf] * 40_000, "b": [None, 2] * 40_000})
    write_table(table, tmp_path / "a.csv")
    assert csv.read_csv(tmp_path / "a.csv").equals(table)


@pytest.mark.parametrize("spelling", ["{!r}", "{:.17g}", "{:.18E}", "{:.6e}"])
def test_floats_are_read_to_the_last_bit(spelling):
    values = hard_floats(20_000)
    texts = [spelling.format(value) for value in values.tolist() if 1e-250 < abs(value) < 1e15 or 1e25 < value < 1e250]
    found = read("".join(f"1;{text}\n" for text in texts))[1].to_pylist()
    assert found == [float(text) for text in texts]


def test_a_number_near_a_tie_is_right_or_declined():
    rng, accepted = np.random.default_rng(2), 0
    for whole, shift in zip(rng.integers(2**52, 2**53, 600).tolist(), rng.integers(0, 9, 600).tolist(), strict=True):
        tie = (2 * whole + 1) << shift
        for text in (tie - 1, tie, tie + 1, f"{whole}.5", f"{whole}.501", f"{whole}.499", f"{whole // 2}.25"):
            found = read(f"1;{text}\n")
            assert found is None or found[1][0].as_py() == float(text)
            accepted += found is not None
    assert accepted > 2000


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"1;{cell}\n"
            for cell in [
                "-",
                ".",
                "1e",
                "1e+",
                "1.2.3",
                "1,5",
                " 1",
                "NA",
                "1e999",
                "9" * 20,
                "1234567:9",
                "12345678:9",
            ]
        ),
        *["1;2;3\n4\n", "1;2\n\n", "1;2\n3", "1\r;2\n", '"1";2\n', "\ufeff1;2\n"],
    ],
)
def test_what_is_unusual_is_declined(text):
    assert read_bare(text) is None


def test_any_cell_is_read_as_python_reads_it_or_declined():
    rng, accepted = np.random.default_rng(3), 0
    for length in rng.integers(1, 24, 4000):
        cell = rng.choice(list("0001234567899"), length)
        for sign in rng.choice(list("....-e/: "), rng.integers(0, 3)):
            cell[rng.integers(length)] = sign
        if (found := read(f"{(cell := ''.join(cell))};{cell}\n")) is not None:
            assert found[1][0].as_py() == float(cell) and found[0][0].as_py() in (
                cell.encode(),
                cell.isdigit() and int(cell),
            )
            accepted += 1
    assert accepted > 1500


@pytest.mark.parametrize("odd", ["007", "-7", "7a", "", "1" * 19])
def test_only_bare_digits_become_integers(odd):
    assert read("0;1,5\r\n70;\n", mark=",") == {0: pa.array([0, 70]), 1: pa.array([1.5, None])}
    assert read(f"1;1\n{odd};2\n")[0].to_pylist() == [b"1", odd.encode()]


@pytest.mark.parametrize("last", ["54321", "007", '"A 7"'])
def test_a_late_odd_id_gives_the_same_premiums_either_way(tmp_path, monkeypatch, last):
    rows = [f"{row // 3},{2020 + row % 3},{row // 3 % 7 + row % 2}.25,1.5" for row in range(150_000)]
    (tmp_path / "a.csv").write_text("\n".join(["contract,period,claims,weight", *rows, f"{last},2020,1,1\n"]))
    results = []
    for size in (0, 1 << 40):
        monkeypatch.setattr(blocks, "_KERNEL_BYTES", size)
        panel = fc.Panel(tmp_path / "a.csv")
        results.append(fc.BuhlmannStraub().fit(panel).predict(panel))
    assert results[0].equals(results[1])
    assert str(results[0]["contract"].iloc[-1]) == last.strip('"')


def test_a_warm_job_imports_no_library_that_it_does_not_use(tmp_path):
    rows = [f"P{row // 3},{2020 + row % 3},{row // 3 % 7 + row % 2}.25,1.5\n" for row in range(90)]
    (tmp_path / "a.csv").write_text("".join(["contract,period,claims,weight\n", *rows]))
    script = (
        "import sys, fastcred as fc; panel = fc.Panel(sys.argv[1]);"
        "fc.BuhlmannStraub().fit(panel).write(panel, sys.argv[2]);"
        "print({'pandas', 'scipy.linalg', 'pyarrow.parquet', 'dask'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, tmp_path / "a.csv", tmp_path / "b.csv"]
    subprocess.check_output(command)  # which compiles the kernels, if no test has yet
    assert subprocess.check_output(command, text=True).strip() == "set()"
