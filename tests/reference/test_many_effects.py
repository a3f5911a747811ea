"""The sparse Laplace approximation, against TMB and against the dense one."""

import json
import runpy
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm, poisson

import sealjax
from sealjax.engine import problem
from sealjax.engine.laplace import batched, report_jacobian, sparse_joint
from sealjax.modelling import Objective, Parameter

pytestmark = pytest.mark.slow

TMB = json.loads((Path(__file__).parent / "tmb/many_effects.json").read_text())
DATA = {"y": TMB["y"], "group": TMB["group"], "kink": 0.0}
REPORTED = ("mean", "ratio", "total", "log_total")
PORTS = [
    *("thetalog", "sam", "orange_big", "ar1xar1", "ar1xar1_200"),
    *("nmix", "spatial", "tweedie", "robreg"),
]


def objective(p, data):
    x, g = p["x"], p["g"]
    process = norm.logpdf(x, p["rho"] * jnp.append(0, x[:-1]), jnp.exp(p["log_sd"]))
    counts = poisson.logpmf(data["y"], jnp.exp(p["level"] + x + g[data["group"]]))
    # This joins effects that are far apart, but only where they differ by much.
    kink = data["kink"] * jnp.maximum(x[9:] - x[:-9] - 0.8, 0) ** 4
    return kink.sum() - process.sum() - counts.sum() - norm.logpdf(g, 0, 0.5).sum()


def report(p, data):
    mean = jnp.exp(p["level"] + p["x"])
    total = mean.sum()
    return dict(zip(REPORTED, (mean, mean[5:] / mean[:-5], total, jnp.log(total)), strict=True))


def new_model():
    effects = [Parameter("x", np.zeros(120), random=True), Parameter("g", np.zeros(6), random=True)]
    return Objective(objective, [*map(Parameter, ("level", "rho", "log_sd")), *effects], report)


MODEL = new_model()


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(DATA)


def flat(get, names):
    return np.concatenate([np.ravel(get(name)) for name in names])


@pytest.mark.optimised
def test_estimates_errors_and_bias_corrections_are_those_of_tmb(fit):
    assert fit.converged and fit._solution.optimum.effects
    assert fit.objective == pytest.approx(TMB["objective"][0], abs=1e-6)
    np.testing.assert_allclose(fit.parameters.estimate, TMB["parameters"], atol=1e-6)
    np.testing.assert_allclose(flat(fit.estimate, "xg"), TMB["effects"], atol=1e-6)
    np.testing.assert_allclose(flat(fit.se, "xg"), TMB["effects_se"], rtol=1e-5)
    np.testing.assert_allclose(flat(fit.se, REPORTED), TMB["reported_se"], rtol=1e-5)
    corrected = fit.bias_corrected(*REPORTED)
    np.testing.assert_allclose(corrected.uncorrected, TMB["reported"], rtol=1e-6)
    np.testing.assert_allclose(corrected.estimate, TMB["corrected"], rtol=1e-6)
    # The Hessians of these lie in the pattern of the effects', so they take the quick route.
    local = fit.bias_corrected("mean", "total")
    np.testing.assert_allclose(local.estimate, corrected.estimate[local.index], rtol=1e-10)


@pytest.mark.parametrize(("seed", "kink"), [(1, 0.0), (2, 5.0)])
def test_a_kept_pattern_gives_the_dense_answer_for_other_indices_and_branches(
    fit, monkeypatch, seed, kink
):
    def answers():
        found = MODEL.fit(data)
        assert found.converged
        return [
            found.objective,
            found.reported.to_numpy(),
            found.covariance("rho", "x[3]", "g", "ratio[7]", "total").to_numpy(),
            found.bias_corrected().to_numpy(),
        ]

    data = DATA | {"group": np.random.default_rng(seed).permutation(DATA["group"]), "kink": kink}
    sparse = answers()
    monkeypatch.setattr(problem, "_MOST_FOR_DENSE", 1000)
    for found, right in zip(sparse, answers(), strict=True):
        np.testing.assert_allclose(found, right, rtol=2e-5, atol=1e-6)


