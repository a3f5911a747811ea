"""Tables as workbooks and CSV files."""

import numpy as np
import openpyxl
import pandas as pd

from sealjax.io.results import spreadsheet

TEXTS = ["=1+1", "+1", "-A1", "@SUM(A1)", "#N/A", "Øigård, 'T'\n2"]
TABLE = pd.DataFrame(
    {"=text": TEXTS, "number": [0.1, -1 / 3, np.nan, 1e-300, 4, 5], "ok": [True, False] * 3},
    index=pd.Index(range(2000, 2006), name="year"),
)


def write_xlsx(tables, path):
    rows = {name: spreadsheet.rows_of(table) for name, table in tables.items()}
    path.write_bytes(spreadsheet.workbook_bytes(rows))


def test_text_stays_text_in_a_workbook(tmp_path):
    write_xlsx({"a/b": TABLE, "A:B": TABLE[:0]}, tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert book.sheetnames == ["a_b", "A_B 2"]
    cells = [(cell.value, cell.data_type) for cell in book["a_b"]["B"]]
    assert cells == [(text, "s") for text in ["=text", *TEXTS]]
    read = pd.read_excel(tmp_path / "t.xlsx", index_col="year")
    pd.testing.assert_frame_equal(read[["number", "ok"]], TABLE[["number", "ok"]], rtol=1e-15)


def test_text_stays_text_in_a_csv_file(tmp_path):
    (name,), text = (
        spreadsheet.csv_names(["../up"]),
        spreadsheet.csv_text(spreadsheet.rows_of(TABLE)),
    )
    (path := tmp_path / name).write_bytes(text.encode())
    assert path.parent == tmp_path
    read = pd.read_csv(path, index_col="year")
    assert list(read["'=text"][:4]) == [f"'{text}" for text in TEXTS[:4]]
    assert read["'=text"][2005] == TEXTS[5]
    pd.testing.assert_frame_equal(read[["number", "ok"]], TABLE[["number", "ok"]], rtol=1e-15)


def test_a_long_table_goes_on_in_the_next_sheet(tmp_path, monkeypatch):
    monkeypatch.setattr(spreadsheet, "_SHEET_ROWS", 5)
    write_xlsx({"long": TABLE}, tmp_path / "t.xlsx")
    sheets = pd.read_excel(tmp_path / "t.xlsx", sheet_name=None)
    assert [list(sheet.year) for sheet in sheets.values()] == [[*range(2000, 2004)], [2004, 2005]]
