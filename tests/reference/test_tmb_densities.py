"""A model with every structured density, sparse data and a factor gives TMB's answer."""

import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse

from sealjax import modelling
from sealjax.modelling import AR1, GMRF, Parameter, Separable, Tweedie

TMB = json.loads((Path(__file__).parent / "tmb" / "densities.json").read_text())


def example_data():
    steps = [np.diff(np.eye(n), axis=0) for n in (4, 5)]
    G = sparse.kronsum(*(sparse.csr_array(step.T @ step) for step in steps))
    left, weight, rows = np.array(TMB["left"]), np.array(TMB["weight"]), np.arange(240)
    A = sparse.coo_array(([*weight, *1 - weight], ([*rows, *rows], [*left, *left + 1])), (240, 80))
    matrices = {"A": A, "M0": sparse.eye_array(20), "M1": G, "M2": G @ G}
    return {"y": TMB["y"], "gear": TMB["gear"], "z": np.reshape(TMB["z"], (2, 30)), **matrices}


def field(s, data):
    Q = s["kappa"] ** 4 * data["M0"] + 2 * s["kappa"] ** 2 * data["M1"] + data["M2"]
    return Separable(AR1(s["rho"], 4), GMRF(Q), scale=s["scale"])


def catches(s, data):
    mean = jnp.exp(s["b"][data["gear"]] + data["A"] @ s["field"].ravel())
    return Tweedie(mean, s["phi"], s["power"])


def series(s, data):
    correlation = [[1, s["correlation"]], [s["correlation"], 1]]
    return AR1(s["persistence"], (2, 30), axis=1, correlation=correlation)


MODEL = modelling.model(
    None,
    [
        Parameter("b", np.zeros(len(modelling.levels(TMB["gear"])))),
        Parameter("kappa", 1, log_scale=True),
        Parameter("scale", 1, log_scale=True),
        Parameter("rho", 0.3, lower=-0.95, upper=0.95),
        Parameter("phi", 1, log_scale=True),
        Parameter("power", 1.4, lower=1.05, upper=1.95),
        Parameter("persistence", 0.3, lower=-0.95, upper=0.95),
        Parameter("correlation", 0, lower=-0.95, upper=0.95),
        Parameter("field", np.zeros((4, 20)), random=True),
        Parameter("series", np.zeros((2, 30)), random=True),
    ],
    [
        modelling.term("field", field),
        modelling.term("y", catches),
        modelling.term("series", series),
        modelling.normal("z", "series", 0.5),
    ],
)


@pytest.mark.slow
def test_the_fit_is_tmbs():
    fit = MODEL.fit(example_data())
    assert fit.converged and fit.objective == pytest.approx(TMB["objective"], abs=1e-7)
    np.testing.assert_allclose(fit.parameters["estimate"], TMB["estimates"], atol=1e-5)
    np.testing.assert_allclose(fit.parameters["se"], TMB["errors"], rtol=1e-3)
