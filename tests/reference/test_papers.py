"""The five papers' figures, as `sealjax.reproduce` computes them."""

import ast
from pathlib import Path

import pytest
from helpers import ROOT

import sealjax
from sealjax.papers import comparison

FLIPSE, ORITSLAND = "flipse-veling-1981", "oritsland-benjaminsen-1975"
JACOBSEN, HAMMILL, OIGARD = "jacobsen-1984", "hammill-stenson-2006", "oigard-et-al-2011"


def indexed(result):
    return result.checks.set_index(["table", "quantity"], append=True).sort_index()


@pytest.fixture(scope="module")
def classics():
    return {paper: indexed(sealjax.reproduce(paper)).loc[paper] for paper in (FLIPSE, ORITSLAND)}


@pytest.fixture(scope="module")
def everything(shared):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SEALJAX_DATA", str(shared / "wgharp/rspamm"))
        return sealjax.reproduce()


@pytest.mark.parametrize(
    ("paper", "table", "start", "rows", "tolerance"),
    [
        (FLIPSE, "Table 4", ("Chapman", "Heincke", "age"), 7, 0.0005),
        (FLIPSE, "Table 4", "chi-square", 3, 0.005),
        (FLIPSE, "Table 5", "", 7, 0.001),
        (FLIPSE, "Table 6", "", 5, 0.001),
        (FLIPSE, "Table 7", "", 5, 0.001),
        (FLIPSE, "Table 8", "", 2, 0.001),
        (FLIPSE, "Table 9", "", 11, 0.001),
        (FLIPSE, "Table 10", "t", 9, 0.0005),
        (
            FLIPSE,
            "Table 11",
            ("growth, option B", "growth, option A, F 5", "growth, option A, F 9"),
            5,
            0.001,
        ),
        (FLIPSE, "Table 12", "", 15, 0.001),
        (ORITSLAND, "Table 2", "", 5, 0.05),
        (ORITSLAND, "Table 5", "", 8, 0.1),
        (ORITSLAND, "Table 7", "zero", 7, 0.1),
        (ORITSLAND, "Table 8", ("production of", "all females"), 8, 0.1),
        (ORITSLAND, "Table 9", ("2 SE", "observed %, 1973", "projected %, 1971"), 16, 0.1),
        (ORITSLAND, "Sustainable yield", ("female", "pups", "mature", "adult", "total"), 5, 0.05),
    ],
)
def test_the_tables_that_match(classics, paper, table, start, rows, tolerance):
    checks = classics[paper].loc[table]
    checks = checks[checks.index.str.startswith(start)]
    assert len(checks) == rows
    assert list(checks.computed) == pytest.approx(list(checks.published), abs=tolerance)
    assert checks.status.str.startswith("matches").all()


@pytest.mark.parametrize(
    ("paper", "table", "quantity", "computed", "decimals"),
    [
        (FLIPSE, "Table 11", "growth, option A, F 70,000", 0.997, 3),
        (FLIPSE, "Table 10", "K, rates of Table 3, F 50,000", 59_000, -2),
        (ORITSLAND, "Table 8", "year class 1965, age 3", 8.7, 1),
        (ORITSLAND, "Table 7", "production, 1966-70", 30.3, 1),
    ],
)
def test_figures_that_differ_say_why(classics, paper, table, quantity, computed, decimals):
    check = classics[paper].loc[table, quantity]
    assert (check.status, round(check.computed, decimals)) == ("differs", computed)
    assert check.note and comparison.UNEXPLAINED not in check.note


def test_what_rests_on_an_inferred_input_is_labelled(classics):
    assert set(classics[FLIPSE].loc["Table 6"].status) == {"matches with an inferred input"}
    assert set(classics[FLIPSE].loc["Table 7"].status) == {"matches"}
    mortality = classics[ORITSLAND].loc["Table 5"].status
    assert list(mortality.str.contains("inferred")) == list(mortality.index.str.contains("female"))


