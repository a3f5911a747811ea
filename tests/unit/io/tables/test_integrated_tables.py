"""The integrated model's tables: their layouts, their errors, and stocks that only share a name."""

import re

import numpy as np
import pytest
from helpers import STOCK_FILES

import sealjax
from sealjax.assessment.resolver import make_case
from sealjax.io.tables.table_rows import written_tables

BASE = {
    "stock.toml": 'format = 2\nmodel = "integrated"',
    "catches.csv": "year,pups,one_plus\n2000,110,25\n2001,200,30",
    "surveys.csv": "year,pups,cv\n2001,5000,0.1",
}
LOST = "year,source,pups,one_plus,struck_and_lost_pups,struck_and_lost_one_plus"
PLAIN = {
    "removals": f"{LOST}|2000,Canada,100,20,0.05,0.5|2000,West_Ice,10,5,0,0"
    "|2001,Canada,200,30,0.05,0.5|2001,West_Ice,0,0,0,0",
    "pregnancy_samples": "year,age,examined,pregnant|2000,4,3,1|2000,5+,2,2|2001,5+,1,0",
    "age_samples": "age,2000,2001|0,0,0|1,2,1|2+,1,0",
    "herd_shares": "year,herd,share|2000,N_Gulf,0.25|2000,Østisen,0.75",
    "starting_ages": "age,share|1,0.5|2,0.25|3+,0.25",
    "environment": "year,climate,ice_Gulf|2000,1.25,-0.5|2001,-0.1,",
}
LAYOUTS = [
    (
        "removals",
        "Year,Fleet,Pups,1+,S&L pups (%),S&L 1+ (%)|2000,Canada,100,20,5,50|2000,West Ice,10,5,,"
        "|2000,Total,110,25,,|2001,CANADA,200,30,5,50",
    ),
    (
        "removals",
        "year,source,age,number,recovery rate|2001,Canada,pups,200,0.95|2001,Canada,1+,30,50%"
        "|2000,Canada,0,100,0.95|2000,Canada,adults,20,0.5|2000,West-Ice,0,10,1|2000,West-Ice,1+,5,1",
    ),
    (
        "removals",
        "year,Canada pups,Canada 1+,Canada struck and lost,Canada pup loss rate,West.Ice.pups,"
        "West.Ice.1.,total pups|2000,100,20,0.5,0.05,10,5,110|2001,200,30,0.5,0.05,,,200",
    ),
    (
        "pregnancy_samples",
        "Year,Age,N,Preg,Prob|2001,5,1,0,0|2000,4,3,1,0.33|2000,5,2,2,1|2001,4,0,,",
    ),
    ("pregnancy_samples", "year,age,n,% pregnant|2000,4,3,33|2000,5,2,100|2001,5,1,0"),
    ("pregnancy_samples", "year,age,pregnant,not pregnant|2000,4,1,2|2000,5,2,0|2001,5,0,1"),
    ("pregnancy_samples", "year,n 4,pregnant 4,n 5+,pregnant 5+|2000,3,1,2,2|2001,,,1,0"),
    ("pregnancy_samples", "age,N_2000,Preg_2000,N_2001,Preg_2001|4,3,1,0,0|5+,2,2,1,0"),
    (
        "pregnancy_samples",
        "id,year,age,pregnant|a,2000,4,yes|b,2000,4,no|c,2000,4,0|d,2000,5,1|e,2000,5,TRUE"
        "|f,2001,5,N|g,2001,,Y",
    ),
    ("age_samples", "year,1,2+,total|2000,2,1,3|2001,1,,1|1999,0,0,0"),
    ("age_samples", "age,X2000,X2001|1,2,1|2+,1,NA"),
    ("age_samples", "year,age,n|2001,1,1|2001,2+,0|2000,1,2|2000,2+,1"),
    (
        "herd_shares",
        "Year,N Gulf,N Gulf se,Østisen (n),Total,Method|2000,100,9,300,400,air|2001,5,1,,,air",
    ),
    ("herd_shares", "year,N_Gulf %,Østisen %|2000,25,75"),
    ("herd_shares", "year,area,pups|2000,N Gulf,1 000|2000,Østisen,3 000|2000,Total,4 000"),
    ("starting_ages", "Age,N|0,900|1,200|2,100|3,100"),
    ("starting_ages", "age,1,2,3+|percent,50,25,25"),
    ("environment", "Year,Climate index,Gulf ice anomaly|2000,1.250,-0.5|2001,-0.1,NA"),
    ("environment", "year,variable,value|2000,climate,1.25|2001,climate,-0.1|2000,ice Gulf,-0.5"),
    ("environment", "year,area,climate,ice|2000,Gulf,1.25,-0.5|2001,Gulf,-0.1,"),
]
MISTAKES = [
    (
        "removals",
        f"{LOST}|2000,A,110,25,5,0|2001,A,200,30,0,0",
        "line 2: the share struck and lost is 5",
    ),
    (
        "removals",
        f"{LOST}|2000,A,110,25,0.1,0|2001,A,200,30,,0",
        "line 3: the share struck and lost is m",
    ),
    ("removals", f"{LOST}|2000,A,110,25,0,0|2002,A,200,30,0,0", "line 3: the year 2001 is missing"),
    ("removals", f"{LOST}|2000,A,110,25,0,0|2000,a,1,1,0,0", "line 3: A in 2000 is repeated"),
    ("removals", f"{LOST}|2000,A,110,25,0,0|2001,,200,30,0,0", "line 3: the source is missing"),
    ("removals", f"{LOST}|2000,4T,110,25,0,0", "line 2: '4T' cannot be the name of a source"),
    ("removals", f"{LOST}|2000,A,110,25,0,0", "line 1: the removals are for 2000 to 2000, but"),
    (
        "removals",
        f"{LOST}|2000,A,110,25,0,0|2001,A,202,30,0,0",
        "line 1: the sources of 2001 add up to 202",
    ),
    ("removals", "year,source,pups,1+,recovery|2000,A,1,2,0", "line 2: the recovery rate is 0"),
    ("removals", "year,A pups,A 1+,B pups|2000,1,2,3", "line 1: no column for the one_plus of B"),
    ("removals", "year,A pups,A 1+,B|2000,1,2,3", "line 1: the heading 'B' is not a source with"),
    ("pregnancy_samples", "year,age,n,pregnant|2000,4,3,4", "line 2: 4 are pregnant, but 3"),
    ("pregnancy_samples", "year,age,n,pregnant|2000,4,3,0.5", "line 2: the number pregnant, 0.5,"),
    ("pregnancy_samples", "year,age,n,rate|2000,4,3,0.5", "line 2: a rate of 0.5 is not a whole"),
    (
        "pregnancy_samples",
        "year,age,rate|2000,4,0.5",
        "line 1: pregnancy by year needs the numbers",
    ),
    ("pregnancy_samples", "year,age,pregnant|2000,4,7", "line 1: no column for examined"),
    ("pregnancy_samples", "year,age,n,preg|2000,4+,3,1|2001,5,3,1", "line 2: '4+' is a plus group"),
    ("age_samples", "age,count|1,5|2,4", "line 1: the sample 'sample' has no year"),
    ("age_samples", "age,2000|1,0.6|2,0.4", "line 1: the sample '2000' has 0.6 seals"),
    ("herd_shares", "year,A,B|2000,0.5,0.4", "line 2: the shares of 2000 add up to 0.9"),
    ("herd_shares", "year,A,B|2000,5,|2001,,4", "line 2: no year has a number for every herd"),
    ("starting_ages", "age,share|2,0.5|3,0.5", "line 2: the ages must run from 1"),
    ("environment", "year,capelin|2000,5", "line 1: no column for climate or ice"),
    ("environment", "year,ice|2000,0.5|2000,0.4", "line 3: ice in 2000 is repeated"),
]


