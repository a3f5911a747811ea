"""Users' own objectives and seal models, through the examples in the guide."""

import runpy
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import sealjax
from sealjax import FitError, InputError, modelling
from sealjax.engine.backend.runtime import jnp
from sealjax.models import own

EXAMPLES = ROOT / "docs" / "examples"
CROWDED = f"{EXAMPLES / 'density_dependence.py'}:model"
Parameter = modelling.Parameter


@pytest.fixture(scope="module")
def mixed():
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / "mixed_model.py")))


@pytest.fixture(scope="module")
def schaefer():
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / "surplus_production.py")))


def variance_of(data, sd, group_sd):
    return sd**2 * np.eye(len(data["y"])) + group_sd**2 * (data["group"] == data["group"][:, None])


def exact(data, theta):
    mean = theta[0] + theta[1] * data["x"]
    return -stats.multivariate_normal.logpdf(data["y"], mean, variance_of(data, *theta[2:]))


def differences(function, at, step=1e-4):
    rows = step * np.eye(len(at))
    return np.array([(function(at + row) - function(at - row)) / (2 * step) for row in rows])


def effects_given(data, theta):
    """Their conditional mean and covariance."""
    design = data["group"][:, None] == np.arange(12)
    covariance = np.linalg.inv(np.diag(design.sum(0) / theta[2] ** 2 + theta[3] ** -2))
    misses = data["y"] - theta[0] - theta[1] * data["x"]
    return covariance @ design.T @ misses / theta[2] ** 2, covariance


@given(st.tuples(st.floats(-5, 5), st.floats(-1, 1), st.floats(0.5, 4), st.floats(0.3, 5)))
def test_laplace_is_exact_for_a_normal_model(mixed, theta):
    theta = np.array(theta)
    value, gradient = mixed.mixed.evaluate(
        mixed.data, {"beta": theta[:2], "sd": theta[2], "group_sd": theta[3]}
    )
    assert value == pytest.approx(exact(mixed.data, theta), rel=1e-11)
    expected = differences(lambda at: exact(mixed.data, at), theta, 1e-5)
    found = np.hstack(list(gradient.values()))
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-5)


def test_mixed_fit_and_standard_errors_are_sdreports(mixed):
    fit, data = mixed.fit, mixed.data
    theta = fit.parameters.estimate.to_numpy()

    def gradient(at):
        return differences(lambda x: exact(data, x), at)

    assert fit.converged and not fit.warnings
    assert gradient(theta) == pytest.approx(0, abs=1e-4)
    covariance = np.linalg.inv(differences(gradient, theta))
    assert fit.covariance().to_numpy() == pytest.approx(covariance, rel=1e-3, abs=1e-7)

    mean, conditional = effects_given(data, theta)
    assert fit.estimate("u") == pytest.approx(mean, rel=1e-7)
    follows = differences(lambda at: effects_given(data, at)[0], theta)
    for name, slopes in (("u", follows), ("intercept", follows + np.eye(4)[:, :1])):
        variance = conditional + slopes.T @ covariance @ slopes
        assert fit.se(name) == pytest.approx(np.sqrt(variance.diagonal()), rel=1e-4)


def test_profiles_with_random_effects(mixed):
    fit, data, rise = mixed.fit, mixed.data, stats.chi2.ppf(0.95, 1) / 2
    theta = fit.parameters.estimate.to_numpy()

    end = fit.profile("group_sd").attrs["upper"]
    best = optimize.minimize(lambda at: exact(data, [*at, end]), theta[:3])
    assert best.fun - fit.objective == pytest.approx(rise, abs=1e-5)

    def given_intercept(at, value):
        mean, covariance = effects_given(data, at)
        return exact(data, at) + (value - at[0] - mean[3]) ** 2 / covariance[3, 3] / 2

    end = fit.profile("intercept[3]").attrs["lower"]
    best = optimize.minimize(given_intercept, theta, (end,))
    assert best.fun - fit.objective == pytest.approx(rise, abs=1e-5)


