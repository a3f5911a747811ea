"""The integrated model on the bundled, simulated stock."""

import json
from dataclasses import replace

import integrated_oracle as oracle
import numpy as np
import pytest
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import digamma, gammaln, polygamma

import sealjax
from sealjax import InputError
from sealjax.assessment.fit import case_of
from sealjax.assessment.resolver import make_case
from sealjax.engine.backend.compiling import compiled
from sealjax.engine.backend.runtime import jax, jnp
from sealjax.engine.delta import values_at
from sealjax.engine.optimize import bfgs
from sealjax.engine.optimize.joint_mode import JointModeObjective
from sealjax.inference.fit import solution_of
from sealjax.inference.terms.families import _log_rising
from sealjax.models.integrated.history import AGES
from sealjax.models.integrated.projection import future_years, removal_hazard
from sealjax.models.integrated.removals import other_removals
from sealjax.stock.ages import AgeSample
from sealjax.stock.catches import Catches

slow = pytest.mark.slow
STOCK = sealjax.load("simulated-harp")
TRUTH = json.loads((ROOT / "data/simulated-harp/truth.json").read_text())
NO_ENVIRONMENT = {"covariates": None}


@pytest.fixture(scope="module")
def fit():
    return sealjax.fit(STOCK)


def case_with(settings=None, **tables):
    return make_case(replace(STOCK, **tables), None, settings)


# What the stock's tables and settings make of the model.


@pytest.mark.parametrize(
    ("settings", "tables", "lost", "terms"),
    [
        ({}, {}, "", "pregnancy ages"),
        ({"age_samples.omit": True}, {}, "tau10", "pregnancy"),
        ({}, {"age_samples": (), "pregnancy_samples": None}, "tau10", ""),
        ({"covariates.climate": None}, {}, "deltaF deltaS", "pregnancy ages"),
        (NO_ENVIRONMENT, {}, "deltaF deltaS psiNorth psiSouth psi2", "pregnancy ages"),
    ],
)
def test_each_kind_of_data_is_optional(settings, tables, lost, terms):
    case = case_with(settings, **tables)
    assert set(TRUTH["parameters"]) - set(case.model.names) == set(lost.split())
    expected = ["surveys", *terms.split(), "pup_removals", "one_plus_removals"]
    assert [own.term.name for own in case.observations] == expected


def test_the_sds_are_held_in_a_fit_and_free_in_the_posterior_unless_a_setting_fixes_them():
    def fixed(case):
        return {p.name: p.start for p in case.parameters if p.fixed}

    case = case_with({"fix.sigmaS": 1.2})
    assert fixed(case) == {"sigmaF": 0.6, "sigmaS": 1.2, "sigmaH": 0.7}
    assert fixed(case.sampled) == {"sigmaS": 1.2} and "fix sigmaS in the posterior" in case.notes[0]
    assert fixed(case.changed({"fix": None})) == {"sigmaF": 0.6, "sigmaS": 0.95, "sigmaH": 0.7}
    narrow = case_with({"bounds.sigmaF.upper": 0.4, "bounds.sigmaS.lower": 1.2})
    assert fixed(narrow) == {"sigmaF": 0.4, "sigmaS": 1.2, "sigmaH": 0.7}
    assert not fixed(narrow.sampled)


def test_an_area_that_a_setting_adds_gets_its_prior_which_can_then_be_removed():
    ice = {"covariates.ice": {2000: -0.5, 2001: 0.4}}
    for case in (case_with(NO_ENVIRONMENT).changed(ice), case_with(NO_ENVIRONMENT | ice)):
        at = case.model.names.index("psi1")
        assert case.inputs["prior_weight"][at] == 1 and (case.inputs["area_shares"] == 1).all()
        without = case.changed({"priors.psi1": None}).changed({"covariates.ice.2002": 0.1})
        assert without.inputs["prior_weight"][at] == 0


def test_samples_are_pooled_into_the_models_ages():
    short = AgeSample("extra", 1988, "male", np.arange(21.0), True, "")
    case = case_with({"ages.adult": 7}, age_samples=(*STOCK.age_samples, short))
    first, samples = STOCK.age_samples[0].counts, STOCK.pregnancy_samples
    pooled = np.append(first[1:20], first[20:].sum()) + np.arange(1, 21)
    np.testing.assert_array_equal(case.inputs["age_counts"][0], pooled)
    np.testing.assert_array_equal(case.inputs["age_classes"].sum(axis=0), [1] * 19 + [6])
    expected = [*samples.pregnant[:3], samples.pregnant[3:5].sum()]
    np.testing.assert_array_equal(case.inputs["pregnant"][0], expected)
    assert case.observations[1].cells[:2] == ["1988:4", "1988:5"]


