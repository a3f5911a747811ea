"""A line that could be data is read, refused or named in a note, in every reader."""

import re

import pytest
from stock_forms import CONTAINERS, TABLES, group_folder

import sealjax
from sealjax import InputError
from sealjax.io.tables.age_samples import read_age_samples
from sealjax.io.tables.classic_tables import read_hunt, read_indices, read_rates
from sealjax.io.tables.covariates import settings_from_file
from sealjax.io.tables.scenario_table import read_scenarios

HEADER, FIRST, SECOND = ["year", "pups", "cv"], [2002, 60000, 0.12], [2010, 66000, 0.1]
WITH_INTERVALS = [["year", "pups", "95% CI", "method"], [2002, 60000, "50000-70000", "visual"]]
BY_HEADER = ["native", "workbook", "rspamm"]


def load(place, container, **tables):
    return sealjax.load(CONTAINERS[container](place, {**TABLES, **tables}))


def labels(stock):
    return [survey.label for survey in stock.surveys]


def noted(stock, pattern):
    return any(re.search(pattern, note) for note in stock.notes)


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return tmp_path / "t.csv"

    return write


@pytest.fixture
def group(tmp_path):
    def read(name, text):
        folder = group_folder(tmp_path, "rspamm", TABLES)
        (folder / name).write_text(text, encoding="utf-8")
        return sealjax.load(folder)

    return read


@pytest.mark.parametrize("at", [1, 2])
@pytest.mark.parametrize("year", ["March 2018", "2018 (prel.)", "####"])
@pytest.mark.parametrize("container", BY_HEADER)
def test_a_first_or_last_row_with_a_wordy_year_is_refused(tmp_path, container, year, at):
    rows = WITH_INTERVALS.copy()
    rows.insert(at, [year, 45000, "38000-52000", "photo"])
    with pytest.raises(InputError, match=f"(line|row) {at + 1}: '{re.escape(year)}' is not a"):
        load(tmp_path, container, surveys=rows)


@pytest.mark.parametrize(
    "row",
    [
        ["Season 2020", "9000*", "2500*"],
        ["2020 (prel.)", "9000a", "2500a"],
        ["2020 (prel.)", "9000 or so", "unknown"],
        ["This season", "ca. 9000", "2500 (prel.)"],
    ],
)
@pytest.mark.parametrize("container", BY_HEADER)
def test_a_last_catch_with_marks_is_refused(tmp_path, container, row):
    with pytest.raises(InputError, match=f"(line|row) {len(TABLES['catches']) + 1}: "):
        load(tmp_path, container, catches=[*TABLES["catches"], row])


@pytest.mark.parametrize(
    "footnote",
    [
        ["Source: ICES", 2019],
        ["Source: Smith et al.", "2019a", "Table 3"],
        ["* The survey of 2010 was flown late", "28 March"],
        ["# checked 2020-03-01"],
        ["Last updated", "12.03.2020"],
        ["2018: photographic survey", "2 aircraft"],
        ["Haug et al. 2006", "123-130"],
        ["2019 is provisional", "15 May"],
    ],
)
@pytest.mark.parametrize("container", BY_HEADER)
def test_titles_and_footnotes_are_passed_over(tmp_path, container, footnote):
    rows = [["Table 2. Pups", "2002-2010"], HEADER, FIRST, SECOND, ["No digits here"], footnote]
    stock = load(tmp_path, container, surveys=rows)
    assert labels(stock) == ["2002", "2010"]
    assert noted(stock, "(line|row) 6: .*not used")
    assert not noted(stock, r"(line|row) [15]\b")


@pytest.mark.parametrize("gap", [[[]], []])
@pytest.mark.parametrize("container", BY_HEADER)
def test_a_second_table_under_comments_is_refused(tmp_path, container, gap):
    between = [*gap, ["# Superseded"], ["# year", "pups", "cv"]]
    with pytest.raises(InputError, match=r"(line|row) [45]: a second table"):
        load(tmp_path, container, surveys=[HEADER, FIRST, SECOND, *between, [2010, 45000, 0.1]])


