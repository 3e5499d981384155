import datetime as dt
import pickle
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from openpyxl.worksheet.formula import ArrayFormula

from fastcred import DataError
from fastcred.files import find_wide, limits, open_table
from fastcred.values.numbers import parse_numbers
from fastcred.values.options import ReadOptions

HEADER = ["policy", "year", "paid"]
ROWS = [HEADER, ["A", 2020, 1.5], ["B", 2020, 2]]


@pytest.fixture
def workbook(tmp_path):
    def write_and_open(sheets, edit=None, name="claims.xlsx", **options):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in (sheets if isinstance(sheets, dict) else {"Data": sheets}).items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        if edit:
            edit(book.worksheets[-1])
        book.save(tmp_path / name)
        return open_table(tmp_path / name, ReadOptions(**options), HEADER)

    return write_and_open


def paid(table_file):
    column = table_file.read([], ["paid"])["paid"]
    return parse_numbers(column, "paid", table_file.locate, ReadOptions()).tolist()


def test_cells_become_text_and_numbers(workbook):
    rows = [[], ["Claims"], HEADER, [7, dt.date(2020, 1, 31), 1.5], [], ["007", 2020, None], ["Total", None, 1.5]]
    table_file = pickle.loads(pickle.dumps(workbook([[None, *row] for row in rows], name="claims.dat")))
    table = table_file.read(["policy", "year"], ["paid"])
    assert table.to_pydict() == {"policy": ["7", "007"], "year": ["2020-01-31", "2020"], "paid": [1.5, None]}
    assert table_file.locate(1) == "row 6 of sheet 'Data' of claims.dat"
    assert len(table_file.notes) == 2


def test_numeric_cells_keep_their_value_beside_text_with_decimal_commas(workbook):
    assert paid(workbook([HEADER, ["A", 1, 1.234], ["B", 1, "2,5"], ["C", 1, -1e-7]])) == [1.234, 2.5, -1e-7]


@pytest.mark.parametrize("cell", ["#DIV/0!", "=1+1"])
def test_errors_and_uncalculated_formulas_are_not_blanks(workbook, cell):
    with pytest.raises(DataError, match=r"'#.*!' on row 4 of sheet"):
        paid(workbook([*ROWS, ["C", 2020, cell], ["D", 2020, 1]]))


def test_a_formula_with_a_stand_in_zero_is_not_zero(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "claims.xlsx") as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([*ROWS, ["C", 2020, "=1+1"]]):
            sheet.write_row(number, 0, row)
    with pytest.raises(DataError, match=r"row 4 .* save it"):
        paid(open_table(tmp_path / "claims.xlsx", ReadOptions()))


def written(path, mode, fill):
    with xlsxwriter.Workbook(path) as book:
        book.set_calc_mode(mode)
        sheet = book.add_worksheet()
        for number, row in enumerate([["due", *HEADER], [1, "A", 2020], [1, "B", 2020]]):
            sheet.write_row(number, 0, row)
        fill(sheet)
    return open_table(path, ReadOptions(), HEADER)


@pytest.mark.parametrize("mode", ["auto", "manual", "auto_except_tables"])
@pytest.mark.parametrize(
    "fill",
    [
        lambda sheet: sheet.write_column("D2", [1, "=1+1"]),
        lambda sheet: sheet.write_array_formula("D2:D3", "{=A2:A3*2}", None, 2),  # only the first cell gets its value
        lambda sheet: sheet.write("D2", 1) or sheet.write_array_formula("C3:D3", "{=A2:B2}"),  # it starts elsewhere
    ],
)
def test_stand_in_zeros_in_any_mode_and_in_arrays(tmp_path, mode, fill):
    with pytest.raises(DataError, match=r"row 3 .* save it"):
        paid(written(tmp_path / "claims.xlsx", mode, fill))


def test_the_empty_cells_of_an_uncalculated_array_are_not_blanks(workbook):
    def edit(sheet):
        sheet["B3"] = ArrayFormula("B3:C3", "=B2:C2")

    with pytest.raises(DataError, match=r"row 3 .* save it"):
        paid(workbook([*ROWS[:2], ["B"]], edit))


def test_zeros_that_were_calculated_are_zeros(tmp_path):
    def fill(sheet):
        sheet.write_array_formula("D2:D3", "{=A2:A3*0}")

    written(tmp_path / "due.xlsx", "manual", fill)
    with zipfile.ZipFile(tmp_path / "due.xlsx") as due, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as saved:
        for name in due.namelist():  # as Excel saves it, having calculated first
            saved.writestr(name, due.read(name).replace(b' calcOnSave="0"', b""))
    table_file = open_table(tmp_path / "saved.xlsx", ReadOptions())
    assert paid(table_file) == [0, 0] and not table_file.notes


