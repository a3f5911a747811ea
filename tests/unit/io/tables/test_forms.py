"""Every form of every table, in every container, gives the clean file's stock."""

import re

import numpy as np
import openpyxl
import pytest
from helpers import CATCHES, SURVEYS
from stock_forms import (
    CONTAINERS,
    LAYOUTS,
    PREGNANCY,
    SAVES,
    TABLES,
    Z,
    group_folder,
    joined,
    native,
    numbers,
    workbook,
)

import sealjax

WITH_PREGNANCY = {
    "catches": TABLES["catches"],
    "surveys": TABLES["surveys"],
    "pregnancy": PREGNANCY,
}
GROUP = ("admb", "rspamm")


@pytest.fixture
def assert_clean(tmp_path):
    def check(path, tables=TABLES):
        clean = numbers(sealjax.load(native(tmp_path / "clean", tables)))
        np.testing.assert_allclose(numbers(sealjax.load(path)), clean, rtol=1e-12)

    return check


def changed(tables, layout):
    return {name: LAYOUTS[layout](rows) for name, rows in tables.items()}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("tables", [TABLES, WITH_PREGNANCY], ids=["maturity", "pregnancy"])
def test_native_folders_and_workbooks(tmp_path, assert_clean, tables, layout):
    assert_clean(workbook(tmp_path / "stock.xlsx", changed(tables, layout)), tables)
    for name, save in SAVES.items():
        assert_clean(native(tmp_path / name, changed(tables, layout), save), tables)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", GROUP)
def test_the_groups_files_with_headers(tmp_path, assert_clean, kind, layout):
    for name, save in SAVES.items():
        assert_clean(group_folder(tmp_path / name, kind, changed(TABLES, layout), save))


@pytest.mark.parametrize("layout", ["plain", "thousands", "title and notes", "unsorted"])
@pytest.mark.parametrize("kind", GROUP)
def test_the_groups_files_without_headers(tmp_path, assert_clean, kind, layout):
    bare = {
        n: [r for r in rows if r != TABLES[n][0]] for n, rows in changed(TABLES, layout).items()
    }
    for name, save in SAVES.items():
        assert_clean(group_folder(tmp_path / name, kind, bare, save))


@pytest.mark.parametrize("names", [True, False])
def test_the_groups_files_from_write_table(tmp_path, assert_clean, names):
    def write_table(rows):
        header, body = (rows[0], rows[1:]) if isinstance(rows[0][0], str) else (["a", "b"], rows)
        header = header if names else [f"V{at + 1}" for at in range(len(header))]
        named = [[f'"{at + 1}"', *row] for at, row in enumerate(body)]
        return joined([[f'"{name}"' for name in header], *named], " ").encode()

    assert_clean(group_folder(tmp_path / "r", "rspamm", TABLES, write_table))


@pytest.mark.parametrize(("corner", "separator"), [(['""'], ","), ([], " ")])
def test_years_as_row_names(tmp_path, assert_clean, corner, separator):
    rows = [[*corner, '"pups"', '"X1."'], *([f'"{year}"', *rest] for year, *rest in CATCHES)]
    folder = native(tmp_path / "r", TABLES)
    (folder / "catches.csv").write_text(joined(rows, separator))
    assert_clean(folder)


def lognormal(pups, cv):
    factor = np.exp(Z * np.sqrt(np.log1p(cv**2)))
    return [float(pups / factor), float(pups * factor)]


UNCERTAINTY = {
    "se": (["SE"], lambda x, cv: [x * cv]),
    "percent": (["CV (%)"], lambda x, cv: [100 * cv]),
    "percent signs": (["cv"], lambda x, cv: [f"{100 * cv} %"]),
    "limits": (
        ["Lower 95% CI", "Upper 95% CI"],
        lambda x, cv: [x * (1 - Z * cv), x * (1 + Z * cv)],
    ),
    "lognormal limits": (["lcl", "ucl"], lognormal),
    "interval": (["95% CI"], lambda x, cv: [f"({x * (1 - Z * cv)} - {x * (1 + Z * cv)})"]),
}


