"""No row of a table is dropped, merged or zeroed in silence, and an error's advice works."""

import re
import zipfile

import numpy as np
import pytest
from helpers import CATCHES, SURVEYS
from hypothesis import given, settings
from hypothesis import strategies as st
from stock_forms import CONTAINERS, PREGNANCY, TABLES, group_folder, native, numbers, workbook

import sealjax
from sealjax import InputError
from sealjax.assessment.resolver import make_case
from sealjax.io.parsing.columns import survey_column
from sealjax.io.parsing.delimited import grid_in
from sealjax.io.parsing.numbers import read_number
from sealjax.io.tables.age_samples import read_age_samples
from sealjax.io.tables.classic_tables import read_hunt, read_indices, read_rates, read_sexes
from sealjax.io.tables.covariates import settings_from_file

HEADER = ["year", "pups", "cv"]
FIRST, SECOND = [2002, 60000, 0.12], [2010, 66000, 0.1]
BY_HEADER = ["native", "workbook", "rspamm"]


def load(place, container, **tables):
    return sealjax.load(CONTAINERS[container](place, {**TABLES, **tables}))


def pups(stock):
    return [(survey.label, survey.pups) for survey in stock.surveys]


def surveys_in(text):
    return grid_in("s.csv", text.split("\n"), ("year",), survey_column)


def written(path, text):
    path.write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!", "#BEZUG!", "#N/A"])
@pytest.mark.parametrize("name", ["catches", "surveys", "fecundity"])
@pytest.mark.parametrize("container", CONTAINERS)
def test_an_error_value_in_the_last_row_is_refused(tmp_path, container, name, error):
    *above, last = TABLES[name]
    with pytest.raises(InputError, match=f"{re.escape(error)}|the year is missing"):
        load(tmp_path, container, **{name: [*above, [error, *last[1:]]]})


@pytest.mark.parametrize(
    "row", [["#REF!"] * 3, ["####", 63000, 0.1], ["=SUM(A1)", 2000, 1800], ["Err:502", 63000, 0.1]]
)
@pytest.mark.parametrize("container", ["native", "workbook"])
def test_a_row_of_errors_or_formulas_is_no_note(tmp_path, container, row):
    with pytest.raises(InputError, match=f"(line|row) 3: '{re.escape(row[0])}' is not a number"):
        load(tmp_path, container, surveys=[HEADER, FIRST, row])


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("maturity", [["age", "mature"], [4, 0.3], [5, 0.7], ["#REF!", 1]]),
        ("fecundity", [["year", 1990, 2000], ["fecundity", 0.9, 0.8], ["se", "#REF!", "#REF!"]]),
        ("surveys", [["year", 2002, "#REF!"], ["pups", 60000, 66000], ["cv", 0.1, 0.1]]),
        ("stock", [["setting", "value"], ["#REF!", 0.1]]),
    ],
)
def test_error_values_in_other_layouts(tmp_path, name, rows):
    with pytest.raises(InputError, match="'#REF!' is not a number"):
        load(tmp_path, "workbook", **{name: rows})


def test_error_values_in_files_without_a_header(tmp_path):
    folder = group_folder(tmp_path, "rspamm", TABLES)
    written(folder / "fecundity.dat", "1990 0.9 #DIV/0!\n2000 0.8 #DIV/0! # a comment")
    written(folder / "pup_production.dat", "#OBS! two\n2002 60000 0.12\n#REF! 63000 0.1")
    problems = "\n".join(sealjax.check(folder).problems)
    assert "fecundity.dat, line 1: '#DIV/0!'" in problems
    assert "pup_production.dat, line 3: '#REF!'" in problems
    assert "OBS" not in problems


