"""Simulation, the check of Laplace's approximation and one-step-ahead residuals, end to end.

The answers of TMB are written by tmb/model_checks.R.
"""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from jax.scipy.stats import norm
from scipy import stats

import sealjax
from sealjax import modelling
from sealjax.engine.backend.batching import Batch
from sealjax.inference.analyses.laplace_check import LaplaceCheck, score_test, scores_of
from sealjax.inference.simulation.simulation import Simulated
from sealjax.modelling import Parameter

pytestmark = pytest.mark.slow

TMB = json.loads((Path(__file__).parent / "tmb/model_checks.json").read_text())
TMB = {name: np.array(numbers) for name, numbers in TMB.items()}
YEARS = 10


def as_data(y):
    """Return TMB's one vector of data as an array for each kind."""
    y = y.reshape(*y.shape[:-1], YEARS, 8)
    kinds = ("normal", "lognormal", "poisson", "binomial", "overdispersed", "gamma")
    data = {kind: y[..., at] for at, kind in enumerate(kinds)}
    data["classes"] = np.concatenate([y[..., 6:], 20 - y[..., 6:].sum(-1, keepdims=True)], -1)
    return data | {kind: np.exp(data[kind]) for kind in ("lognormal", "gamma")}


def ricker(p, data):
    x, mean = p["x"], jnp.exp(p["x"])
    return {
        "later": x[1:],
        "expected": x[:-1] + 0.4 * (1 - jnp.exp(x[:-1] - p["level"])),
        "mean": mean,
        "chance": 1 / (1 + jnp.exp(-x - p["offset"])),
        "shares": jnp.stack([mean**0, mean / 5, 2 * mean**0], axis=1),
    }


@pytest.fixture(scope="module")
def stock():
    parameters = [
        Parameter("level", 2),
        Parameter("sd", 0.3, log_scale=True),
        Parameter("offset", -1),
        Parameter("x", np.full(YEARS, 2.0), random=True),
    ]
    terms = [
        modelling.normal("later", "expected", "sd"),
        modelling.normal("normal", "x", 0.5, time="year"),
        modelling.lognormal("lognormal", "mean", 0.6, time="year"),
        modelling.poisson("poisson", "mean", time="year"),
        modelling.binomial("binomial", 12, "chance", time="year"),
        modelling.negative_binomial("overdispersed", "mean", 3, time="year"),
        modelling.term("gamma", lambda s, data: dist.Gamma(2.0, 2 / s["mean"]), time="year"),
        modelling.multinomial("classes", "shares", time="year"),
    ]
    data = as_data(TMB["y"]) | {"year": np.arange(YEARS) + 2000}
    return modelling.model(ricker, parameters, terms).fit(data)


def test_one_step_residuals_match_tmb(stock, tmp_path):
    found = sealjax.residuals(stock, one_step=True, conditional=7)
    table, (below, at) = found.table, TMB["below_and_at"].T
    assert not found.failed
    assert list(table.index[[0, 5, 7, 8]]) == [
        "normal 2001",
        "gamma 2001",
        "classes 2001:1",
        "normal 2002",
    ]
    np.testing.assert_allclose(table["p_below"], below, atol=3e-4)
    np.testing.assert_allclose(table["p_equal"], at, atol=3e-4)
    share = (stats.norm.cdf(table["residual"]) - table["p_below"])[at > 0] / at[at > 0]
    assert stats.kstest(share, "uniform").pvalue > 0.01

    sealjax.save(found, tmp_path / "residuals.sealjax")
    assert sealjax.reopen(tmp_path / "residuals.sealjax").to_dict() == found.to_dict()
    assert len(sealjax.plot(found).axes) == 14
    assert "randomised, with seed 1" in str(found)
    assert "one_step=True" in str(sealjax.residuals(stock))


def test_scores_match_tmb_on_its_simulations(stock):
    solution, count = stock._solution, len(TMB["joint"])
    np.testing.assert_allclose(solution.optimum.point[:3], TMB["estimates"], atol=1e-5)
    data = {f"data {name}": rows for name, rows in as_data(TMB["simulated_y"]).items()}
    points = np.hstack([np.tile(TMB["estimates"], (count, 1)), TMB["simulated_x"]])
    drawn = Simulated(points, [], Batch(solution.case.inputs, data), np.ones(count, bool))
    scores = scores_of(solution, drawn, {})
    for kind, p_value in zip(("marginal", "joint"), TMB["p_values"], strict=True):
        np.testing.assert_allclose(scores[kind], TMB[kind], atol=1e-6)
        assert stats.chi2.sf(score_test(scores[kind]).statistic, 3) == pytest.approx(p_value, 1e-5)
    np.testing.assert_allclose(score_test(scores["marginal"]).bias, TMB["bias"], atol=1e-6)