def test_a_quota_adds_its_losses_and_the_other_removals():
    other = {"other_removals.subsistence.total": 7000, "other_removals.subsistence.pup_share": 0.2}
    inputs = case_with(other | {"other_removals.bycatch.total": 0}).inputs
    np.testing.assert_allclose(inputs["quota_recovery"], [0.95, 0.7])
    np.testing.assert_allclose(inputs["other_kills"], [2000, 8000])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"covariates.capelin.2000": 1}, "Its covariates are climate"),
        ({"covariates.ice.2000": 1}, "both for the whole stock and by area"),
        ({"covariates.ice_East.2000": 1}, "No herd meets ice_East"),
        ({"ice_area.North": "East"}, "The herd North has no ice"),
        ({"ice_area.Middle": "North"}, "names no herd"),
        ({"ages.adult": 9}, "pool the ages from 8"),
        ({"ages.oldest": 30}, r"starting ages end at 25\+"),
        ({"ages.first_breeding": 9}, "must be in order"),
        ({"ages.first_sampled": 25}, "at least two age classes"),
        ({"age_samples.1989.omit": True}, "no sample in 1989"),
        ({"assessment_year": 1987}, "No age sample is left"),
        ({"environment.from": 1970}, "from 1986 to 2024"),
        ({"quota_source": "Norway"}, "no source Norway"),
        ({"cauchy_scale.N0": 2}, "no parameter with such a prior"),
        ({"fecundity": 0.7}, "has no setting 'fecundity'"),
    ],
)
def test_settings_that_do_not_suit_the_stock_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        case_with(settings)


def test_a_source_is_not_counted_twice_or_ignored_in_silence():
    with pytest.raises(InputError, match="write the source's name as bycatch"):
        case_with({"other_removals.Bycatch.total": 10, "other_removals.Bycatch.pup_share": 0.5})
    key = f"other_removals.{STOCK.removals.sources[0]}"
    assert any(f"{key} has no effect" in note for note in case_with({f"{key}.total": 9}).notes)


def test_a_source_that_has_stopped_keeps_its_last_share_of_pups():
    reported = STOCK.removals.reported.copy()
    at = STOCK.removals.sources.index("bycatch")
    reported[-11:-6, at], reported[-6:, at] = [300, 100], 0
    case = case_with(
        {"other_removals.bycatch.total": 1000}, removals=replace(STOCK.removals, reported=reported)
    )
    np.testing.assert_allclose(other_removals(case.scenario)["bycatch"], [750, 250])


def test_a_peel_from_before_the_chosen_environment_takes_the_usual_one():
    for year, period in ((2023, "2020 to 2022"), (2020, "2000 to 2019")):
        notes = case_with({"environment.from": 2020, "assessment_year": year}).notes
        assert f"The future environment resembles that of {period}." in notes


def test_age_samples_that_end_early_with_no_plus_group_are_not_misread():
    heaped = [replace(s, counts=s.pooled_from(12), plus=False) for s in STOCK.age_samples]
    with pytest.raises(InputError, match=r"write it as 12\+"):
        case_with(age_samples=tuple(heaped))
    cut = tuple(replace(s, counts=s.counts[:13], plus=False) for s in STOCK.age_samples)
    assert any("no seals over 12" in note for note in case_with(age_samples=cut).notes)


def test_sampled_seals_that_the_starting_ages_rule_out_are_refused():
    shares = np.where(np.arange(1, 26) == 3, 0, 1 / 24)
    with pytest.raises(InputError, match="sample of 1988 has seals of age 5, but the starting"):
        case_with(starting_ages=shares)
    # In 1988 the empty cohort is a part of the plus group, which has other seals.
    assert case_with(starting_ages=shares[::-1]).inputs["starting_ages"][22] == 0


def test_pregnancy_samples_of_adults_alone_get_a_note():
    adults = STOCK.pregnancy_samples.ages == 8
    own = {name: column[adults] for name, column in vars(STOCK.pregnancy_samples).items()}
    notes = case_with(pregnancy_samples=replace(STOCK.pregnancy_samples, **own)).notes
    assert any("begin at age 8, so younger females do not breed" in note for note in notes)


