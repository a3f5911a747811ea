"""Stock folders as people save them, and the errors for ones that are wrong."""

import re

import numpy as np
import pytest
from helpers import CATCHES, STOCK_FILES, SURVEYS, csv_text
from hypothesis import given
from hypothesis import strategies as st

import sealjax
from sealjax.io.parsing.numbers import read_number

TABLES = ("catches", "surveys", "fecundity", "maturity")


def contents(stock):
    surveys = [(survey.year, survey.pups, survey.sd) for survey in stock.surveys]
    arrays = (
        stock.catches.numbers,
        sorted(surveys),
        stock.fecundity.values,
        stock.ogives.proportions,
    )
    return np.concatenate([np.ravel(array) for array in (*arrays, stock.catches.first_year)])


def european(text):
    return text.replace(",", ";").replace(".", ",")


def reversed_rows(text):
    header, *rows = text.splitlines()
    return "\n".join([header, *rows[::-1]])


def from_r(text, corner, separator):
    header, *rows = (line.split(",") for line in text.splitlines())
    rows = [[f'"{number}"', *row] for number, row in enumerate(rows, 1)]
    return csv_text([*corner, *(f'"{cell}"' for cell in header)], rows, separator)


FORMS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "code page": lambda text: f"Ørjan's données\n{text}".encode("cp1252"),
    "cr": lambda text: text.replace("\n", "\r"),
    "crlf": lambda text: text.replace("\n", "\r\n").rstrip(),
    "semicolons": european,
    "excel's hint": lambda text: "sep=;\n" + european(text),
    "capitals": str.upper,
    "title and notes": lambda text: f"Seals, by year,,\n,,\n{text},,\nSource: report 2019,,\n",
    "unsorted": reversed_rows,
    "write.csv": lambda text: from_r(text, ['""'], ","),
    "write.table": lambda text: from_r(text, [], " "),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_every_table(stock_folder, form):
    clean = contents(sealjax.load(stock_folder()))
    saved = stock_folder(**{table: FORMS[form](STOCK_FILES[table]) for table in TABLES})
    np.testing.assert_array_equal(contents(sealjax.load(saved)), clean)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        (["SE"], lambda pups, cv: [pups * cv]),
        (["CV (%)"], lambda pups, cv: [100 * cv]),
        (["cv"], lambda pups, cv: [f"{100 * cv}%"]),
        (["lower", "upper"], lambda pups, cv: [pups * (1 + z * cv) for z in (-1.959964, 1.959964)]),
    ],
)
def test_forms_of_uncertainty(stock_folder, header, cells):
    clean = contents(sealjax.load(stock_folder()))
    rows = [(year, f"{pups:,}".replace(",", " "), *cells(pups, cv)) for year, pups, cv in SURVEYS]
    folder = stock_folder(surveys=csv_text(["Year", "Pup production", *header], rows))
    np.testing.assert_allclose(contents(sealjax.load(folder)), clean, rtol=1e-7)


def test_layouts_of_catch_at_age(stock_folder):
    numbers = np.arange(40 * 4).reshape(40, 4)
    years, ages = range(1980, 2020), ["0", "1", "2", "3+"]
    long = [(year, age, numbers[year - 1980, at]) for year in years for at, age in enumerate(ages)]
    for text in (
        csv_text(["year", *ages], np.column_stack([years, numbers])),
        csv_text(["year", "X0", "X1", "X2", "X3."], np.column_stack([years, numbers])),
        csv_text(["year", "age", "catch"], long),
        csv_text(["age", *years], np.column_stack([ages, numbers.T])),
    ):
        np.testing.assert_array_equal(
            sealjax.load(stock_folder(catches=text)).catches.numbers, numbers
        )


@given(
    st.integers(0, 10**9), st.sampled_from(["", " ", "\xa0", "\u202f", "'"]), st.sampled_from(".,")
)
def test_numbers_with_any_marks(hundredths, thousands, decimal):
    text = f"{hundredths / 100:_.2f}".replace("_", thousands).replace(".", decimal)
    assert read_number(text, "", None) == hundredths / 100