def test_simulations_follow_the_model(stock, tmp_path):
    sets, sd = stock.simulate(300, seed=2), stock.estimate("sd")
    truth = sets.truth
    assert (truth["x"][:, 0] == stock.estimate("x")[0]).all()
    for misses in (
        (truth["later"] - truth["expected"]) / sd,
        (sets["normal"] - truth["x"]) / 0.5,
        stats.norm.ppf(stats.gamma.cdf(sets["gamma"], 2, scale=truth["mean"] / 2)),
    ):
        assert stats.kstest(misses.ravel(), "norm").pvalue > 0.01
    assert (sets["classes"].sum(axis=-1) == 20).all()
    assert (stock.simulate(3, seed=2)["gamma"] == sets["gamma"][:3]).all()
    assert (stock.simulate(2, effects="estimated").truth["x"] == stock.estimate("x")).all()

    check = sealjax.check_laplace(stock, 100)
    assert (check.failed, check.warnings) == (0, [])
    sealjax.save(check, tmp_path / "check.sealjax")
    assert sealjax.reopen(tmp_path / "check.sealjax").to_dict() == check.to_dict()
    assert sealjax.plot(check).axes
    assert "no density keep their estimates" in str(check)


def test_a_compiled_draw_is_the_plain_one(stock):
    solution = stock._solution
    (term,), given = solution.case.model.foreign_terms, (solution.states, solution.case.inputs)
    with jax.enable_x64(True):
        plain = term.sample(1, *given, np.random.default_rng(5).integers(2**62))
    np.testing.assert_allclose(term.simulator(*given)(np.random.default_rng(5), 1), plain, 1e-12)


def test_the_check_leaves_out_priors_and_reports_bias_and_failures(stock):
    pulled = stock.refit({"priors.offset.mean": 0, "priors.offset.sd": 0.2})
    check = sealjax.check_laplace(pulled, 40)
    assert check.joint_p_value > 0.01
    scores = {"joint": check._scores["joint"], "marginal": check._scores["marginal"] + [0, 9, 0]}
    scores["marginal"][:3] = np.nan
    spoilt = LaplaceCheck(pulled, scores, 1, 1, False)
    assert (spoilt.failed, spoilt.trustworthy) == (3, False)
    assert "3 of 40 simulations failed" in spoilt.warnings[-2]
    assert "The largest bias is that of sd, at -" in spoilt.warnings[-1]


def test_without_effects_a_composition_is_a_chain_of_beta_binomials():
    counts = np.array([[3, 0, 9], [7, 2, 1], [0, 8, 4], [5, 5, 0]])
    term = modelling.dirichlet_multinomial("counts", "shares", "size")
    model = modelling.model(None, [Parameter("size", 3, log_scale=True)], [term])
    fit = model.fit({"counts": counts, "shares": [0.5, 0.2, 0.3]})
    table = sealjax.residuals(fit, one_step=True).table
    left = counts[:, ::-1].cumsum(axis=1)[:, :0:-1]
    exact = stats.betabinom(left, *fit.estimate("size") * np.array([[0.5, 0.2], [0.5, 0.3]]))
    np.testing.assert_allclose(table["p_below"], exact.cdf(counts[:, :2] - 1).ravel(), atol=3e-4)
    np.testing.assert_allclose(table["p_equal"], exact.pmf(counts[:, :2]).ravel(), atol=3e-4)


def walk(p, data):
    steps = norm.logpdf(jnp.diff(p["x"]), 0, p["step"]).sum()
    seen = norm.logpdf(jnp.nan_to_num(data["y"]), p["x"], p["error"])
    return -steps - jnp.sum(data["keep"] * ~jnp.isnan(data["y"]) * seen)


def draw_walk(p, data, random):
    steps = random.normal(0, p["step"] * data["slip"], len(p["x"]) - 1)
    return {"x": p["x"][0] + np.append(0, steps.cumsum())}


def draw_data(p, data, random):
    return {"y": random.normal(p["x"], p["error"])}