def test_the_last_projected_pups_meet_the_periods_climate():
    inputs = case_with(NO_ENVIRONMENT).inputs
    climate = np.arange(len(inputs["climate"]), dtype=float)
    inputs = {**inputs, "climate": climate, "environment_period": np.array([2, 3])}
    years = future_years({"uF": climate}, jnp.zeros((4, 3)), (), inputs)
    np.testing.assert_allclose(years["climate"], [39, 3, 3, 3])
    np.testing.assert_allclose(years["next_climate"], 3)


# The numerical parts.


@given(st.floats(-12, 12), st.integers(0, 5000))
def test_the_fast_rising_factorial_is_the_sum_of_its_logarithms(log_base, count):
    base = 10**log_base
    expected = np.log(base + np.arange(count)).sum()
    assert _log_rising(np, np.array(base), count) == pytest.approx(expected, rel=1e-12, abs=1e-13)


def test_the_derivatives_of_the_rising_factorial_are_those_of_the_gamma_function():
    random = np.random.default_rng(1)
    base, count = 10 ** random.uniform(-3, 3, 50), random.integers(1, 300, 50).astype(float)

    def rising(base, count):
        return _log_rising(jnp, base, count)

    every = rising, jax.grad(rising), jax.grad(rising, 1), jax.grad(jax.grad(rising))
    found = compiled(lambda *x: [jax.vmap(f)(*x) for f in every])(base, count)
    top = base + count
    expected = gammaln(top) - gammaln(base), digamma(top) - digamma(base), digamma(top)
    np.testing.assert_allclose(found, [*expected, polygamma(1, top) - polygamma(1, base)], 1e-9)


def test_the_removal_hazard_makes_the_kills_or_says_that_it_cannot():
    random = np.random.default_rng(2)
    numbers, others = random.uniform(0, 1e5, (200, 6)), 10 ** random.uniform(-3, 0.7, (200, 6))
    hazards = np.append([0.0, 4.99, 5.01], 10 ** random.uniform(-6, 1, 197))
    kills = np.array([oracle.kills(*row) for row in zip(hazards, numbers, others, strict=True)])
    found, is_short = compiled(jax.vmap(removal_hazard))(kills, numbers, others)
    np.testing.assert_allclose(found, np.minimum(hazards, 5), rtol=1e-9)
    np.testing.assert_array_equal(is_short, hazards > 5)


@given(st.integers(0, 10_000))
def test_bfgs_ends_where_no_step_within_the_bounds_goes_down(seed):
    random = np.random.default_rng(seed)
    root, centre = random.normal(size=(12, 8)), 2 * random.normal(size=8)
    lower, upper = np.r_[0.3, -np.ones(4), [-np.inf] * 3], np.r_[0.3, np.ones(4), [np.inf] * 3]

    def evaluate(x):
        miss = root @ (x - centre)
        return np.hypot(1, miss).sum(), (miss / np.hypot(1, miss)) @ root

    start, guess = np.clip(random.normal(size=8), lower, upper), np.diag(1.0 * (lower < upper))
    end, is_settled = bfgs.descend(evaluate, start, guess, (lower, upper), 500)
    assert is_settled
    np.testing.assert_allclose(np.clip(end - evaluate(end)[1], lower, upper), end, atol=1e-5)


# The whole model.


def random_point(case, random):
    problem = case.model.problem
    natural = [TRUTH["parameters"][name] * random.uniform(0.8, 1.2) for name in problem.names]
    point = problem.joint(problem.to_point(np.array(natural)), case.inputs)
    point[len(natural) :] = random.standard_normal(len(point) - len(natural))
    return point, dict(zip(problem.names, natural, strict=True))


def with_closed_years(stock):
    reported = stock.removals.reported.copy()
    reported[3, :, 0], reported[10:12] = 0, 0
    catches = Catches(stock.catches.first_year, reported.sum(axis=1))
    return replace(stock, catches=catches, removals=replace(stock.removals, reported=reported))


