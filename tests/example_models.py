"""A fit of each kind of model, for the tests that every analysis works on every model."""

from functools import cache, partial

import numpy as np
from helpers import ROOT

import sealjax
from sealjax import modelling
from sealjax.engine.backend.runtime import jnp
from sealjax.modelling import Parameter

YEARS = np.arange(1990, 2020)
PREGNANCY_MODEL = f"{ROOT}/docs/examples/pregnancy_samples.py:model"


def growth(p, data):
    stock = p["first"] * jnp.exp(p["rate"] * (data["year"] - 1990))
    return {"stock": stock, "last": stock[-1]}


def growing(term, observed):
    parameters = [Parameter("first", 100, log_scale=True), Parameter("rate", 0, prior=(0, 0.1))]
    model = modelling.model(growth, parameters, [term], years="year", series=["stock"])
    true = 200 * np.exp(0.03 * (YEARS[::3] - 1990))
    data = {"year": YEARS, "when": YEARS[::3], "y": observed(np.random.default_rng(1), true)}
    return partial(model.fit, data)


def lognormal_index():
    term = modelling.lognormal("y", "stock", 0.1, time="when")
    return growing(term, lambda random, true: random.lognormal(np.log(true), 0.1))


def poisson_counts():
    term = modelling.poisson("y", "stock", time="when")
    return growing(term, lambda random, true: random.poisson(true))


def random_effects():
    random, site = np.random.default_rng(1), np.arange(40) % 8
    parameters = [
        Parameter("level", 2, prior=(2, 2)),
        Parameter("sd", 1, log_scale=True),
        Parameter("u", np.zeros(8), random=True),
    ]
    terms = [
        modelling.poisson(
            "y", lambda s, data: jnp.exp(s["level"] + s["u"][data["site"]]), time="when"
        ),
        modelling.normal("u", 0, "sd"),
    ]
    y = random.poisson(np.exp(3 + random.normal(0, 0.7, 8))[site])
    data = {"y": y, "site": site, "when": 2000 + np.arange(40) // 8}
    return partial(modelling.model(None, parameters, terms).fit, data)


def bare_objective():
    def objective(p, data):
        return jnp.sum((data["y"] - p["b"][0] - p["b"][1] * data["x"]) ** 2) / 2

    parameters = [Parameter("b", np.zeros(2), prior=(0, 3))]
    model = modelling.Objective(objective, parameters, lambda p, _: {"sum": p["b"].sum()})
    x = np.arange(8.0)
    return partial(model.fit, {"x": x, "y": x / 2 + np.random.default_rng(1).normal(size=8)})


def jacobsen():
    """Made-up samples from the model's own projection."""
    years = np.arange(1950, 1976)
    catches = {
        "year": years,
        "pups": 12_000 + 8000 * np.sin(2.1 * years),
        "one_plus": 2000 + 0 * years,
    }
    numbers = sealjax.classic.jacobsen_projection(catches, {1949: 40_000}, 0.12).numbers
    random, samples = np.random.default_rng(1), {"age": [*range(4, 16), "16+"]}
    for year in (1970, 1972, 1974, 1975):
        breeders = numbers.loc[year, "4":].to_numpy() * [0.41, 0.75, 0.8, *[1] * 10]
        samples[str(year)] = random.multinomial(1500, breeders / breeders.sum())
    return partial(sealjax.classic.jacobsen, samples, catches)


def seal(model):
    return lambda: partial(sealjax.fit, "nwa-hooded", model)


# Each model's maker, its settings, and a parameter of it that has a normal prior.
EXAMPLES = {
    "wgharp": (seal("wgharp"), {}, "M"),
    "dfo": (seal("dfo"), {"priors.M.mean": 0.12, "priors.M.sd": 0.02}, "M"),
    "state-space": (seal("state-space"), {}, "M"),
    "seal-binomial": (seal(PREGNANCY_MODEL), {}, "M"),
    "jacobsen": (jacobsen, {"priors.M.mean": 0.12, "priors.M.sd": 0.005}, "M"),
    "lognormal": (lognormal_index, {}, "rate"),
    "poisson": (poisson_counts, {}, "rate"),
    "random-effects": (random_effects, {}, "level"),
    "objective": (bare_objective, {}, "b[1]"),
}


@cache
def fitter(name):
    """The function that makes a fresh fit of a model, given `settings`."""
    return EXAMPLES[name][0]()


@cache
def example(name):
    _, settings, parameter = EXAMPLES[name]
    return fitter(name)(settings=settings), parameter