def test_formulas_that_may_be_out_of_date_get_a_note(tmp_path):
    formula = written(tmp_path / "a.xlsx", "manual", lambda sheet: sheet.write_formula("D2", "=1+1", None, 2))
    assert paid(formula)[0] == 2 and "out of date" in formula.notes[0]
    typed = written(tmp_path / "b.xlsx", "manual", lambda sheet: sheet.write_column("D2", [0, 0]))
    assert paid(typed) == [0, 0] and not typed.notes


def test_an_error_is_not_an_id(workbook):
    with pytest.raises(DataError, match="#N/A on row 4"):
        workbook([*ROWS, ["#N/A", 2020, 1]]).read(["policy"])


def test_a_point_in_a_text_cell_asks(workbook):
    with pytest.raises(DataError, match="--decimal"):
        paid(workbook([*ROWS, ["C", 2020, "1.234"]]))


def test_an_id_that_excel_has_rounded_is_refused(workbook):
    with pytest.raises(DataError, match="15 digits"):
        workbook([*ROWS, [1234567890123456789, 2020, 1]]).read(["policy"])


def test_a_merged_id_belongs_to_all_its_rows(workbook):
    table_file = workbook([*ROWS, [None, 2021, 7]], edit=lambda sheet: sheet.merge_cells("A3:A4"))
    assert table_file.read(["policy"])["policy"].to_pylist() == ["A", "B", "B"]


def test_the_sheet_with_the_columns_is_read(workbook):
    table_file = workbook({"Cover": [["Claims extract"]], "Empty": [], "Data": ROWS})
    assert paid(table_file) == [1.5, 2] and "not 'Cover'" in table_file.notes[0]


def test_several_such_sheets_ask(workbook):
    sheets = {"Motor": ROWS, "Fire": ROWS[:2]}
    with pytest.raises(DataError, match=r"'Motor', 'Fire'.*--sheet"):
        workbook(sheets)
    assert paid(workbook(sheets, sheet="fire")) == paid(workbook(sheets, sheet=2)) == [1.5]
    with pytest.raises(DataError, match="no sheet 'Life'"):
        workbook(sheets, sheet="Life")


def test_oversized_workbooks_are_refused_before_loading(workbook, monkeypatch):
    with pytest.raises(DataError, match="1,048,576 rows and 16,384 columns"):
        workbook(ROWS, edit=lambda sheet: sheet.cell(1_048_576, 16_384, "stray"))
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 1000)
    with pytest.raises(DataError, match="unpacks to"):
        workbook(ROWS)


def test_a_damaged_workbook_is_refused(workbook, tmp_path):
    workbook(ROWS)
    content = bytearray((tmp_path / "claims.xlsx").read_bytes())
    at = content.index(b"sheet1.xml") + 60
    content[at : at + 20] = bytes(20)
    (tmp_path / "claims.xlsx").write_bytes(content)
    with pytest.raises(DataError, match="damaged"):
        open_table(tmp_path / "claims.xlsx", ReadOptions())


@pytest.mark.parametrize("group_rows", [700, 200_000])
def test_parquet_pieces_hold_every_row_once(tmp_path, group_rows):
    table = pa.table({"ratio.1": pa.array(range(150_000), pa.int32()), "ratio": pa.repeat("x", 150_000)})
    pq.write_table(table, tmp_path / "claims.bin", row_group_size=group_rows)
    pieces = pickle.loads(pickle.dumps(open_table(tmp_path / "claims.bin", ReadOptions()).split(400_000)))
    tables = [piece.read(["ratio"], ["ratio.1"]) for piece in pieces]
    assert len(pieces) > 4 and pa.concat_tables(tables) == table.select(["ratio", "ratio.1"])
    assert pieces[1].locate(0) == f"row {len(tables[0]) + 1} of claims.bin"


def test_wide_rows_become_long_in_numeric_order():
    table = pa.table(
        {"state": ["a", "b"], "Ratio.10": [1.234, None], "ratio.9": ["2,5", "3"]}
        | {"weight.9": [1, 2], "weight.10": [3.5, 4]}
    )
    long = find_wide(table.column_names).to_long(table)
    assert long.drop_columns("ratio").to_pydict() == {
        "state": ["a", "a", "b", "b"],
        "period": [9, 10, 9, 10],
        "weight": [1, 3.5, 2, 4],
    }
    assert parse_numbers(long["ratio"], "ratio", str, ReadOptions())[:3].tolist() == [2.5, 1.234, 3]


def test_wide_columns_must_pair_up():
    assert find_wide(["policy", "ratio", "weight.1"]) is None
    with pytest.raises(DataError, match=r"'ratio.2' has no weight.2"):
        find_wide(["ratio.1", "ratio.2", "weight.1"])