@slow
@pytest.mark.parametrize("seed", range(3))
def test_the_objective_and_the_projection_equal_the_plain_equations(seed):
    stock, random = with_closed_years(STOCK), np.random.default_rng(seed)
    changes = {"ages.first_sampled": 5, "catch.pups": [60_000, 30_000], "catch.one_plus": 9000}
    case = make_case(stock, None, changes | {"environment.from": 1995, "environment.to": 2004})
    (point, p), settings, now = random_point(case, random), case.settings, 39
    objective = JointModeObjective(case.model.problem, case.inputs, len(point))
    u, noise = point[len(p) : objective.size].reshape(-1, 4), point[objective.size :].reshape(-1, 3)
    years, misfit = oracle.run(p, u, stock, settings)
    ours = objective.evaluate(point[: objective.size])[0] + case.constant
    assert ours == pytest.approx(misfit + oracle.priors(p) + (u**2).sum() / 2, rel=1e-11)

    found = values_at(case.model.problem, point, case.inputs)
    np.testing.assert_allclose(found[AGES][: now + 1], [year["n"] for year in years], rtol=1e-11)
    deaths = sum(found[f"pup_mortality_{cause}"] for cause in ("natural", "ice", "removals"))
    np.testing.assert_allclose(deaths[:now], [1 - y["pup_survival"] for y in years[:-1]], 1e-11)

    like = 1995 + (10 * oracle.special.ndtr(noise[:, 2])).astype(int)
    climate = [oracle.covariate(settings, "climate", year) for year in (2025, *like[1:])]
    n, lost = years[-1]["n"], stock.removals.struck_and_lost[-1]
    others = (stock.removals.reported[-5:].mean(axis=0) / (1 - lost))[1:].sum(axis=0)
    for at in range(16):
        uF = noise[at, 0] if at else u[now, 0]
        _, P, pup, older = oracle.rates(p, n, climate[at], climate[at + 1], uF, noise[at, 1])
        assert found["total"][now + at] == pytest.approx(P + n.sum(), rel=1e-9)
        pup += oracle.ice_hazard(p, stock, settings, like[at])
        kills = np.array([30_000 if at else 60_000, 9000]) / (1 - lost[0]) + others
        h0, h1 = oracle.hazard_for(kills[0], P, pup), oracle.hazard_for(kills[1], n, older)
        n = oracle.next_year(n, P, pup + h0, older + h1)


@slow
@pytest.mark.parametrize("seed", range(3))
def test_the_stagewise_hessian_is_the_derivative_of_the_gradient(seed):
    random = np.random.default_rng(seed)
    case = make_case(with_closed_years(STOCK), None, {"priors.zeta.mean": 3, "priors.zeta.sd": 1})
    point = random_point(case, random)[0]
    objective = JointModeObjective(case.model.problem, case.inputs, len(point))
    point = point[: objective.size]
    hessian = objective.hessian(point)
    unit = 1 / np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1))
    for direction in 1e-4 * unit * random.standard_normal((8, len(point))):
        above, below = (objective.evaluate(point + side * direction)[1] for side in (1, -1))
        np.testing.assert_allclose(
            unit * (hessian @ direction), unit * (above - below) / 2, atol=1e-9
        )


@slow
def test_the_fit_recovers_the_simulated_stock_and_says_that_it_is_a_quick_look(fit, tmp_path):
    truth = {int(year): total for year, total in TRUTH["total"].items()}
    years = fit.trajectory.loc[list(truth)]
    assert fit.converged and (abs(years.total - list(truth.values())) < 3 * years.total_se).all()
    reopened = sealjax.reopen(saved := sealjax.save(fit, tmp_path / "fit.sealjax"))
    assert reopened.to_dict().keys() == fit.to_dict().keys() and str(reopened) == str(fit)
    assert sealjax.fit(saved).objective == pytest.approx(fit.objective, abs=1e-8)
    for result in (fit, sealjax.residuals(fit), sealjax.retrospective(fit, 2)):
        assert "quick look" in str(result) and "quick look" in result.to_dict()["notes"][0]


def random_changes(random):
    every = {
        "fix.sigmaF": random.uniform(0.3, 1),
        "fix.sigmaS": random.uniform(0.4, 1.4),
        "fix.zeta": random.uniform(2, 8),
        "bounds.alpha1.upper": random.uniform(0.1, 0.5),
        "priors.tau10": None,
        "catch_multiplier": random.uniform(0.7, 2),
        "surveys.2023.pups": round(random.uniform(4e5, 8e5)),
        "assessment_year": int(random.integers(2012, 2025)),
        "age_samples.2000.omit": True,
        "pregnancy_samples.2010.omit": True,
        "removal_cv": random.uniform(0.05, 0.3),
        "covariates.climate.lag": 1,
    }
    return {str(key): every[key] for key in random.choice(list(every), 3, replace=False)}