@pytest.mark.parametrize("nudge", [1e-2, 1e3], ids=["usual", "overflowing"])
def test_a_start_that_hides_entries_has_the_dense_gradient(fit, monkeypatch, nudge):
    sparse_joint._kept.cache_clear()
    monkeypatch.setattr(sparse_joint, "_NUDGE", nudge)
    value, gradient = MODEL.evaluate(DATA, {"rho": 0.0})
    monkeypatch.setattr(problem, "_MOST_FOR_DENSE", 1000)
    right_value, right_gradient = MODEL.evaluate(DATA, {"rho": 0.0})
    np.testing.assert_allclose([value, *gradient.values()], [right_value, *right_gradient.values()])


def test_a_saved_fit_has_its_errors_and_covariances_without_the_model(fit, tmp_path):
    reopened = sealjax.reopen(sealjax.save(fit, tmp_path / "fit.sealjax"))
    np.testing.assert_allclose(reopened.reported, fit.reported, rtol=1e-10)
    names = ("level", "x[0]", "x[100]", "log_total")
    np.testing.assert_allclose(reopened.covariance(*names), fit.covariance(*names), rtol=1e-9)
    with_model = sealjax.reopen(tmp_path / "fit.sealjax", model=MODEL)
    assert with_model.refit({"fix.rho": 0.5}).objective > fit.objective


def test_a_jacobian_that_is_too_large_to_keep_gives_the_same_errors(fit, monkeypatch, tmp_path):
    right = fit.reported, fit.covariance("total", "x[0]")
    monkeypatch.setattr(report_jacobian, "_MOST_KEPT", 100)
    again = MODEL.fit(DATA)
    np.testing.assert_allclose(again.covariance("total", "x[0]"), right[1], rtol=1e-6)
    reopened = sealjax.reopen(sealjax.save(again, tmp_path / "fit.sealjax"))
    np.testing.assert_allclose(reopened.reported, right[0], rtol=1e-6, atol=1e-8)
    with pytest.raises(sealjax.FitError, match="'total' were too many to save"):
        reopened.covariance("total")


def test_a_sweep_row_is_its_refit(fit):
    row = sealjax.sweep(fit, {"fix.rho": [0.5]}).table.iloc[0]
    refit = fit.refit({"fix.rho": 0.5})
    assert [row["total"], row["total_se"]] == pytest.approx(
        [refit.estimate("total"), refit.se("total")]
    )


def test_a_fit_that_cannot_start_says_so_and_has_no_errors():
    failed = MODEL.fit(DATA, start={"log_sd": -1e3})
    assert "not_converged" in failed.flags and failed.reported.se.isna().all()


@pytest.mark.parametrize("name", PORTS)
def test_the_examples_of_tmb_and_admb(shared, name):
    folder = shared / "peers" / name
    found = runpy.run_path(str(folder / "port.py"))["timed_fit"]()[0]
    expected = json.loads((folder / "expected.json").read_text())["parameters"]
    estimate, se = np.array([expected[name] for name in found.parameters.index]).T
    assert found.converged
    assert (np.abs(found.parameters.estimate - estimate) < 0.01 * se).all()
    np.testing.assert_allclose(found.parameters.se, se, rtol=0.002)


def test_a_batch_of_bands_equals_its_single_fits_even_where_one_leaves_the_band(monkeypatch):
    def chain(p, data):
        x = p["x"][data["order"]]
        steps = norm.logpdf(x[2:], p["rho"] * x[1:-1] - 0.2 * x[:-2], p["sd"])
        return x[:2] @ x[:2] - steps.sum() - poisson.logpmf(data["y"], jnp.exp(2 + x)).sum()

    random, alone = np.random.default_rng(5), []
    parameters = [Parameter("rho"), Parameter("sd", 1, log_scale=True)]
    model = Objective(chain, [*parameters, Parameter("x", np.zeros(110), random=True)])
    sets = {
        "y": random.poisson(np.exp(2 + random.normal(0, 0.6, (10, 110)))),
        "order": np.tile(random.permutation(110), (10, 1)),
    }
    sets["order"][-1] = random.permutation(110)
    fits = [model.fit({key: rows[at] for key, rows in sets.items()}) for at in range(10)]
    singly = batched._solve_singly
    monkeypatch.setattr(batched, "_solve_singly", lambda *a: alone.append(len(a[1])) or singly(*a))
    table = fits[0].refit(sets)
    assert table.converged.all() and set(alone) == {1}
    right = [[one.objective, *flat(one.estimate, ("rho", "sd", "x"))] for one in fits]
    np.testing.assert_allclose(table.loc[:, "objective":], right, atol=2e-6)