def test_batched_refits_equal_single_fits_and_mark_failures(mixed, schaefer):
    for example, objective, key in (
        (mixed, mixed.mixed, "y"),
        (schaefer, schaefer.schaefer, "index"),
    ):
        rows = example.data[key] * np.random.default_rng(2).lognormal(
            0, 0.05, (3, len(example.data[key]))
        )
        rows[1, 0] = np.nan
        table = example.fit.refit({key: rows})
        single = objective.fit({**example.data, key: rows[2]}).parameters.estimate
        assert table.converged.tolist() == [True, False, True]
        assert table.loc[1, single.index].isna().all()
        assert table.loc[2, single.index].tolist() == pytest.approx(single.tolist(), rel=1e-5)


def test_surplus_production_recovers_the_truth(schaefer):
    fit = schaefer.fit
    assert fit.converged and "MSY" in str(fit)
    for name, truth in {"K": 1000, "r": 0.4, "q": 0.01, "sd": 0.05, "MSY": 100}.items():
        assert abs(fit.estimate(name) - truth) < 2.5 * fit.se(name)
    assert schaefer.bootstrap.converged.all()
    assert schaefer.bootstrap["MSY"].std() == pytest.approx(fit.se("MSY"), rel=0.15)
    width = schaefer.profile.attrs["upper"] - schaefer.profile.attrs["lower"]
    assert width == pytest.approx(3.92 * fit.se("MSY"), rel=0.1)


@pytest.mark.slow
def test_sampling_with_random_effects_finds_the_normal_posterior(mixed):
    fit = mixed.mixed.fit(mixed.data, fix={"sd": 0.7, "group_sd": 2})
    draws = fit.sample(1000, chains=2)
    assert (draws["sd"] == 0.7).all() and not draws.attrs["warnings"]
    for name in ("beta[0]", "beta[1]", "u[4]", "intercept[7]"):
        assert abs(draws[name].mean() - fit.estimate(name)) < 0.15 * fit.se(name)
        assert draws[name].std() == pytest.approx(fit.se(name), rel=0.1)


def test_gradient_is_exact_where_the_mode_moves_the_hessian():
    def poisson(p, data):
        log_rate = p["level"] + p["sd"] * p["u"]
        return jnp.sum(jnp.exp(log_rate) - data["n"] * log_rate + p["u"] ** 2 / 2)

    declared = [
        Parameter("level"),
        Parameter("sd", 1, lower=0),
        Parameter("u", [0] * 6, random=True),
    ]
    model, data = modelling.Objective(poisson, declared), {"n": [0, 3, 1, 40, 9, 2]}

    def evaluated(at):
        return model.evaluate(data, {"level": at[0], "sd": at[1]})

    at = np.array([0.4, 0.8])
    expected = differences(lambda x: evaluated(x)[0], at, 1e-5)
    assert np.hstack(list(evaluated(at)[1].values())) == pytest.approx(expected, rel=1e-7)

    alike = model.fit({"n": [5] * 6})
    assert alike.parameters.status["sd"] == "on lower bound" and "bound" in alike.warnings[0]
    assert alike.estimate("level") == pytest.approx(np.log(5))


def test_parameters_that_the_data_cannot_separate_are_not_called_converged(mixed):
    fit = mixed.mixed.fit({key: column[:12] for key, column in mixed.data.items()})
    assert not fit.converged and "sd and group_sd" in fit.warnings[0]
    assert fit.parameters.se.isna().all() and "NOT CONVERGED" in str(fit)
    with pytest.raises(FitError):
        fit.profile("sd")


def weighted(weights, p, _):
    return (p["a"] * weights).sum()


