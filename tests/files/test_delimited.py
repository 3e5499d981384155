import csv
import gzip
import io
import pickle
import random
import subprocess
import sys

import pyarrow as pa
import pytest

from fastcred import DataError
from fastcred.files import limits, open_table
from fastcred.values.column_names import find_column, match_column
from fastcred.values.options import ReadOptions

HEADER = "policy,year,paid\n"
BODY = "".join(f"{policy},{year},{10 * n + year % 10}\n" for n, policy in enumerate("ABC") for year in (2021, 2022))
IDS = list("AABBCC")  # whose claims sum to 69


def ids(table_file):
    return table_file.read(["policy"])["policy"].to_pylist()


def test_ids_stay_as_written(opened):
    written = ["007", "7", "NA", "null", "1e3", "7.0", "1234567890123456789", "a b", "O'Neil", '12" pipe', "#1"]
    assert ids(opened(HEADER + "".join(f"{policy},2020,1\n" for policy in written))) == written


def test_padding_and_split_accents_do_not_make_new_ids(opened):
    assert ids(opened(HEADER + ' Zoë ,1,1\nZoe\u0308,2,1\n "Zoë" ,3,1\nZoë\0\0,4,1\n ,5,1\n')) == ["Zoë"] * 4 + [None]


def test_no_break_spaces_and_stray_bytes_do_not_make_new_ids(opened):
    rows = "Zoë Müller,1,1\nZoë\xa0Müller,2,1\n".encode() + b"Zo\xeb " + "Müller,3,1\n".encode()
    assert ids(opened(HEADER.encode() + rows)) == ["Zoë Müller"] * 3


def test_text_may_first_appear_after_a_million_rows(opened):
    table = opened(HEADER + "1,2,3\n" * 1_000_000 + "X1,2,(4)\n").read(["policy"], ["paid"])
    assert table.num_rows == 1_000_001
    assert table[-2:].to_pydict() == {"policy": ["1", "X1"], "paid": ["3", "(4)"]}


def test_plain_numbers_come_as_floats(opened):
    table = opened(HEADER + "NA,1,1.234\nB,1,NA\nC,1,\n").read(["policy"], ["paid"])
    assert table.to_pydict() == {"policy": ["NA", "B", "C"], "paid": [1.234, None, None]}


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_locate_counts_physical_lines(opened, end, encoding):
    text = 'Claims\n\npolicy,year,paid\n"A\nB",1,1\n,,\n\nC,1,2\n'.replace("\n", end)
    table_file = opened(text.encode(encoding))
    assert [table_file.locate(row) for row in (0, 1)] == ["line 4 of claims.csv", "line 8 of claims.csv"]


@pytest.mark.parametrize(
    "top",
    [
        "Motor claims\n\n" + HEADER,
        "Motor claims,,\n,,\n" + HEADER,
        'The "big; one\nExported:,2024-01-31\nUser,ab\n' + HEADER,
        "Key,Time,Money\n" + HEADER,
        HEADER + ",,EUR\n",
        HEADER + "------,----,----\n",
        "sep=,\n" + HEADER,
    ],
)
def test_rows_around_the_header_are_skipped(opened, top):
    table_file = opened(top + BODY, expected=["Policy", "paid"])
    assert table_file.names == ["policy", "year", "paid"] and ids(table_file) == IDS
    assert len(table_file.notes) == (not top.startswith("sep"))


def test_the_header_is_found_without_a_hint(opened):
    assert opened("Claims; motor\nRun,2024\n\n" + HEADER + BODY).names == ["policy", "year", "paid"]
    assert opened("policy,2019,2020\nA,x,1\nB,2,3\n").names == ["policy", "2019", "2020"]
    assert opened("policy,region,\nA,north,x\nB,south,y\n").names[:2] == ["policy", "region"]


