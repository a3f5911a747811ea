"""Your own models in `jax.numpy`: with likelihood terms, as a bare objective, or for a stock."""

from sealjax.inference.own.fit import ObjectiveFit
from sealjax.inference.own.objective import Objective, model
from sealjax.inference.own.terms import (
    binomial,
    dirichlet_multinomial,
    lognormal,
    multinomial,
    negative_binomial,
    normal,
    poisson,
    term,
)
from sealjax.inference.parameter import Parameter
from sealjax.models.own import load_model, seal_model
from sealjax.models.wgharp import floor

__all__ = [
    "Objective",
    "ObjectiveFit",
    "Parameter",
    "binomial",
    "dirichlet_multinomial",
    "floor",
    "load_model",
    "lognormal",
    "model",
    "multinomial",
    "negative_binomial",
    "normal",
    "poisson",
    "seal_model",
    "term",
]