@pytest.mark.parametrize("form", UNCERTAINTY)
@pytest.mark.parametrize("container", CONTAINERS)
def test_uncertainty_of_surveys(tmp_path, assert_clean, container, form):
    header, cells = UNCERTAINTY[form]
    rows = [["year", "pups", *header], *([year, x, *cells(x, cv)] for year, x, cv in SURVEYS)]
    assert_clean(CONTAINERS[container](tmp_path, {**TABLES, "surveys": rows}))


@pytest.mark.parametrize("form", ["percent", "limits", "interval"])
@pytest.mark.parametrize("container", CONTAINERS)
def test_uncertainty_of_fecundity(tmp_path, assert_clean, container, form):
    header, cells = UNCERTAINTY[form]
    body = ([year, f, *cells(f, se / f)] for year, f, se in TABLES["fecundity"][1:])
    tables = {**TABLES, "fecundity": [["year", "fecundity", *header], *body]}
    assert_clean(CONTAINERS[container](tmp_path, tables))


@pytest.mark.parametrize("container", CONTAINERS)
def test_catch_at_age_wide_and_long(tmp_path, container):
    by_age = np.arange(40 * 26).reshape(40, 26).tolist()
    ages, years = [*range(25), "25+"], range(1980, 2020)
    wide = [["Year", *ages], *([year, *row] for year, row in zip(years, by_age, strict=True))]
    long = [[row[0], *pair] for row in wide[1:] for pair in zip(ages, row[1:], strict=True)]
    layouts = [wide, [["year", "age", "catch"], *long[::-1]]]
    for rows in layouts[: 1 if container == "admb" else 2]:  # wgharp.cat counts its rows.
        stock = sealjax.load(CONTAINERS[container](tmp_path, {**TABLES, "catches": rows}))
        np.testing.assert_array_equal(stock.catches.numbers, by_age)


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        (
            "catches",
            [["year", "stage", "n"]]
            + [[year, "pups", pups] for year, pups, _ in CATCHES]
            + [[year, "adults", older] for year, _, older in CATCHES],
        ),
        (
            "maturity",
            [["period", 3, 4, 5, "6+"], ["1985-90", 0.2, 0.6, 0.9, 1], [2010, 0.1, 0.4, 0.8, 1]],
        ),
        (
            "maturity",
            [["period", "age", "mature"]]
            + [["1985-1990", age, share] for age, share, _ in TABLES["maturity"][1:]]
            + [[2010, age, share] for age, _, share in TABLES["maturity"][1:]],
        ),
        (
            "fecundity",
            [["year", "fecundity (%)", "se (%)"], [1990, 90, 3], [2000, 80, 4], [2012, 76, 5]],
        ),
    ],
)
@pytest.mark.parametrize("container", ["native", "workbook"])
def test_other_layouts(tmp_path, assert_clean, container, name, rows):
    assert_clean(CONTAINERS[container](tmp_path, {**TABLES, name: rows}))


@pytest.mark.parametrize(
    ("name", "row", "words"),
    [
        ("catches", [1983, "24,000", 1], "'24,000' could mean 24000 or 24.000"),
        ("catches", [1983, "24.000", 1], "'24.000' could mean 24000 or 24.000"),
        ("surveys", [2010, "24.000", 0.1], "'24.000' could mean 24000 or 24.000"),
        (
            "surveys",
            [2010, 77000, 28],
            "a CV of 28 is too large. If it is a percentage, write 0.28",
        ),
        ("catches", [1983, -5, 1], "the pup catch is negative"),
        ("catches", [1982, 5, 1], "the catch year 1982 is repeated"),
        ("catches", ["l983", 5, 1], "'l983' is not a number"),
        (
            "catches",
            ["NA", "NA", "NA"],
            "('NA' is not a number|the year is missing|1983 is missing)",
        ),
        ("surveys", [2010, 77000, 0], "the CV is 0"),
    ],
)
@pytest.mark.parametrize("container", CONTAINERS)
def test_a_doubtful_or_wrong_row_is_named(tmp_path, container, name, row, words):
    rows = [*TABLES[name][:4], row, *TABLES[name][5:]]
    with pytest.raises(sealjax.InputError, match=f"(line|row) [567]: .*{words}"):
        sealjax.load(CONTAINERS[container](tmp_path, {**TABLES, name: rows}))


