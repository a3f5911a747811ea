"""Maps, fixed and phased random effects, REML and AIC, against `tmb/parameters.json`."""

import json

import numpy as np
import pytest
from helpers import LOCAL_REFERENCE

import sealjax
from sealjax import InputError, modelling
from sealjax.engine.backend.runtime import jnp
from sealjax.inference import search
from sealjax.modelling import Parameter

pytestmark = pytest.mark.slow

TMB = json.loads((LOCAL_REFERENCE / "tmb" / "parameters.json").read_text())
DATA = {
    "y": np.array(TMB["data"]["y"]),
    "X": np.reshape(TMB["data"]["X"], (-1, 4)),
    "group": np.array(TMB["data"]["group"]),
}
BETA = ["a", "b", None, "b"]
ARGUMENTS = {
    "maps": {"map": {"beta": BETA, "u": [5, 5, -1, 1, 2, 3, 4, 1]}},
    "fixed": {"map": {"beta": BETA, "log_sd": np.nan}, "fix": {"u": np.arange(8) / 20}},
    "reml": {"map": {"beta": BETA}, "reml": ["beta"]},
    "only_random": {"map": {"beta": None, "log_sd": None}},
}


def regression(phase=1):
    def states(p, data):
        log_rate = data["X"] @ p["beta"] + p["u"][data["group"]] + p["unused"].sum()
        return {"rate": jnp.exp(log_rate + p["none"].sum()), "sd": jnp.exp(p["log_sd"])}

    parameters = [
        Parameter("beta", [1, 0.1, -0.2, 0.3]),
        Parameter("unused", []),
        Parameter("log_sd", -0.5, phase=phase),
        Parameter("u", np.arange(8) / 20, random=True, phase=phase),
        Parameter("none", np.zeros((0, 2)), random=True),
    ]
    terms = [modelling.poisson("y", "rate"), modelling.normal("u", 0, "sd")]
    return modelling.model(states, parameters, terms)


@pytest.fixture(scope="module")
def model():
    return regression()


@pytest.fixture(scope="module")
def fits(model):
    return {name: model.fit(DATA, **arguments) for name, arguments in ARGUMENTS.items()}


def forbid_compiling(monkeypatch):
    monkeypatch.setattr("sealjax.engine.backend.compiling._executable", lambda *_: pytest.fail())


@pytest.mark.parametrize("name", ARGUMENTS)
def test_the_fit_is_that_of_tmb(fits, name):
    fit, tmb = fits[name], TMB[name]
    assert fit.converged and not fit.warnings
    assert [fit.objective, fit.aic] == pytest.approx(tmb["objective"] + tmb["aic"], abs=1e-7)
    assert [*fit.estimate("beta"), *fit.estimate("u")] == pytest.approx(tmb["estimate"], abs=1e-6)
    assert [*fit.se("beta"), *fit.se("u")] == pytest.approx(tmb["se"], rel=1e-4)
    if tmb["log_sd"]:
        assert [fit.estimate("log_sd"), fit.se("log_sd")] == pytest.approx(tmb["log_sd"], rel=1e-4)
    assert fit.estimate("unused").shape == (0,) and fit.se("none").shape == (0, 2)
    assert (fit.solver == "laplace") == (name != "fixed")
    assert ("REML" in str(fit)) == (name == "reml") == bool(fit.to_dict()["reml"])
    assert ("beta[1]" in fit.parameters.index) == (name != "only_random")
    assert np.diag(fit.covariance()) == pytest.approx(fit.parameters.se.to_numpy() ** 2)
    assert sum(fit.components.objective) == pytest.approx(fit.objective)


def test_shared_levels_start_at_their_mean_as_in_tmb(model, fits):
    for name in ("maps", "reml", "only_random"):
        value, gradient = model.evaluate(DATA, **ARGUMENTS[name])
        assert [value] == pytest.approx(TMB[name]["at_start"], abs=1e-7)
    assert not gradient["beta"].any()


def test_a_map_reaches_tables_settings_and_analyses(model, fits):
    fit = fits["fixed"]
    assert list(fit.parameters.index) == ["beta[0]", "beta[1]"]
    covariance = fit.covariance("beta").to_numpy()
    assert covariance[1, 3] == pytest.approx(fit.se("beta[3]") ** 2) and not covariance[2].any()
    assert fit.profile("beta[3]").attrs == fit.profile("beta[1]").attrs
    with pytest.raises(InputError, match="fixed"):
        fit.profile("beta[2]")
    changed = fit.refit({"fix.beta[2]": 0.1, "fix.beta[3]": 0.25})
    assert changed.estimate("beta")[1:].tolist() == [0.25, 0.1, 0.25]
    assert changed.aic == pytest.approx(2 * changed.objective + 2)
    maps = {"beta": BETA, "log_sd": None, "u": None}
    assert model.evaluate(DATA, changed, map=maps)[0] == pytest.approx(changed.objective)


def test_analyses_show_the_fixed_effects_of_reml(fits):
    fit = fits["reml"]
    row, refit = sealjax.leave_one_out(fit).table.iloc[3], fit.refit({"omit.y.3": True})
    assert [row["beta[0]"], row["beta[1]"]] == pytest.approx(refit.estimate("beta")[:2])
    assert row["beta[1]_se"] == pytest.approx(refit.se("beta")[3])
    assert list(fit.derived.index) == ["sd"] and fit.reported.index.is_unique


