"""The integrated model in the workbench and the report, from its quick look to its posterior."""

import html
import io
import shlex
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import sealjax
from sealjax import InputError
from sealjax.api.reporting import report_contents
from sealjax.app.state import downloads
from sealjax.app.state.comparison import comparison_section
from sealjax.app.state.fields import fields_of
from sealjax.app.state.optional_data import optional_data
from sealjax.app.state.pins import PinFile
from sealjax.app.state.sampling import has_same_posterior
from sealjax.app.state.scenario import LoadedStock
from sealjax.app.state.session import Session
from sealjax.app.views import markup
from sealjax.assessment.resolver import make_case
from sealjax.display import figure
from sealjax.inference.analyses.posterior import Posterior, sampled_solution
from sealjax.inference.analyses.posterior_run import _draws
from sealjax.inference.analyses.scenarios import choices
from sealjax.report import methods, opening, repeating
from sealjax.report.diagnostics import Diagnostics

pytestmark = pytest.mark.slow

FEW = {"advice.futures": 100}


def stand_in(fit, stuck=False):
    """Independent draws close about the mode, which spare the test the sampler's compiling."""
    solution = sampled_solution(fit)
    point = solution.optimum.point
    noise = np.random.default_rng(1).standard_normal((2, 200, len(point)))
    noise[0] += 10 * stuck
    points = point + noise * (0.001 * np.abs(point) + 0.001)
    points[..., len(point) - len(solution.case.inputs["random noise"]) :] *= 1000
    draws = _draws(solution, {"points": points}, 1)
    return Posterior(fit, draws, {"diverging": np.zeros((2, 200), bool)}, 1)


@pytest.fixture(scope="module")
def quick():
    return LoadedStock.read("simulated-harp").under(None, FEW)


@pytest.fixture
def session(quick, tmp_path):
    return Session(quick, PinFile(tmp_path / "pins.json"))


@pytest.fixture
def runs(monkeypatch):
    """What each run of the sampler was started from, and what it gave."""
    found = []

    def sample(fit, start_from, threads, progress):
        progress(1, 2)
        found.append((start_from, stand_in(fit, stuck="fix.g0" in fit.settings)))
        return found[-1][1]

    monkeypatch.setattr(sealjax, "sample", sample)
    return found


def sampled(session):
    job = session.sampling.start(session.scenario)
    assert job.wait(300)
    return job


def banner(session):
    return markup.status(session.shown, 0, session.sampling.is_out_of_date(session.scenario))


def words(drawn):
    return " ".join(text.get_text() for text in drawn.findobj(Text))


def test_every_control_is_accepted_at_its_ends(quick):
    case, fields = quick.fit._solution.case, fields_of(quick)
    keys = {field.key for field in fields}
    assert {"fix.sigmaF", "environment.from", "cauchy_scale.zeta", "gamma_rate.N0"} <= keys
    assert any(key.startswith("other_removals.") for key in keys) and len(keys) == len(fields)
    assert not keys & {"fecundity", "ages.starting_survival", "priors.zeta.mean"}
    for field in (field for field in fields if field.range):
        counted = case.resolver.is_count(field.key)
        for value in (*field.range[:2], *choices(field.key, field.suggested_values, counted)):
            # A period's end cannot come before its start.
            start = {"environment.from": value} if field.key == "environment.to" else {}
            assert case.changed({**start, field.key: value}).settings[field.key] == float(value)


def test_each_kind_of_data_is_left_out_and_put_back(quick):
    usual, kinds = quick.fit._solution.case.resolver.defaults, optional_data(quick)
    for data, lacking in zip(
        kinds, ("pregnancy samples", "age samples", "ice", "climate"), strict=True
    ):
        changes = data.changed(FEW, usual, used=False)
        case = make_case(quick.source.stock, None, changes)
        assert [own.is_used(case.settings) for own in kinds] == [own != data for own in kinds]
        assert f"has no {lacking}" in list(methods._integrated(case, case.model))[-1]
        assert data.changed(changes, usual, used=True) == FEW


def test_a_posterior_is_shown_only_with_its_own_scenario(session, runs):
    assert "Quick look" in banner(session) and "out of date" not in banner(session)
    session.pin("first")
    sampled(session)
    first = runs[0][1]
    assert ">Posterior<" in banner(session) and session.shown.advice.uncertainty == "posterior"
    means = session.shown.results["trajectory"]["total"]["estimate"]
    assert means == pytest.approx(first.trajectory.total_mean.tolist())

    session.enter("removal_cv", "0.12")
    assert "Quick look" in banner(session) and "out of date" in banner(session)
    on_screen, pinned = comparison_section(session.shown, session.shown_pins).rows
    assert on_screen[-1].startswith("quick look") and pinned[-1].startswith("posterior")
    sampled(session)
    assert [start for start, _ in runs] == [None, first]

    session.enter("fix.g0", "6")
    assert "not to be trusted" in sampled(session).error and session.shown.posterior is None
    assert "quick look stays" in markup.sampling_state(session.sampling, session.shown)
    session.recall("first")
    assert session.shown.posterior is first


