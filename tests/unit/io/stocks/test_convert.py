"""convert, init and check."""

import numpy as np
import openpyxl
import pytest
from helpers import LOCAL_ADMB, STOCK_FILES
from hypothesis import given
from hypothesis import strategies as st
from stock_forms import numbers

import sealjax
from sealjax.assessment.resolver import make_case
from sealjax.io.parsing.numbers import read_number
from sealjax.settings.numerals import written

SHARED = [
    *(f"wgharp/rspamm/{name}" for name in ("hooded", "harpeast", "harpwest")),
    *(f"wgharp/admb/{name}" for name in ("hooded-2017", "harpeast-2017")),
    "reference/admb/hooded-2011-f7",
]
LOCAL = ["nwa-hooded", "nwa-hooded-front", *sorted(map(str, LOCAL_ADMB.iterdir()))]


def assert_same_fit(one, other):
    """The same inputs, in the years that both run, are the same fit with no need to compile it."""
    years = len(one.scenario.timeline.years)
    assert list(one.scenario.timeline.years) == list(other.scenario.timeline.years)
    assert one.start == pytest.approx(other.start, rel=1e-15)
    for key in one.inputs.keys() - {"upper", "ogive", "catch_years"}:
        ours, theirs = (np.atleast_1d(case.inputs[key])[:years] for case in (one, other))
        size = min(len(ours), len(theirs))
        np.testing.assert_allclose(ours[:size], theirs[:size], rtol=1e-14, err_msg=key)
    ogives = np.broadcast_arrays(*(case.inputs["ogive"][:years] for case in (one, other)))
    np.testing.assert_allclose(*ogives, rtol=1e-14)
    assert one.inputs["upper"][1:] == pytest.approx(other.inputs["upper"][1:], rel=1e-15)


@pytest.mark.parametrize("to", ["native", "xlsx", "admb"])
@pytest.mark.parametrize("name", [*LOCAL, *SHARED], ids=lambda name: "/".join(name.split("/")[-2:]))
def test_there_and_back(tmp_path, request, name, to):
    stock = sealjax.load(request.getfixturevalue("shared") / name if name in SHARED else name)
    there = sealjax.convert(stock, tmp_path / "there", to)
    back = sealjax.load(sealjax.convert(there.path, tmp_path / "back").path)
    if to == "admb":
        assert len(there.warnings) == (stock.model == "dfo")
        assert_same_fit(make_case(stock, "wgharp"), make_case(back))
    else:
        assert not there.warnings
        assert (back.name, back.source, back.model) == (stock.name, stock.source, stock.model)
        assert (back.settings, back.model_settings) == (stock.settings, stock.model_settings)
        assert [s.guess for s in back.surveys] == [s.guess for s in stock.surveys]
        np.testing.assert_allclose(numbers(back), numbers(stock), rtol=1e-15)
        assert_same_fit(make_case(stock), make_case(back))


def test_a_converted_stock_gives_admbs_own_answers(tmp_path):
    result = sealjax.convert("nwa-hooded", tmp_path / "admb", "admb")
    assert "the model dfo" in result.warnings[0]
    assert "catch at age" in str(result)
    assert sealjax.compare(result.path, LOCAL_ADMB / "nwa-hooded").agrees


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("horizon = 10", "a horizon of 10"),
        ("catch.pups = [500, 400]", "future catch that changes"),
        ("future_fecundity = 0.5", "for the projection"),
        ("small_stock_threshold = 0", "small_stock_threshold"),
        ("models.wgharp.priors.K = 'none'", "no prior (K)"),
    ],
)
def test_a_loss_that_changes_results_is_a_warning(tmp_path, stock_folder, line, words):
    folder = stock_folder(stock=f"{STOCK_FILES['stock']}projection_rates = 'group'\n{line}")
    (warning,) = sealjax.convert(folder, tmp_path / "admb", "admb").warnings
    assert words in warning
    assert sealjax.check(tmp_path / "admb").ok


@pytest.mark.parametrize("to", ["native", "xlsx"])
def test_awkward_text_and_settings_come_back(tmp_path, stock_folder, to):
    manifest = """format = 1
name = '=1+1 "Øst" \\ 2'
source = "2011"
"catch.pups" = [500, 400.1250]
catch.pups.2030 = 1
surveys.2000a.omit = true
bootstrap.resample = "all"
priors.K = { mean = 1e6, sd = 1e30 }
models.dfo.priors.K = "none"
"""
    stock = sealjax.load(stock_folder(stock=manifest))
    path = sealjax.convert(stock, tmp_path / "new", to).path
    back = sealjax.load(path)
    assert (back.name, back.source) == ('=1+1 "Øst" \\ 2', "2011")
    assert (back.settings, back.model_settings) == (stock.settings, stock.model_settings)
    if to == "xlsx":
        assert openpyxl.load_workbook(path)["stock"]["B3"].data_type == "s"


