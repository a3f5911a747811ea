"""The workbench's logic, without a browser."""

import io
import shlex
import socket
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from example_models import PREGNANCY_MODEL
from helpers import LOCAL_ADMB, STOCK_FILES, write_stock
from hypothesis import given
from hypothesis import strategies as st

import sealjax
from sealjax import InputError
from sealjax.app.state import downloads, jobs, uploads
from sealjax.app.state.comparison import comparison_section
from sealjax.app.state.fields import fields_of
from sealjax.app.state.pins import Pin, PinFile
from sealjax.app.state.scenario import LoadedStock, place_of
from sealjax.app.state.session import Session
from sealjax.app.views import markup
from sealjax.app.views.axes import ALL_YEARS, LOG_SCALE, axis_for, best_view
from sealjax.app.views.plots import JobPlot
from sealjax.app.worker import Worker
from sealjax.display import as_html
from sealjax.inference.analyses.scenarios import choices
from sealjax.report.commands import typed
from sealjax.stock.settings import read_setting

SCRIPT = "<script>alert(1)</script>"
EDITS = {
    "priors.M.mean": "0.123456789012",
    "priors.K.sd": "",
    "fix.M0": "0.3",
    "fecundity": "0.9",
    "horizon": "10",
    "catch.pups": "[5000,4000]",
    "advice.pup_share": "0.4",
    "surveys.1985.omit": "true",
    "surveys.2005.se": "9000",
}


@pytest.fixture(scope="module")
def source():
    return LoadedStock.read("nwa-hooded")


@pytest.fixture
def pin_file(tmp_path):
    return PinFile(tmp_path / "pins.json")


@pytest.fixture
def session(source, pin_file):
    return Session(source.under("wgharp", {}), pin_file)


@pytest.fixture
def edited(session):
    for key, text in EDITS.items():
        session.enter(key, text)
    session.add_survey("2004", "125000", "15000", "se")
    assert not session.refused
    return session


def assert_same_numbers(fit, advice, scenario):
    for series in ("pups", "total"):
        for column in ("estimate", "se"):
            wanted = scenario.results["trajectory"][series][column]
            assert fit["trajectory"][series][column] == pytest.approx(wanted, rel=1e-6)
    options = scenario.advice.to_dict()["options"]
    assert advice["options"].keys() == options.keys() >= {"pbr"}
    for name, option in options.items():
        for column in ("pups", "total"):
            assert advice["options"][name][column] == pytest.approx(option[column], rel=1e-5)


def test_entries_give_the_python_refit(edited, nwa_wgharp):
    settings = {key: text for key, text in EDITS.items() if text} | {"priors.K": None}
    wanted = nwa_wgharp.refit(settings | {"surveys.2004b": {"pups": 125000, "se": 15000}})
    assert_same_numbers(wanted.to_dict(), sealjax.advice(wanted).to_dict(), edited.scenario)


def test_putting_a_value_back_is_no_change(session):
    for key, there, back in [
        ("priors.M.mean", "0.2", "0.11"),
        ("fix.M", "0.1", " "),
        ("surveys.1985.omit", "true", "false"),
    ]:
        session.enter(key, there)
        assert key in session.scenario.changes
        session.enter(key, back)
        assert session.scenario.changes == {}


@pytest.mark.parametrize(
    ("key", "text", "reason"),
    [
        ("fecundity", "0,7", "decimal point"),
        ("horizon", "2.5", "whole number"),
        ("fix.M", "3", "outside its bounds"),
        ("surveys.2005.se", "0.2", "less than one pup"),
    ],
)
def test_a_bad_entry_is_explained_and_keeps_the_last_fit(session, key, text, reason):
    good = session.scenario
    session.enter(key, text)
    assert session.scenario is good
    assert reason in session.refused[key].reason
    session.enter("catch.pups", "100")
    assert (session.scenario.changes, list(session.refused)) == ({"catch.pups": 100}, [key])
    assert "1 entry refused" in markup.status(session.scenario, len(session.refused))
    session.enter(key, "")
    assert not session.refused