@pytest.fixture
def folder(tmp_path):
    """A stock of two years, with tables whose rows are separated by |. None removes a table."""

    def write(**tables):
        files = BASE | {f"{name}.csv": text for name, text in tables.items()}
        for name, text in files.items():
            if text:
                (tmp_path / name).write_text(text.replace("|", "\n"), encoding="utf-8")
        return tmp_path

    return write


def as_text(stock, table):
    def cell(value):
        return "" if value is None else value if isinstance(value, str) else f"{value:.17g}"

    rows = written_tables(stock)[table]
    return [[cell(value) for value in row] for row in rows]


def plain(table):
    def cell(text):
        return f"{float(text):.17g}" if re.fullmatch(r"[-0-9.]+", text) else text

    return [[*map(cell, row.split(","))] for row in PLAIN[table].split("|")]


@pytest.mark.parametrize(("table", "text"), [*PLAIN.items(), *LAYOUTS])
def test_each_layout_gives_the_plain_table(folder, table, text):
    assert as_text(sealjax.load(folder(**{table: text})), table) == plain(table)


@pytest.mark.parametrize(("table", "text", "words"), MISTAKES)
def test_an_error_names_file_line_and_cause(folder, table, text, words):
    with pytest.raises(sealjax.InputError, match=re.escape(f"{table}.csv, {words}")):
        sealjax.load(folder(**{table: text}))