@pytest.mark.parametrize(
    ("name", "rows", "words"),
    [
        ("surveys", [["year", "pups", "CV %"], [1990, 61000, 0.15]], "says percent, but every"),
        ("surveys", [["year", "pups (thousands)", "cv"], [1990, 61, 0.15]], "no column for pups"),
        ("catches", [["year", 0, 1, "2+", 3], [1980, 1, 1, 1, 1]], "'2+' is a plus group, but"),
        ("catches", [["year", 0, 1, "2-4"], [1980, 1, 1, 1]], "the heading '2-4' is not an age"),
        ("catches", [["year", "age", "catch"], [1980, 1, 5], [1980, 2, 5]], "no row has age 0"),
        ("surveys", [["year", "pups", "cv"], [1990, "=6*10^4", 0.1]], "If it is a formula"),
    ],
)
@pytest.mark.parametrize("container", ["native", "workbook"])
def test_tables_that_would_be_misread_are_refused(tmp_path, container, name, rows, words):
    with pytest.raises(sealjax.InputError, match=re.escape(words)):
        sealjax.load(CONTAINERS[container](tmp_path, {**TABLES, name: rows}))


def test_a_workbook_as_people_lay_it_out(tmp_path):
    settings = [
        ["My run"],
        [None, "Value", "Setting"],
        [None, "0,12", "fix.M"],
        [None, "24 000", "catch.pups"],
    ]
    surveys = [[], [None, "Year", "Pups", "CV (%)"], [None, 1990, 610.125, 0.15]]
    path = workbook(tmp_path / "Run.XLSX", {**TABLES, "settings": settings, "surveys": surveys})
    book = openpyxl.load_workbook(path)
    book["Surveys"]["D3"].number_format = "0%"
    book["Surveys"].title = "Pup production"
    book.save(path)
    stock = sealjax.load(path)
    assert stock.settings == {"fix.M": 0.12, "catch.pups": 24000}
    assert (stock.surveys[0].pups, stock.surveys[0].cv) == (610.125, 0.15)
    assert stock.notes == ("Sheets not used: Sheet.",)


@pytest.mark.parametrize("container", CONTAINERS)
def test_years_without_a_survey_and_a_row_of_units(tmp_path, assert_clean, container):
    body = [[year, pups, 100 * cv] for year, pups, cv in SURVEYS]
    empty = [] if container == "admb" else [[1950, "NA", "NA"], [1995, "", ""]]
    rows = [["Pups (x1000)?"], ["year", "pups", "SE"], ["", "(n)", "(%)"], *body, *empty]
    path = CONTAINERS[container](tmp_path, {**TABLES, "surveys": rows})
    assert_clean(path)
    notes = " ".join(sealjax.load(path).notes)
    assert "speaks of thousands" in notes
    assert ("no estimate: 1950, 1995" in notes) == bool(empty)


def test_priors_that_name_their_parameters(tmp_path):
    folder = group_folder(tmp_path, "rspamm", TABLES)
    (folder / "priors.dat").write_text("mean sd\nK 9e5 9e5\nM .11 .05\nM0 .33 .05")
    assert sealjax.load(folder).settings["priors.M0.mean"] == 0.33
    (folder / "priors.dat").write_text('"K" 9e5 9e5\n"M0" .33 .05\n"M" .11 .05')
    with pytest.raises(sealjax.InputError, match="line 2: the rows must be in the order"):
        sealjax.load(folder)


@pytest.mark.parametrize("container", ["native", "rspamm"])
@pytest.mark.parametrize(("count", "words"), [(1001, "1000 surveys"), (10_001, "10,000 rows")])
def test_limits(tmp_path, container, count, words):
    rows = [TABLES["surveys"][0], *[SURVEYS[0]] * count]
    with pytest.raises(sealjax.InputError, match=words):
        sealjax.load(CONTAINERS[container](tmp_path, {**TABLES, "surveys": rows}))
