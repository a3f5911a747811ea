"""No scenario of a table is dropped, merged or misread in silence."""

import csv
import re

import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from openpyxl import Workbook

import sealjax
from sealjax import InputError
from sealjax.io.tables.scenario_table import read_scenarios


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "s.csv").write_text(text, encoding="utf-8")
        return [list(row.values()) for row in read_scenarios(tmp_path / "s.csv")]

    return read


@pytest.fixture
def book(tmp_path):
    def write(**sheets):
        book = Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "s.xlsx")
        return tmp_path / "s.xlsx"

    return write


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("name,fecundity\n#1,0.6\n#2,\n", [["#1", 0.6], ["#2"]]),
        ("name,catch.pups\na,5\nb,7\nTotal ban,0\n", [["a", 5], ["b", 7], ["Total ban", 0]]),
        ("```csv\nname,catch.pups\na,5\n```\n", [["a", 5]]),
        (
            "name,horizon\na,5\nb,7\nTotal allowable catch,12",
            [["a", 5], ["b", 7], ["Total allowable catch", 12]],
        ),
        (
            "name,horizon\na,5\nb,7\nAverage of 5 years,12",
            [["a", 5], ["b", 7], ["Average of 5 years", 12]],
        ),
        (
            "name,horizon,catch.pups\na,5,1\nb,7,1\nTotal,12,9",
            [["a", 5, 1], ["b", 7, 1], ["Total", 12, 9]],
        ),
        ("# fecundity, low\nname,fecundity\na,0.6\n", [["a", 0.6]]),
        (
            'name,catch_multiplier\n"extra kills\nevery year",1.3\n',
            [["extra kills every year", 1.3]],
        ),
        ("name,fecundity\na,0.6\na,0.7\n", [["a", 0.6], ["a", 0.7]]),
        ("Fecundity\nname,fecundity\nhorizon,0.6\ncatch,\n", [["horizon", 0.6], ["catch"]]),
        ("Name,Priors.K,BOUNDS.M\nfree,none,None\n", [["free", None, None]]),
        ('"","name","fecundity"\n"1","a",NA\n', [["a"]]),
        (
            "name;catch.pups;catch_multiplier\na;5.000;1,050\nb;;0,9\n",
            [["a", 5000, 1.05], ["b", 0.9]],
        ),
        ("name,catch.pups\na,12.345\nb,0.5\n", [["a", 12.345], ["b", 0.5]]),
    ],
)
def test_every_row_is_read(read, text, rows):
    assert read(text) == rows


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,catch.pups,fecundity\nlow,5.000,0.7\n", "line 2: '5.000' could mean 5000"),
        ("name,priors.K.mean\n0.5,300.000\n", "line 2: '300.000' could mean 300000"),
        ('name,catch.pups\na,"[5,000, 4,000]"\n', "line 2: The setting catch.pups is ambiguous"),
        ("name,catch.pups\na,5,000\n", "line 2: more cells"),
        ("name,catch.pups,\na,5,000\n", "line 2: '000' is in a column with no heading"),
        ("name,fecundity\n#REF!,0.6\n", "line 2: #REF! is a spreadsheet's error"),
        ("fecundity\n0.6\n#DIV/0!\n", "line 3: #DIV/0! is"),
        ("name,fecundity\n#low,#N/A\n", "line 2: #N/A is"),
        ("name,fecundity\na,0.6\n\nname,horizon\nb,1\n", "line 4: a second table"),
        ("name,fecundity\na,0.6\n\nname,horizn\nb,1\n", "line 4: a second table"),
        ("name,fecundty\na,0.6\n\nname,horizon\nb,1\n", "line 4: a second table"),
        ("name,catch.adults\na,500\n", "Did you mean 'catch.one_plus'"),
        ("name,priors.K\na,500\n", "Did you mean 'priors.K.mean' or 'priors.K.sd'"),
        ("low,0.6\nname,fecundity\ntop,0.9\n", "line 1: this row has values, but is above"),
        ("name,catch.pups\na,500\nb,700\nTotal,1200\n", "line 4: this row is the sum"),
        ("# nothing\n", "no scenarios"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_row(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("name,catch.pups\n# b,2000\na,1000", [["a", 1000]]),
        ("name,catch.pups\n# Scenarios agreed in May,2019\na,1000", [["a", 1000]]),
        ("name,projection_rates\n# 1,last\na,", [["a"]]),
        ("fecundity,horizon\n#0.5,5\n0.6,10", [["", 0.6, 10]]),
    ],
)
def test_a_commented_row_is_named_and_not_run(read, text, rows):
    with pytest.warns(UserWarning, match="line 2: a row that begins with # .* is not run"):
        assert read(text) == rows


def test_the_command_prints_a_warning_plainly(tmp_path, command):
    (tmp_path / "s.csv").write_text("name,horizon\n# b,2\na,5\n")
    done = command("sweep", str(tmp_path / "absent"), "--scenarios", str(tmp_path / "s.csv"))
    assert f"Warning: {tmp_path / 's.csv'}, line 2: a row that begins with #" in done.err
    assert "UserWarning" not in done.err


@given(
    st.lists(st.tuples(st.text('#1a ,;"\n', max_size=5), st.integers(1, 99)), min_size=1),
    st.sampled_from(",;\t"),
)
def test_no_name_loses_its_scenario(tmp_path, rows, separator):
    assume(not any(re.match(r"#+\s+\S", name.strip()) for name, _ in rows))
    with (tmp_path / "s.csv").open("w", newline="") as file:
        csv.writer(file, delimiter=separator).writerows([("name", "horizon"), *rows])
    try:
        horizons = [row["horizon"] for row in read_scenarios(tmp_path / "s.csv")]
    except InputError as error:
        assert "quotation mark" in str(error) and any("\n" in name for name, _ in rows)
    else:
        assert horizons == [horizon for _, horizon in rows]


def test_a_workbook_and_its_sheets(book):
    low = [["Title"], [], ["name", "catch.pups", "surveys.2005.omit"], [0.5, 12.345, True]]
    expected = [{"name": "0.5", "catch.pups": 12.345, "surveys.2005.omit": True}]
    assert read_scenarios(book(notes=[["Read me"]], low=low)) == expected
    path = book(low=low, high=[["fecundity"], [0.9], ["=A2*1.1"]])
    assert read_scenarios(f"{path}:Low") == expected
    with pytest.raises(InputError, match="any of the sheets low, high"):
        read_scenarios(path)
    with pytest.raises(InputError, match=r"sheet high, row 3: .*formula"):
        read_scenarios(f"{path}:high")


def test_a_sheet_gives_the_sweep_of_its_settings(nwa, book, command):
    rows = [["name", "catch_multiplier"], ["#1", "1.050"], ["#1", 1.2]]
    sheet = f"{book(mine=rows, other=[['horizon'], [5]])}:mine"
    settings = [{"name": "#1", "catch_multiplier": value} for value in (1.05, 1.2)]
    expected = sealjax.sweep(nwa, scenarios=settings).to_dict()
    assert len(expected["scenarios"]) == 2
    assert sealjax.sweep(nwa, scenarios=sheet).to_dict() == expected
    assert command("sweep", "nwa-hooded", "--scenarios", sheet, "--json").json == expected


def test_a_frame_with_a_repeated_column_is_refused(nwa):
    with pytest.raises(InputError, match="column horizon is repeated"):
        sealjax.sweep(nwa, scenarios=pd.DataFrame([[5, 10]], columns=["horizon", "horizon"]))