def catches_with(*row):
    return csv_text(["year", "pups", "1+"], [*CATCHES[:3], *([row] if row else []), *CATCHES[4:]])


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("catches", catches_with(), "line 5: the catch year 1983 is missing"),
        ("catches", catches_with(1982, 1, 1), "line 5: the catch year 1982 is repeated"),
        ("catches", catches_with(1983, -1, 1), "line 5: the pup catch is negative"),
        ("catches", catches_with(1983, 1, ""), "line 5: the 1+ catch is missing"),
        ("catches", catches_with("l983", 1, 1), "line 5: 'l983' is not a number"),
        ("catches", catches_with(1983, '"24,000"', 1), "line 5: '24,000' could mean 24000 or"),
        ("catches", catches_with(1983, "24,000", 1), "line 5: more numbers than the header"),
        ("catches", catches_with(1983, '"24', 1), "line 5: a quotation mark is not closed"),
        ("catches", "year,pups\n1980,1", "line 1: no column for one_plus"),
        ("catches", "", ": found no header row"),
        ("surveys", "year,pups,cv\n1990,500,0", "line 2: the CV is 0"),
        ("surveys", "year,pups,cv\n1990,500,28", "line 2: a CV of 28 is too large"),
        ("surveys", "year,pups,se\n1990,50000,0.2", "line 2: an SE of 0.2"),
        ("surveys", "year,pups,cv\n1950,500,0.2", "line 2: the survey of 1950 is outside"),
        ("surveys", "year,pups,cv\n1990,5,0.2\n1991;5;0.2", "line 3: '1991;5;0.2' is not"),
        ("fecundity", "year,f\n1990,84", "line 2: the fecundity is 84"),
        ("maturity", "age,1990-2000,1995\n3,1,1", "line 1: the ogive periods 1990-2000 and"),
        ("maturity", "age,mature\n3,0.5\n5,1", "line 3: age 4 is missing"),
        ("maturity", "age,early,2010\n3,1,1", "line 1: the heading 'early' is not a period"),
        (
            "catches",
            "year,0,1,2 and up\n1980,1,1,1",
            "line 1: the heading '2 and up' is not an age",
        ),
        ("stock", "format = 3", "line 1: format 3 is newer"),
        ("stock", "name = 'x'", ": the file must begin with format = 1"),
        ("stock", "format = 1\nfecundity = 0,7", "line 2: not valid TOML"),
        ("stock", "format = 1\n[priors.M]\nmaen = 1", "line 3: There is no setting"),
        ("stock", "format = 1\n\nstart.M = 3", "line 3: The start of M, 3, is outside"),
        ("stock", "format = 1\nstart.Z = 3", "line 2: The model wgharp has no setting"),
    ],
)
def test_native_errors_name_file_line_and_cause(stock_folder, name, text, words):
    with pytest.raises(sealjax.InputError, match=rf"{name}\.(csv|toml),? ?{re.escape(words)}"):
        sealjax.fit(stock_folder(**{name: text}))


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("cat", "58\n", "57\n", "line 1: the row count is 57, but 58 rows follow"),
        ("cat", "1966 18973", "1966", "line 2: 2 numbers, where a row has 3"),
        ("est", "0.131", "0", "line 3: the CV is 0"),
        ("est", "0.131", "NA", "line 3: 'NA' is not a number"),
        ("f", "0.8\n", "1.8\n", "line 1: the fecundity is 1.8"),
        ("f", "0.8\n", "", "line 57: only 57 rows, for 58 catch years"),
        ("pri", "0.1 0.05", "0.1 0", "line 2: The setting priors.M.sd must be above 0"),
        ("pin", "0.1\n", "0.9\n", "line 2; "),
        ("quo", "16\n", "", "line 1: 2 numbers, where there must be 3"),
    ],
)
def test_admb_errors_name_file_line_and_cause(admb_folder, name, old, new, words):
    path = admb_folder / f"wgharp.{name}"
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(sealjax.InputError, match=re.escape(f"wgharp.{name}, {words}")):
        sealjax.fit(admb_folder)


@pytest.mark.parametrize("line_end", ["\r", "\r\n", " # note\n", "\n\n"])
def test_the_groups_files_with_any_line_ends_and_letter_case(admb_folder, line_end):
    clean = contents(sealjax.load(admb_folder))
    for path in list(admb_folder.iterdir()):
        text = "# Øigård\r" + path.read_text().replace(" ", "\t ").replace("\n", line_end).rstrip()
        path.write_bytes(text.replace("0.", ".", 1).encode("cp1252"))
        path.rename(path.with_name(path.name.upper()))
    np.testing.assert_array_equal(contents(sealjax.load(admb_folder)), clean)


def test_an_rspamm_folders_admb_files_are_ignored_with_a_note(hooded):
    assert "wgharp.cat" in hooded.notes[0]
    assert hooded.assessment_year == 2020


def test_a_folder_that_is_no_stock(tmp_path, admb_folder):
    (tmp_path / "empty").mkdir()
    (admb_folder / "wgharp.est").unlink()
    for name, words in [
        (tmp_path / "empty", "holds no stock"),
        (admb_folder, "missing wgharp.est"),
        ("nwa-hoded", "Did you mean 'nwa-hooded'"),
    ]:
        with pytest.raises(sealjax.InputError, match=words):
            sealjax.load(name)
