"""A start on a bound, or at a variance of 0, does not hide a better optimum."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import sealjax
from sealjax.engine.backend.runtime import jnp
from sealjax.modelling import Objective, Parameter

GROUP = np.repeat(np.arange(6), 5)
STUDENT = Objective(
    lambda p, data: 2 * jnp.log1p((data["y"] - p["mu"]) ** 2 / 0.75).sum(), [Parameter("mu")]
)


def grouped(seed, between):
    random = np.random.default_rng(seed)
    y = random.normal(size=30)
    y -= 0.7 * y.reshape(6, 5).mean(axis=1)[GROUP]
    return y + between * np.array([0, 1, -1, 2, -3, 4.0])[GROUP]


def group_sd(y):
    """The maximum likelihood estimate, in closed form."""
    table = y.reshape(6, 5)
    return math.sqrt(max(table.mean(axis=1).var() - table.var(axis=1, ddof=1).mean() / 5, 0))


def scaled_effects(p, data):
    misses = (data["y"] - p["mean"] - p["between"] * p["u"][GROUP]) / p["sd"]
    return jnp.sum(misses**2 / 2 + jnp.log(p["sd"])) + jnp.sum(p["u"] ** 2) / 2


def logged_effects(p, data):
    misses = (data["y"] - p["mean"] - p["u"][GROUP]) / p["sd"]
    effects = p["u"] / jnp.exp(p["log_between"])
    return jnp.sum(misses**2 / 2 + jnp.log(p["sd"])) + jnp.sum(effects**2 / 2 + p["log_between"])


def mixed_model(function, between):
    fixed = [Parameter("mean"), Parameter("sd", 1, log_scale=True), between]
    return Objective(function, [*fixed, Parameter("u", np.zeros(6), random=True)])


SCALED = mixed_model(scaled_effects, Parameter("between", lower=0))
LOGGED = mixed_model(logged_effects, Parameter("log_between"))


@pytest.mark.parametrize("unit", [1e-3, 1, 1e4])
@pytest.mark.parametrize("between", [0, 1])
def test_a_start_at_zero_reaches_the_closed_form(between, unit):
    y = unit * grouped(1, between)
    fit = SCALED.fit({"y": y}, start={"sd": unit})
    assert fit.converged
    assert fit.estimate("between") == pytest.approx(group_sd(y), rel=1e-5, abs=1e-6 * unit)


@pytest.mark.parametrize("lower", [0, -np.inf])
def test_a_start_at_a_maximum_is_left_without_random_effects(lower):
    def objective(p, data):
        variance = 1 + p["extra"] ** 2
        return jnp.sum(data["y"] ** 2 / variance + jnp.log(variance)) / 2

    y = np.array([3.0, -4, 1, 2])
    fit = Objective(objective, [Parameter("extra", lower=lower)]).fit({"y": y})
    assert fit.converged
    assert fit.estimate("extra") == pytest.approx(math.sqrt(np.mean(y**2) - 1))


@pytest.mark.parametrize("model", [SCALED, LOGGED], ids=["bound", "logarithm"])
def test_a_batch_from_a_variance_of_zero_reaches_each_closed_form(model):
    rows = np.array([grouped(seed, between) for seed, between in enumerate([0.3, 1, 0, 3])])
    table = model.fit({"y": grouped(0, 0)}).refit({"y": rows})
    found = table["between"] if model is SCALED else np.exp(table["log_between"])
    assert list(found) == pytest.approx([group_sd(y) for y in rows], abs=1e-4)


def test_a_batch_leaves_a_local_optimum_on_a_bound():
    def objective(p, data):
        return p["x"] - data["depth"] * jnp.exp(-((p["x"] - 1.2) ** 2) / 0.1)

    model = Objective(objective, [Parameter("x", 1, lower=0)])
    fit = model.fit({"depth": 0.0})
    assert fit.estimate("x") == 0
    alone = model.fit({"depth": 4.0})
    assert alone.objective < -2
    assert fit.refit({"depth": [4.0]}).objective[0] == pytest.approx(alone.objective)


@pytest.mark.slow
def test_refits_and_sweeps_leave_a_process_sd_of_zero():
    free, survey = {"priors.sigma": None}, {"surveys.1990.pups": 40_000, "surveys.1990.se": 8000}
    base = sealjax.fit("nwa-hooded", "state-space", free)
    fresh = sealjax.fit("nwa-hooded", "state-space", free | survey)
    assert base.parameters.estimate["sigma"] == 0 < fresh.parameters.estimate["sigma"]
    assert base.refit(survey).objective == pytest.approx(fresh.objective)
    swept = sealjax.sweep(base, scenarios=[survey]).table
    assert swept.objective[0] == pytest.approx(fresh.objective)


@pytest.mark.slow
def test_replicates_leave_a_process_sd_of_zero():
    base = sealjax.fit("nwa-hooded", "state-space", {"priors.sigma": None, "surveys.1990.se": 8000})
    draws = base.surveys.observed.to_frame().T.assign(**{"1990": 40_000.0})
    fresh = base.refit({"surveys.1990.pups": 40_000})
    assert base.parameters.estimate["sigma"] == 0
    replicate = sealjax.bootstrap(base, surveys=draws).estimates.iloc[0]
    assert replicate.sigma == pytest.approx(fresh.parameters.estimate["sigma"], 1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_profile_of_a_log_sd_that_ran_off_finds_its_upper_end(seed):
    y = grouped(seed, 0)
    table = y.reshape(6, 5)
    within, between = 5 * table.var(axis=1).sum(), 30 * table.mean(axis=1).var()

    def deviance(variance):
        def given(v):
            whole = v + 5 * variance
            return within / v + 24 * np.log(v) + between / whole + 6 * np.log(whole)

        return minimize_scalar(given, bounds=(0.01, 10), options={"xatol": 1e-9}).fun

    upper = np.log(brentq(lambda variance: deviance(variance) - deviance(0) - 3.841459, 0, 100)) / 2
    found = LOGGED.fit({"y": y}).profile("log_between").attrs
    assert found["upper"] == pytest.approx(upper, abs=1e-4)
    assert np.isnan(found["lower"])
    assert any("lower end" in warning for warning in found["warnings"])


def test_a_profile_says_so_when_its_fits_fail():
    def objective(p, _):
        return p["a"] ** 2 / 2 + p["b"] ** 2 / 2 + 0 * jnp.sqrt(1 - p["a"])

    found = Objective(objective, [Parameter("a", 0.1), Parameter("b")]).fit().profile("a").attrs
    assert found["lower"] == pytest.approx(-1.959964)
    assert np.isnan(found["upper"])
    assert any("upper end of the interval was not found" in text for text in found["warnings"])


@pytest.mark.slow
def test_a_left_out_survey_is_judged_by_its_scaled_se():
    fit = sealjax.fit("nwa-hooded", "state-space", {"scaled_surveys": "2004-2005", "fix.kappa": 3})
    result = sealjax.leave_one_out(fit)
    for label, survey in fit.surveys.iterrows():
        predicted = result.fits[label].estimate(f"pups[{survey.year:.0f}]").iloc[0]
        right = (survey.observed - predicted.estimate) / math.hypot(predicted.se, survey.se)
        assert result.table.residual[label] == pytest.approx(right)


@pytest.mark.parametrize(
    ("held", "freed"),
    [
        ({"fix.mu": 0}, {"fix.mu": None}),
        ({"priors.mu.mean": 0, "priors.mu.sd": 0.3}, {"priors.mu": None}),
        ({"data.y": [0, 0.2, -0.1, 0, 0.1, -0.1, 0.2]}, {"data": None}),
    ],
)
def test_an_own_model_with_two_optima_is_refitted_to_the_fresh_one(held, freed):
    y, grid = np.array([0, 0.2, -0.1, 5, 5.1, 4.9, 5.2]), np.linspace(-2, 7, 90_001)
    best = grid[np.log1p((y[:, None] - grid) ** 2 / 0.75).sum(axis=0).argmin()]
    base = STUDENT.fit({"y": y}, start={"mu": 4}, settings=held)
    assert base.estimate("mu") < 1
    assert base.refit(freed).estimate("mu") == pytest.approx(best, abs=1e-4)
    for count in (1, 40):
        found = sealjax.sweep(base, scenarios=[freed] * count).table.mu
        assert list(found) == pytest.approx([best] * count, abs=1e-4)
    if "data" in freed:
        assert base.refit({"y": y[None]}).mu[0] == pytest.approx(best, abs=1e-4)


@pytest.mark.slow
def test_a_reported_value_that_is_not_a_number_spoils_no_other_profile():
    model = Objective(
        lambda p, _: (p["a"] + 5) ** 2 / 2,
        [Parameter("a")],
        lambda p, _: {"root": jnp.sqrt(p["a"]), "twice": 2 * p["a"]},
    )
    ends = model.fit().profile("twice").attrs
    assert [ends["lower"], ends["upper"]] == pytest.approx([-10 - 3.919928, -10 + 3.919928])