@given(st.floats(0, 1e12) | st.integers(0, 10**7).map(lambda n: n / 1000))
def test_a_written_number_reads_back(value):
    assert read_number(written(value), "", None) == value


def test_nothing_is_overwritten_unasked(command, stock_folder):
    folder = stock_folder()
    ran = command("convert", "nwa-hooded", folder)
    assert (ran.code, "--force" in ran.err) == (2, True)
    assert command("convert", "nwa-hooded", folder, "--to", "admb", "--force").code == 2
    assert command("convert", "nwa-hooded", folder, "--force").code == 0
    assert sealjax.load(folder).name == "nwa-hooded"
    assert sealjax.load(folder / "backup/1").name == "made-up"


def test_the_template_fits_as_a_folder_and_as_a_workbook(command, tmp_path):
    fits = []
    for name in ("new", "new.xlsx"):
        assert command("init", tmp_path / name).code == 0
        assert command("check", tmp_path / name, "--json").json["notes"] == []
        fits.append(command("fit", tmp_path / name, "--json").json)
    assert fits[0]["converged"]
    assert fits[0] == fits[1]
    manifest = tmp_path / "new/stock.toml"
    lines = manifest.read_text().splitlines()
    manifest.write_text("\n".join(s.removeprefix("# ") if " = " in s else s for s in lines))
    assert sealjax.check(manifest).ok
    assert sealjax.load(manifest).settings["fix.M0"] == 0.3


def assert_lists(ran, expected):
    problems = ran.json["problems"]
    assert ran.code == 2
    assert len(problems) == len(expected), problems
    for words in expected:
        assert any(words in problem for problem in problems), words


def test_check_lists_every_problem_at_once(command, stock_folder):
    catches = STOCK_FILES["catches"].replace("1981,9170", "1981,-1").replace("1985,", "1984,")
    folder = stock_folder(
        stock="format = 1\nhorizn = 10\nstart.M = 3\nstart.M0 = 2\nfix.Z = 1\n",
        catches=catches.replace("1990,10700", "1990,many"),
        surveys="year,pups,cv\n1950,500,0.2\n1990,500,0\n",
        fecundity="year,f\n1990,84\n",
        maturity="age,1990-2000,1995\n3,1,1.5\n",
    )
    expected = [
        "stock.toml, line 2: There is no setting 'horizn'. Did you mean 'horizon'?",
        "stock.toml, line 3: The start of M, 3, is outside",
        "stock.toml, line 4: The start of M0, 2, is outside",
        "stock.toml, line 5: The model wgharp has no setting 'fix.Z'",
        "catches.csv, line 3: the pup catch is negative",
        "catches.csv, line 7: the catch year 1984 is repeated",
        "catches.csv, line 8: the catch year 1985 is missing",
        "catches.csv, line 12: 'many' is not a number",
        "surveys.csv, line 2: the survey of 1950 is outside",
        "surveys.csv, line 3: the CV is 0",
        "fecundity.csv, line 2: the fecundity is 84",
        "maturity.csv, line 1: the ogive periods 1990-2000 and 1995-1995 overlap",
        "maturity.csv, line 2: the share mature is 1.5",
    ]
    assert_lists(command("check", folder, "--json"), expected)


def test_check_lists_settings_that_do_not_suit_the_tables(command, stock_folder):
    manifest = (
        "format = 1\nfirst_year = 1950\npast_catch.1900.pups = 1\nfecundity = 1.5\nstart.M = 3"
    )
    expected = [
        "line 2: first_year is",
        "line 3: The setting past_catch",
        "line 4: The",
        "line 5: The",
    ]
    assert_lists(command("check", stock_folder(stock=manifest), "--json"), expected)
    assert "catch at age" in sealjax.check(stock_folder(), "dfo").problems[0]


def test_check_lists_every_problem_in_an_admb_folder(command, admb_folder):
    for end, old, new in [
        ("cat", "58\n", "57\n"),
        ("cat", "1966 ", "1966 -"),
        ("est", "0.131", "0"),
        ("f", "0.8\n", "1.8\n"),
        ("pin", "0.1\n", "0.9\n"),
    ]:
        path = admb_folder / f"wgharp.{end}"
        path.write_text(path.read_text().replace(old, new, 1))
    expected = ["row count is 57", "is negative", "CV is 0", "fecundity is 1.8", "start of M, 0.9"]
    assert_lists(command("check", admb_folder, "--json"), expected)