def test_a_survey_that_would_not_be_fitted_is_refused(session):
    session.enter("surveys.1990.omit", "true")
    session.enter("assessment_year", "2004")
    with pytest.raises(InputError, match="Tick 1990 first"):
        session.add_survey("1990", "90000", "0.1", "cv")
    session.enter("surveys.2005.omit", "false")
    assert "after the assessment year" in session.refused["surveys.2005.omit"].reason
    session.enter("horizon", "5")
    assert not session.refused


def test_a_new_prior_is_entered_from_either_half(session):
    session.choose_model("dfo")
    session.enter("priors.M.mean", "0.1")
    assert session.scenario.changes == {"priors.M.mean": 0.1, "priors.M.sd": 0.05}
    session.enter("priors.M.sd", "")
    assert session.scenario.changes == {}
    session.enter("priors.M.sd", "0.01")
    assert "needs both" in session.refused["priors.M.sd"].reason
    session.enter("priors.M.mean", "0.1")
    assert (session.scenario.changes["priors.M.sd"], session.refused) == (0.01, {})


def test_controls_and_changes_follow_the_model(edited):
    before = {field.key for field in fields_of(edited.scenario)}
    edited.choose_model("dfo")
    after = {field.key for field in fields_of(edited.scenario)}
    assert {"fix.M0", "priors.M0.sd", "small_stock_threshold"} <= before - after
    assert {"pup_mortality_ratio", "ice_survival.1981"} <= after - before
    assert "fix.M0" not in edited.scenario.changes
    assert edited.scenario.changes["horizon"] == 10


@pytest.mark.slow
def test_a_covariate_is_kept_as_its_file_and_brings_its_own_controls(stock_folder, monkeypatch):
    folder = stock_folder(ice="year,ice\n" + "".join(f"{y},{y % 5}\n" for y in range(1986, 2020)))
    monkeypatch.chdir(folder)
    (folder / "ice.csv").rename(folder.parent / "ice.csv")
    source = LoadedStock.read(place_of("."))
    source._base_fits["state-space"] = None  # Spares compiling the model without the covariate too.
    scenario = source.under("state-space", {"covariates.ice": "../ice.csv"})
    assert scenario.changes == {"covariates.ice": f"{folder.resolve().as_posix()}/../ice.csv"}
    keys = {field.key for field in fields_of(scenario)}
    assert {"priors.rho.mean", "fix.beta_ice", "process.start_year"} <= keys
    assert not keys & {"fecundity", "covariates.ice.1990"}


def test_a_pin_cannot_run_a_file(session, pin_file, tmp_path):
    (tmp_path / "model.py").write_text("raise SystemExit")
    pin_file.add(Pin("own", "nwa-hooded", f"{tmp_path / 'model.py'}:mine", {}, None))
    session.read_pins()
    assert "runs no code" in session.pinned[0].remark


def test_a_prior_mean_goes_to_a_model_with_its_sd(session):
    session.enter("priors.M.mean", "0.12")
    session.choose_model("dfo")
    assert session.scenario.changes == {"priors.M.mean": 0.12, "priors.M.sd": 0.05}


def test_the_ends_of_every_slider_and_the_suggested_sweeps_are_accepted(session):
    case = session.scenario.fit._solution.case
    sliders = [field for field in fields_of(session.scenario) if field.range]
    assert {"priors.M.mean", "fecundity"} <= {field.key for field in sliders}
    for field in sliders:
        for end in field.range[:2]:
            assert case.changed({field.key: end}).settings[field.key] == end
        for value in choices(field.key, field.suggested_values, case.resolver.is_count(field.key)):
            assert case.changed({field.key: value}).settings[field.key] == value


def test_a_doubtful_fit_says_so_on_screen_and_among_the_pins(session):
    assert "Doubtful" not in markup.status(session.scenario, 0)
    session.enter("catch.one_plus", "400000")
    assert "Doubtful: projected on the population floor" in markup.status(session.scenario, 0)
    session.pin("heavy")
    session.reset()
    on_screen, pinned = comparison_section(session.scenario, session.pinned).rows
    assert "floor" in pinned[-1]
    assert "floor" not in on_screen[-1]


def test_a_fit_that_failed_has_no_advice(session):
    session.change(
        {f"priors.{name}.mean": "" for name in ("K", "M", "M0")} | {"assessment_year": "1984"}
    )
    assert not session.scenario.fit.converged
    assert "NOT CONVERGED" in markup.status(session.scenario, 0)
    assert "No advice" in markup.advice_table(session.scenario)
    assert comparison_section(session.scenario, ()).rows[0][2:-1] == ["-"] * 9


