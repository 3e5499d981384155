import gzip

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import fastcred as fc
from fastcred.cli import main
from fastcred.examples import THYRION_COUNTS
from fastcred.fredholm.discrete.table_file import read_counts
from fastcred.values.options import ReadOptions

COUNTS = [[70, 9, 2], [11, 5, 1], [1, 0, 3]]


def read(tmp_path, content, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_counts(str(path), ReadOptions(), **options)


@pytest.mark.parametrize(
    "content",
    [
        "70,9,2\n11,5,1\n1,0,3",
        "\ufeff70;9;2;\r\n11;5;1;\r\n1;0;3;\r\n;;;\r\n",
        "70,0;9,0;2\n11;5;1\n1;0;3",
        "sep=|\n70|9|2\n11|5|1\n1|0|3",
        "  70  9  2\n  11  5  1\n   1  0  3\n",
        "70\t9\t2\r11\t5\t1\r1\t0\t3".encode("utf-16"),
        gzip.compress(b"70,9,2\n11,5,1\n1,0,3", mtime=0),
        "0,1,2\n70,9,2\n11,5,1\n1,0,3",
        "0,70,9,2\n1,11,5,1\n2,1,0,3",
        ",0,1,2\n0,70,9,2\n1,11,5,1\n2,1,0,3",
        '"0" "1" "2"\n"0" 70 9 2\n"1" 11 5 1\n"2" 1 0 3',
        "année;X0;X1;X2\n0 claims;70;9;2\n1 claim;11;5;1\n2 claims;1;0;3".encode("cp1252"),
        "i/j,0,1,2,All\n0,70,9,2,81\n1,11,5,1,17\n2,1,0,3,4\nAll,82,14,6,102",
    ],
)
def test_layouts(tmp_path, content):
    counts, values = read(tmp_path, content)
    assert (counts.tolist(), values.tolist()) == (COUNTS, [0, 1, 2])


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        ("", "empty"),
        (b"PK\x03\x04\0\0\1\2\3", "not a text file"),
        ("70,9,2\n11,5,1", "not square"),
        ("70,9,2\n11,5,1\n1,0,3\n1,0,0", "not square"),
        ("70,9,2\n11,5\n1,0,3", "Line 2"),
        ("70,9,2\n11,,1\n1,0,3", "line 2, field 2"),
        ("70,9,2\n11,x,1\n1,0,3", "line 2, field 2"),
        ("70,9,2\n11,5,-1\n1,0,3", "negative"),
        ("7O,9,2\n11,5,1\n1,0,3", "table.csv"),
        (",9,2\n9,5,1\n2,1,3", "table.csv"),
        ("1.070;9;2\n11;5;1\n1;0;3", "thousands"),
        ("0,0,1,2\n0,70,9,2\n1,11,5,1\n2,1,0,3", "--labels or --no-labels"),
        ("70,9,2,81\n11,5,1,17\n1,0,3,4\n82,14,6,102", "totals"),
        (",V1,V2,V3\n1,70,9,2\n2,11,5,1\n3,1,0,3", "--values 0-2"),
        (",0,1,3\n0,70,9,2\n1,11,5,1\n2,1,0,3", "same claims"),
    ],
)
def test_doubtful_files_are_refused(tmp_path, content, fault):
    with pytest.raises(fc.DataError, match=fault):
        read(tmp_path, content)


def test_labels_give_the_values_and_options_settle_doubts(tmp_path):
    with pytest.warns(fc.FastcredWarning, match="exactly 250"):
        assert read(tmp_path, ",0,99.5,250+\n0,70,9,2\n99.5,11,5,1\n250+,1,0,3")[1].tolist() == [0, 99.5, 250]
    assert read(tmp_path, "0,0,1,2\n0,70,9,2\n1,11,5,1\n2,1,0,3", labels=True)[0].tolist() == COUNTS
    assert read(tmp_path, "a,b,c\n70,9,2\n11,5,1\n1,0,3", values=[0, 1, 4])[1].tolist() == [0, 1, 4]


def test_the_command_prints_and_writes_the_papers_figures(tmp_path):
    table, output = tmp_path / "cars.csv", tmp_path / "f.csv"
    pd.DataFrame(THYRION_COUNTS).to_csv(table)
    result = CliRunner().invoke(main, ["solve", str(table), "--periods", "1-3,99", "--beta", "2.9", "-o", str(output)])
    assert result.exit_code == 0, result.output
    assert "k0 = 3, beta = 2.9, alpha = 1.72356998173" in result.output
    assert "3  0.041312  0.154117  0.301413  0.748922  0.993612  1.174104" in result.output
    np.testing.assert_allclose(pd.read_csv(output)["f(1)"], [0.322485, 0.201312, 0.154117, 0.009596], atol=1e-6)
    for flags, status, words in [
        ([], 1, "--adjust"),
        (["--adjust"], 0, "beta = 3,"),
        (["--periods", "5-1"], 2, "rising range"),
    ]:
        result = CliRunner().invoke(main, ["solve", str(table), *flags])
        assert result.exit_code == status and words in result.output, result.output
