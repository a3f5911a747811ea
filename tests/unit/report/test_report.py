import base64
import csv
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import docx
import openpyxl
import pandas as pd
import pytest
from example_models import PREGNANCY_MODEL, example
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st

import sealjax
from sealjax import InputError
from sealjax.api import reporting
from sealjax.display import Section
from sealjax.report import diagnostics, folder, opening, repeating
from sealjax.report.columns import narrowed
from sealjax.report.document import Document
from sealjax.report.page import page
from sealjax.report.word import word_file

NAME = "=1+1 <script>alert(1)</script> $x^$"
ONE_SURVEY = {f"surveys.{year}.omit": True for year in (1984, 1985, 1990, 2004)}
FIGURES = {"trajectory", "surveys", "catches", "reproduction"}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(html)
        self.text = " ".join(" ".join(self.texts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, text):
        self.texts += [text] if "body" in self.tags else []


def read(path):
    return Page(path.read_text("utf-8"))


def svg_text(path):
    return " ".join(ElementTree.parse(path).getroot().itertext())


def word_text(path):
    file = docx.Document(path)
    cells = (cell.text for table in file.tables for row in table.rows for cell in row.cells)
    return " ".join([*(paragraph.text for paragraph in file.paragraphs), *cells])


@pytest.fixture(scope="module")
def assessment(nwa):
    settings = {"fecundity": 0.95, "advice.pup_share": 0.25}
    stock = replace(nwa.stock, name=NAME)
    return sealjax.assess(stock, None, settings, n=300, seed=7, scenarios={"@SUM(1); $(x)": 9000})


@pytest.fixture(scope="module")
def report(assessment, tmp_path_factory):
    return sealjax.write_report(assessment, tmp_path_factory.mktemp("report"), word=True)


@pytest.fixture(scope="module")
def failed(nwa):
    return nwa.refit(ONE_SURVEY)


@pytest.fixture
def instant(monkeypatch):
    """Reports of one small file, for tests of where they go."""
    monkeypatch.setattr("sealjax.report.bundle.report_files", lambda *_: {"report.html": b"new"})


def test_it_opens_with_status_and_advice(assessment, report):
    first = read(report).text.partition("Parameters")[0]
    total = assessment.fit.trajectory.total[2005]
    assert f"estimated at {round(total, -3):,.0f} seals" in first
    assert "above N70" in first and "25% pups" in first and "doubtful" not in first
    for rule in ("sustainable", "n70", "pbr"):
        assert f"is {assessment.advice.options.total[rule]:,.0f} seals a year" in first


def test_the_page_is_whole_and_needs_nothing_else(assessment, report):
    found = read(report)
    assert all(link.startswith(("#", "data:")) for link in found.links)
    shown = {base64.b64decode(link[22:]) for link in found.links if link.startswith("data:image")}
    files = list(report.parent.glob("figures/*.png"))
    assert shown == {file.read_bytes() for file in files}
    others = {"projections", "bootstrap", "leave-one-out", "retrospective", "profiles"}
    assert {file.stem for file in files} == FIGURES | others
    K = assessment.fit.parameters.estimate["K"]
    for text in (found.text, word_text(report.with_suffix(".docx"))):
        for wanted in (f"{K:,.0f}", "Prior (SD)", "300 replicates", "Mohn's rho", "jax 0."):
            assert wanted in text
        assert "could not be run" not in text and "NOT CONVERGED" not in text
        assert {warning in text for warning in assessment.warnings} == {True}
    assert len(docx.Document(report.with_suffix(".docx")).inline_shapes) == len(files)


def test_tables_hold_the_numbers_in_full(assessment, report):
    book = pd.read_excel(report.parent / "tables.xlsx", None, index_col=0)
    for name in ("trajectory", "bootstrap_parameters"):
        table = assessment.tables()[name].to_numpy()
        assert book[name].to_numpy() == pytest.approx(table, rel=1e-14)
        text = pd.read_csv(report.parent / f"tables/{name}.csv", index_col=0)
        assert text.to_numpy() == pytest.approx(table, rel=1e-14)
    files = {path.stem for path in report.parent.glob("tables/*.csv")}
    assert files - book.keys() == {"bootstrap_replicates"}


def test_a_name_stays_text(report):
    found = read(report)
    assert "script" not in found.tags and found.text.startswith(NAME)
    assert NAME in word_text(report.with_suffix(".docx"))
    figures = list(report.parent.glob("figures/*.svg"))
    assert len(figures) == 9 and all(NAME in svg_text(path) for path in figures)
    book = openpyxl.load_workbook(report.parent / "tables.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {NAME, "@SUM(1); $(x)"} <= {cell.value for cell in cells}
    assert all(cell.data_type != "f" for cell in cells)
    texts = (path.read_text("utf-8").splitlines() for path in report.parent.rglob("*.csv"))
    cells = [cell for lines in texts for row in csv.reader(lines) for cell in row]
    assert f"'{NAME}" in cells and not any(cell.startswith(("=", "@")) for cell in cells)


@given(st.text(st.characters() | st.sampled_from("<>&\"'{}%\x00\x1b\ufffe"), max_size=30))
def test_no_text_adds_markup_to_the_page(text):
    def tags(text):
        section = Section(text, [text], [text], [text], [[text]], text.replace("\n", ""))
        return set(Page(page(Document(text, text, [text], {text: text}, {text: [section]}))).tags)

    assert tags(text) <= tags("plain")


def test_word_takes_control_characters_and_splits_a_wide_table(tmp_path):
    header = ["Survey", *(f"c{at}" for at in range(12))]
    section = Section("a\x00b", header=header, rows=[["2005", *["1,234,567"] * 12]])
    path = tmp_path / "wide.docx"
    path.write_bytes(
        word_file(Document("\x1b\ud800" * 200, "", [], {}, {"Part": [*narrowed(section)]}))
    )
    headers = [[cell.text for cell in table.rows[0].cells] for table in docx.Document(path).tables]
    assert [own[0] for own in headers] == ["Survey", "Survey"]
    assert headers[0] + headers[1][1:] == header


def test_the_command_in_the_report_repeats_it(assessment, report, command, monkeypatch):
    line = repeating.command(assessment)
    assert line in read(report).text and not set(line) & set("$;()@\"'")
    monkeypatch.chdir(report.parent)
    again = command(*line.split()[1:], "--json", "--no-report").json
    assert again["fit"]["objective"] == pytest.approx(assessment.fit.objective, rel=1e-9)
    sd = assessment.bootstrap.parameters.sd["K"]
    assert again["bootstrap"]["parameters"]["K"]["sd"] == pytest.approx(sd, rel=1e-6)
    options = [option["D"] for option in again["advice"]["options"].values()]
    assert options == pytest.approx(assessment.advice.options.D.tolist(), rel=1e-6)


def test_the_inputs_repeat_a_fit_of_the_users_own_model(command, tmp_path):
    model = f"{ROOT}/docs/examples/density_dependence.py:model"
    fit = sealjax.fit("nwa-hooded", model, {"priors.crowding.sd": 0.123})
    for name, text in repeating.input_files(fit).items():
        (tmp_path / name).write_bytes(text.encode())
    options = repeating.command(sealjax.Assessment(fit, None, None)).split()[3:]
    options[options.index("FILE.py:NAME")] = model
    again = command("fit", tmp_path, *options, "--json").json
    assert again["objective"] == pytest.approx(fit.objective, rel=1e-9)


@pytest.mark.slow
def test_a_models_own_term_is_in_the_figures_diagnostics_and_command(command, tmp_path):
    changes = {"omit.pregnant.1": True, "priors.logit[1].mean": 0.125, "data.examined": [170] * 5}
    fit = example("seal-binomial")[0].refit(changes)
    whole = sealjax.Assessment(fit, sealjax.bootstrap(fit, 64), sealjax.advice(fit))
    text = read(sealjax.write_report(whole, tmp_path, word=True)).text
    residual = sealjax.residuals(fit).table.residual["pregnant 1990"]
    for words in (text, word_text(tmp_path / "report.docx")):
        assert "pregnant 1990" in words and f"{residual:+.2f}" in words
        assert "without each observation" in words and "could not be run" not in words
        assert "One observation left out" in words
    assert "pregnant (binomial)" in svg_text(tmp_path / "figures/data.svg")
    assert "Data: pregnant" in svg_text(tmp_path / "figures/series.svg")
    assert "pregnant 2003" in pd.read_csv(tmp_path / "tables/leave_one_out.csv").iloc[:, 0].tolist()

    line = repeating.command(sealjax.Assessment(fit, None, None))
    assert '--set "priors.logit[1].mean=0.125"' in line
    options = shlex.split(line.partition("FILE.py:NAME")[2])
    again = command("fit", tmp_path / "inputs", "--model", PREGNANCY_MODEL, *options, "--json")
    assert again.json["objective"] == pytest.approx(fit.objective)


def test_a_failed_fit_says_so_first_and_leaves_no_old_advice(failed, report, tmp_path):
    out = shutil.copytree(report.parent, tmp_path / "out")
    (out / "figures/mine.png").write_text("mine")
    (out / "report.docx").write_text("edited since")
    text = read(sealjax.write_report(failed, out, overwrite=True)).text
    first = text.partition("Parameters")[0]
    assert "did NOT converge" in first and failed.warnings[0] in first
    assert not any(word in text for word in ("PBR", "Sustainable", "Nlim", "seals a year"))
    assert {path.stem for path in out.glob("figures/*")} == FIGURES | {"mine"}
    assert all("NOT CONVERGED" in svg_text(out / f"figures/{name}.svg") for name in FIGURES)
    assert not (out / "tables/options.csv").exists()
    assert (out / "report.docx").read_text() == "edited since"


def test_below_nlim_the_opening_gives_no_catch(hooded):
    summary = opening.summary(sealjax.Assessment(hooded, None, sealjax.advice(hooded)))
    assert "6% of its largest size (Nmax, 1,360,000 in 1946)" in summary["Status"]
    assert "NO CATCH" in summary["Advice"] and "PBR" not in summary["Advice"]
    assert "With no catch, the 1+ stock falls by 13% by 2035" in summary["Projection"]


def test_a_doubtful_fit_is_the_first_thing_said(nwa):
    fit = nwa.refit({"bounds.M.upper": 0.12})
    alerts = opening.alerts(sealjax.Assessment(fit, None, None), diagnostics.Diagnostics())
    assert "doubtful (on a bound)" in alerts[0] and alerts[1:] == fit.warnings


def test_a_check_that_cannot_run_says_why(nwa):
    checks = diagnostics.diagnose(nwa.refit(ONE_SURVEY | {"fix.M": 0.12}))
    assert [profile.quantity for profile in checks.profiles] == ["K"]
    assert "takes at least two" in checks.not_run[0] and "at least 3 years" in checks.not_run[1]


def test_a_bare_fit_gets_its_bootstrap_and_advice(nwa, monkeypatch):
    monkeypatch.setattr(reporting, "bootstrap", lambda fit: sealjax.bootstrap(fit, 64))
    whole = reporting._completed(nwa)
    assert whole.bootstrap.fit is nwa and whole.advice.zone == "above N70"
    with pytest.raises(InputError, match="not a Stock"):
        sealjax.write_report(nwa.stock)


def test_an_earlier_report_is_kept_unless_asked(failed, instant, tmp_path):
    (tmp_path / "report.html").write_text("old")
    with pytest.raises(InputError, match="--overwrite"):
        sealjax.write_report(failed, tmp_path)
    assert (tmp_path / "report.html").read_text() == "old"
    assert sealjax.write_report(failed, tmp_path, overwrite=True).read_text() == "new"


def test_the_users_own_files_are_never_replaced(tmp_path):
    (tmp_path / "inputs").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is not a report's"):
        reporting.check_report(tmp_path, overwrite=True)
    with pytest.raises(InputError, match="is a file"):
        reporting.check_report(tmp_path / "file" / "below")


def test_a_tampered_record_removes_nothing_outside_the_report(tmp_path):
    (tmp_path / "keep").write_bytes(b"x")
    folder.write_files(tmp_path / "out", {"../keep": b"x"})
    folder.write_files(tmp_path / "out", {"report.html": b""})
    assert (tmp_path / "keep").exists()


def test_a_write_that_fails_changes_nothing(tmp_path):
    folder.write_files(tmp_path, {"report.html": b"old"})
    (tmp_path / "figures").touch()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="cannot be written"):
        folder.write_files(tmp_path, {"report.html": b"new", "figures/a.png": b""})
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_with_no_folder_each_report_gets_a_new_one(failed, instant, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [sealjax.write_report(failed).parent.name for _ in range(2)]
    assert names == ["sealjax-report-nwa-hooded", "sealjax-report-nwa-hooded-2"]


@given(st.text(max_size=300) | st.sampled_from([NAME, "../..", "CON", "C:\\x", "海" * 300]))
def test_any_stock_gives_a_safe_name(name):
    path = folder.new_image(name, None)
    assert path.parent == Path() and len(path.name.encode()) < 200
    assert path.stem.replace("-", "").isalnum()


def test_checking_a_folder_imports_nothing_heavy():
    code = (
        "import sys, sealjax.cli; "
        "from sealjax.api.reporting import check_plot, check_report; "
        "check_report('out'); check_plot('a.png'); "
        "sys.exit(bool({'jax', 'matplotlib', 'pandas', 'jinja2'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
