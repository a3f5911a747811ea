"""The rows of a CSV file or a sheet, before they are taken for any kind of table."""

import csv
import io

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sealjax import InputError
from sealjax.io.parsing.delimited import lines_in
from sealjax.io.parsing.lines import is_comment
from sealjax.io.parsing.table_file import read_table_lines


def has_name(cells):
    return "name" in cells


def cells_of(text):
    return [line.cells for line in lines_in("t.csv", text.split("\n"), has_name)]


def book(path, **sheets):
    workbook = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    workbook.save(path)
    return path


@given(
    st.lists(st.text('ab #,;"\n', min_size=1, max_size=12), min_size=1, max_size=5),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_any_names_that_a_csv_writer_quotes_keep_their_rows(names, separator, quoting):
    rows = [["name", "x"], *([name, str(at)] for at, name in enumerate(names))]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator="\n").writerows(rows)
    read = cells_of(text.getvalue())
    assert [[name.split(), x] for name, x in read] == [[name.split(), x] for name, x in rows]


def test_a_line_break_in_a_note_keeps_the_line_numbers():
    text = 'name,x,note\na,1,"flown\n2 March, poor ice"\n#2,2,"one, two"\n# say "hi\nb,3,'
    lines = lines_in("t.csv", text.split("\n"), has_name)
    assert [line.where[-1] for line in lines] == list("12456")
    assert lines[1].cells == ["a", "1", "flown 2 March, poor ice"]
    assert lines[2].cells == ["#2", "2", "one, two"]


@pytest.mark.parametrize("rows", ['"low,0.6\nhigh,0.9', 'low,0.6,"\nhigh,0.9,"', '"a,1\n"b",2'])
def test_a_stray_quote_hides_no_row(rows):
    with pytest.raises(InputError, match="line 2: a quotation mark is not closed"):
        cells_of(f"name,x,note\n{rows}")


def test_two_numbers_in_a_cell_do_not_become_one():
    assert cells_of('name,x\na,"100\n200"')[1] == ["a", "100 / 200"]


def test_what_is_a_comment():
    assert all(map(is_comment, [["# low", "0.6"], ["#note", ""], ["", "## a", "b"]]))
    assert not any(map(is_comment, [["#1", "0.6"], ["#REF!", "1"], ["#N/A"], ["a", "# b"], []]))


def test_a_sheet_is_found_or_named(tmp_path):
    path = book(tmp_path / "a.xlsx", About=[["words"]], Runs=[["name", "x"], ["a\nb", 2]])
    assert read_table_lines(path, has_name)[1] == (f"{path}, sheet Runs, row 2", ["a b", "2"])
    book(path, Old=[["name", "x"], ["a", 1]], New=[["name", "x"], ["b", 2]])
    with pytest.raises(InputError, match="any of the sheets Old, New") as refusal:
        read_table_lines(path, has_name)
    advised = str(refusal.value).partition("as in ")[2]
    assert read_table_lines(advised, has_name)[1].cells == ["a", "1"]
    assert read_table_lines(f"{path}:new", has_name)[1].cells == ["b", "2"]
    with pytest.raises(InputError, match=r"no sheet 'Neww'\. Did you mean 'New'"):
        read_table_lines(f"{path}:Neww", has_name)