def test_reml_with_no_random_effects_is_analysed_as_a_regression():
    y = np.array([2.1, 3.4, 1.9, 2.8, 4.0, 2.2])
    parameters = [Parameter("mean"), Parameter("sd", 1, log_scale=True)]
    model = modelling.model(None, parameters, [modelling.normal("y", "mean", "sd")])
    fit = model.fit({"y": y}, reml="mean")
    bootstrap = sealjax.bootstrap(fit, n=5)
    means = bootstrap.draws.to_numpy().mean(axis=1)
    assert bootstrap.derived_estimates["mean"].tolist() == pytest.approx(means)
    assert "random effects" not in f"{bootstrap} {sealjax.residuals(fit)}"
    assert sealjax.self_test(fit, n=5).table.truth.tolist() == pytest.approx(
        [y.std(ddof=1), y.mean()]
    )


def test_with_no_parameters_there_is_no_score_to_check(fits):
    with pytest.raises(InputError, match="no score to test"):
        sealjax.check_laplace(fits["only_random"])


def test_the_same_levels_reuse_compiled_code(model, fits, monkeypatch):
    forbid_compiling(monkeypatch)
    maps = {"beta": [7, 3, np.nan, 3], "u": ["x", "x", None, "a", "b", "c", "d", "a"]}
    again = model.fit(DATA, map=maps, start=fits["reml"])
    assert again.objective == pytest.approx(fits["maps"].objective, abs=1e-9)
    assert model.fit(DATA, map=maps, fix={"u[2]": 1.5}).estimate("u[2]") == 1.5


def test_random_effects_wait_for_their_phase(fits, monkeypatch):
    minimise, stages = search.minimise, []

    def recorded(problem, start, *others):
        stages.append((problem.random, start, minimise(problem, start, *others)))
        return stages[-1][-1]

    monkeypatch.setattr(search, "minimise", recorded)
    fit = regression(phase=2).fit(DATA, **ARGUMENTS["maps"] | {"map": {"beta": BETA}})
    (first_is_random, _, first), (second_is_random, start, _) = stages
    assert (first_is_random, second_is_random) == (False, True)
    assert [first.value] == pytest.approx(TMB["fixed"]["objective"], abs=1e-7)
    assert start == pytest.approx([*TMB["fixed"]["estimate"][:2], -0.5], abs=1e-6)
    assert fit.converged and fit.objective < fits["maps"].objective


@pytest.mark.parametrize("name", ARGUMENTS)
def test_it_is_saved_and_reopened(model, fits, name, tmp_path):
    fit, path = fits[name], sealjax.save(fits[name], tmp_path / "fit")
    alone, whole = sealjax.reopen(path), sealjax.reopen(path, model)
    assert (str(alone), alone.to_dict()) == (str(fit), fit.to_dict())
    change = {"data.y.3": 20}
    assert whole.refit(change).objective == pytest.approx(fit.refit(change).objective, abs=1e-9)
    again = model.fit(DATA, start=alone, **ARGUMENTS[name])
    assert again.objective == pytest.approx(fit.objective, abs=1e-9)


def test_a_map_of_many_effects_equals_indexing_by_hand():
    random = np.random.default_rng(2)
    codes = random.permutation(np.r_[np.arange(120), random.integers(-1, 120, 180), -1])
    data = {"y": random.normal(2, 1, 121)[codes] + random.normal(0, 0.5, 301), "codes": codes}

    def whole(p, data):
        misses = (data["y"] - p["mean"] - p["u"]) / 0.5
        return jnp.sum(misses**2 + (p["u"] / p["sd"]) ** 2) / 2 + 120 * jnp.log(p["sd"])

    def by_hand(p, data):
        return whole(p | {"u": jnp.where(data["codes"] < 0, 0, p["u"][data["codes"]])}, data)

    mean, sd = Parameter("mean"), Parameter("sd", 1, log_scale=True)
    u = Parameter("u", np.zeros(301), random=True, map=codes)
    fit = modelling.Objective(whole, [mean, sd, u]).fit(data, reml="mean")
    random_too = [Parameter("mean", random=True), sd, Parameter("u", np.zeros(120), random=True)]
    plain = modelling.Objective(by_hand, random_too).fit(data)
    assert fit.converged and fit.objective == pytest.approx(plain.objective, abs=1e-8)
    assert fit.se("u") == pytest.approx(np.where(codes < 0, 0, plain.se("u")[codes]), rel=1e-6)


def test_a_seal_model_takes_a_map(tmp_path):
    def simulate(p, data):
        pups = p["level"][np.arange(len(data["year"])) % 4] + p["none"].sum()
        return {"pups": pups, "one_plus": 5 * pups}

    def seal_model(levels):
        level = Parameter("level", [1e5] * 4, log_scale=True, map=levels)
        return modelling.seal_model(simulate, [level, Parameter("none", [])])

    model = seal_model([0, 0, 0, 0])
    fit = sealjax.fit("nwa-hooded", model)
    mean = np.average(fit.surveys.observed, weights=fit.surveys.se**-2)
    assert fit.estimate("level").estimate.tolist() == pytest.approx([mean] * 4)
    assert fit.refit({"fix.level[3]": 90_000}).surveys.modelled.tolist()[0] == pytest.approx(90_000)
    path = sealjax.save(fit, tmp_path / "fit")
    assert sealjax.reopen(path, model).to_dict() == fit.to_dict()
    with pytest.raises(InputError, match="saved with another model"):
        sealjax.reopen(path, seal_model([0, 0, None, 0]))


def test_any_prior_counts_once_for_a_level():
    gamma = pytest.importorskip("numpyro.distributions").Gamma(3.0, 2.0)
    rate = Parameter("rate", [1, 1, 4], log_scale=True, prior=gamma, map=[0, 0, None])
    fit = modelling.model(None, [rate], [modelling.poisson("y", "rate")]).fit({"y": [2, 6, 4]})
    assert fit.estimate("rate") == pytest.approx([2.5, 2.5, 4]) and np.isnan(fit.aic)