def test_pins_survive_a_restart(edited, source, pin_file):
    edited.pin(" first ")
    later = Session(LoadedStock.read("nwa-hooded").under("wgharp", {}), PinFile(pin_file.path))
    later.read_pins()
    later.recall("first")
    assert later.scenario.changes == edited.scenario.changes
    assert later.scenario.results == edited.scenario.results
    assert later.pinned[0].remark == ""
    later.unpin("first")
    assert pin_file.read() == []


def test_two_browsers_keep_their_own_fits_and_each_others_pins(session, source, pin_file):
    other = Session(source.under("wgharp", {}), pin_file)
    session.enter("horizon", "5")
    session.pin("mine")
    assert other.scenario.changes == {}
    with pytest.raises(InputError, match="pinned already"):
        other.pin("mine")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: pin_file.add(Pin(str(n), "other", "dfo", {}, None)), range(12)))
    other.pin("theirs")
    assert len(pin_file.read()) == 14
    assert [each.pin.name for each in other.pinned] == ["mine", "theirs"]


def test_a_pin_that_no_longer_holds_says_so(session, pin_file):
    pin_file.add(Pin("moved", "nwa-hooded", "wgharp", {}, 1234.5))
    pin_file.add(Pin("gone", "nwa-hooded", "wgharp", {"surveys.1970.omit": "true"}, 1.0))
    session.read_pins()
    _, moved, gone = comparison_section(session.scenario, session.pinned).rows
    assert "changed since it was pinned" in moved[-1]
    assert "no survey 1970" in gone[-1]


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ('{"format": 2, "pins": 0}', "newer sealjax"),
        ('{"format": 1, "pins": [{"name": "a"}]}', "damaged"),
        ('{"format": 1, "pi', "damaged"),
        ("[]", "damaged"),
    ],
)
def test_an_unreadable_pin_file_is_left_as_it_is(session, pin_file, content, reason):
    pin_file.path.write_text(content)
    with pytest.raises(InputError, match=reason):
        session.pin("new")
    assert pin_file.path.read_text() == content