def fitted(function, data=None):
    return modelling.Objective(function, [Parameter("a", 1.0)]).fit(data)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: Parameter("a", 2, upper=1), "outside its bounds"),
        (lambda: Parameter("a", [1, 2], lower=[0, 0, 0]), "same shape"),
        (lambda: Parameter("a", np.nan), "finite"),
        (lambda: Parameter("u", [0, 0], lower=0, random=True), "is random"),
        (lambda: modelling.Objective(min, [Parameter("a"), Parameter("a")]), "own name"),
        (lambda: fitted(lambda p, data: np.exp(p["a"])), r"test_modelling.py, line .* jax\.numpy"),
        (lambda: fitted(lambda p, data: data["y"]), "KeyError: 'y'"),
        (lambda: fitted(lambda p, data: p["a"] * jnp.ones(2)), "one number"),
        (lambda: fitted(lambda p, data: p["a"], {"z": [[1], []]}), "'z' must be an array"),
        (lambda: fitted(partial(weighted, jnp.ones(2))), "single precision"),
    ],
)
def test_slips_are_refused_in_words(slip, message):
    with pytest.raises(InputError, match=message):
        slip()


def test_own_seal_model_is_wgharp_without_crowding(nwa_wgharp):
    fit = sealjax.fit("nwa-hooded", CROWDED, {"fix.crowding": 0})
    columns = nwa_wgharp.trajectory.columns
    assert fit.trajectory[columns].to_numpy() == pytest.approx(nwa_wgharp.trajectory, rel=1e-6)


@pytest.mark.slow
def test_own_seal_model_from_the_command_line(command):
    ran = command("fit", "nwa-hooded", "--model", CROWDED, "--json")
    trajectory = ran.json["trajectory"]
    assert ran.code == 0 and ran.json["parameters"]["crowding"]["estimate"] > 0
    together = np.corrcoef(trajectory["fecundity"]["estimate"], trajectory["one_plus"]["estimate"])
    assert together[0, 1] < -0.99
    ran = command(
        "sweep", "nwa-hooded", "--model", CROWDED, "--vary", "fix.crowding=0,0.2", "--json"
    )
    assert [row["converged"] for row in ran.json["scenarios"]] == [True, True]


def test_own_seal_model_may_have_random_effects():
    def simulate(p, data):
        pups = p["K"] + 10_000 * p["u"]
        return {"pups": pups, "one_plus": 5 * p["K"] + 0 * pups}

    declared = [Parameter("K", 1e5, log_scale=True), Parameter("u", random=True)]
    fit = sealjax.fit("nwa-hooded", modelling.seal_model(simulate, declared), {"priors.K": None})
    weights = 1 / (fit.surveys.se**2 + 10_000**2)
    mean, variance = np.average(fit.surveys.observed, weights=weights), 1 / weights.sum()
    assert fit.parameters.loc["K", ["estimate", "se"]].tolist() == pytest.approx(
        [mean, variance**0.5]
    )
    assert fit.trajectory.pups_se[2015] == pytest.approx((variance + 10_000**2) ** 0.5)


def test_a_file_that_names_a_model_does_not_run_it(tmp_path, monkeypatch):
    fit = sealjax.fit("nwa-hooded", CROWDED)
    sealjax.save(fit, tmp_path / "own.sealjax")
    monkeypatch.setattr(own, "_LOADED", {})
    reopened = sealjax.reopen(tmp_path / "own.sealjax")
    with pytest.raises(InputError, match="runs no code"):
        reopened.refit()
    modelling.load_model(CROWDED)
    assert sealjax.reopen(tmp_path / "own.sealjax").to_dict() == fit.to_dict()


@pytest.mark.parametrize(
    ("source", "message"),
    [(None, "cannot be read"), ("x = 1", "has no model 'm'"), ("\n1 / 0", "line 2: ZeroDivision")],
)
def test_a_bad_model_file_is_bad_input(command, tmp_path, source, message):
    if source:
        (tmp_path / "mine.py").write_text(source)
    ran = command("fit", "nwa-hooded", "--model", f"{tmp_path / 'mine.py'}:m")
    assert ran.code == 2 and message in " ".join(ran.err.split())