@pytest.mark.parametrize("container", BY_HEADER)
def test_a_comment_between_rows_is_noted_unless_earlier_years_follow(tmp_path, container):
    rows = [HEADER, FIRST, ["# By air"], SECOND, ["# Second flight"], [2010, 64000, 0.1]]
    stock = load(tmp_path, container, surveys=rows)
    assert labels(stock) == ["2002", "2010a", "2010b"]
    assert noted(stock, "(line|row) 3, (line|row) 5: text among the rows")
    assert noted(stock, "(line|row) 4, (line|row) 6: both rows are used")
    with pytest.raises(InputError, match=r"(line|row) 5: a second table"):
        load(tmp_path, container, surveys=[*rows[:-1], FIRST, SECOND])


@pytest.mark.parametrize("container", BY_HEADER)
def test_commented_rows_with_intervals_are_noted(tmp_path, container):
    stock = load(tmp_path, container, surveys=[*WITH_INTERVALS, ["#2018", 45000, "1-9", "photo"]])
    assert labels(stock) == ["2002"]
    assert noted(stock, "(line|row) 3: a row that begins with #")
    rows = [["survey", "year", "pups", "95% CI"], ["# 1", 1990, 5, "1-9"], [2, 2002, 5, "1-9"]]
    assert noted(load(tmp_path, container, surveys=rows), "(line|row) 2: a row that begins with #")


@pytest.mark.parametrize(
    ("last", "words"),
    [
        ("March 2015 14000 0.2 aerial photographic survey of the west ice patches", "words too"),
        ("Season 2015 14000* 0.2*", "words too"),
        ("#### 14000 0.2", "'####' is not a number"),
        ("\nSuperseded\n2002 30000 0.2", "a second table"),
    ],
)
def test_doubtful_lines_in_a_file_without_a_header(group, last, words):
    with pytest.raises(InputError, match=f"line [23]: .*{words}"):
        group("pup_production.dat", f"2002 60000 0.12\n{last}")
    commented = "\n".join(f"# {line}" for line in last.split("\n"))
    stock = group("pup_production.dat", f"2002 60000 0.12\n{commented}")
    assert labels(stock) == ["2002"]
    assert noted(stock, "a row that begins with # is not used")


def test_text_with_numbers_among_the_priors_is_noted_and_old_values_are_not(group):
    priors = "#2000000 200000\n4e5 4e5\n### 0.08 0.015\n0.11 0.05\n0.3 0.05\n"
    assert not group("priors.dat", priors).notes
    stock = group("priors.dat", f"{priors}The prior for fecundity is 0.7 0.1 as agreed")
    assert noted(stock, "priors.dat, line 6: text .* not used")


def test_rows_of_a_sideways_table_are_not_lost(tmp_path):
    rows = [["year", 1990, 2000], ["fecundity", 0.9, 0.8]]
    with pytest.raises(InputError, match=r"'0.03\*' is not a number"):
        load(tmp_path, "native", fecundity=[*rows, ["se", "0.03*", "0.04*"]])
    stock = load(tmp_path, "native", fecundity=[*rows, ["# se", 0.03, 0.04]])
    assert noted(stock, "line 3: a row that begins with #")


def test_numbers_above_the_header_or_between_its_columns_are_noted(tmp_path):
    rows = [["March 1990", "5*", "", "0.1*"], ["year", "pups", "", "cv"], [2002, 60000, 7, 0.1]]
    stock = load(tmp_path, "native", surveys=rows)
    assert noted(stock, "line 1: numbers above the header")
    assert noted(stock, "line 3: column 3 has no heading")