def test_removals_give_the_catches_and_names_that_settings_can_use(folder):
    removals = "year,source,total,pup share|2000,Canada,100,0.8|2000,B,0,|2001,Île verte,50,10%"
    stock = sealjax.load(folder(catches=None, removals=removals))
    assert stock.catches.numbers.tolist() == [[80, 20], [5, 45]]
    assert stock.removals.sources == ("Canada", "B", "Île_verte")
    notes = "\n".join(stock.notes)
    assert "'Île verte' is called Île_verte" in notes
    assert "the rows that Canada lacks count as 0, in 2001" in notes
    assert "no share struck and lost is given for Canada, B, Île_verte" in notes
    make_case(stock, settings={"other_removals.Île_verte.total": 5, "quota_source": "B"})


def test_a_source_that_seldom_appears_is_still_a_source(folder):
    removals = "year,source,pups,1+|2000,A,5,1|2001,B,7,2"
    assert sealjax.load(folder(catches=None, removals=removals)).removals.sources == ("A", "B")


def test_a_table_under_the_simpler_name_is_told_by_its_content(folder):
    stock = sealjax.load(folder(catches=PLAIN["removals"], pregnancy=PLAIN["pregnancy_samples"]))
    for table in ("removals", "pregnancy_samples"):
        assert as_text(stock, table) == plain(table)
    assert stock.ogives is None
    assert "pregnancy.csv: this is read as pregnancy samples by year" in stock.notes[-1]


def test_the_ice_takes_the_spelling_of_its_herd(folder):
    tables = {"herd_shares": "year,A,Bay|2000,1,3", "environment": "YEAR,ICE_A,ICE_BAY|2000,1,0"}
    own = sealjax.load(folder(**tables)).model_settings["integrated"]
    assert list(own) == ["covariates.ice_A.2000", "covariates.ice_Bay.2000"]


def test_check_lists_the_problems_of_all_tables(folder):
    chosen = {table: text for table, text, _ in MISTAKES}
    problems = sealjax.check(folder(**chosen)).problems
    assert {re.search(r"(\w+)\.csv", problem)[1] for problem in problems} == set(PLAIN)


@pytest.mark.parametrize("table", PLAIN)
def test_a_stray_file_stops_only_the_model_that_would_use_it(stock_folder, table):
    place = stock_folder()
    before = sealjax.load(place)
    (place / f"{table}.csv").write_text("age,count\n2,0.5\n3,0.5\n")
    stock = sealjax.load(place)
    assert written_tables(stock) == written_tables(before)
    assert f"{table}.csv: not used" in stock.notes[-1]
    make_case(stock)
    with pytest.raises(sealjax.InputError, match=f"{table}.csv"):
        make_case(stock, "integrated")


@pytest.mark.parametrize("more", ["", "source", "lost"])
def test_removals_is_still_a_name_for_the_catches(stock_folder, more):
    place = stock_folder()
    before = sealjax.load(place)
    header, *rows = STOCK_FILES["catches"].strip().splitlines()
    cells = (f"{row},{at + 7}" if more else row for at, row in enumerate(rows))
    (place / "catches.csv").unlink()
    (place / "removals.csv").write_text("\n".join([f"{header},{more}".strip(","), *cells]))
    stock = sealjax.load(place)
    np.testing.assert_array_equal(stock.catches.numbers, before.catches.numbers)
    assert stock.removals is None