def test_a_change_of_the_future_projects_the_same_draws(session, quick, runs):
    sampled(session)
    random = np.random.default_rng(3)
    source = next(f.key for f in fields_of(quick) if f.key.startswith("other_removals."))
    entries = {"catch.pups": random.integers(5000), source: random.integers(500), "horizon": 11}
    entries["environment.from"] = quick.fit.assessment_year - random.integers(3, 9)
    session.change({key: str(value) for key, value in entries.items()})
    carried = sampled(session).result.posterior
    plain = stand_in(session.scenario.fit)
    assert len(runs) == 1 and carried.derived["mean"]["D"] != runs[0][1].derived["mean"]["D"]
    for name, table in plain.tables().items():
        pd.testing.assert_frame_equal(carried.tables()[name], table, rtol=1e-3, atol=1e-6)
    assert session.scenario.fit.objective == pytest.approx(quick.fit.objective, abs=1e-6)

    # A much longer horizon would compile again, so a longer point stands in for it.
    solution = quick.fit._solution
    optimum = replace(solution.optimum, point=np.append(solution.optimum.point, 0))
    longer = sealjax.Fit(replace(solution, optimum=optimum))
    assert not has_same_posterior(quick, replace(quick, fit=longer))


def test_a_cancelled_run_gives_no_posterior_and_no_report(session, monkeypatch):
    cancelled = threading.Event()

    def sample(fit, progress, **_):
        assert cancelled.wait(60)
        progress(1, 2)
        pytest.fail("The run went on.")

    monkeypatch.setattr(sealjax, "sample", sample)
    job = session.sampling.start(session.scenario)
    assert "<progress" in markup.sampling_state(session.sampling, session.shown)
    session.sampling.cancel()
    cancelled.set()
    with pytest.raises(InputError, match="sample was cancelled"):
        downloads.report_file(session.scenario, job, word=False)
    assert (job.error, session.shown.posterior) == ("", None)


def test_a_quick_look_says_so_in_its_figures_tables_and_opening(quick):
    for kind in ("pregnancy", "removals", "mortality"):
        assert "model integrated, quick look" in words(sealjax.plot(quick.fit, kind=kind))
    with pytest.raises(InputError, match="needs a posterior"):
        sealjax.plot(quick.fit, kind="priors")
    book = pd.read_excel(io.BytesIO(downloads.tables_file(quick, (), ()).content), None)
    assert {book[name].basis[0] for name in book if name != "about"} == {"quick look"}
    whole = sealjax.Assessment(quick.fit, None, quick.advice)
    assert "rests on a quick look" in opening.alerts(whole, Diagnostics())[0]
    assert opening.summary(whole)["Status"].startswith("By a quick look")


def test_assess_takes_a_saved_posterior_and_exports_mark_the_quick_look(quick, command, tmp_path):
    posterior = stand_in(quick.fit)
    saved = sealjax.save(posterior, tmp_path / "draws.sealjax")
    command("assess", str(saved), "--no-report", "--export", str(tmp_path / "whole"))
    sealjax.export(quick.fit, tmp_path / "fit")
    sealjax.export(posterior, tmp_path / "sample")

    def unmarked(folder):
        files = (tmp_path / folder).iterdir()
        return {file.stem for file in files if "basis" not in pd.read_csv(file)}

    drawn = set(posterior.tables())
    assert unmarked("fit") == {"about"} and unmarked("sample") == {"about", *drawn}
    advised = {"about", "options", "reference_points"}
    assert unmarked("whole") == advised | {f"posterior_{name}" for name in drawn}
    assert len(pd.read_csv(tmp_path / "whole/posterior_draws.csv")) == len(posterior.estimates)


def test_the_opening_does_not_call_a_quota_the_potential_biological_removal(quick):
    text = opening.summary(sealjax.Assessment(quick.fit, None, quick.advice))["Advice"]
    limit, quota = quick.advice._rules["pbr_limit"], quick.advice.options.total["pbr"]
    assert f"potential biological removal of {limit:,.0f}, is {quota:,.0f} seals" in text


def test_a_report_leads_with_the_posterior_and_can_be_repeated(session, runs, command, tmp_path):
    shown = sampled(session).result
    posterior, year = shown.posterior, shown.fit.assessment_year
    whole = sealjax.Assessment(shown.fit, None, shown.advice, posterior)
    files = report_contents(whole, word=False)
    text = html.unescape(files["report.html"].decode())
    first = text.partition("<nav>")[0]
    assert f"at {opening.about(posterior.trajectory.total_mean[year])} seals" in first
    assert "rests on a quick look" not in text and "could not be run" not in text
    assert text.index(figure(posterior.parameters["mean"]["N0"])) < text.index(
        "The quick look is here"
    )
    for name in [
        "surveys",
        "pregnancy",
        "ages",
        "age-residuals",
        "removals",
        "mortality",
        "priors",
        "predictive",
    ]:
        assert b"model integrated, posterior" in files[f"figures/{name}.svg"]
    assert b"quick look" in files["figures/retrospective.svg"]
    checks = pd.read_csv(io.BytesIO(files["tables/posterior_predictive_checks.csv"]))
    assert len(checks) == 5 and (checks.coverage > 0.7).all()
    assert (
        b"quick look" in files["tables/trajectory.csv"]
        and b"quick" not in files["tables/options.csv"]
    )

    stack = sealjax.plot(whole, kind="mortality").axes[0].collections[-1].get_paths()[0].vertices
    survival = shown.fit.trajectory.pup_survival.loc[: year - 1]
    assert stack[:, 1].max() == pytest.approx(1 - survival.min(), abs=0.01)

    for name in (name for name in files if name.startswith("inputs/")):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(files[name])
    assert shlex.split(repeating.command(whole)) == ["sealjax", "assess", "inputs", "--seed", "1"]
    again = command("fit", "inputs", "--json").json
    assert again["objective"] == pytest.approx(shown.fit.objective, rel=1e-9)