def test_a_bare_random_walk_matches_a_kalman_filter():
    random, count = np.random.default_rng(1), 120
    y = random.normal(0, 0.5, count).cumsum() + random.normal(0, 0.7, count)
    y[[5, 6, 40]] = np.nan
    parameters = [Parameter(name, 1, log_scale=True) for name in ("step", "error")]
    parameters.append(Parameter("x", np.zeros(count), random=True))
    model = modelling.Objective(walk, parameters, simulate=[draw_walk, draw_data])
    fit = model.fit({"y": y, "keep": np.ones(count), "slip": 1.0})

    step, error, expected = fit.estimate("step") ** 2, fit.estimate("error") ** 2, []
    mean, variance = y[0], error
    for datum in y[1:]:
        variance += step
        if not np.isnan(datum):
            expected.append([mean, (variance + error) ** 0.5])
            gain = variance / (variance + error)
            mean, variance = mean + gain * (datum - mean), variance * (1 - gain)
    found = sealjax.residuals(fit, one_step=True, observed="y", keep="keep")
    table, (mean, sd) = found.table[1:], np.transpose(expected)
    np.testing.assert_allclose(table[["modelled", "sd"]], expected, atol=1e-7)
    np.testing.assert_allclose(table["residual"], (table["observed"] - mean) / sd, atol=1e-7)
    # Nothing predicts the first datum, because the first state has no density.
    assert found.failed == 1
    assert "are NaN: y[0]." in found.warnings[0]

    sets = fit.simulate(3)
    assert (np.isnan(sets["y"]) == np.isnan(y)).all()
    assert fit.refit(sets)["converged"].all()
    assert (fit.simulate(2, effects="estimated").truth["x"] == fit.estimate("x")).all()
    assert sealjax.check_laplace(fit).warnings == []
    wrong = sealjax.check_laplace(fit.refit({"data.slip": 1.1}))
    assert "simulation does not match the objective" in wrong.warnings[0]


def test_a_simulate_function_reads_factors_and_its_faults_are_reported():
    def simulate(p, data, random):
        count = random.poisson(data["mean"] * 10.0 ** (30 * (random.random() < data["risk"])))
        return {"y": np.array([1, 2])[data["site"]] + 10 * (data["site"] == "b") + count}

    model = modelling.Objective(
        lambda p, data: jnp.sum((data["y"] - p["a"]) ** 2), [Parameter("a")], simulate=simulate
    )
    data = {"y": [1.0, 2.0], "site": ["b", "a"], "mean": 0.0, "risk": 0.0}
    assert model.fit(data).simulate()["y"].tolist() == [[12, 1]]
    # Only the simulation reads the factor, and its levels change.
    fit = model.fit(data | {"site": ["b", "c"]})
    assert fit.simulate()["y"].tolist() == [[11, 2]]
    with pytest.raises(sealjax.InputError, match=r"test_model_checks.py, line \d+: ValueError"):
        fit.refit({"data.mean": -1}).simulate()
    with pytest.warns(UserWarning, match="overflowed"):
        sets = fit.refit({"data.mean": 1e-9, "data.risk": 0.2}).simulate(20)
    assert (np.isnan(sets["y"][:, 0]) == sets.failed).all() and 0 < sets.failed.sum() < 20


def test_data_whose_values_are_in_the_code_are_neither_simulated_nor_predicted():
    def objective(p, data):
        return sum(k * (p["a"] - y) ** 2 for k, y in zip(data["keep"], data["y"], strict=True) if y)

    model = modelling.Objective(
        objective, [Parameter("a")], simulate=lambda p, data, random: {"y": data["y"] + 1}
    )
    fit = model.fit({"y": [0, 3], "keep": [1.0, 1.0]})
    with pytest.raises(sealjax.InputError, match="simulation must change the data 'y'"):
        fit.simulate()
    with pytest.raises(sealjax.InputError, match="prediction must change the data 'y'"):
        sealjax.residuals(fit, one_step=True, observed="y", keep="keep", discrete=True)


def test_a_simulate_function_must_keep_to_the_map():
    def objective(p, data):
        return jnp.sum((data["y"] - p["a"] - p["u"]) ** 2 + p["u"] ** 2)

    def effects(p, data, random):
        return {"u": p["u"] + data["step"]}

    def both(p, data, random):
        return {"u": p["u"] + data["step"], "y": p["u"] + data["step"]}

    parameters = [Parameter("a"), Parameter("u", [1, 2], random=True, fixed=True)]
    data = {"y": [1.0, 3.0], "step": 0.5}
    apart = [effects, lambda p, data, random: {"y": p["u"]}]
    sets = modelling.Objective(objective, parameters, simulate=apart).fit(data).simulate()
    assert sets["y"].tolist() == sets.truth["u"].tolist() == [[1, 2]]
    fit = modelling.Objective(objective, parameters, simulate=both).fit(data)
    assert fit.refit({"data.step": 0}).simulate()["y"].tolist() == [[1, 2]]
    with pytest.raises(sealjax.InputError, match="'u' that this fit holds fixed"):
        fit.simulate()