def test_r_row_names_and_spaces(opened):
    table_file = opened('"policy" "year" "paid"\n"1" "A B" 1 2\n"2" "C" 1 3\n', expected=["policy", "paid"])
    assert ids(table_file) == ["A B", "C"]


@pytest.mark.parametrize(
    "foot",
    [
        "Total,,69\n",
        "TOTAL:,,69.00",
        "\nGrand Total,12129,69\n\n,,\n",
        "Summe,,\n",
        "Total,All,69\n",
        "Total,,70\n",
        ",,69\n",
        ",Total,69\n",
        "Whole book,,69\n",
        "Total,2021,33\nTotal,2022,36\n",
        "Total,2021,33\nTotal,2022,36\nGrand total,,69\n",
        "Total,,69\nAverage,,11.5\n",
        "Total,,69\nSource: the claims system\n",
        "\n(6 rows affected)\n",
        "\nPrinted:,2024-01-31,\n",
        "Total,,69\n" + ",,\n" * 900_000,
    ],
    ids=lambda foot: foot[:30],
)
def test_totals_and_remarks_are_skipped_and_reported(opened, foot):
    table_file = opened(HEADER + BODY + foot)
    assert ids(table_file) == IDS
    assert table_file.read([], ["paid"])["paid"].to_pylist() == [1, 2, 11, 12, 21, 22]
    assert "Skipped" in table_file.notes[0] and "of claims.csv" in table_file.notes[0]


@pytest.mark.parametrize(
    "foot",
    [
        "Total,2021,5\n",
        "Total,2021,5\nTotal,2022,\n",
        "Total SA,2021,69\n",
        "Total,2021,\n",
        "D,2021,69\n",
        "D,2021,\n",
        "D,,\n",
    ],
)
def test_a_real_contract_at_the_foot_is_kept(opened, foot):
    assert ids(opened(HEADER + BODY + foot)) == IDS + [line.split(",")[0] for line in foot.splitlines()]


def test_a_contract_called_total_above_the_totals(opened):
    assert ids(opened(HEADER + BODY + "Total,2021,5\nTotal,,74\n")) == [*IDS, "Total"]
    assert ids(opened(HEADER + "Total,2021,5\n" + BODY + "Total,2022,\n")) == ["Total", *IDS, "Total"]


def test_total_as_an_ordinary_value(opened):
    rows = "A,1,5,Total\nB,1,6,Partial\nC,1,,Total\n"
    table_file = opened("policy,year,paid,loss\n" + rows)
    assert ids(table_file) == list("ABC") and not table_file.notes


@pytest.mark.parametrize("foot", ["Total,3.5,4.5,21", "Total motor,3.5,4.5,21", "Book,21,27,21", "Mean,3.5,4.5,3.5"])
def test_totals_of_the_wide_layout(opened, foot):
    rows = "".join(f"C{n},{n},{n + 1},{n}\n" for n in range(1, 7))
    assert len(ids(opened("policy,ratio.1,ratio.2,weight.1\n" + rows + foot))) == 6


def test_numbered_rows_with_a_trailing_delimiter_are_not_r_row_names(opened):
    assert ids(opened(HEADER + '"1",2021,5,\n"2",2021,6,\n')) == ["1", "2"]


def test_a_piece_of_only_padding_has_no_rows(opened):
    pieces = opened(HEADER + BODY + "\xa0,,\n" * 50 + BODY).split(30)
    assert [policy for piece in pieces for policy in ids(piece)] == IDS + IDS


def test_a_file_that_shrinks_after_it_was_split_is_refused(opened):
    pieces = opened(HEADER + BODY * 10).split(100)
    opened(HEADER + BODY)
    with pytest.raises(DataError, match="shorter"):
        ids(pieces[-1])