@pytest.mark.parametrize("container", BY_HEADER)
def test_rows_of_one_year_that_differ_under_any_heading(tmp_path, container):
    rows = [["year", "ground", "pups", "cv"], [2002, "Front", 4e4, 0.1], [2002, "Gulf", 2e4, 0.1]]
    stock = load(tmp_path, container, surveys=rows)
    assert noted(stock, r"'ground' \(Front, Gulf in 2002\), but each is read as a survey of the")
    with pytest.raises(InputError, match=r"the sum of the others \((line|row) 4\)"):
        load(tmp_path, container, surveys=[*rows, [2002, "Northwest", 6e4, 0.1]])
    with pytest.raises(InputError, match="Combine them"):
        load(tmp_path, container, surveys=[["year", "area", "pups", "cv"], *rows[1:]])


@pytest.mark.parametrize("container", BY_HEADER)
def test_a_year_that_stands_only_in_the_first_row_of_its_block(tmp_path, container):
    header = ["year", "area", "pups", "cv"]
    rows = [[2002, "Front", 4e4, 0.1], ["", "Gulf", 2e4, 0.1], ["", "Total", 6e4, 0.1]]
    with pytest.raises(InputError, match=r"rows for 2002 .*'Total'.*write the year in every row"):
        load(tmp_path, container, surveys=[header, *rows])
    assert labels(load(tmp_path, container, surveys=[header, [2002, *rows[2][1:]]])) == ["2002"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("year,ice\n1990,1\n\nCapelin biomass\n1991,3005", "line 4: there is text between"),
        ("year,ice\n1990,1\nWinter 1991,2.5*,charts", "line 3: 'Winter 1991' is not a.*with '# '"),
    ],
)
def test_a_covariate_with_a_second_series_or_a_wordy_row_is_refused(file, text, words):
    with pytest.raises(InputError, match=words):
        settings_from_file("covariates.ice", str(file(text)))


def test_a_covariate_with_titles_footnotes_and_a_repeated_header(file):
    text = "Ice, 1990-1991\n# v2\nyear,ice\n1990,1\nyear,ice\n1991,2\nMean,1.5\nSource: ICES, 2019"
    with pytest.warns(UserWarning, match="line [578]: "):
        assert list(settings_from_file("covariates.ice", str(file(text))).values()) == [1, 2]


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("year,ice\n1990,1\n# New vessel\n1992,2", 3),
        ("year,ice\n1990,1\nNo survey in 1991\n1992,2", 3),
        ("year,ice\n1990,1\n1992,2\n# 2008,108.5", 4),
        ("year ice\n1990 1\n# 1991 2.5\n1992 2", 3),
        ("year,ice\n1990,1\n1992,2\n# missing value,-999", 4),
        ("year,ice\n1990,1\n1992,2\nSource: ICES 2019, 1000 tonnes", 4),
        ("year,ice\n1990,1\n1992,2\nWinter 1993,2.5 or so", 4),
        ("year,ice\nyyyy,1000 t\n1990,1\n1992,2", 2),
        ("1989,8\nyear,ice\n1990,1\n1992,2", 1),
        ("year,ice,\n1990,1,\n1991,,2.5\n1992,2,", 3),
    ],
)
def test_the_notes_of_a_covariate_are_warnings(file, text, line):
    with pytest.warns(UserWarning, match=f"line {line}: "):
        assert list(settings_from_file("covariates.ice", str(file(text))).values()) == [1, 2]


@pytest.mark.parametrize(
    "unit", ["thousands", "(thousands)", "'000", "x1000", "millions", "(1000)"]
)
@pytest.mark.parametrize("container", BY_HEADER)
def test_a_scale_is_refused_below_the_header_and_noted_above_it(tmp_path, container, unit):
    with pytest.raises(InputError, match=r"(line|row) 2: "):
        load(tmp_path, container, surveys=[HEADER, ["yr", unit, ""], [2002, 61, 0.1]])
    stock = load(tmp_path, container, surveys=[["Pups", unit], HEADER, [2002, 61, 0.1]])
    assert noted(stock, "(line|row) 1 speaks of thousands")


def test_a_scale_in_a_file_without_a_header_is_noted(group):
    stock = group("pup_production.dat", "# Pups in thousands\n2002 60 0.12")
    assert noted(stock, "line 1 speaks of thousands")