@slow
def test_a_chain_of_refits_equals_fresh_fits(fit):
    random, settings, refit = np.random.default_rng(3), {}, fit
    for _ in range(8):
        changes = dict.fromkeys(key for key in settings if "priors" not in key)
        changes |= random_changes(random)
        settings |= changes
        refit, fresh = refit.refit(changes), sealjax.fit(STOCK, settings=settings)
        assert refit.converged and refit.flags == fresh.flags
        assert refit.objective == pytest.approx(fresh.objective, abs=1e-8)
        np.testing.assert_allclose(refit.trajectory, fresh.trajectory, rtol=1e-4, atol=1e-9)


@slow
def test_of_two_modes_a_fit_and_a_refit_both_find_the_better(fit):
    changes = {"fix.sigmaF": 0.72, "fix.zeta": 6.72, "assessment_year": 2012}
    other_mode = fit.refit(changes | {"bounds.alpha0.lower": 1.5})
    assert other_mode.parameters.status["alpha0"] == "estimated"
    fresh = sealjax.fit(STOCK, settings=changes)
    assert fresh.objective < other_mode.objective - 0.05
    for refit in (fit.refit(changes), other_mode.refit({"bounds": None})):
        assert refit.objective == pytest.approx(fresh.objective, abs=1e-8)


@slow
def test_the_analyses_agree_with_refits(fit):
    profile = sealjax.profile(fit, "deltaF")
    at_end = fit.refit({"fix.deltaF": profile.upper})
    assert at_end.objective - fit.objective == pytest.approx(1.9207, abs=1e-3)
    left_out = sealjax.leave_one_out(fit)
    assert len(left_out.fits) == len(fit.surveys) and np.isfinite(left_out.table.residual).all()
    assert sealjax.jitter(fit, 5).outcomes["same"] == 5
    for analysis in (sealjax.check_laplace, lambda fit: sealjax.residuals(fit, one_step=True)):
        with pytest.raises(InputError, match="Laplace's approximation, which fails"):
            analysis(fit)

    sample = sealjax.bootstrap(fit, 3, resample="surveys")
    drawn = {f"surveys.{year}.pups": pups for year, pups in sample.draws.iloc[2].items()}
    errors = {f"surveys.{year}.se": se for year, se in fit.surveys.se.items()}
    expected = fit.refit(drawn | errors).parameters.estimate
    np.testing.assert_allclose(sample.estimates.iloc[2], expected, rtol=1e-4, atol=1e-6)


@slow
def test_a_catch_that_cannot_be_taken_is_flagged(fit):
    short, emptied = (fit.refit({f"catch.{group}": 9e5}) for group in ("pups", "one_plus"))
    assert "projected_shortfall" in short.flags and "projected_collapse" in emptied.flags
    assert short.objective == pytest.approx(fit.objective, abs=1e-8)
    assert (
        np.isfinite(short.trajectory.total).all()
        and case_of(short).model is solution_of(fit).case.model
    )


@slow
def test_a_fixed_sd_that_the_data_contradict_is_flagged(fit):
    assert "sd_too_small" not in fit.flags
    assert "sigmaH is fixed at 0.2" in fit.refit({"fix.sigmaH": 0.2}).warnings[0]


@slow
def test_units_that_do_not_suit_the_priors_are_flagged(fit):
    assert "wrong_scale" not in fit.flags
    prior = {"priors.N0.mean": 2e6, "priors.N0.sd": 5e5}
    wrong = fit.refit(prior | {"size_unit": 3e7, "covariates.ice_North.2000": -999})
    assert wrong.flags[:3] == ["wrong_scale"] * 3
    for words, warning in zip(("Set size_unit", "N0.mean", "-999"), wrong.warnings, strict=False):
        assert words in warning


@slow
def test_a_stock_with_only_surveys_and_catches_needs_a_prior_on_pregnancy():
    bare = replace(STOCK, pregnancy_samples=None, age_samples=(), removals=None, model_settings={})
    fit = sealjax.fit(replace(bare, herd_shares=None, starting_ages=None))
    assert fit.converged and fit.flags[0] == "size_undetermined"
    guided = fit.refit({"priors.beta1.mean": 2.4, "priors.beta1.sd": 0.3, "fix.beta2": 0.3})
    assert guided.converged and "size_undetermined" not in guided.flags