def test_subtotals_among_the_rows_are_left_for_the_panel_to_judge_together(opened):
    rows = "A,1,1\nB,1,2\nC,1,4\nTotal,1,7\nA,2,1\nB,2,3\nC,2,5\nTotal,2,9\n"
    assert ids(opened(HEADER + rows)) == [*"ABC", "Total"] * 2


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("D,2021,1,234.5\n" + BODY, "4 fields on line 8 .* quotes"),
        ("D,2021\n" + BODY, "2 fields on line 8"),
        ("D,20", "line 8 .* cut short"),
        ("D", "line 8 .* cut short"),
        ('D,2021,"5', "quote .* line 8"),
        ('D,2021,"5\nE,2021,"6"\n', "quote .* line 8"),
        ("D,2021," + "9" * (limits.LINE_BYTES + 1) + "\n", "line 8 .* 4 MB"),
    ],
    ids=lambda value: value[:20],
)
def test_broken_rows_are_refused_with_their_line(opened, rest, message):
    with pytest.raises(DataError, match=message):
        ids(opened(HEADER + BODY + rest))


def test_a_trailing_delimiter_cannot_hide_a_split_number(opened):
    with pytest.raises(DataError, match="line 8"):
        ids(opened(HEADER + BODY.replace("\n", ",\n") + "D,2021,1,234.5\n"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\n \n", "empty"),
        (random.Random(0).randbytes(5000), "binary"),
        (b"\0" * 5000, "binary"),
        (b"%PDF-1.7\n", "PDF"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"\.xls"),
        (b"<html><table>", "web page"),
        (b"PAR1\x15\x04" + bytes(50), "cut short"),
        (b"PK\x03\x04" + bytes(50), "cut short"),
        (gzip.compress((HEADER + BODY * 50).encode())[:-20], "cut short"),
        ((HEADER + BODY).encode("utf-16")[:-1], "cut short"),
        (gzip.compress(b"x" * 20_000_000), "4 MB"),
        (b"a," * 30_000 + b"\n", "20,000 columns"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_a_table_is_refused(opened, content, message):
    with pytest.raises(DataError, match=message):
        opened(content)


def test_a_missing_file_or_a_folder_is_refused(tmp_path):
    with pytest.raises(DataError, match="no file"):
        open_table(tmp_path / "absent.csv", ReadOptions())
    with pytest.raises(DataError, match="folder"):
        open_table(tmp_path, ReadOptions())


def test_western_code_page_is_assumed_and_reported(opened):
    table_file = opened((HEADER + "Müller,1,1\nConceição,1,1\n").encode("cp1252") + "Müller,2,1\n".encode())
    assert ids(table_file) == ["Müller", "Conceição", "Müller"]
    assert "cp1252" in table_file.notes[0] and "--encoding" in table_file.notes[0]


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Иванов"), ("gbk", "中国人保"), ("cp932", "東京海上"), ("cp1250", "Łódź")]
)
def test_other_code_pages_ask(opened, encoding, name):
    content = (HEADER + f"A,1,1\n{name},1,1\n").encode(encoding)
    with pytest.raises(DataError, match=r"line 3.*--encoding"):
        ids(opened(content))
    assert opened(content).read([], ["paid"]).num_rows == 2
    assert ids(opened(content, encoding=encoding)) == ["A", name]


def test_a_typed_column_name_shows_the_code_page(opened):
    table_file = opened("Полис;Год\nИванов;1\n".encode("cp1251"), expected=["полис"])
    assert table_file.read(["Полис"]).to_pydict() == {"Полис": ["Иванов"]}


def test_decimal_commas_come_as_floats_only_where_they_are_certain(opened):
    text = "paid;count\n" + "2,5;1\n" * 100 + "1,234;1,234\n"
    assert opened(text).read([], ["paid"])["paid"][-1].as_py() == 1.234
    with pytest.raises(DataError, match="'count' has '1,234'"):
        opened(text).read([], ["paid", "count"])
    assert opened(text + "1.234;1\n").read([], ["paid"])["paid"][-1].as_py() == "1.234"


def test_points_are_in_doubt_between_semicolons(opened):
    text = "policy;year;paid\n" + "A;1;1.234\n" * 200
    with pytest.raises(DataError, match=r"'1.234' on line 2.*--decimal"):
        opened(text).read([], ["paid"])
    with pytest.raises(DataError, match="--decimal"):
        opened(text).split(500)[1].read([], ["paid"])
    assert opened(text + "B;1;2,5\n").split(500)[0].read([], ["paid"])["paid"][0].as_py() == "1.234"
    assert opened(text, decimal=".").read([], ["paid"])["paid"][0].as_py() == 1.234
    assert opened(text.replace(";", ",")).read([], ["paid"])["paid"][0].as_py() == 1.234
    assert opened(text.replace(";1;", "\t0.5\t").replace(";", "\t")).read([], ["paid"])["paid"][0].as_py() == 1.234


def test_random_files_read_as_the_csv_module_wrote_them_whole_and_in_pieces(opened):
    rng = random.Random(5)
    for _ in range(40):
        delimiter, end = rng.choice(",;\t|"), rng.choice(["\n", "\r\n", "\r"])
        letters = rng.choice(["ab", 'ab"', 'a,;|"\n\ré'])
        rows = [[f"p{''.join(rng.choices(letters, k=rng.randint(0, 9)))}q", str(n % 7), str(n)] for n in range(80)]
        buffer, lines = io.StringIO(), []
        quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        for row in [["policy", "year", "paid"], *rows, ["Total", "", "3160"]]:
            lines.append(len(buffer.getvalue().splitlines()) + 1)
            single = io.StringIO()
            csv.writer(single, delimiter=delimiter, quoting=quoting).writerow(row)
            buffer.write(single.getvalue()[:-2] + end + rng.choice([""] * 20 + [end, 2 * delimiter + end]))
        content = buffer.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
        whole = opened(rng.choice([bytes, gzip.compress])(content), expected=["policy", "year", "paid"])
        pieces = pickle.loads(pickle.dumps(whole.split(rng.choice([40, 150, 400]))))
        tables = {at: pieces[at].read(whole.names) for at in rng.sample(range(len(pieces)), len(pieces))}
        joined = pa.concat_tables(tables[at] for at in range(len(pieces)))
        assert len(pieces) > 1 and [list(row.values()) for row in joined.to_pylist()] == rows
        assert whole.read(whole.names) == joined
        assert pieces[-1].locate(len(tables[len(pieces) - 1]) - 1) == f"line {lines[-2]} of claims.csv"
        assert [note for piece in pieces for note in piece.notes] == whole.notes != []


def test_column_names():
    names = ["Policy No ", "paid", "PAID", "Exposure"]
    assert match_column("policy  no", names, "contract") == "Policy No "
    assert match_column("paid", names, "claims") == "paid"
    assert find_column("weight", names) is None
    with pytest.raises(DataError, match="2 columns"):
        match_column("Paid", names, "claims")
    with pytest.raises(DataError, match=r"for the weight\. Did you mean 'Exposure'"):
        match_column("expo", names, "weight")


@pytest.mark.parametrize("option", ["delimiter", "encoding", "decimal", "date_order", "period_unit", "dash"])
def test_a_wrong_option_is_named_both_ways(option):
    with pytest.raises(DataError, match=f"--{option.replace('_', '-')} .{option}="):
        ReadOptions(**{option: "wrong"})


def test_reading_and_writing_a_clean_file_imports_nothing_heavy(tmp_path):
    (tmp_path / "in.csv").write_text(HEADER + BODY)
    script = (
        "import sys; from fastcred.files import *\n"
        "from fastcred.values.options import ReadOptions; from fastcred.values.periods import parse_periods\n"
        "table = open_table('in.csv', ReadOptions()).read(['policy', 'year'], ['paid'])\n"
        "parse_periods(table['year'], '', str, ReadOptions()); write_table(table, 'out.csv')\n"
        "print({'numba', 'pandas', 'xlsxwriter', 'python_calamine'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "set()\n"