def test_the_command_reproduces_the_screen(edited, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line, remark = downloads.command(edited.scenario)
    program, *words = shlex.split(line)
    assert (program, remark) == ("sealjax", "")
    result = command(*words, "-n", 64, "--no-report", "--json").json
    assert_same_numbers(result["fit"], result["advice"], edited.scenario)


def test_the_edited_stock_reproduces_the_screen(edited, tmp_path):
    file = downloads.stock_file(edited.scenario)
    fit = sealjax.fit(uploads.keep_upload([(file.name, file.content)], tmp_path))
    assert_same_numbers(fit.to_dict(), sealjax.advice(fit).to_dict(), edited.scenario)


@pytest.mark.parametrize("place", ["C:/Users/Åse Ø/seals & co", "/data/it's (new); #1"])
def test_a_path_is_quoted_for_every_shell(session, place):
    scenario = replace(session.scenario, source=replace(session.scenario.source, place=place))
    assert downloads.command(scenario) == (f'sealjax assess "{place}" --model wgharp', "")


@pytest.mark.parametrize("odd", ["$(ls)", "`ls`", "%PATH%", "!!", '"', "\\", "\n", "\u201d"])
def test_a_path_that_no_quotes_make_safe_is_left_out(session, odd):
    scenario = replace(session.scenario, source=replace(session.scenario.source, place=f"/a{odd}"))
    line, remark = downloads.command(scenario)
    assert line == f"sealjax assess {downloads.stock_file(session.scenario).name}"
    assert "Download the edited stock" in remark


@given(st.lists(st.floats(0, 1e12), min_size=1, max_size=4))
def test_a_typed_value_reads_back_exactly(catches):
    value = read_setting("catch.pups", catches)
    assert read_setting("catch.pups", typed(value)) == value


def test_names_stay_text(source, pin_file):
    named = LoadedStock("nwa-hooded", replace(source.stock, name=SCRIPT))
    session = Session(named.under("wgharp", {}), pin_file)
    session.pin(SCRIPT)
    session.pin("=1+1")
    for html in (
        markup.status(session.scenario, 0),
        as_html([comparison_section(session.scenario, session.pinned)]),
        markup.legend([(SCRIPT, "red")]),
    ):
        assert "<script" not in html
        assert "&lt;script&gt;alert(1)" in html
    file = downloads.tables_file(session.scenario, (), session.pinned)
    assert file.name == "script_alert_1_script-tables.xlsx"
    cell = openpyxl.load_workbook(io.BytesIO(file.content))["pinned"]["A3"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def finished(job):
    assert job.start().wait(300)
    return job


def test_a_job_goes_into_the_tables_only_while_its_scenario_is_on_screen(session):
    def sheets():
        file = downloads.tables_file(session.scenario, [job], ())
        return openpyxl.load_workbook(io.BytesIO(file.content)).sheetnames

    job = finished(jobs.bootstrap_job(session.scenario, "200", "3"))
    wanted = sealjax.bootstrap(session.scenario.fit, 200, 3)
    np.testing.assert_allclose(job.result.estimates, wanted.estimates, rtol=1e-9)
    assert job.progress == (200, 200)
    assert {"parameters", "options", "bootstrap_replicates"} <= set(sheets())
    session.enter("horizon", "5")
    assert "bootstrap_replicates" not in sheets()
    assert "earlier scenario" in markup.job_result(job, session.scenario)


def test_a_cancelled_job_stops_early(session):
    job = jobs.bootstrap_job(session.scenario, 5_000_000).start()
    while not (job.progress and job.progress[0]):
        assert not job.wait(0.01)
    job.cancel()
    assert not job.running
    assert job.wait(300)
    assert (job.result, job.error) == (None, "")
    assert job.progress[0] < 1_000_000
    with pytest.raises(InputError, match="bootstrap was cancelled"):
        downloads.report_file(session.scenario, job, word=False)


def test_a_sweep_of_the_future_catch_plots_what_it_moves(session):
    job = finished(jobs.sweep_job(session.scenario, "catch.pups", "0,20000"))
    drawing = JobPlot()
    drawing.show(job)
    wanted = session.scenario.fit.refit({"catch.pups": 20000}).derived.loc["D", "estimate"]
    assert drawing.plot.yaxis[0].axis_label == "D"
    assert drawing.plot.renderers[-1].data_source.data["y"][1] == pytest.approx(wanted)


def test_a_job_that_cannot_run_says_why(session):
    job = finished(jobs.sweep_job(session.scenario, "horizon", "5,7.5"))
    assert "whole number" in markup.job_progress(job)


def test_a_dragged_slider_skips_to_its_latest_value():
    held, ended, done = threading.Event(), threading.Event(), []
    worker = Worker(lambda callback: callback())

    def ask(work, key=None):
        worker.submit(work, lambda reason, result: done.append(reason or result), key)

    ask(held.wait)
    for value in range(5):
        ask(lambda value=value: value, "slider")
    ask(lambda: sealjax.load(0))
    ask(lambda: 9, "slider")
    ask(ended.set)
    held.set()
    assert ended.wait(60)
    worker.close()
    assert done[:4] == [True, 4, "A stock is a name or a path, not int.", 9]


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files:
            archive.writestr(name, data)
    return content.getvalue()


def files_of(folder, prefix=""):
    return [(prefix + path.name, path.read_bytes()) for path in sorted(folder.iterdir())]


def test_a_folder_is_uploaded_as_files_or_as_a_zip(tmp_path):
    folder, home = LOCAL_ADMB / "simulated-fixed-m0", tmp_path / "home"
    mac = [("__MACOSX/seals/._wgharp.cat", b"\0")]
    for files, name in [
        (files_of(folder), "uploaded"),
        ([("My seals.zip", zipped(files_of(folder)))], "My seals"),
        ([("a.ZIP", zipped(files_of(folder, "deep\\seals\\") + mac))], "seals"),
        ([("a.zip", zipped(files_of(folder, "../../up/")))], "up"),
    ]:
        place = uploads.keep_upload(files, home)
        stock = sealjax.load(place)
        assert (stock.name, stock.surveys) == (name, sealjax.load(folder).surveys)
        assert place == uploads.keep_upload(files, home) == place_of(place)
    assert [path.name for path in (*tmp_path.iterdir(), *home.iterdir())] == ["home", "uploads"]


def test_a_bad_upload_is_explained_and_not_kept(tmp_path):
    faulty = write_stock(tmp_path / "s", surveys=STOCK_FILES["surveys"].replace("61000", "many"))
    for files, reason in [
        (files_of(faulty), r"^uploaded.surveys\.csv"),
        ([("notes.txt", b"")], "holds no stock"),
        ([("a.zip", b"PK")], "not a zip"),
        ([("a.xlsx", b"text")], r"^a\.xlsx: not an Excel workbook"),
        ([("a.zip", zipped(files_of(faulty, "a/") + files_of(faulty, "b/")))], "several stocks"),
        ([("a.zip", zipped([("stock.toml", bytes(21_000_000))]))], "20 MB"),
    ]:
        with pytest.raises(InputError, match=reason):
            uploads.keep_upload(files, tmp_path / "home")
    assert not (tmp_path / "home").exists()


@given(st.lists(st.floats(1e3, 1e7), min_size=1), st.booleans())
def test_an_axis_holds_its_values_with_a_few_round_ticks(values, logarithmic):
    axis = axis_for([*values, float("nan")], logarithmic)
    assert axis.low <= min(values) <= max(values) <= axis.high
    assert 2 <= len(axis.ticks) <= 9
    assert all(axis.low <= tick <= axis.high for tick in axis.ticks)


def test_a_stock_that_was_once_far_larger_opens_on_a_log_scale(session, hooded):
    depleted = replace(session.scenario, fit=hooded)
    assert (best_view(depleted), best_view(session.scenario)) == (LOG_SCALE, ALL_YEARS)


def test_serve_refuses_bad_input_before_it_listens(command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for words, reason in [
            (["nwa-hoded"], "Did you mean"),
            (["--set", "fix.M0=0.3"], "has no setting"),
            (["--port", "70000"], "whole number"),
            (["--port", taken.getsockname()[1]], "cannot be used"),
        ]:
            ran = command("serve", "--no-browser", *words)
            assert (ran.code, reason in ran.err) == (2, True)


@pytest.mark.slow
def test_a_model_with_its_own_term_can_be_edited_pinned_and_exported(source, pin_file, command):
    sealjax.modelling.load_model(PREGNANCY_MODEL)
    session = Session(source.under(PREGNANCY_MODEL, {}), pin_file)
    plain = session.scenario
    assert "priors.logit[1].mean" in {field.key for field in fields_of(plain)}
    session.enter("priors.logit[1].mean", "0.2")
    session.enter("priors.logit[0].sd", "")
    for setting in ("omit.pregnant.1=true", "data.pregnant.0=100", "start.logit=[1,0.1]"):
        session.set(setting)
    session.pin("edited")
    settings = {"priors.logit[1].mean": 0.2, "priors.logit[0]": None, "omit.pregnant.1": True}
    wanted = plain.fit.refit(settings | {"data.pregnant.0": 100})
    assert not session.refused and wanted.objective != pytest.approx(plain.fit.objective)

    reopened = Session(plain, pin_file)
    reopened.read_pins()
    for scenario in (session.scenario, reopened.pinned[0].scenario):
        assert scenario.fit.objective == pytest.approx(wanted.objective)
    _, *arguments = shlex.split(downloads.command(scenario, ["fit"])[0])
    assert command(*arguments, "--json").json["objective"] == pytest.approx(wanted.objective)

    residual = sealjax.residuals(wanted).table.residual["pregnant 1975"]
    table = markup.own_data_table(scenario)
    assert "pregnant 1975" in table and f"{residual:+.2f}" in table and "1982" not in table
    book = openpyxl.load_workbook(io.BytesIO(downloads.tables_file(scenario, [], []).content))
    assert "pregnant 1975" in [cell.value for cell in book["residuals"]["A"]]

    session.enter("priors.M.mean", "0.15")
    stock = downloads.stock_file(session.scenario)
    (path := pin_file.path.with_name(stock.name)).write_bytes(stock.content)
    again = sealjax.fit(path, PREGNANCY_MODEL)
    assert again.objective == pytest.approx(session.scenario.fit.objective)
