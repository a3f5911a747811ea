"""Fits through the public API: refits, warnings and results."""

import json
import pickle

import numpy as np
import pytest
from helpers import CATCHES, LOCAL_ADMB, SOLVERS, STOCK_FILES, SURVEYS, csv_text
from hypothesis import given
from hypothesis import strategies as st

import sealjax
from sealjax.engine.optimize.small_fit import small_fit

CHANGES = [
    {"priors.M.mean": 0.12},
    {"priors.K.sd": 1e5, "priors.M0.sd": 0.2},
    {"priors.K": None},
    {"fecundity": 0.7},
    {"surveys.2005.pups": 100_000},
    {"surveys.1990.cv": 0.3},
    {"surveys.2005.omit": True},
    {"surveys.1999.pups": 1e5, "surveys.1999.se": 2e4},
    {"catch.pups": 5000, "catch.one_plus": [100, 200, 300]},
    {"past_catch.1996.pups": 10_000},
    {"catch_multiplier": 1.5},
    {"catch_multiplier": 6},
    {"fix.M": 0.1},
    {"start.K": 2e4},
    {"assessment_year": 1995},
    {"horizon": 50},
]


@pytest.mark.parametrize("model", ["wgharp", "dfo"])
def test_a_refit_compiles_nothing_and_equals_a_fresh_fit(model, compilations):
    priors = {"priors.M": {"mean": 0.11, "sd": 0.05}, "priors.K": {"mean": 9e5, "sd": 9e5}}
    fit = sealjax.fit("nwa-hooded", model, priors)
    fit.refit()
    for change in CHANGES:
        change = {k: v for k, v in change.items() if model == "wgharp" or "M0" not in k}
        compilations.clear()
        refit = fit.refit(change)
        assert compilations == [], change
        fresh = sealjax.fit("nwa-hooded", model, {**priors, **change})
        assert (refit.solver, fresh.solver) == ("least-squares", "quasi-newton")
        assert refit.converged
        np.testing.assert_allclose(refit.trajectory, fresh.trajectory, rtol=1e-6)


def test_a_refit_retreats_from_a_start_that_its_change_puts_on_the_floor(hooded):
    base, problem = hooded._solution.optimum, hooded._solution.case.model.problem
    cases = [hooded._solution.case.changed({"fecundity": f}) for f in np.linspace(0.4, 0.7, 61)]
    straight, retreating = (
        [small_fit(problem, base.point, case.inputs, retreat=retreat)[0] for case in cases]
        for retreat in (None, cases[0].search.retreat(cases[0].model, base))
    )
    assert all(optimum.converged for optimum in retreating)
    assert not all(optimum.converged for optimum in straight)
    fresh = sealjax.fit(hooded.stock, settings={"fecundity": 0.4})
    np.testing.assert_allclose(retreating[0].point, fresh._solution.optimum.point, rtol=1e-6)


def test_the_compilation_counter_sees_a_new_shape(nwa, compilations):
    nwa.refit({"horizon": 130})
    assert compilations


def test_a_refit_keeps_earlier_changes_and_leaves_its_parent_alone(made_up):
    before = made_up.to_dict()
    refit = made_up.refit({"fecundity": 0.7}).refit({"fix.M0": 0.3})
    assert (refit.settings["fecundity"], refit.start) == (0.7, "warm")
    assert refit.parameters.loc["M0", ["estimate", "se", "status"]].tolist() == [0.3, 0, "fixed"]
    assert made_up.to_dict() == before
    undone = refit.refit({"fecundity": None, "fix.M0": "none"})
    np.testing.assert_allclose(undone.trajectory, made_up.trajectory, rtol=1e-6)


@given(
    fecundity=st.floats(0.4, 1),
    multiplier=st.floats(0.2, 4),
    M=st.floats(0.04, 0.2),
    start=st.floats(1e3, 1e8),
)
def test_the_solvers_agree(made_up, fecundity, multiplier, M, start):
    settings = {"fecundity": fecundity, "catch_multiplier": multiplier, "priors.M.mean": M}
    first = sealjax.fit(made_up.stock, settings={**settings, "start.K": start})
    second = made_up.refit(settings)
    assert first.converged
    assert second.converged
    np.testing.assert_allclose(first.trajectory, second.trajectory, rtol=1e-6)


def test_an_earlier_assessment_year_is_the_fit_to_the_shorter_data(made_up, stock_folder):
    shorter = stock_folder(
        catches=csv_text(["year", "pups", "1+"], CATCHES[:30]),
        surveys=csv_text(["year", "pups", "cv"], SURVEYS[:4]),
    )
    peeled = made_up.refit({"assessment_year": 2010})
    np.testing.assert_allclose(peeled.trajectory, sealjax.fit(shorter).trajectory, rtol=1e-6)
    assert peeled.converged
    assert "2018" in " ".join(peeled.notes)