@pytest.mark.parametrize(
    ("paper", "table", "quantity", "computed", "decimals"),
    [
        (JACOBSEN, "Results", "mean age at first birth", 4.9, 1),
        (JACOBSEN, "Table 5", "pups 1968 from the printed pups 1945, M 0.12", 141_600, -2),
        (HAMMILL, "Results", "total 2005, all herds", 594_535, 0),
        (HAMMILL, "Table 5", "PBR, Front", 31_057, 0),
        (HAMMILL, "Table 5", "PBR, all herds", 33_824, 0),
        (OIGARD, "Table 3", "K, F 0.7", 841_320, -1),
        (OIGARD, "Table 3", "SD of total 2011, F 0.9", 17_236, 0),
        (OIGARD, "Table 3", "K, original", 620_209, 0),
        (OIGARD, "Table 4", "sustainable catch, F 0.7", 2139, 0),
        (OIGARD, "Table 4", "sustainable catch, F 0.9", 4095, 0),
        (OIGARD, "Table 4", "PBR catch, F 0.7", 2335, 0),
        (OIGARD, "Table 4", "PBR catch, F 0.9", 2174, 0),
        (OIGARD, "Table 4", "D at the paper's PBR, F 0.7", 0.921, 3),
        (OIGARD, "Table 4", "D at the paper's PBR, F 0.9", 1.149, 3),
        (OIGARD, "Catch options", "Nmax, F 0.9", 776_011, 0),
    ],
)
@pytest.mark.slow
def test_the_fitted_papers(everything, paper, table, quantity, computed, decimals):
    assert round(indexed(everything).computed[paper, table, quantity], decimals) == computed


@pytest.mark.slow
def test_every_figure_is_accounted_for_as_the_manual_says(everything):
    assert (everything.trustworthy, everything.warnings) == (True, [])
    checks = everything.checks
    assert checks.note[checks.status != "matches"].str.len().min() > 20
    assert checks.computed.isna().eq(checks.status == "not computable").all()
    manual = (ROOT / "docs/reproduce.md").read_text("utf-8")
    for paper in comparison.PAPERS:
        counts = (str((checks.status[paper] == status).sum()) for status in comparison.STATUSES)
        assert f"| `{paper}` | {' | '.join(counts)} |" in manual


def test_without_the_groups_data_it_says_how_to_get_the_rest(command, monkeypatch, tmp_path):
    monkeypatch.delenv("SEALJAX_DATA", raising=False)
    monkeypatch.setenv("SEALJAX_CACHE", str(tmp_path))
    ran = command("reproduce", "--json")
    checks = ran.json["checks"]
    assert ran.code == 0
    assert checks[0].keys() >= {
        "paper",
        "table",
        "quantity",
        "published",
        "computed",
        "status",
        "note",
    }
    assert {c["paper"] for c in checks if c["computed"] is not None} == {
        FLIPSE,
        ORITSLAND,
        JACOBSEN,
        HAMMILL,
    }
    assert {"sealjax data get" in c["note"] for c in checks if c["paper"] == OIGARD} == {True}
    assert "sealjax data get" in " ".join(command("reproduce", "Øigård").out.split())


@pytest.mark.parametrize("value", [0.9, float("nan"), None])
def test_an_unexplained_difference_is_exit_1(command, monkeypatch, value):
    wrong = [] if value is None else [("Table 7", "growth, M 0.12", value)]
    right = [row for row in comparison.PAPERS[FLIPSE]() if row[:2] != ("Table 7", "growth, M 0.12")]
    monkeypatch.setitem(comparison.PAPERS, FLIPSE, lambda: right + wrong)
    ran = command("reproduce", "1981", "--json")
    assert (ran.code, len(ran.json["warnings"])) == (1, 1)


@pytest.mark.parametrize("name", ["", "smith", "jacobsen-1981"])
def test_an_unknown_paper_is_exit_2(command, name):
    ran = command("reproduce", name)
    assert ran.code == 2
    assert FLIPSE in ran.err


def imported_names(file):
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


def test_the_papers_use_only_the_public_api():
    def is_private(name):
        package, _, inner = name.partition(".")
        own = inner.partition(".")[0] in ("", "papers")
        return package == "sealjax" and not own and inner not in sealjax.__all__

    files = Path(comparison.__file__).parent.glob("*.py")
    assert [f.name for f in files if any(map(is_private, imported_names(f)))] == ["comparison.py"]