def test_a_row_of_units_with_digits_is_noted(tmp_path):
    header, *rows = TABLES["catches"]
    stock = load(tmp_path, "native", catches=[header, ["", "(0)", "(1+)"], *rows])
    assert noted(stock, "catches.csv, line 2: .*not used")


@pytest.mark.parametrize("gap", [[[]], []])
@pytest.mark.parametrize("container", BY_HEADER)
def test_a_second_survey_below_a_comment_is_noted(tmp_path, container, gap):
    rows = [HEADER, FIRST, SECOND, *gap, ["# Added later"], [2002, 5e4, 0.1]]
    stock = load(tmp_path, container, surveys=rows)
    assert labels(stock) == ["2002a", "2002b", "2010"]
    assert noted(stock, "(line|row) 2, (line|row) [56]: both rows are used")


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        *(("method", "air", word) for word in ("total count", "combined", "both", "whole stock")),
        ("area_km2", 1200, 1500),
        ("area", 1200, 1500),
        ("Area covered (%)", 80, 95),
        ("Source (stock assessment)", "ICES 2019", "ICES 2023"),
    ],
)
def test_two_surveys_that_differ_in_a_description_are_noted(tmp_path, heading, first, second):
    rows = [[*HEADER, heading], [*FIRST, first], [2002, 5e4, 0.1, second]]
    stock = load(tmp_path, "native", surveys=rows)
    assert labels(stock) == ["2002a", "2002b"]
    assert noted(stock, "each is read as a survey of the whole stock")


def test_a_row_named_total_beside_two_others_is_refused(tmp_path):
    rows = [[2002, n, 0.1, name] for n, name in ((3e4, "A"), (2e4, "B"), (6e4, "Total"))]
    with pytest.raises(InputError, match="Keep only the rows 'Total'"):
        load(tmp_path, "native", surveys=[[*HEADER, "ground"], *rows])


@pytest.mark.parametrize(
    ("text", "words", "mended"),
    [
        ("quota,5,000", "Write 5000", "quota,5000"),
        ("quota,5,000", "write 000 as 0", "quota,5,0"),
    ],
)
def test_a_scenario_with_a_number_cut_at_its_comma(file, text, words, mended):
    header = "name,catch.pups,catch.one_plus\n"
    with pytest.raises(InputError, match=f"line 2: '5,000' looks like one number.*{words}"):
        read_scenarios(file(header + text))
    (scenario,) = read_scenarios(file(header + mended))
    assert scenario["catch.pups"] == float(mended.split(",")[1])


def test_a_scenario_whose_first_cell_is_too_narrow(file):
    with pytest.raises(InputError, match=r"line 3: .*####"):
        read_scenarios(file("catch.pups,horizon\n5,5\n####,10"))


def test_the_classic_tables_keep_their_notes(tmp_path, file):
    with pytest.raises(InputError, match="line 3: 'Age 2 or more' is not a number"):
        read_rates(file("age,rate\n1,0.5\nAge 2 or more,0.9*"))
    notes = read_indices(file("index,year,weight\n1.5,1970,3\n#1.2,1971,3"))[1]
    assert [note.partition(": ")[2] for note in notes] == [
        "columns not used: weight.",
        "a row that begins with # is not used.",
    ]
    tables = {name: [*rows, ["#2020", 5, 5]] for name, rows in TABLES.items()}
    (note,) = read_hunt(CONTAINERS["native"](tmp_path, tables)).notes
    assert re.search("catches.csv, line .*begins with #", note)


def test_comments_among_single_seals_do_not_make_a_second_table(file):
    (sample,), notes = read_age_samples(file("age,sex\n1,F\n2,F\n# Second boat\n1,F\n#3,F"))
    assert sample.counts.tolist() == [0, 2, 1]
    assert re.search("line 4: text among the rows.*line 6: a row that begins", " ".join(notes))