def test_future_catches_leave_the_fit_alone(nwa_wgharp):
    hunted = nwa_wgharp.refit({"catch.pups": 200_000})
    assert hunted.objective == pytest.approx(nwa_wgharp.objective, rel=1e-12)
    assert hunted.derived.estimate["D"] < 0.2
    assert "floor in 2005" in hunted.warnings[0]
    assert hunted.flags[0] == "projected_floor"


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_fit_on_the_floor_says_so_everywhere(made_up, solver):
    fit = sealjax.fit(made_up.stock, settings={"past_catch.1985.pups": 9e5}, solver=solver)
    assert fit.converged
    assert "floor" in fit.flags
    for shown in (repr(fit), fit._repr_html_(), str(fit.to_dict()), str(fit.trajectory.attrs)):
        assert "floor from 1985" in shown
    assert "Converged, but on the population floor" in repr(fit)


def test_a_bound_is_flagged():
    fit = sealjax.fit(LOCAL_ADMB / "simulated-on-bound")
    assert fit.parameters.status["M0"] == "on upper bound"
    assert "M0 is on its upper bound, 0.22" in fit.warnings[0]
    assert "on_bound" not in fit.refit({"bounds.M0.upper": 0.8}).flags


def test_an_echoed_prior_is_flagged(nwa_wgharp):
    assert nwa_wgharp.flags == ["echoes_prior"]
    assert nwa_wgharp.warnings[0].startswith("M0 only echoes its prior")


def test_a_conflict_with_a_prior_is_flagged(made_up):
    fit = made_up.refit({"priors.M.mean": 0.89})
    assert "M is 14." in fit.warnings[fit.flags.index("prior_conflict")]


def test_future_fecundity_leaves_the_fit_alone_though_today_has_a_survey(nwa):
    poor = nwa.refit({"future_fecundity": 0.5})
    assert poor.trajectory.total[2005] == pytest.approx(nwa.trajectory.total[2005])
    assert poor.trajectory.pups[2006] == pytest.approx(nwa.trajectory.pups[2006] / 2)


def test_a_missed_survey_is_flagged(nwa):
    assert nwa.warnings == []
    (warning,) = nwa.refit({"surveys.2004.pups": 250_000}).warnings
    assert "2004" in warning
    assert "above the model" in warning


def test_a_negative_cohort_is_flagged(nwa):
    assert "negative_cohort" in nwa.refit({"ice_survival.1981": 0.25}).flags
    assert "projected_negative_cohort" in nwa.refit({"catch.one_plus": 2e5}).flags


def test_the_small_stock_penalty_warns_and_can_be_lifted(made_up):
    small = {f"surveys.{s}.pups": pups / 50 for s, pups in made_up.surveys.observed.items()}
    small |= {"catch_multiplier": 1 / 50, "priors.K": {"mean": 8000, "sd": 8000}}
    assert "small_stock" in made_up.refit(small).flags
    free = made_up.refit({**small, "small_stock_threshold": 0})
    assert "small_stock" not in free.flags
    np.testing.assert_allclose(50 * free.trajectory, made_up.trajectory, rtol=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_one_survey_cannot_give_two_parameters(solver):
    settings = {f"surveys.{year}.omit": True for year in (1984, 1985, 1990, 2004)}
    fit = sealjax.fit("nwa-hooded", settings=settings, solver=solver)
    assert not fit.converged
    assert "combination of K and M" in fit.warnings[0]
    assert "NOT CONVERGED" in repr(fit)
    assert fit.to_dict()["parameters"]["K"]["se"] is None
    json.dumps(fit.to_dict(), allow_nan=False)
    with pytest.raises(sealjax.FitError, match="K and M"):
        sealjax.bootstrap(fit)


@pytest.mark.parametrize("solver", SOLVERS)
def test_with_every_parameter_fixed_a_fit_is_a_projection(made_up, solver):
    fixed = {"fix": made_up.parameters.estimate.to_dict()}
    fit = sealjax.fit(made_up.stock, settings=fixed, solver=solver)
    assert fit.converged
    assert fit.objective == pytest.approx(made_up.objective)
    assert not fit.trajectory.total_se.any()


def test_the_total_includes_the_covariance_of_its_parts(nwa):
    parts = nwa.covariance("pups[2005]", "one_plus[2005]").to_numpy()
    assert nwa.trajectory.total_se[2005] == pytest.approx(np.sqrt(parts.sum()))
    with pytest.raises(sealjax.InputError, match="1965 to 2020"):
        nwa.estimate("total[1900]")


def test_a_stock_name_stays_text(stock_folder):
    name = r"<script>alert(1)</script>\u001b[2J"
    fit = sealjax.fit(stock_folder(stock=STOCK_FILES["stock"].replace("made-up", name)))
    assert "<script>" not in fit._repr_html_()
    assert "<script>" in repr(fit)
    assert "\x1b" not in repr(fit)


def test_a_stock_cannot_be_changed_but_can_be_copied(made_up):
    with pytest.raises(ValueError, match="read-only"):
        made_up.stock.catches.numbers[0, 0] = 0
    with pytest.raises(TypeError):
        made_up.stock.settings["horizon"] = 1
    assert sealjax.fit(pickle.loads(pickle.dumps(made_up.stock))).objective == made_up.objective