def with_stored_results(path, result, calculation):
    """The workbook as programs other than openpyxl save it, with a result for each formula."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            text = re.sub(r"</f><v ?/>|</f><v></v>", f"</f><v>{result}</v>", text)
            archive.writestr(name, re.sub("<calcPr[^>]*>", f"<calcPr {calculation}/>", text))
    return path


@pytest.mark.parametrize(
    ("result", "calculation", "expected"),
    [(0, 'fullCalcOnLoad="1"', None), (0, 'calcId="1"', 0), (40, 'fullCalcOnLoad="1"', 40)],
)
def test_a_stored_zero_counts_only_if_it_was_calculated(tmp_path, result, calculation, expected):
    rows = [TABLES["catches"][0], [1980, "=D1*2", 5], *CATCHES[1:]]
    path = workbook(tmp_path / "s.xlsx", {**TABLES, "catches": rows})
    with_stored_results(path, result, calculation)
    if expected is None:
        with pytest.raises(InputError, match=r"row 2: '=D1\*2' .* never calculated"):
            sealjax.load(path)
    else:
        assert sealjax.load(path).catches.numbers[0, 0] == expected


@pytest.mark.parametrize(
    "below",
    [
        [[], ["Superseded values"], HEADER, [2002, 50000, 0.12]],
        [["Another stock"], HEADER, [2005, 50000, 0.12]],
        [["Superseded values"], [2002, 50000, 0.12]],
        [HEADER, [2002, 50000, 0.12]],
        [["year", "pups", "se"], [2005, 50000, 2]],
    ],
)
@pytest.mark.parametrize("container", BY_HEADER)
def test_a_second_table_is_refused(tmp_path, container, below):
    with pytest.raises(InputError, match=r"(line|row) [45]: a second table"):
        load(tmp_path, container, surveys=[HEADER, FIRST, SECOND, *below])


def test_a_second_table_in_a_file_without_a_header(tmp_path):
    with pytest.raises(InputError, match="line 3: a second table"):
        load(tmp_path, "rspamm", surveys=[FIRST, SECOND, ["Superseded values"], FIRST])


@pytest.mark.parametrize(
    "between",
    [[HEADER], [["# New surveys"], HEADER], [["Table 2, continued"], HEADER], [["By air"]]],
)
@pytest.mark.parametrize("container", BY_HEADER)
def test_a_table_that_goes_on_is_read_with_a_note(tmp_path, container, between):
    stock = load(tmp_path, container, surveys=[HEADER, FIRST, *between, SECOND])
    assert pups(stock) == [("2002", 60000), ("2010", 66000)]
    assert re.search(r"(line|row) 3.*: text among the rows", " ".join(stock.notes))


@pytest.mark.parametrize(
    ("heading", "names", "advice"),
    [
        ("area", ["North", "South", "Total"], "Keep only the rows 'Total'"),
        ("what", ["Gulf", "Front", "All areas"], "Keep only the rows 'All areas'"),
        ("Whelping patch", ["A", "B", "C"], "Keep only the sum"),
    ],
)
@pytest.mark.parametrize("container", BY_HEADER)
def test_rows_by_area_are_refused(tmp_path, container, heading, names, advice):
    rows = [[2002, name, n, 0.1] for name, n in zip(names, (28000, 32000, 60000), strict=True)]
    header = ["year", heading, "pups", "cv"]
    with pytest.raises(InputError, match=f"the rows for 2002 differ.*{advice}"):
        load(tmp_path, container, surveys=[header, *rows])
    assert pups(load(tmp_path, container, surveys=[header, rows[2]])) == [("2002", 60000)]
    unlabelled = load(tmp_path, container, surveys=[HEADER, *([y, n, cv] for y, _, n, cv in rows)])
    assert "one is the sum of the others" in " ".join(unlabelled.notes)


def test_two_surveys_of_one_year_by_different_methods_are_read(tmp_path):
    rows = [[*HEADER, "method", "area"], [*FIRST, "photo", "all"], [2002, 5e4, 0.1, "eye", "all"]]
    assert pups(load(tmp_path, "native", surveys=rows)) == [("2002a", 60000), ("2002b", 50000)]


def test_names_that_begin_with_a_hash_and_rows_that_are_comments():
    grid = surveys_in("id,year,pups,cv\n#1,2002,600,0.1\n# 2,2005,630,0.1\n# words\n3,2010,660,0.1")
    assert [row.values for row in grid.rows(["year"])] == [[2002], [2010]]
    assert "s.csv, line 3: a row that begins with # is not used." in grid.notes
    grid = surveys_in("2001,500,0.1\nyear,pups,cv\n#2002,600,0.1\n2010,660,0.1")
    assert [note[:13] for note in grid.notes] == ["s.csv, line 3", "s.csv, line 1"]


@pytest.mark.parametrize("container", BY_HEADER)
def test_line_breaks_in_headings_and_remarks(tmp_path, container):
    remark = "flight #2\n2 March, poor ice"
    rows = [["year", "pup\nproduction", "cv", "remark"], [*FIRST, remark], [*SECOND, ""]]
    path = CONTAINERS[container](tmp_path, {**TABLES, "surveys": rows})
    text = f'year,"pup\nproduction",cv,remark\n2002,60000,0.12,"{remark}"\n2010,66000,0.1,\n'
    if container != "workbook":
        written(path / ("surveys.csv" if container == "native" else "pup_production.dat"), text)
    assert pups(sealjax.load(path)) == [("2002", 60000), ("2010", 66000)]


@pytest.mark.parametrize("container", ["native", "workbook"])
def test_a_number_beside_the_table(tmp_path, container):
    stock = load(tmp_path, container, surveys=[[*HEADER, ""], [*FIRST, 14000], SECOND])
    assert pups(stock) == [("2002", 60000), ("2010", 66000)]
    assert "2: column 4 has no heading" in " ".join(stock.notes)
    with pytest.raises(InputError, match="an empty heading is not an age"):
        load(tmp_path, container, catches=[["year", 0, 1, 2, ""], [1980, 5, 5, 5, 5]])


@pytest.mark.parametrize(
    ("text", "words", "mended"),
    [
        ("year,pups,se,\n2002,60,500,7000", "write it as 24000", "year,pups,se,\n2002,60500,7000"),
        (
            "year;pups;se\n2002;60500;7000;1",
            "column 4 a heading",
            "year;pups;se;x\n2002;60500;7000;1",
        ),
        ("year,pups,se,note\n2002,60500,7,000", "Write 7000", "year,pups,se,note\n2002,60500,7000"),
        ("year,pups,se,SD\n2002,60500,7000,1", "Delete one", "year,pups,se\n2002,60500,7000"),
    ],
)
def test_cells_that_may_have_moved_are_refused_with_advice_that_works(text, words, mended):
    with pytest.raises(InputError, match=words):
        surveys_in(text).rows(["pups", "se"])
    assert surveys_in(mended).rows(["pups", "se"])[0].values == [60500, 7000]


@settings(max_examples=60)
@given(st.lists(st.sampled_from(["", "Some words", "# note", "#", "year,pups,cv", "data"])))
def test_every_row_of_data_is_read_or_the_table_is_refused(kinds):
    kinds = ["data", *kinds]
    texts = [f"{1900 + at},500,0.1" if kind == "data" else kind for at, kind in enumerate(kinds)]
    try:
        years = [
            row.values[0] for row in surveys_in("\n".join(["year,pups,cv", *texts])).rows(["year"])
        ]
    except InputError:
        assert {"Some words", "year,pups,cv"} <= set(kinds)
    else:
        assert years == [1900 + at for at, kind in enumerate(kinds) if kind == "data"]


@given(st.lists(st.sampled_from(["5", "0.5", "1 200", "12e2", "NA", "7"]), min_size=1))
def test_cells_that_repeat_are_read_as_each_alone(cells):
    grid = surveys_in("\n".join(["year;pups", *(f"2000;{cell}" for cell in cells)]))
    read = [row.values[0] for row in grid.rows(["pups"])]
    np.testing.assert_array_equal(read, [read_number(cell, "", ".") for cell in cells])


def test_too_many_years_are_refused_before_the_rest_is_split(tmp_path):
    rows = [["year", "age", "catch"], *([1000 + at, 0, 1] for at in range(1001)), ['"', 0, 1], [1]]
    with pytest.raises(InputError, match="line 1002: more than the limit of 1000 years"):
        load(tmp_path, "native", catches=rows)


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_survey_outside_the_catch_years_is_refused_unless_omitted(tmp_path, container):
    rows = [*TABLES["surveys"][:-1], [2030, 77000, 0.1]]
    path = CONTAINERS[container](tmp_path, {**TABLES, "surveys": rows})
    (problem,) = sealjax.check(path).problems
    assert re.search(r"(line|row) [0-9]: the survey of 2030 is outside", problem)
    with pytest.raises(InputError, match="the survey of 2030 is outside"):
        sealjax.fit(path)
    key, value = re.search(r"setting (\S+)=(\w+)", problem).groups()
    case = make_case(sealjax.load(path), None, {key: value})
    assert len(case.scenario.surveys) == len(SURVEYS) - 1
    with pytest.raises(InputError, match="the survey of 2030 is outside"):
        case.changed({key: False})


def test_the_state_space_folder_with_eight_priors(tmp_path):
    folder = group_folder(tmp_path, "rspamm", TABLES)
    priors = ["4e5 4e5", "0.11 0.05", "0.3 0.05", "0.8 0.1", *["0.4 0.2"] * 4]
    written(folder / "priors.dat", "\n".join(priors))
    stock = sealjax.load(folder)
    assert re.search("line 5, .*line 8: these 4 priors are not used", " ".join(stock.notes))
    case = make_case(stock, "state-space", {"priors.rho.mean": 0.6, "priors.sigma.sd": 0.2})
    means = {p.name: p.prior.mean for p in case.parameters if p.prior}
    assert means == {"K": 4e5, "M": 0.11, "M0": 0.3, "F": 0.8, "rho": 0.6, "sigma": 0.85}
    written(folder / "priors.dat", "\n".join(priors[:6]))
    with pytest.raises(InputError, match=r"line 5: 6 entries.*Delete the others"):
        sealjax.load(folder)


def test_workbooks_in_a_native_folder(tmp_path):
    tables = {"catches": TABLES["catches"], "surveys": TABLES["surveys"], "pregnancy": PREGNANCY}
    folder = native(tmp_path / "s", tables)
    clean = numbers(sealjax.load(folder))
    for name, rows in tables.items():
        (folder / f"{name}.csv").unlink()
        workbook(folder / f"{name}.xlsx", {"Ark1": rows})
    written(folder / "~$catches.xlsx", "a lock")
    np.testing.assert_array_equal(numbers(sealjax.load(folder)), clean)
    workbook(folder / "surveys.xlsx", {"old": [HEADER, FIRST], "new": TABLES["surveys"]})
    with pytest.raises(InputError, match="Name the right sheet 'surveys'"):
        sealjax.load(folder)
    workbook(folder / "surveys.xlsx", {"old": [HEADER, FIRST], "surveys": TABLES["surveys"]})
    np.testing.assert_array_equal(numbers(sealjax.load(folder)), clean)


def test_the_classic_tables_from_one_workbook(tmp_path):
    sheets = {
        "ages": [["sample", "age", "count"], ["#1", 1, 30], ["#1", 2, 20], ["#2", 1, 9]],
        "rates": [["age", "rate"], [1, 0.5], [2, 0.9]],
        "sexes": [["group", "males", "females"], ["#1", 4, 6]],
        "indices": [["year", "index"], [1970, 1.25]],
        "hunt": [["year", "pups", "1+"], [1970, 7, 8]],
    }
    path = workbook(tmp_path / "all.xlsx", sheets)
    samples, _ = read_age_samples(f"{path}:ages")
    assert {s.label: s.counts.tolist() for s in samples} == {"#1": [0, 30, 20], "#2": [0, 9]}
    assert read_rates(f"{path}:Rates")[0].tolist() == [0, 0.5, 0.9]
    assert read_sexes(path).groups == ["#1"]
    assert read_indices(f"{path}:indices")[0] == {1970: 1.25}
    assert read_hunt(f"{path}:hunt").catches.numbers.tolist() == [[7, 8]]
    alone = workbook(tmp_path / "hunt.xlsx", {"Ark1": sheets["hunt"]})
    assert read_hunt(alone).catches.numbers.tolist() == [[7, 8]]
    assert len(read_hunt(workbook(tmp_path / "stock.xlsx", TABLES)).catches.numbers) == len(CATCHES)


def covariate(source):
    return list(settings_from_file("covariates.ice", str(source)).values())


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        ("year,north,anomaly,south,anomaly\n2003,10,1,20,3\n2004,12,2,22,4", ":north", [10, 12]),
        ("year,sst\n2003,3.125\n2004,2.750", "", [3.125, 2.75]),
        ("year;sst\n2003;3,125\n2004;2,750", "", [3.125, 2.75]),
        ("year,index\n2003,1\n2004,2", "", [1, 2]),
        (",year,x\n1,2003,5\n2,2004,6", "", [5, 6]),
        ("year,a,kg/km2: all\n2003,0,1\n2004,0,2", ":kg/km2: all", [1, 2]),
    ],
)
def test_ordinary_covariate_tables(tmp_path, text, column, expected):
    assert covariate(f"{written(tmp_path / 'c.txt', text)}{column}") == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("year,ice,ice\n2003,1,2", "'ice' and 'ice' mean the same"),
        ("year,ice\n2003,950\n2004,1.250", "could mean"),
        ("year,ice\n2003,1.250\n2004,#DIV/0!", r"^[^\n]*line 3: '#DIV/0!'[^\n]*$"),
        ("year,ice\n2003,1\n#REF!,2", "line 3: '#REF!'"),
        ("year,ice\n2003,1\nyear,cod\n2004,2", "line 3: a second table"),
    ],
)
def test_doubtful_covariate_tables(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        covariate(written(tmp_path / "c.csv", text))


def test_a_covariate_is_reached_by_following_the_errors(tmp_path):
    table = [["year", "north", "south"], [2003, 1.125, 3], [2004, 2, 4]]
    path = source = workbook(tmp_path / "c.xlsx", {"sea": table, "air": [["year", "t"], [2003, 9]]})
    for _ in range(2):
        with pytest.raises(InputError) as refusal:
            covariate(source)
        source = re.search(r"as in (.*xlsx[:\w]+)", str(refusal.value))[1]
    assert covariate(source) == [1.125, 2]
    assert covariate(f"{path}:air") == [9]
    assert covariate(f"{workbook(path, {'sea': table})}:south") == [3, 4]
